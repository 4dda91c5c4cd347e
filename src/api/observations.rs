//! An experiment's `observations`.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::Response;
use utoipa_axum::routes;

use super::extract::{Body, Id, Name, NoParams, Params};
use super::reply::{self, Tag};
use super::{Routes, Service, table};
use crate::error::Result;
use crate::experiments::records::{Observation, ObservationFilter};
use crate::experiments::retractions::{ReadingIds, ReadingSelection, Retraction};
use crate::experiments::shapes::Page;
use crate::experiments::tell::{Receipt, Tell};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(tell, list_observations))
        .routes(routes!(retract))
        .routes(routes!(restore_observation))
        .routes(routes!(retract_many))
        .routes(routes!(restore_many))
        .routes(routes!(show_retracted))
}

/// Tell readings
///
/// Answers once Postgres has committed all of them. If one is refused, none is stored.
#[utoipa::path(post, path = "/v1/experiments/{name}/observations", tag = "readings", request_body = Tell, responses(
    (status = 200, description = "Stored", body = Receipt),
))]
async fn tell(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(request): Body<Tell>,
) -> Result<Response> {
    let receipt = experiments.tell(&name, request).await?;
    let numbers = receipt.ids.len();
    Ok(reply::json(StatusCode::OK, reply::write(receipt, numbers).await?))
}

/// List readings
///
/// In order of id. `Accept: text/csv` gives a table of all of them.
#[utoipa::path(get, path = "/v1/experiments/{name}/observations", tag = "readings", params(ObservationFilter), responses(
    (status = 200, description = "The readings", content((Page<Observation> = "application/json"), (String = "text/csv"))),
))]
async fn list_observations(
    State(experiments): Service,
    Name(name): Name,
    Params(filter): Params<ObservationFilter>,
    headers: HeaderMap,
) -> Result<Response> {
    let (snapshot, csv) = (experiments.snapshot(&name).await?, reply::prefers(&headers, "text/csv"));
    let head = &snapshot.head;
    let tag = Tag::of((head.history(), head.retraction_revision, head.last_observation, filter, csv));
    if let Some(unchanged) = tag.unchanged(&headers) {
        return Ok(unchanged);
    }
    let response = if csv {
        table::csv(experiments, snapshot, filter).await?
    } else {
        let page = experiments.observations(&snapshot, filter).await?;
        let numbers = page.items.len() * (20 + snapshot.space().outputs.count());
        reply::json(StatusCode::OK, reply::write(page, numbers).await?)
    };
    Ok(tag.attach(([(header::VARY, "accept")], response)))
}

/// Take a reading out of the model
///
/// The row is kept.
#[utoipa::path(delete, path = "/v1/experiments/{name}/observations/{id}", tag = "readings", responses(
    (status = 200, description = "Retracted", body = Retraction),
))]
async fn retract(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<Retraction>> {
    experiments.set_retracted(&name, id, true).await.map(Json)
}

/// Put a retracted reading back
#[utoipa::path(post, path = "/v1/experiments/{name}/observations/{id}/restore", tag = "readings", responses(
    (status = 200, description = "Back in the model", body = Retraction),
))]
async fn restore_observation(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<Retraction>> {
    experiments.set_retracted(&name, id, false).await.map(Json)
}

/// Take many readings out of the model
///
/// By id, by time or both; all of them or none. The rows are kept.
#[utoipa::path(post, path = "/v1/experiments/{name}/observations/retract", tag = "readings", request_body = ReadingSelection,
    responses((status = 200, description = "Those that were in the model until now", body = ReadingIds)),
)]
async fn retract_many(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(selection): Body<ReadingSelection>,
) -> Result<Response> {
    listed(experiments.set_all_retracted(&name, selection, true).await?).await
}

/// Put many retracted readings back
#[utoipa::path(post, path = "/v1/experiments/{name}/observations/restore", tag = "readings", request_body = ReadingSelection,
    responses((status = 200, description = "Those that were retracted until now", body = ReadingIds)),
)]
async fn restore_many(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(selection): Body<ReadingSelection>,
) -> Result<Response> {
    listed(experiments.set_all_retracted(&name, selection, false).await?).await
}

async fn listed(readings: ReadingIds) -> Result<Response> {
    let numbers = readings.ids.len();
    Ok(reply::json(StatusCode::OK, reply::write(readings, numbers).await?))
}

/// The ids of the retracted readings
///
/// All that a client with a copy of the readings needs when `retraction_revision` changes.
#[utoipa::path(get, path = "/v1/experiments/{name}/observations/retracted", tag = "readings", responses(
    (status = 200, description = "All of them", body = ReadingIds),
))]
async fn show_retracted(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    headers: HeaderMap,
) -> Result<Response> {
    let readings = experiments.retracted(&experiments.snapshot(&name).await?).await?;
    let numbers = readings.ids.len();
    reply::polled(&headers, readings, numbers).await
}
