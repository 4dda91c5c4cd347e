//! An experiment's `posterior`, `acquisition`, `best`, `parameters`, `model`, `diagnostics` and `modes`.

use crate::experiments::parameters::Parameters;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::extract::{Body, Name, NoParams, Params};
use super::maps::{self, MapFormat};
use super::reply::{self, Tag};
use super::{Routes, Service};
use crate::definition::language;
use crate::error::{Error, Result, quoted};
use crate::experiments::Snapshot;
use crate::experiments::best::{Best, Direction};
use crate::experiments::checks::ModesQuery;
use crate::experiments::queries::{AcquisitionQuery, Computed, ModelDescription, Posterior, PosteriorQuery, Scores};
use crate::json;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(posterior, poll_posterior))
        .routes(routes!(acquisition, poll_acquisition))
        .routes(routes!(best))
        .routes(routes!(parameters))
        .routes(routes!(show_model))
        .routes(routes!(diagnostics))
        .routes(routes!(modes))
}

/// Answers 304 without computing anything while the model is the one that the client's tag was made from.
async fn unless_unchanged(
    snapshot: &Snapshot,
    headers: &HeaderMap,
    query: &str,
    compute: impl Future<Output = Result<Computed>>,
) -> Result<Response> {
    if let Some(unchanged) = Tag::of((snapshot.model_version(), query)).unchanged(headers) {
        return Ok(unchanged);
    }
    let computed = compute.await?;
    Ok(Tag::of((computed.version, query)).reply(headers, computed.answer))
}

/// The posterior at points or on a grid
#[utoipa::path(post, path = "/v1/experiments/{name}/posterior", tag = "model", request_body = PosteriorQuery, responses(
    (status = 200, description = "The quantities asked for", body = Posterior),
))]
async fn posterior(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<PosteriorQuery>,
) -> Result<Response> {
    let computed = experiments.posterior(&experiments.snapshot(&name).await?, query).await?;
    Ok(reply::json(StatusCode::OK, computed.answer))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PosteriorPoll {
    /// A count for each free input.
    #[param(example = "16,16")]
    grid: String,
    /// The other inputs, as `name:value,name:value` or a JSON object.
    fixed: Option<String>,
    /// The grid's ends, as a JSON object like `{"h":[0,0.5]}`. Default: those of the inputs.
    bounds: Option<String>,
    /// Quantities, separated by commas.
    #[param(default = "mean,variance")]
    include: Option<String>,
    /// A subset of the outputs, separated by commas or as a JSON list.
    outputs: Option<String>,
    /// `data` or `latent`.
    scale: Option<String>,
    noise: Option<bool>,
    level: Option<f64>,
}

/// The posterior on a grid, for polling or as a file
///
/// `Accept: text/csv` gives a table with coordinates, and `Accept: application/x-hdf5` a NeXus file with the map, its
/// errors, the readings and the model.
#[utoipa::path(get, path = "/v1/experiments/{name}/posterior", tag = "model", params(PosteriorPoll), responses(
    (status = 200, description = "The quantities asked for",
        content((Posterior = "application/json"), (String = "text/csv"), ("application/x-hdf5"))),
))]
async fn poll_posterior(
    State(experiments): Service,
    Name(name): Name,
    Params(poll): Params<PosteriorPoll>,
    headers: HeaderMap,
) -> Result<Response> {
    let body = json!({
        "grid": counts(&poll.grid)?,
        "fixed": poll.fixed.map(|text| numbers_by_name(&text, "/fixed", None)).transpose()?,
        "bounds": poll.bounds.map(|text| ends_by_name(&text)).transpose()?,
        "include": poll.include.map(|text| names(&text, "/include")).transpose()?,
        "outputs": poll.outputs.map(|text| names(&text, "/outputs")).transpose()?,
        "scale": poll.scale,
        "noise": poll.noise,
        "level": poll.level.map(number),
    });
    let (query, snapshot) = (json::typed(&body, "")?, experiments.snapshot(&name).await?);
    let asked = body.to_string();
    let response = match MapFormat::accepted(&headers) {
        Some(format) => maps::download(&experiments, &snapshot, &headers, (query, &asked), format).await?,
        None => unless_unchanged(&snapshot, &headers, &asked, experiments.posterior(&snapshot, query)).await?,
    };
    Ok(([(header::VARY, "accept")], response).into_response())
}

/// The acquisition at points or on a grid
#[utoipa::path(post, path = "/v1/experiments/{name}/acquisition", tag = "model", request_body = AcquisitionQuery, responses(
    (status = 200, description = "The scores", body = Scores),
))]
async fn acquisition(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<AcquisitionQuery>,
) -> Result<Response> {
    let computed = experiments.acquisition(&experiments.snapshot(&name).await?, query).await?;
    Ok(reply::json(StatusCode::OK, computed.answer))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AcquisitionPoll {
    /// A count for each free input.
    #[param(example = "16,16")]
    grid: String,
    /// The other inputs, as `name:value,name:value` or a JSON object.
    fixed: Option<String>,
    /// The grid's ends, as a JSON object like `{"h":[0,0.5]}`. Default: those of the inputs.
    bounds: Option<String>,
    /// A name, or a choice in JSON. Default: the experiment's.
    acquisition: Option<String>,
    /// Weights, as `name:weight,name` (1 if left out) or a JSON object.
    outputs: Option<String>,
}

/// The acquisition on a grid, for polling
#[utoipa::path(get, path = "/v1/experiments/{name}/acquisition", tag = "model", params(AcquisitionPoll), responses(
    (status = 200, description = "The scores", body = Scores),
))]
async fn poll_acquisition(
    State(experiments): Service,
    Name(name): Name,
    Params(poll): Params<AcquisitionPoll>,
    headers: HeaderMap,
) -> Result<Response> {
    let choice = |text: String| as_json(&text, "/acquisition").unwrap_or_else(|| Ok(text.into()));
    let body = json!({
        "grid": counts(&poll.grid)?,
        "fixed": poll.fixed.map(|text| numbers_by_name(&text, "/fixed", None)).transpose()?,
        "bounds": poll.bounds.map(|text| ends_by_name(&text)).transpose()?,
        "acquisition": poll.acquisition.map(choice).transpose()?,
        "outputs": poll.outputs.map(|text| numbers_by_name(&text, "/outputs", Some(1.0))).transpose()?,
    });
    let (query, snapshot) = (json::typed(&body, "")?, experiments.snapshot(&name).await?);
    unless_unchanged(&snapshot, &headers, &body.to_string(), experiments.acquisition(&snapshot, query)).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct BestPoll {
    /// Default: the acquisition's, or else `maximize`. `steering.objectives` come first.
    #[param(inline)]
    goal: Option<Direction>,
    /// Inputs to hold, as `name:value,name:value` or a JSON object. A context has its latest value otherwise.
    fixed: Option<String>,
    /// Optimise this weighted sum instead, given as `name:weight,name` (1 if left out) or a JSON object.
    outputs: Option<String>,
}

/// The position believed best
///
/// It keeps the constraints and the limits on outputs, and is never a reading that no other bears out.
#[utoipa::path(get, path = "/v1/experiments/{name}/best", tag = "steering", params(BestPoll), responses(
    (status = 200, description = "The position, and what is expected there", body = Best),
))]
async fn best(
    State(experiments): Service,
    Name(name): Name,
    Params(poll): Params<BestPoll>,
    headers: HeaderMap,
) -> Result<Response> {
    let body = json!({
        "goal": poll.goal,
        "fixed": poll.fixed.map(|text| numbers_by_name(&text, "/fixed", None)).transpose()?,
        "outputs": poll.outputs.map(|text| numbers_by_name(&text, "/outputs", Some(1.0))).transpose()?,
    });
    let (query, snapshot) = (json::typed(&body, "")?, experiments.snapshot(&name).await?);
    let asked = format!("best {body} {:?}", snapshot.doubts());
    unless_unchanged(&snapshot, &headers, &asked, experiments.best(&snapshot, query)).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ParametersPoll {
    /// Also give the latest readings beside the best fit, and its curve.
    residuals: Option<bool>,
}

/// The formula's parameters
///
/// What the readings say of each, and whether the formula fits them.
#[utoipa::path(get, path = "/v1/experiments/{name}/parameters", tag = "steering", params(ParametersPoll), responses(
    (status = 200, description = "Each parameter with its uncertainty", body = Parameters),
))]
async fn parameters(
    State(experiments): Service,
    Name(name): Name,
    Params(poll): Params<ParametersPoll>,
    headers: HeaderMap,
) -> Result<Response> {
    let (snapshot, residuals) = (experiments.snapshot(&name).await?, poll.residuals.unwrap_or(false));
    unless_unchanged(
        &snapshot,
        &headers,
        &format!("parameters {residuals}"),
        experiments.parameters(&snapshot, residuals),
    )
    .await
}

/// The model in use
#[utoipa::path(get, path = "/v1/experiments/{name}/model", tag = "model", responses(
    (status = 200, description = "Every choice and number", body = ModelDescription),
))]
async fn show_model(State(experiments): Service, Name(name): Name, headers: HeaderMap) -> Result<Response> {
    let snapshot = experiments.snapshot(&name).await?;
    unless_unchanged(&snapshot, &headers, "model", experiments.describe(&snapshot)).await
}

/// How well the model predicts each reading from the others
#[utoipa::path(get, path = "/v1/experiments/{name}/diagnostics", tag = "model", responses(
    (status = 200, description = "Errors, coverage, suspect readings and the relevance of each input", body = language::Diagnostics),
))]
async fn diagnostics(State(experiments): Service, Name(name): Name, headers: HeaderMap) -> Result<Response> {
    let snapshot = experiments.snapshot(&name).await?;
    unless_unchanged(&snapshot, &headers, "diagnostics", experiments.diagnostics(&snapshot)).await
}

/// The leading Karhunen-Loève modes
#[utoipa::path(post, path = "/v1/experiments/{name}/modes", tag = "model", request_body = ModesQuery, responses(
    (status = 200, description = "Modes and eigenvalues", body = language::Modes),
))]
async fn modes(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(query): Body<ModesQuery>,
) -> Result<Response> {
    let computed = experiments.modes(&experiments.snapshot(&name).await?, query).await?;
    Ok(reply::json(StatusCode::OK, computed.answer))
}

/// A parameter that is written in JSON, as it must be when a name holds a comma.
fn as_json(text: &str, pointer: &str) -> Option<Result<Value>> {
    let unreadable = |error| Error::invalid(pointer, format!("{} starts like JSON but is not: {error}.", quoted(text)));
    text.starts_with(['{', '[']).then(|| serde_json::from_str(text).map_err(unreadable))
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').filter(|item| !item.is_empty())
}

/// What is not finite becomes text, to be refused by name, and not null, which would count as left out.
fn number(value: f64) -> Value {
    if value.is_finite() { value.into() } else { value.to_string().into() }
}

fn names(text: &str, pointer: &str) -> Result<Value> {
    as_json(text, pointer).unwrap_or_else(|| Ok(items(text).collect()))
}

fn counts(text: &str) -> Result<Value> {
    let refusal = |_| {
        Error::invalid("/grid", format!("`grid` is {}; write a count for each free input, like 64,64.", quoted(text)))
    };
    as_json(text, "/grid")
        .unwrap_or_else(|| items(text).map(|count| count.trim().parse::<u64>().map_err(refusal)).collect())
}

fn ends_by_name(text: &str) -> Result<Value> {
    let detail = || format!("`bounds` is {}; write it in JSON, like {{\"h\":[0,0.5]}}.", quoted(text));
    as_json(text, "/bounds").unwrap_or_else(|| Err(Error::invalid("/bounds", detail())))
}

fn numbers_by_name(text: &str, pointer: &str, default: Option<f64>) -> Result<Value> {
    let pair = |item: &str| {
        let given = item.rsplit_once([':', '=']).and_then(|(name, value)| Some((name, value.trim().parse().ok()?)));
        let pair = given.or(default.map(|value| (item, value))).map(|(name, value)| (name.to_owned(), number(value)));
        let choice = || item.split_once([':', '=']).map(|(name, choice)| (name.to_owned(), choice.into()));
        pair.or_else(choice).ok_or_else(|| {
            Error::invalid(pointer, format!("{} is not a name and a number, like energy:1.5.", quoted(item)))
        })
    };
    as_json(text, pointer).unwrap_or_else(|| items(text).map(pair).collect())
}
