//! The rates below and above which the user wants no detail.

use crate::spec::{self, At};
use crate::{Result, Space};

/// An end that is left out is infinite.
pub fn cutoffs(node: &At<spec::Steering>, space: &Space) -> Result<[f64; 2]> {
    let [low, high] = [node.background.unwrap_or(f64::NEG_INFINITY), node.saturation.unwrap_or(f64::INFINITY)];
    if low >= high {
        return Err(node.saturation().refuse(format!("it must be above `background`, which is {low}")));
    }
    match [node.background(), node.saturation()].iter().find(|own| own.is_some()) {
        Some(given) if space.outputs.count() > 1 => Err(given.refuse("a cut-off needs a single output. Leave it out")),
        _ => Ok([low, high]),
    }
}
