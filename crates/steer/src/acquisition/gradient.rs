//! σ times the norm of the mean's gradient, with each input's range as its unit.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis};

use super::function::{AcquisitionFunction, Probe};
use gp::Result;

pub struct Gradient;

impl AcquisitionFunction for Gradient {
    fn log_scores(&self, probe: Probe) -> Result<Array1<f64>> {
        times_std(unit_slopes(&probe, probe.points)?.pow2().sum_axis(Axis(2)), probe)
    }
}

/// The mean's slopes [point, output, input] along the unit coordinates.
pub fn unit_slopes(probe: &Probe, points: ArrayView2<f64>) -> Result<Array3<f64>> {
    let inputs = &probe.objective.model.design().space.inputs;
    let mut slopes = probe.engine.mean_slopes(points, &probe.objective.outputs)?;
    slopes
        .indexed_iter_mut()
        .for_each(|((point, _, input), slope)| *slope *= inputs[input].per_unit(points[[point, input]]));
    Ok(slopes)
}

/// The log scores of σ·√squares, in data units.
pub fn times_std(squares: Array2<f64>, mut probe: Probe) -> Result<Array1<f64>> {
    let moments = probe.moments()?;
    let to_data = moments.mean.mapv(|mean| probe.objective.model.recipe.transform.undo(mean).1);
    Ok(probe.objective.log_sum(0.5 * (squares.ln() + moments.variance.ln()) + 2.0 * to_data.ln(), 2))
}
