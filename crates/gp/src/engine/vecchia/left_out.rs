//! Each reading against its prediction from its neighbours, kept up by redoing only the bins that a new reading is near.

use std::sync::Arc;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::index::{Neighbourhood, Reach, Shares};
use super::kriging::Kriging;
use super::predict::{RUN, SHARED};
use super::{Vecchia, backend};
use crate::Result;
use crate::engine::{Cache, LeaveOneOut};
use crate::observe::Spread;

/// A bin is amid others, which screen off the far ones. The time is in proportion to their number.
const AMID: Shares = Shares { near: 20, far: 0, images: 8, is_thinned: false };
const AMID_SEVERAL: Shares = Shares { far: 0, is_thinned: false, ..SHARED };
/// Bins that are redone at a time, which bounds the memory.
const BATCH: usize = 1 << 16;

#[derive(Clone)]
struct Kept {
    lineage: u64,
    found: Arc<LeaveOneOut>,
    /// For each bin, how near another or its image must be to matter; and the most of that below it in the tree.
    reach: Vec<f64>,
    farthest: Vec<f64>,
}

impl Vecchia {
    pub(super) fn kept_left_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let (count, outputs, index) = (self.bins.readings(), self.process.prior.frame.outputs.len(), &self.bins.index);
        let blank = |rows: usize| Array2::from_elem((rows, outputs), f64::NAN);
        let kept =
            cache.take::<Kept>().filter(|kept| kept.lineage == self.lineage && kept.found.noise.nrows() <= count);
        let mut kept = kept.unwrap_or_else(|| {
            let found = Arc::new(LeaveOneOut { residual: blank(0), variance: blank(0), noise: blank(0) });
            Kept { lineage: self.lineage, found, reach: Vec::new(), farthest: Vec::new() }
        });
        let first = kept.found.noise.nrows();
        let mut stale = self.bins.touched(first);
        if 4 * stale.len() > self.bins.len() {
            stale = (0..self.bins.len()).collect();
        } else {
            let points = stale.iter().flat_map(|&bin| index.images_of(bin).chain([index.positions.point(bin)]));
            stale.extend(Vec::from_iter(points.flat_map(|x| index.positions.reaching(x, &kept.reach, &kept.farthest))));
            stale.sort_unstable();
            stale.dedup();
        }
        // In order of position, neighbours are found in the processor's cache, and several outputs share their engines.
        stale.par_sort_by_cached_key(|&bin| {
            let cells = index.positions.point(bin).iter().map(|x| (x * 128.0) as i32).take(2);
            cells.fold(0_i64, |key, cell| (key << 32) + i64::from(cell))
        });

        let found = Arc::make_mut(&mut kept.found);
        for all in [&mut found.residual, &mut found.variance, &mut found.noise] {
            all.append(Axis(0), blank(count - first).view()).expect("the outputs are the same");
        }
        kept.reach.resize(self.bins.len(), 0.0);
        kept.farthest.resize(self.bins.len(), 0.0);
        for bins in stale.chunks(BATCH) {
            let reaches =
                if self.has_one_output() { self.redo_single(bins, found) } else { self.redo_shared(bins, found)? };
            for (&bin, Reach { near, images, offset, .. }) in bins.iter().zip(reaches) {
                kept.reach[bin] = (offset + near.max(images)) * (1.0 + 1e-12);
                for above in std::iter::successors(Some(bin), |&bin| index.positions.parent(bin)) {
                    if kept.farthest[above] >= kept.reach[bin] {
                        break;
                    }
                    kept.farthest[above] = kept.reach[bin];
                }
            }
        }
        let found = Arc::clone(&kept.found);
        cache.put(kept, count * (16 + 24 * outputs));
        Ok(found)
    }

    /// Predicts each reading of a `bin` from the rest of it, and from what the `others` say there, which is NaN if nothing.
    fn note(&self, bin: usize, output: usize, others: Spread, found: &mut LeaveOneOut) {
        let members = || {
            self.bins.members(bin).map(|row| (row, self.bins.reading(row, output))).filter(|own| !own.1.mean.is_nan())
        };
        let level = members().next().map_or(0.0, |latest| latest.1.mean);
        // A reading's precision, and that times its value.
        let terms = |own: Spread| [1.0, own.mean - level].map(|factor| factor / own.variance.max(1e-150));
        let sums = members().map(|own| terms(own.1)).fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
        for (row, own) in members() {
            let [precision, information] = [0, 1].map(|which| sums[which] - terms(own)[which]);
            let (mean, variance) = if others.mean.is_nan() {
                (information / precision, precision.recip())
            } else {
                let left = 1.0 / (1.0 + others.variance * precision);
                (left * (others.mean - level + others.variance * information), left * others.variance)
            };
            let (cell, variance) = ((row, output), variance + own.variance);
            let is_known = variance > 0.0 && variance.is_finite();
            found.residual[cell] = if is_known { own.mean - level - mean } else { f64::NAN };
            (found.variance[cell], found.noise[cell]) =
                (if variance.is_finite() { variance } else { f64::NAN }, own.variance);
        }
    }

    fn redo_single(&self, bins: &[usize], found: &mut LeaveOneOut) -> Vec<Reach> {
        let of_bin = |kriging: &mut Kriging, &bin: &usize| {
            let around = self.bins.index.around(self.bins.index.positions.point(bin), AMID, usize::MAX, Some(bin));
            (self.krige(kriging, self.bins.sites.row(bin), &around.rows).unwrap_or([f64::NAN; 2]), around.reach)
        };
        let all: Vec<_> = bins.par_iter().with_min_len(RUN).map_init(|| Kriging::new(&self.process), of_bin).collect();
        let note = |(&bin, ([mean, variance], reach)): (&usize, ([f64; 2], Reach))| {
            self.note(bin, 0, Spread { mean, variance }, found);
            reach
        };
        bins.iter().zip(all).map(note).collect()
    }

    fn redo_shared(&self, bins: &[usize], found: &mut LeaveOneOut) -> Result<Vec<Reach>> {
        let features: Vec<Vec<f64>> = bins.iter().map(|&bin| self.bins.index.positions.point(bin).to_vec()).collect();
        let mut reaches = vec![Reach::default(); bins.len()];
        for groups in self.neighbourhoods(&features, AMID_SEVERAL).chunks(RUN) {
            let of_group = |(_, around): &(_, Neighbourhood)| {
                let observed = self.bins.observed(&around.rows);
                Ok((backend::dense(&self.process, &observed)?.leave_one_out(&mut Cache::default())?, observed.values))
            };
            let solved = groups.par_iter().map(of_group).collect::<Result<Vec<_>>>()?;
            for ((places, around), (own, values)) in groups.iter().zip(solved) {
                for &place in places {
                    reaches[place] = around.reach;
                    // A bin beside a dense cluster may not be in its own neighbourhood.
                    let at = around.rows.iter().position(|&bin| bin == bins[place]);
                    for output in 0..values.ncols() {
                        let others = at.map_or(Spread { mean: f64::NAN, variance: f64::NAN }, |at| Spread {
                            mean: values[[at, output]] - own.residual[[at, output]],
                            variance: (own.variance[[at, output]] - own.noise[[at, output]]).max(0.0),
                        });
                        self.note(bins[place], output, others, found);
                    }
                }
            }
        }
        Ok(reaches)
    }
}
