//! An experiment's `ask` and `suggestions`.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use utoipa_axum::routes;

use super::extract::{Body, Id, Name, NoParams, Params};
use super::observe::RequestId;
use super::{Routes, Service, reply};
use crate::definition::language::Coordinate;
use crate::error::Result;
use crate::experiments::ask::{Answer, Suggestion};
use crate::experiments::ask_request::Ask;
use crate::experiments::position::Position;
use crate::experiments::records::{SuggestionFilter, SuggestionRecord};
use crate::experiments::shapes::Page;
use crate::store::suggestions::Status;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(ask)).routes(routes!(list_suggestions)).routes(routes!(abandon)).routes(routes!(fail))
}

/// Ask where to measure next
///
/// The suggestions stay pending, and later asks keep clear of them, until they are told, abandoned or past their lease.
/// `Accept: text/plain` gives one line of space-separated coordinates for each, with the rest in headers. A choice that
/// is more than one word is in double quotes there. With `steering.lines`, the end's coordinates and the number of points follow.
#[utoipa::path(post, path = "/v1/experiments/{name}/ask", tag = "steering", request_body = Option<Ask>, responses(
    (status = 200, description = "The next positions", content((Answer = "application/json"), (String = "text/plain")), headers(
        ("X-Suggestion-Ids" = String, description = "With plain text: the ids, separated by spaces"),
        ("X-Exposures" = String, description = "With plain text and `steering.exposure`: the seconds to count, separated by spaces"),
        ("X-Stop-Advised" = bool, description = "With plain text"),
        ("X-Stop-Reason" = String, description = "With plain text, when stopping is advised"),
        ("X-Paused" = bool, description = "With plain text, when a pause withholds the suggestions"),
        ("X-Revision" = i64, description = "With plain text"),
    )),
))]
async fn ask(
    State(experiments): Service,
    Extension(request_id): Extension<RequestId>,
    Name(name): Name,
    _: NoParams,
    headers: HeaderMap,
    Body(request): Body<Ask>,
) -> Result<Response> {
    let answer = experiments.ask(&name, request, &request_id.0).await?;
    if reply::prefers(&headers, "text/plain") {
        return Ok(plain(&answer));
    }
    let values = answer.suggestions.iter().map(|s| s.x.len() + s.mean.as_ref().map_or(0, |mean| 2 * mean.0.len()));
    let numbers = values.sum::<usize>() + answer.ids.as_ref().map_or(0, Vec::len);
    Ok(reply::json(StatusCode::OK, reply::write(answer, numbers).await?))
}

fn plain(answer: &Answer) -> Response {
    let word = |coordinate| match coordinate {
        Coordinate::Number(value) => format!("{value:?}"),
        Coordinate::Choice(name) if name.chars().all(|c| c.is_alphanumeric() || "_.+-".contains(c)) => name,
        Coordinate::Choice(name) => serde_json::Value::from(name).to_string(),
    };
    let row = |own: &Suggestion| {
        let coordinates = own.x.coordinates().chain(own.end.iter().flat_map(Position::coordinates));
        coordinates.map(word).chain(own.points.map(|points| points.to_string())).collect::<Vec<_>>().join(" ") + "\n"
    };
    let lines: String = answer.suggestions.iter().map(row).collect();
    let ids: Vec<String> =
        answer.suggestions.iter().filter_map(|suggestion| Some(suggestion.id?.to_string())).collect();
    let headers = [
        ("x-suggestion-ids", ids.join(" ")),
        ("x-stop-advised", answer.stop.advised.to_string()),
        ("x-revision", answer.revision.to_string()),
    ];
    let printable = |reason: &String| reason.replace(|c: char| !c.is_ascii_graphic(), " ");
    let stop_reason = answer.stop.reason.as_ref().map(|reason| [("x-stop-reason", printable(reason))]);
    let exposures: Vec<String> =
        answer.suggestions.iter().filter_map(|own| Some(format!("{:?}", own.exposure?))).collect();
    let exposures = (!exposures.is_empty()).then(|| [("x-exposures", exposures.join(" "))]);
    (headers, exposures, stop_reason, answer.paused.then_some([("x-paused", "true")]), lines).into_response()
}

/// List suggestions
///
/// Each names the revision, the fit and the request behind it. With more than 16 outputs, `mean` and `std` are null here:
/// the answer to the ask has them.
#[utoipa::path(get, path = "/v1/experiments/{name}/suggestions", tag = "steering", params(SuggestionFilter), responses(
    (status = 200, description = "In order of id", body = Page<SuggestionRecord>),
))]
async fn list_suggestions(
    State(experiments): Service,
    Name(name): Name,
    Params(filter): Params<SuggestionFilter>,
    headers: HeaderMap,
) -> Result<Response> {
    let page = experiments.suggestions(&name, filter).await?;
    let numbers = page.items.len() * 100;
    reply::polled(&headers, page, numbers).await
}

/// Abandon a suggestion
///
/// Its area is open again, even if it had been reported failed.
#[utoipa::path(delete, path = "/v1/experiments/{name}/suggestions/{id}", tag = "steering", responses(
    (status = 200, description = "Abandoned", body = SuggestionRecord),
))]
async fn abandon(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<SuggestionRecord>> {
    experiments.close_suggestion(&name, id, Status::Abandoned).await.map(Json)
}

/// Report that a suggestion could not be measured
///
/// Later asks keep away from the spot.
#[utoipa::path(post, path = "/v1/experiments/{name}/suggestions/{id}/fail", tag = "steering", responses(
    (status = 200, description = "Marked as failed", body = SuggestionRecord),
))]
async fn fail(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<Json<SuggestionRecord>> {
    experiments.close_suggestion(&name, id, Status::Failed).await.map(Json)
}
