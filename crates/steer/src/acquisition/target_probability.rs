//! P(min ≤ f ≤ max)

use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use gp::Result;
use gp::math::stats::log_normal_cdf;

pub struct TargetProbability(pub [f64; 2]);

impl AcquisitionFunction for TargetProbability {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let transform = probe.objective.model.recipe.transform;
        let [min, max] = self.0.map(|y| if y.is_finite() { transform.apply(y).0 } else { y });
        Ok(probe
            .objective
            .log_sum(probe.each(|_, mean, std| log_probability((min - mean) / std, (max - mean) / std))?, 0))
    }

    fn fades_with_variance(&self) -> bool {
        false
    }
}

/// ln P(low ≤ Z ≤ high), from whichever tail is the more precise.
fn log_probability(low: f64, high: f64) -> f64 {
    let (low, high) = if low > 0.0 { (-high, -low) } else { (low, high) };
    let (below, up_to) = (if low.is_finite() { log_normal_cdf(low) } else { f64::NEG_INFINITY }, log_normal_cdf(high));
    up_to + (-(below - up_to).exp_m1()).ln()
}
