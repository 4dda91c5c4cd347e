//! `/v1/experiments`.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::access::Grant;
use super::extract::{Body, Name, NoParams, Params};
use super::problem::Problem;
use super::reply::{self, Tag};
use super::{Routes, Service};
use crate::definition::{Draft, language};
use crate::error::Result;
use crate::experiments::lifecycle::{Experiment, ExperimentFilter};
use crate::experiments::shapes::Page;
use crate::store::tokens::Role;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_experiment, list_experiments))
        .routes(routes!(show_experiment, patch_experiment, delete_experiment))
        .routes(routes!(restore_experiment))
        .routes(routes!(next_experiment))
}

async fn written(experiment: Experiment) -> Result<(Tag, Vec<u8>)> {
    let (revision, numbers) = (experiment.revision, experiment.candidates.as_ref().map_or(0, |own| own.rows.len()));
    let created_at = experiment.created_at;
    let text = reply::write(experiment, numbers).await?;
    Ok((Tag::at_revision(revision, created_at, &text), text))
}

pub async fn answer(status: StatusCode, experiment: Experiment) -> Result<Response> {
    let location =
        (status == StatusCode::CREATED).then(|| [(header::LOCATION, format!("/v1/experiments/{}", experiment.name))]);
    let (tag, text) = written(experiment).await?;
    Ok((location, tag.attach(reply::json(status, text))).into_response())
}

/// Create an experiment
///
/// Sending the first or the present definition again is harmless, so a script can be restarted.
#[utoipa::path(post, path = "/v1/experiments", tag = "experiments", request_body = language::Definition, responses(
    (status = 201, description = "Created", body = Experiment),
    (status = 200, description = "It exists with this definition", body = Experiment),
))]
async fn create_experiment(
    State(experiments): Service,
    Extension(grant): Extension<Grant>,
    _: NoParams,
    Body(draft): Body<Draft>,
) -> Result<Response> {
    grant.require_name(&draft.name()?)?;
    let (experiment, created) = experiments.create(draft, &grant.prefix).await?;
    answer(if created { StatusCode::CREATED } else { StatusCode::OK }, experiment).await
}

/// Create the next experiment of a series
///
/// It has this one's definition with the fields that are given, of which `name` is needed, and no readings. Its
/// `model.like` names the first of the series and this one. Sending it again is harmless.
#[utoipa::path(post, path = "/v1/experiments/{name}/next", tag = "experiments",
    request_body(content = language::DefinitionPatch, example = json!({"name": "magnon-map-20K"})),
    responses(
        (status = 201, description = "Created", body = Experiment),
        (status = 200, description = "It exists with this definition", body = Experiment),
    ),
)]
async fn next_experiment(
    State(experiments): Service,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    _: NoParams,
    Body(patch): Body<Draft>,
) -> Result<Response> {
    grant.require_name(&patch.name()?)?;
    let (experiment, created) = experiments.create_next(&name, patch, &grant.prefix).await?;
    answer(if created { StatusCode::CREATED } else { StatusCode::OK }, experiment).await
}

/// List experiments
#[utoipa::path(get, path = "/v1/experiments", tag = "experiments", params(ExperimentFilter), responses(
    (status = 200, description = "In order of name, without their candidates", body = Page<Experiment>),
))]
async fn list_experiments(
    State(experiments): Service,
    Extension(grant): Extension<Grant>,
    Params(filter): Params<ExperimentFilter>,
    headers: HeaderMap,
) -> Result<Response> {
    let page = experiments.list(&grant.prefix, filter).await?;
    let numbers = page.items.len() * 100;
    reply::polled(&headers, page, numbers).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Detail {
    /// `false` leaves out the list of candidates, which can be long.
    #[param(default = true)]
    candidates: Option<bool>,
}

/// Read an experiment
#[utoipa::path(get, path = "/v1/experiments/{name}", tag = "experiments", params(Detail), responses(
    (status = 200, description = "Its definition and state", body = Experiment),
))]
async fn show_experiment(
    State(experiments): Service,
    Name(name): Name,
    Params(detail): Params<Detail>,
    headers: HeaderMap,
) -> Result<Response> {
    let mut experiment = experiments.show(&name).await?;
    experiment.candidates.take_if(|_| detail.candidates == Some(false));
    let (tag, text) = written(experiment).await?;
    Ok(tag.reply(&headers, text))
}

/// Change an experiment in mid-run
///
/// A JSON merge patch in which lists and choices are replaced whole. Anything may change but the name and which inputs
/// and outputs there are. The data stay.
#[utoipa::path(patch, path = "/v1/experiments/{name}", tag = "experiments", request_body = language::DefinitionPatch,
    params(("If-Match" = Option<String>, Header, nullable = false, description = "The ETag, or the revision, that was read")),
    responses((status = 200, description = "As it now stands", body = Experiment)),
)]
async fn patch_experiment(
    State(experiments): Service,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    _: NoParams,
    headers: HeaderMap,
    Body(patch): Body<Draft>,
) -> Result<Response> {
    answer(StatusCode::OK, experiments.patch(&name, patch, reply::allowed_states(&headers), &grant.prefix).await?).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Deletion {
    /// Erase it for good. Takes the role `admin`.
    purge: Option<bool>,
}

/// Archive or purge an experiment
///
/// An archived experiment is left out of the list and is read-only. Nothing is destroyed unless `purge` is true.
#[utoipa::path(delete, path = "/v1/experiments/{name}", tag = "experiments",
    params(Deletion, ("If-Match" = Option<String>, Header, nullable = false, description = "The ETag, or the revision, that was read")),
    responses(
        (status = 204, description = "Done"),
        (status = 412, description = "The experiment has changed since `If-Match`", body = Problem, content_type = "application/problem+json"),
    ),
)]
async fn delete_experiment(
    State(experiments): Service,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    Params(deletion): Params<Deletion>,
    headers: HeaderMap,
) -> Result<StatusCode> {
    let allowed = reply::allowed_states(&headers);
    if deletion.purge == Some(true) {
        grant.require(Role::Admin)?;
        experiments.purge(&name, allowed).await?;
    } else {
        experiments.set_archived(&name, true, allowed).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}

/// Bring back an archived experiment
#[utoipa::path(post, path = "/v1/experiments/{name}/restore", tag = "experiments",
    params(("If-Match" = Option<String>, Header, nullable = false, description = "The ETag, or the revision, that was read")),
    responses(
        (status = 200, description = "As it now stands", body = Experiment),
        (status = 412, description = "The experiment has changed since `If-Match`", body = Problem, content_type = "application/problem+json"),
    ),
)]
async fn restore_experiment(State(experiments): Service, Name(name): Name, headers: HeaderMap) -> Result<Response> {
    answer(StatusCode::OK, experiments.set_archived(&name, false, reply::allowed_states(&headers)).await?).await
}
