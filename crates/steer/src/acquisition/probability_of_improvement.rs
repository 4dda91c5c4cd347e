//! P(f > best)

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;
use gp::math::stats::log_normal_cdf;
use gp::policy::Sign;

pub struct ProbabilityOfImprovement {
    pub sign: Sign,
    /// See [`crate::objective::Objective::best`]. Before any reading, the prior mean stands in.
    pub best: Vec<f64>,
}

impl AcquisitionFunction for ProbabilityOfImprovement {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let lead = |output: usize, mean: f64| {
            if self.best[output].is_nan() { 0.0 } else { self.sign * mean - self.best[output] }
        };
        Ok(probe.objective.log_sum(probe.each(|output, mean, std| log_normal_cdf(lead(output, mean) / std))?, 0))
    }

    fn goal(&self) -> Option<Sign> {
        Some(self.sign)
    }

    fn fades_with_variance(&self) -> bool {
        false
    }
}
