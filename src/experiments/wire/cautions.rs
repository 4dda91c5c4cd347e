//! What a definition allows but can hardly mean. It gets a notice, and not a refusal.

use super::shapes::Notice;
use crate::definition::Definition;

/// Follows "N readings are".
pub const NEGATIVE_COUNT: &str = "negative, which no count can be, so `poisson` misjudges the noise there. Tell raw \
                                  counts, or a `variance` with each value from which a background was subtracted";

pub fn expects_counts(definition: &Definition) -> bool {
    let noise = &definition.document["model"]["noise"];
    noise == "poisson" || noise.get("poisson").is_some()
}

/// The estimated relative error never exceeds 1, so such a goal is met as soon as there is an estimate.
pub fn loose_stop_rule(definition: &Definition) -> Option<Notice> {
    let pointer = "/steering/stop/relative_error";
    let goal = definition.document.pointer(pointer)?.as_f64().filter(|goal| *goal >= 1.0)?;
    let detail = format!(
        "`relative_error` is {goal}, which any map meets, so stopping is advised at once. It is a fraction below 1: \
         for {goal} %, PATCH it to {}.",
        goal / 100.0
    );
    Some(Notice { code: "always_met", pointer: Some(pointer.into()), detail })
}

/// For an ask of which so many suggestions, out of `all`, are not the model's choice.
pub fn partly_chosen(filling: usize, all: usize) -> Option<Notice> {
    let detail = format!(
        "{filling} of {all} positions are not the model's choice: the deadline came first, or it found no other that is \
         open and safe. Ask for fewer at a time, or raise `deadline_seconds`."
    );
    (filling > 0).then_some(Notice { code: "fallback", pointer: None, detail })
}

/// For readings that were stored before the noise became `poisson`.
pub fn negative_counts(count: i64) -> Option<Notice> {
    let subject = if count == 1 { "1 reading is".into() } else { format!("{count} readings are") };
    let (pointer, detail) = (Some("/model/noise".into()), format!("{subject} {NEGATIVE_COUNT}."));
    (count > 0).then_some(Notice { code: "negative_count", pointer, detail })
}
