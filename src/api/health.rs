//! Probes and metrics.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, Service};
use crate::error::{Code, Error, Result};
use crate::store::{self, jobs};

pub fn probe_routes() -> Routes {
    Routes::new().routes(routes!(alive)).routes(routes!(ready))
}

pub fn metrics_route() -> Routes {
    Routes::new().routes(routes!(metrics))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Json<Health> = Json(Health { status: "ok", version: env!("CARGO_PKG_VERSION") });

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "service", security(()), responses((status = 200, description = "Alive", body = Health)))]
async fn alive() -> Json<Health> {
    HEALTHY
}

/// Whether it can serve
///
/// A 503 while the database is unreachable or the process is shutting down.
#[utoipa::path(get, path = "/readyz", tag = "service", security(()), responses((status = 200, description = "Ready", body = Health)))]
async fn ready(State(experiments): Service) -> Result<Json<Health>> {
    if experiments.is_closing() {
        return Err(Error::new(Code::Unavailable, "This process is shutting down."));
    }
    experiments.store.ping().await.map(|()| HEALTHY)
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "service", responses(
    (status = 200, description = "OpenMetrics text", body = String, content_type = "application/openmetrics-text"),
))]
async fn metrics(State(experiments): Service) -> Result<impl IntoResponse> {
    let metrics = &experiments.metrics;
    let open =
        store::promptly(async { jobs::count_open(&mut *experiments.store.connection().await?, None).await }).await;
    metrics.database_up.set(open.is_ok().into());
    for (status, count) in open.iter().flat_map(|(queued, running)| [("queued", queued), ("running", running)]) {
        metrics.open_jobs.get_or_create(&[("status", status.into())]).set(*count);
    }
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, format)], metrics.render().map_err(Error::internal)?))
}
