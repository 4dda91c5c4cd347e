//! A Matérn kernel whose lengths, and their direction, change from place to place (Paciorek and Schervish):
//!
//! variance · |Σ|^¼ |Σ′|^¼ |Σ̄|^−½ · Matérn(√(ΔᵀΣ̄⁻¹Δ)), with Σ̄ = (Σ + Σ′)/2.

mod stretched;
mod turned;

use crate::Result;
use crate::kernel::field::{self, Field, Role};
use crate::kernel::stationary::distance::Geometry;
use crate::kernel::stationary::profile::{Profile, with_matern};
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{Lane, lane, total, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Each};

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

    /// The options that are not those of a Matérn.
    fn describe_fields(&self, theta: &Theta, frame: &Frame) -> spec::Varying;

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

pub fn read(node: &At<spec::Varying>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let matern = &node.base();
    let on = builder.frame.on(&matern.base().on())?;
    let variance = builder.amplitude(&matern.base().variance())?;
    let stretch = read_stretch(node, &on, builder)?;
    if node.angle.is_none() {
        let local = stretched::Stretched::read(node, &on, stretch, builder)?;
        with_matern!(matern, builder, |profile, nu| Ok(Box::new(Varying { profile, nu, variance, on, local })))
    } else {
        let local = turned::Turned::read(node, &on, stretch, builder)?;
        with_matern!(matern, builder, |profile, nu| Ok(Box::new(Varying { profile, nu, variance, on, local })))
    }
}

/// One field for all coordinates, or one each. Left out it is learned, unless an `angle` is what varies.
fn read_stretch(options: &At<spec::Varying>, on: &[usize], builder: &mut Builder) -> Result<Vec<Box<dyn Field>>> {
    let none = spec::Field::Number(spec::Hyperparameter::Fixed(0.0));
    let usual = if options.angle.is_none() { field::usual(on.len(), builder.frame.names(on)) } else { none };
    let node = options.stretch().or_usual(Each::One(usual));
    node.check_length(on.len(), "coordinate in `on`, or one field for all")?;
    let mut fields = Vec::new();
    for entry in (0..if node.is_list() { on.len() } else { 1 }).map(|axis| node.written_for(axis)) {
        let field = field::read(&entry, Role::flat(0.0, 1.0), builder)?;
        if field::at_start(field.as_ref(), &entry, builder)?.iter().any(|stretch| stretch.abs() > 100.0) {
            return Err(entry.refuse("lengths are multiplied by exp(stretch), so it must stay between -100 and 100"));
        }
        fields.push(field);
    }
    Ok(fields)
}

fn describe_stretch(fields: &[Box<dyn Field>], theta: &Theta, frame: &Frame) -> Option<Each<spec::Field>> {
    Some(match fields {
        [common] => Each::One(common.describe(theta, frame)),
        _ => Each::List(fields.iter().map(|field| field.describe(theta, frame)).collect()),
    })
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

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let mut base =
            spec::Distance { on: frame.names(&self.on), variance: theta.fixed(self.variance), ..Default::default() };
        self.local.describe(theta, frame, &mut base);
        let base = spec::Matern { base, nu: theta.fixed(self.nu) };
        spec::Kernel::Varying(spec::Varying { base, ..self.local.describe_fields(theta, frame) })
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
