//! An experiment's `comparisons`.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use utoipa_axum::routes;

use super::extract::{Body, Id, Name, Params};
use super::fits::accepted;
use super::{Routes, Service, reply};
use crate::definition::language;
use crate::error::Result;
use crate::experiments::comparisons::Comparison;
use crate::experiments::fits::{JobFilter, Wait};
use crate::experiments::shapes::Page;
use crate::json;
use crate::store::jobs::Kind;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(request_comparison, list_comparisons))
        .routes(routes!(show_comparison, cancel_comparison))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    models: Option<Box<RawValue>>,
    search: Option<Box<RawValue>>,
    adopt: Option<Box<RawValue>>,
}

impl Request {
    fn tree(self) -> Result<Value> {
        let mut fields = Map::new();
        for (key, raw) in [("models", self.models), ("search", self.search), ("adopt", self.adopt)] {
            if let Some(raw) = raw {
                fields.insert(key.into(), json::tree(&raw, &format!("/{key}"))?);
            }
        }
        Ok(fields.into())
    }
}

/// Rank models, or search for a kernel or a symmetry
///
/// It runs in the background, in turn with the experiment's fits.
#[utoipa::path(post, path = "/v1/experiments/{name}/comparisons", tag = "fits", params(Wait), request_body = language::ComparisonRequest, responses(
    (status = 202, description = "Queued or running", body = Comparison),
    (status = 200, description = "It ended within `wait`; see `status`", body = Comparison),
))]
async fn request_comparison(
    State(experiments): Service,
    Name(name): Name,
    Params(wait): Params<Wait>,
    Body(request): Body<Request>,
) -> Result<Response> {
    let wait = wait.duration()?;
    let job = experiments.request_comparison(&name, request.tree()?).await?;
    let job = if wait.is_zero() { job } else { experiments.job(&name, Kind::Comparison, job.id, wait).await? };
    Ok(accepted::<Comparison>(&name, job))
}

/// List comparisons
#[utoipa::path(get, path = "/v1/experiments/{name}/comparisons", tag = "fits", params(JobFilter), responses(
    (status = 200, description = "In order of id", body = Page<Comparison>),
))]
async fn list_comparisons(
    State(experiments): Service,
    Name(name): Name,
    Params(filter): Params<JobFilter>,
    headers: HeaderMap,
) -> Result<Response> {
    let page: Page<Comparison> = experiments.jobs(&name, Kind::Comparison, filter).await?;
    let numbers = page.items.len() * 2000;
    reply::polled(&headers, page, numbers).await
}

/// Read a comparison
#[utoipa::path(get, path = "/v1/experiments/{name}/comparisons/{id}", tag = "fits", params(Wait), responses(
    (status = 200, description = "The comparison", body = Comparison),
))]
async fn show_comparison(
    State(experiments): Service,
    Name(name): Name,
    Id(id): Id,
    Params(wait): Params<Wait>,
    headers: HeaderMap,
) -> Result<Response> {
    let job = experiments.job(&name, Kind::Comparison, id, wait.duration()?).await?;
    reply::polled(&headers, Comparison::from(job), 0).await
}

/// Cancel a comparison
#[utoipa::path(delete, path = "/v1/experiments/{name}/comparisons/{id}", tag = "fits", responses(
    (status = 200, description = "Cancelled", body = Comparison),
))]
async fn cancel_comparison(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<Comparison>> {
    Ok(Json(experiments.cancel(&name, Kind::Comparison, id).await?.into()))
}
