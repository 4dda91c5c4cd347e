//! Kernels of a distance: variance × profile(r²), r being the plain distance between two points' features.

use super::metric::read_geometry;
use super::profile::Profile;
use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, lane, squared_distances, squared_distances_back, total, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// A map from coordinates to features, between which the plain distance is r. The methods are those of [`Kernel`].
pub trait Geometry: std::fmt::Debug + Send + Sync {
    fn width(&self) -> usize;
    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]);
    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]);
    fn derive(&self, _theta: &mut Theta) {}
    fn derive_back(&self, _theta: &Theta, _d_theta: &mut Theta) {}
    /// Adds its options to those of the kernel.
    fn describe(&self, theta: &Theta, frame: &Frame, options: &mut spec::Distance);
}

/// A profile's one further number.
pub type Shape = Option<Param>;

#[derive(Debug)]
struct Distance<P> {
    profile: P,
    shape: Shape,
    variance: Param,
    on: Vec<usize>,
    geometry: Box<dyn Geometry>,
    width: usize,
}

pub fn read<P: Profile>(
    profile: P,
    shape: Shape,
    node: &At<spec::Distance>,
    builder: &mut Builder,
) -> Result<Box<dyn Kernel>> {
    let on = builder.frame.on(&node.on())?;
    let variance = builder.amplitude(&node.variance())?;
    let geometry = read_geometry(node, &on, builder)?;
    Ok(kernel(profile, shape, variance, &on, geometry))
}

pub fn kernel<P: Profile>(
    profile: P,
    shape: Shape,
    variance: Param,
    on: &[usize],
    geometry: Box<dyn Geometry>,
) -> Box<dyn Kernel> {
    Box::new(Distance { profile, shape, variance, on: on.to_vec(), width: geometry.width(), geometry })
}

impl<P: Profile> Distance<P> {
    /// r² of each pair.
    #[inline(always)]
    fn paired_distances(&self, a: &[Lane], b: &[Lane]) -> Lane {
        let mut r2 = [0.0; LANES];
        for (a, b) in a[..self.width].iter().zip(b) {
            add_scaled(&mut r2, 1.0, &lane(|l| (a[l] - b[l]) * (a[l] - b[l])));
        }
        r2
    }

    fn numbers(&self, theta: &Theta) -> (f64, f64) {
        (theta[self.variance], self.shape.map_or(0.0, |shape| theta[shape]))
    }
}

impl<P: Profile> Kernel for Distance<P> {
    fn width(&self) -> usize {
        self.width
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.geometry.embed(theta, x, features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.geometry.embed_back(theta, x, d_features, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (variance, shape) = self.numbers(theta);
        vectorized!({
            let values = self.profile.values(&squared_distances(&a[..self.width], b), shape);
            lane(|l| variance * values[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let ((variance, shape), a) = (self.numbers(theta), &a[..self.width]);
        vectorized!({
            let points = self.profile.weighted(&squared_distances(a, b), shape, weights);
            adjoint.theta[self.variance] += total(&points.value);
            if let Some(shape) = self.shape {
                adjoint.theta[shape] += variance * total(&points.shape_slope);
            }
            squared_distances_back(a, b, &lane(|l| variance * points.slope[l]), adjoint.a, adjoint.b);
        });
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        let (variance, shape) = self.numbers(theta);
        vectorized!({
            let values = self.profile.values(&self.paired_distances(a, b), shape);
            lane(|l| variance * values[l])
        })
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        let (variance, shape) = self.numbers(theta);
        vectorized!({
            let points = self.profile.weighted(&self.paired_distances(a, b), shape, weights);
            adjoint.theta[self.variance] += total(&points.value);
            if let Some(shape) = self.shape {
                adjoint.theta[shape] += variance * total(&points.shape_slope);
            }
            for feature in 0..self.width {
                let pull = lane(|l| points.slope[l] * (a[feature][l] - b[feature][l]));
                add_scaled(&mut adjoint.a[feature], 2.0 * variance, &pull);
                add_scaled(&mut adjoint.b[feature], -2.0 * variance, &pull);
            }
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let mut options =
            spec::Distance { on: frame.names(&self.on), variance: theta.fixed(self.variance), ..Default::default() };
        self.geometry.describe(theta, frame, &mut options);
        P::describe(options, self.shape.and_then(|shape| theta.fixed(shape)))
    }

    fn traits(&self) -> Traits {
        let (differentiable, cost) = (self.profile.differentiable(), P::COST);
        Traits { differentiable, cost, ..Traits::simple(self.on.clone(), self.variance) }
    }

    fn derive(&self, theta: &mut Theta) {
        self.geometry.derive(theta);
    }

    fn derive_back(&self, theta: &Theta, d_theta: &mut Theta) {
        self.geometry.derive_back(theta, d_theta);
    }
}
