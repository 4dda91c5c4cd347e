//! The profiles of the walks: 0 at r = 0, and falling without end.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI};

use crate::kernel::stationary::powers::power;
use crate::kernel::stationary::profile::{Point, Profile};
use crate::math::simd::exp;
use crate::spec::{self, Hyper};

/// Below this distance a slope's quotient cancels, and its series is used.
const NEAR: f64 = 1e-5;

/// −r
#[derive(Debug)]
pub struct Brownian;

impl Profile for Brownian {
    fn describe(base: spec::Distance, _: Hyper) -> spec::Kernel {
        spec::Kernel::BrownianWalk(base)
    }

    fn differentiable(&self) -> bool {
        false
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let r = r2.sqrt();
        Point::new(-r, if r > 0.0 { -0.5 / r } else { 0.0 })
    }
}

/// −rᵖ
#[derive(Debug)]
pub struct Power;

impl Profile for Power {
    const COST: usize = 2;

    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::PowerWalk(spec::PowerWalk { base, exponent: shape })
    }

    fn differentiable(&self) -> bool {
        false
    }

    #[inline(always)]
    fn at(&self, r2: f64, exponent: f64) -> Point {
        let power = power(r2, exponent);
        Point { value: -power.value, slope: -power.slope, shape_slope: -power.shape_slope }
    }
}

/// −r tanh r
#[derive(Debug)]
pub struct Smooth;

impl Profile for Smooth {
    fn describe(base: spec::Distance, _: Hyper) -> spec::Kernel {
        spec::Kernel::SmoothWalk(base)
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let r = r2.sqrt();
        let decay = exp(-2.0 * r);
        let over_r = if r < NEAR { 1.0 - r2 / 3.0 } else { (1.0 - decay) / ((1.0 + decay) * r) };
        Point::new(-r2 * over_r, -0.5 * (over_r + 1.0 - r2 * over_r * over_r))
    }
}

/// −[r erf(r/√2) + √(2/π)(exp(−r²/2) − 1)]
#[derive(Debug)]
pub struct Gaussian;

impl Profile for Gaussian {
    const COST: usize = 10;

    fn describe(base: spec::Distance, _: Hyper) -> spec::Kernel {
        spec::Kernel::GaussianWalk(base)
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let (r, peak) = (r2.sqrt(), FRAC_2_PI.sqrt());
        let over_r = if r > 0.0 { libm::erf(r * FRAC_1_SQRT_2) / r } else { peak };
        Point::new(-r2 * over_r - peak * (-0.5 * r2).exp_m1(), -0.5 * over_r)
    }
}

/// −[r + (P(u) e⁻ᵘ − P(0))/√(2ν)] with u = √(2ν) r and ν = `HALVES`/2. Its derivative in r is Q(u) e⁻ᵘ − 1.
#[derive(Debug)]
pub struct Matern<const HALVES: u8>;

impl<const HALVES: u8> Profile for Matern<HALVES> {
    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::MaternWalk(spec::Matern { base, nu: shape })
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let (p, q) = match HALVES {
            1 => ([1.0, 0.0, 0.0], [0.0, 0.0]),
            3 => ([1.5, 0.5, 0.0], [0.5, 0.0]),
            _ => ([1.875, 0.875, 0.125], [0.625, 0.125]),
        };
        let (rate, u) = (f64::from(HALVES).sqrt(), (f64::from(HALVES) * r2).sqrt());
        let (decay, series) = (exp(-u), 1.0 - q[0] + (q[0] - q[1] - 0.5) * u);
        if u < NEAR {
            return Point::new(-0.5 * rate * r2 * (series - (q[0] - q[1] - 0.5) * u / 3.0), -0.5 * rate * series);
        }
        let value = (p[0] - u - (p[0] + u * (p[1] + u * p[2])) * decay) * (1.0 / rate);
        Point::new(value, -0.5 * rate * (1.0 - (1.0 + u * (q[0] + u * q[1])) * decay) / u)
    }
}
