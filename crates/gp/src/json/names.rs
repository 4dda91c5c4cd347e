//! What to say of a name that is not known.

use crate::Error;

/// Names that are not misspelt but misplaced: those typed, a name by which to know the place, and the remedy.
const CONFUSIONS: [(&[&str], &str, &str); 9] = [
    (
        &["error", "errors", "err", "yerr", "dy", "sigma", "std", "uncertainty", "noise"],
        "exposure",
        "An error bar goes in `variance`, as its square.",
    ),
    (
        &["x", "y", "variance", "exposure", "suggestion"],
        "replace",
        "Readings go in a list: {\"observations\": [{\"x\": ..., \"y\": ...}]}.",
    ),
    (&["kernel", "symmetry", "mean", "noise", "transform", "engine"], "inputs", "It belongs inside `model`."),
    (
        &["acquisition", "repeats", "lease_seconds", "constraints", "cost", "stop"],
        "inputs",
        "It belongs inside `steering`.",
    ),
    (&["automatic", "method", "starts", "iterations"], "inputs", "It belongs inside `refit`."),
    (&["observations", "seconds", "max_std", "relative_error"], "lease_seconds", "It belongs inside `stop`."),
    (&["acquisition", "constraints", "cost", "stop"], "symmetry", "It belongs inside `steering`, beside `model`."),
    (&["kernel", "symmetry", "noise", "transform"], "lease_seconds", "It belongs inside `model`, beside `steering`."),
    (&["lengthscale", "variance", "nu"], "symmetry", "It belongs among the options of the `kernel`."),
];

/// The known name of which this may be a misspelling: at most a third of its letters differ, or it is cut short.
pub fn nearest<'k>(name: &str, known: impl IntoIterator<Item = &'k str>) -> Option<&'k str> {
    let name = shorten(name).to_lowercase();
    let edits = |other: &'k str| {
        let lower = shorten(other).to_lowercase();
        let (edits, letters) = (strsim::osa_distance(&name, &lower), name.chars().count().max(lower.chars().count()));
        let is_part = name.len().min(lower.len()) >= 3 && (lower.starts_with(&name) || name.starts_with(&lower));
        (3 * edits <= letters || is_part).then_some((edits, other))
    };
    known.into_iter().filter_map(edits).min_by_key(|near| near.0).map(|near| near.1)
}

/// The error for a `name` that is no known `what`.
pub fn unknown<'k>(pointer: &str, what: &str, name: &str, known: impl IntoIterator<Item = &'k str>) -> Error {
    unknown_among(pointer, what, name, &known.into_iter().collect::<Vec<_>>(), |near| format!("{:?}", shorten(near)))
}

pub(super) fn unknown_among(pointer: &str, what: &str, name: &str, known: &[&str], quote: fn(&str) -> String) -> Error {
    const LISTED: usize = 40;
    let confusion = CONFUSIONS.iter().find(|row| what == "field" && row.0.contains(&name) && known.contains(&row.1));
    let hint = confusion.map(|row| format!(" {}", row.2));
    let hint = hint.or_else(|| Some(format!(" Did you mean {}?", quote(nearest(name, known.iter().copied())?))));
    let listed = known.iter().take(LISTED).map(|name| shorten(name)).collect::<Vec<_>>().join(", ");
    let choices = match known.len() {
        0 => "Leave it out: there are none here.".to_owned(),
        1..=LISTED => format!("Choose from: {listed}."),
        count => format!("Choose from: {listed}, and {} more.", count - LISTED),
    };
    let (name, place, hint) = (shorten(name), shorten(pointer), hint.unwrap_or_default());
    Error::invalid(pointer, format!("Unknown {what} {name:?} at {place}.{hint} {choices}"))
}

/// Keeps a message short however long the user's text is.
pub(super) fn shorten(text: &str) -> String {
    match text.char_indices().nth(120) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
