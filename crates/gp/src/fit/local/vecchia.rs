//! The likelihood of a local kernel plus a broad one, with each reading conditioned on its nearest earlier ones.

use super::conditioning::{Conditioning, Evaluation};
use super::features::{Features, Gathered, fields};
use super::layout::nearest;
use crate::kernel::paciorek::{Pairs, matern, width};
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};

const NEIGHBOURS: usize = 12;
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
    /// The [`fields`] of each reading in turn.
    pub fields: Vec<f64>,
    /// The logarithms of the broad kernel's deviation and lengths.
    pub broad: f64,
    pub broad_lengths: [f64; D],
    pub mean: f64,
}

pub struct Vecchia<'a, const D: usize> {
    pub sample: &'a Sample<D>,
    pub conditioning: Conditioning,
}

impl<'a, const D: usize> Vecchia<'a, D> {
    /// How many derivatives a covariance has: for the features of either side, which are alike, and the broad kernel.
    const SLOPES: usize = width(D) + 1 + D;

    pub fn new(sample: &'a Sample<D>) -> Self {
        let earlier =
            |row: usize| nearest(&sample.x[..row], &sample.x[row], NEIGHBOURS).iter().map(|own| own.1).collect();
        Self { sample, conditioning: Conditioning::new(sample.x.len(), NEIGHBOURS, earlier) }
    }

    /// The log likelihood less its constant, and its gradient. Either is not finite where a block is singular.
    pub fn evaluate(&self, at: &Numbers<D>) -> (f64, Numbers<D>) {
        let (found, d) = self.evaluate_beside(at, vec![0.0; self.conditioning.pairs.len()]);
        (found.value, d)
    }

    /// The same, beside a further kernel that has these `covariances` for the pairs.
    pub fn evaluate_beside(&self, at: &Numbers<D>, mut covariances: Vec<f64>) -> (Evaluation, Numbers<D>) {
        let (Sample { x, values, told }, pairs) = (self.sample, &self.conditioning.pairs);
        let (features, noise_field) = (Features::new(x, &at.fields), |row: usize| (row + 1) * fields(D) - 1);
        let mut slopes = Vec::with_capacity(pairs.len().div_ceil(LANES) * Self::SLOPES);
        for (pairs, sums) in pairs.chunks(LANES).zip(covariances.chunks_mut(LANES)) {
            add_scaled(sums, 1.0, &Self::covariances(features.gather(pairs, 0), at, &mut slopes));
        }
        let noises: Vec<f64> = (0..x.len()).map(|row| (2.0 * at.fields[noise_field(row)]).exp()).collect();
        for (row, (told, noise)) in told.iter().zip(&noises).enumerate() {
            covariances[row] += LEAST_NOISE + if told.is_nan() { noise } else { told };
        }
        let found = self.conditioning.evaluate(&covariances, values.iter().map(|value| value - at.mean));

        let (mut d_features, mut broad, mut broad_lengths) = (vec![0.0; x.len() * width(D)], 0.0, [0.0; D]);
        for ((pairs, weights), slopes) in
            pairs.chunks(LANES).zip(found.weights.chunks(LANES)).zip(slopes.chunks(Self::SLOPES))
        {
            let (of_local, of_broad) = slopes.split_at(width(D));
            Features::<D>::scatter(pairs, 0, weights, of_local, &mut d_features);
            for (d, slopes) in [&mut broad].into_iter().chain(&mut broad_lengths).zip(of_broad) {
                *d += dot(weights, slopes);
            }
        }
        let mut d = Numbers { fields: features.back(&d_features), broad, broad_lengths, mean: found.by_mean };
        for row in (0..x.len()).filter(|&row| told[row].is_nan()) {
            d.fields[noise_field(row)] = 2.0 * noises[row] * found.weights[row];
        }
        (found, d)
    }

    /// Those of a tile of pairs. Their derivatives are added to the list of `slopes`.
    fn covariances(Gathered { offset, scales, mean }: Gathered<D>, at: &Numbers<D>, slopes: &mut Vec<Lane>) -> Lane {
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
