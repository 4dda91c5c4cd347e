//! The expected rise of the highest posterior mean after a reading.

use ndarray::{Array1, Array2, Axis, concatenate};
use rand::rngs::StdRng;

use super::function::Scene;
use super::lookahead::{Outlook, Run};
use gp::Result;
use gp::math::stats::{log_add, log_expected_excess};
use gp::policy::Sign;

pub struct KnowledgeGradient {
    reference: Array2<f64>,
    /// Times the goal's sign.
    means: Array1<f64>,
}

impl Outlook for KnowledgeGradient {
    fn new(scene: &Scene, output: usize, sign: Sign, _: &mut StdRng) -> Result<Self> {
        let reference =
            concatenate![Axis(0), scene.reference(), scene.contenders(output, sign)].as_standard_layout().into_owned();
        Ok(Self { means: sign * scene.engine.mean(reference.view(), &[output])?.remove_axis(Axis(1)), reference })
    }

    fn log_scores(&self, run: &Run) -> Result<Array1<f64>> {
        let links = run.engine.covariance(run.points, self.reference.view(), &[run.output])?;
        let rise = |point: usize| {
            let (own, std) = ((run.variance[point], run.sign * run.mean[point]), run.of_reading[point].sqrt());
            let lines = links.row(point).into_iter().copied().zip(self.means.iter().copied()).chain([own]);
            log_expected_rise(lines.map(|(link, mean)| (link / std, mean)).collect())
        };
        Ok(Array1::from_shape_fn(links.nrows(), rise) + run.log_data_units(&self.means))
    }
}

/// ln(E[max(height + slope·Z)] − max height) over `lines` (slope, height), exactly: each corner c of their upper
/// envelope adds its change of slope times E[max(Z − |c|, 0)].
fn log_expected_rise(mut lines: Vec<(f64, f64)>) -> f64 {
    lines.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    lines.dedup_by_key(|line| line.0);
    let crossing = |a: (f64, f64), b: (f64, f64)| (a.1 - b.1) / (b.0 - a.0);
    let mut envelope: Vec<(f64, f64)> = Vec::new();
    for line in lines {
        while matches!(envelope[..], [.., before, last] if crossing(last, line) <= crossing(before, last)) {
            envelope.pop();
        }
        envelope.push(line);
    }
    let corners = envelope
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).ln() + log_expected_excess(-crossing(pair[0], pair[1]).abs()));
    corners.fold(f64::NEG_INFINITY, log_add)
}
