//! σ times the norm of the mean's Hessian, by central differences of its gradient.

use ndarray::{Array1, Array2, Axis};

use super::function::{AcquisitionFunction, Probe};
use super::gradient::{times_std, unit_slopes};
use gp::Result;

/// As a fraction of the range: about the cube root of the slopes' precision, where such differences err least.
const STEP: f64 = 1e-4;

pub struct Curvature;

impl AcquisitionFunction for Curvature {
    fn log_scores(&self, probe: Probe) -> Result<Array1<f64>> {
        let mut squares = Array2::zeros((probe.points.nrows(), probe.objective.outputs.len()));
        for (index, input) in probe.objective.model.design().space.inputs.iter().enumerate() {
            let [above, below] = [STEP, -STEP].map(|step| {
                let mut moved = probe.points.to_owned();
                moved.column_mut(index).mapv_inplace(|x| input.moved(x, step));
                unit_slopes(&probe, moved.view())
            });
            squares += &((above? - below?) / (2.0 * STEP)).pow2().sum_axis(Axis(2));
        }
        times_std(squares, probe)
    }

    fn is_costly(&self) -> bool {
        true
    }
}
