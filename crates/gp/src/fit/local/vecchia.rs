//! Vecchia's likelihood of a local kernel plus a broad one: each reading given only its nearest earlier ones. With its
//! gradient it costs O(n), which is what lets hundreds of numbers be learned.

use std::collections::HashMap;

use super::layout::nearest;
use crate::kernel::paciorek::{Pairs, Shapes, entry, matern, width};
use crate::math::simd::{LANES, Lane, add_scaled, lane, ln, total, vectorized};

/// A reading and the 12 that it is conditioned on; it comes last.
const BLOCK: usize = 13;
/// The least noise, as a share of the readings' variance. It keeps a repeated position from making a block singular.
pub const LEAST_NOISE: f64 = 1e-8;

/// Readings in an order that spreads the first ones out, scaled to a mean of 0 and a variance of 1.
pub struct Sample<const D: usize> {
    pub x: Vec<[f64; D]>,
    pub values: Vec<f64>,
    /// A reading's own noise variance; NaN where the model's applies.
    pub told: Vec<f64>,
}

/// What the likelihood depends on; or its derivatives with respect to them.
#[derive(Clone)]
pub struct Numbers<const D: usize> {
    /// For each reading in turn: the fields of the local kernel, then the logarithm of the noise's deviation.
    pub fields: Vec<f64>,
    /// The logarithms of the broad kernel's deviation and lengths.
    pub broad: f64,
    pub broad_lengths: [f64; D],
    pub mean: f64,
}

/// [`LANES`] blocks. Where one has too few readings, it is filled with one past the last, which nothing correlates with.
struct Blocks {
    members: [[u32; LANES]; BLOCK],
    /// For the lower triangle, by rows: where the covariance is among those of all pairs.
    pairs: Vec<[u32; LANES]>,
}

pub struct Vecchia<'a, const D: usize> {
    sample: &'a Sample<D>,
    /// Each pair that some block needs, once. The first are each reading with itself.
    pairs: Vec<[usize; 2]>,
    blocks: Vec<Blocks>,
}

/// The places of the covariances 0 and 1, which fill blocks; those of the pairs follow.
const ZERO: u32 = 0;
const ONE: u32 = 1;
const FIRST_PAIR: usize = 2;

impl<'a, const D: usize> Vecchia<'a, D> {
    pub const FIELDS: usize = width(D) + 1;

    pub fn new(sample: &'a Sample<D>) -> Self {
        let count = sample.x.len();
        let mut pairs: Vec<[usize; 2]> = (0..count).map(|row| [row, row]).collect();
        let mut places: HashMap<[usize; 2], usize> = HashMap::new();
        let blank = || Blocks { members: [[count as u32; LANES]; BLOCK], pairs: vec![[ZERO; LANES]; at(BLOCK, 0)] };
        let mut blocks: Vec<Blocks> = (0..count.div_ceil(LANES)).map(|_| blank()).collect();
        for row in 0..blocks.len() * LANES {
            let (own, l, mut members) = (&mut blocks[row / LANES], row % LANES, [count; BLOCK]);
            if row < count {
                let earlier = nearest(&sample.x[..row], &sample.x[row], BLOCK - 1);
                members.iter_mut().zip(earlier).for_each(|(member, near)| *member = near.1);
                members[BLOCK - 1] = row;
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
        Self { sample, pairs, blocks }
    }

    /// The log likelihood less its constant, and its gradient. Either is not finite where a block is singular.
    pub fn evaluate(&self, at: &Numbers<D>) -> (f64, Numbers<D>) {
        let (count, noise_field) = (self.sample.x.len(), |row: usize| (row + 1) * Self::FIELDS - 1);
        let shapes: Vec<Shapes<D>> =
            at.fields.chunks(LANES * Self::FIELDS).map(|tile| Shapes::new(&to_lanes(tile, Self::FIELDS))).collect();
        let mut features = Vec::with_capacity(count * width(D));
        (0..count).for_each(|row| features.extend(shapes[row / LANES].features.iter().map(|own| own[row % LANES])));

        let (mut covariances, mut slopes) =
            (vec![0.0, 1.0], Vec::with_capacity(self.pairs.len().div_ceil(LANES) * Self::SLOPES));
        self.pairs
            .chunks(LANES)
            .for_each(|pairs| covariances.extend(self.covariances(pairs, &features, at, &mut slopes)));
        let noises: Vec<f64> = (0..count).map(|row| (2.0 * at.fields[noise_field(row)]).exp()).collect();
        for (row, (told, noise)) in self.sample.told.iter().zip(&noises).enumerate() {
            covariances[FIRST_PAIR + row] += LEAST_NOISE + if told.is_nan() { noise } else { told };
        }

        let residuals: Vec<f64> = self.sample.values.iter().map(|value| value - at.mean).chain([0.0]).collect();
        let mut d = Numbers { fields: vec![0.0; at.fields.len()], broad: 0.0, broad_lengths: [0.0; D], mean: 0.0 };
        let (mut weights, mut value) = (vec![0.0; covariances.len()], 0.0);
        for blocks in &self.blocks {
            let (own, d_mean) = blocks.evaluate(&covariances, &residuals, &mut weights);
            (value, d.mean) = (value + own, d.mean + d_mean);
        }

        let mut d_features = vec![0.0; features.len()];
        let tiles = self.pairs.chunks(LANES).zip(weights[FIRST_PAIR..].chunks(LANES)).zip(slopes.chunks(Self::SLOPES));
        for ((pairs, weights), slopes) in tiles {
            let (of_local, of_broad) = slopes.split_at(width(D));
            for (l, (pair, weight)) in pairs.iter().zip(weights).enumerate() {
                for row in pair {
                    let own = &mut d_features[row * width(D)..][..width(D)];
                    (0..width(D)).for_each(|feature| own[feature] += weight * of_local[feature][l]);
                }
            }
            for (d, slopes) in [&mut d.broad].into_iter().chain(&mut d.broad_lengths).zip(of_broad) {
                *d += crate::math::simd::dot(weights, slopes);
            }
        }
        let tiles = d.fields.chunks_mut(LANES * Self::FIELDS).zip(d_features.chunks(LANES * width(D)));
        for ((d_fields, d_features), shapes) in tiles.zip(&shapes) {
            let found = shapes.back(&to_lanes(d_features, width(D)));
            for (l, d_fields) in d_fields.chunks_mut(Self::FIELDS).enumerate() {
                d_fields.iter_mut().zip(&found).for_each(|(d, found)| *d = found[l]);
            }
        }
        for row in (0..count).filter(|&row| self.sample.told[row].is_nan()) {
            d.fields[noise_field(row)] = 2.0 * noises[row] * weights[FIRST_PAIR + row];
        }
        (value, d)
    }

    /// How many derivatives a covariance has: for the features of either side, which are alike, and the broad kernel.
    const SLOPES: usize = width(D) + 1 + D;

    /// Those of up to [`LANES`] pairs. Their derivatives are added to the list of `slopes`.
    fn covariances(&self, pairs: &[[usize; 2]], features: &[f64], at: &Numbers<D>, slopes: &mut Vec<Lane>) -> Lane {
        let (mut offset, mut scales, mut mean) = ([[0.0; LANES]; D], [0.0; LANES], [[[1.0; LANES]; D]; D]);
        for l in 0..LANES {
            let [first, second] = pairs[l.min(pairs.len() - 1)];
            let (a, b) = (&features[first * width(D)..][..width(D)], &features[second * width(D)..][..width(D)]);
            scales[l] = a[0] * b[0];
            for i in 0..D {
                offset[i][l] = self.sample.x[first][i] - self.sample.x[second][i];
                (0..=i).for_each(|j| mean[i][j][l] = a[entry(i, j)] + b[entry(i, j)]);
            }
        }
        let (variance, rates) = ((2.0 * at.broad).exp(), at.broad_lengths.map(|length| (-2.0 * length).exp()));
        vectorized!({
            let local = Pairs::new(&offset, &scales, mean);
            slopes.push(local.value);
            let (mut r2, mut broad, mut broad_slope) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
            for i in 0..D {
                for j in 0..=i {
                    slopes.push(local.by_matrix(i, j));
                }
                add_scaled(&mut r2, rates[i], &lane(|l| offset[i][l] * offset[i][l]));
            }
            for l in 0..LANES {
                (broad[l], broad_slope[l]) = matern(r2[l]);
            }
            slopes.push(lane(|l| 2.0 * variance * broad[l]));
            for i in 0..D {
                slopes.push(lane(|l| -2.0 * variance * rates[i] * broad_slope[l] * offset[i][l] * offset[i][l]));
            }
            lane(|l| local.value[l] + variance * broad[l])
        })
    }
}

/// Up to [`LANES`] rows of so many `columns` as a lane for each column. The last row fills what is left.
fn to_lanes(rows: &[f64], columns: usize) -> Vec<Lane> {
    let last = rows.len() / columns - 1;
    (0..columns).map(|column| lane(|l| rows[l.min(last) * columns + column])).collect()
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
        const LAST: usize = BLOCK - 1;
        let mut lower: Vec<Lane> = self.pairs.iter().map(|own| lane(|l| covariances[own[l] as usize])).collect();
        let mut y = self.members.map(|own| lane(|l| residuals[own[l] as usize]));
        let (value, d_mean) = vectorized!({
            // Gaussian elimination, which leaves the multipliers in place.
            let (mut u, mut a) = ([[0.0; LANES]; BLOCK], [[0.0; LANES]; BLOCK]);
            for k in 0..LAST {
                let (pivot, known) = (lower[at(k, k)], y[k]);
                let inverse = lane(|l| 1.0 / pivot[l]);
                for i in (k + 1..BLOCK).rev() {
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
            u[LAST] = [1.0; LANES];
            for i in (1..BLOCK).rev() {
                let (u_known, a_known) = (u[i], a[i]);
                for k in 0..i {
                    let ratio = &lower[at(i, k)];
                    add_scaled(&mut u[k], -1.0, &lane(|l| ratio[l] * u_known[l]));
                    add_scaled(&mut a[k], -1.0, &lane(|l| ratio[l] * a_known[l]));
                }
            }
            let (v, r) = (lower[at(LAST, LAST)], y[LAST]);
            let (d_r, mut d_mean) = (lane(|l| -r[l] / v[l]), 0.0);
            let d_v = lane(|l| 0.5 * (d_r[l] * d_r[l] - 1.0 / v[l]));
            for i in 0..BLOCK {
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
