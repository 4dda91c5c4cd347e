//! The elements of a symmetry group as rotations and reflections about the origin, and what they do to fields.

use ndarray::{Array2, aview1};

use crate::fit::optimize::hierarchy::{Hierarchy, Variable};
use crate::kernel::paciorek::entry;

/// The fields of a point: those of the local kernel, and then the logarithm of the noise's deviation.
pub type Fields = Vec<Variable>;

/// Orthogonal matrices g, of which the first is the identity. A list of images has those of all points under the first,
/// and then those under the next.
pub struct Rotations(pub Vec<Array2<f64>>);

impl Rotations {
    pub fn none(dimensions: usize) -> Self {
        Self(vec![Array2::eye(dimensions)])
    }

    pub fn dimensions(&self) -> usize {
        self.0[0].nrows()
    }

    pub fn images(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.0.iter().flat_map(|g| points.iter().map(move |x| g.dot(&aview1(x)).to_vec())).collect()
    }

    /// The fields at the images, from those `of_points`. A stretch S becomes gSgᵀ, and the others stay.
    pub fn fields(&self, hierarchy: &mut Hierarchy, of_points: &[Fields]) -> Vec<Fields> {
        let (size, mut of_images) = (self.dimensions(), of_points.to_vec());
        let cells = || (0..size).flat_map(move |i| (0..size).map(move |j| (i, j)));
        for (g, fields) in self.0[1..].iter().flat_map(|g| of_points.iter().map(move |fields| (g, fields))) {
            let mut turned = fields.clone();
            for (i, j) in cells().filter(|(i, j)| j <= i) {
                turned[entry(i, j)] =
                    hierarchy.sum(0.0, cells().map(|(k, l)| (fields[entry(k, l)], g[[i, k]] * g[[j, l]])));
            }
            of_images.push(turned);
        }
        of_images
    }
}

/// Σ factor·fields, over at least one term.
pub fn combined(hierarchy: &mut Hierarchy, terms: &[(&Fields, f64)]) -> Fields {
    (0..terms[0].0.len())
        .map(|field| hierarchy.sum(0.0, terms.iter().map(|(fields, factor)| (fields[field], *factor))))
        .collect()
}
