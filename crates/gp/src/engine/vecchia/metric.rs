//! The coordinates in which neighbours are sought: the inputs, each shrunk by how slowly the kernel changes along it.

use std::f64::consts::TAU;

use ndarray::Array2;

use crate::math::stats::sobol;
use crate::prior::Process;

/// The kernel is probed over this fraction of each range, about the spacing of a large map, and over up to 64 times that.
const STEP: f64 = 1.0 / 128.0;
const RUNGS: usize = 25;
const PROBES: usize = 16;

#[derive(Debug, Clone)]
pub struct Metric(Vec<Direction>);

#[derive(Debug, Clone)]
struct Direction {
    span: [f64; 2],
    period: Option<f64>,
    /// The length that the whole span has.
    weight: f64,
}

impl Metric {
    /// Steps along different inputs are equally long when the variogram k(x, x) + k(x′, x′) − 2k(x, x′) is equal over
    /// them. That needs nothing of a kernel but its values.
    pub fn of(process: &Process) -> Self {
        let (frame, gram) = (&process.prior.frame, process.gram());
        let inputs = &frame.coordinates[..frame.inputs()];
        let stretch = |rung: usize| 2_f64.powf(rung as f64 / 4.0);
        let sites = |along: usize, step: f64| {
            let points = Array2::from_shape_fn((PROBES, inputs.len()), |(probe, input)| {
                let ([low, high], own) = (inputs[input].span, if input == along { step } else { 0.0 });
                low + (high - low) * (0.25 + 0.5 * sobol(probe, input, 0) + own)
            });
            gram.embed(frame.pairs(points.view(), &[frame.outputs.len() / 2]).view())
        };
        let variogram = |input: usize, rung: usize| {
            let [a, b] = [-0.5, 0.5].map(|side| sites(input, side * STEP * stretch(rung)));
            (gram.diagonal(&a, 0..PROBES) + gram.diagonal(&b, 0..PROBES) - 2.0 * &gram.matrix(&a, &b).diag()).sum()
        };
        let steepest = (0..inputs.len()).map(|input| variogram(input, 0)).fold(0.0, f64::max);
        let direction = |input: usize| {
            let rung = (0..RUNGS).find(|&rung| variogram(input, rung) >= 0.9 * steepest).unwrap_or(RUNGS);
            Direction { span: inputs[input].span, period: inputs[input].period, weight: stretch(rung).recip() }
        };
        Self((0..inputs.len()).map(direction).collect())
    }

    /// A periodic input goes round a circle.
    pub fn features(&self, x: &[f64]) -> Vec<f64> {
        let mut features = Vec::with_capacity(x.len());
        for (&Direction { span: [low, high], period, weight }, x) in self.0.iter().zip(x) {
            match period.map(|period| (TAU * (x - low) / period).sin_cos()) {
                Some((sin, cos)) => features.extend([sin, cos].map(|part| weight * part / TAU)),
                None => features.push(weight * (x - low) / (high - low)),
            }
        }
        features
    }

    pub fn bounds(&self) -> Vec<[f64; 2]> {
        let of = |own: &Direction| match own.period {
            Some(_) => vec![[-own.weight / TAU, own.weight / TAU]; 2],
            None => vec![[0.0, own.weight]],
        };
        self.0.iter().flat_map(of).collect()
    }
}
