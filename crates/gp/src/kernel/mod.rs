//! Covariance functions.
//!
//! A kernel works in two stages. [`Kernel::embed`] turns each point into features, once: coordinates over their
//! lengthscales, images under a symmetry, the value of a field. [`Kernel::row`] then gives the covariance of one point
//! with a tile of others from their features alone, so the n² stage is short, and vectorises.
//!
//! Derivatives run the same stages backwards. Given a weight for each pair, the `_back` methods add the derivatives of
//! Σ weight·k to whatever they are handed, so one pass serves every hyperparameter and the inputs too.

mod additive;
mod build;
mod combine;
pub mod field;
mod gram;
mod like;
mod nonstationary;
mod outputs;
mod stationary;
mod string;
mod symmetry;
#[cfg(test)]
mod tests;

use std::fmt::Debug;
use std::sync::Arc;

pub use build::{Amplitude, Builder};

pub use gram::{GradientAccumulator, Gram, Sites};
pub use like::{Likeness, Placed, UNEXPLAINED};
pub use nonstationary::local::{LARGEST_FIELD, MOST_DIMENSIONS, Placement, WIDTHS, paciorek};
pub use outputs::separable::{Separable, low_rank_root, terms_by_output};
pub use outputs::whole::{output_correlations, read_model_kernel};
pub use string::{Form as Shape, Link, MOST_STRINGS, Piece, Step, Strand, Strands, markov_step};
pub use symmetry::group::Group;

use crate::math::simd::{LANES, Lane, lane};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec;

/// Where [`Kernel::row_back`] adds its derivatives: to the hyperparameters and to the features of both sides.
pub struct Adjoint<'a, A = f64> {
    pub theta: &'a mut Theta,
    pub a: &'a mut [A],
    pub b: &'a mut [Lane],
}

impl<A> Adjoint<'_, A> {
    /// The share of a part whose features start at `a` on one side and at `b` on the other.
    pub fn part(&mut self, a: usize, b: usize) -> Adjoint<'_, A> {
        Adjoint { theta: self.theta, a: &mut self.a[a..], b: &mut self.b[b..] }
    }
}

/// A covariance function of points whose coordinates are those of the [`Frame`].
///
/// Slices of features may run on past the kernel's own [`Self::width`]; it leaves the rest alone.
pub trait Kernel: Debug + Send + Sync {
    /// The number of features of a point.
    fn width(&self) -> usize;

    /// Writes the features of a tile of points. `x` has a lane for each coordinate.
    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]);

    /// Adds the derivatives of Σ d_features·features to `d_theta` and `d_x`.
    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]);

    /// k(a, b) for one point and each of a tile, from their features.
    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane;

    /// Adds the derivatives of Σ weights·k(a, b) to `adjoint`. A kink contributes 0.
    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint);

    /// k(a[l], b[l]) for each pair of two tiles. By rows it takes 64 times as long as it need, so a kernel that is fitted by
    /// the neighbours' likelihood should provide it.
    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        lane(|l| self.row(theta, &Vec::from_iter(a[..self.width()].iter().map(|feature| feature[l])), b)[l])
    }

    /// Whether it provides [`Self::pairs`], given that its parts do.
    fn provides_pairs(&self) -> bool {
        false
    }

    /// Adds the derivatives of Σ weights·[`Self::pairs`] to `adjoint`.
    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        for l in 0..LANES {
            let (point, mut d_point): (Vec<f64>, Vec<f64>) =
                a[..self.width()].iter().map(|feature| (feature[l], 0.0)).unzip();
            let only = lane(|other| if other == l { weights[l] } else { 0.0 });
            self.row_back(theta, &point, b, &only, Adjoint { theta: adjoint.theta, a: &mut d_point, b: adjoint.b });
            adjoint.a.iter_mut().zip(d_point).for_each(|(feature, slope)| feature[l] += slope);
        }
    }

    /// The kernel in the model language, with every choice and number filled in.
    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel;

    fn traits(&self) -> Traits;

    /// The kernels that this one is made of.
    fn parts(&self) -> Vec<&dyn Kernel> {
        Vec::new()
    }

    fn form(&self) -> Form {
        Form::Other
    }

    /// Fills in values that depend on the hyperparameters alone, in places got from `Params::unnamed`.
    /// It runs once for each set of hyperparameters, after the parts' own.
    fn derive(&self, _theta: &mut Theta) {}

    /// Passes the derivatives of what [`Self::derive`] filled in on to the hyperparameters, before the parts do.
    fn derive_back(&self, _theta: &Theta, _d_theta: &mut Theta) {}
}

impl dyn Kernel + '_ {
    /// Whether a tile of [`Kernel::pairs`] takes no longer than a row.
    pub fn has_quick_pairs(&self) -> bool {
        self.provides_pairs() && self.parts().iter().all(|part| part.has_quick_pairs())
    }

    /// Runs [`Kernel::derive`] over the whole tree.
    pub fn derive_all(&self, theta: &mut Theta) {
        self.parts().iter().for_each(|part| part.derive_all(theta));
        self.derive(theta);
    }

    /// Runs [`Kernel::derive_back`] over the whole tree.
    pub fn derive_all_back(&self, theta: &Theta, d_theta: &mut Theta) {
        self.derive_back(theta, d_theta);
        self.parts().iter().for_each(|part| part.derive_all_back(theta, d_theta));
    }
}

/// The algebra of a kernel, as far as an engine can make use of it.
pub enum Form {
    Sum(Vec<Arc<dyn Kernel>>),
    Product(Vec<Arc<dyn Kernel>>),
    /// f(x) f(x′)
    RankOne,
    Tasks,
    Other,
}

/// What the rest of the model needs to know of a kernel, whatever its learned numbers turn out to be.
#[derive(Debug, Clone)]
pub struct Traits {
    /// The coordinates that it looks at.
    pub coordinates: Vec<usize>,
    /// It depends on x − x′ alone.
    pub stationary: bool,
    /// Its draws have a slope.
    pub differentiable: bool,
    /// It is valid only beside a flat-prior mean.
    pub improper: bool,
    /// Numbers that, all multiplied by one factor, multiply the kernel by that factor; empty if there are none.
    pub amplitudes: Vec<Param>,
    /// About how many profiles one covariance takes.
    pub cost: usize,
}

impl Traits {
    /// Those of a proper, stationary, differentiable kernel that is multiplied by `variance`.
    pub fn simple(coordinates: Vec<usize>, variance: Param) -> Self {
        Self {
            coordinates,
            stationary: true,
            differentiable: true,
            improper: false,
            amplitudes: vec![variance],
            cost: 1,
        }
    }

    /// These, for a kernel that also follows fields of some `coordinates`.
    pub fn following(mut self, coordinates: Vec<usize>) -> Self {
        self.coordinates.extend(coordinates);
        self.coordinates.sort_unstable();
        self.coordinates.dedup();
        Self { stationary: false, ..self }
    }

    /// Those of the sum of `parts`.
    pub fn of_all<'a>(parts: impl IntoIterator<Item = &'a dyn Kernel>) -> Self {
        let parts: Vec<Self> = parts.into_iter().map(Kernel::traits).collect();
        let mut coordinates: Vec<usize> = parts.iter().flat_map(|part| part.coordinates.clone()).collect();
        coordinates.sort_unstable();
        coordinates.dedup();
        let scalable = parts.iter().all(|part| !part.amplitudes.is_empty());
        Self {
            coordinates,
            stationary: parts.iter().all(|part| part.stationary),
            differentiable: parts.iter().all(|part| part.differentiable),
            improper: parts.iter().any(|part| part.improper),
            amplitudes: parts.iter().filter(|_| scalable).flat_map(|part| part.amplitudes.clone()).collect(),
            cost: parts.iter().map(|part| part.cost).sum(),
        }
    }
}
