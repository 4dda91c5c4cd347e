//! Counts, whose variance is their expectation.

use std::collections::BTreeMap;

use super::{Cell, Gaussian, Likelihood};
use crate::observe::{Readings, Spread, Transform};
use crate::{Space, spec};

/// The variance of a count never falls below this, or a stretch of zeros would be taken as exact.
const LEAST_EXPECTED_COUNT: f64 = 0.25;
/// So many readings after a fit borrow the expectation of their nearest fitted one; a refit is long due by then.
const BORROWERS: usize = 1000;

/// Where the variance of a count comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Counting {
    /// The count that the last fit expects there.
    Expected,
    /// max(count, 1)
    Reading,
}

impl Counting {
    /// None unless the readings are counts.
    pub fn of(noise: Option<&spec::Noise>) -> Option<Self> {
        let Some(spec::Noise::Poisson(poisson)) = noise else { return None };
        Some(if poisson.variance_from == Some(spec::CountVariance::Reading) { Self::Reading } else { Self::Expected })
    }
}

pub struct Poisson<'a> {
    /// For a count that was told with a variance.
    pub told: Gaussian,
    /// The rate of each output that the fit expects at a reading, by id.
    pub expected: &'a BTreeMap<i64, Vec<f64>>,
    /// Whether the latent value is the logarithm of the rate, as a sampler has it.
    pub log_link: bool,
    pub space: &'a Space,
}

impl Poisson<'_> {
    fn expected_rates(&self, readings: &Readings, row: usize) -> Option<&Vec<f64>> {
        let last_fitted = *self.expected.last_key_value()?.0;
        let fitted = readings.ids().partition_point(|id| *id <= last_fitted);
        let source = if (fitted..fitted + BORROWERS).contains(&row) {
            let separation = |other: usize| self.space.separation(readings.position(row), readings.position(other));
            (0..fitted).map(|other| (separation(other), other)).min_by(|a, b| a.0.total_cmp(&b.0))?.1
        } else {
            row
        };
        self.expected.get(&readings.ids()[source])
    }
}

impl Likelihood for Poisson<'_> {
    fn transform(&self) -> &Transform {
        &self.told.transform
    }

    fn latent(&self, readings: &Readings, row: usize) -> Vec<Spread> {
        let (expected, exposure) = (self.expected_rates(readings, row), readings.exposure(row));
        let of = |output: usize| {
            let rate = readings.rate(row, output);
            let (about, variance) = if self.log_link {
                count_noise(rate.max(0.0) + 0.5 / exposure, exposure, None)
            } else if readings.rate_variance(row, output).is_nan() {
                count_noise(rate, exposure, expected.map(|rates| rates[output]))
            } else {
                return self.told.value(readings, row, output);
            };
            // Linear about the expected count, as in Fisher scoring: then a curved transform brings no bias.
            let (latent, slope) = self.transform().apply(about);
            Spread { mean: latent + slope * (rate - about), variance: variance * slope * slope }
        };
        (0..readings.outputs()).map(of).collect()
    }

    fn noise(&self, mean: f64) -> Option<f64> {
        let (count, slope) = self.transform().undo(mean);
        Some(count.max(0.0) / (slope * slope))
    }

    fn known_variance(&self, readings: &Readings, (row, output): Cell) -> Option<f64> {
        let counted = readings.rate(row, output).abs() / readings.exposure(row);
        self.told.known_variance(readings, (row, output)).or(Some(counted).filter(|counted| !counted.is_nan()))
    }

    /// A count is carried by the slope at its expectation.
    fn log_slope(&self, readings: &Readings, (row, output): Cell, latent: f64) -> f64 {
        let (transformed, slope) = self.transform().apply(readings.rate(row, output));
        match self.expected.get(&readings.ids()[row]) {
            Some(rates) if transformed != latent => self.transform().apply(rates[output]).1.ln(),
            _ => slope.ln(),
        }
    }
}

/// The rate about which a count is taken to scatter, and the variance of that scatter. A count far from what
/// was `expected` has found something new, and speaks for itself.
fn count_noise(rate: f64, exposure: f64, expected: Option<f64>) -> (f64, f64) {
    let from_fit = expected.map(|expected| (expected, (expected * exposure).max(LEAST_EXPECTED_COUNT)));
    let plausible = |&(expected, count): &(f64, f64)| ((rate - expected) * exposure).abs() <= 4.0 * count.sqrt() + 2.0;
    let (about, count) = from_fit.filter(plausible).unwrap_or((rate, (rate * exposure).max(1.0)));
    (about, count / exposure / exposure)
}
