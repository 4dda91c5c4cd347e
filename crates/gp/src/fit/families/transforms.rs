//! The transforms worth trying.

use crate::math::budget;
use crate::math::stats::{quantile, weighted_quantiles};
use crate::observe::{Family, Transform, TransformChoice, View};
use crate::{Design, Readings};

/// With fewer values, the first guess stays.
const FEWEST: usize = 8;

pub struct Transforms {
    /// Reflected if the transform is left open and the map is one of dips.
    choice: TransformChoice,
    /// Sorted.
    rates: Vec<f64>,
    view: View,
    /// Whether the readings are taken as they are viewed. Earlier maps do the work of a transform, and are in those terms.
    is_as_viewed: bool,
}

impl Transforms {
    /// None of the `readings` is taken for spurious.
    pub fn new(design: &Design, readings: &Readings) -> Self {
        let (mut choice, view) = (design.transform.clone(), design.view(readings));
        if choice.family.is_none() && design.counting.is_none() && matches!(view, View::Linear) {
            choice.reflected = has_dips(design, readings);
        }
        Self {
            is_as_viewed: choice.family.is_none() && design.follows_earlier(),
            choice,
            rates: readings.sorted_rates(),
            view,
        }
    }

    /// Each family with a ladder of offsets.
    pub fn all(&self) -> Vec<Transform> {
        if let Some(logarithm) = self.of_the_view() {
            return vec![logarithm];
        }
        let (choice, rates) = (&self.choice, &self.rates);
        let span = quantile(rates, 1.0) - quantile(rates, 0.0);
        let mut transforms = vec![choice.first_guess(rates)];
        if let Some(least) = self.least_lift() {
            let ladder =
                std::iter::successors(Some(least), |lift| Some(lift * 4.0)).take_while(|lift| *lift <= span).take(6);
            transforms.extend(choice.family.is_none().then(|| choice.lifting(Family::Sqrt, least, rates)));
            transforms.extend(ladder.map(|lift| choice.lifting(choice.family.unwrap_or(Family::Log), lift, rates)));
        }
        transforms.dedup();
        transforms
    }

    /// The few that a local model tries, given the `best` of [`Self::all`]. Its amplitude does the rest of their work. The square
    /// root comes first: it is between the others, and seldom far from the best.
    pub fn for_local(&self, best: Transform) -> Vec<Transform> {
        if self.choice.family.is_some() || self.of_the_view().is_some() || best == Transform::PROBIT {
            return vec![best];
        }
        let root = self.least_lift().map(|least| self.choice.lifting(Family::Sqrt, least, &self.rates));
        root.into_iter().chain([Transform::NONE]).chain((best.family == Family::Log).then_some(best)).collect()
    }

    /// A map that is looked at by its logarithm is modelled by it.
    fn of_the_view(&self) -> Option<Transform> {
        let (View::Log { floor }, None) = (self.view, self.choice.family) else {
            return self.is_as_viewed.then_some(Transform::NONE);
        };
        let lowest = quantile(&self.rates, 0.0);
        Some(self.choice.lifting(Family::Log, if lowest > 0.0 { lowest } else { 2.0 * floor }, &self.rates))
    }

    /// An offset below the scatter of the lowest readings would stretch their noise, and ties among them, without end.
    fn least_lift(&self) -> Option<f64> {
        let height = |share: f64| self.choice.height(&self.rates, share);
        let gaps = [0.1, 0.25, 0.5, 0.75, 1.0].map(|share| height(share) - height(0.0));
        gaps.into_iter().find(|gap| *gap > 1e-9 * gaps[4]).filter(|_| self.rates.len() >= FEWEST)
    }
}

/// Whether the readings reach further below the map's median than above it.
fn has_dips(design: &Design, readings: &Readings) -> bool {
    let some = readings.select(crate::math::stats::subset(readings.len(), budget::QUADRATIC, design.seed));
    let volumes = design.space.volumes(some.positions()).into_iter().enumerate();
    let [low, median, high] =
        weighted_quantiles(volumes.map(|(row, own)| (some.rate(row, 0), own)).collect(), [0.0, 0.5, 1.0]);
    median - low > high - median
}
