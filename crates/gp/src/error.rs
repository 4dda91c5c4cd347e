//! What can go wrong, in words that a user can act on.

/// The kind of a fault, which decides how a caller reports it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// The input breaks a rule.
    Invalid,
    /// The work would pass a limit or the memory budget.
    TooLarge,
    /// The readings do not yet determine what was asked for.
    NoData,
    /// No position is left to suggest.
    Exhausted,
    /// The model cannot be computed with its present numbers.
    Numerical,
    /// The caller cancelled the work.
    Cancelled,
}

/// A fault, with the JSON pointer of the input that caused it, if one did.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub kind: ErrorKind,
    pub pointer: Option<String>,
    pub detail: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn new(kind: ErrorKind, detail: impl Into<String>) -> Self {
        Self { kind, pointer: None, detail: detail.into() }
    }

    pub fn invalid(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, detail).at(pointer)
    }

    pub fn too_large(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(ErrorKind::TooLarge, detail).at(pointer)
    }

    pub fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "The work was cancelled.")
    }

    pub(crate) fn flat_readings() -> Self {
        let detail = "The readings lie on a line or a plane, so they do not determine the `linear` mean away from it. \
                      Tell a reading off it, or use the `constant` mean.";
        Self::new(ErrorKind::NoData, detail)
    }

    /// `what` went out of the range of floating point.
    pub fn numerical(what: &str) -> Self {
        Self::new(
            ErrorKind::Numerical,
            format!(
                "{what} cannot be computed with the model's present numbers. The readings are kept. Check the numbers \
                 that the model fixes against the size of the data, or leave them out so that they are learned."
            ),
        )
    }

    pub fn at(self, pointer: impl Into<String>) -> Self {
        Self { pointer: Some(pointer.into()), ..self }
    }
}
