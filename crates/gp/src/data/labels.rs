//! Yes-or-no readings. The chance of a yes is ε + (1 − 2ε) Φ(f), where ε is the share of labels that are wrong.
//!
//! Expectation propagation (Rasmussen and Williams, section 3.6) stands a normal reading of f, its site, in for each
//! label. Every engine then serves labels as it serves any other readings.

use serde::{Deserialize, Serialize};

use super::Spread;
use crate::math::stats::{log_add, log_normal_cdf, log_normal_density};

/// The size of the latent values, to which priors are scaled. Phase boundaries are sharp, so it is far above 1.
pub const LATENT_VARIANCE: f64 = 30.0;
/// A label that is taken for wrong would widen the posterior, which no normal reading can do. It gets this precision.
const LEAST_PRECISION: f64 = 1e-3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Labels {
    /// ε
    pub mislabelled: f64,
}

/// The normal reading that stands in for a label.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Site {
    pub value: f64,
    pub variance: f64,
    /// ln of the chance of the label over the density of `value`, both given the other readings.
    pub log_weight: f64,
}

impl Site {
    /// For a label of this `sign` that no fit has seen: about what one near a boundary gets.
    pub fn usual(sign: f64) -> Self {
        Self { value: 3.5 * sign, variance: 6.0, log_weight: 1.6 }
    }
}

impl Labels {
    /// 1 for a yes, and −1 for a no.
    pub fn sign(y: f64) -> f64 {
        if y > 0.5 { 1.0 } else { -1.0 }
    }

    /// ln of the chance of a label of this `sign`, for a normal f.
    pub fn log_chance(&self, sign: f64, f: Spread) -> f64 {
        let right = (-2.0 * self.mislabelled).ln_1p() + log_normal_cdf(sign * f.mean / (1.0 + f.variance).sqrt());
        if self.mislabelled > 0.0 { log_add(self.mislabelled.ln(), right) } else { right }
    }

    /// Moves `old` a `share` of the way to the site that gives f the mean and variance which the label would.
    /// The `cavity` is the posterior of f given all other readings.
    pub fn update(&self, old: Site, sign: f64, cavity: Spread, share: f64) -> Site {
        let (log_chance, width) = (self.log_chance(sign, cavity), (1.0 + cavity.variance).sqrt());
        let z = sign * cavity.mean / width;
        // The first derivative of ln(chance) by the cavity's mean, and the negative of the second.
        let hazard = (1.0 - 2.0 * self.mislabelled) * (log_normal_density(z) - log_chance).exp();
        let (slope, bend) = (sign * hazard / width, hazard * (z + hazard) / (width * width));
        let precision = (bend / (1.0 - cavity.variance * bend)).clamp(LEAST_PRECISION, 1.0);
        let pull = precision * cavity.mean + slope * (1.0 + precision * cavity.variance);

        let variance = 1.0 / (share * precision + (1.0 - share) / old.variance);
        let value = variance * (share * pull + (1.0 - share) * old.value / old.variance);
        let spread = cavity.variance + variance;
        let log_density = log_normal_density((value - cavity.mean) / spread.sqrt()) - 0.5 * spread.ln();
        Site { value, variance, log_weight: log_chance - log_density }
    }
}
