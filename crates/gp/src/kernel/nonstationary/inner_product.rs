//! Kernels of the inner product of u = (x − center)/lengthscale: `linear` and `neural_network`.

use std::f64::consts::FRAC_2_PI;

use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// With a `bias` b, (2/π) asin(2(b + u·u′) n n′) where n = 1/√(1 + 2(b + u·u)); the features are n·u and then n.
/// Without, u·u′; the features are u.
#[derive(Debug)]
struct InnerProduct {
    on: Vec<usize>,
    variance: Param,
    center: Vec<Param>,
    lengths: Vec<Param>,
    bias: Option<Param>,
}

pub fn read_neural_network(node: &At<spec::NeuralNetwork>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let bias = builder.number(&node.bias(), HyperPrior { spread: 2.0, ..HyperPrior::variance(1.0) })?;
    read(&node.base(), Some(bias), builder)
}

pub fn read(node: &At<spec::InnerProduct>, bias: Option<Param>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.base().on())?);
    let hyperpriors: Vec<HyperPrior> =
        on.iter().map(|&c| Builder::length_prior(frame.coordinates[c].extent, on.len())).collect();
    Ok(Box::new(InnerProduct {
        variance: builder.amplitude(&node.base().variance())?,
        center: builder.position(&node.center(), &on, |_| 0.5)?,
        lengths: builder.numbers(&node.lengthscale(), &hyperpriors, "coordinate in `on`, or one number for all")?,
        bias,
        on,
    }))
}

impl InnerProduct {
    fn scaled(&self, theta: &Theta, x: &[Lane]) -> Vec<Lane> {
        let along = |axis: usize| x[self.on[axis]].map(|x| (x - theta[self.center[axis]]) / theta[self.lengths[axis]]);
        (0..self.on.len()).map(along).collect()
    }

    /// n, which is 1 without a bias.
    fn norms(&self, theta: &Theta, u: &[Lane]) -> Lane {
        let Some(bias) = self.bias else { return [1.0; LANES] };
        lane(|l| 1.0 / (1.0 + 2.0 * u.iter().fold(theta[bias], |sum, u| sum + u[l] * u[l])).sqrt())
    }

    /// What each feature's product counts for in the inner product.
    #[inline(always)]
    fn weight(&self, theta: &Theta, feature: usize) -> f64 {
        self.bias.map_or(1.0, |bias| if feature == self.on.len() { 2.0 * theta[bias] } else { 2.0 })
    }

    #[inline(always)]
    fn products(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let mut products = [0.0; LANES];
        for feature in 0..self.width() {
            add_scaled(&mut products, self.weight(theta, feature) * a[feature], &b[feature]);
        }
        products
    }

    #[inline(always)]
    fn values(&self, products: &Lane) -> Lane {
        if self.bias.is_some() { lane(|l| FRAC_2_PI * products[l].clamp(-1.0, 1.0).asin()) } else { *products }
    }
}

impl Kernel for InnerProduct {
    fn width(&self) -> usize {
        self.on.len() + usize::from(self.bias.is_some())
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        let u = self.scaled(theta, x);
        let norms = self.norms(theta, &u);
        for (axis, feature) in features[..self.width()].iter_mut().enumerate() {
            *feature = u.get(axis).map_or(norms, |u| lane(|l| u[l] * norms[l]));
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let u = self.scaled(theta, x);
        // The derivative with respect to b + u·u.
        let (norms, mut d_square) = (self.norms(theta, &u), [0.0; LANES]);
        if let Some(bias) = self.bias {
            let d_norm =
                |l: usize| u.iter().zip(d_features).fold(d_features[u.len()][l], |sum, (u, d)| sum + u[l] * d[l]);
            d_square = lane(|l| -d_norm(l) * norms[l].powi(3));
            d_theta[bias] += crate::math::simd::total(&d_square);
        }
        for (axis, u) in u.iter().enumerate() {
            let length = self.lengths[axis];
            let d_offset = lane(|l| (d_features[axis][l] * norms[l] + 2.0 * u[l] * d_square[l]) / theta[length]);
            add_scaled(&mut d_x[self.on[axis]], 1.0, &d_offset);
            d_theta[self.center[axis]] -= crate::math::simd::total(&d_offset);
            d_theta[length] -= dot(&d_offset, u);
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let variance = theta[self.variance];
        vectorized!({
            let values = self.values(&self.products(theta, a, b));
            lane(|l| variance * values[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let (variance, last) = (theta[self.variance], self.on.len());
        vectorized!({
            let products = self.products(theta, a, b);
            adjoint.theta[self.variance] += dot(weights, &self.values(&products));
            let mut d_products = lane(|l| variance * weights[l]);
            if let Some(bias) = self.bias {
                d_products = lane(|l| d_products[l] * FRAC_2_PI / (1.0 - products[l].powi(2)).max(1e-16).sqrt());
                adjoint.theta[bias] += 2.0 * a[last] * dot(&d_products, &b[last]);
            }
            for feature in 0..self.width() {
                let weight = self.weight(theta, feature);
                adjoint.a[feature] += weight * dot(&d_products, &b[feature]);
                add_scaled(&mut adjoint.b[feature], weight * a[feature], &d_products);
            }
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let base = spec::Plain { on: frame.names(&self.on), variance: theta.fixed(self.variance) };
        let base = spec::InnerProduct {
            base,
            center: theta.fixed_list(&self.center),
            lengthscale: theta.fixed_list(&self.lengths),
        };
        let Some(bias) = self.bias else { return spec::Kernel::Linear(base) };
        spec::Kernel::NeuralNetwork(spec::NeuralNetwork { base, bias: theta.fixed(bias) })
    }

    fn traits(&self) -> Traits {
        let cost = if self.bias.is_some() { 8 } else { 1 };
        Traits { stationary: false, cost, ..Traits::simple(self.on.clone(), self.variance) }
    }
}
