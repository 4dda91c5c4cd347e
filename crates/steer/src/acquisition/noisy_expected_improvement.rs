//! The expected improvement on the best true value among the readings, averaged over draws of those values.

use ndarray::{Array1, Array2, Axis, s};
use rand::Rng;
use rand::rngs::StdRng;

use super::function::Scene;
use super::lookahead::{Outlook, Run};
use gp::Result;
use gp::math::linalg::product;
use gp::math::stats::{log_add, log_expected_excess, normal_quantile, sobol};
use gp::model::NystromPosterior;
use gp::policy::Sign;

/// Quasi-random. The time of a score is in proportion to their number.
const DRAWS: usize = 256;

pub struct NoisyExpectedImprovement {
    nystrom: NystromPosterior,
    /// Indexed [draw, anchor].
    normals: Array2<f64>,
    /// The best anchor's value in each draw, times the goal's sign.
    best: Array1<f64>,
}

impl Outlook for NoisyExpectedImprovement {
    fn new(scene: &Scene, output: usize, sign: Sign, rng: &mut StdRng) -> Result<Self> {
        let anchors = Some(scene.contenders(output, sign)).filter(|found| found.nrows() > 0);
        let anchors = anchors.unwrap_or_else(|| scene.region.slice(s![..1, ..]).to_owned());
        let (means, scrambling) = (scene.engine.mean(anchors.view(), &[output])?.remove_axis(Axis(1)), rng.random());
        let normals = Array2::from_shape_fn((DRAWS, anchors.nrows()), |(draw, anchor)| {
            normal_quantile(sobol(draw, anchor, scrambling))
        });
        let nystrom = NystromPosterior::new(scene.engine, anchors, &[output])?;
        let values = sign * (product(normals.view(), nystrom.root().t()) + means);
        Ok(Self { nystrom, normals, best: values.fold_axis(Axis(1), f64::MIN, |best, value| best.max(*value)) })
    }

    fn log_scores(&self, run: &Run) -> Result<Array1<f64>> {
        let loadings = self.nystrom.loadings(run.engine, run.points)?;
        let shifts = product(loadings.view(), self.normals.t());
        let improvement = |point: usize| {
            let std = (run.variance[point] - loadings.row(point).dot(&loadings.row(point))).max(0.0).sqrt().max(1e-140);
            let leads = shifts
                .row(point)
                .into_iter()
                .zip(&self.best)
                .map(|(shift, best)| run.sign * (run.mean[point] + shift) - best);
            leads.map(|lead| log_expected_excess(lead / std)).fold(f64::NEG_INFINITY, log_add)
                + (std / DRAWS as f64).ln()
        };
        Ok(Array1::from_shape_fn(shifts.nrows(), improvement) + run.log_data_units(&self.best))
    }
}
