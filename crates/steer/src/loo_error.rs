//! How far the leave-one-out residuals near a position exceeded what the model expected.

use gp::math::stats::mean_and_variance;
use std::sync::Arc;

use super::objective::Objective;
use gp::engine::{Cache, LeaveOneOut};
use gp::math::neighbours::Nearest;
use gp::math::stats::stride;
use gp::math::stats::{quantile, sorted};
use gp::model::{Doubted, Growing};
use gp::observe::View;
use gp::observe::{Observed, Transform};
use gp::{Feature, Model, Result};

/// The share of the factor that follows the ratios nearby; the rest is their mean. More chases chance, and less keeps to
/// the model where it is wrong. `benches/savings.py` measures both. The second is for lines, where the nearest residuals are of
/// adjacent pixels, and say little of the gaps between lines.
const TRUST: [f64; 2] = [0.9, 0.2];
/// For the same reason, held-out lines may be wrong by far more than the residuals show.
const MOST_BIAS: [f64; 2] = [3.0, 12.0];

/// Only so many of the latest doubted readings are checked.
const MOST_CHECKED: usize = 128;

/// A factor on the latent variance. With one output it gives the latent squared error; with several, that in the view,
/// or that of the objective's feature.
pub struct LooErrorScale {
    residuals: Residuals,
    /// The ratios of every so many readings. The others are worked out when they are needed.
    ratios: Vec<f64>,
    stride: usize,
    /// Ratios count up to this, and the mean of that stands in for a missing one.
    cap: f64,
    mean: f64,
    /// None for labels, whose sites' residuals say nothing of an error, and while there are no residuals.
    trust: Option<f64>,
    /// How many times as large the errors of held-out readings were as the ratios show. The model was fitted to the reading
    /// that is left out, and steering has surrounded those that surprised it.
    bias: f64,
    pub checks: Vec<Doubted>,
}

impl LooErrorScale {
    pub fn new(objective: &Objective, view: View, cache: &mut Cache) -> Result<Self> {
        let (model, left_out) = (objective.model, objective.model.engine.leave_one_out(cache)?);
        let (is_single, stride) = (model.readings().outputs() == 1, stride(model.observed.len()));
        let (observed, weights) = (model.observed.clone(), objective.on_variance.to_vec());
        let (transform, feature) = (model.recipe.transform, objective.feature.cloned());
        let residuals = Residuals { left_out, observed, weights, view, transform, feature };
        let ratios: Vec<f64> = (0..model.observed.len()).step_by(stride).map(|row| residuals.ratio(row)).collect();
        let known = sorted(ratios.iter().copied());
        // The second limit holds against a spike that no fit has judged yet.
        let cap =
            if is_single { quantile(&known, 0.98).min(100.0 * quantile(&known, 0.9)) } else { quantile(&known, 0.9) };
        let mean = known.iter().map(|ratio| ratio.min(cap)).sum::<f64>() / known.len() as f64;
        let on_lines = usize::from(model.design().steering.lines.is_some());
        let trust = (mean.is_normal() && model.likelihood().has_residuals()).then_some(TRUST[on_lines]);
        let [cap, mean] = [cap, mean].map(|ratio| if trust.is_some() { ratio } else { 0.0 });
        let held_out =
            model.fitted().and_then(|fitted| fitted.validation.as_ref()?.error_factor).filter(|_| trust.is_some());
        let bias = held_out.map_or(1.0, |held_out| (held_out / mean).clamp(1.0, MOST_BIAS[on_lines]))
            * model.process.prior.optimism(model.readings().len());
        Ok(Self { residuals, ratios, stride, cap, mean, trust, bias, checks: checks(model) })
    }

    /// The same with no residual held back, for an upper bound.
    pub fn uncapped(self) -> Self {
        Self { cap: f64::MAX, ..self }
    }

    /// The factor at a position, and the latent noise variance of the readings there.
    pub fn near(&self, nearest: &Nearest) -> (f64, f64) {
        let known = nearest.iter().take_while(|neighbour| neighbour.0.is_finite());
        let noise = known.map(|near| self.noise(near.1 as usize)).find(|noise| !noise.is_nan());
        (
            self.trust.map_or(1.0, |trust| (1.0 - trust) * self.mean + trust * self.ratio_near(nearest)),
            noise.unwrap_or(0.0),
        )
    }

    /// The factor that gives the size of the error, and not only where it lies.
    pub fn expected_near(&self, nearest: &Nearest) -> f64 {
        self.bias * self.near(nearest).0
    }

    fn ratio_near(&self, nearest: &Nearest) -> f64 {
        let known = nearest.iter().take_while(|neighbour| neighbour.0.is_finite());
        let width = known.clone().take(4).last().map_or(0.0, |fourth| fourth.0).max(f32::MIN_POSITIVE);
        let (mut sum, mut total) = (0.0, f64::MIN_POSITIVE);
        for &(distance, row) in known {
            let (weight, ratio) = (f64::from((-0.5 * distance / width).exp()), self.ratio(row as usize));
            sum += weight * if ratio.is_nan() { self.mean } else { ratio.min(self.cap) };
            total += weight;
        }
        sum / total
    }

    /// The latent noise variance of a reading's first output; NaN if it is doubted.
    pub fn noise(&self, row: usize) -> f64 {
        if self.residuals.is_doubted(row) { f64::NAN } else { self.residuals.left_out.noise[[row, 0]] }
    }

    /// The latent residual of a reading's first output; NaN if it is doubted.
    pub fn residual(&self, row: usize) -> f64 {
        if self.residuals.is_doubted(row) { f64::NAN } else { self.residuals.left_out.residual[[row, 0]] }
    }

    /// A reading's first output less the map there, which takes in all of its residual but the noise's share.
    pub fn misfit(&self, row: usize) -> f64 {
        self.residual(row) * self.noise(row) / self.residuals.left_out.variance[[row, 0]]
    }

    fn ratio(&self, row: usize) -> f64 {
        if self.stride == 1 { self.ratios[row] } else { self.residuals.ratio(row) }
    }

    /// The mean squared residual of one output, less any noise that was told; 0 if it has none. A noise that is learned from few
    /// values cannot be told from detail, so it counts as error.
    pub fn of_output(&self, output: usize) -> f64 {
        let Residuals { left_out, observed, .. } = &self.residuals;
        let rows = (0..observed.len()).filter(|&row| !self.residuals.is_doubted(row));
        mean_and_variance(
            rows.map(|row| left_out.residual[[row, output]].powi(2) - observed.noise_variance[[row, output]].max(0.0)),
        )
        .0
        .max(0.0)
    }

    /// The mean ratio.
    pub fn mean(&self) -> f64 {
        self.mean
    }
}

struct Residuals {
    left_out: Arc<LeaveOneOut>,
    observed: Growing<Observed>,
    /// For each output.
    weights: Vec<f64>,
    view: View,
    transform: Transform,
    feature: Option<Feature>,
}

impl Residuals {
    fn is_doubted(&self, row: usize) -> bool {
        self.observed.outlier_variance.row(row).iter().any(|variance| *variance > 0.0)
    }

    /// A reading's squared residual over the variance expected of it; NaN where there is none. With several outputs, its
    /// weighted squared residuals in the view, over the weighted latent variances.
    fn ratio(&self, row: usize) -> f64 {
        let LeaveOneOut { residual, variance, .. } = &*self.left_out;
        if self.is_doubted(row) {
            return f64::NAN;
        } else if let Some(feature) = &self.feature {
            return self.feature_ratio(feature, row);
        } else if self.weights.len() == 1 {
            return residual[[row, 0]].powi(2) / variance[[row, 0]];
        }
        let seen = |latent: f64| self.view.of(self.transform.undo(latent).0);
        let (mut wrong, mut expected) = (0.0, 0.0);
        for (output, weight) in self.weights.iter().enumerate().filter(|own| !residual[[row, own.0]].is_nan()) {
            let value = self.observed.values[[row, output]];
            wrong += weight * (seen(value) - seen(value - residual[[row, output]])).powi(2);
            expected += weight * variance[[row, output]];
        }
        wrong / expected
    }

    /// The squared error of the feature as the other readings predict it, over the weighted variances of the signal.
    /// Channels' noise largely cancels in a feature, so it is not counted among those.
    fn feature_ratio(&self, feature: &Feature, row: usize) -> f64 {
        let LeaveOneOut { residual, variance, noise } = &*self.left_out;
        let weighted = self.weights.iter().enumerate().filter(|own| *own.1 > 0.0);
        let of_signal = |(output, weight): (usize, &f64)| {
            if residual[[row, output]].is_nan() {
                f64::NAN
            } else {
                weight * (variance[[row, output]] - noise[[row, output]])
            }
        };
        let with = |share: f64| {
            feature.of(|own| self.transform.undo(self.observed.values[[row, own]] - share * residual[[row, own]]).0)
        };
        // A gap in the band makes it NaN.
        let ratio = (with(0.0) - with(1.0)).powi(2) / weighted.map(of_signal).sum::<f64>();
        if ratio.is_finite() && ratio >= 0.0 { ratio } else { f64::NAN }
    }
}

/// The doubted readings that no other is close to. Only a second one can tell a spike from a narrow peak.
fn checks(model: &Model) -> Vec<Doubted> {
    let mut unchecked: Vec<Doubted> =
        model.doubted().rev().take(MOST_CHECKED).filter(|one| !one.is_checked()).collect();
    unchecked.reverse();
    unchecked
}
