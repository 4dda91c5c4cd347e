//! The likelihood as the sampler sees it: a normal target for the latent value at each reading.
//!
//! For counts that is only the quadratic expansion of the likelihood about a latent value, and [`Targets::shortfall`]
//! is the rest, by which the sampler corrects its moves. For a label it is the value of f plus unit noise, whose sign
//! the label shows; that value is drawn afresh in each iteration (Albert and Chib, 1993).

use std::f64::consts::TAU;

use rand::Rng;
use rand_distr::ChiSquared;

use super::line::normal;
use crate::Readings;
use crate::math::stats::{normal_cdf, normal_quantile};
use crate::observe::{Observed, Spread, likelihood::Labels};
use crate::params::Learned;

/// What is the same for every chain.
#[derive(Clone, Copy)]
pub enum Likelihood<'a> {
    /// `noise` is for readings told without one, and is sampled if it is `learned`. No noise is less than `least`.
    Gaussian {
        noise: f64,
        learned: Option<&'a Learned>,
        least: f64,
    },
    Poisson(&'a Readings),
    Bernoulli(&'a Readings, Labels),
}

pub struct Targets<'a> {
    likelihood: Likelihood<'a>,
    observed: &'a Observed,
    pub values: Vec<f64>,
    pub precisions: Vec<f64>,
    /// The variance of a reading told without one; None for counts and labels.
    pub noise: Option<f64>,
    /// For counts, the latent values about which they are expanded.
    centres: Vec<f64>,
}

/// A count, which is never less than 0.
pub fn count(readings: &Readings, row: usize) -> f64 {
    readings.told(row, 0).max(0.0)
}

impl<'a> Targets<'a> {
    /// A learned noise starts at `unexplained`, so that the first input does not take the others' signal for its own.
    pub fn new(likelihood: Likelihood<'a>, observed: &'a Observed, unexplained: f64) -> Self {
        let (values, precisions) = (observed.values.column(0).to_vec(), vec![0.0; observed.len()]);
        let mut targets = Self { likelihood, observed, values, precisions, noise: None, centres: Vec::new() };
        match likelihood {
            Likelihood::Gaussian { noise, learned, .. } => {
                targets.set_noise(learned.map_or(noise, |learned| unexplained.clamp(learned.min, learned.max)));
            }
            Likelihood::Bernoulli(..) => {
                targets.values.iter_mut().for_each(|value| *value = value.signum());
                targets.precisions.fill(1.0);
            }
            Likelihood::Poisson(_) => {
                targets.centres = targets.values.clone();
                targets.recentre(|_| 0.0, 0.0);
            }
        }
        targets
    }

    pub fn is_exact(&self) -> bool {
        !matches!(self.likelihood, Likelihood::Poisson(_))
    }

    fn set_noise(&mut self, noise: f64) {
        let Likelihood::Gaussian { least, .. } = self.likelihood else { return };
        self.noise = Some(noise);
        for (precision, told) in self.precisions.iter_mut().zip(&self.observed.noise_variance) {
            *precision = 1.0 / if told.is_nan() { noise } else { *told }.max(least);
        }
    }

    /// Draws a learned noise given the `latent` values, proposing from the likelihood and accepting by the prior.
    pub fn draw_noise(&mut self, latent: impl Fn(usize) -> f64, rng: &mut impl Rng) {
        let (Likelihood::Gaussian { learned: Some(learned), .. }, Some(noise)) = (self.likelihood, self.noise) else {
            return;
        };
        let untold =
            self.observed.noise_variance.iter().zip(&self.values).enumerate().filter(|entry| entry.1.0.is_nan());
        let (count, squares) =
            untold.fold((0.0, 0.0), |sums, (row, (_, y))| (sums.0 + 1.0, sums.1 + (y - latent(row)).powi(2)));
        let Ok(chi_squared) = ChiSquared::new(count) else {
            // No reading depends on it, so it is drawn from its prior only if there are none at all.
            let place = if self.values.is_empty() { learned.spread * normal(rng) } else { 0.0 };
            self.noise = Some(learned.value(place).0);
            return;
        };
        let proposed = (squares / rng.sample::<f64, _>(chi_squared)).clamp(learned.min, learned.max);
        let log_prior = |noise: f64| -0.5 * (learned.place(noise) / learned.spread).powi(2);
        if rng.random::<f64>().ln() < log_prior(proposed) - log_prior(noise) {
            self.set_noise(proposed);
        }
    }

    /// Draws the noisy value behind each label given the `latent` values: first its side of 0, then its distance.
    pub fn draw_behind_labels(&mut self, latent: impl Fn(usize) -> f64, rng: &mut impl Rng) {
        let Likelihood::Bernoulli(readings, labels) = self.likelihood else { return };
        for (row, value) in self.values.iter_mut().enumerate() {
            let (f, told) = (latent(row), Labels::sign(readings.told(row, 0)));
            let wrong = labels.mislabelled * normal_cdf(-told * f);
            let right = (1.0 - labels.mislabelled) * normal_cdf(told * f);
            let side = if rng.random::<f64>() * (wrong + right) < wrong { -told } else { told };
            let beyond = side * f - normal_quantile((rng.random::<f64>() * normal_cdf(side * f)).max(1e-300));
            *value = side * beyond.max(0.0);
        }
    }

    /// Moves the centres of counts a `share` of the way to the `latent` values, and expands about them.
    pub fn recentre(&mut self, latent: impl Fn(usize) -> f64, share: f64) {
        let Likelihood::Poisson(readings) = self.likelihood else { return };
        for (row, centre) in self.centres.iter_mut().enumerate() {
            *centre += share * (latent(row) - *centre).clamp(-2.0, 2.0);
            let expected = (readings.exposure(row) * centre.exp()).max(1e-100);
            (self.values[row], self.precisions[row]) = (*centre + count(readings, row) / expected - 1.0, expected);
        }
    }

    /// The log likelihood of a count at the latent value `f` less that of its target, both taken as 0 at the centre.
    #[inline]
    pub fn shortfall(&self, row: usize, f: f64) -> f64 {
        let off = f - self.centres[row];
        self.precisions[row] * (1.0 + off + 0.5 * off * off - off.exp())
    }

    /// Of all the readings given the `latent` values, but for the factorials of counts.
    pub fn log_likelihood(&self, latent: impl Fn(usize) -> f64) -> f64 {
        let rows = 0..self.values.len();
        if let Likelihood::Poisson(readings) = self.likelihood {
            let of_row = |row: usize| {
                let (f, exposure) = (latent(row), readings.exposure(row));
                count(readings, row) * (f + exposure.ln()) - exposure * f.exp()
            };
            return rows.map(of_row).sum();
        }
        if let Likelihood::Bernoulli(readings, labels) = self.likelihood {
            let at = |row: usize| Spread { mean: latent(row), variance: 0.0 };
            return rows.map(|row| labels.log_chance(Labels::sign(readings.told(row, 0)), at(row))).sum();
        }
        let logs = self.precisions.chunk_by(|a, b| a == b).map(|run| run.len() as f64 * (run[0] / TAU).ln());
        0.5 * (logs.sum::<f64>()
            - rows.map(|row| self.precisions[row] * (self.values[row] - latent(row)).powi(2)).sum::<f64>())
    }
}
