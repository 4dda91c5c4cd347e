//! Means and variances at many points: in tiles, and updated rather than recomputed when readings are added.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::Exact;
use crate::Result;
use crate::engine::{Cache, Moments};
use crate::kernel::Sites;
use crate::math::linalg::{PANEL, add_product, product, slice};
use crate::math::simd::{LANES, add_scaled, dot, vectorized};

/// Pairs of position and output in a tile: enough for fast matrix products, few enough to stay in the cache.
const TILE: usize = 256;
/// A cache larger than this is not worth its memory.
const LARGEST_CACHE: usize = 64 << 20;
/// From so many rows on, the points' covariances with them are most of a step's work, and are kept if they fit. With a
/// kernel of several terms, that is so from proportionally fewer.
const FEWEST_KEPT: usize = 400;

/// More new rows than this are taken in by a matrix product.
const FEW_ROWS: usize = 16;

/// What the first rows of the factor say about some points.
///
/// Each further row adds one entry to every point's v and changes none before it. So a tile is a sum over rows of
/// terms that are each computed afresh from the factor, and no error feeds back: it drifts only as a sum rounds.
#[derive(Clone)]
struct Tile {
    sites: Sites,
    /// k − vᵀv
    unexplained: Array1<f64>,
    /// Columns vᵀz, then Gᵀv − h.
    projected: Array2<f64>,
    /// With the first rows, by point; perhaps with none. Reading one is several times quicker than computing it.
    covariances: Arc<Array2<f64>>,
    /// With each row after those, while there is room.
    later: Vec<Arc<[f64]>>,
}

impl Tile {
    /// Adds some rows' `entries` of v, indexed [point, row], given their part of z and Gᵀ.
    fn take_in(&mut self, entries: Array2<f64>, whitened: ArrayView2<f64>) {
        add_product(self.projected.view_mut(), 1.0, entries.view(), whitened.t());
        for (unexplained, v) in self.unexplained.iter_mut().zip(entries.rows()) {
            *unexplained -= dot(slice(v), slice(v));
        }
    }
}

#[derive(Clone)]
struct Tracked {
    lineage: u64,
    rows: usize,
    tiles: Vec<Tile>,
}

impl Exact {
    /// The points in runs that make a tile each.
    pub(super) fn runs<'a>(points: &'a ArrayView2<f64>, outputs: usize) -> Vec<ArrayView2<'a, f64>> {
        let share = (points.nrows() * outputs).div_ceil(rayon::current_num_threads()).next_multiple_of(LANES);
        points.axis_chunks_iter(Axis(0), (share.min(TILE) / outputs).max(1)).collect()
    }

    pub(super) fn means(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.trend.check(points, outputs)?;
        let of_run = |run: ArrayView2<f64>| {
            let (sites, basis) = self.query(run, outputs);
            let sums = |tile| self.process.gram().weighted_sums(&self.sites, self.weights.view(), &sites, tile)[0];
            let from_kernel: Array1<f64> = (0..sites.tiles()).flat_map(sums).take(sites.len()).collect();
            from_kernel + basis.dot(&self.trend.coefficients())
        };
        let runs: Vec<Array1<f64>> = Self::runs(&points, outputs.len()).into_par_iter().map(of_run).collect();
        Ok(by_point(runs.iter(), outputs) + self.references(outputs))
    }

    pub(super) fn tiled_moments(
        &self,
        points: ArrayView2<f64>,
        outputs: &[usize],
        cache: Option<&mut Cache>,
    ) -> Result<Moments> {
        self.trend.check(points, outputs)?;
        let prior = &self.process.prior;
        let per_pair = 8 * (prior.kernel.width() + prior.frame.coordinates.len() + self.trend.size() + 2);
        let bytes = per_pair * points.nrows() * outputs.len();
        let runs = Self::runs(&points, outputs.len());
        let parts: Vec<[Array1<f64>; 2]> = match cache.filter(|_| bytes <= LARGEST_CACHE) {
            None => runs.into_par_iter().map(|run| self.read_tile(&self.new_tile(run, outputs))).collect(),
            Some(cache) => {
                let room = (LARGEST_CACHE - bytes) / (8 * points.nrows() * outputs.len()).max(1);
                let cost = prior.kernel.traits().cost;
                let kept = Some(self.rows.len().min(room)).filter(|rows| rows * cost >= FEWEST_KEPT);
                let tiles: Vec<Tile> = (cache.take().and_then(|tracked| self.catch_up(tracked, kept)))
                    .unwrap_or_else(|| runs.into_par_iter().map(|run| self.new_tile(run, outputs)).collect());
                let parts = tiles.iter().map(|tile| self.read_tile(tile)).collect();
                let bytes = bytes
                    + tiles
                        .iter()
                        .map(|tile| 8 * (tile.covariances.len() + tile.later.len() * tile.sites.len()))
                        .sum::<usize>();
                cache.put(Tracked { lineage: self.lineage, rows: self.rows.len(), tiles }, bytes);
                parts
            }
        };
        let [mean, variance] = [0, 1].map(|which| by_point(parts.iter().map(|part| &part[which]), outputs));
        Ok(Moments { mean: mean + self.references(outputs), variance })
    }

    fn references(&self, outputs: &[usize]) -> Array1<f64> {
        outputs.iter().map(|&output| self.trend.reference(output)).collect()
    }

    /// O(n²) for each point.
    fn new_tile(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Tile {
        let (gram, (sites, basis)) = (self.process.gram(), self.query(points, outputs));
        let mut solved = gram.matrix(&sites, &self.sites);
        self.factor.solve(solved.view_mut());
        let mut projected = Array2::zeros((sites.len(), self.whitened.nrows()));
        projected.slice_mut(s![.., 1..]).scaled_add(-1.0, &basis);
        let mut tile = Tile {
            unexplained: gram.diagonal(&sites, 0..sites.len()),
            sites,
            projected,
            covariances: Arc::default(),
            later: Vec::new(),
        };
        tile.take_in(solved, self.whitened.view());
        tile
    }

    /// O(n) for each point and new row, whose entry of v is that row of L⁻¹ times k. None if starting over is better.
    /// The covariances with so many rows are `kept` from now on; points that are asked for only once never pay for that.
    fn catch_up(&self, mut tracked: Tracked, kept: Option<usize>) -> Option<Vec<Tile>> {
        let new = tracked.rows..self.rows.len();
        if tracked.lineage != self.lineage || new.start > new.end || new.len() > PANEL.max(new.end / 3) {
            return None;
        }
        if new.is_empty() {
            return Some(tracked.tiles);
        }
        let (gram, inverse) = (self.process.gram(), self.inverse_rows(new.clone()));
        if new.len() > FEW_ROWS {
            tracked.tiles.par_iter_mut().for_each(|tile| {
                tile.take_in(
                    product(gram.matrix(&tile.sites, &self.sites).view(), inverse.t()),
                    self.whitened.slice(s![.., new.clone()]),
                );
            });
            return Some(tracked.tiles);
        }
        tracked.tiles.par_iter_mut().for_each(|Tile { sites, unexplained, projected, covariances, later }| {
            if let Some(kept) = kept.filter(|_| covariances.is_empty()) {
                let all = gram.matrix(sites, &self.sites);
                *covariances = Arc::new(all.slice(s![.., ..kept]).as_standard_layout().into_owned());
            }
            let first = covariances.ncols() + later.len();
            let mut more = Array2::zeros((kept.unwrap_or(0).saturating_sub(first), sites.len()));
            gram.fill(&self.sites, first, sites, more.view_mut());
            later.extend(more.outer_iter().map(|row| Arc::from(slice(row))));
            let (on_kept, rest) = inverse.view().split_at(Axis(1), covariances.ncols());
            let (on_kept, (on_later, on_others)) = (on_kept.as_standard_layout(), rest.split_at(Axis(1), later.len()));
            for part in 0..sites.tiles() {
                let (span, mut entries) = (sites.span(part), gram.weighted_sums(&self.sites, on_others, sites, part));
                for (entries, weights) in entries.iter_mut().zip(on_later.rows()) {
                    vectorized!({
                        later
                            .iter()
                            .zip(weights)
                            .for_each(|(known, &weight)| add_scaled(entries, weight, &known[span.clone()]));
                    });
                }
                for (lane, point) in span.clone().enumerate().filter(|_| !covariances.is_empty()) {
                    let known = slice(covariances.row(point));
                    for (entries, weights) in entries.iter_mut().zip(on_kept.rows()) {
                        entries[lane] += vectorized!({ dot(known, slice(weights)) });
                    }
                }
                for (row, entries) in new.clone().zip(&entries) {
                    let v = ArrayView1::from(&entries[..span.len()]);
                    unexplained.slice_mut(s![span.clone()]).zip_mut_with(&v, |unexplained, v| *unexplained -= v * v);
                    for (column, &whitened) in self.whitened.column(row).indexed_iter() {
                        projected.slice_mut(s![span.clone(), column]).scaled_add(whitened, &v);
                    }
                }
            }
        });
        Some(tracked.tiles)
    }

    /// The means, less their references, and the variances.
    fn read_tile(&self, tile: &Tile) -> [Array1<f64>; 2] {
        let shortfall = tile.projected.slice(s![.., 1..]);
        let unknown_mean = product(self.trend.root(), shortfall.t()).pow2().sum_axis(Axis(0));
        let mut mean = tile.projected.column(0).to_owned();
        for (column, &coefficient) in shortfall.columns().into_iter().zip(&self.trend.coefficients()) {
            mean.scaled_add(-coefficient, &column);
        }
        [mean, (unknown_mean + &tile.unexplained).mapv_into(|variance| if variance < 0.0 { 0.0 } else { variance })]
    }
}

/// Runs of values, one for each (point, output) pair, as a matrix [point, output].
fn by_point<'a>(runs: impl Iterator<Item = &'a Array1<f64>>, outputs: &[usize]) -> Array2<f64> {
    let values: Vec<f64> = runs.flatten().copied().collect();
    Array2::from_shape_vec((values.len() / outputs.len(), outputs.len()), values).expect("every point has each output")
}
