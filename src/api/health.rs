//! Probes and metrics.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, Service};
use crate::error::{Code, Error, Result};
use crate::metrics::Metrics;
use crate::store::{self, jobs};

/// For each of a scrape's two waits on Postgres. Prometheus gives up after 10 s.
pub const SCRAPE_PATIENCE: Duration = Duration::from_secs(4);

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
/// A 503 while the database is unreachable, read-only or out of disk space, or the process is shutting down.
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
async fn metrics(State(experiments): Service) -> Result<Response> {
    let metrics = &experiments.metrics;
    let count = async { jobs::count_open(&mut experiments.store.connection().await?, None).await };
    let open = store::within(SCRAPE_PATIENCE, count).await;
    metrics.database_up.set(open.is_ok().into());
    for (status, count) in open.iter().flat_map(|(queued, running)| [("queued", queued), ("running", running)]) {
        metrics.open_jobs.get_or_create(&[("status", status.into())]).set(*count);
    }
    Ok(open_metrics(metrics.render().map_err(Error::internal)?))
}

/// For a token that cannot be checked. Unless it is `trusted`, it learns only what `/readyz` tells anyone.
pub fn metrics_in_outage(metrics: &Metrics, trusted: bool) -> Result<Response> {
    metrics.database_up.set(0);
    let down = "# TYPE beampilot_database_up gauge\nbeampilot_database_up 0\n# EOF\n";
    Ok(open_metrics(if trusted { metrics.render().map_err(Error::internal)? } else { down.into() }))
}

fn open_metrics(text: String) -> Response {
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response()
}
