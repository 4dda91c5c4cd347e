//! The search for a signal, while the readings are only noise.

use super::study::Aim;
use crate::math::linalg::slice;
use crate::steer::ask::{Reason, Suggestion};
use crate::steer::feasible::batch::Batch;
use crate::steer::search::spread;
use crate::steer::surface::{PEAK, is_smooth};

/// So many times the scatter is a signal, however poorly the scatter is known.
const UNMISTAKABLE: f64 = 30.0;
/// The log density by which a smooth landscape must beat noise.
const SMOOTH: f64 = 3.0;
/// The record is probed about this share of the range away, up to `PROBES` times.
const BESIDE: f64 = 0.04;
const PROBES: usize = 3;

/// Whether the readings are more than noise: one stands out, or near ones agree.
pub fn has_signal(aim: &Aim) -> bool {
    let (sample, top) = (&aim.sample, aim.sample.top());
    let excess = aim.background.excess(sample.values[top]);
    // A peak that could be an error in the scatter is followed only while it leads to higher readings.
    let is_fresh = sample.len() - top <= sample.dimensions + 2;
    excess > if is_fresh { PEAK } else { UNMISTAKABLE }
        || (aim.background.excess(sample.values.iter().copied().fold(f64::MAX, f64::min)) < excess
            && is_smooth(sample, &aim.background, SMOOTH).unwrap_or(false))
}

/// Completes the batch with positions that fill the space, the middle first, since ranges are set around where the beam
/// is expected.
///
/// Far-apart readings of a broad hill look like noise too. One beside the record tells them apart, so that comes first.
pub fn search(aim: &Aim, batch: &mut Batch, reason: Reason) {
    let (sample, top, space) = (&aim.sample, aim.sample.top(), batch.space());
    let (record, reach) = (slice(batch.measured.row(sample.rows[top])), BESIDE * (sample.dimensions as f64).sqrt());
    let is_beside = |&other: &usize| sample.distance(other, sample.point(top)) <= reach;
    let probes: Vec<usize> = sample.neighbours(top, PROBES).into_iter().filter(is_beside).collect();
    let excess = |place: usize| aim.background.excess(sample.values[place]);
    let is_promising =
        excess(top) > 0.0 && probes.len() < PROBES && probes.iter().all(|&probe| excess(probe) > 0.6 * excess(top));
    if is_promising && batch.taken().all(|x| space.separation(x, record) > reach * reach) {
        let near = batch.region.around(record, |input| space.inputs[input].reach(record[input], BESIDE));
        let options = near.draw_quickly(8, batch.stream());
        let probe = options.outer_iter().map(slice).find(|x| batch.is_open(x) && batch.log_chance(x) > -1.0);
        batch.picks.extend(probe.map(|x| Suggestion::new(x.to_vec(), None, reason)));
    }
    batch.inward = true;
    spread::fill(batch, reason);
}
