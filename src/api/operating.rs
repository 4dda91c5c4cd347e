//! What a person on shift does to a running experiment: `pause`, `resume` and its `queue`.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use utoipa_axum::routes;

use super::experiments::answer;
use super::extract::{Body, Id, Name, NoParams};
use super::{Routes, Service, reply};
use crate::error::Result;
use crate::experiments::lifecycle::Experiment;
use crate::experiments::queue::{Queue, QueueRequest};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(pause))
        .routes(routes!(resume))
        .routes(routes!(enqueue, show_queue, clear_queue))
        .routes(routes!(dequeue))
}

/// Pause
///
/// Asks that say `pausable` get no suggestions until the experiment is resumed. Other asks are answered as ever, with a
/// notice. Readings are always stored.
#[utoipa::path(post, path = "/v1/experiments/{name}/pause", tag = "steering", responses(
    (status = 200, description = "As it now stands", body = Experiment),
))]
async fn pause(State(experiments): Service, Name(name): Name, _: NoParams) -> Result<Response> {
    answer(StatusCode::OK, experiments.set_paused(&name, true).await?).await
}

/// Resume
#[utoipa::path(post, path = "/v1/experiments/{name}/resume", tag = "steering", responses(
    (status = 200, description = "As it now stands", body = Experiment),
))]
async fn resume(State(experiments): Service, Name(name): Name, _: NoParams) -> Result<Response> {
    answer(StatusCode::OK, experiments.set_paused(&name, false).await?).await
}

/// Measure here
///
/// The next asks hand these positions out first, in order, with the reason `requested`. All are queued or none.
#[utoipa::path(post, path = "/v1/experiments/{name}/queue", tag = "steering", request_body = QueueRequest, responses(
    (status = 200, description = "The new entries", body = Queue),
))]
async fn enqueue(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    Body(request): Body<QueueRequest>,
) -> Result<Response> {
    let queue = experiments.enqueue(&name, request).await?;
    let numbers = queue.items.len() * 20;
    Ok(reply::json(StatusCode::OK, reply::write(queue, numbers).await?))
}

/// List the queued positions
#[utoipa::path(get, path = "/v1/experiments/{name}/queue", tag = "steering", responses(
    (status = 200, description = "Those not yet handed out", body = Queue),
))]
async fn show_queue(
    State(experiments): Service,
    Name(name): Name,
    _: NoParams,
    headers: HeaderMap,
) -> Result<Response> {
    let queue = experiments.queued(&name).await?;
    let numbers = queue.items.len() * 20;
    reply::polled(&headers, queue, numbers).await
}

/// Empty the queue
#[utoipa::path(delete, path = "/v1/experiments/{name}/queue", tag = "steering", responses((status = 204, description = "Done")))]
async fn clear_queue(State(experiments): Service, Name(name): Name, _: NoParams) -> Result<StatusCode> {
    experiments.dequeue(&name, None).await.map(|()| StatusCode::NO_CONTENT)
}

/// Take a position out of the queue
#[utoipa::path(delete, path = "/v1/experiments/{name}/queue/{id}", tag = "steering", responses((status = 204, description = "Done")))]
async fn dequeue(State(experiments): Service, Name(name): Name, Id(id): Id) -> Result<StatusCode> {
    experiments.dequeue(&name, Some(id)).await.map(|()| StatusCode::NO_CONTENT)
}
