//! How far the leave-one-out residuals near a position exceeded what the model expected.

use super::objective::Objective;
use crate::data::View;
use crate::engine::{Cache, LeaveOneOut};
use crate::math::neighbours::Nearest;
use crate::math::stats::{quantile, sorted};
use crate::{Model, Result};

/// A doubted reading is checked by another within this share of the distance to its fourth nearest, and within this
/// fraction of the range.
const CHECK_SHARE: f64 = 0.25;
const CHECK_REACH: f64 = 0.02;

/// A doubted reading that no other is close to. Only a second one can tell a spike from a narrow peak.
#[derive(Clone, Copy)]
pub struct Check {
    pub row: u32,
    /// How near that must be, with each input's range as its unit.
    pub reach: f64,
}

/// A factor on the latent variance. With one output it gives the latent squared error; with several, that in the view.
pub struct LooErrorScale {
    /// For each reading, its squared leave-one-out residual over the variance expected of it; NaN where there is none.
    ratios: Vec<f64>,
    /// Ratios count up to this, and the mean of that stands in for a missing one.
    cap: f64,
    mean: f64,
    /// The factor is `base` + `trust` × the ratios nearby.
    base: f64,
    trust: f64,
    /// For each reading, the latent noise variance of its first output.
    noises: Vec<f64>,
    /// And its latent residual. Both are NaN if it is doubted.
    pub residuals: Vec<f64>,
    pub checks: Vec<Check>,
}

impl LooErrorScale {
    pub fn new(objective: &Objective, view: View, cache: &mut Cache) -> Result<Self> {
        let (model, left_out) = (objective.model, objective.model.engine.leave_one_out(cache)?);
        let is_doubted = |row: usize| model.observed.outlier_variance[[row, 0]] > 0.0;
        let is_single = model.readings().outputs() == 1;
        let ratio = |row: usize| match () {
            () if is_doubted(row) => f64::NAN,
            () if is_single => left_out.residual[[row, 0]].powi(2) / left_out.variance[[row, 0]],
            () => viewed_ratio(objective, view, &left_out, row),
        };
        let ratios: Vec<f64> = (0..model.observed.len()).map(ratio).collect();
        let known = sorted(ratios.iter().copied());
        // The second limit holds against a spike that no fit has judged yet.
        let cap =
            if is_single { quantile(&known, 0.98).min(100.0 * quantile(&known, 0.9)) } else { quantile(&known, 0.9) };
        let mean = known.iter().map(|ratio| ratio.min(cap)).sum::<f64>() / known.len() as f64;
        // A local model has been fitted to much of what the ratios show, so there they count half.
        let (base, trust) = match () {
            () if !mean.is_normal() => (1.0, 0.0),
            () if model.recipe.model.is_local() => (0.5, 0.5),
            () if is_single => (0.1 * mean, 0.9),
            () => (0.1 * mean, 1.0),
        };
        let believed = |(row, &own): (usize, &f64)| if is_doubted(row) { f64::NAN } else { own };
        let [noises, residuals] =
            [&left_out.noise, &left_out.residual].map(|all| all.column(0).iter().enumerate().map(believed).collect());
        let [cap, mean] = [cap, mean].map(|own| if trust > 0.0 { own } else { 0.0 });
        Ok(Self { ratios, cap, mean, base, trust, noises, residuals, checks: checks(model) })
    }

    /// The same with no residual held back, for an upper bound.
    pub fn uncapped(self) -> Self {
        Self { cap: f64::MAX, ..self }
    }

    /// The factor at a position, and the latent noise variance of the readings there.
    pub fn near(&self, nearest: &Nearest) -> (f64, f64) {
        let known = nearest.iter().take_while(|neighbour| neighbour.0.is_finite());
        let width = known.clone().take(4).last().map_or(0.0, |fourth| fourth.0).max(f32::MIN_POSITIVE);
        let (mut sum, mut total) = (0.0, f64::MIN_POSITIVE);
        for &(distance, row) in known.clone() {
            let (weight, ratio) = (f64::from((-0.5 * distance / width).exp()), self.ratios[row as usize]);
            sum += weight * if ratio.is_nan() { self.mean } else { ratio.min(self.cap) };
            total += weight;
        }
        let noise = known.map(|near| self.noises[near.1 as usize]).find(|noise| !noise.is_nan());
        (self.base + self.trust * sum / total, noise.unwrap_or(0.0))
    }

    /// The mean ratio.
    pub fn mean(&self) -> f64 {
        self.mean
    }
}

/// A reading's weighted squared residuals in the view, over the weighted latent variances expected of them.
fn viewed_ratio(objective: &Objective, view: View, left_out: &LeaveOneOut, row: usize) -> f64 {
    let seen = |latent: f64| view.of(objective.model.recipe.transform.undo(latent).0);
    let (mut wrong, mut expected) = (0.0, 0.0);
    for (output, weight) in objective.on_variance.iter().enumerate() {
        let (value, residual) = (objective.model.observed.values[[row, output]], left_out.residual[[row, output]]);
        if !residual.is_nan() {
            wrong += weight * (seen(value) - seen(value - residual)).powi(2);
            expected += weight * left_out.variance[[row, output]];
        }
    }
    wrong / expected
}

fn checks(model: &Model) -> Vec<Check> {
    let (readings, space) = (model.readings(), &model.design().space);
    let check = |row: usize| {
        let away = |other: usize| space.separation(readings.position(row), readings.position(other));
        let mut distances: Vec<f64> = (0..readings.len()).filter(|&other| other != row).map(away).collect();
        let (nearer, fourth, _) = (distances.len() > 3).then(|| distances.select_nth_unstable_by(3, f64::total_cmp))?;
        let reach = (CHECK_SHARE * fourth.sqrt()).min(CHECK_REACH);
        nearer.iter().all(|distance| distance.sqrt() > reach).then_some(Check { row: row as u32, reach })
    };
    model
        .recipe
        .outlier_variances
        .keys()
        .filter_map(|id| readings.ids().binary_search(id).ok())
        .filter_map(check)
        .collect()
}
