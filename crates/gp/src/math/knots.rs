//! Smooth fields from values at scattered knots, by Shepard's weighted mean.

use super::simd::{LANES, Lane, add_scaled, lane, squared_distances, total, vectorized};

/// A knot of width h has the weight h⁶/(h² + r²)⁴ at a distance r. Narrow knots, which stand where knots are dense,
/// prevail nearby, and wide ones far away. The field never leaves the range of its values.
#[derive(Debug, Clone)]
pub struct Knots {
    pub centers: Vec<Vec<f64>>,
    pub widths: Vec<f64>,
}

/// The weight, and its derivative with respect to r².
#[inline(always)]
fn weight(width: f64, r2: f64) -> (f64, f64) {
    let (h2, inverse) = (width * width, 1.0 / (width * width + r2));
    let nearness = h2 * inverse;
    let weight = nearness * nearness * nearness * inverse;
    (weight, -4.0 * weight * inverse)
}

impl Knots {
    /// The knots that have more than the `least` share of the weight at `x`, with shares that sum to 1.
    pub fn shares(&self, x: &[f64], least: f64) -> Vec<(usize, f64)> {
        let of = |(center, &width): (&Vec<f64>, &f64)| weight(width, squared_distance(center, x)).0;
        let weights: Vec<f64> = self.centers.iter().zip(&self.widths).map(of).collect();
        let threshold = (least * weights.iter().sum::<f64>()).min(0.5 * weights.iter().copied().fold(0.0, f64::max));
        let kept: Vec<(usize, f64)> = weights.into_iter().enumerate().filter(|own| own.1 > threshold).collect();
        let total: f64 = kept.iter().map(|own| own.1).sum();
        kept.into_iter().map(|(knot, weight)| (knot, weight / total)).collect()
    }

    /// The fields at a tile of points, and the total weight there. `values` has a row of all fields for each knot.
    pub fn fields(&self, values: &[f64], x: &[Lane]) -> (Vec<Lane>, Lane) {
        let count = values.len() / self.widths.len();
        let (mut fields, mut total) = (vec![[0.0; LANES]; count], [0.0; LANES]);
        vectorized!({
            for ((center, &width), values) in self.centers.iter().zip(&self.widths).zip(values.chunks(count)) {
                let r2 = squared_distances(center, x);
                let weights = lane(|l| weight(width, r2[l]).0);
                add_scaled(&mut total, 1.0, &weights);
                for (field, &value) in fields.iter_mut().zip(values) {
                    add_scaled(field, value, &weights);
                }
            }
            for field in &mut fields {
                *field = lane(|l| field[l] / total[l]);
            }
        });
        (fields, total)
    }

    /// Adds the derivatives of Σ d_fields·fields to `d_values` and `d_x`, given what [`Self::fields`] found.
    pub fn fields_back(
        &self,
        values: &[f64],
        x: &[Lane],
        (fields, sum): &(Vec<Lane>, Lane),
        d_fields: &[Lane],
        d_values: &mut [f64],
        d_x: &mut [Lane],
    ) {
        let d_sums: Vec<Lane> = d_fields.iter().map(|d_field| lane(|l| d_field[l] / sum[l])).collect();
        let rows = values.chunks(fields.len()).zip(d_values.chunks_mut(fields.len()));
        vectorized!({
            for ((center, &width), (values, d_values)) in self.centers.iter().zip(&self.widths).zip(rows) {
                let (r2, [mut weights, mut slopes, mut d_weight]) = (squared_distances(center, x), [[0.0; LANES]; 3]);
                for l in 0..LANES {
                    (weights[l], slopes[l]) = weight(width, r2[l]);
                }
                for (((field, d_sum), value), d_value) in fields.iter().zip(&d_sums).zip(values).zip(d_values) {
                    *d_value += total(&lane(|l| d_sum[l] * weights[l]));
                    add_scaled(&mut d_weight, 1.0, &lane(|l| d_sum[l] * (value - field[l])));
                }
                for ((d_x, x), center) in d_x.iter_mut().zip(x).zip(center) {
                    add_scaled(d_x, 2.0, &lane(|l| d_weight[l] * slopes[l] * (x[l] - center)));
                }
            }
        });
    }
}

#[inline(always)]
pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}
