//! Settings that mean nothing beside the others. They are refused when they are made, but a stored definition may have some.

use gp::{Acquisition, Design, Error};

/// Whether the acquisition goes by `background` and `saturation`.
pub fn honours_cutoffs(design: &Design) -> bool {
    design.steering.parameters.is_empty()
        && matches!(design.steering.acquisition, Acquisition::Adaptive | Acquisition::Optimum(_))
}

/// A refusal of each.
pub fn ignored_settings(design: &Design) -> Vec<Error> {
    let (steering, ignores_cutoffs) = (&design.steering, !honours_cutoffs(design));
    let can_compare = !design.space.has_context() && !design.takes_labels();
    let cutoff = "only the acquisitions `adaptive` and `optimum` go by it, with no `parameters`. Choose one of those";
    let settings = [
        ("background", steering.cutoffs[0].is_finite() && ignores_cutoffs, cutoff),
        ("saturation", steering.cutoffs[1].is_finite() && ignores_cutoffs, cutoff),
        (
            "feature",
            steering.feature.is_some() && !steering.objectives.is_empty(),
            "`objectives` already say what to steer on. Remove those",
        ),
        (
            "change_check",
            steering.change_check == Some(true) && !can_compare,
            "repeats cannot be compared under a `context` or with labels. Declare each change",
        ),
    ];
    let refusal = |(field, _, rule): (&str, bool, &str)| {
        let pointer = format!("/steering/{field}");
        Error::invalid(
            &pointer,
            format!("{pointer} would have no effect: {rule}, or leave it out (in a PATCH, set it to null)."),
        )
    };
    settings.into_iter().filter(|setting| setting.1).map(refusal).collect()
}
