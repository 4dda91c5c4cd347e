//! A Matérn kernel whose lengths, and their direction, change from place to place (Paciorek and Schervish):
//!
//! variance · |Σ|^¼ |Σ′|^¼ |Σ̄|^−½ · Matérn(√(ΔᵀΣ̄⁻¹Δ)), with Σ̄ = (Σ + Σ′)/2.

mod stretched;
mod turned;

use serde_json::{Map, Value, json};

use super::distance::Geometry;
use super::field::{self, Field, Role};
use super::profile::{Profile, with_matern};
use super::{Adjoint, Builder, Frame, Kernel, Traits};
use crate::Result;
use crate::json::Node;
use crate::params::{Param, Theta};
use crate::simd::{Lane, lane, total, vectorized};

/// Of one point and each of a tile.
struct Separation {
    /// ΔᵀΣ̄⁻¹Δ
    r2: Lane,
    /// |Σ|^¼ |Σ′|^¼ |Σ̄|^−½
    overlap: Lane,
}

/// A way to hold the local matrices Σ as features. Mark the methods `#[inline(always)]`, so that they vectorise.
trait Local: Geometry + 'static {
    /// What [`Self::separation`] works out on the way and [`Self::separation_back`] needs again.
    type Kept;

    fn separation(&self, a: &[f64], b: &[Lane]) -> (Separation, Self::Kept);

    /// Adds to `adjoint`, given the derivatives with respect to r² and to the logarithm of the overlap.
    fn separation_back(&self, a: &[f64], b: &[Lane], kept: &Self::Kept, d: &Separation, adjoint: Adjoint);

    /// Those that its fields look at.
    fn coordinates(&self) -> Vec<usize>;
}

#[derive(Debug)]
struct Varying<P, L> {
    profile: P,
    nu: Param,
    variance: Param,
    on: Vec<usize>,
    local: L,
}

pub fn read(node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    node.only(&["variance", "nu", "lengthscale", "metric", "period", "stretch", "angle", "aspect", "on"])?;
    let on = builder.frame.on(&node.get("on"))?;
    let variance = builder.variance(node)?;
    let stretch = read_stretch(node, &on, builder)?;
    if node.get("angle").is_absent() {
        let local = stretched::Stretched::read(node, &on, stretch, builder)?;
        with_matern!(node, builder, |profile, nu| Ok(Box::new(Varying { profile, nu, variance, on, local })))
    } else {
        let local = turned::Turned::read(node, &on, stretch, builder)?;
        with_matern!(node, builder, |profile, nu| Ok(Box::new(Varying { profile, nu, variance, on, local })))
    }
}

/// One field for all coordinates, or one each. Left out it is learned, unless an `angle` is what varies.
fn read_stretch(options: &Node, on: &[usize], builder: &mut Builder) -> Result<Vec<Box<dyn Field>>> {
    let mut usual = json!(0);
    if options.get("angle").is_absent() {
        usual = field::usual(on.len());
        usual
            .as_object_mut()
            .into_iter()
            .flat_map(Map::values_mut)
            .for_each(|kind| kind["on"] = builder.frame.names(on));
    }
    let node = options.get("stretch").or(&usual);
    let each = "coordinate in `on`, or one field for all";
    let entries = if node.value().is_array() { node.list_of(on.len(), each)? } else { vec![node] };
    let mut fields = Vec::new();
    for entry in entries {
        let field = field::read(&entry, Role::flat(0.0, 1.0), builder)?;
        if field::at_start(field.as_ref(), &entry, builder)?.iter().any(|stretch| stretch.abs() > 100.0) {
            return Err(entry.refuse("lengths are multiplied by exp(stretch), so it must stay between -100 and 100"));
        }
        fields.push(field);
    }
    Ok(fields)
}

fn describe_stretch(fields: &[Box<dyn Field>], theta: &Theta, frame: &Frame) -> Value {
    match fields {
        [common] => common.describe(theta, frame),
        _ => fields.iter().map(|field| field.describe(theta, frame)).collect(),
    }
}

/// exp(stretch), kept where its fourth power is a finite number other than 0.
fn growth(stretch: &dyn Field, theta: &Theta, x: &[Lane]) -> Lane {
    stretch.values(theta, x).map(|stretch| stretch.clamp(-120.0, 120.0).exp())
}

impl<P: Profile, L: Local> Kernel for Varying<P, L> {
    fn width(&self) -> usize {
        self.local.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.local.embed(theta, x, features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.local.embed_back(theta, x, d_features, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (variance, nu) = (theta[self.variance], theta[self.nu]);
        vectorized!({
            let (Separation { r2, overlap }, _) = self.local.separation(a, b);
            let values = self.profile.values(&r2, nu);
            lane(|l| variance * overlap[l] * values[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let (variance, nu) = (theta[self.variance], theta[self.nu]);
        vectorized!({
            let (Separation { r2, overlap }, kept) = self.local.separation(a, b);
            let points = self.profile.weighted(&r2, nu, &lane(|l| weights[l] * overlap[l]));
            adjoint.theta[self.variance] += total(&points.value);
            adjoint.theta[self.nu] += variance * total(&points.shape_slope);
            let d =
                Separation { r2: lane(|l| variance * points.slope[l]), overlap: lane(|l| variance * points.value[l]) };
            self.local.separation_back(a, b, &kept, &d, adjoint);
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> Value {
        let mut options = Map::new();
        options.insert("on".into(), frame.names(&self.on));
        options.insert("nu".into(), theta[self.nu].into());
        options.insert("variance".into(), theta[self.variance].into());
        self.local.describe(theta, frame, &mut options);
        json!({ "varying": options })
    }

    fn traits(&self) -> Traits {
        let (differentiable, cost) = (self.profile.differentiable(), 1 + P::COST);
        Traits { differentiable, cost, ..Traits::simple(self.on.clone(), self.variance) }
            .following(self.local.coordinates())
    }

    fn derive(&self, theta: &mut Theta) {
        self.local.derive(theta);
    }

    fn derive_back(&self, theta: &Theta, d_theta: &mut Theta) {
        self.local.derive_back(theta, d_theta);
    }
}
