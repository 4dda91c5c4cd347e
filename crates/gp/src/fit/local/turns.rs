//! The elements of a symmetry group as rotations and reflections about the origin, and what they do to fields.
//!
//! A list of images has those of all points under the first turn, which is the identity, then those under the next.

use std::array::from_fn;

use super::features::fields;
use crate::kernel::paciorek::entry;
use crate::math::simd::{add_scaled, dot};

pub type Matrix<const D: usize> = [[f64; D]; D];

pub fn times<const D: usize>(matrix: &Matrix<D>, x: &[f64; D]) -> [f64; D] {
    matrix.map(|row| (0..D).map(|j| row[j] * x[j]).sum())
}

pub fn transposed_times<const D: usize>(matrix: &Matrix<D>, x: &[f64; D]) -> [f64; D] {
    from_fn(|j| (0..D).map(|i| matrix[i][j] * x[i]).sum())
}

#[derive(Clone)]
pub struct Turns<const D: usize> {
    /// Each g is orthogonal.
    matrices: Vec<Matrix<D>>,
    /// For each, the matrix by rows that takes a stretch S to gSgᵀ, and leaves the other fields alone.
    on_fields: Vec<Vec<f64>>,
}

impl<const D: usize> Turns<D> {
    pub fn new(matrices: Vec<Matrix<D>>) -> Self {
        let on_fields = |g: &Matrix<D>| {
            let mut matrix = vec![0.0; fields(D) * fields(D)];
            (matrix[0], matrix[fields(D) * fields(D) - 1]) = (1.0, 1.0);
            for (i, j) in (0..D).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                for (k, l) in (0..D).flat_map(|k| (0..D).map(move |l| (k, l))) {
                    matrix[entry(i, j) * fields(D) + entry(k, l)] += g[i][k] * g[j][l];
                }
            }
            matrix
        };
        Self { on_fields: matrices.iter().map(on_fields).collect(), matrices }
    }

    /// The identity alone.
    pub fn none() -> Self {
        Self::new(vec![from_fn(|i| from_fn(|j| f64::from(i == j)))])
    }

    pub fn len(&self) -> usize {
        self.matrices.len()
    }

    pub fn images(&self, points: &[[f64; D]]) -> Vec<[f64; D]> {
        self.matrices.iter().flat_map(|g| points.iter().map(move |x| times(g, x))).collect()
    }

    /// From the derivatives by the images to those by the points.
    pub fn images_back(&self, d_images: &[[f64; D]]) -> Vec<[f64; D]> {
        let mut d_points = vec![[0.0; D]; d_images.len() / self.len()];
        for (g, d_images) in self.matrices.iter().zip(d_images.chunks(d_points.len())) {
            d_points.iter_mut().zip(d_images).for_each(|(sum, d)| add_scaled(sum, 1.0, &transposed_times(g, d)));
        }
        d_points
    }

    /// The fields at the images, from those `of_points`.
    pub fn fields(&self, of_points: &[f64]) -> Vec<f64> {
        let mut of_images = Vec::with_capacity(self.len() * of_points.len());
        for matrix in &self.on_fields {
            for own in of_points.chunks(fields(D)) {
                of_images.extend(matrix.chunks(fields(D)).map(|row| dot(row, own)));
            }
        }
        of_images
    }

    /// From the derivatives by what [`Self::fields`] gives to those by what it takes.
    pub fn fields_back(&self, d_images: &[f64]) -> Vec<f64> {
        let mut d_points = vec![0.0; d_images.len() / self.len()];
        for (matrix, d_images) in self.on_fields.iter().zip(d_images.chunks(d_points.len())) {
            for (sum, d) in d_points.chunks_mut(fields(D)).zip(d_images.chunks(fields(D))) {
                matrix.chunks(fields(D)).zip(d).for_each(|(row, &d)| add_scaled(sum, d, row));
            }
        }
        d_points
    }
}
