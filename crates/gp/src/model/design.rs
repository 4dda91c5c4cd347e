//! An experiment's definition, checked.

use crate::formula::Formula;
use std::sync::Arc;

use ndarray::Array2;

use super::{Recipe, defaults};
use crate::math::stats::stride;
use crate::observe::likelihood::{Counting, Labels};
use crate::observe::{Family, Transform, TransformChoice, View};
use crate::prior::Prior;
use crate::space::Frame;
use crate::{Error, Fitted, Limits, Readings, Result, Space, Steering, engine, spec};

/// The first fit waits for this many readings, and so does the first after a change.
pub const FIRST_FIT: usize = 3;
/// A refit is due when the count of readings has changed by this fraction.
const REFIT_GROWTH: f64 = 0.15;
/// For labels, which have only a rough stand-in until a fit has seen them.
const LABELS_REFIT_GROWTH: f64 = 0.03;

/// A linear colour scale shows nothing of the lower part of so wide a span.
const MANY_DECADES: f64 = 3.0;

#[derive(Clone)]
pub struct Design {
    pub space: Space,
    pub steering: Steering,
    pub limits: Limits,
    pub candidates: Option<Arc<Array2<f64>>>,
    pub seed: u64,
    pub frame: Frame,

    pub model: spec::Model,
    pub formula: Option<Arc<Formula>>,
    pub transform: TransformChoice,
    pub counting: Option<Counting>,
    /// The first model that would be tried, with no data.
    pub blank: Arc<Prior>,
}

impl Design {
    pub fn check_candidates(&self, candidates: &Array2<f64>) -> Result<()> {
        let (count, limit) = (candidates.nrows(), self.limits.candidates);
        if count > limit {
            let detail =
                format!("There are {count} candidates, and the limit is {limit}. Give the inputs a `step` instead.");
            return Err(Error::too_large("/candidates", detail));
        }
        if count == 0 || candidates.ncols() != self.space.inputs.len() || !candidates.is_standard_layout() {
            let detail = "/candidates must list at least one position. Leave it out to search the whole box.";
            return Err(Error::invalid("/candidates", detail));
        }
        Ok(())
    }

    /// The model to use until there is a fit.
    pub fn first_recipe(&self, readings: &Readings) -> Recipe {
        let plain = self.plain_recipe(readings);
        match defaults::has_basis(&self.model, &self.frame).then(|| defaults::basis(self, &plain, readings)) {
            Some(Ok(Some(basis))) => defaults::with_basis(
                plain,
                self,
                &basis,
                defaults::over_positions(&self.frame, defaults::SMOOTHNESSES[0]),
            ),
            _ => plain,
        }
    }

    /// The same, before a spectrum's basis is taken from the readings.
    pub fn plain_recipe(&self, readings: &Readings) -> Recipe {
        let rates = if self.transform.family.is_none_or(|family| family == Family::None) {
            vec![]
        } else {
            readings.sorted_rates()
        };
        let transform = if self.takes_labels() { Transform::PROBIT } else { self.transform.first_guess(&rates) };
        Recipe::new(defaults::first_model(&self.model, &self.frame), transform)
    }

    pub fn follows_earlier(&self) -> bool {
        self.blank.likeness.is_some()
    }

    /// Whether every `y` must be 0 or 1.
    pub fn takes_labels(&self) -> bool {
        self.labels().is_some()
    }

    pub fn labels(&self) -> Option<Labels> {
        self.blank.noise.labels()
    }

    /// How a map of these readings will be looked at.
    pub fn view(&self, readings: &Readings) -> View {
        let rates = |row: usize| (0..readings.outputs()).map(move |output| readings.rate(row, output));
        match self.steering.scale {
            Some(spec::ViewScale::Log) => {
                View::logarithmic((0..readings.len()).step_by(stride(readings.len())).flat_map(rates))
            }
            _ => View::Linear,
        }
    }

    /// How many decades the `new` readings span, or those of the fit, if they are many and `steering.scale` is left out.
    pub fn unscaled_decades(&self, fitted: Option<&Fitted>, new: &Readings) -> Option<f64> {
        let spans = self.steering.scale.is_none().then(|| [fitted.and_then(|fitted| fitted.decades), new.decades()]);
        spans.into_iter().flatten().flatten().find(|decades| *decades >= MANY_DECADES)
    }

    /// With fewer readings there is too little to choose a model by or to estimate an error from, since a handful can agree by chance.
    pub fn fewest_to_judge(&self) -> usize {
        10 * self.space.dimensions()
    }

    /// Whether a fit could change anything.
    pub fn learns(&self) -> bool {
        !self.blank.params.learned().is_empty()
            || self.formula.is_some()
            || self.transform.is_open()
            || self.counting == Some(Counting::Expected)
            || self.takes_labels()
    }

    /// Whether the count of readings has moved far enough from that of the last fit, if there was one.
    pub fn refit_due(&self, fitted_readings: Option<usize>, readings: usize) -> bool {
        self.learns() && readings >= FIRST_FIT && fitted_readings.is_none_or(|fitted| self.has_grown(fitted, readings))
    }

    pub fn has_grown(&self, fitted: usize, readings: usize) -> bool {
        let growth = if self.takes_labels() { LABELS_REFIT_GROWTH } else { REFIT_GROWTH };
        readings.abs_diff(fitted) as f64 >= (growth * fitted as f64).max(2.0)
    }

    /// The rows that land below the floor of the transform in use. Each deserves a notice, and a refit is due.
    pub fn below_floor(&self, fitted: Option<&Fitted>, readings: &Readings) -> Vec<usize> {
        let transform = fitted.map_or_else(|| self.plain_recipe(readings).transform, |fitted| fitted.recipe.transform);
        let below =
            |row: &usize| (0..readings.outputs()).any(|output| transform.is_below_floor(readings.rate(*row, output)));
        (0..readings.len()).filter(below).collect()
    }

    /// The memory that a model of so many readings needs.
    pub fn model_bytes(&self, readings: usize) -> usize {
        let per_reading = 8 * (10 + 5 * self.space.inputs.len() + 10 * self.space.outputs.count());
        engine::cost(&self.blank, readings).bytes.saturating_add(readings.saturating_mul(per_reading))
    }

    /// The memory that a fit to so many readings needs.
    pub fn fit_bytes(&self, readings: usize) -> usize {
        self.model_bytes(readings).saturating_mul(2)
    }
}
