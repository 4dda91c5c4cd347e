//! One input in O(n): the value and the slope as a Markov chain over the readings' coordinates.
//!
//! That is the string process with a further boundary at every reading. Matérn 3/2 pieces lose nothing by it, so for
//! them the engine is exact.

mod between;
mod chain;
#[cfg(test)]
mod tests;

use super::{Predictor, Residuals};
use std::sync::Arc;

use between::Place;
use chain::{Chain, Event, Forecast, Hindsight, Stop};
use ndarray::{Array2, Array3, ArrayView2};
use rayon::prelude::*;

use super::{
    Backend, Cache, Cost, Engine, EngineState, GradientPosterior, LeaveOneOut, Likelihood, Load, Moments, Wanted,
};
use crate::kernel::Strand;
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::spec::EngineKind;
use crate::{Error, ErrorKind, Result};

/// A likelihood with its gradient takes as long for each reading as so many floating-point operations do in a matrix
/// product.
const WORK_PER_READING: f64 = 5000.0;

#[derive(Clone)]
pub struct Markov {
    process: Process,
    strand: Arc<Strand>,
    readings: usize,
    chain: Arc<Chain>,
    hindsights: Arc<Vec<Hindsight>>,
}

pub struct MarkovBackend;

impl Backend for MarkovBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Markov
    }

    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        let need = "one output, no `symmetry`, and as the kernel a `string`, or a `sum` or `product` of strings on \
                    different inputs";
        prior.strands.chain.as_ref().map(drop).ok_or(need)
    }

    fn suits(&self, load: &Load) -> bool {
        load.prior.strands.chain.as_ref().is_some_and(|strand| strand.is_markov())
    }

    fn cost(&self, _: &Prior, readings: usize) -> Cost {
        Cost { bytes: bytes_for(readings), work: WORK_PER_READING * readings as f64 }
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        let strand = strand_of(process);
        Ok(Box::new(Markov::solve(process, strand, observed.len(), || first_stops(process, strand, observed))?))
    }

    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        let strand = strand_of(process);
        let chain = Chain::new(process, strand, first_stops(process, strand, observed))?;
        let scale = wanted.scale(chain.squares, chain.freedom);
        let gradient = wanted.gradient.then(|| {
            let mut gradient = chain.gradient(process, strand, scale);
            process.prior.kernel.derive_all_back(&process.theta, &mut gradient);
            gradient
        });
        Ok(Likelihood { value: chain.log_likelihood(scale), gradient, scale })
    }
}

fn strand_of(process: &Process) -> &Arc<Strand> {
    process.prior.strands.chain.as_ref().expect("this engine is selected only for a model that it supports")
}

fn bytes_for(readings: usize) -> usize {
    readings.saturating_mul(size_of::<(Stop, Forecast, Hindsight)>())
}

/// `stops` and the readings of `more`, whose first is the `first`th, in order.
fn with_readings(mut stops: Vec<Stop>, process: &Process, strand: &Strand, more: &Observed, first: usize) -> Vec<Stop> {
    let Process { prior, theta } = process;
    stops.extend(more.cells().map(|cell @ (row, _)| {
        let source = prior.noise.variance(theta, more.position(row), 0).filter(|_| more.noise_variance[cell].is_nan());
        let noise = source.map_or(more.noise_variance[cell], |source| theta[source]) + more.outlier_variance[cell];
        let event = Event::Reading { row: first + row, value: more.values[cell], noise, source };
        Stop { t: more.x[cell], string: strand.string_at(theta, more.x[cell]), event }
    }));
    // Adding 0 makes the two zeros one.
    stops.sort_by(|a, b| (a.t + 0.0).total_cmp(&(b.t + 0.0)));
    stops
}

/// The edges come first, so that a reading at one follows it.
fn first_stops(process: &Process, strand: &Strand, observed: &Observed) -> Vec<Stop> {
    let stop = |(before, &edge)| Stop { t: process.theta[edge], string: 1 + before, event: Event::Edge(edge) };
    with_readings(strand.edges.iter().enumerate().map(stop).collect(), process, strand, observed, 0)
}

impl Markov {
    fn solve(process: &Process, strand: &Arc<Strand>, readings: usize, stops: impl Fn() -> Vec<Stop>) -> Result<Self> {
        process.prior.limits.check_memory(bytes_for(readings), &format!("The markov model of {readings} readings"))?;
        let chain = Chain::new(process, strand, stops())?;
        let mut hindsights: Vec<Hindsight> = chain.backwards().map(|found| found.1).collect();
        hindsights.reverse();
        let (chain, hindsights) = (Arc::new(chain), Arc::new(hindsights));
        Ok(Self { process: process.clone(), strand: Arc::clone(strand), readings, chain, hindsights })
    }

    fn is_determined(&self) -> bool {
        let prior = &self.process.prior;
        match prior.mean.stated(&self.process.theta, 0) {
            Some(_) => true,
            None if prior.mean.is_flat() => self.chain.integrated == prior.mean.terms(&prior.frame),
            None => self.chain.freedom > 0,
        }
    }

    /// Refuses unless the readings determine the mean, as they always do where the first of them lies.
    fn check(&self, only_at: impl Fn(f64) -> bool) -> Result<()> {
        match self.chain.stops.iter().find(|stop| matches!(stop.event, Event::Reading { .. })) {
            _ if self.is_determined() => Ok(()),
            None => Err(self.process.prior.frame.unmeasured(0)),
            Some(stop) if only_at(stop.t) => Ok(()),
            Some(_) => Err(Error::new(
                ErrorKind::NoData,
                "The readings are all at one position, so they do not determine the `linear` mean away from it. \
                 Tell a reading elsewhere, or use the `constant` mean.",
            )),
        }
    }

    /// Something of each point's posterior.
    fn at<T: Send>(&self, points: ArrayView2<f64>, read: impl Fn(Place) -> T + Sync) -> Result<Vec<T>> {
        let near = 1e-6 * self.process.prior.frame.coordinates[0].extent;
        self.check(|measured| points.iter().all(|t| (t - measured).abs() <= near))?;
        let rows = (0..points.nrows()).into_par_iter().with_min_len(4096);
        Ok(rows.map(|row| read(self.place(points[[row, 0]]))).collect())
    }
}

impl Predictor for Markov {
    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], _: Option<&mut Cache>) -> Result<Moments> {
        let found = self.at(points, |place| [place.mean.0, place.covariance.0.0.max(0.0)])?;
        let each = |which: usize| Array2::from_shape_fn((found.len(), outputs.len()), |(point, _)| found[point][which]);
        Ok(Moments { mean: each(0), variance: each(1) })
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        // Each row takes a pass over all the points, so the fewer are the rows.
        let (few, many) = if a.nrows() <= b.nrows() { (a.view(), b.view()) } else { (b.view(), a.view()) };
        let mut places = self.at(few, |place| place)?;
        places.extend(self.at(many, |place| place)?);
        let found = self.covariances(&places, few.nrows());
        let (found, repeats) = (if a.nrows() <= b.nrows() { found } else { found.reversed_axes() }, outputs.len());
        Ok(Array2::from_shape_fn((a.nrows() * repeats, b.nrows() * repeats), |(i, j)| {
            found[[i / repeats, j / repeats]]
        }))
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        self.check(|_| false)?;
        let found = self.at(points, |place| [place.mean.1, place.covariance.1.1.max(0.0), place.covariance.0.1])?;
        let each = |which: usize| Array3::from_shape_fn((found.len(), outputs.len(), 1), |cell| found[cell.0][which]);
        Ok(GradientPosterior { mean: each(0), variance: each(1), covariance: each(2) })
    }
}

impl Residuals for Markov {
    fn leave_one_out(&self, _: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let blank = Array2::from_elem((self.readings, 1), f64::NAN);
        let mut found = LeaveOneOut { residual: blank.clone(), variance: blank.clone(), noise: blank };
        for (stop, Hindsight { weights, precision: plain, .. }) in self.chain.stops.iter().zip(self.hindsights.iter()) {
            let precision = plain - weights[1].powi(2) - weights[2].powi(2);
            if let Event::Reading { row, noise, .. } = stop.event
                && precision > 1e-9 * plain
            {
                found.residual[[row, 0]] = weights[0] / precision;
                found.variance[[row, 0]] = 1.0 / precision;
                found.noise[[row, 0]] = noise;
            }
        }
        Ok(Arc::new(found))
    }

    /// The chain does not run in the order of telling, so these are the errors of predicting each from all others.
    fn innovations(&self, first: usize) -> Vec<f64> {
        let Ok(left_out) = self.leave_one_out(&mut Cache::default()) else { return Vec::new() };
        let errors = left_out.residual.iter().zip(&left_out.variance).skip(first);
        errors.map(|(residual, variance)| residual / variance.sqrt()).filter(|error| error.is_finite()).collect()
    }
}

impl Engine for Markov {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        let stops = || with_readings(self.chain.stops.clone(), &self.process, &self.strand, more, self.readings);
        *self = Self::solve(&self.process, &self.strand, self.readings + more.len(), stops)?;
        Ok(())
    }

    fn state(&self) -> EngineState {
        let variance = |stop: &Stop| self.strand.pieces[stop.string].value(&self.process.theta, 0.0);
        let jittered = self.chain.stops.iter().filter(|stop| matches!(stop.event, Event::Reading { .. }));
        let variances: f64 = if self.chain.jitter > 0.0 { jittered.map(variance).sum() } else { 0.0 };
        EngineState {
            name: "markov",
            coefficients: Vec::new(),
            log_likelihood: self.is_determined().then(|| self.chain.log_likelihood(1.0)),
            approximate: !self.strand.is_markov(),
            jitter: self.chain.jitter * variances / self.readings.max(1) as f64,
            bytes: bytes_for(self.readings),
        }
    }
}
