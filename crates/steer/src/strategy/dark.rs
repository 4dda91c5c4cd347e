//! The search for a signal, while the readings are only noise.

use super::fill::Fill;
use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::optimum::criterion::Criterion;
use gp::Result;
use gp::math::linalg::slice;

/// The record is probed about this share of the range away, up to `PROBES` times.
const BESIDE: f64 = 0.04;
const PROBES: usize = 3;

/// Completes the batch with positions that fill the space, the middle first, since ranges are set around where the beam
/// is expected.
///
/// Far-apart readings of a broad hill look like noise too. One beside the record tells them apart, so that comes first.
pub struct Dark {
    pub criterion: Criterion,
    pub reason: Reason,
}

impl Strategy for Dark {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let Self { criterion, reason } = *self;
        let (sample, top, space) = (&criterion.sample, criterion.sample.top(), batch.space());
        let (record, reach) = (
            &batch.in_context(slice(batch.measured.row(sample.rows[top]))),
            BESIDE * (sample.dimensions as f64).sqrt(),
        );
        let is_beside = |&other: &usize| sample.distance(other, sample.point(top)) <= reach;
        let probes: Vec<usize> = sample.neighbours(top, PROBES).into_iter().filter(is_beside).collect();
        let excess = |place: usize| criterion.background.excess(sample.values[place]);
        let is_promising =
            excess(top) > 0.0 && probes.len() < PROBES && probes.iter().all(|&probe| excess(probe) > 0.6 * excess(top));
        if is_promising && batch.taken().all(|x| space.separation(x, record) > reach * reach) {
            let near = batch.region.near(record, BESIDE);
            let options = near.draw_quickly(8, batch.stream());
            let probe = options.outer_iter().map(slice).find(|x| batch.is_open(x) && batch.log_chance(x) > -1.0);
            probe.map(|x| batch.offer(Suggestion::new(x.to_vec(), None, reason)));
        }
        Box::new(Fill { reason, inward: true }).fill(batch)
    }
}
