//! The slight linear map that takes a measured image to one that is symmetric.

use ndarray::Array2;

use crate::Result;
use crate::kernel::Builder;
use crate::kernel::stationary::lengthscales::mixed;
use crate::math::simd::{Lane, dot};
use crate::params::{HyperPrior, Param, Theta};
use crate::spec::{At, Hypers};

/// The prior's standard deviation of a stretch or a shear, with each input measured in its range.
const SLIGHT: f64 = 0.03;

/// u ↦ (I + E)u, on offsets from the centre. E covers the inputs, by rows.
#[derive(Debug, Default)]
pub struct Distortion {
    inputs: usize,
    entries: Vec<Param>,
}

impl Distortion {
    /// Left out, there is none.
    pub fn read(node: &At<Hypers>, builder: &mut Builder) -> Result<Self> {
        if **node == Hypers::default() {
            return Ok(Self::default());
        }
        let (inputs, coordinates) = (builder.frame.inputs(), &builder.frame.coordinates);
        let hyperprior = |index: usize| {
            HyperPrior::real(0.0, SLIGHT * coordinates[index / inputs].extent / coordinates[index % inputs].extent)
        };
        let hyperpriors: Vec<HyperPrior> = (0..inputs * inputs).map(hyperprior).collect();
        Ok(Self { inputs, entries: builder.numbers_apart(node, &hyperpriors, "pair of inputs, by rows")? })
    }

    pub fn describe(&self, theta: &Theta) -> Hypers {
        if self.entries.is_empty() { Hypers::default() } else { theta.fixed_list(&self.entries) }
    }

    pub fn moves(&self, coordinate: usize) -> bool {
        coordinate < self.inputs
    }

    fn matrix(&self, theta: &Theta, coordinates: usize) -> Array2<f64> {
        let mut matrix = Array2::eye(coordinates);
        for (index, &entry) in self.entries.iter().enumerate() {
            matrix[[index / self.inputs, index % self.inputs]] += theta[entry];
        }
        matrix
    }

    pub fn undo(&self, theta: &Theta, offsets: &[Lane]) -> Vec<Lane> {
        mixed(&self.matrix(theta, offsets.len()), offsets)
    }

    /// From the derivatives by what [`Self::undo`] gives to those by the `offsets`.
    pub fn undo_back(&self, theta: &Theta, offsets: &[Lane], d_undone: &[Lane], d_theta: &mut Theta) -> Vec<Lane> {
        for (index, &entry) in self.entries.iter().enumerate() {
            d_theta[entry] += dot(&d_undone[index / self.inputs], &offsets[index % self.inputs]);
        }
        mixed(&self.matrix(theta, offsets.len()).reversed_axes(), d_undone)
    }
}
