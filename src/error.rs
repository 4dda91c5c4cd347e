//! The one error type of the service. `api::problem` turns it into HTTP.

use std::fmt::Display;

use serde::Serialize;
use utoipa::ToSchema;

pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, as a stable name that programs can act on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    Unreadable,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Timeout,
    Conflict,
    KeyConflict,
    Archived,
    NoData,
    Exhausted,
    Numerical,
    Modified,
    TooLarge,
    Invalid,
    Ambiguous,
    Internal,
    Unavailable,
    Overloaded,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub code: Code,
    /// The JSON pointer of the field at fault.
    pub pointer: Option<String>,
    /// The value, the rule and the remedy.
    pub detail: String,
}

impl Error {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, pointer: None, detail: detail.into() }
    }

    pub fn invalid(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(Code::Invalid, detail).at(pointer)
    }

    /// A fault of ours. The cause goes to the log and not to the client.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "internal error");
        Self::new(Code::Internal, "The service met a fault of its own; its log has the cause.")
    }

    pub fn at(mut self, pointer: impl Into<String>) -> Self {
        self.pointer = Some(pointer.into());
        self
    }

    /// The same error, for a document that sits at `prefix` in a larger one.
    pub fn below(self, prefix: &str) -> Self {
        let pointer = format!("{prefix}{}", self.pointer.as_deref().unwrap_or_default());
        self.at(pointer)
    }

    pub fn is_retryable(&self) -> bool {
        matches!(self.code, Code::Unavailable | Code::Overloaded)
    }
}

impl From<gp::Error> for Error {
    fn from(error: gp::Error) -> Self {
        let code = match error.kind {
            gp::ErrorKind::Invalid => Code::Invalid,
            gp::ErrorKind::TooLarge => Code::TooLarge,
            gp::ErrorKind::NoData => Code::NoData,
            gp::ErrorKind::Exhausted => Code::Exhausted,
            gp::ErrorKind::Numerical => Code::Numerical,
            gp::ErrorKind::Cancelled => Code::Unavailable,
        };
        Self { code, pointer: error.pointer, detail: error.detail }
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() {
            return Self::new(Code::Unavailable, "The service is shutting down. Try again.");
        }
        Self::internal(error)
    }
}

/// A user's text, quoted and cut short for a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
