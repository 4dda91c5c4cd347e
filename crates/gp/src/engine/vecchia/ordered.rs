//! The neighbours' likelihood of one output: each reading given only some earlier ones. With its gradient it costs O(n) for
//! any proper kernel, which is what lets hundreds of numbers be learned.

use rayon::prelude::*;
use std::collections::HashMap;
use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::math::knots::squared_distance;
use crate::math::linalg::{slice, symmetric_eigen};
use crate::math::simd::{LANES, Lane, add_scaled, lane, ln, total, vectorized};
use crate::observe::Observed;
use crate::params::{Param, Theta};
use crate::prior::Process;
use crate::{Error, Result};

/// The places of the covariances 0 and 1, which fill blocks; those of the pairs follow.
const ZERO: u32 = 0;
const ONE: u32 = 1;
const FIRST_PAIR: usize = 2;
/// Each variance is raised by this share, which keeps a repeated position from making a block singular.
const JITTER: f64 = 1e-9;

/// The rows in maximin order: each is the farthest from all before it. The first ones then carry the long range.
pub fn maximin(points: ArrayView2<f64>) -> Vec<usize> {
    let points = points.as_standard_layout();
    let (mut open, mut order) = (Vec::from_iter((0..points.nrows()).map(|row| (f64::INFINITY, row))), Vec::new());
    let (rows, mut next): (Vec<&[f64]>, usize) = (points.outer_iter().map(slice).collect(), 0);
    while !open.is_empty() {
        let (newest, mut widest) = (open.swap_remove(next).1, -1.0);
        order.push(newest);
        for (place, (gap, row)) in open.iter_mut().enumerate() {
            *gap = gap.min(squared_distance(rows[*row], rows[newest]));
            if *gap > widest {
                (widest, next) = (*gap, place);
            }
        }
    }
    order
}

/// [`LANES`] blocks, each of a reading, which comes last, and those that it is conditioned on. Where one has too few
/// readings, it is filled with one past the last, which nothing correlates with.
struct Blocks {
    members: Vec<[u32; LANES]>,
    /// For the lower triangle, by rows: where the covariance is among those of all pairs.
    pairs: Vec<[u32; LANES]>,
}

/// Readings with their neighbours. The mean's own hyperparameters stay as they were given, and the coefficients of a flat
/// mean are the likeliest.
pub struct Ordered {
    points: Array2<f64>,
    /// The readings less any stated mean, and then each basis function of a flat one, with a last entry of 0.
    columns: Vec<Vec<f64>>,
    /// Each reading's known noise, and the hyperparameter that is added to it.
    noises: Vec<(f64, Option<Param>)>,
    /// Each pair that some block needs, once. The first are each reading with itself.
    pairs: Vec<[usize; 2]>,
    blocks: Vec<Blocks>,
}

impl Ordered {
    /// Each reading is conditioned on the first so many `neighbours` of its `earlier` ones.
    pub fn new(
        process: &Process,
        observed: &Observed,
        neighbours: usize,
        earlier: impl Fn(usize) -> Vec<usize>,
    ) -> Self {
        let (count, size, mut places) = (observed.len(), neighbours + 1, HashMap::<[usize; 2], usize>::new());
        let mut pairs: Vec<[usize; 2]> = (0..count).map(|row| [row, row]).collect();
        let blank = || Blocks { members: vec![[count as u32; LANES]; size], pairs: vec![[ZERO; LANES]; at(size, 0)] };
        let mut blocks: Vec<Blocks> = (0..count.div_ceil(LANES)).map(|_| blank()).collect();
        for row in 0..blocks.len() * LANES {
            let (tile, l, mut members) = (&mut blocks[row / LANES], row % LANES, vec![count; size]);
            if row < count {
                members.iter_mut().zip(earlier(row)).for_each(|(member, near)| *member = near);
                members[neighbours] = row;
            }
            for (a, &first) in members.iter().enumerate() {
                tile.members[a][l] = first as u32;
                tile.pairs[at(a, a)][l] = if first < count { (FIRST_PAIR + first) as u32 } else { ONE };
                for (b, &second) in members[..a].iter().enumerate().filter(|other| first.max(*other.1) < count) {
                    let place = places.entry([first.min(second), first.max(second)]).or_insert_with(|| {
                        pairs.push([first, second]);
                        pairs.len() - 1
                    });
                    tile.pairs[at(a, b)][l] = (FIRST_PAIR + *place) as u32;
                }
            }
        }
        let (Process { prior, theta }, values) = (process, observed.values.column(0));
        let points = prior.frame.pairs(observed.x.view(), &[0]);
        let level = prior.mean.stated(theta, 0).or(values.mean()).unwrap_or(0.0);
        let basis = prior.mean.at(theta, &prior.frame, points.view());
        let basis = basis.columns().into_iter().filter(|_| prior.mean.is_flat()).map(|term| term.to_owned());
        let columns =
            [&values - level].into_iter().chain(basis).map(|column| column.into_iter().chain([0.0]).collect());
        let noise = |row: usize| match (observed.noise_variance[[row, 0]], observed.outlier_variance[[row, 0]]) {
            (told, doubt) if told.is_nan() => (doubt, prior.noise.variance(theta, observed.position(row), 0)),
            (told, doubt) => (told + doubt, None),
        };
        Self { columns: columns.collect(), noises: (0..count).map(noise).collect(), points, pairs, blocks }
    }

    /// The log likelihood and its gradient, under a `process` with the same prior.
    pub fn likelihood(&self, process: &Process) -> Result<(f64, Theta)> {
        let (gram, theta) = (process.gram(), &process.theta);
        let sites = gram.embed(self.points.view());
        let mut covariances = [vec![0.0, 1.0], gram.of_pairs(&sites, &self.pairs)].concat();
        for (variance, (known, learned)) in covariances[FIRST_PAIR..].iter_mut().zip(&self.noises) {
            *variance = *variance * (1.0 + JITTER) + known + learned.map_or(0.0, |noise| theta[noise]);
        }
        let factors: Vec<Vec<Lane>> =
            self.blocks.par_iter().with_min_len(4).map(|blocks| blocks.eliminated(&covariances)).collect();
        let (residuals, mut weights) = (self.residuals(&factors)?, vec![0.0; covariances.len()]);
        let terms = self
            .blocks
            .par_iter()
            .zip(factors)
            .with_min_len(4)
            .map(|(blocks, lower)| blocks.evaluate(lower, &residuals));
        let mut value = -0.5 * self.noises.len() as f64 * TAU.ln();
        for (blocks, (term, slopes)) in self.blocks.iter().zip(terms.collect::<Vec<_>>()) {
            value += term;
            for (pairs, slopes) in blocks.pairs.iter().zip(&slopes) {
                pairs.iter().zip(slopes).for_each(|(&pair, slope)| weights[pair as usize] += slope);
            }
        }
        if !(value + weights.iter().sum::<f64>()).is_finite() {
            return Err(Error::numerical("The likelihood"));
        }
        let mut gradient = gram.of_pairs_back(&sites, &self.pairs, &weights[FIRST_PAIR..]);
        for (weight, (_, learned)) in weights[FIRST_PAIR..].iter().zip(&self.noises) {
            learned.iter().for_each(|&noise| gradient[noise] += weight);
        }
        Ok((value, gradient))
    }

    /// The readings less their mean, by generalised least squares.
    fn residuals(&self, factors: &[Vec<Lane>]) -> Result<Vec<f64>> {
        let mut residuals = self.columns[0].clone();
        if self.columns.len() == 1 {
            return Ok(residuals);
        }
        let mut whitened = Array2::zeros((self.columns.len(), self.blocks.len() * LANES));
        for (column, mut row) in self.columns.iter().zip(whitened.outer_iter_mut()) {
            let of_tile = |(blocks, lower): (&Blocks, &Vec<Lane>)| {
                let (innovations, variances) = (blocks.innovations(lower, column), &lower[lower.len() - 1]);
                lane(|l| innovations[innovations.len() - 1][l] / variances[l].sqrt())
            };
            row.assign(&Array1::from_iter(self.blocks.iter().zip(factors).flat_map(of_tile)));
        }
        if !whitened.sum().is_finite() {
            return Err(Error::numerical("The likelihood"));
        }
        let (values, basis) = whitened.view().split_at(Axis(0), 1);
        let (sizes, directions) = symmetric_eigen(basis.dot(&basis.t()).view())?;
        let inverses = sizes.mapv(|size| if size > 1e-12 * sizes[sizes.len() - 1] { size.recip() } else { 0.0 });
        let coefficients = directions.dot(&(basis.dot(&values.row(0)).dot(&directions) * inverses));
        self.columns[1..].iter().zip(coefficients).for_each(|(term, share)| add_scaled(&mut residuals, -share, term));
        Ok(residuals)
    }
}

/// Where an entry of a block's lower triangle is.
#[inline(always)]
fn at(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

impl Blocks {
    /// After Gaussian elimination: the multipliers, with the pivots on the diagonal.
    fn eliminated(&self, covariances: &[f64]) -> Vec<Lane> {
        let size = self.members.len();
        let mut lower: Vec<Lane> = self.pairs.iter().map(|pairs| lane(|l| covariances[pairs[l] as usize])).collect();
        vectorized!({
            for k in 0..size - 1 {
                let pivot = lower[at(k, k)];
                let inverse = lane(|l| 1.0 / pivot[l]);
                for i in (k + 1..size).rev() {
                    let entry = lower[at(i, k)];
                    let ratio = lane(|l| entry[l] * inverse[l]);
                    for j in k + 1..=i {
                        let other = &lower[at(j, k)];
                        let product = lane(|l| ratio[l] * other[l]);
                        add_scaled(&mut lower[at(i, j)], -1.0, &product);
                    }
                    lower[at(i, k)] = ratio;
                }
            }
        });
        lower
    }

    /// Each member's value, less its prediction from those before it.
    fn innovations(&self, lower: &[Lane], values: &[f64]) -> Vec<Lane> {
        let mut y: Vec<Lane> = self.members.iter().map(|members| lane(|l| values[members[l] as usize])).collect();
        vectorized!({
            for i in 1..y.len() {
                for k in 0..i {
                    let (ratio, known) = (&lower[at(i, k)], y[k]);
                    add_scaled(&mut y[i], -1.0, &lane(|l| ratio[l] * known[l]));
                }
            }
        });
        y
    }

    /// The sum of the log densities, less their constant, and their derivatives by the covariances of the `pairs`.
    ///
    /// With B the neighbours' covariance, u = (−B⁻¹k, 1) and a = (B⁻¹y, 0), the reading's residual is r = uᵀy and its
    /// variance v = uᵀKu; so dv = uᵀ dK u and dr = −uᵀ dK a.
    fn evaluate(&self, mut lower: Vec<Lane>, residuals: &[f64]) -> (f64, Vec<Lane>) {
        let (size, last, mut a) = (self.members.len(), self.members.len() - 1, self.innovations(&lower, residuals));
        let (v, r) = (lower[at(last, last)], std::mem::replace(&mut a[last], [0.0; LANES]));
        let value = vectorized!({
            let mut u = vec![[0.0; LANES]; size];
            u[last] = [1.0; LANES];
            for k in 0..last {
                let (innovation, pivot) = (a[k], &lower[at(k, k)]);
                a[k] = lane(|l| innovation[l] / pivot[l]);
            }
            for i in (1..size).rev() {
                let (u_known, a_known) = (u[i], a[i]);
                for k in 0..i {
                    let ratio = &lower[at(i, k)];
                    add_scaled(&mut u[k], -1.0, &lane(|l| ratio[l] * u_known[l]));
                    add_scaled(&mut a[k], -1.0, &lane(|l| ratio[l] * a_known[l]));
                }
            }
            let d_r = lane(|l| -r[l] / v[l]);
            let d_v = lane(|l| 0.5 * (d_r[l] * d_r[l] - 1.0 / v[l]));
            for i in 0..size {
                let (on_u, on_a) = (lane(|l| 2.0 * d_v[l] * u[i][l] - d_r[l] * a[i][l]), lane(|l| d_r[l] * u[i][l]));
                for j in 0..=i {
                    let share = if i == j { 0.5 } else { 1.0 };
                    lower[at(i, j)] = lane(|l| share * (on_u[l] * u[j][l] - on_a[l] * a[j][l]));
                }
            }
            total(&lane(|l| if v[l] > 0.0 { 0.5 * (r[l] * d_r[l] - ln(v[l])) } else { f64::NAN }))
        });
        (value, lower)
    }
}
