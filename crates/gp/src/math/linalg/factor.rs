//! A Cholesky factor that grows by rows.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::{NotPositive, add_product, cholesky, slice, solve_rows, solve_rows_transposed};
use crate::math::simd::{add_scaled, dot, vectorized};

/// Rows in a panel.
pub const PANEL: usize = 128;
/// Up to this many right-hand sides, streaming through the factor once beats packing it for a matrix product.
const FEW_ROWS: usize = 6;
/// A squared pivot below this fraction of its diagonal entry is mostly rounding error.
const SMALLEST_PIVOT: f64 = 1e-11;

/// The lower triangle L of C = LLᵀ, in panels of rows that each end at the diagonal.
///
/// So it takes 4n² bytes, grows without moving, and a clone shares every panel until one is written to.
#[derive(Debug, Clone, Default)]
pub struct Factor {
    panels: Vec<Arc<Array2<f64>>>,
    size: usize,
}

impl Factor {
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn bytes_for(size: usize) -> usize {
        let panels = size.div_ceil(PANEL);
        (4 * PANEL * PANEL).saturating_mul(panels).saturating_mul(panels + 1)
    }

    /// Adds `count` rows and columns to C, in O(n²) each. After an error the factor is of no use.
    ///
    /// `fill(first, block)` writes the rows of C from `first` on into `block`, up to the diagonal at least.
    pub fn append(&mut self, count: usize, fill: impl Fn(usize, ArrayViewMut2<f64>) + Sync) -> Result<(), NotPositive> {
        let end = self.size + count;
        while self.size < end {
            let (first, panel_end) = (self.size, (self.size / PANEL + 1) * PANEL);
            let last = end.min(panel_end);
            let rows = self.next_rows(last - first, &fill)?;
            if first % PANEL == 0 {
                self.panels.push(Arc::new(Array2::zeros((PANEL, panel_end))));
            }
            let panel = Arc::make_mut(&mut self.panels[first / PANEL]);
            panel.slice_mut(s![first % PANEL..first % PANEL + rows.nrows(), ..last]).assign(&rows);
            self.size = last;
        }
        Ok(())
    }

    /// With new rows [B D] of C, those of L are [X  chol(D − XXᵀ)], X = BL⁻ᵀ.
    fn next_rows(
        &self,
        count: usize,
        fill: &(impl Fn(usize, ArrayViewMut2<f64>) + Sync),
    ) -> Result<Array2<f64>, NotPositive> {
        let old = self.size;
        let share = count.div_ceil(rayon::current_num_threads()).max(PANEL / 4);
        let mut rows = Array2::zeros((count, old + count));
        rows.axis_chunks_iter_mut(Axis(0), share).into_par_iter().enumerate().for_each(|(part, mut block)| {
            fill(old + part * share, block.view_mut());
            self.solve(block.slice_mut(s![.., ..old]));
        });
        let (solved, mut corner) = rows.view_mut().split_at(Axis(1), old);
        let (solved, diagonal) = (solved.view(), corner.diag().to_owned());
        corner.axis_chunks_iter_mut(Axis(0), share).into_par_iter().enumerate().for_each(|(part, mut block)| {
            let (first, last) = (part * share, part * share + block.nrows());
            let (own, earlier) = (solved.slice(s![first..last, ..]), solved.slice(s![..last, ..]));
            add_product(block.slice_mut(s![.., ..last]), -1.0, own, earlier.t());
        });
        cholesky(corner.view_mut())?;
        let sound = corner.diag().iter().zip(&diagonal).all(|(pivot, entry)| pivot * pivot > SMALLEST_PIVOT * entry);
        if sound { Ok(rows) } else { Err(NotPositive) }
    }

    /// The rows of L in `range`, panel by panel: the first row's number, and the rows up to their diagonal.
    fn blocks(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = (usize, ArrayView2<'_, f64>)> {
        (range.start / PANEL..range.end.div_ceil(PANEL)).map(move |panel| {
            let top = panel * PANEL;
            let (first, last) = (range.start.max(top), range.end.min(top + PANEL));
            (first, self.panels[panel].slice(s![first - top..last - top, ..last]))
        })
    }

    /// Replaces each row b by L⁻¹b. Rows shorter than the factor use its leading part.
    pub fn solve(&self, rows: ArrayViewMut2<f64>) {
        self.resume_solve(rows, 0);
    }

    /// As [`Self::solve`], for rows whose first `solved` entries are done.
    pub fn resume_solve(&self, mut rows: ArrayViewMut2<f64>, solved: usize) {
        for (first, block) in self.blocks(solved..rows.ncols()) {
            if rows.nrows() <= FEW_ROWS {
                let mut targets = row_slices(rows.view_mut());
                vectorized!({
                    for (index, row) in (first..).zip(block.rows()) {
                        let row = slice(row);
                        for target in &mut targets {
                            target[index] = (target[index] - dot(&row[..index], &target[..index])) / row[index];
                        }
                    }
                });
            } else {
                let (done, mut current) = rows.slice_mut(s![.., ..block.ncols()]).split_at(Axis(1), first);
                add_product(current.view_mut(), -1.0, done.view(), block.slice(s![.., ..first]).t());
                solve_rows(block.slice(s![.., first..]), current);
            }
        }
    }

    /// Replaces each row b by L⁻ᵀb. Rows shorter than the factor use its leading part.
    pub fn solve_transposed(&self, mut rows: ArrayViewMut2<f64>) {
        for (first, block) in self.blocks(0..rows.ncols()).rev() {
            if rows.nrows() <= FEW_ROWS {
                let mut targets = row_slices(rows.view_mut());
                vectorized!({
                    for index in (first..block.ncols()).rev() {
                        let row = slice(block.row(index - first));
                        for target in &mut targets {
                            target[index] /= row[index];
                            let solved = target[index];
                            add_scaled(&mut target[..index], -solved, &row[..index]);
                        }
                    }
                });
            } else {
                let (rest, mut current) = rows.slice_mut(s![.., ..block.ncols()]).split_at(Axis(1), first);
                solve_rows_transposed(block.slice(s![.., first..]), current.view_mut());
                add_product(rest, -1.0, current.view(), block.slice(s![.., ..first]));
            }
        }
    }

    /// Rows of L⁻¹, as far as the last one's diagonal. Appending to the factor does not change them.
    pub fn inverse_rows(&self, range: Range<usize>) -> Array2<f64> {
        let mut rows = Array2::zeros((range.len(), range.end));
        rows.slice_mut(s![.., range.start..]).diag_mut().fill(1.0);
        self.solve_transposed(rows.view_mut());
        rows
    }

    /// ln|C|
    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.size).map(|row| self.panels[row / PANEL][[row % PANEL, row]].ln()).sum::<f64>()
    }
}

fn row_slices(rows: ArrayViewMut2<'_, f64>) -> Vec<&mut [f64]> {
    rows.into_outer_iter_mut().map(|row| row.into_slice().expect("matrices here are stored by row")).collect()
}
