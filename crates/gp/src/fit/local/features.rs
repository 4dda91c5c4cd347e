//! What the local kernel needs of each of some points, from their fields, and the way back.

use crate::kernel::paciorek::{Shapes, entry, width};
use crate::math::simd::{LANES, Lane, lane};

/// How many fields a point has: those of the local kernel, then the logarithm of the noise's deviation.
pub const fn fields(dimensions: usize) -> usize {
    width(dimensions) + 1
}

pub struct Features<'a, const D: usize> {
    points: &'a [[f64; D]],
    shapes: Vec<Shapes<D>>,
    /// For each point in turn.
    values: Vec<f64>,
}

/// The arguments of [`crate::kernel::paciorek::Pairs::new`].
pub struct Gathered<const D: usize> {
    pub offset: [Lane; D],
    pub scales: Lane,
    pub mean: [[Lane; D]; D],
}

impl<'a, const D: usize> Features<'a, D> {
    /// `of_points` has the fields of each point in turn.
    pub fn new(points: &'a [[f64; D]], of_points: &[f64]) -> Self {
        let shapes: Vec<Shapes<D>> =
            of_points.chunks(LANES * fields(D)).map(|tile| Shapes::new(&to_lanes(tile, fields(D)))).collect();
        let of = |row: usize| shapes[row / LANES].features.iter().map(move |own| own[row % LANES]);
        Self { values: (0..points.len()).flat_map(of).collect(), shapes, points }
    }

    /// For up to [`LANES`] pairs, in which the second point is `shift` rows further on. The last fills what is left.
    pub fn gather(&self, pairs: &[[usize; 2]], shift: usize) -> Gathered<D> {
        let mut own = Gathered { offset: [[0.0; LANES]; D], scales: [0.0; LANES], mean: [[[1.0; LANES]; D]; D] };
        for l in 0..LANES {
            let [first, second] = pairs[l.min(pairs.len() - 1)];
            let [a, b] = [first, second + shift].map(|row| &self.values[row * width(D)..][..width(D)]);
            own.scales[l] = a[0] * b[0];
            for i in 0..D {
                own.offset[i][l] = self.points[first][i] - self.points[second + shift][i];
                (0..=i).for_each(|j| own.mean[i][j][l] = a[entry(i, j)] + b[entry(i, j)]);
            }
        }
        own
    }

    /// Adds to `d_features` what the same pairs contribute. Their `slopes` are alike for the features of either side.
    pub fn scatter(pairs: &[[usize; 2]], shift: usize, weights: &[f64], slopes: &[Lane], d_features: &mut [f64]) {
        for (l, (&[first, second], weight)) in pairs.iter().zip(weights).enumerate() {
            for row in [first, second + shift] {
                let own = &mut d_features[row * width(D)..][..width(D)];
                (0..width(D)).for_each(|feature| own[feature] += weight * slopes[feature][l]);
            }
        }
    }

    /// From the derivatives by the features to those by the fields.
    pub fn back(&self, d_features: &[f64]) -> Vec<f64> {
        let mut d_fields = vec![0.0; self.points.len() * fields(D)];
        let tiles = d_fields.chunks_mut(LANES * fields(D)).zip(d_features.chunks(LANES * width(D)));
        for ((d_fields, d_features), shapes) in tiles.zip(&self.shapes) {
            let found = shapes.back(&to_lanes(d_features, width(D)));
            for (l, d_fields) in d_fields.chunks_mut(fields(D)).enumerate() {
                d_fields.iter_mut().zip(&found).for_each(|(d, found)| *d = found[l]);
            }
        }
        d_fields
    }
}

/// Up to [`LANES`] rows of so many `columns` as a lane for each column. The last row fills what is left.
fn to_lanes(rows: &[f64], columns: usize) -> Vec<Lane> {
    let last = rows.len() / columns - 1;
    (0..columns).map(|column| lane(|l| rows[l.min(last) * columns + column])).collect()
}
