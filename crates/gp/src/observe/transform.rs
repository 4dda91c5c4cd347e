//! The map g from readings to the latent values that the Gaussian process models, and the way back.

use serde::{Deserialize, Serialize};

use super::probit;
use crate::Result;
use crate::math::stats::{log_normal_density, normal_cdf, normal_quantile, quantile};
use crate::params::{HyperPrior, Number};
use crate::spec::{self, At, Positive};

/// Exponents stop here, so that the square of the result is still finite.
const LARGEST_EXPONENT: f64 = 170.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Family {
    None,
    Sqrt,
    Log,
    /// Φ⁻¹ of the chance of a yes.
    Probit,
}

/// g(y) = √u or ln u for u = y + offset, going on linearly below u = floor. Reflected, it is −g(−y), which still rises.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Transform {
    pub family: Family,
    pub offset: f64,
    pub floor: f64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reflected: bool,
    /// See [`super::Inverse`].
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub robust: bool,
}

/// The mean and variance of a quantity.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    pub mean: f64,
    pub variance: f64,
}

impl Transform {
    pub const NONE: Self = Self { family: Family::None, offset: 0.0, floor: 0.0, reflected: false, robust: false };
    pub const PROBIT: Self = Self { family: Family::Probit, ..Self::NONE };

    pub fn sign(&self) -> f64 {
        if self.reflected { -1.0 } else { 1.0 }
    }

    pub fn is_below_floor(&self, y: f64) -> bool {
        matches!(self.family, Family::Sqrt | Family::Log) && self.sign() * y + self.offset < self.floor
    }

    /// g(y) and g′(y)
    pub fn apply(&self, y: f64) -> (f64, f64) {
        let lifted = self.sign() * y + self.offset;
        let u = lifted.max(self.floor);
        let (value, slope) = match self.family {
            Family::None => return (y, 1.0),
            Family::Sqrt => (u.sqrt(), 0.5 / u.sqrt()),
            Family::Log => (u.ln(), 1.0 / u),
            Family::Probit => {
                let f = normal_quantile(y.clamp(1e-9, 1.0 - 1e-9));
                return (f, (-log_normal_density(f)).exp());
            }
        };
        (self.sign() * (value + slope * (lifted - u)), slope)
    }

    /// g⁻¹(f) and its derivative.
    pub fn undo(&self, f: f64) -> (f64, f64) {
        let curved = self.curved_part(f);
        let (u, slope) = match self.family {
            Family::None => return (f, 1.0),
            Family::Probit => return (normal_cdf(f), log_normal_density(f).exp().max(1e-100)),
            Family::Sqrt => (curved * curved, 2.0 * curved),
            Family::Log => (curved.exp(), curved.exp()),
        };
        (self.sign() * (u + slope * (self.sign() * f - curved).min(0.0) - self.offset), slope)
    }

    /// The latent value nearest to `f` where the transform is not linear, before any reflection.
    fn curved_part(&self, f: f64) -> f64 {
        let f = self.sign() * f;
        match self.family {
            Family::None | Family::Probit => f,
            Family::Sqrt => f.max(self.floor.sqrt()),
            Family::Log => f.max(self.floor.ln()).min(LARGEST_EXPONENT),
        }
    }

    /// E[g⁻¹′(f)] for f ~ N(mean, variance). Here and below the curve is that of the pure square or exponential,
    /// taken at the floor for a mean beneath it.
    fn gain(&self, mean: f64, variance: f64) -> f64 {
        match self.family {
            Family::Log => (self.curved_part(mean) + variance / 2.0).min(LARGEST_EXPONENT).exp(),
            _ => self.undo(mean).1,
        }
    }

    /// The exact moments of g⁻¹(f) for f ~ N(mean, variance).
    pub fn moments(&self, mean: f64, variance: f64) -> Spread {
        let (median, slope) = self.undo(mean);
        let skew = match self.family {
            Family::None => return Spread { mean, variance },
            Family::Sqrt => variance,
            Family::Log => self.gain(mean, variance) - slope,
            Family::Probit => probit::mean(Spread { mean, variance }) - median,
        };
        Spread { mean: median + self.sign() * skew, variance: self.covariance([mean; 2], [variance; 2], variance) }
    }

    /// The covariance of g⁻¹(f) and g⁻¹(f′) for jointly normal f and f′.
    pub fn covariance(&self, means: [f64; 2], variances: [f64; 2], covariance: f64) -> f64 {
        let gains = self.gain(means[0], variances[0]) * self.gain(means[1], variances[1]);
        match self.family {
            Family::None => covariance,
            Family::Sqrt => gains * covariance + 2.0 * covariance * covariance,
            Family::Log => gains * covariance.min(2.0 * LARGEST_EXPONENT).exp_m1(),
            Family::Probit => probit::covariance(means, variances, covariance),
        }
    }

    /// The moments of the slope of g⁻¹(f), from those of f, of its `slope`, and their `covariance`.
    pub fn slope_moments(&self, f: Spread, slope: Spread, covariance: f64) -> Spread {
        let (gain, m, v, c) = (self.gain(f.mean, f.variance), self.sign() * slope.mean, slope.variance, covariance);
        let (mean, variance) = match self.family {
            Family::None => (m, v),
            Family::Probit => return probit::slope(f, slope, covariance),
            Family::Sqrt => {
                (gain * m + 2.0 * c, gain * gain * v + 4.0 * (gain * m * c + f.variance * (m * m + v) + c * c))
            }
            Family::Log => {
                let second = f.variance.min(LARGEST_EXPONENT).exp() * ((m + 2.0 * c).powi(2) + v);
                (gain * (m + c), gain * gain * (second - (m + c).powi(2)))
            }
        };
        Spread { mean: self.sign() * mean, variance: variance.max(0.0) }
    }

    pub fn describe(&self) -> spec::Transform {
        let options = spec::TransformShift {
            offset: spec::fixed(self.offset),
            floor: Some(Positive(self.floor)),
            reflect: self.reflected.then_some(true),
            robust: self.robust.then_some(true),
        };
        match self.family {
            // The noise `bernoulli` implies its own.
            Family::None | Family::Probit => spec::Transform::None,
            Family::Sqrt => spec::Transform::Sqrt(options),
            Family::Log => spec::Transform::Log(options),
        }
    }
}

/// A model's `transform`, with whatever it leaves to the data.
#[derive(Debug, Clone)]
pub struct TransformChoice {
    /// None for `auto`.
    pub family: Option<Family>,
    pub reflected: bool,
    robust: bool,
    offset: Number,
    start: Option<f64>,
    floor: Option<f64>,
}

impl TransformChoice {
    pub fn read(node: &At<spec::Transform>) -> Result<Self> {
        let (family, options) = match &**node {
            spec::Transform::Auto => (None, node.left_out("auto")),
            spec::Transform::None => (Some(Family::None), node.left_out("none")),
            spec::Transform::Sqrt(options) => (Some(Family::Sqrt), node.options(options)),
            spec::Transform::Log(options) => (Some(Family::Log), node.options(options)),
        };
        let unbounded = HyperPrior { min: f64::MIN, max: f64::MAX, ..HyperPrior::real(0.0, 1.0) };
        let (offset, start) = (Number::read(&options.offset(), unbounded)?, options.offset().bounds().start);
        Ok(Self {
            family,
            reflected: options.reflect == Some(true),
            robust: options.robust.unwrap_or(family.is_none()),
            offset,
            start,
            floor: options.floor.map(|floor| floor.0),
        })
    }

    /// Whether a fit has anything to choose.
    pub fn is_open(&self) -> bool {
        self.family.is_none_or(|family| family != Family::None && !matches!(self.offset, Number::Fixed(_)))
    }

    /// The transform before any fit, for readings with these sorted `rates`.
    pub fn first_guess(&self, rates: &[f64]) -> Transform {
        let family = self.family.unwrap_or(Family::None);
        match (self.offset, self.start) {
            _ if family == Family::None => Transform::NONE,
            (Number::Fixed(offset), _) | (_, Some(offset)) => self.with_offset(family, offset, rates),
            _ => {
                let gaps = [0.25, 0.5, 1.0].map(|fraction| self.height(rates, fraction) - self.height(rates, 0.0));
                let size = self.height(rates, 0.0).abs();
                self.lifting(family, gaps.into_iter().chain([size]).find(|gap| *gap > 0.0).unwrap_or(1.0), rates)
            }
        }
    }

    /// A quantile of the sorted `rates`, after any reflection.
    pub fn height(&self, rates: &[f64], fraction: f64) -> f64 {
        if self.reflected { -quantile(rates, 1.0 - fraction) } else { quantile(rates, fraction) }
    }

    /// The transform that takes the lowest reading to u = `lift`, as far as the bounds on the offset allow.
    /// Measured from that reading, the choice does not depend on the origin of y.
    pub fn lifting(&self, family: Family, lift: f64, rates: &[f64]) -> Transform {
        let wanted = lift - if rates.is_empty() { 0.0 } else { self.height(rates, 0.0) };
        match self.offset {
            Number::Learned { hyperprior, .. } if (hyperprior.min..=hyperprior.max).contains(&wanted) => {
                self.transform(family, wanted, lift / 4.0)
            }
            Number::Learned { hyperprior, .. } => {
                self.with_offset(family, wanted.clamp(hyperprior.min, hyperprior.max), rates)
            }
            Number::Fixed(offset) => self.with_offset(family, offset, rates),
        }
    }

    fn with_offset(&self, family: Family, offset: f64, rates: &[f64]) -> Transform {
        let lifted = rates.iter().map(|&rate| offset + if self.reflected { -rate } else { rate });
        let smallest = lifted.filter(|u| *u > 0.0).reduce(f64::min);
        let usual =
            if offset > 0.0 { smallest.unwrap_or(offset).min(offset) / 100.0 } else { smallest.unwrap_or(1.0) / 4.0 };
        self.transform(family, offset, usual.max(1e-100))
    }

    fn transform(&self, family: Family, offset: f64, usual_floor: f64) -> Transform {
        let (reflected, robust) = (self.reflected, self.robust);
        Transform { family, offset, floor: self.floor.unwrap_or(usual_floor), reflected, robust }
    }
}
