//! Gives each request an id, a line in the log and its share of the metrics.

use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderName, HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use tracing::Instrument;

use super::Service;
use crate::error::Code;

const HEADER: &str = "x-request-id";

#[derive(Debug, Clone)]
pub struct RequestId(pub String);

impl RequestId {
    /// The client's or proxy's own id, if it is safe to log, and otherwise a new one.
    fn of(request: &Request) -> Self {
        let given = request.headers().get(HEADER).and_then(|id| id.to_str().ok());
        let plain = |id: &&str| {
            (1..=64).contains(&id.len()) && id.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c))
        };
        Self(given.filter(plain).map_or_else(|| format!("{:016x}", RandomState::new().hash_one(())), String::from))
    }
}

pub async fn observe(experiments: Service, mut request: Request, next: Next) -> Response {
    let (start, id) = (Instant::now(), RequestId::of(&request));
    let route = request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str).to_owned();
    let known = [Method::GET, Method::HEAD, Method::POST, Method::PATCH, Method::DELETE].contains(request.method());
    let method = if known { request.method().as_str() } else { "other" }.to_owned();
    // Neither the query nor any other header is logged: that is where secrets end up.
    let span =
        tracing::info_span!("request", id = %id.0, %method, path = request.uri().path(), token = tracing::field::Empty);
    request.extensions_mut().insert(id.clone());

    let mut response = next.run(request).instrument(span.clone()).await;
    response.headers_mut().extend(HeaderValue::try_from(id.0).map(|id| (HeaderName::from_static(HEADER), id)));
    let (status, seconds) = (response.status().as_u16(), start.elapsed().as_secs_f64());
    span.in_scope(|| match response.extensions().get::<Code>() {
        Some(code) => tracing::info!(status, seconds, ?code, "refused"),
        // Dashboards and probes poll all night.
        None if method == "GET" => tracing::debug!(status, seconds, "answered"),
        None => tracing::info!(status, seconds, "answered"),
    });
    let [method, route] = [("method", method), ("route", route)];
    experiments.metrics.request_seconds.get_or_create(&[method.clone(), route.clone()]).observe(seconds);
    experiments.metrics.requests.get_or_create(&[method, route, ("status", status.to_string())]).inc();
    response
}
