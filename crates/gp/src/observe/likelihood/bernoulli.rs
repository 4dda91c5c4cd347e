//! Yes-or-no readings. The chance of a yes is ε + (1 − 2ε) Φ(f), where ε is the share of labels that are wrong.
//!
//! Expectation propagation (Rasmussen and Williams, section 3.6) stands a normal reading of f, its site, in for each
//! label. Every engine then serves labels as it serves any other readings.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Cell, Forecast, Likelihood, Outcome};
use crate::math::stats::{log_add, log_normal_cdf, log_normal_density, normal_quantile};
use crate::observe::{Observed, Readings, Spread, Summary, Transform, View};

/// The size of the latent values, to which priors are scaled. Phase boundaries are sharp, so it is far above 1.
const LATENT_VARIANCE: f64 = 30.0;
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
    pub fn of(noise: &crate::spec::BernoulliNoise) -> Self {
        Self { mislabelled: noise.mislabelled.unwrap_or(0.02) }
    }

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

pub struct Bernoulli<'a> {
    pub labels: Labels,
    /// By id.
    pub sites: &'a BTreeMap<i64, Site>,
}

impl Bernoulli<'_> {
    pub fn site(&self, readings: &Readings, row: usize) -> Site {
        let usual = || Site::usual(Labels::sign(readings.told(row, 0)));
        self.sites.get(&readings.ids()[row]).copied().unwrap_or_else(usual)
    }
}

impl Likelihood for Bernoulli<'_> {
    fn transform(&self) -> &Transform {
        &Transform::PROBIT
    }

    fn latent(&self, readings: &Readings, row: usize) -> Vec<Spread> {
        let Site { value, variance, .. } = self.site(readings, row);
        vec![Spread { mean: value, variance }]
    }

    fn noise(&self, _: f64) -> Option<f64> {
        Some(Site::usual(1.0).variance)
    }

    fn summary<'a>(&self, observed: &'a Observed) -> Summary<'a> {
        Summary { observed, means: vec![0.0], variances: vec![LATENT_VARIANCE], variance: LATENT_VARIANCE }
    }

    fn has_residuals(&self) -> bool {
        false
    }

    fn log_slope(&self, readings: &Readings, (row, _): Cell, _: f64) -> f64 {
        self.site(readings, row).log_weight
    }

    fn log_weight(&self, readings: &Readings) -> f64 {
        (0..readings.len()).map(|row| self.site(readings, row).log_weight).sum()
    }

    fn log_jacobian(&self, readings: &Readings) -> (f64, usize) {
        (self.log_weight(readings), readings.len())
    }

    /// A label's z is that of a normal residual which is as unlikely.
    fn outcome(&self, readings: &Readings, (row, _): Cell, Forecast { signal, .. }: Forecast) -> Outcome {
        let sign = Labels::sign(readings.told(row, 0));
        let log_density = self.labels.log_chance(sign, signal);
        let z = -sign * normal_quantile((0.5 * log_density.exp()).max(1e-300));
        Outcome {
            y: sign.max(0.0),
            expected: Transform::PROBIT.moments(signal.mean, signal.variance).mean,
            z,
            log_density,
        }
    }

    /// Brier's score.
    fn viewed(&self, readings: &Readings, cell: Cell, forecast: Forecast, _: View) -> [f64; 2] {
        let Outcome { y, expected, .. } = self.outcome(readings, cell, forecast);
        [(y - expected).powi(2), expected * (1.0 - expected)]
    }
}
