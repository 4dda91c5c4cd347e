//! Matrices of covariances and their derivatives, assembled once for every kernel.

use rayon::prelude::*;
use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, ArrayViewMut2, s};

use super::{Adjoint, Kernel};
use crate::math::linalg::slice;
use crate::math::simd::{LANES, Lane, add_scaled, lane, vectorized};
use crate::params::Theta;

/// Threads take so many tiles of points at a time, and so many pairs. Sums are taken over the same runs however many
/// threads there are, and so come out the same.
const TILES_A_RUN: usize = 8;
const PAIRS_A_RUN: usize = 1 << 13;

/// Points with their features, in tiles. A last tile that is not full repeats its last point.
#[derive(Debug, Clone)]
pub struct Sites {
    len: usize,
    dimensions: usize,
    width: usize,
    coordinates: Vec<Lane>,
    features: Vec<Lane>,
}

impl Sites {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn tiles(&self) -> usize {
        self.len.div_ceil(LANES)
    }

    /// The points of a tile.
    pub fn span(&self, tile: usize) -> Range<usize> {
        tile * LANES..self.len.min((tile + 1) * LANES)
    }

    fn coordinates(&self, tile: usize) -> &[Lane] {
        &self.coordinates[tile * self.dimensions..][..self.dimensions]
    }

    fn features(&self, tile: usize) -> &[Lane] {
        &self.features[tile * self.width..][..self.width]
    }

    /// The features of each point in turn.
    fn by_point(&self) -> Vec<f64> {
        let mut rows = vec![0.0; self.len * self.width];
        rows.chunks_mut(self.width.max(1)).enumerate().for_each(|(point, row)| self.gather(point, row));
        rows
    }

    /// Copies out one point's features.
    pub fn gather(&self, point: usize, into: &mut [f64]) {
        for (feature, lane) in into.iter_mut().zip(self.features(point / LANES)) {
            *feature = lane[point % LANES];
        }
    }
}

/// Derivatives with respect to the hyperparameters and to the features of some sites, on their way back.
pub struct GradientAccumulator {
    theta: Theta,
    features: Vec<Lane>,
}

impl GradientAccumulator {
    pub fn merged(mut self, other: Self) -> Self {
        self.theta.add(&other.theta);
        add_scaled(self.features.as_flattened_mut(), 1.0, other.features.as_flattened());
        self
    }
}

/// A kernel with values for its hyperparameters.
#[derive(Clone, Copy)]
pub struct Gram<'a> {
    kernel: &'a dyn Kernel,
    theta: &'a Theta,
}

impl<'a> Gram<'a> {
    /// `theta` has been through the kernel's `derive_all`.
    pub fn new(kernel: &'a dyn Kernel, theta: &'a Theta) -> Self {
        Self { kernel, theta }
    }

    /// `points` has a row for each point and a column for each coordinate of the frame.
    pub fn embed(&self, points: ArrayView2<f64>) -> Sites {
        let (dimensions, width) = (points.ncols(), self.kernel.width());
        let mut sites = Sites { len: 0, dimensions, width, coordinates: vec![], features: vec![] };
        self.append(&mut sites, points);
        sites
    }

    pub fn append(&self, sites: &mut Sites, points: ArrayView2<f64>) {
        if points.nrows() == 0 {
            return;
        }
        let (old, dimensions, width) = (sites.len, sites.dimensions, sites.width);
        sites.len += points.nrows();
        sites.coordinates.resize(sites.tiles() * dimensions, [0.0; LANES]);
        sites.features.resize(sites.tiles() * width, [0.0; LANES]);
        for tile in old / LANES..sites.tiles() {
            let x = &mut sites.coordinates[tile * dimensions..][..dimensions];
            for point in old.max(tile * LANES)..(tile + 1) * LANES {
                let source = points.row((point - old).min(points.nrows() - 1));
                x.iter_mut().zip(source).for_each(|(lane, &value)| lane[point % LANES] = value);
            }
        }
        let (x, features) =
            (&sites.coordinates[old / LANES * dimensions..], &mut sites.features[old / LANES * width..]);
        let tiles = x.par_chunks(dimensions).zip(features.par_chunks_mut(width.max(1))).with_min_len(TILES_A_RUN);
        tiles.for_each(|(x, features)| self.kernel.embed(self.theta, x, features));
    }

    /// block[i, j] = k(a[first + i], b[j]), for as many of `b` as the block has columns.
    pub fn fill(&self, a: &Sites, first: usize, b: &Sites, mut block: ArrayViewMut2<f64>) {
        let mut features = vec![0.0; a.width];
        for (point, row) in (first..).zip(block.rows_mut()) {
            a.gather(point, &mut features);
            let row = row.into_slice().expect("matrices here are stored by row");
            for (tile, chunk) in row.chunks_mut(LANES).enumerate() {
                chunk.copy_from_slice(&self.kernel.row(self.theta, &features, b.features(tile))[..chunk.len()]);
            }
        }
    }

    pub fn matrix(&self, a: &Sites, b: &Sites) -> Array2<f64> {
        let mut matrix = Array2::zeros((a.len, b.len));
        self.fill(a, 0, b, matrix.view_mut());
        matrix
    }

    /// k(x, x) for the points in `range`.
    pub fn diagonal(&self, sites: &Sites, range: Range<usize>) -> Array1<f64> {
        let mut features = vec![0.0; sites.width];
        let own = |point: usize| {
            sites.gather(point, &mut features);
            self.kernel.row(self.theta, &features, sites.features(point / LANES))[point % LANES]
        };
        range.map(own).collect()
    }

    /// Σⱼ weights[r, j]·k(a[j], b) for each row r and each point of one `tile` of b, without storing any k.
    /// The weights are those of the last points of a.
    pub fn weighted_sums(&self, a: &Sites, weights: ArrayView2<f64>, b: &Sites, tile: usize) -> Vec<Lane> {
        let (mut features, mut sums) = (vec![0.0; a.width], vec![[0.0; LANES]; weights.nrows()]);
        vectorized!({
            for (column, point) in (a.len() - weights.ncols()..a.len()).enumerate() {
                a.gather(point, &mut features);
                let row = self.kernel.row(self.theta, &features, b.features(tile));
                for (r, sum) in sums.iter_mut().enumerate() {
                    add_scaled(sum, weights[[r, column]], &row);
                }
            }
        });
        sums
    }

    pub fn accumulator(&self, sites: &Sites) -> GradientAccumulator {
        GradientAccumulator { theta: self.theta.zeroed(), features: vec![[0.0; LANES]; sites.features.len()] }
    }

    /// Adds the derivatives of Σⱼ weights[j]·k(sites[point], sites[j]) to `pull`.
    pub fn accumulate_row(
        &self,
        sites: &Sites,
        point: usize,
        weights: ArrayView1<f64>,
        pull: &mut GradientAccumulator,
    ) {
        let width = sites.width;
        let (mut features, mut d_features) = (vec![0.0; width], vec![0.0; width]);
        sites.gather(point, &mut features);
        for (tile, chunk) in slice(weights).chunks(LANES).enumerate() {
            let mut padded = [0.0; LANES];
            padded[..chunk.len()].copy_from_slice(chunk);
            let adjoint = Adjoint { theta: &mut pull.theta, a: &mut d_features, b: &mut pull.features[tile * width..] };
            self.kernel.row_back(self.theta, &features, sites.features(tile), &padded, adjoint);
        }
        for (lane, d_feature) in pull.features[point / LANES * width..].iter_mut().zip(d_features) {
            lane[point % LANES] += d_feature;
        }
    }

    /// Visits each tile of some `pairs` of `rows` of features, with the features of both sides. The last pair fills what is left.
    fn each_tile(width: usize, rows: &[f64], pairs: &[[usize; 2]], mut visit: impl FnMut(usize, &[Lane], &[Lane])) {
        let mut sides = [(); 2].map(|()| vec![[0.0; LANES]; width]);
        for (tile, pairs) in pairs.chunks(LANES).enumerate() {
            for l in 0..LANES {
                for (side, point) in sides.iter_mut().zip(pairs[l.min(pairs.len() - 1)]) {
                    side.iter_mut().zip(&rows[point * width..]).for_each(|(feature, value)| feature[l] = *value);
                }
            }
            visit(tile * LANES, &sides[0], &sides[1]);
        }
    }

    /// The covariance of each of some `pairs` of sites.
    pub fn of_pairs(&self, sites: &Sites, pairs: &[[usize; 2]]) -> Vec<f64> {
        let (rows, mut covariances) = (sites.by_point(), vec![0.0; pairs.len()]);
        pairs.par_chunks(PAIRS_A_RUN).zip(covariances.par_chunks_mut(PAIRS_A_RUN)).for_each(|(pairs, covariances)| {
            Self::each_tile(sites.width, &rows, pairs, |first, a, b| {
                covariances[first..]
                    .iter_mut()
                    .zip(self.kernel.pairs(self.theta, a, b))
                    .for_each(|(own, value)| *own = value);
            });
        });
        covariances
    }

    /// The derivatives of Σ weights·[`Self::of_pairs`] with respect to the hyperparameters.
    pub fn of_pairs_back(&self, sites: &Sites, pairs: &[[usize; 2]], weights: &[f64]) -> Theta {
        let (width, rows, mut pull) = (sites.width, sites.by_point(), self.accumulator(sites));
        let of_run = |(pairs, weights): (&[[usize; 2]], &[f64])| {
            let (mut d_theta, mut d_rows) = (self.theta.zeroed(), vec![0.0; rows.len()]);
            let [mut d_a, mut d_b] = [(); 2].map(|()| vec![[0.0; LANES]; width]);
            Self::each_tile(width, &rows, pairs, |first, a, b| {
                let weights = lane(|l| weights.get(first + l).copied().unwrap_or(0.0));
                self.kernel.pairs_back(
                    self.theta,
                    a,
                    b,
                    &weights,
                    Adjoint { theta: &mut d_theta, a: &mut d_a, b: &mut d_b },
                );
                for (side, slopes) in [&mut d_a, &mut d_b].into_iter().enumerate() {
                    for (l, pair) in pairs[first..].iter().take(LANES).enumerate() {
                        d_rows[pair[side] * width..].iter_mut().zip(&*slopes).for_each(|(sum, slope)| *sum += slope[l]);
                    }
                    slopes.fill([0.0; LANES]);
                }
            });
            (d_theta, d_rows)
        };
        // Each run has a sum of its own for every site, so there are few.
        let run = pairs.len().div_ceil(4).max(PAIRS_A_RUN);
        for (d_theta, d_rows) in pairs.par_chunks(run).zip(weights.par_chunks(run)).map(of_run).collect::<Vec<_>>() {
            pull.theta.add(&d_theta);
            for (point, slopes) in d_rows.chunks(width.max(1)).enumerate() {
                let tile = &mut pull.features[point / LANES * width..];
                tile.iter_mut().zip(slopes).for_each(|(feature, slope)| feature[point % LANES] += slope);
            }
        }
        self.finish_gradient(sites, pull)
    }

    /// The derivatives with respect to the hyperparameters of all that was pulled.
    pub fn finish_gradient(&self, sites: &Sites, mut pull: GradientAccumulator) -> Theta {
        let of_run = |first: usize| {
            let (mut d_theta, mut d_x) = (self.theta.zeroed(), vec![[0.0; LANES]; sites.dimensions]);
            for tile in (first..sites.tiles()).take(TILES_A_RUN) {
                let d_features = &pull.features[tile * sites.width..];
                self.kernel.embed_back(self.theta, sites.coordinates(tile), d_features, &mut d_theta, &mut d_x);
            }
            d_theta
        };
        let runs: Vec<Theta> = (0..sites.tiles()).into_par_iter().step_by(TILES_A_RUN).map(of_run).collect();
        runs.iter().for_each(|own| pull.theta.add(own));
        self.kernel.derive_all_back(self.theta, &mut pull.theta);
        pull.theta
    }

    /// The gradient in x of Σ weight·k(a[j], x) over the `terms` (j, weight), at each point of one `tile` of b:
    /// a lane for each coordinate.
    pub fn gradient(
        &self,
        a: &Sites,
        terms: impl IntoIterator<Item = (usize, Lane)>,
        b: &Sites,
        tile: usize,
    ) -> Vec<Lane> {
        let (mut features, mut d_a) = (vec![0.0; a.width], vec![0.0; a.width]);
        let (mut d_theta, mut d_b) = (self.theta.zeroed(), vec![[0.0; LANES]; b.width]);
        for (point, weights) in terms {
            a.gather(point, &mut features);
            let adjoint = Adjoint { theta: &mut d_theta, a: &mut d_a, b: &mut d_b };
            self.kernel.row_back(self.theta, &features, b.features(tile), &weights, adjoint);
        }
        let mut d_x = vec![[0.0; LANES]; b.dimensions];
        self.kernel.embed_back(self.theta, b.coordinates(tile), &d_b, &mut d_theta, &mut d_x);
        d_x
    }

    /// ∂k(a[j], x)/∂x at each point x of `b`, indexed [point, coordinate, j].
    pub fn gradients(&self, a: &Sites, b: &Sites) -> Array3<f64> {
        let mut gradients = Array3::zeros((b.len, b.dimensions, a.len));
        for (tile, j) in (0..b.tiles()).flat_map(|tile| (0..a.len).map(move |j| (tile, j))) {
            let (span, lanes) = (b.span(tile), self.gradient(a, [(j, [1.0; LANES])], b, tile));
            for (c, lane) in lanes.iter().enumerate() {
                gradients.slice_mut(s![span.clone(), c, j]).assign(&ArrayView1::from(&lane[..span.len()]));
            }
        }
        gradients
    }

    /// ∂k(a[i], x)/∂x at x = b[i], indexed [i, coordinate].
    pub fn paired_gradients(&self, a: &Sites, b: &Sites) -> Array2<f64> {
        let own_lane = |point: usize| (point, lane(|l| f64::from(l == point % LANES)));
        let tiles: Vec<_> = (0..b.tiles()).map(|tile| self.gradient(a, b.span(tile).map(own_lane), b, tile)).collect();
        Array2::from_shape_fn((b.len, b.dimensions), |(point, c)| tiles[point / LANES][c][point % LANES])
    }

    /// The prior variance of the slope along one coordinate, ∂²k/∂x∂x′ at x = x′, at each of `points`.
    ///
    /// It is a central difference of the analytic gradient over `step`, extrapolated to remove the error of first
    /// order that a Matérn 3/2 kernel leaves.
    pub fn slope_variances(&self, points: ArrayView2<f64>, coordinate: usize, step: f64) -> Array1<f64> {
        let sites = self.embed(points);
        let difference = |step: f64| {
            let [(above, high), (below, low)] = [step, -step].map(|step| {
                let mut moved = points.to_owned();
                moved.column_mut(coordinate).mapv_inplace(|x| x + step.signum() * step.abs().max(4e-16 * x.abs()));
                let gradients = self.paired_gradients(&self.embed(moved.view()), &sites);
                (gradients.column(coordinate).to_owned(), moved.column(coordinate).to_owned())
            });
            (above - below) / (high - low)
        };
        2.0 * difference(step) - difference(2.0 * step)
    }
}
