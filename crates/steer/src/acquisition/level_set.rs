//! The straddle: 1.96σ − |μ − level|, positive where the 95 % interval holds the level.

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;

pub struct LevelSet(pub f64);

impl AcquisitionFunction for LevelSet {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let level = probe.objective.model.recipe.transform.apply(self.0).0;
        Ok(probe.each(|_, mean, std| 1.96 * std - (mean - level).abs())?.dot(&probe.objective.factors(1)))
    }

    fn is_signed(&self) -> bool {
        true
    }
}
