//! What a display draws beside the posterior: an experiment's `feasibility`, and a spectrum's `band` or `feature`.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use utoipa_axum::routes;

use super::extract::{Body, Name, NoParams};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::band::{BandQuery, BandSum};
use crate::experiments::feasibility::{Feasibility, FeasibilityQuery};
use crate::experiments::feature::{FeatureQuery, FeatureValues};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(feasibility)).routes(routes!(band_sum)).routes(routes!(feature_map))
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

/// A band's area, a peak's position, or a ratio of two bands
#[utoipa::path(post, path = "/v1/experiments/{name}/feature", tag = "model", request_body = FeatureQuery, responses(
    (status = 200, description = "The feature at each point", body = FeatureValues),
))]
async fn feature_map(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<FeatureQuery>,
) -> Result<Response> {
    Ok(reply::json(StatusCode::OK, experiments.feature_map(&experiments.snapshot(&name).await?, query).await?.answer))
}
