//! The default: measure where the model has been wrong. A stationary model's variance ignores the readings, so alone it
//! only fills space. Times the [`LooErrorScale`], it estimates the map's squared error.

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use crate::Result;
use crate::steer::loo_error::LooErrorScale;
use crate::steer::neighbours::NearestReadings;

pub struct Adaptive(pub LooErrorScale);

impl AcquisitionFunction for Adaptive {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let found = probe.near.is_none().then(|| NearestReadings::new(probe.objective.model, probe.points));
        let near = probe.near.or(found.as_ref()).into_iter().flat_map(NearestReadings::iter);
        Ok((probe.weighted_variance()? * near.map(|nearest| self.0.urgency(nearest)).collect::<Array1<f64>>()).ln())
    }

    /// Exploring gains little from the exact top of a hill.
    fn effort(&self, inputs: usize) -> (usize, usize) {
        (1, inputs.min(10) - 1)
    }

    fn readings_to_check(&self) -> &[u32] {
        &self.0.unchecked
    }
}
