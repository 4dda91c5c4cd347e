//! An experiment's `fits`.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa_axum::routes;

use super::extract::{Body, Id, Name, Params};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::fits::{Fit, FitRequest, JobFilter, Wait};
use crate::experiments::shapes::Page;
use crate::store::jobs::{Job, Kind};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(request_fit, list_fits)).routes(routes!(show_fit, cancel_fit))
}

/// The answer to a request for a job: 202 while it is open.
pub fn accepted<T: From<Job> + Serialize>(name: &str, job: Job) -> Response {
    let status = if job.status.is_open() { StatusCode::ACCEPTED } else { StatusCode::OK };
    let location = format!("/v1/experiments/{name}/{}s/{}", job.kind.name(), job.id);
    (status, [(header::LOCATION, location)], Json(T::from(job))).into_response()
}

/// Queue a refit
///
/// It covers every reading acknowledged before it, and no automatic refit displaces it.
#[utoipa::path(post, path = "/v1/experiments/{name}/fits", tag = "fits", params(Wait), request_body = Option<FitRequest>, responses(
    (status = 202, description = "Queued or running", body = Fit),
    (status = 200, description = "It ended within `wait`; see `status`", body = Fit),
))]
async fn request_fit(
    State(experiments): Service,
    Name(name): Name,
    Params(wait): Params<Wait>,
    Body(request): Body<FitRequest>,
) -> Result<Response> {
    let wait = wait.duration()?;
    let job = experiments.request_fit(&name, request).await?;
    let job = if wait.is_zero() { job } else { experiments.job(&name, Kind::Fit, job.id, wait).await? };
    Ok(accepted::<Fit>(&name, job))
}

/// List fits
#[utoipa::path(get, path = "/v1/experiments/{name}/fits", tag = "fits", params(JobFilter), responses(
    (status = 200, description = "In order of id", body = Page<Fit>),
))]
async fn list_fits(
    State(experiments): Service,
    Name(name): Name,
    Params(filter): Params<JobFilter>,
    headers: HeaderMap,
) -> Result<Response> {
    let page: Page<Fit> = experiments.jobs(&name, Kind::Fit, filter).await?;
    let numbers = page.items.len() * 200;
    reply::polled(&headers, page, numbers).await
}

/// Read a fit
#[utoipa::path(get, path = "/v1/experiments/{name}/fits/{id}", tag = "fits", params(Wait), responses(
    (status = 200, description = "The fit", body = Fit),
))]
async fn show_fit(
    State(experiments): Service,
    Name(name): Name,
    Id(id): Id,
    Params(wait): Params<Wait>,
    headers: HeaderMap,
) -> Result<Response> {
    reply::polled(&headers, Fit::from(experiments.job(&name, Kind::Fit, id, wait.duration()?).await?), 0).await
}

/// Cancel a fit
#[utoipa::path(delete, path = "/v1/experiments/{name}/fits/{id}", tag = "fits", responses(
    (status = 200, description = "Cancelled", body = Fit),
))]
async fn cancel_fit(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<Fit>> {
    Ok(Json(experiments.cancel(&name, Kind::Fit, id).await?.into()))
}
