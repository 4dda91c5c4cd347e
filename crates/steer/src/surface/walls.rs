//! What a smooth surface does not foresee: a wall whose foot rises exponentially, as a loss does when a halo scrapes.
//!
//! Each position is tested for one, by adding the wall's shape to the surface as a basis function of unknown height. Where
//! the readings would have shown its foot, the height is known to be small. Elsewhere the deviation grows exponentially.

use gp::Space;
use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::posterior::Surface;

/// The radius of a wall's curvature, as a share of the range.
const BEND: f64 = 0.3;

pub struct Walls {
    /// Over this share of the range, a wall rises by a factor of e.
    length: f64,
    /// The direction in which the surface rises, at each of its readings.
    uphill: Array2<f64>,
}

impl Walls {
    pub fn new(surface: &Surface, length: f64) -> Self {
        let sites = &surface.evidence.offsets;
        let means = |offsets: &Array2<f64>| {
            Array1::from_iter(surface.conditioned.predict(offsets.view()).into_iter().map(|[mean, _]| mean))
        };
        let (here, mut uphill) = (means(sites), Array2::zeros(sites.dim()));
        for (feature, mut rises) in uphill.columns_mut().into_iter().enumerate() {
            let mut nudged = sites.clone();
            nudged.column_mut(feature).mapv_inplace(|offset| offset + 0.04 * length);
            rises.assign(&(means(&nudged) - &here));
        }
        let lengths = uphill.map_axis(Axis(1), |rises| rises.dot(&rises).sqrt().max(1e-300));
        Self { length, uphill: uphill / lengths.insert_axis(Axis(1)) }
    }

    /// The latent mean and standard deviation at each position, with either of two walls through it. One is a cone, which is the
    /// hardest to see coming. The other is a plane across the slope at the nearest reading, and may be what that slope is.
    pub fn predict(&self, surface: &Surface, space: &Space, points: ArrayView2<f64>) -> [Vec<[f64; 2]>; 2] {
        let (offsets, sites) = (surface.offsets(space, points), &surface.evidence.offsets);
        let norms = |rows: &Array2<f64>| rows.map_axis(Axis(1), |row| row.dot(&row));
        let squares = norms(&offsets).insert_axis(Axis(1)) + norms(sites) - 2.0 * offsets.dot(&sites.t());
        let nearest =
            squares.outer_iter().map(|row| (0..row.len()).min_by(|&a, &b| row[a].total_cmp(&row[b])).unwrap_or(0));
        let normals = self.uphill.select(Axis(0), &Vec::from_iter(nearest));
        let ahead = normals.dot(&sites.t()) - (&normals * &offsets).sum_axis(Axis(1)).insert_axis(Axis(1));
        let cone = squares.mapv(|square| (-square.max(0.0).sqrt() / self.length).exp());
        // A wall may bend, so a reading that is far to the side says less of it.
        let plane = ndarray::Zip::from(&ahead).and(&squares).map_collect(|ahead, square| {
            ((ahead - (square - ahead * ahead) / (2.0 * BEND)).min(self.length) / self.length).exp()
        });
        surface.conditioned.predict_with_bases(offsets.view(), [cone, plane])
    }
}
