//! Errors as RFC 9457 problems. This is the one place where they get their HTTP status.

use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Code, Error, quoted};

pub const CONTENT_TYPE: &str = "application/problem+json";

#[derive(Serialize, ToSchema)]
pub struct Problem {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    code: Code,
    /// The value, the rule and the remedy.
    #[serde(serialize_with = "scans::serialize_printable")]
    detail: String,
    /// The JSON pointer of the field at fault, in the body or among the query's parameters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pointer: Option<String>,
}

fn status(code: Code) -> StatusCode {
    match code {
        Code::Unreadable => StatusCode::BAD_REQUEST,
        Code::Unauthorized => StatusCode::UNAUTHORIZED,
        Code::Forbidden => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
        Code::Timeout => StatusCode::REQUEST_TIMEOUT,
        Code::Conflict | Code::KeyConflict | Code::Archived => StatusCode::CONFLICT,
        Code::NoData | Code::Exhausted | Code::Numerical => StatusCode::CONFLICT,
        Code::Modified => StatusCode::PRECONDITION_FAILED,
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::Invalid | Code::Ambiguous => StatusCode::UNPROCESSABLE_ENTITY,
        Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        Code::Unavailable | Code::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, retryable) = (status(self.code), self.is_retryable());
        let Self { code, pointer, detail } = self;
        let title = status.canonical_reason().unwrap_or_default();
        let problem = Problem { r#type: "about:blank", title, status: status.as_u16(), code, detail, pointer };
        let mut response = (status, [(header::CONTENT_TYPE, CONTENT_TYPE)], axum::Json(problem)).into_response();
        if retryable {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if code == Code::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(code);
        response
    }
}

pub async fn no_such_route(uri: Uri) -> Error {
    Error::new(Code::NotFound, format!("There is no route {}. /docs lists them.", quoted(uri.path())))
}

pub async fn wrong_method(method: Method, uri: Uri) -> Error {
    let (path, method) = (quoted(uri.path()), quoted(method.as_str()));
    Error::new(Code::MethodNotAllowed, format!("{path} does not take {method}. The Allow header lists what it takes."))
}
