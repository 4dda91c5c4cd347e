//! An experiment's `changes`.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use utoipa_axum::routes;

use super::extract::{Body, Id, Name, NoParams};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::changes::Change;
use crate::experiments::declarations::{ChangeList, ChangeRequest};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(declare_change, list_changes)).routes(routes!(remove_change))
}

/// Declare a change
///
/// The readings before it then serve as an earlier map. Nothing is retracted, and sending it again is harmless.
#[utoipa::path(post, path = "/v1/experiments/{name}/changes", tag = "steering", request_body = Option<ChangeRequest>, responses(
    (status = 200, description = "Its entry", body = Change),
))]
async fn declare_change(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(request): Body<ChangeRequest>,
) -> Result<Json<Change>> {
    experiments.declare_change(&name, request).await.map(Json)
}

/// List the changes
#[utoipa::path(get, path = "/v1/experiments/{name}/changes", tag = "steering", responses(
    (status = 200, description = "Those that were found or declared", body = ChangeList),
))]
async fn list_changes(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    headers: HeaderMap,
) -> Result<Response> {
    reply::polled(&headers, experiments.changes(&name).await?, 0).await
}

/// Remove a change
///
/// The readings on either side of it make one map again.
#[utoipa::path(delete, path = "/v1/experiments/{name}/changes/{id}", tag = "steering", responses((status = 204, description = "Done")))]
async fn remove_change(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<StatusCode> {
    experiments.remove_change(&name, id).await.map(|()| StatusCode::NO_CONTENT)
}
