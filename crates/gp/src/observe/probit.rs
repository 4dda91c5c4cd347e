//! The moments of Φ(f) and of its slope, for a normal f.

use std::f64::consts::{PI, TAU};

use super::Spread;
use crate::math::stats::{log_normal_density, normal_cdf};

/// Of Simpson's rule. The integrand is smooth, so this gives some six digits.
const INTERVALS: usize = 32;

pub fn mean(f: Spread) -> f64 {
    normal_cdf(f.mean / (1.0 + f.variance).sqrt())
}

/// Φ₂(a, b; ρ) − Φ(a)Φ(b), which by Plackett's identity is 1/2π ∫ exp(−(a² + b² − 2ab sin t)/2cos²t) dt up to asin ρ.
pub fn covariance(means: [f64; 2], variances: [f64; 2], covariance: f64) -> f64 {
    let widths = variances.map(|variance| (1.0 + variance).sqrt());
    let (a, b) = (means[0] / widths[0], means[1] / widths[1]);
    let step = (covariance / (widths[0] * widths[1])).clamp(-1.0 + 1e-12, 1.0 - 1e-12).asin() / INTERVALS as f64;
    let term = |node: usize| {
        let (sine, cosine) = (node as f64 * step).sin_cos();
        let weight = if node.is_multiple_of(INTERVALS) { 1.0 } else { 2.0 + 2.0 * (node % 2) as f64 };
        weight * (-0.5 * (a * a + ((b - a * sine) / cosine).powi(2))).exp()
    };
    (0..=INTERVALS).map(term).sum::<f64>() * step / (3.0 * TAU)
}

/// Of φ(f) f′. Both φ and φ² are normal densities but for a factor, so each acts on f′ as a reading of f = 0 would.
pub fn slope(f: Spread, slope: Spread, covariance: f64) -> Spread {
    let after_reading = |noise: f64| {
        let spread = f.variance + noise;
        let density = log_normal_density(f.mean / spread.sqrt()).exp() / spread.sqrt();
        (density, slope.mean - covariance * f.mean / spread, slope.variance - covariance * covariance / spread)
    };
    let ((density, mean, _), second) = (after_reading(1.0), after_reading(0.5));
    let square = second.0 / (2.0 * PI.sqrt()) * (second.1 * second.1 + second.2);
    Spread { mean: density * mean, variance: (square - (density * mean).powi(2)).max(0.0) }
}
