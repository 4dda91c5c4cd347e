//! Paciorek and Schervish's Matérn 3/2 in D dimensions, for tiles of points and of pairs, forwards and backwards.
//!
//! A point has *fields*: a log amplitude a, then the lower triangle of a symmetric stretch S, by rows. They give its
//! *features*: c = eᵃ|Σ|^¼, then the lower triangle of Σ/2, where Σ = exp(2S). A pair's covariance is
//! c c′ |Σ̄|^−½ M(ΔᵀΣ̄⁻¹Δ) with Σ̄ = (Σ + Σ′)/2. Derivatives come back for ln c, and for Σ̄ as a full matrix.

use std::array::from_fn;

use crate::math::simd::{LANES, Lane, add_scaled, exp, lane, vectorized};

type Matrix<const D: usize> = [[Lane; D]; D];

/// exp(A) is taken as (1 + B + B²/2)^(2⁸) with B = A/2⁸, which is positive definite whatever A is.
const SQUARINGS: usize = 8;

/// The number of fields, and of features.
#[inline(always)]
pub const fn width(dimensions: usize) -> usize {
    1 + dimensions * (dimensions + 1) / 2
}

/// Where an entry of the matrix is among them.
#[inline(always)]
pub const fn entry(i: usize, j: usize) -> usize {
    if j <= i { width(i) + j } else { width(j) + i }
}

/// Matérn 3/2 at r², and its derivative with respect to r².
#[inline(always)]
pub fn matern(r2: f64) -> (f64, f64) {
    let r = (3.0 * r2).sqrt();
    let decay = exp(-r);
    ((1.0 + r) * decay, -1.5 * decay)
}

/// (ab + ba)/2 of symmetric matrices.
fn symmetric_product<const D: usize>(a: &Matrix<D>, b: &Matrix<D>) -> Matrix<D> {
    vectorized!({
        let mut product = [[[0.0; LANES]; D]; D];
        for i in 0..D {
            for j in 0..=i {
                for k in 0..D {
                    add_scaled(&mut product[i][j], 0.5, &lane(|l| a[i][k][l] * b[k][j][l] + b[i][k][l] * a[k][j][l]));
                }
                product[j][i] = product[i][j];
            }
        }
        product
    })
}

/// The features of a tile of points, with what their derivatives need.
pub struct Shapes<const D: usize> {
    pub features: Vec<Lane>,
    /// B, from the part of S that has no trace.
    small: Matrix<D>,
    /// What was squared, in order.
    powers: Vec<Matrix<D>>,
    /// What the trace contributes to Σ/2.
    growth: Lane,
}

impl<const D: usize> Shapes<D> {
    const STEP: f64 = 2.0 / (1 << SQUARINGS) as f64;

    pub fn new(fields: &[Lane]) -> Self {
        let size = lane(|l| (0..D).map(|i| fields[entry(i, i)][l]).sum::<f64>() / D as f64);
        let small: Matrix<D> = from_fn(|i| {
            from_fn(|j| lane(|l| Self::STEP * (fields[entry(i, j)][l] - if i == j { size[l] } else { 0.0 })))
        });
        let square = symmetric_product(&small, &small);
        let mut power: Matrix<D> =
            from_fn(|i| from_fn(|j| lane(|l| f64::from(i == j) + small[i][j][l] + 0.5 * square[i][j][l])));
        let mut powers = Vec::with_capacity(SQUARINGS);
        for _ in 0..SQUARINGS {
            powers.push(power);
            power = symmetric_product(&power, &power);
        }
        let (growth, scale) = vectorized!({
            (lane(|l| 0.5 * exp(2.0 * size[l])), lane(|l| exp(fields[0][l] + 0.5 * D as f64 * size[l])))
        });
        let mut features = vec![scale];
        for (i, row) in power.iter().enumerate() {
            features.extend(row[..=i].iter().map(|own| lane(|l| growth[l] * own[l])));
        }
        Self { features, small, powers, growth }
    }

    /// The derivatives with respect to the fields.
    pub fn back(&self, d_features: &[Lane]) -> Vec<Lane> {
        let mut d_size = lane(|l| 0.5 * D as f64 * d_features[0][l]);
        let mut d: Matrix<D> = from_fn(|i| {
            from_fn(|j| {
                let (own, d_own) = (&self.features[entry(i, j)], &d_features[entry(i, j)]);
                add_scaled(&mut d_size, 2.0, &lane(|l| own[l] * d_own[l]));
                lane(|l| d_own[l] * self.growth[l])
            })
        });
        // Each squaring also doubles the derivative. Together with STEP that leaves a factor of 2.
        for power in self.powers.iter().rev() {
            d = symmetric_product(&d, power);
        }
        let through_square = symmetric_product(&d, &self.small);
        let d_traceless = |i: usize, j: usize| lane(|l| 2.0 * (d[i][j][l] + through_square[i][j][l]));
        (0..D).for_each(|i| add_scaled(&mut d_size, -1.0, &d_traceless(i, i)));
        let mut d_fields = vec![d_features[0]];
        for i in 0..D {
            d_fields.extend((0..i).map(|j| d_traceless(i, j).map(|d| 2.0 * d)));
            let own = d_traceless(i, i);
            d_fields.push(lane(|l| own[l] + d_size[l] / D as f64));
        }
        d_fields
    }
}

/// A tile of pairs. Its methods vectorise inside [`vectorized`].
pub struct Pairs<const D: usize> {
    /// The covariance.
    pub value: Lane,
    /// Its derivative with respect to ΔᵀΣ̄⁻¹Δ.
    slope: Lane,
    /// Σ̄⁻¹Δ
    pull: [Lane; D],
    /// The lower triangle of −Σ̄⁻¹.
    swept: Matrix<D>,
}

impl<const D: usize> Pairs<D> {
    /// From Δ, c c′, and the lower triangle of Σ̄.
    #[inline(always)]
    pub fn new(offset: &[Lane; D], scales: &Lane, mut swept: Matrix<D>) -> Self {
        // Sweeping every pivot of a symmetric matrix leaves minus its inverse; their product is the determinant.
        let mut inverse_determinant = [1.0; LANES];
        for k in 0..D {
            let pivot = lane(|l| 1.0 / (swept[k][k][l].abs() + 1e-60));
            let mut column = [[0.0; LANES]; D];
            for (i, own) in column.iter_mut().enumerate() {
                *own = swept[i.max(k)][i.min(k)];
            }
            for i in (0..D).filter(|&i| i != k) {
                let ratio = lane(|l| column[i][l] * pivot[l]);
                for j in (0..=i).filter(|&j| j != k) {
                    add_scaled(&mut swept[i][j], -1.0, &lane(|l| ratio[l] * column[j][l]));
                }
                swept[i.max(k)][i.min(k)] = ratio;
            }
            swept[k][k] = lane(|l| -pivot[l]);
            inverse_determinant = lane(|l| inverse_determinant[l] * pivot[l]);
        }
        let (mut pull, mut r2) = ([[0.0; LANES]; D], [0.0; LANES]);
        for i in 0..D {
            for (j, offset) in offset.iter().enumerate() {
                add_scaled(&mut pull[i], -1.0, &lane(|l| swept[i.max(j)][i.min(j)][l] * offset[l]));
            }
            add_scaled(&mut r2, 1.0, &lane(|l| pull[i][l] * offset[i][l]));
        }
        let (mut value, mut slope) = ([0.0; LANES], [0.0; LANES]);
        for l in 0..LANES {
            let (size, profile) = (scales[l] * inverse_determinant[l].sqrt(), matern(r2[l].abs()));
            (value[l], slope[l]) = (size * profile.0, size * profile.1);
        }
        Self { value, slope, pull, swept }
    }

    /// The derivative with respect to Δᵢ.
    #[inline(always)]
    pub fn by_offset(&self, i: usize) -> Lane {
        lane(|l| 2.0 * self.slope[l] * self.pull[i][l])
    }

    /// The derivative with respect to Σ̄ᵢⱼ, for j ≤ i.
    #[inline(always)]
    pub fn by_matrix(&self, i: usize, j: usize) -> Lane {
        lane(|l| 0.5 * self.value[l] * self.swept[i][j][l] - self.slope[l] * self.pull[i][l] * self.pull[j][l])
    }
}
