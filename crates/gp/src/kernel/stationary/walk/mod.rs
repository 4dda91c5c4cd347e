//! The improper kernels: stationary, yet they do not fall back to a mean.
//!
//! A walk s is positive definite only on contrasts. For any anchor x₀ and c > 0, s(x, x′) − s(x, x₀) − s(x₀, x′) + c is
//! so everywhere, and a flat-prior mean absorbs the difference. Anchoring each walk where it stands in the tree keeps
//! every allowed combination positive definite, so no engine needs to know of walks.

pub mod profiles;
#[cfg(test)]
mod tests;

use super::distance;
use super::profile::{Profile, read_shape};
use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits, field};
use crate::math::simd::{LANES, Lane, add_scaled, lane, total, vectorized};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// The first feature is s(x, x₀), and the rest are the walk's own.
///
/// No derivative is passed to x₀ or c: under a flat mean, nothing depends on them.
#[derive(Debug)]
struct Anchored {
    walk: Box<dyn Kernel>,
    anchor: Vec<Param>,
    /// Derived: the features of x₀, and c.
    anchor_features: Vec<Param>,
    level: Param,
    /// Points over the bounds. c is the walk's usual size at them, so that it drowns no digits.
    probes: Vec<Lane>,
}

pub fn read<P: Profile>(
    profile: P,
    shape: distance::Shape,
    node: &At<spec::Distance>,
    builder: &mut Builder,
) -> Result<Box<dyn Kernel>> {
    let (walk, frame) = (distance::read(profile, shape, node, builder)?, builder.frame);
    let mut anchor = Vec::new();
    for (c, coordinate) in frame.coordinates.iter().enumerate() {
        let center = builder.scope.center.get(c).copied();
        anchor.push(center.unwrap_or_else(|| builder.params.unnamed(coordinate.middle())));
    }
    let anchor_features = (0..walk.width()).map(|_| builder.params.unnamed(0.0)).collect();
    let (level, probes) = (builder.params.unnamed(0.0), field::probes(frame));
    Ok(Box::new(Anchored { walk, anchor, anchor_features, level, probes }))
}

pub fn read_power(node: &At<spec::PowerWalk>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (hyperprior, rule) =
        (HyperPrior::positive(1.0, 0.05, 1.99, 0.7), "from 2 on it is not a valid kernel; use less than 2");
    let (exponent, _) = read_shape(&node.exponent(), hyperprior, 2_f64.next_down(), rule, builder)?;
    read(profiles::Power, Some(exponent), &node.base(), builder)
}

pub fn read_matern(node: &At<spec::Matern>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (written, node) = (node.nu(), &node.base());
    let nu = if written.is_none() { 0.5 } else { written.fixed_value().unwrap_or(0.0) };
    let shape = Some(builder.params.unnamed(nu));
    match nu {
        0.5 => read(profiles::Matern::<1>, shape, node, builder),
        1.5 => read(profiles::Matern::<3>, shape, node, builder),
        2.5 => read(profiles::Matern::<5>, shape, node, builder),
        _ => Err(written.refuse("for a walk it must be 0.5, 1.5 or 2.5; \"power_walk\" learns its roughness")),
    }
}

/// Refuses a product in which a walk has any factor but one among the outputs, each of which has its own flat mean.
pub fn check_product<'k>(
    factors: impl Iterator<Item = &'k dyn Kernel>,
    node: &At<Vec<spec::Kernel>>,
    builder: &Builder,
) -> Result<()> {
    let (walks, others): (Vec<Traits>, Vec<Traits>) = factors.map(Kernel::traits).partition(|traits| traits.improper);
    let among_outputs = |other: &Traits| other.coordinates == [builder.frame.inputs()] && !builder.scope.output_moves;
    if walks.is_empty() || (walks.len() == 1 && others.iter().all(among_outputs)) {
        return Ok(());
    }
    Err(node.refuse(
        "the product of a walk and anything but `tasks` is not a valid kernel: a flat mean no longer absorbs the \
         walk's endless variance. Use `sum`, or a proper kernel such as \"matern\" in the walk's place",
    ))
}

impl Anchored {
    fn features(&self, theta: &Theta, x: &[Lane]) -> Vec<Lane> {
        let mut features = vec![[0.0; LANES]; self.walk.width()];
        self.walk.embed(theta, x, &mut features);
        features
    }
}

impl Kernel for Anchored {
    fn width(&self) -> usize {
        1 + self.walk.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.walk.embed(theta, x, &mut features[1..]);
        features[0] = self.walk.row(theta, &theta.values(&self.anchor_features), &features[1..]);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let (anchor, mut d_own) = (theta.values(&self.anchor_features), d_features[1..self.width()].to_vec());
        let adjoint = Adjoint { theta: d_theta, a: &mut vec![0.0; anchor.len()], b: &mut d_own };
        self.walk.row_back(theta, &anchor, &self.features(theta, x), &d_features[0], adjoint);
        self.walk.embed_back(theta, x, &d_own, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (walk, own, others) = (self.walk.row(theta, &a[1..], &b[1..]), theta[self.level] - a[0], &b[0]);
        vectorized!({ lane(|l| walk[l] + (own - others[l])) })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        vectorized!({
            adjoint.a[0] -= total(weights);
            add_scaled(&mut adjoint.b[0], -1.0, weights);
        });
        self.walk.row_back(theta, &a[1..], &b[1..], weights, adjoint.part(1, 1));
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        self.walk.describe(theta, frame)
    }

    fn traits(&self) -> Traits {
        // Once anchored, it depends on more than x − x′.
        Traits { improper: true, stationary: false, ..self.walk.traits() }
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.walk.as_ref()]
    }

    fn derive(&self, theta: &mut Theta) {
        let x: Vec<Lane> = self.anchor.iter().map(|&at| [theta[at]; LANES]).collect();
        let anchor: Vec<f64> = self.features(theta, &x).iter().map(|feature| feature[0]).collect();
        theta[self.level] = -total(&self.walk.row(theta, &anchor, &self.features(theta, &self.probes))) / LANES as f64;
        self.anchor_features.iter().zip(anchor).for_each(|(&feature, value)| theta[feature] = value);
    }
}
