//! Posterior queries: from the engine's latent answers to the user's units.

use ndarray::{Array2, Array3, ArrayView2, Zip};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::doubted::Held;
use super::{Model, draws};
use crate::engine::{Cache, Moments};
use crate::math::stats::{normal_quantile, rng};
use crate::observe::{Inverse, Spread};
use crate::{Error, Result};

/// A doubted reading lies within so many standard deviations of the mean beside it.
const HELD_WITHIN: f64 = 1.9;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    Mean,
    Variance,
    Std,
    Median,
    Interval,
    Covariance,
    Gradient,
    GradientVariance,
    /// The mean less the earlier map, in data units.
    Difference,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    #[default]
    Data,
    /// Before the transform is undone.
    Latent,
}

#[derive(Debug, Clone)]
pub struct Query {
    /// One position per row.
    pub points: Array2<f64>,
    pub include: Vec<Quantity>,
    /// None for all.
    pub outputs: Option<Vec<usize>>,
    pub samples: usize,
    /// None for the experiment's.
    pub seed: Option<u64>,
    /// Describe a new reading, not the signal.
    pub noise: bool,
    pub scale: Scale,
    /// The probability inside `interval`.
    pub level: f64,
}

impl Query {
    /// The mean and variance of every output, on the data scale.
    pub fn at(points: Array2<f64>) -> Self {
        let include = vec![Quantity::Mean, Quantity::Variance];
        Self { points, include, outputs: None, samples: 0, seed: None, noise: false, scale: Scale::Data, level: 0.95 }
    }

    fn wants(&self, quantity: Quantity) -> bool {
        self.include.contains(&quantity)
    }
}

/// What was asked for; every number is finite. Arrays are indexed [point, output], and further as noted.
#[derive(Debug, Default)]
pub struct Posterior {
    pub mean: Option<Array2<f64>>,
    pub variance: Option<Array2<f64>>,
    pub std: Option<Array2<f64>>,
    pub median: Option<Array2<f64>>,
    pub difference: Option<Array2<f64>>,
    /// Low, then high.
    pub interval: Option<Array3<f64>>,
    /// Square over (point, output) pairs, point-major.
    pub covariance: Option<Array2<f64>>,
    /// By input.
    pub gradient: Option<Array3<f64>>,
    pub gradient_variance: Option<Array3<f64>>,
    /// Indexed [draw, point, output].
    pub samples: Option<Array3<f64>>,
    /// The points whose error bars hold a doubted reading.
    pub doubted: Vec<usize>,
}

impl Posterior {
    fn is_finite(&self) -> bool {
        let flat = [&self.mean, &self.variance, &self.std, &self.median, &self.difference, &self.covariance]
            .into_iter()
            .flatten()
            .flatten();
        let deep =
            [&self.interval, &self.gradient, &self.gradient_variance, &self.samples].into_iter().flatten().flatten();
        flat.chain(deep).all(|value| value.is_finite())
    }
}

/// Makes the same points cost O(n·m) when they are asked for again after a few readings. It notices other points
/// or a rebuilt model, and starts over.
#[derive(Default, Clone)]
pub struct Tracker {
    points: Array2<f64>,
    outputs: Vec<usize>,
    cache: Cache,
}

impl Tracker {
    pub fn cache_for(&mut self, points: ArrayView2<f64>, outputs: &[usize]) -> &mut Cache {
        if self.points != points || self.outputs != outputs {
            *self = Self { points: points.to_owned(), outputs: outputs.to_vec(), cache: Cache::default() };
        }
        &mut self.cache
    }

    pub fn bytes(&self) -> usize {
        8 * self.points.len() + self.cache.bytes()
    }
}

impl Model {
    pub fn posterior(&self, query: &Query, tracker: Option<&mut Tracker>) -> Result<Posterior> {
        let outputs = query.outputs.clone().unwrap_or_else(|| self.all_outputs());
        self.check_query(query, outputs.len())?;
        let points = query.points.as_standard_layout();
        let (points, outputs) = (points.view(), &outputs[..]);
        let inverse = if query.scale == Scale::Data { self.inverse() } else { Inverse::NONE };
        let signal = self.latent_moments(query, points, outputs, inverse, tracker)?;
        let noise =
            if query.noise { self.noise(points, outputs, &signal.mean) } else { Array2::zeros(signal.mean.dim()) };
        let latent = Moments { mean: signal.mean.clone(), variance: &signal.variance + &noise };

        let mut answer = marginals(query, &latent, inverse);
        if query.wants(Quantity::Difference) {
            let inverse = self.inverse();
            let mean = Zip::from(&signal.mean)
                .and(&signal.variance)
                .map_collect(|&mean, &variance| inverse.moments(Spread { mean, variance }).mean);
            answer.difference = Some(mean - self.earlier_at(points, outputs)?);
        }
        if query.wants(Quantity::Covariance) {
            answer.covariance = Some(self.covariance(points, outputs, &latent, inverse)?);
        }
        if query.wants(Quantity::Gradient) || query.wants(Quantity::GradientVariance) {
            let [mean, variance] = self.gradients(query, points, outputs, &signal, inverse)?;
            answer.gradient = query.wants(Quantity::Gradient).then_some(mean);
            answer.gradient_variance = query.wants(Quantity::GradientVariance).then_some(variance);
        }
        if query.samples > 0 {
            let mut rng = rng(query.seed.unwrap_or(self.design.seed), 0);
            let draws = draws::draw(self.engine.as_ref(), points, outputs, &latent, query.samples, &mut rng)?;
            answer.samples = Some(draws.mapv_into(|f| inverse.undo(f).0));
        }
        self.hold_doubted(&mut answer, query, outputs, &latent, inverse);
        if answer.is_finite() { Ok(answer) } else { Err(Error::numerical("The posterior at these points")) }
    }

    /// Widens the error bars beside outliers.
    fn hold_doubted(
        &self,
        answer: &mut Posterior,
        query: &Query,
        outputs: &[usize],
        latent: &Moments,
        inverse: Inverse,
    ) {
        for Held { point, row, share } in self.held(query.points.as_standard_layout().view()) {
            let is_outlier = |&(_, &output): &(usize, &usize)| self.observed.outlier_variance[[row, output]] > 0.0;
            for (column, &output) in outputs.iter().enumerate().filter(is_outlier) {
                let (cell, pair) = ([point, column], point * outputs.len() + column);
                let value = match query.scale {
                    Scale::Latent => self.observed.values[[row, output]],
                    Scale::Data => self.readings.rate(row, output),
                };
                let mean = inverse.moments(Spread { mean: latent.mean[cell], variance: latent.variance[cell] }).mean;
                let offset = share * (value - mean);
                let std = (offset / HELD_WITHIN).abs();
                answer.std.iter_mut().for_each(|stds| stds[cell] = stds[cell].max(std));
                answer.variance.iter_mut().for_each(|variances| variances[cell] = variances[cell].max(std * std));
                answer.covariance.iter_mut().for_each(|all| all[[pair, pair]] = all[[pair, pair]].max(std * std));
                if let Some(interval) = &mut answer.interval {
                    let end = if share < 1.0 { mean + offset } else { value };
                    interval[[point, column, 0]] = interval[[point, column, 0]].min(end);
                    interval[[point, column, 1]] = interval[[point, column, 1]].max(end);
                }
                answer.doubted.extend((answer.doubted.last() != Some(&point)).then_some(point));
            }
        }
    }

    fn check_query(&self, query: &Query, outputs: usize) -> Result<()> {
        if outputs == 0 {
            return Err(Error::invalid("/outputs", "/outputs is empty. Name at least one, or leave it out for all."));
        }
        if !(query.level > 0.0 && query.level < 1.0) {
            let detail = format!("/level is {}, but it must lie between 0 and 1, as 0.95 does.", query.level);
            return Err(Error::invalid("/level", detail));
        }
        if query.wants(Quantity::GradientVariance) && !self.process.prior.kernel.traits().differentiable {
            let detail = "gradient_variance needs a differentiable kernel, and this one is rough: its slope has no \
                          finite variance. Use a Matérn with nu above 1, or ask for the gradient alone.";
            return Err(Error::invalid("/include", detail));
        }
        let (pairs, inputs) = ((query.points.nrows() * outputs) as f64, query.points.ncols() as f64);
        let per_pair = query.include.iter().map(|quantity| match quantity {
            Quantity::Mean | Quantity::Variance | Quantity::Std | Quantity::Median | Quantity::Difference => 1.0,
            Quantity::Interval => 2.0,
            Quantity::Gradient | Quantity::GradientVariance => inputs,
            Quantity::Covariance => pairs,
        });
        let (pointer, remedy) = match query.wants(Quantity::Covariance) {
            true => {
                ("/include", "The covariance grows with the square of the points: use fewer, or ask for the variance.")
            }
            false if query.samples > 0 => ("/samples", "Ask for fewer samples, points or outputs."),
            false => ("/include", "Ask for fewer points, outputs or quantities."),
        };
        self.design.limits.check_answer(
            pairs * (per_pair.sum::<f64>() + query.samples as f64).max(1.0),
            pointer,
            remedy,
        )
    }

    /// The variances are left at 0 when nothing that was asked for needs them, since they cost n times more.
    fn latent_moments(
        &self,
        query: &Query,
        points: ArrayView2<f64>,
        outputs: &[usize],
        inverse: Inverse,
        tracker: Option<&mut Tracker>,
    ) -> Result<Moments> {
        let from_mean_alone = |quantity: &Quantity| match quantity {
            Quantity::Median => true,
            Quantity::Mean | Quantity::Gradient => inverse.is_none(),
            _ => false,
        };
        if query.samples == 0 && query.include.iter().all(from_mean_alone) {
            let mean = self.engine.mean(points, outputs)?;
            return Ok(Moments { variance: Array2::zeros(mean.dim()), mean });
        }
        let mut moments = self.engine.moments(points, outputs, tracker.map(|own| own.cache_for(points, outputs)))?;
        for (mut variance, &output) in moments.variance.columns_mut().into_iter().zip(outputs) {
            variance += self.recipe.basis_error.get(output).copied().unwrap_or(0.0);
        }
        Ok(moments)
    }

    fn covariance(
        &self,
        points: ArrayView2<f64>,
        outputs: &[usize],
        latent: &Moments,
        inverse: Inverse,
    ) -> Result<Array2<f64>> {
        let of_signal = self.engine.covariance(points, points, outputs)?;
        let (means, variances) = (latent.mean.flatten(), latent.variance.flatten());
        Ok(Array2::from_shape_fn(of_signal.dim(), |(row, column)| {
            let (i, j) = (row.max(column), row.min(column));
            let latent = if i == j { variances[i] } else { of_signal[[i, j]] };
            inverse.covariance([i, j].map(|k| Spread { mean: means[k], variance: variances[k] }), latent)
        }))
    }

    /// The slopes' means and variances.
    fn gradients(
        &self,
        query: &Query,
        points: ArrayView2<f64>,
        outputs: &[usize],
        signal: &Moments,
        inverse: Inverse,
    ) -> Result<[Array3<f64>; 2]> {
        if inverse.is_none() && !query.wants(Quantity::GradientVariance) {
            return Ok([self.engine.mean_slopes(points, outputs)?, Array3::zeros((0, 0, 0))]);
        }
        let slopes = self.engine.slopes(points, outputs)?;
        let spreads = Array3::from_shape_fn(slopes.mean.dim(), |cell @ (point, output, _)| {
            let value = Spread { mean: signal.mean[[point, output]], variance: signal.variance[[point, output]] };
            let slope = Spread { mean: slopes.mean[cell], variance: slopes.variance[cell] };
            inverse.slope_moments(value, slope, slopes.covariance[cell])
        });
        Ok([spreads.map(|spread| spread.mean), spreads.map(|spread| spread.variance)])
    }
}

/// The quantities that concern one point and output at a time.
fn marginals(query: &Query, latent: &Moments, inverse: Inverse) -> Posterior {
    let each = |quantity, of: &dyn Fn(f64, f64) -> f64| {
        query.wants(quantity).then(|| Zip::from(&latent.mean).and(&latent.variance).map_collect(|&m, &v| of(m, v)))
    };
    let interval = query.wants(Quantity::Interval).then(|| {
        let (low, (points, outputs)) = (normal_quantile((1.0 - query.level) / 2.0), latent.mean.dim());
        Array3::from_shape_fn((points, outputs, 2), |(point, output, end)| {
            let reach = [low, -low][end] * latent.variance[[point, output]].sqrt();
            inverse.undo(latent.mean[[point, output]] + reach).0
        })
    });
    Posterior {
        mean: each(Quantity::Mean, &|mean, variance| inverse.moments(Spread { mean, variance }).mean),
        variance: each(Quantity::Variance, &|mean, variance| inverse.moments(Spread { mean, variance }).variance),
        std: each(Quantity::Std, &|mean, variance| inverse.moments(Spread { mean, variance }).variance.sqrt()),
        median: each(Quantity::Median, &|mean, _| inverse.undo(mean).0),
        interval,
        ..Posterior::default()
    }
}
