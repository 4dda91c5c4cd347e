//! Vecchia's likelihood from the covariances of pairs: each reading given only some earlier ones. With its gradient it
//! costs O(n), which is what lets hundreds of numbers be learned.

use std::collections::HashMap;

use crate::math::simd::{LANES, Lane, add_scaled, lane, ln, total, vectorized};

/// The places of the covariances 0 and 1, which fill blocks; those of the pairs follow.
const ZERO: u32 = 0;
const ONE: u32 = 1;
const FIRST_PAIR: usize = 2;

/// [`LANES`] blocks, each of a reading, which comes last, and those that it is conditioned on. Where one has too few
/// readings, it is filled with one past the last, which nothing correlates with.
struct Blocks {
    members: Vec<[u32; LANES]>,
    /// For the lower triangle, by rows: where the covariance is among those of all pairs.
    pairs: Vec<[u32; LANES]>,
}

pub struct Conditioning {
    /// Each pair that some block needs, once. The first are each reading with itself.
    pub pairs: Vec<[usize; 2]>,
    blocks: Vec<Blocks>,
}

/// The log likelihood less its constant, and its derivatives. None of them is finite where a block is singular.
pub struct Evaluation {
    pub value: f64,
    pub by_mean: f64,
    /// By the covariance of each pair.
    pub weights: Vec<f64>,
}

impl Conditioning {
    /// Each of `count` readings is conditioned on the first so many `neighbours` of its `earlier` ones.
    pub fn new(count: usize, neighbours: usize, earlier: impl Fn(usize) -> Vec<usize>) -> Self {
        let (size, mut places) = (neighbours + 1, HashMap::<[usize; 2], usize>::new());
        let mut pairs: Vec<[usize; 2]> = (0..count).map(|row| [row, row]).collect();
        let blank = || Blocks { members: vec![[count as u32; LANES]; size], pairs: vec![[ZERO; LANES]; at(size, 0)] };
        let mut blocks: Vec<Blocks> = (0..count.div_ceil(LANES)).map(|_| blank()).collect();
        for row in 0..blocks.len() * LANES {
            let (own, l, mut members) = (&mut blocks[row / LANES], row % LANES, vec![count; size]);
            if row < count {
                members.iter_mut().zip(earlier(row)).for_each(|(member, near)| *member = near);
                members[neighbours] = row;
            }
            for (a, &first) in members.iter().enumerate() {
                own.members[a][l] = first as u32;
                own.pairs[at(a, a)][l] = if first < count { (FIRST_PAIR + first) as u32 } else { ONE };
                for (b, &second) in members[..a].iter().enumerate().filter(|other| first.max(*other.1) < count) {
                    let place = places.entry([first.min(second), first.max(second)]).or_insert_with(|| {
                        pairs.push([first, second]);
                        pairs.len() - 1
                    });
                    own.pairs[at(a, b)][l] = (FIRST_PAIR + *place) as u32;
                }
            }
        }
        Self { pairs, blocks }
    }

    /// From the `covariances` of the pairs, noise included, and the readings' `residuals` from the mean.
    pub fn evaluate(&self, covariances: &[f64], residuals: impl Iterator<Item = f64>) -> Evaluation {
        let (covariances, residuals) = ([&[0.0, 1.0], covariances].concat(), Vec::from_iter(residuals.chain([0.0])));
        let (mut weights, mut value, mut by_mean) = (vec![0.0; covariances.len()], 0.0, 0.0);
        for blocks in &self.blocks {
            let own = blocks.evaluate(&covariances, &residuals, &mut weights);
            (value, by_mean) = (value + own.0, by_mean + own.1);
        }
        Evaluation { value, by_mean, weights: weights.split_off(FIRST_PAIR) }
    }
}

/// Where an entry of a block's lower triangle is.
#[inline(always)]
fn at(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

impl Blocks {
    /// The sum of the log densities, and its derivative with respect to the mean. Those with respect to the
    /// `covariances` are added to `weights`.
    ///
    /// With B the neighbours' covariance, u = (−B⁻¹k, 1) and a = (B⁻¹y, 0), the reading's residual is r = uᵀy and its
    /// variance v = uᵀKu; so dv = uᵀ dK u and dr = −uᵀ dK a.
    fn evaluate(&self, covariances: &[f64], residuals: &[f64], weights: &mut [f64]) -> (f64, f64) {
        let (size, last) = (self.members.len(), self.members.len() - 1);
        let mut lower: Vec<Lane> = self.pairs.iter().map(|own| lane(|l| covariances[own[l] as usize])).collect();
        let mut y: Vec<Lane> = self.members.iter().map(|own| lane(|l| residuals[own[l] as usize])).collect();
        let (value, d_mean) = vectorized!({
            // Gaussian elimination, which leaves the multipliers in place.
            let (mut u, mut a) = (vec![[0.0; LANES]; size], vec![[0.0; LANES]; size]);
            for k in 0..last {
                let (pivot, known) = (lower[at(k, k)], y[k]);
                let inverse = lane(|l| 1.0 / pivot[l]);
                for i in (k + 1..size).rev() {
                    let own = lower[at(i, k)];
                    let ratio = lane(|l| own[l] * inverse[l]);
                    for j in k + 1..=i {
                        let other = &lower[at(j, k)];
                        let product = lane(|l| ratio[l] * other[l]);
                        add_scaled(&mut lower[at(i, j)], -1.0, &product);
                    }
                    add_scaled(&mut y[i], -1.0, &lane(|l| ratio[l] * known[l]));
                    lower[at(i, k)] = ratio;
                }
                a[k] = lane(|l| known[l] * inverse[l]);
            }
            u[last] = [1.0; LANES];
            for i in (1..size).rev() {
                let (u_known, a_known) = (u[i], a[i]);
                for k in 0..i {
                    let ratio = &lower[at(i, k)];
                    add_scaled(&mut u[k], -1.0, &lane(|l| ratio[l] * u_known[l]));
                    add_scaled(&mut a[k], -1.0, &lane(|l| ratio[l] * a_known[l]));
                }
            }
            let (v, r) = (lower[at(last, last)], y[last]);
            let (d_r, mut d_mean) = (lane(|l| -r[l] / v[l]), 0.0);
            let d_v = lane(|l| 0.5 * (d_r[l] * d_r[l] - 1.0 / v[l]));
            for i in 0..size {
                let (on_u, on_a) = (lane(|l| 2.0 * d_v[l] * u[i][l] - d_r[l] * a[i][l]), lane(|l| d_r[l] * u[i][l]));
                d_mean -= total(&on_a);
                for j in 0..=i {
                    let share = if i == j { 0.5 } else { 1.0 };
                    lower[at(i, j)] = lane(|l| share * (on_u[l] * u[j][l] - on_a[l] * a[j][l]));
                }
            }
            (total(&lane(|l| if v[l] > 0.0 { 0.5 * (r[l] * d_r[l] - ln(v[l])) } else { f64::NAN })), d_mean)
        });
        for (pairs, own) in self.pairs.iter().zip(&lower) {
            pairs.iter().zip(own).for_each(|(&pair, own)| weights[pair as usize] += own);
        }
        (value, d_mean)
    }
}
