//! The dashboard, the spec and its browser. All are built into the binary, and none holds data.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::reply::Tag;
use super::{problem, spec};
use crate::experiments::Experiments;

const CONTENT_SECURITY_POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; \
    object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

#[derive(rust_embed::Embed)]
#[folder = "web/"]
#[allow_missing = true]
struct Web;

pub fn routes() -> Router<Arc<Experiments>> {
    static SPEC: LazyLock<String> = LazyLock::new(spec::yaml);
    let browser = Config::from("../openapi.yaml").validator_url("none").use_base_layout();
    Router::new()
        .route("/", get(file))
        .route("/assets/{*path}", get(file))
        .route("/openapi.yaml", get(async || ([(header::CONTENT_TYPE, "application/yaml")], SPEC.as_str())))
        .merge(SwaggerUi::new("/docs").config(browser))
}

async fn file(uri: Uri, headers: HeaderMap) -> Response {
    let path = uri.path().strip_prefix("/assets/").unwrap_or("index.html");
    let Some(file) = Web::get(path) else { return problem::no_such_route(uri).await.into_response() };
    let media_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js" | "mjs") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        Some("json") => "application/json",
        Some("woff2") => "font/woff2",
        _ => "text/plain; charset=utf-8",
    };
    let tag = Tag::of(file.metadata.sha256_hash());
    tag.unchanged(&headers).unwrap_or_else(|| tag.attach(([(header::CONTENT_TYPE, media_type)], file.data)))
}

/// Keeps browsers from running anything but our own scripts, and from taking an answer for what it is not.
pub async fn protect(request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html")) {
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(CONTENT_SECURITY_POLICY));
    }
    response
}
