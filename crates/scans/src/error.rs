//! Why a file, or a choice of its scans and columns, is refused.

use std::fmt::Display;

use crate::printable;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The bytes hold no table.
    Unreadable,
    /// The file can be read in more than one way, and the user must choose.
    Ambiguous,
    /// What was asked for is not in the file.
    Invalid,
    TooLarge,
    /// No fault of the file: the service could not do its part.
    Ours,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}")]
pub struct ScanError {
    pub fault: Fault,
    /// The option that would mend it.
    pub parameter: Option<&'static str>,
    pub detail: String,
}

impl ScanError {
    pub(super) fn new(fault: Fault, detail: impl Into<String>) -> Self {
        Self { fault, parameter: None, detail: printable(&detail.into()) }
    }

    pub(super) fn about(self, parameter: &'static str) -> Self {
        Self { parameter: Some(parameter), ..self }
    }
}

/// A file's text for a message: in quotes, and cut short if it is long.
pub(super) fn quoted(text: &str) -> String {
    format!("\"{}\"", shortened(text))
}

pub(super) fn shortened(text: &str) -> String {
    const LONGEST: usize = 80;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The first few items, and a count of the rest.
pub(super) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 40;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(SHOWN).map(|item| shortened(&item.to_string())).collect();
    match items.count() {
        0 => shown.join(", "),
        rest => format!("{} and {rest} more", shown.join(", ")),
    }
}
