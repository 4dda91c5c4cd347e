//! The one number of each reading by which repeats are compared.

use std::cell::OnceCell;

use gp::math::budget;
use gp::math::stats::{mean_and_variance, quantile, sorted};
use gp::observe::{Outliers, View};
use gp::{Acquisition, Design, Readings, Timeline};

/// A difference matters if it exceeds this share of the readings' standard deviation, and this share of the spot's height.
const MATERIAL: [f64; 2] = [0.15, 0.05];

/// By default under the two acquisitions that promise to need no tuning. A context is expected to change the readings, and
/// labels differ by chance. A round of repeats cannot be spread over lines.
pub fn checks_for_changes(design: &Design) -> bool {
    let is_usual = design.learns()
        && design.steering.lines.is_none()
        && matches!(design.steering.acquisition, Acquisition::Adaptive | Acquisition::Optimum(_));
    !design.space.has_context() && !design.takes_labels() && design.steering.change_check.unwrap_or(is_usual)
}

pub struct Trace<'a> {
    pub design: &'a Design,
    pub readings: &'a Readings,
    outliers: &'a Outliers,
    /// No row before this is compared with any.
    pub first: usize,
    /// Most steps need none.
    scale: OnceCell<Scale>,
}

pub struct Scale {
    /// Outputs with their weights: a spectrum's sum, or each task in its own spread.
    pub weights: Vec<(usize, f64)>,
    pub view: View,
    /// The usual value, from which heights count.
    pub level: f64,
    /// The standard deviation in the view.
    pub spread: f64,
}

impl<'a> Trace<'a> {
    pub fn new(design: &'a Design, readings: &'a Readings, outliers: &'a Outliers, timeline: Timeline) -> Self {
        let first =
            if checks_for_changes(design) { readings.row_from(timeline.latest.max(timeline.vouched + 1)) } else { 0 };
        Self { design, readings, outliers, first, scale: OnceCell::new() }
    }

    pub fn scale(&self) -> &Scale {
        self.scale.get_or_init(|| {
            let (readings, steering) = (self.readings, &self.design.steering);
            let rows = (0..readings.len())
                .step_by(readings.len().div_ceil(budget::HURRIED).max(1))
                .filter(|&row| !self.is_doubted(row));
            let weight = |output: usize| {
                let rates = sorted(rows.clone().map(|row| readings.rate(row, output)));
                let sign = steering.objectives.iter().find(|own| own.0 == output).map(|own| own.1);
                let is_plain = self.design.frame.spectral || readings.outputs() == 1;
                let unit = if is_plain { 1.0 } else { mean_and_variance(rates.iter().copied()).1.sqrt() };
                let counts = 2 * rates.len() > rows.clone().count()
                    && unit.is_normal()
                    && (sign.is_some() || steering.objectives.is_empty());
                counts.then(|| (output, sign.or(steering.acquisition.goal()).unwrap_or(1.0) / unit))
            };
            let weights = Vec::from_iter((0..readings.outputs()).filter_map(weight));
            let values = sorted(
                rows.map(|row| weights.iter().map(|&(output, weight)| weight * readings.rate(row, output)).sum()),
            );
            let is_log =
                matches!(self.design.view(readings), View::Log { .. }) && weights.iter().all(|own| own.1 > 0.0);
            let (view, level) = if is_log {
                (View::logarithmic(values.iter().copied()), 0.0)
            } else {
                (View::Linear, quantile(&values, 0.25))
            };
            Scale {
                weights,
                view,
                level,
                spread: mean_and_variance(values.iter().map(|&value| view.of(value))).1.sqrt(),
            }
        })
    }

    pub fn is_doubted(&self, row: usize) -> bool {
        self.outliers.contains(self.readings.ids()[row])
    }

    /// NaN if the reading lacks an output.
    pub fn value(&self, row: usize) -> f64 {
        self.scale().weights.iter().map(|&(output, weight)| weight * self.readings.rate(row, output)).sum()
    }

    /// The least noise that a value can have. Whole numbers are taken for counts.
    pub fn variance(&self, row: usize) -> f64 {
        let of = |&(output, weight): &(usize, f64)| {
            let (told, count) = (self.readings.rate_variance(row, output), self.readings.told(row, output));
            let is_count = self.design.counting.is_some() || (count - count.round()).abs() < 1e-9;
            let counted = if is_count { count.abs().max(1.0) / self.readings.exposure(row).powi(2) } else { 0.0 };
            weight * weight * if told.is_nan() { counted } else { told }
        };
        self.scale().weights.iter().map(of).sum()
    }

    pub fn is_material(&self, before: f64, after: f64) -> bool {
        let Scale { view, level, spread, .. } = self.scale();
        (view.of(after) - view.of(before)).abs() > MATERIAL[0] * spread
            && (after - before).abs() > MATERIAL[1] * (before - level).abs()
    }
}
