//! The `bounds` of a grid, which zoom it in on a part of the inputs' ranges.

use gp::{LARGEST_NUMBER, Space};
use serde_json::value::RawValue;

use super::ask_request::read_bounds;
use crate::error::{Error, Result};
use crate::json;

/// The space over which a query's grid is laid.
pub(crate) fn window(bounds: Option<&RawValue>, has_grid: bool, space: &Space) -> Result<Space> {
    if bounds.is_some() && !has_grid {
        return Err(Error::invalid("/bounds", "`bounds` are the ends of a `grid`. Leave them out with `points`."));
    }
    let mut window = space.clone();
    for (index, [min, max]) in read_bounds(bounds, space)? {
        let name = &space.inputs[index].name;
        let input = &mut window.inputs[index];
        let least = if input.log { 1.0 / LARGEST_NUMBER } else { -LARGEST_NUMBER };
        if !(least <= min && min < max && max <= LARGEST_NUMBER) {
            let rule = if input.log { "positive, as its scale is logarithmic" } else { "at most 1e100 in size" };
            let detail = format!(
                "The bounds of {name:?} are [{min:?}, {max:?}]. Give two different ends, the lower first, both {rule}."
            );
            return Err(Error::invalid(json::child("/bounds", name), detail));
        }
        (input.min, input.max) = (min, max);
    }
    Ok(window)
}
