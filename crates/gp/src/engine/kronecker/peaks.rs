//! Terms of the kernel that are f(z) f(z′), such as peaks that move over the sample.

use std::sync::Arc;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, concatenate, s};

use crate::kernel::{Gram, Kernel};
use crate::math::linalg::select_rows;
use crate::params::Theta;
use crate::prior::Process;

/// The pivot is sought at the middle of the bounds and at so many of the first readings.
const SEARCHED: usize = 4;

/// f is known only through the kernel: f(z) = k(z, pivot)/√k(pivot, pivot), for any pivot where it is not 0.
#[derive(Clone)]
pub struct Peak {
    kernel: Arc<dyn Kernel>,
    process: Process,
    pivot: Array2<f64>,
    /// 1/√k(pivot, pivot), or 0 if f is 0 wherever it was tried.
    scale: f64,
}

impl Peak {
    pub fn new(kernel: &Arc<dyn Kernel>, process: &Process, positions: ArrayView2<f64>) -> Self {
        let (frame, gram) = (&process.prior.frame, Gram::new(kernel.as_ref(), &process.theta));
        let first = positions.slice(s![..SEARCHED.min(positions.nrows()), ..]);
        let outputs: Vec<usize> = (0..frame.outputs.len()).collect();
        let tried = concatenate![Axis(0), frame.outputs_at_middle(), frame.pairs(first, &outputs)];
        let sizes = gram.diagonal(&gram.embed(tried.view()), 0..tried.nrows()).to_vec();
        let best = crate::math::stats::highest(&sizes, 1).first().copied().unwrap_or(0);
        let scale = if sizes[best] > 1e-250 { sizes[best].sqrt().recip() } else { 0.0 };
        Self { kernel: Arc::clone(kernel), process: process.clone(), pivot: select_rows(tried.view(), &[best]), scale }
    }

    fn gram(&self) -> Gram<'_> {
        Gram::new(self.kernel.as_ref(), &self.process.theta)
    }

    /// f, indexed [point, output].
    pub fn values(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Array2<f64> {
        let (gram, pairs) = (self.gram(), self.process.prior.frame.pairs(points, outputs));
        let row = gram.matrix(&gram.embed(self.pivot.view()), &gram.embed(pairs.view())) * self.scale;
        row.into_shape_with_order((points.nrows(), outputs.len())).expect("every point has each output")
    }

    /// Its slopes, indexed [point, output, input].
    pub fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Array3<f64> {
        let (gram, pairs) = (self.gram(), self.process.prior.frame.pairs(points, outputs));
        let slopes = gram.gradients(&gram.embed(self.pivot.view()), &gram.embed(pairs.view()));
        Array3::from_shape_fn((points.nrows(), outputs.len(), points.ncols()), |(point, output, input)| {
            self.scale * slopes[[point * outputs.len() + output, input, 0]]
        })
    }

    /// The derivatives of Σ weights·f over every output at `points`, with respect to the hyperparameters.
    pub fn pull(&self, points: ArrayView2<f64>, weights: &Array2<f64>) -> Theta {
        let (gram, outputs) = (self.gram(), (0..weights.ncols()).collect::<Vec<_>>());
        let mut sites = gram.embed(self.process.prior.frame.pairs(points, &outputs).view());
        gram.append(&mut sites, self.pivot.view());
        let on_pivot = -0.5 * self.scale * self.scale * (weights * &self.values(points, &outputs)).sum();
        let weights: Array1<f64> = weights.iter().map(|weight| weight * self.scale).chain([on_pivot]).collect();
        let mut pull = gram.accumulator(&sites);
        gram.accumulate_row(&sites, sites.len() - 1, weights.view(), &mut pull);
        gram.finish_gradient(&sites, pull)
    }
}
