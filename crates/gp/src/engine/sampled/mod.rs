//! The posterior as the average over the functions that a reversible-jump fit sampled.
//!
//! With the S samples' departures from their mean as a(x)·√S, the latent value is mean(x) + a(x)·z. A standard normal
//! z gives exactly the samples' mean and covariance, and readings told since the fit condition z, at O(S²) each.

mod backend;
mod samples;

use super::{Predictor, Residuals};
use std::sync::Arc;

pub use backend::{SampledBackend, bytes_for, is_preferred};
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;
use samples::Table;
pub use samples::{Basis, InputSamples, SampledFunction, Samples};

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments};
use crate::math::linalg::product;
use crate::observe::Observed;
use crate::prior::Process;
use crate::{Error, Readings, Result};

/// That a fit stores.
pub const MOST_SAMPLES: usize = 200;
/// Points are evaluated this many at a time.
const RUN: usize = 256;
/// Only so many of the latest fitted readings are compared with their prediction from the others.
const MOST_COMPARED: usize = 50_000;
/// A further reading's noise is raised by this share of the samples' variance there, since a few samples cannot
/// follow any number of exact readings.
const SLACK: f64 = 0.01;

/// A reading's residual, the variance expected of it, and its noise.
type Comparison = [f64; 3];

#[derive(Clone)]
pub struct Sampled {
    process: Process,
    table: Arc<Table>,
    log_likelihood: f64,
    /// The number of readings that the samples were drawn from, and the last of them compared.
    fitted: usize,
    compared: Arc<Vec<Comparison>>,
    /// Those told since, each compared with its prediction from all before it.
    further: Vec<Comparison>,
    /// The mean of z, and a square root of its covariance.
    shift: Array1<f64>,
    root: Array2<f64>,
}

/// The posterior by `samples`; None if the plain model with the fit's typical numbers is nearer the truth. That is
/// so once a sampled reading has been retracted, and under a flat mean if there were no readings to sample from.
pub fn condition(
    samples: &Samples,
    process: &Process,
    readings: &Readings,
    observed: &Observed,
) -> Result<Option<Box<dyn Engine>>> {
    let (basis, prior) = (Basis::of(readings, samples.basis.last_id), &process.prior);
    let unsuited = basis != samples.basis || (basis.count == 0 && prior.mean.stated(&process.theta, 0).is_none());
    let plain_is_affordable = !backend::is_needed(prior, readings.len())
        && super::cost(prior, readings.len()).bytes <= prior.limits.memory_bytes;
    if observed.values.ncols() > 1 || (unsuited && plain_is_affordable) {
        return Ok(None);
    }
    let table = Table::new(samples, prior.frame.inputs())?;
    let mut engine = Sampled {
        process: process.clone(),
        log_likelihood: samples.log_likelihood,
        fitted: basis.count,
        compared: Arc::default(),
        further: Vec::new(),
        shift: Array1::zeros(table.samples()),
        root: Array2::eye(table.samples()),
        table: Arc::new(table),
    };
    let rows = |from: usize, to: usize| observed.select(&(from..to).collect::<Vec<_>>());
    engine.compared = Arc::new(engine.compare(&rows(basis.count.saturating_sub(MOST_COMPARED), basis.count))?);
    engine.extend(&rows(basis.count, observed.len()))?;
    Ok(Some(Box::new(engine)))
}

impl Sampled {
    fn noise(&self, observed: &Observed, row: usize) -> f64 {
        let (Process { prior, theta }, told) = (&self.process, observed.noise_variance[[row, 0]]);
        prior.noise.variance(theta, observed.position(row), 0).filter(|_| told.is_nan()).map_or(told, |own| theta[own])
    }

    /// Takes each reading back out of the posterior at its own position, as if that were normal.
    fn compare(&self, observed: &Observed) -> Result<Vec<Comparison>> {
        let Moments { mean, variance } = self.moments(observed.x.view(), &[0], None)?;
        let of_row = |row: usize| {
            let noise = self.noise(observed, row);
            // The samples' variance is too rough to tell how near 1 a reading's share of its own prediction is.
            let others = 1.0 - (variance[[row, 0]] / noise).min(0.95);
            [(observed.values[[row, 0]] - mean[[row, 0]]) / others, noise.max(variance[[row, 0]]) / others, noise]
        };
        Ok((0..observed.len()).map(of_row).collect())
    }

    /// The samples' mean, and a.
    fn departures(&self, points: ArrayView2<f64>, along: Option<usize>) -> (Array1<f64>, Array2<f64>) {
        let (mut values, count) = (self.table.at(points, along), self.table.samples() as f64);
        let mean = values.sum_axis(Axis(1)) / count;
        values.zip_mut_with(&mean.view().insert_axis(Axis(1)), |value, mean| *value = (*value - mean) / count.sqrt());
        (mean, values)
    }

    /// The posterior mean, and rows whose products are the posterior covariances.
    fn loadings(&self, points: ArrayView2<f64>, along: Option<usize>) -> (Array1<f64>, Array2<f64>) {
        let (mean, departures) = self.departures(points, along);
        if self.further.is_empty() {
            return (mean, departures);
        }
        (mean + departures.dot(&self.shift), product(departures.view(), self.root.view()))
    }

    /// For each point, the mean and the variance of the value or a slope, and its covariance with the value.
    fn spreads(&self, points: ArrayView2<f64>, along: Option<usize>) -> Vec<[f64; 3]> {
        let of_run = |run: ArrayView2<f64>| -> Vec<[f64; 3]> {
            let ((mean, own), values) = (self.loadings(run, along), along.map(|_| self.loadings(run, None).1));
            let with = |other: &Array2<f64>, point: usize| own.row(point).dot(&other.row(point));
            (0..run.nrows())
                .map(|at| [mean[at], with(&own, at), values.as_ref().map_or(0.0, |v| with(v, at))])
                .collect()
        };
        points.axis_chunks_iter(Axis(0), RUN).into_par_iter().flat_map_iter(of_run).collect()
    }
}

impl Predictor for Sampled {
    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], _: Option<&mut Cache>) -> Result<Moments> {
        let found = self.spreads(points, None);
        let [mean, variance] =
            [0, 1].map(|which| Array2::from_shape_fn((found.len(), outputs.len()), |at| found[at.0][which]));
        Ok(Moments { mean, variance })
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let bytes = 16 * (a.nrows() + b.nrows()) * outputs.len() * self.table.samples();
        self.process.prior.limits.check_memory(bytes, "This covariance")?;
        let side =
            |points: ArrayView2<f64>| self.loadings(self.process.prior.frame.pairs(points, outputs).view(), None).1;
        Ok(product(side(a).view(), side(b).t()))
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let found: Vec<_> = (0..points.ncols()).map(|input| self.spreads(points, Some(input))).collect();
        let shape = (points.nrows(), outputs.len(), points.ncols());
        let [mean, variance, covariance] =
            [0, 1, 2].map(|which| Array3::from_shape_fn(shape, |at| found[at.2][at.0][which]));
        Ok(GradientPosterior { mean, variance, covariance })
    }
}

impl Residuals for Sampled {
    fn leave_one_out(&self, _: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let [residual, variance, noise] = [0, 1, 2].map(|which| {
            let passed_over = std::iter::repeat_n(f64::NAN, self.fitted - self.compared.len());
            let known = self.compared.iter().chain(&self.further).map(|comparison| comparison[which]);
            passed_over.chain(known).collect::<Array1<f64>>().insert_axis(Axis(1))
        });
        Ok(Arc::new(LeaveOneOut { residual, variance, noise }))
    }

    fn innovations(&self, first: usize) -> Vec<f64> {
        let told = self.further.iter().skip(first.saturating_sub(self.fitted));
        told.map(|[residual, variance, _]| residual / variance.sqrt()).collect()
    }
}

impl Engine for Sampled {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    /// Potter's square-root form of the Kalman update.
    fn extend(&mut self, more: &Observed) -> Result<()> {
        for row in 0..more.len() {
            let (mean, departures) = self.departures(more.x.slice(s![row..=row, ..]), None);
            let (departures, noise) = (departures.row(0), self.noise(more, row));
            let slack = (noise + SLACK * departures.dot(&departures)).max(f64::MIN_POSITIVE);
            let loadings = product(departures.insert_axis(Axis(0)), self.root.view()).remove_axis(Axis(0));
            let variance = loadings.dot(&loadings) + slack;
            let residual = more.values[[row, 0]] - mean[0] - departures.dot(&self.shift);
            let (gain, damping) = (self.root.dot(&loadings) / variance, 1.0 / (1.0 + (slack / variance).sqrt()));
            self.shift.scaled_add(residual, &gain);
            self.root
                .rows_mut()
                .into_iter()
                .zip(&gain)
                .for_each(|(mut row, gain)| row.scaled_add(-damping * gain, &loadings));
            self.further.push([residual, variance, noise]);
        }
        if self.shift.iter().all(|shift| shift.is_finite()) { Ok(()) } else { Err(Error::numerical("The posterior")) }
    }

    fn state(&self) -> EngineState {
        let bytes = self.table.bytes() + 8 * self.root.len() + 24 * (self.compared.len() + self.further.len());
        let predicted = self.further.iter().map(|[residual, variance, _]| {
            crate::math::stats::log_normal_density(residual / variance.sqrt()) - 0.5 * variance.ln()
        });
        let log_likelihood = Some((self.log_likelihood + predicted.sum::<f64>()).max(f64::MIN));
        EngineState { name: "markov", log_likelihood, approximate: true, jitter: 0.0, bytes, coefficients: Vec::new() }
    }
}
