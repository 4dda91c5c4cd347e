//! Where a surface is believed.

use super::gain::Gain;
use super::search::Search;
use super::surrogates::Surrogates;
use crate::feasible::region::Region;
use ndarray::ArrayView2;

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
pub fn trusted<'a>(surrogates: &Surrogates, centers: &[Vec<f64>], reach: f64, region: &Region<'a>) -> Region<'a> {
    let ([center], 1) = (centers, surrogates.criteria.len()) else { return region.clone() };
    let space = &region.design.space;
    let dimensions = space.dimensions() - super::choices::parting(space).len();
    let share = reach / (dimensions as f64).sqrt();
    if super::choices::parting(space).is_empty() {
        region.near_in_any_choice(center, share)
    } else {
        region.near(center, share)
    }
}

/// The most that one reading is expected to gain, in data units or as a volume. It is infinite while no position is known to be feasible.
pub fn most_gain(surrogates: &Surrogates, region: &Region) -> f64 {
    let gains = [Gain::new(surrogates, 1.0)].into_iter().chain(Gain::on_flanks(surrogates));
    gains.map(|gain| highest_gain(surrogates, &gain, region)).fold(0.0, f64::max)
}

pub fn highest_gain(surrogates: &Surrogates, gain: &Gain, region: &Region) -> f64 {
    let score = |points: ArrayView2<f64>| {
        gain.log_gains(points)
            .into_iter()
            .zip(surrogates.limits.log_hopes(points))
            .map(|(gain, chance)| gain + chance)
            .collect()
    };
    let centers = centers(gain);
    let search = Search {
        region: trusted(surrogates, &centers, gain.reach(), region),
        score: &score,
        is_open: &|_| true,
        stream: 0,
    };
    if centers.is_empty() {
        f64::INFINITY
    } else {
        search.best(&centers, surrogates.surfaces[0].radius).map_or(0.0, |found| found.1.exp())
    }
}
