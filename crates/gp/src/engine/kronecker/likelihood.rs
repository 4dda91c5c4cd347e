//! The log likelihood and its gradient, which is Σ W ∂C with W = ½(ααᵀ/scale + Σ sign·aaᵀ − P).
//!
//! Where conjugate gradients solve, the sum of squares is exact and the determinant is estimated: it is that of
//! the cells' own noise, times what the signal adds to the determinant of the separable pattern.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Axis, Zip, s};

use super::solve::Solution;
use super::{Kronecker, parts};
use crate::engine::{Likelihood, Wanted};
use crate::kernel::{Gram, Sites};
use crate::math::linalg::{add_product, product};
use crate::params::Theta;
use crate::prior::{Mean, Process};
use crate::{Error, Result};

/// The derivatives of ½ Σ doubled·k over all pairs of `sites`, for symmetric weights.
fn pull(gram: Gram, sites: &Sites, mut doubled: Array2<f64>) -> Theta {
    let mut pull = gram.accumulator(sites);
    for (point, mut row) in doubled.outer_iter_mut().enumerate() {
        row[point] *= 0.5;
        gram.accumulate_row(sites, point, row.slice(s![..=point]), &mut pull);
    }
    gram.finish_gradient(sites, pull)
}

impl Kronecker {
    /// The number of outputs that take part.
    pub(super) fn live(&self) -> usize {
        (0..self.references.len()).filter(|&output| self.channels.is_live(output)).count()
    }

    /// The noise of each of their values.
    fn live_noise(&self) -> impl Iterator<Item = f64> {
        let cells = self.noise.indexed_iter().filter(|(cell, noise)| !noise.is_nan() && self.channels.is_live(cell.1));
        cells.map(|cell| *cell.1)
    }

    pub(super) fn measured(&self) -> usize {
        match &self.exceptions {
            Some(cells) => {
                self.observed.len() * self.live() - cells.iter().filter(|&&c| self.noise[c].is_nan()).count()
            }
            None => self.live_noise().count(),
        }
    }

    fn freedom(&self) -> usize {
        self.measured().saturating_sub(self.live() * self.mean.rank())
    }

    /// −½ rᵀC⁻¹r − ½ ln|C| − ½ ln|HᵀC⁻¹H| − (n − m)/2 · ln 2π, with C multiplied by `scale`.
    pub(super) fn log_likelihood(&self, scale: f64) -> f64 {
        let (channels, live, readings) = (&self.channels, self.live() as f64, self.observed.len());
        let of_outputs: f64 = channels.whitening.iter().filter(|own| **own > 0.0).map(|own| -2.0 * own.ln()).sum();
        let of_noise = match self.exceptions {
            Some(_) => live * self.pattern.of_reading.slice(s![..readings]).ln().sum() + readings as f64 * of_outputs,
            None => self.live_noise().map(f64::ln).sum(),
        };
        let sloped = &self.process.prior.frame.coordinates[..self.mean.lift.nrows().saturating_sub(1)];
        let in_user_units = 2.0 * sloped.iter().map(|input| input.extent.ln()).sum::<f64>();
        let of_mean = live * (self.mean.log_determinant + in_user_units) - self.mean.rank() as f64 * of_outputs;
        let of_signal = (&self.spatial.log_determinants - self.spatial.log_determinants[channels.rank()]).sum();
        let log_determinants =
            of_noise + of_mean + of_signal + self.log_determinant_of_gaps() + self.solved.log_determinant;
        -0.5 * (self.solved.squares / scale + log_determinants + self.freedom() as f64 * (TAU * scale).ln())
    }

    /// For an engine that has not been extended.
    pub fn likelihood(&self, wanted: Wanted) -> Result<Likelihood> {
        let scale = wanted.scale(self.solved.squares, self.freedom());
        let value = self.log_likelihood(scale);
        if !value.is_finite() {
            return Err(Error::numerical("The likelihood"));
        }
        Ok(Likelihood { value, scale, gradient: wanted.gradient.then(|| self.gradient(scale)) })
    }

    fn gradient(&self, scale: f64) -> Theta {
        let prior = &self.process.prior;
        let vectors: Vec<(Solution, f64)> =
            [(self.solved.main(), 1.0 / scale)].into_iter().chain(self.solved.corrections()).collect();
        let mut gradient = self.within_gradient(&vectors);
        if parts(prior).learns_across {
            gradient.add(&self.across_gradient(&vectors));
        }
        for (index, peak) in self.peaks.iter().enumerate() {
            let mut weights = Array2::zeros(self.noise.dim());
            vectors.iter().for_each(|(own, factor)| weights.scaled_add(factor * own.peaks[index], &own.weights));
            gradient.add(&peak.pull(self.observed.x.view(), &weights));
        }
        if prior.noise.variances().iter().any(|&param| prior.params.learning(param).is_some()) {
            self.add_noise_gradient(&vectors, &mut gradient);
        }
        if let Mean::Value(values) = &prior.mean {
            let sums = vectors[0].0.weights.sum_axis(Axis(0));
            values.iter().zip(sums).for_each(|(&value, sum)| gradient[value] += sum / scale);
        }
        gradient
    }

    fn within_gradient(&self, vectors: &[(Solution, f64)]) -> Theta {
        let strengths = self.channels.strengths.slice(s![..-1]);
        let mut doubled = -self.spatial.weighted_precision();
        for (own, factor) in vectors {
            add_product(doubled.view_mut(), *factor, (&own.parts.t() * &strengths).view(), own.parts);
        }
        pull(self.within(), &self.sites, doubled)
    }

    fn across_gradient(&self, vectors: &[(Solution, f64)]) -> Theta {
        let within = self.within().matrix(&self.sites, &self.sites);
        let mut doubled = -self.channels.precision(self.spatial.signal_traces().view());
        for (own, factor) in vectors {
            add_product(doubled.view_mut(), *factor, own.weights.t(), product(within.view(), own.weights).view());
        }
        let Process { prior, theta } = &self.process;
        pull(Gram::new(parts(prior).of_output.as_ref(), theta), &self.channels.sites, doubled)
    }

    fn add_noise_gradient(&self, vectors: &[(Solution, f64)], gradient: &mut Theta) {
        let (Process { prior, theta }, observed) = (&self.process, &self.observed);
        let mut doubled = -self.determinant_slopes();
        for (own, factor) in vectors {
            doubled.zip_mut_with(&own.weights, |sum, weight| *sum += factor * weight * weight);
        }
        for cell in
            observed.cells().filter(|&cell| observed.noise_variance[cell].is_nan() && self.channels.is_live(cell.1))
        {
            if let Some(param) = prior.noise.variance(theta, observed.position(cell.0), cell.1) {
                gradient[param] += 0.5 * doubled[cell];
            }
        }
    }

    /// The derivative of the log determinants, before the corrections, with respect to each cell's noise.
    fn determinant_slopes(&self) -> Array2<f64> {
        let (channels, factors) = (&self.channels, &self.pattern.of_reading);
        let shares =
            channels.shares(&(0..self.references.len()).collect::<Vec<_>>()) / &channels.noise / &channels.noise;
        let diagonal = product(self.spatial.precisions.t(), shares.view());
        if self.exceptions.is_some() {
            return diagonal;
        }
        // The pattern's noise of an output follows that of its cells, and so each has an equal part in this.
        let (integrated, readings) = (self.mean.rank() as f64, factors.len() as f64);
        let of_signal = diagonal.t().dot(factors) * &channels.noise - (readings - integrated);
        let counts: Array1<f64> = self.noise.map_axis(Axis(0), |own| own.iter().filter(|v| !v.is_nan()).count() as f64);
        let by_output = (of_signal - integrated) / counts;
        Zip::indexed(self.noise.view()).map_collect(|(_, output), noise| (1.0 + by_output[output]) / noise)
    }
}
