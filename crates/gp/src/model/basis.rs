//! A few shapes that the readings' spectra are mixed from, and the noise of each channel: factor analysis.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};

use crate::math::components::Components;
use crate::math::linalg::product;
use crate::math::stats::{quantile, sorted, subset};
use crate::observe::{Observed, Summary};
use crate::{Result, Space};

pub const MOST_SHAPES: usize = 32;
/// The shapes are found from at most this many readings.
const MOST_READINGS: usize = 2000;
/// Shapes and noise depend on each other, and settle within this many rounds.
const ROUNDS: usize = 6;
/// No channel's noise is taken to be below this fraction of its variance.
const LEAST_NOISE: f64 = 1e-6;

/// Loadings that look like noise may hide a signal. They add at least this share of their sampling variance to the error.
const LEAST_DOUBT: f64 = 0.3;

/// The covariance of the channels as WWᵀ + diag(noise).
pub struct Basis {
    /// W, indexed [channel, shape]. The columns are orthogonal, and the largest comes first.
    pub shapes: Array2<f64>,
    pub noise: Array1<f64>,
    /// For each channel, the variance that a map has because W and the mean were taken from noisy readings.
    pub error: Array1<f64>,
}

impl Basis {
    /// None while the readings show no variation.
    pub fn of(observed: &Observed, space: &Space) -> Result<Option<Self>> {
        let observed = observed.select(&subset(observed.len(), MOST_READINGS, 0));
        let summary = Summary::of(&observed);
        let mut centred = &observed.values - &Array1::from(summary.means);
        centred.zip_mut_with(&observed.outlier_variance, |value, doubt| {
            *value = if *doubt > 0.0 { f64::NAN } else { *value }
        });
        let variances = mean_squares(centred.view());
        if observed.len() < 3 || !variances.sum().is_normal() {
            return Ok(None);
        }
        // Noise is what neighbours do not share. This bound keeps a line one channel wide from being taken for noise.
        let others = space.neighbours_among(observed.x.view());
        let nearest: Vec<usize> =
            others.iter().enumerate().map(|(own, others)| *others.first().unwrap_or(&own)).collect();
        let roughness = 0.5 * mean_squares((centred.select(Axis(0), &nearest) - &centred).view());
        let usual =
            quantile(&sorted(roughness.iter().copied().filter(|own| own.is_normal())), 0.5).min(summary.variance);
        let bounded = |noise: &Array1<f64>| {
            Zip::from(noise).and(&roughness).and(&variances).map_collect(|&noise, &roughness, &variance| {
                let noise = if roughness > 0.0 { noise.min(roughness) } else { noise };
                if variance > 1e-200 { noise.max(LEAST_NOISE * variance) } else { usual }
            })
        };
        let mut basis = Self { shapes: Array2::zeros((0, 0)), noise: bounded(&variances), error: Array1::zeros(0) };
        // Gaps filled with the mean would make shapes of their own, so they start at a neighbour's value.
        let mut filled = Array2::from_shape_fn(centred.dim(), |(own, channel)| {
            let mut nearby = [own].into_iter().chain(others[own].iter().copied()).map(|row| centred[[row, channel]]);
            nearby.find(|value| !value.is_nan()).unwrap_or(0.0)
        });
        for _ in 0..ROUNDS {
            basis.refine(&centred, &mut filled)?;
            basis.noise = bounded(&basis.noise);
        }
        basis.shrink(observed.len() as f64);
        let turn = Components::of(basis.shapes.view(), MOST_SHAPES)?.directions;
        Ok(Some(Self { shapes: product(basis.shapes.view(), turn.view()), ..basis }))
    }

    /// The components that stand out from the present noise; then the noise that they leave, and their values at gaps.
    fn refine(&mut self, centred: &Array2<f64>, filled: &mut Array2<f64>) -> Result<()> {
        let ((readings, channels), spreads) = (centred.dim(), self.noise.sqrt());
        let whitened = &*filled / &spreads;
        let found = Components::of(whitened.view(), MOST_SHAPES.min(readings / 2).min(channels / 2))?;
        // The Marchenko-Pastur edge: noise alone gives no stronger component.
        let edge = (1.0 + (channels as f64 / readings as f64).sqrt()).powi(2);
        let rank =
            found.variances.iter().filter(|&&variance| variance > edge).count().max(1).min(found.variances.len());
        let (variances, directions) = (found.variances.slice(s![..rank]), found.directions.slice(s![.., ..rank]));
        let shapes = &directions * &spreads.insert_axis(Axis(1));
        let explained = product(product(whitened.view(), directions).view(), shapes.t());
        Zip::from(filled).and(centred).and(&explained).for_each(|filled, value, explained| {
            *filled = if value.is_nan() { *explained } else { *value };
        });
        let left = mean_squares((centred - explained).view()) * (readings as f64 / (readings - 1 - rank) as f64);
        self.noise = left + directions.pow2().sum_axis(Axis(1)) * &self.noise;
        self.shapes = shapes * variances.mapv(|variance| (variance - 1.0).max(0.5 * variance).sqrt());
        Ok(())
    }

    /// James–Stein: each of a channel's r loadings has a sampling variance of noise/n, so its row w is multiplied by
    /// (1 − r·noise/n|w|²)₊. A channel of flat background is then drawn flat.
    fn shrink(&mut self, readings: f64) {
        let (rank, sampling) = (self.shapes.ncols() as f64, &self.noise / readings);
        let kept = (1.0 - rank * &sampling / self.shapes.pow2().sum_axis(Axis(1))).mapv(|kept| kept.max(0.0));
        if kept.sum() > 0.0 {
            self.shapes *= &kept.view().insert_axis(Axis(1));
        }
        self.error = sampling * kept.mapv(|kept| 1.0 + rank * kept.max(LEAST_DOUBT));
    }

    /// The fewest shapes that hold this `share` of the signal's variance, with the others counted as noise.
    pub fn leading(&self, share: f64) -> Self {
        let mut sums = self.shapes.pow2().sum_axis(Axis(0));
        sums.accumulate_axis_inplace(Axis(0), |before, own| *own += before);
        let count = 1 + sums.iter().filter(|&&sum| sum < share * sums[sums.len() - 1]).count();
        let (kept, dropped) = self.shapes.view().split_at(Axis(1), count.min(sums.len()));
        let noise = dropped.pow2().sum_axis(Axis(1)) + &self.noise;
        Self { shapes: kept.to_owned(), noise, error: self.error.clone() }
    }
}

/// Of each column, leaving out NaN; 0 if nothing is left.
fn mean_squares(values: ArrayView2<f64>) -> Array1<f64> {
    let add = |(sum, count): &(f64, f64), value: &f64| {
        if value.is_nan() { (*sum, *count) } else { (sum + value * value, count + 1.0) }
    };
    values.fold_axis(Axis(0), (0.0, 0.0), add).mapv(|(sum, count)| sum / count.max(1.0))
}
