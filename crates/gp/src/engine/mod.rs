//! Conditioning on readings. Engines answer in latent units, and differ in cost and in whether they approximate.

mod backend;
mod coregional;
mod exact;
mod kronecker;
mod markov;
mod mixture;
mod rescaled;
pub mod sampled;
mod select;
#[cfg(test)]
mod tests;
mod vecchia;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use backend::Load;
use backend::{Backend, Cost};
pub use coregional::Scores;
pub use kronecker::noise::noise_of_cells;
pub use mixture::Mixture;
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2};
pub use rescaled::in_users_coordinates;
pub use select::{check_definition, condition, cost, likelihood, parts, select, select_checked};
pub use vecchia::{Ordered, maximin};

use crate::Result;
use crate::math::linalg::{cholesky, solve_rows};
use crate::observe::likelihood::{Cell, Forecast};
use crate::observe::{Observed, Spread};
use crate::params::{Param, Theta};
use crate::prior::Process;

/// The noise of an assumed reading, as a fraction of the variance at its position.
const FANTASY_NOISE: f64 = 0.02;

/// Posterior means and variances, indexed [point, output].
#[derive(Debug, Clone)]
pub struct Moments {
    pub mean: Array2<f64>,
    pub variance: Array2<f64>,
}

impl Moments {
    /// With a column for each of so many outputs, given that these are of some `outputs`. The others get the `filler`.
    pub fn among(self, outputs: &[usize], count: usize, filler: f64) -> Self {
        let widened = |some: Array2<f64>| {
            let mut all = Array2::from_elem((some.nrows(), count), filler);
            outputs.iter().zip(some.columns()).for_each(|(&output, column)| all.column_mut(output).assign(&column));
            all
        };
        if outputs.len() == count { self } else { Self { mean: widened(self.mean), variance: widened(self.variance) } }
    }
}

/// The posterior of the slopes, indexed [point, output, input].
pub struct GradientPosterior {
    pub mean: Array3<f64>,
    /// Meaningful only for a differentiable kernel.
    pub variance: Array3<f64>,
    /// With the value at the same point, which is half the slope of the variance.
    pub covariance: Array3<f64>,
}

/// How each reading compares with the prediction from all other readings, indexed [reading, output].
/// NaN at a gap, or where the others predict nothing.
#[derive(Debug, Clone)]
pub struct LeaveOneOut {
    /// The reading less the prediction.
    pub residual: Array2<f64>,
    /// That expected of the residual, the reading's noise included.
    pub variance: Array2<f64>,
    /// The reading's noise variance.
    pub noise: Array2<f64>,
}

impl LeaveOneOut {
    /// What all the other readings say of one of the `observed`. The doubt cast on it came from its own value, so that is no
    /// part of the noise.
    pub fn forecast(&self, observed: &Observed, cell: (usize, usize)) -> Forecast {
        let (latent, variance) = (observed.values[cell], (self.variance[cell] - self.noise[cell]).max(0.0));
        let noise = (self.noise[cell] - observed.outlier_variance[cell]).max(1e-12 * self.variance[cell]);
        Forecast { latent, signal: Spread { mean: latent - self.residual[cell], variance }, noise }
    }

    /// The residual P⁻¹α and its variance for the `kept` values of one reading, from its block of the precision P
    /// and its weights α.
    fn of_block(block: ArrayView2<f64>, weights: ArrayView1<f64>, kept: &[usize]) -> Vec<(usize, [f64; 2])> {
        let mut lower = Array2::from_shape_fn((kept.len(), kept.len()), |(a, b)| block[[kept[a], kept[b]]]);
        if kept.is_empty() || cholesky(lower.view_mut()).is_err() {
            return Vec::new();
        }
        let mut root = Array2::eye(kept.len());
        solve_rows(lower.view(), root.view_mut());
        let residuals = root.dot(&root.t().dot(&weights.select(ndarray::Axis(0), kept)));
        (0..kept.len()).map(|own| (kept[own], [residuals[own], root.row(own).pow2().sum()])).collect()
    }
}

/// A posterior. `points` have a row for each position and a column for each input.
///
/// What depends on a mean that the readings do not determine is a `NoData` error.
pub trait Predictor: Send + Sync {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        Ok(self.moments(points, outputs, None)?.mean)
    }

    /// In memory linear in the points. A `cache` that was last used with the same points and outputs makes it cheaper.
    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments>;

    /// Σ weight·variance over the outputs that have a weight, at each point: all that exploring needs.
    fn weighted_variance(
        &self,
        points: ArrayView2<f64>,
        weights: ArrayView1<f64>,
        cache: Option<&mut Cache>,
    ) -> Result<Array1<f64>> {
        let outputs: Vec<usize> = (0..weights.len()).filter(|&output| weights[output] > 0.0).collect();
        Ok(self.moments(points, &outputs, cache)?.variance.dot(&weights.select(ndarray::Axis(0), &outputs)))
    }

    /// Between the (point, output) pairs of `a` and those of `b`, point-major.
    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>>;

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        Ok(self.slopes(points, outputs)?.mean)
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior>;
}

/// How a posterior compares with its own readings.
pub trait Residuals {
    /// A `cache` that was last used for this makes it cheaper.
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>>;

    /// The errors, in standard deviations, with which the readings from `first` on were predicted by earlier ones.
    fn innovations(&self, _first: usize) -> Vec<f64> {
        Vec::new()
    }

    /// The information matrix of some hyperparameters, each measured in the step beside it. None if the engine has no
    /// quicker way to it than differences of the likelihood's gradient.
    fn information(&self, _steps: &[(Param, f64)]) -> Option<Array2<f64>> {
        None
    }
}

/// A posterior that takes further readings.
pub trait Engine: Predictor + Residuals {
    /// A copy that shares the large parts.
    fn fork(&self) -> Box<dyn Engine>;

    /// The same posterior more roughly, in a third of the time, if the engine can offer that. It is enough to rank positions by.
    fn sketch(&self) -> Option<Box<dyn Engine>> {
        None
    }

    /// Adds readings. After an error the engine is of no use.
    fn extend(&mut self, more: &Observed) -> Result<()>;

    /// Adds readings that equal the mean. They are nearly exact, or where noise is high a batch would pile up on one
    /// spot; `least` is the least noise of each output, and NaN for one to leave as a gap. From then on the engine serves only to predict.
    fn fantasize(&mut self, positions: Array2<f64>, least: ArrayView1<f64>) -> Result<()> {
        let more = fantasies(self, positions, least)?;
        self.extend(&more)
    }

    /// It may take a pass over the readings.
    fn state(&self) -> EngineState;

    /// Whether the readings determine the mean.
    fn is_determined(&self) -> bool {
        self.state().log_likelihood.is_some()
    }

    fn bytes(&self) -> usize {
        self.state().bytes
    }

    /// Whether a position costs the same however many readings there are, and a reading changes only those near it.
    fn is_local(&self) -> bool {
        false
    }
}

fn fantasies(engine: &(impl Predictor + ?Sized), positions: Array2<f64>, least: ArrayView1<f64>) -> Result<Observed> {
    let outputs: Vec<usize> = (0..least.len()).filter(|&output| !least[output].is_nan()).collect();
    let expected = engine.moments(positions.view(), &outputs, None)?.among(&outputs, least.len(), f64::NAN);
    Ok(Observed::new(positions, expected.mean, FANTASY_NOISE * expected.variance + least))
}

/// What the `known` readings say of each value of some `others`, if they have any of its output.
pub fn forecasts(process: &Process, known: &Observed, others: &Observed) -> Result<Vec<(Cell, Forecast)>> {
    let count = known.values.ncols();
    let outputs =
        Vec::from_iter((0..count).filter(|&output| known.values.column(output).iter().any(|value| !value.is_nan())));
    let Moments { mean, variance } =
        condition(process, known)?.moments(others.x.view(), &outputs, None)?.among(&outputs, count, f64::NAN);
    let forecast = |cell @ (row, output): Cell| {
        let learned = process
            .prior
            .noise
            .variance(&process.theta, others.position(row), output)
            .map(|noise| process.theta[noise]);
        let noise = learned.filter(|_| others.noise_variance[cell].is_nan()).unwrap_or(others.noise_variance[cell]);
        (
            cell,
            Forecast {
                latent: others.values[cell],
                signal: Spread { mean: mean[cell], variance: variance[cell].max(0.0) },
                noise,
            },
        )
    };
    Ok(others.cells().filter(|&cell| !mean[cell].is_nan()).map(forecast).collect())
}

/// What an engine says of itself.
#[derive(Debug, Clone)]
pub struct EngineState {
    pub name: &'static str,
    /// None while the readings do not determine the mean.
    pub log_likelihood: Option<f64>,
    pub approximate: bool,
    /// The mean variance added to each reading's noise to keep the arithmetic sound.
    pub jitter: f64,
    pub bytes: usize,
    /// Those of the mean's basis functions, output by output. Only the exact engine gives them.
    pub coefficients: Vec<f64>,
}

/// The log likelihood at some hyperparameters.
pub struct Likelihood {
    /// At the best scale, if that was asked for.
    pub value: f64,
    /// Of `value`, with respect to each hyperparameter.
    pub gradient: Option<Theta>,
    /// The factor on the whole covariance at which `value` holds.
    pub scale: f64,
}

/// What is wanted of a [`Likelihood`].
#[derive(Debug, Clone, Copy)]
pub struct Wanted {
    pub gradient: bool,
    /// Multiply the covariance by the factor that makes the readings most likely.
    pub best_scale: bool,
}

impl Wanted {
    /// The factor for a covariance under which `freedom` residuals have this sum of whitened `squares`.
    pub fn scale(&self, squares: f64, freedom: usize) -> f64 {
        // The bounds keep some uncertainty when the readings are all alike.
        if self.best_scale && freedom > 0 { (squares / freedom as f64).clamp(1e-3, 1e6) } else { 1.0 }
    }
}

/// A number that no other engine has. An engine keeps it while it only gains readings, so a cache can tell
/// whether it may catch up or must start over.
pub fn new_lineage() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Whatever an engine wants to keep from one answer to the next. A clone shares it until either is used.
#[derive(Clone, Default)]
pub struct Cache {
    state: Option<Arc<dyn Any + Send + Sync>>,
    bytes: usize,
}

impl Cache {
    pub fn take<T: Any + Clone + Send + Sync>(&mut self) -> Option<T> {
        std::mem::take(self).state?.downcast().ok().map(Arc::unwrap_or_clone)
    }

    pub fn put<T: Any + Send + Sync>(&mut self, state: T, bytes: usize) {
        *self = Self { state: Some(Arc::new(state)), bytes };
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
