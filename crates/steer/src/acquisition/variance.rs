//! σ²

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;

pub struct Variance;

impl AcquisitionFunction for Variance {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        Ok(probe.weighted_variance()?.ln())
    }
}
