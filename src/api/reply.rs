//! Answers: JSON, entity tags and the choice of format.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::compute::sized;
use crate::error::Result;
use crate::experiments::lifecycle::Expected;
use crate::experiments::shapes::to_json;
use crate::store::Timestamp;

pub const JSON: &str = "application/json";

pub fn json(status: StatusCode, text: Vec<u8>) -> Response {
    (status, [(header::CONTENT_TYPE, JSON)], text).into_response()
}

/// Writes a value that holds about `numbers` numbers.
pub async fn write(value: impl Serialize + Send + 'static, numbers: usize) -> Result<Vec<u8>> {
    sized(numbers.saturating_mul(size_of::<f64>()), move || to_json(&value)).await
}

pub fn hash(content: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(content)
}

/// An entity tag. It stands for what the answer says, whether or not it is compressed.
pub struct Tag(String);

impl Tag {
    pub fn of(content: impl Hash) -> Self {
        Self(format!("\"{:016x}\"", hash(content)))
    }

    /// A tag from which `If-Match` can tell the revision, and of which experiment.
    pub fn at_revision(revision: i64, created_at: Timestamp, content: impl Hash) -> Self {
        Self(format!("\"{revision}-{:016x}-{:x}\"", hash(content), created_at.timestamp_micros()))
    }

    /// The 304 answer, if the client has this version.
    pub fn unchanged(&self, headers: &HeaderMap) -> Option<Response> {
        let known = tags(headers, header::IF_NONE_MATCH).any(|tag| tag == "*" || tag == self.0.trim_matches('"'));
        known.then(|| self.attach(StatusCode::NOT_MODIFIED))
    }

    pub fn attach(&self, response: impl IntoResponse) -> Response {
        ([(header::ETAG, &*self.0), (header::CACHE_CONTROL, "private, no-cache")], response).into_response()
    }

    pub fn reply(&self, headers: &HeaderMap, text: Vec<u8>) -> Response {
        self.unchanged(headers).unwrap_or_else(|| self.attach(json(StatusCode::OK, text)))
    }
}

/// An answer that is cheap to make, tagged by its own text.
pub async fn polled(headers: &HeaderMap, value: impl Serialize + Send + 'static, numbers: usize) -> Result<Response> {
    let text = write(value, numbers).await?;
    Ok(Tag::of(&text).reply(headers, text))
}

fn listed(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    headers.get_all(name).into_iter().flat_map(|value| value.to_str().unwrap_or_default().split(',')).map(str::trim)
}

/// Proxies that compress weaken tags, so weak ones count too.
fn tags(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    listed(headers, name).map(|tag| tag.trim_start_matches("W/").trim_matches('"'))
}

/// The states that `If-Match` allows, each as an entity tag or a bare revision. `None` allows any.
pub fn allowed_states(headers: &HeaderMap) -> Option<Vec<Expected>> {
    let tags: Vec<&str> = tags(headers, header::IF_MATCH).collect();
    let states = tags.iter().filter_map(|tag| {
        let created_at = tag.split('-').nth(2).and_then(|micros| i64::from_str_radix(micros, 16).ok());
        Some(Expected { revision: tag.split('-').next()?.parse().ok()?, created_at })
    });
    (!tags.is_empty() && !tags.contains(&"*")).then(|| states.collect())
}

/// Whether `Accept` names this media type, and ranks it above JSON.
pub fn prefers(headers: &HeaderMap, media_type: &str) -> bool {
    quality(headers, media_type) > quality(headers, JSON)
}

/// The rank that `Accept` gives this media type; 0 if it does not name it.
pub fn quality(headers: &HeaderMap, media_type: &str) -> f64 {
    let mut offers = listed(headers, header::ACCEPT).map(|offer| offer.split(';').map(str::trim));
    let parameters = offers.find_map(|mut parts| parts.next()?.eq_ignore_ascii_case(media_type).then_some(parts));
    parameters.map_or(0.0, |mut rest| rest.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
}
