//! How covariance falls off with distance.

use super::distance;
use crate::Result;
use crate::kernel::{Builder, Kernel};
use crate::math::simd::{LANES, Lane, exp};
use crate::params::{HyperPrior, Number, Param};
use crate::spec::{self, At, Hyper};

/// A profile's value, and its derivatives with respect to r² and to its shape.
pub struct Point {
    pub value: f64,
    pub slope: f64,
    pub shape_slope: f64,
}

impl Point {
    /// Of a profile with no shape to learn.
    #[inline(always)]
    pub fn new(value: f64, slope: f64) -> Self {
        Self { value, slope, shape_slope: 0.0 }
    }
}

/// A [`Point`] for each of a tile.
pub struct Points {
    pub value: Lane,
    pub slope: Lane,
    pub shape_slope: Lane,
}

/// A function of the squared scaled distance r², and perhaps of one more number, its shape.
pub trait Profile: std::fmt::Debug + Send + Sync + 'static {
    /// Its work, that of a squared exponential being 1.
    const COST: usize = 1;

    /// The kernel with this profile and these options, in the model language.
    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel;

    /// Whether draws have a slope.
    fn differentiable(&self) -> bool {
        true
    }

    /// Mark it `#[inline(always)]`: it then vectorises, and what a caller does not use is never computed.
    fn at(&self, r2: f64, shape: f64) -> Point;

    #[inline(always)]
    fn values(&self, r2: &Lane, shape: f64) -> Lane {
        let mut values = *r2;
        for entry in &mut values {
            *entry = self.at(*entry, shape).value;
        }
        values
    }

    /// The value and the derivatives at each distance, times its weight.
    #[inline(always)]
    fn weighted(&self, r2: &Lane, shape: f64, weights: &Lane) -> Points {
        let [mut value, mut slope, mut shape_slope] = [[0.0; LANES]; 3];
        for l in 0..LANES {
            let point = self.at(r2[l], shape);
            value[l] = weights[l] * point.value;
            slope[l] = weights[l] * point.slope;
            shape_slope[l] = weights[l] * point.shape_slope;
        }
        Points { value, slope, shape_slope }
    }
}

/// exp(−r²/2)
#[derive(Debug)]
pub struct SquaredExponential;

impl Profile for SquaredExponential {
    fn describe(base: spec::Distance, _: Hyper) -> spec::Kernel {
        spec::Kernel::SquaredExponential(base)
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let value = exp(-0.5 * r2);
        Point::new(value, -0.5 * value)
    }
}

/// The Matérn profile of order ν = `HALVES`/2: e⁻ᵘ times 1, 1 + u or 1 + u + u²/3, with u = √(2ν) r.
#[derive(Debug)]
pub struct Matern<const HALVES: u8>;

impl<const HALVES: u8> Profile for Matern<HALVES> {
    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::Matern(spec::Matern { base, nu: shape })
    }

    fn differentiable(&self) -> bool {
        HALVES > 1
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let u = (f64::from(HALVES) * r2).sqrt();
        let decay = exp(-u);
        match HALVES {
            1 => Point::new(decay, if u > 0.0 { -0.5 * decay / u } else { 0.0 }),
            3 => Point::new((1.0 + u) * decay, -1.5 * decay),
            _ => Point::new((1.0 + u + u * u * (1.0 / 3.0)) * decay, -(5.0 / 6.0) * (1.0 + u) * decay),
        }
    }
}

/// A profile's shape, which must not exceed `most`, and the lowest value that it can take.
pub fn read_shape(
    node: &At<Hyper>,
    hyperprior: HyperPrior,
    most: f64,
    rule: &str,
    builder: &mut Builder,
) -> Result<(Param, f64)> {
    let mut number = Number::read(node, hyperprior)?;
    if number.start() > most || node.bounds().max.is_some_and(|max| max > most) {
        return Err(node.refuse(rule));
    }
    let least = match &mut number {
        Number::Fixed(value) => *value,
        Number::Learned { hyperprior, .. } => {
            hyperprior.max = hyperprior.max.min(most);
            hyperprior.min
        }
    };
    Ok((builder.named(node, number), least))
}

/// The order `nu` among `options`: its handle, the lowest value that it can take, and whether that is its only one.
pub fn read_nu(options: &At<spec::Matern>, builder: &mut Builder) -> Result<(Param, f64, bool)> {
    let node = At::implied(options.nu.clone().or(spec::fixed(2.5)), options.nu().pointer());
    let rule = "past 1e6 it is the kernel \"squared_exponential\"; use that";
    let (nu, least) = read_shape(&node, HyperPrior::positive(2.0, 0.2, 30.0, 1.0), 1e6, rule, builder)?;
    Ok((nu, least, node.fixed_value().is_some()))
}

/// Reads `nu` among `options`, and evaluates `build` with the quickest profile of that order.
macro_rules! with_matern {
    ($options:expr, $builder:expr, |$profile:ident, $nu:ident| $build:expr) => {{
        use $crate::kernel::stationary::{matern::AnyMatern, profile};
        let ($nu, least_nu, fixed) = profile::read_nu($options, $builder)?;
        match (least_nu, fixed) {
            (0.5, true) => {
                let $profile = profile::Matern::<1>;
                $build
            }
            (1.5, true) => {
                let $profile = profile::Matern::<3>;
                $build
            }
            (2.5, true) => {
                let $profile = profile::Matern::<5>;
                $build
            }
            _ => {
                let $profile = AnyMatern { least_nu };
                $build
            }
        }
    }};
}
pub(crate) use with_matern;

pub fn read_matern(node: &At<spec::Matern>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    with_matern!(node, builder, |profile, nu| distance::read(profile, Some(nu), &node.base(), builder))
}
