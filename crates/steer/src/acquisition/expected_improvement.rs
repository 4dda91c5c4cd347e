//! E[max(f − best, 0)], in data units at the best reading.

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;
use gp::math::stats::log_expected_excess;
use gp::policy::Sign;

pub struct ExpectedImprovement {
    pub sign: Sign,
    /// See [`crate::objective::Objective::best`]. Before any reading, the prior mean stands in.
    pub best: Vec<f64>,
}

impl AcquisitionFunction for ExpectedImprovement {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let transform = probe.objective.model.recipe.transform;
        let log_scores = probe.each(|output, mean, std| {
            let best = if self.best[output].is_nan() { self.sign * mean } else { self.best[output] };
            (std * transform.undo(self.sign * best).1).ln() + log_expected_excess((self.sign * mean - best) / std)
        })?;
        Ok(probe.objective.log_sum(log_scores, 1))
    }

    fn goal(&self) -> Option<Sign> {
        Some(self.sign)
    }
}
