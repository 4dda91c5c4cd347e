//! Readings with normal noise: as much as was told, or else the model's.

use super::Likelihood;
use crate::observe::{Readings, Spread, Transform};

pub struct Gaussian {
    pub transform: Transform,
    /// What stands in for a variance of 0 that was told with a reading of 0.
    pub variance_of_zeros: f64,
}

impl Gaussian {
    pub(super) fn value(&self, readings: &Readings, row: usize, output: usize) -> Spread {
        let (rate, exposure) = (readings.rate(row, output), readings.exposure(row));
        let variance = match readings.rate_variance(row, output) {
            0.0 if rate == 0.0 => self.variance_of_zeros / exposure / exposure,
            told => told,
        };
        let (mean, slope) = self.transform.apply(rate);
        Spread { mean, variance: variance * slope * slope }
    }
}

impl Likelihood for Gaussian {
    fn transform(&self) -> &Transform {
        &self.transform
    }

    fn latent(&self, readings: &Readings, row: usize) -> Vec<Spread> {
        (0..readings.outputs()).map(|output| self.value(readings, row, output)).collect()
    }
}
