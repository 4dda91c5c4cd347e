//! A definition's `inputs` and `outputs`.

use super::language::{choices, records};
use super::{At, NonNegative, Positive, Schemas, Spec};

records! {
    pub struct Input {
        /// Any text but `task`.
        name: String,
        /// Needed unless it has `choices`.
        min: Option<f64>,
        /// Equal to `min`, it parks the input there.
        max: Option<f64>,
        /// In place of a range: the settings that it can have, in no order. Its entry in a position is one of them.
        choices: Option<Vec<String>>,
        /// It is read but not set. An ask gives its value in `fixed`, or else the latest reading's is used.
        context: Option<bool>,
        unit: Option<String>,
        /// Suggestions lie on min + k·step.
        step: Option<Positive>,
        /// `max` is `min` again, as for an angle.
        periodic: Option<bool>,
        /// `log` spaces, models and draws it by its logarithm; `min` must then be positive.
        scale: Option<Spacing>,
        /// How near is the same position. Default: half a step, or 1e-3 of the range.
        tolerance: Option<NonNegative>,
        /// Each position is to be approached over this distance: from below if it is positive, else from above.
        backlash: Option<f64>,
    }
    pub struct SpectrumAxis { name: String, unit: Option<String>, values: Vec<f64> }
}

choices! {
    pub enum Spacing: "scale" { Linear = "linear", Log = "log" }

    /// Named tasks, or the channels of a spectrum. Default: one task, `y` (`value` if an input is `y`).
    pub enum Outputs: "kind of outputs" { Tasks(Vec<String>) = "tasks", Axis(SpectrumAxis) = "axis" }
}
