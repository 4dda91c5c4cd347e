//! Exports and imports.

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{TryStreamExt, stream};
use serde::Deserialize;
use tokio_util::io::StreamReader;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::access::Grant;
use super::extract::{Name, Params};
use super::{Routes, Service, admission, experiments};
use crate::definition::check_name;
use crate::error::Result;
use crate::experiments::lifecycle::Experiment;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(export_experiment)).routes(routes!(import_experiment))
}

/// Export a whole experiment
///
/// Versioned JSON Lines from one moment: the definition, readings, suggestions and fits. It is streamed, and free of
/// the limit on answers.
#[utoipa::path(get, path = "/v1/experiments/{name}/export", tag = "experiments", responses(
    (status = 200, description = "The export", body = String, content_type = "application/x-ndjson"),
))]
async fn export_experiment(State(experiments): Service, Name(name): Name) -> Result<Response> {
    let mut chunks = experiments.export(&name).await?;
    let body = Body::from_stream(stream::poll_fn(move |context| chunks.poll_recv(context)));
    let attachment = format!("attachment; filename=\"{name}.jsonl\"");
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson"), (header::CONTENT_DISPOSITION, &attachment)], body)
        .into_response())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Renaming {
    /// A name to use instead of the exported one.
    name: Option<String>,
}

/// Import an export as a new experiment
///
/// All of it or none. It is streamed, and free of the limit on requests.
#[utoipa::path(post, path = "/v1/imports", tag = "experiments", params(Renaming),
    request_body(content((String = "application/x-ndjson"), (String = "text/plain"))),
    responses((status = 201, description = "Imported", body = Experiment)),
)]
async fn import_experiment(
    State(service): Service,
    Extension(grant): Extension<Grant>,
    Params(renaming): Params<Renaming>,
    request: Request,
) -> Result<Response> {
    renaming.name.as_deref().map_or(Ok(()), |name| check_name(name, "/name"))?;
    let source = StreamReader::new(admission::chunks(request)?.map_err(std::io::Error::other));
    let import = service.open_import(source, renaming.name).await?;
    grant.require_name(&import.name)?;
    experiments::answer(StatusCode::CREATED, service.import(import).await?).await
}
