//! From the sample's coordinates p to those in which the symmetry is exact and orthogonal: u = T(I + E)(p − c).

use std::array::from_fn;

use ndarray::{Array1, Array2, s};

use crate::Result;
use crate::fit::local::turns::{Matrix, Turns, times, transposed_times};
use crate::math::linalg::symmetric_eigen;

/// The prior deviations of an entry of the distortion E and of the centre c, with each input's range as its unit.
const DISTORTION: f64 = 0.03;
const OFF_CENTRE: f64 = 0.02;

pub struct Geometry<const D: usize> {
    /// The unit of each coordinate, as a share of its range. Those that the group exchanges have the same in users' units.
    pub lengths: [f64; D],
    /// T. None if the group is orthogonal without, as it is unless the axes are oblique.
    pub straightening: Option<Matrix<D>>,
    pub turns: Turns<D>,
    /// Whether the group changes each coordinate. The others have their middle for a centre.
    pub moves: [bool; D],
    declared_center: [f64; D],
}

fn to_matrix<const D: usize>(array: &Array2<f64>) -> Matrix<D> {
    from_fn(|i| from_fn(|j| array[[i, j]]))
}

impl<const D: usize> Geometry<D> {
    /// How many standard normal numbers give E, by rows, and then c.
    pub const COUNT: usize = D * D + D;

    /// The `elements` are in the model's units, in which the inputs have these `ranges`. The `center`, and the `lengths`
    /// that suit the map without its symmetry, are shares of the ranges.
    pub fn new(elements: &[Array2<f64>], ranges: [f64; D], center: [f64; D], lengths: [f64; D]) -> Result<Self> {
        let in_units = |lengths: [f64; D]| {
            let units = Array1::from_shape_fn(D, |i| lengths[i] * ranges[i]);
            elements.iter().map(move |g| &g.slice(s![..D, ..D]) * &units / units.view().insert_axis(ndarray::Axis(1)))
        };
        // Every element keeps the metric that is the mean of gᵀg. Its diagonal goes into the lengths, and the rest is T².
        let metric =
            in_units(lengths).fold(Array2::<f64>::zeros((D, D)), |sum, g| sum + g.t().dot(&g)) / elements.len() as f64;
        let lengths: [f64; D] = from_fn(|i| lengths[i] / metric[[i, i]].sqrt());
        let rest = Array2::from_shape_fn((D, D), |(i, j)| metric[[i, j]] / (metric[[i, i]] * metric[[j, j]]).sqrt());
        let is_oblique = rest.indexed_iter().any(|((i, j), entry)| i != j && entry.abs() > 1e-13);
        let (values, vectors) = symmetric_eigen(rest.view())?;
        let [root, inverse] = [0.5, -0.5].map(|power| match is_oblique {
            true => (&vectors * &values.powf(power)).dot(&vectors.t()),
            false => Array2::eye(D),
        });
        let moves: [bool; D] = from_fn(|i| elements.iter().any(|g| (0..D).any(|j| g[[j, i]] != f64::from(i == j))));
        Ok(Self {
            straightening: is_oblique.then(|| to_matrix(&root)),
            turns: Turns::new(in_units(lengths).map(|g| to_matrix(&root.dot(&g).dot(&inverse))).collect()),
            declared_center: from_fn(|i| if moves[i] { center[i] } else { 0.5 } / lengths[i]),
            lengths,
            moves,
        })
    }

    /// What each of the numbers is multiplied by. A coordinate that stays is neither stretched nor shifted.
    fn deviations(&self) -> impl Iterator<Item = f64> {
        let of_entry = |(i, j): (usize, usize)| {
            f64::from(self.moves[i] || self.moves[j]) * DISTORTION * self.lengths[j] / self.lengths[i]
        };
        let of_center = |i: usize| f64::from(self.moves[i]) * OFF_CENTRE / self.lengths[i];
        (0..D * D).map(|at| (at / D, at % D)).map(of_entry).chain((0..D).map(of_center))
    }

    /// E and c.
    pub fn distortion(&self, normals: &[f64]) -> (Matrix<D>, [f64; D]) {
        let numbers: Vec<f64> = self.deviations().zip(normals).map(|(deviation, normal)| deviation * normal).collect();
        (from_fn(|i| from_fn(|j| numbers[i * D + j])), from_fn(|i| self.declared_center[i] + numbers[D * D + i]))
    }

    pub fn undistorted(&self, normals: &[f64], points: &[impl AsRef<[f64]>]) -> Vec<[f64; D]> {
        let (distortion, center) = self.distortion(normals);
        let of = |point: &[f64]| {
            let offset: [f64; D] = from_fn(|i| point[i] - center[i]);
            let change = times(&distortion, &offset);
            let undone = from_fn(|i| offset[i] + change[i]);
            self.straightening.map_or(undone, |own| times(&own, &undone))
        };
        points.iter().map(|point| of(point.as_ref())).collect()
    }

    /// From the derivatives by what [`Self::undistorted`] gives to those by the `normals`.
    pub fn back(&self, normals: &[f64], points: &[[f64; D]], d_undistorted: &[[f64; D]]) -> Vec<f64> {
        let ((distortion, center), mut d) = (self.distortion(normals), vec![0.0; Self::COUNT]);
        for (point, d_own) in points.iter().zip(d_undistorted) {
            let d_undone = self.straightening.map_or(*d_own, |own| transposed_times(&own, d_own));
            let through_change = transposed_times(&distortion, &d_undone);
            for i in 0..D {
                (0..D).for_each(|j| d[i * D + j] += d_undone[i] * (point[j] - center[j]));
                d[D * D + i] -= d_undone[i] + through_change[i];
            }
        }
        self.deviations().zip(d).map(|(deviation, d)| deviation * d).collect()
    }
}
