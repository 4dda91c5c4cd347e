//! Vecchia's approximation: each position is conditioned on a neighbourhood of the readings' [`bins`] alone, so that
//! nothing costs more than O(log n) for each position.
//!
//! The mean is the best linear prediction from the neighbourhood, and the variance is that prediction's true squared
//! error under the model. A flat-prior mean is integrated out in each neighbourhood.

mod backend;
mod bins;
mod covariance;
mod index;
mod kriging;
mod left_out;
mod metric;
mod ordered;
mod predict;
#[cfg(test)]
mod tests;

use super::{Predictor, Residuals};
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

pub use backend::{VecchiaBackend, fits_by_parts};
use bins::Bins;
use ndarray::{Array2, Array3, ArrayView1, ArrayView2, s};
pub use ordered::{Ordered, maximin};

use rayon::prelude::*;

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments, fantasies, new_lineage};
use crate::Result;

use crate::observe::Observed;
use crate::prior::Process;

/// Every bin up to this many has its term in the likelihood. From each doubling on, a further half is passed over.
const COUNTED: usize = 4096;
/// So many of the latest readings have their surprise kept.
const RECENT: usize = 128;

#[derive(Clone)]
pub struct Vecchia {
    process: Process,
    lineage: u64,
    bins: Bins,
    /// Those of a position's neighbourhood, with one output.
    shares: index::Shares,
    /// Once it has been asked for.
    log_likelihood: OnceLock<Option<f64>>,
    /// Those of the latest readings that were added to it; NaN where there is none.
    innovations: Vec<f64>,
}

impl Vecchia {
    fn new(process: &Process, observed: &Observed) -> Result<Self> {
        let (bins, log_likelihood) = (Bins::new(process), OnceLock::new());
        let mut engine = Self {
            process: process.clone(),
            lineage: new_lineage(),
            bins,
            shares: predict::SINGLE,
            log_likelihood,
            innovations: Vec::new(),
        };
        engine.add(observed).map(|()| engine)
    }

    fn add(&mut self, more: &Observed) -> Result<()> {
        let (prior, count) = (&self.process.prior, self.bins.readings() + more.len());
        prior
            .limits
            .check_memory(backend::bytes_for(prior, count), &format!("The vecchia model of {count} readings"))?;
        self.log_likelihood.take();
        let had_few = self.bins.len() <= index::FEW;
        self.bins.add(more);
        if had_few && self.bins.len() > index::FEW {
            // Every neighbourhood may have changed.
            self.lineage = new_lineage();
        }
        Ok(())
    }

    fn has_one_output(&self) -> bool {
        self.process.prior.frame.outputs.len() == 1
    }

    /// Σ ln p(bin | its neighbours among the earlier ones), thinned as [`COUNTED`] says, and the terms within the bins.
    fn sum_log_likelihood(&self) -> Option<f64> {
        // A term of several outputs takes some twenty times as long.
        let counted = if self.has_one_output() { COUNTED } else { COUNTED / 16 };
        let stride = |bin: usize| (bin / counted + 1).next_power_of_two();
        let bins: Vec<usize> = (0..self.bins.len()).filter(|&bin| bin.is_multiple_of(stride(bin))).collect();
        let terms: Vec<f64> = if self.has_one_output() {
            let density = |[error, variance]: [f64; 2]| -0.5 * (error * error / variance + (TAU * variance).ln());
            self.foreseen(&bins).into_iter().map(|found| found.map_or(0.0, density)).collect()
        } else {
            bins.par_iter().map(|&bin| self.log_density_of_several(bin).unwrap_or(0.0)).collect()
        };
        let sum: f64 = bins.iter().zip(terms).map(|(&bin, term)| stride(bin) as f64 * term).sum();
        Some(sum + self.bins.log_likelihood_within).filter(|sum| sum.is_finite() && self.is_determined())
    }
}

impl Predictor for Vecchia {
    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        match cache {
            Some(cache) => self.kept_moments(points, outputs, cache),
            None => Ok(self.fresh_moments(points, outputs)?.0),
        }
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        if self.has_one_output() && outputs.len() == 1 {
            self.error_covariance(a, b)
        } else {
            self.shared_covariance(a, b, outputs)
        }
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let mut all = [(); 3].map(|()| Array3::zeros((points.nrows(), outputs.len(), points.ncols())));
        for (places, _, own) in self.by_neighbourhood(points, |engine, points| engine.slopes(points, outputs))? {
            for (all, own) in all.iter_mut().zip([own.mean, own.variance, own.covariance]) {
                places
                    .iter()
                    .zip(own.outer_iter())
                    .for_each(|(&place, own)| all.slice_mut(s![place, .., ..]).assign(&own));
            }
        }
        let [mean, variance, covariance] = all;
        Ok(GradientPosterior { mean, variance, covariance })
    }
}

impl Residuals for Vecchia {
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        self.kept_left_out(cache)
    }

    /// None unless they are known of all those readings, or of [`RECENT`] of them.
    fn innovations(&self, first: usize) -> Vec<f64> {
        let wanted = self.bins.readings().saturating_sub(first).min(RECENT);
        let known = self.innovations.len().checked_sub(wanted).map_or(&[][..], |start| &self.innovations[start..]);
        known.iter().copied().filter(|error| !error.is_nan()).collect()
    }
}

impl Engine for Vecchia {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn sketch(&self) -> Option<Box<dyn Engine>> {
        // A lineage of its own, which lasts as long as this engine's.
        self.has_one_output()
            .then(|| Box::new(Self { shares: predict::SKETCH, lineage: !self.lineage, ..self.clone() }) as _)
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        self.add(more)?;
        if self.has_one_output() {
            let latest = self.bins.readings() - more.len().min(RECENT)..self.bins.readings();
            let anchors = latest.clone().filter(|&row| self.bins.surprise(row).is_none());
            let mut foreseen = self.foreseen(&Vec::from_iter(anchors.map(|row| self.bins.bin_of(row)))).into_iter();
            let mut of_anchor =
                || foreseen.next().flatten().map_or(f64::NAN, |[error, variance]| error / variance.sqrt());
            self.innovations.extend(latest.map(|row| self.bins.surprise(row).unwrap_or_else(&mut of_anchor)));
            self.innovations.drain(..self.innovations.len().saturating_sub(RECENT));
        }
        Ok(())
    }

    fn fantasize(&mut self, positions: Array2<f64>, least: ArrayView1<f64>) -> Result<()> {
        let more = fantasies(self, positions, least)?;
        self.add(&more)
    }

    fn state(&self) -> EngineState {
        let log_likelihood = self.log_likelihood.get().copied().unwrap_or_else(|| {
            // Not `get_or_init`, which would deadlock if rayon gave this thread another caller's work meanwhile.
            let sum = self.sum_log_likelihood();
            *self.log_likelihood.get_or_init(|| sum)
        });
        EngineState {
            name: "vecchia",
            log_likelihood,
            approximate: true,
            jitter: 0.0,
            bytes: self.bytes(),
            coefficients: Vec::new(),
        }
    }

    fn is_determined(&self) -> bool {
        let frame = &self.process.prior.frame;
        let corner = Array2::from_shape_fn((1, frame.inputs()), |(_, input)| frame.coordinates[input].min);
        self.moments(corner.view(), &(0..frame.outputs.len()).collect::<Vec<_>>(), None).is_ok()
    }

    fn bytes(&self) -> usize {
        self.bins.bytes()
    }

    fn is_local(&self) -> bool {
        true
    }
}
