//! ½ ln(1 + σ²/noise)

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;

pub struct InformationGain;

impl AcquisitionFunction for InformationGain {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let (objective, moments) = (probe.objective, probe.moments()?);
        let mut noise = objective.noise(probe.points, &moments.mean);
        // With no noise the gain is infinite; a floor keeps the order, which is that of σ.
        let least: Array1<f64> =
            objective.outputs.iter().map(|&output| 1e-12 * objective.model.spread(output)).collect();
        noise.zip_mut_with(&least, |noise, least| *noise = noise.max(*least));
        Ok(objective.log_sum((moments.variance / noise).mapv(|ratio| (0.5 * ratio.max(1e-280).ln_1p()).ln()), 0))
    }
}
