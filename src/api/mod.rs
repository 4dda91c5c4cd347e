//! HTTP: a file for each resource, and the layers around them.

pub mod access;
mod admission;
mod changes;
mod comparisons;
pub mod connections;
mod experiments;
mod extract;
mod fits;
mod health;
mod maps;
mod observations;
mod observe;
mod operating;
mod pages;
mod problem;
mod queries;
mod reply;
mod scans;
pub mod spec;
mod suggestions;
mod table;
mod transfer;
mod views;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::IntoResponse;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};
use tower_http::compression::{CompressionLayer, CompressionLevel};
use utoipa_axum::router::OpenApiRouter;

use self::access::Access;
use self::admission::Admission;
use crate::error::Error;
use crate::experiments::Experiments;

type Routes = OpenApiRouter<Arc<Experiments>>;
type Service = axum::extract::State<Arc<Experiments>>;

/// The routes that need a token, unless anonymous use is allowed.
fn guarded_routes() -> Routes {
    let resources = [
        experiments::routes(),
        observations::routes(),
        scans::routes(),
        suggestions::routes(),
        operating::routes(),
        changes::routes(),
        queries::routes(),
        views::routes(),
        fits::routes(),
        comparisons::routes(),
        transfer::routes(),
        access::routes(),
        health::metrics_route(),
    ];
    resources.into_iter().fold(Routes::new(), Routes::merge)
}

/// The whole service. A client that sends nothing for `client_timeout` in mid-request is dropped.
pub fn router(experiments: Arc<Experiments>, access: Access, client_timeout: Duration) -> Router {
    let cors = access.cors();
    let guarded = Router::from(guarded_routes())
        .route_layer(from_fn_with_state((experiments.clone(), Arc::new(access), Arc::default()), access::guard))
        .route_layer(from_fn_with_state(
            Arc::new(Admission::new(&experiments.limits, client_timeout)),
            admission::admit,
        ));
    let large = SizeAbove::new(16 << 10).and(NotForContentType::IMAGES);
    guarded
        .merge(health::probe_routes())
        .merge(pages::routes())
        .fallback(problem::no_such_route)
        .method_not_allowed_fallback(problem::wrong_method)
        .layer(CatchPanicLayer::custom(|_| Error::internal("a handler panicked").into_response()))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest).compress_when(large))
        .layer(tower::util::option_layer(cors))
        .layer(from_fn(pages::protect))
        .layer(from_fn(admission::finish_body))
        .layer(from_fn_with_state(experiments.clone(), observe::observe))
        .with_state(experiments)
}

/// What a worker serves: probes and metrics.
pub fn monitor_router(experiments: Arc<Experiments>) -> Router {
    Router::from(health::probe_routes().merge(health::metrics_route())).with_state(experiments)
}
