//! How a reading scatters about the latent value. Engines take only normal readings, so each likelihood stands one in.

mod bernoulli;
mod gaussian;
mod poisson;

pub use bernoulli::{Bernoulli, Labels, Site};
pub use gaussian::Gaussian;
pub use poisson::{Counting, Poisson};

use super::{Observed, Readings, Spread, Summary, Transform, View};
use crate::math::stats::{log_normal_density, normal_cdf};

/// A row of the readings, and an output.
pub type Cell = (usize, usize);

/// What the other readings say of a value, in latent units.
#[derive(Debug, Clone, Copy)]
pub struct Forecast {
    /// That of the normal reading which stands in for the value.
    pub latent: f64,
    pub signal: Spread,
    pub noise: f64,
}

/// A value beside its [`Forecast`], in data units.
#[derive(Debug, Clone, Copy)]
pub struct Outcome {
    pub y: f64,
    pub expected: f64,
    /// How many standard deviations they are apart.
    pub z: f64,
    pub log_density: f64,
}

/// The provided methods suit any value that is normal after its transform.
pub trait Likelihood: Sync {
    fn transform(&self) -> &Transform;

    /// The normal reading that stands in for each output of a row. Its variance is NaN where the model's noise applies. It
    /// depends on no later row.
    fn latent(&self, readings: &Readings, row: usize) -> Vec<Spread>;

    /// The latent variance of a new reading at this latent mean, with an exposure of 1. None if it is a hyperparameter.
    fn noise(&self, _mean: f64) -> Option<f64> {
        None
    }

    /// The variance that a rate is known to have without any model.
    fn known_variance(&self, readings: &Readings, (row, output): Cell) -> Option<f64> {
        Some(readings.rate_variance(row, output)).filter(|told| !told.is_nan())
    }

    /// The size of the latent values, to which priors are scaled.
    fn summary<'a>(&self, observed: &'a Observed) -> Summary<'a> {
        Summary::of(observed)
    }

    /// Whether the residual of a stand-in measures an error of the map, so that it can show outliers and scale error bars.
    fn has_residuals(&self) -> bool {
        true
    }

    /// What turns the log density of the stand-in, which has this `latent` value, into that of the value as told.
    fn log_slope(&self, readings: &Readings, (row, output): Cell, _latent: f64) -> f64 {
        self.transform().apply(readings.rate(row, output)).1.ln()
    }

    /// What an engine's log likelihood lacks, apart from the Jacobian of the transform.
    fn log_weight(&self, _readings: &Readings) -> f64 {
        0.0
    }

    /// Σ ln g′(y) over the values, and their number.
    fn log_jacobian(&self, readings: &Readings) -> (f64, usize) {
        let rates = readings.sorted_rates();
        (rates.iter().map(|&rate| self.transform().apply(rate).1.ln()).sum(), rates.len())
    }

    fn outcome(&self, readings: &Readings, cell: Cell, Forecast { latent, signal, noise }: Forecast) -> Outcome {
        let variance = signal.variance + noise;
        let z = (latent - signal.mean) / variance.sqrt();
        let log_density = log_normal_density(z) - 0.5 * variance.ln() + self.log_slope(readings, cell, latent);
        Outcome { y: readings.rate(cell.0, cell.1), expected: self.transform().undo(signal.mean).0, z, log_density }
    }

    /// The squared error of the forecast as the map is viewed, and the variance that it claims there.
    fn viewed(&self, readings: &Readings, (row, output): Cell, forecast: Forecast, view: View) -> [f64; 2] {
        let reading = Spread { variance: forecast.signal.variance + forecast.noise, ..forecast.signal };
        let [variance] = View::variances([view], [f64::NEG_INFINITY, f64::INFINITY], self.transform(), reading);
        [(view.of(readings.rate(row, output)) - view.of(self.transform().undo(reading.mean).0)).powi(2), variance]
    }
}

/// The continuous ranked probability score of a normal forecast (Gneiting and Raftery, 2007). It is the absolute error if
/// the forecast claims no variance, and is least on average if it claims the right one.
pub fn crps(squared_error: f64, variance: f64) -> f64 {
    let (error, deviation) = (squared_error.sqrt(), variance.sqrt().max(1e-150));
    let z = error / deviation;
    error * (2.0 * normal_cdf(z) - 1.0)
        + deviation * (2.0 * log_normal_density(z).exp() - std::f64::consts::PI.sqrt().recip())
}
