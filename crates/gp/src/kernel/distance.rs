//! Kernels of a distance: variance × profile(r²), r being the plain distance between two points' features.

use serde_json::{Map, Value, json};

use super::lengthscales::Lengthscales;
use super::profile::Profile;
use super::{Adjoint, Builder, Frame, Kernel, Traits};
use crate::Result;
use crate::json::Node;
use crate::params::{Param, Theta};
use crate::simd::{LANES, Lane, squared_distances, squared_distances_back, total, vectorized};

/// A map from coordinates to features, between which the plain distance is r. The methods are those of [`Kernel`].
pub trait Geometry: std::fmt::Debug + Send + Sync {
    fn width(&self) -> usize;
    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]);
    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]);
    /// Adds its options to those of the kernel.
    fn describe(&self, theta: &Theta, frame: &Frame, options: &mut Map<String, Value>);
}

/// A profile's one further number, and the name of its option.
pub type Shape = Option<(&'static str, Param)>;

#[derive(Debug)]
struct Distance<P> {
    profile: P,
    shape: Shape,
    variance: Param,
    on: Vec<usize>,
    geometry: Box<dyn Geometry>,
    width: usize,
}

pub fn read<P: Profile>(profile: P, shape: Shape, node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let mut known = vec!["variance", "lengthscale", "period", "on"];
    known.extend(shape.map(|shape| shape.0));
    node.only(&known)?;
    let on = builder.frame.on(&node.get("on"))?;
    let variance = builder.variance(node)?;
    let geometry = Box::new(Lengthscales::read(node, &on, builder)?);
    Ok(Box::new(Distance { profile, shape, variance, on, width: geometry.width(), geometry }))
}

impl<P: Profile> Distance<P> {
    fn numbers(&self, theta: &Theta) -> (f64, f64) {
        (theta[self.variance], self.shape.map_or(0.0, |shape| theta[shape.1]))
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
            let mut row = squared_distances(&a[..self.width], b);
            for entry in &mut row {
                *entry = variance * self.profile.at(*entry, shape).value;
            }
            row
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let ((variance, shape), a) = (self.numbers(theta), &a[..self.width]);
        vectorized!({
            let r2 = squared_distances(a, b);
            let (mut d_variance, mut d_r2, mut d_shape) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
            for l in 0..LANES {
                let point = self.profile.at(r2[l], shape);
                d_variance[l] = weights[l] * point.value;
                d_r2[l] = weights[l] * variance * point.slope;
                d_shape[l] = weights[l] * point.shape_slope;
            }
            adjoint.theta[self.variance] += total(&d_variance);
            if let Some((_, shape)) = self.shape {
                adjoint.theta[shape] += variance * total(&d_shape);
            }
            squared_distances_back(a, b, &d_r2, adjoint.a, adjoint.b);
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> Value {
        let mut options = Map::new();
        options.insert("on".into(), frame.names(&self.on));
        options.extend(self.shape.map(|(name, shape)| (name.into(), theta[shape].into())));
        options.insert("variance".into(), theta[self.variance].into());
        self.geometry.describe(theta, frame, &mut options);
        json!({ P::NAME: options })
    }

    fn traits(&self) -> Traits {
        Traits { differentiable: self.profile.differentiable(), ..Traits::simple(self.on.clone(), self.variance) }
    }
}
