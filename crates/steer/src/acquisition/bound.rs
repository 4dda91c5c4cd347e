//! μ + width·σ, or −(μ − width·σ), in data units.

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;
use gp::policy::Sign;

pub struct Bound {
    pub sign: Sign,
    pub width: f64,
}

impl AcquisitionFunction for Bound {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let transform = probe.objective.model.recipe.transform;
        let bounds = probe.each(|_, mean, std| self.sign * transform.undo(mean + self.sign * self.width * std).0)?;
        Ok(bounds.dot(&probe.objective.factors(1)))
    }

    fn is_signed(&self) -> bool {
        true
    }

    fn goal(&self) -> Option<Sign> {
        Some(self.sign)
    }
}
