//! Each reading against its prediction from its neighbours, kept up by redoing only those that a new reading joins.

use std::sync::Arc;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::index::{Neighbourhood, Reach, Shares};
use super::kriging::{Kriging, NOISE, VALUE};
use super::predict::{RUN, SHARED};
use super::{Vecchia, backend};
use crate::Result;
use crate::engine::{Cache, LeaveOneOut};

/// A reading is amid others, which screen off the far ones. The time is in proportion to their number.
const AMID: Shares = Shares { near: 20, far: 0, images: 8 };
const AMID_SEVERAL: Shares = Shares { far: 0, ..SHARED };
/// Readings that are redone at a time, which bounds the memory.
const BATCH: usize = 1 << 16;

#[derive(Clone)]
struct Kept {
    lineage: u64,
    found: Arc<LeaveOneOut>,
    /// For each reading, how near a new one or its image must be to matter; and the most of that below it in the tree.
    reach: Vec<f64>,
    farthest: Vec<f64>,
}

impl Vecchia {
    pub(super) fn kept_left_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let (count, outputs, index) = (self.index.len(), self.process.prior.frame.outputs.len(), &self.index);
        let blank = |rows: usize| Array2::from_elem((rows, outputs), f64::NAN);
        let kept = cache.take::<Kept>().filter(|kept| kept.lineage == self.lineage && kept.reach.len() <= count);
        let mut kept = kept.unwrap_or_else(|| {
            let found = Arc::new(LeaveOneOut { residual: blank(0), variance: blank(0), noise: blank(0) });
            Kept { lineage: self.lineage, found, reach: Vec::new(), farthest: Vec::new() }
        });
        let first = kept.reach.len();
        let mut stale: Vec<usize> = (first..count).collect();
        if count - first > first / 8 {
            stale.extend(0..first);
        } else {
            let images = (first * index.images_each..index.images.len()).map(|at| index.images.point(at));
            for x in (first..count).map(|row| index.readings.point(row)).chain(images) {
                stale.extend(index.readings.reaching(x, &kept.reach, &kept.farthest));
            }
        }
        stale.sort_unstable();
        stale.dedup();
        // In order of position, neighbours are found in the processor's cache, and several outputs share their engines.
        stale.par_sort_by_cached_key(|&row| {
            index
                .readings
                .point(row)
                .iter()
                .map(|x| (x * 128.0) as i32)
                .take(2)
                .fold(0_i64, |key, cell| (key << 32) + i64::from(cell))
        });

        let found = Arc::make_mut(&mut kept.found);
        for all in [&mut found.residual, &mut found.variance, &mut found.noise] {
            all.append(Axis(0), blank(count - first).view()).expect("the outputs are the same");
        }
        kept.reach.resize(count, 0.0);
        kept.farthest.resize(count, 0.0);
        for rows in stale.chunks(BATCH) {
            let reaches =
                if self.has_one_output() { self.redo_single(rows, found) } else { self.redo_shared(rows, found)? };
            for (&row, Reach { near, images, offset, .. }) in rows.iter().zip(reaches) {
                kept.reach[row] = (offset + near.max(images)) * (1.0 + 1e-12);
                for above in std::iter::successors(Some(row), |&row| index.readings.parent(row)) {
                    if kept.farthest[above] >= kept.reach[row] {
                        break;
                    }
                    kept.farthest[above] = kept.reach[row];
                }
            }
        }
        let found = Arc::clone(&kept.found);
        cache.put(kept, count * (16 + 24 * outputs));
        Ok(found)
    }

    fn redo_single(&self, rows: &[usize], found: &mut LeaveOneOut) -> Vec<Reach> {
        let of_row = |kriging: &mut Kriging, &row: &usize| {
            let around = self.index.around(self.index.readings.point(row), AMID, usize::MAX, Some(row));
            (self.krige(kriging, self.sites.row(row), &around.rows).unwrap_or([f64::NAN; 2]), around.reach)
        };
        let all: Vec<_> = rows.par_iter().with_min_len(RUN).map_init(|| Kriging::new(&self.process), of_row).collect();
        let note = |(&row, ([mean, variance], reach)): (&usize, ([f64; 2], Reach))| {
            let (site, cell) = (self.sites.row(row), (row, 0));
            let variance = variance + site[NOISE];
            found.residual[cell] = if variance > 0.0 { site[VALUE] - mean } else { f64::NAN };
            (found.variance[cell], found.noise[cell]) = (variance, site[NOISE]);
            reach
        };
        rows.iter().zip(all).map(note).collect()
    }

    fn redo_shared(&self, rows: &[usize], found: &mut LeaveOneOut) -> Result<Vec<Reach>> {
        let features: Vec<Vec<f64>> = rows.iter().map(|&row| self.index.readings.point(row).to_vec()).collect();
        let mut reaches = vec![Reach::default(); rows.len()];
        for groups in self.neighbourhoods(&features, AMID_SEVERAL).chunks(RUN) {
            let of_group = |(_, around): &(_, Neighbourhood)| {
                backend::dense(&self.process, &self.observed(&around.rows))?.leave_one_out(&mut Cache::default())
            };
            for ((places, around), own) in
                groups.iter().zip(groups.par_iter().map(of_group).collect::<Result<Vec<_>>>()?)
            {
                for &place in places {
                    reaches[place] = around.reach;
                    // A reading among very many repeats may not be in its own neighbourhood.
                    let at = around.rows.iter().position(|&row| row == rows[place]);
                    let pairs = [
                        (&mut found.residual, &own.residual),
                        (&mut found.variance, &own.variance),
                        (&mut found.noise, &own.noise),
                    ];
                    for (all, own) in pairs {
                        match at {
                            Some(at) => all.row_mut(rows[place]).assign(&own.row(at)),
                            None => all.row_mut(rows[place]).fill(f64::NAN),
                        }
                    }
                }
            }
        }
        Ok(reaches)
    }
}
