//! The fall in the region's mean variance that a reading would bring: the mean of cov(x, x′)² over var(reading).

use ndarray::{Array1, Array2, Axis};
use rand::rngs::StdRng;

use super::function::Scene;
use super::lookahead::{Outlook, Run};
use gp::Result;
use gp::policy::Sign;

/// The positions x′.
pub struct IntegratedVariance(Array2<f64>);

impl Outlook for IntegratedVariance {
    const POWER: i32 = 2;

    fn new(scene: &Scene, _: usize, _: Sign, _: &mut StdRng) -> Result<Self> {
        Ok(Self(scene.reference().to_owned()))
    }

    fn log_scores(&self, run: &Run) -> Result<Array1<f64>> {
        let links = run.engine.covariance(run.points, self.0.view(), &[run.output])?;
        Ok((links.map_axis(Axis(1), |link| link.dot(&link) / link.len() as f64) / &run.of_reading).ln())
    }
}
