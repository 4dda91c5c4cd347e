//! Even grids of positions.

use ndarray::Array2;

use super::Space;
use crate::{Error, Limits, Result};

/// Grid points, one per row: a count for each input that is not `fixed`, ends included, the last running fastest.
/// A count of one stands for the middle. Parked inputs may all go without a count.
pub fn grid_points(space: &Space, counts: &[usize], fixed: &[(usize, f64)], limits: &Limits) -> Result<Array2<f64>> {
    let (given, inputs) = (|input: usize| fixed.iter().find(|pin| pin.0 == input).map(|pin| pin.1), &space.inputs);
    let skips_parked = counts.len() < (0..inputs.len()).filter(|&input| given(input).is_none()).count();
    let pinned =
        |input: usize| given(input).or((skips_parked && inputs[input].is_parked()).then_some(inputs[input].min));
    let free = (0..space.inputs.len()).filter(|&input| pinned(input).is_none()).count();
    if counts.len() != free || counts.contains(&0) {
        let rule = format!("it must have a count of at least 1 for each of the {free} inputs that are not fixed");
        return Err(Error::invalid("/grid", format!("/grid is {:?}, but {rule}.", &counts[..counts.len().min(40)])));
    }
    let size: f64 = counts.iter().map(|&count| count as f64).product();
    limits.check_answer(size, "/grid", "Ask for a coarser grid, or for a slice with `fixed`.")?;
    limits.check_memory(8 * size as usize * space.inputs.len(), "This grid")?;
    let mut counts = counts.iter();
    let axes = space.inputs.iter().enumerate().map(|(index, input)| match pinned(index) {
        Some(value) => vec![value],
        None => match counts.next() {
            Some(&count) if count > 1 => (0..count).map(|index| input.node(index, count - 1)).collect(),
            _ if !input.choices.is_empty() => vec![input.node(1, 2)],
            _ => vec![input.moved(input.min, 0.5)],
        },
    });
    Ok(lattice(&axes.collect::<Vec<_>>()))
}

/// Every combination of the axes' values, one per row, the last axis running fastest.
pub fn lattice(axes: &[Vec<f64>]) -> Array2<f64> {
    let strides: Vec<usize> = (1..=axes.len()).map(|next| axes[next..].iter().map(Vec::len).product()).collect();
    let size = axes.iter().map(Vec::len).product();
    Array2::from_shape_fn((size, axes.len()), |(row, axis)| axes[axis][row / strides[axis] % axes[axis].len()])
}
