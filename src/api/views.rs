//! What a display draws beside the posterior: an experiment's `feasibility`, and a spectrum's `band`.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use utoipa_axum::routes;

use super::extract::{Body, Name, NoParams};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::band::{BandQuery, BandSum};
use crate::experiments::feasibility::{Feasibility, FeasibilityQuery};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(feasibility)).routes(routes!(band_sum))
}

/// Where measuring is allowed
///
/// By the rule that asks follow, but for `max_move`, steps, candidates and limits on outputs.
#[utoipa::path(post, path = "/v1/experiments/{name}/feasibility", tag = "steering", request_body = FeasibilityQuery, responses(
    (status = 200, description = "A flag for each point", body = Feasibility),
))]
async fn feasibility(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<FeasibilityQuery>,
) -> Result<Response> {
    Ok(reply::json(StatusCode::OK, experiments.feasibility(&name, query).await?))
}

/// The sum over a band of a spectrum
#[utoipa::path(post, path = "/v1/experiments/{name}/band", tag = "model", request_body = BandQuery, responses(
    (status = 200, description = "The sum at each point", body = BandSum),
))]
async fn band_sum(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<BandQuery>,
) -> Result<Response> {
    Ok(reply::json(StatusCode::OK, experiments.band_sum(&experiments.snapshot(&name).await?, query).await?.answer))
}
