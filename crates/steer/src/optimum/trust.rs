//! Where a surface is believed.

use super::gain::Gain;
use super::surrogates::Surrogates;
use crate::feasible::region::Region;

/// A reading so many standard deviations above its prediction may be a spike.
pub const SURPRISING: f64 = 4.0;
/// The search is closest around at most so many points of a front.
pub const MOST_CENTERS: usize = 12;

/// Some positions spread along the front, to search around.
pub fn centers(gain: &Gain) -> Vec<Vec<f64>> {
    let positions = &gain.front.positions;
    positions.iter().step_by(positions.len().div_ceil(MOST_CENTERS).max(1)).cloned().collect()
}

/// The part of the region in which a hill's surface is believed: a trust region around its top.
pub fn trusted<'a>(surrogates: &Surrogates, centers: &[Vec<f64>], region: &Region<'a>) -> Region<'a> {
    let ([center], 1) = (centers, surrogates.criteria.len()) else { return region.clone() };
    around(center, surrogates.reach, region)
}

/// The part of the region within a box of this half-diagonal, with every choice.
pub fn around<'a>(center: &[f64], reach: f64, region: &Region<'a>) -> Region<'a> {
    let (space, reach) = (&region.design.space, reach / (region.design.space.dimensions() as f64).sqrt());
    let is_continuous = |input: usize| space.inputs[input].choices.is_empty();
    region.around(center, |input| {
        if is_continuous(input) { space.inputs[input].reach(center[input], reach) } else { f64::INFINITY }
    })
}
