//! Profiles with a power to learn.

use super::distance;
use super::profile::{Point, Profile, read_shape};
use crate::Result;
use crate::kernel::{Builder, Kernel};
use crate::math::simd::{exp, ln};
use crate::params::HyperPrior;
use crate::spec::{self, At, Hyper};

/// (1 + r²/2α)^−α
#[derive(Debug)]
struct RationalQuadratic;

impl Profile for RationalQuadratic {
    const COST: usize = 2;

    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::RationalQuadratic(spec::RationalQuadratic { base, alpha: shape })
    }

    #[inline(always)]
    fn at(&self, r2: f64, alpha: f64) -> Point {
        let excess = r2 * (0.5 / alpha);
        let (base, inverse) = (1.0 + excess, 1.0 / (1.0 + excess));
        // What adding 1 rounded away matters when α is large.
        let log = ln(base) + (excess - (base - 1.0)) * inverse;
        let value = exp(-alpha * log);
        Point { value, slope: -0.5 * value * inverse, shape_slope: value * (excess * inverse - log) }
    }
}

pub fn read_rational_quadratic(node: &At<spec::RationalQuadratic>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let alpha = builder.number(&node.alpha(), HyperPrior::positive(1.0, 1e-3, 1e3, 1.5))?;
    distance::read(RationalQuadratic, Some(alpha), &node.base(), builder)
}

/// r to the power `exponent`. The kink at 0 has no slope.
#[inline(always)]
pub fn power(r2: f64, exponent: f64) -> Point {
    let log = 0.5 * ln(r2);
    let value = exp(exponent * log);
    if r2 < 1e-200 {
        return Point::new(0.0, 0.0);
    }
    Point { value, slope: 0.5 * exponent * value / r2, shape_slope: value * log }
}

/// exp(−r^γ)
#[derive(Debug)]
struct GammaExponential {
    least_gamma: f64,
}

impl Profile for GammaExponential {
    const COST: usize = 2;

    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::GammaExponential(spec::GammaExponential { base, gamma: shape })
    }

    fn differentiable(&self) -> bool {
        self.least_gamma == 2.0
    }

    #[inline(always)]
    fn at(&self, r2: f64, gamma: f64) -> Point {
        let power = power(r2, gamma);
        let value = exp(-power.value);
        Point { value, slope: -value * power.slope, shape_slope: -value * power.shape_slope }
    }
}

pub fn read_gamma_exponential(node: &At<spec::GammaExponential>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (hyperprior, rule) =
        (HyperPrior::positive(1.5, 0.1, 2.0, 0.7), "past 2 it is not a valid kernel; use 2 or less");
    let (gamma, least_gamma) = read_shape(&node.gamma(), hyperprior, 2.0, rule, builder)?;
    distance::read(GammaExponential { least_gamma }, Some(gamma), &node.base(), builder)
}
