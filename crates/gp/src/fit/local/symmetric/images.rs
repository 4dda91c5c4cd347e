//! A local kernel summed over the images of its second point: Σ k(u, gu′).

use crate::fit::local::conditioning::Conditioning;
use crate::fit::local::features::{Features, Gathered};
use crate::fit::local::layout::nearest;
use crate::fit::local::turns::Turns;
use crate::kernel::paciorek::{Pairs, width};
use crate::math::simd::{LANES, Lane, add_scaled, vectorized};

/// A reading is conditioned on so many of the nearest earlier ones, and in all on so many that are near it or an image.
const OWN_NEIGHBOURS: usize = 12;
const NEIGHBOURS: usize = 40;

/// For readings at these undistorted `points`.
pub fn conditioning<const D: usize>(points: &[[f64; D]], turns: &Turns<D>) -> Conditioning {
    let each = (4 + 2 * NEIGHBOURS / turns.len()).clamp(OWN_NEIGHBOURS, NEIGHBOURS);
    let earlier = |row: usize| {
        let images = turns.images(&points[row..=row]);
        let mut found: Vec<(f64, usize)> = images.iter().flat_map(|x| nearest(&points[..row], x, each)).collect();
        found[OWN_NEIGHBOURS.min(row)..].sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut rows = Vec::with_capacity(NEIGHBOURS);
        for (_, other) in found {
            rows.extend((rows.len() < NEIGHBOURS && !rows.contains(&other)).then_some(other));
        }
        rows
    };
    Conditioning::new(points.len(), NEIGHBOURS, earlier)
}

/// Its fields turn with the group, so that k(gu, gu′) = k(u, u′), which makes the sum a covariance.
pub struct OverImages<'a, const D: usize> {
    turns: &'a Turns<D>,
    /// Of all images.
    features: Features<'a, D>,
    readings: usize,
}

impl<'a, const D: usize> OverImages<'a, D> {
    /// From the `images` of the readings, and the fields `of_readings`.
    pub fn new(turns: &'a Turns<D>, images: &'a [[f64; D]], of_readings: &[f64]) -> Self {
        Self {
            turns,
            features: Features::new(images, &turns.fields(of_readings)),
            readings: images.len() / turns.len(),
        }
    }

    /// The first row of the images under each turn.
    fn shifts(&self) -> impl Iterator<Item = usize> {
        (0..self.turns.len()).map(|turn| turn * self.readings)
    }

    pub fn covariances(&self, pairs: &[[usize; 2]]) -> Vec<f64> {
        let mut covariances = vec![0.0; pairs.len()];
        for (pairs, sums) in pairs.chunks(LANES).zip(covariances.chunks_mut(LANES)) {
            for shift in self.shifts() {
                let Gathered { offset, scales, mean } = self.features.gather(pairs, shift);
                add_scaled(sums, 1.0, &vectorized!({ Pairs::new(&offset, &scales, mean).value }));
            }
        }
        covariances
    }

    /// The derivatives of Σ `weights`·covariances by the readings' positions, and by their fields. The terms are worked
    /// out again, since for a large group they would not fit in memory.
    pub fn back(&self, pairs: &[[usize; 2]], weights: &[f64]) -> (Vec<[f64; D]>, Vec<f64>) {
        let images = self.readings * self.turns.len();
        let (mut d_images, mut d_features) = (vec![[0.0; D]; images], vec![0.0; images * width(D)]);
        let mut slopes: Vec<Lane> = Vec::new();
        for (pairs, weights) in pairs.chunks(LANES).zip(weights.chunks(LANES)) {
            for shift in self.shifts() {
                let Gathered { offset, scales, mean } = self.features.gather(pairs, shift);
                slopes.clear();
                vectorized!({
                    let own = Pairs::new(&offset, &scales, mean);
                    slopes.push(own.value);
                    for i in 0..D {
                        for j in 0..=i {
                            slopes.push(own.by_matrix(i, j));
                        }
                    }
                    for i in 0..D {
                        slopes.push(own.by_offset(i));
                    }
                });
                let (by_features, by_offset) = slopes.split_at(width(D));
                Features::<D>::scatter(pairs, shift, weights, by_features, &mut d_features);
                for (l, (&[first, second], weight)) in pairs.iter().zip(weights).enumerate() {
                    for i in 0..D {
                        d_images[first][i] += weight * by_offset[i][l];
                        d_images[second + shift][i] -= weight * by_offset[i][l];
                    }
                }
            }
        }
        (self.turns.images_back(&d_images), self.turns.fields_back(&self.features.back(&d_features)))
    }
}
