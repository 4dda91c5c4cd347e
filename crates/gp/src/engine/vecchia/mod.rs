//! Vecchia's approximation: each position is conditioned on a neighbourhood of the readings alone, so that nothing costs
//! more than O(log n) for each position.
//!
//! The mean is the best linear prediction from the neighbourhood, and the variance is that prediction's true squared
//! error under the model: never less than the exact engine's. A flat-prior mean is integrated out in each neighbourhood.

mod backend;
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

pub use backend::VecchiaBackend;
use index::Index;
use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis, s};
pub use ordered::{Ordered, maximin};
use predict::RUN;
use rayon::prelude::*;

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments, fantasies, new_lineage};
use crate::Result;
use crate::math::chunked::Chunked;
use crate::math::linalg::slice;
use crate::observe::Observed;
use crate::prior::{Mean, Process};

/// Every reading up to this many has its term in the likelihood. From each doubling on, a further half is passed over.
const COUNTED: usize = 8192;
/// The readings whose surprise is kept, and the fewest that say anything.
const RECENT: [usize; 2] = [64, 256];

#[derive(Clone)]
pub struct Vecchia {
    process: Process,
    lineage: u64,
    index: Index,
    /// For each reading, the columns of its [`Observed`].
    readings: Chunked,
    /// With one output: each reading as [`kriging`] takes it.
    sites: Chunked,
    /// The log likelihood, once it has been asked for; and that of so many first readings.
    log_likelihood: OnceLock<Option<f64>>,
    summed: (usize, f64),
    innovations: Vec<f64>,
}

impl Vecchia {
    fn new(process: &Process, observed: &Observed) -> Result<Self> {
        let prior = &process.prior;
        let mut engine = Self {
            process: process.clone(),
            lineage: new_lineage(),
            index: Index::new(process),
            readings: Chunked::new(prior.frame.inputs() + 3 * prior.frame.outputs.len()),
            sites: Chunked::new(kriging::BASIS + kriging::terms(process) + prior.kernel.width()),
            log_likelihood: OnceLock::new(),
            summed: (0, 0.0),
            innovations: Vec::new(),
        };
        engine.add(observed).map(|()| engine)
    }

    fn add(&mut self, more: &Observed) -> Result<()> {
        let (Process { prior, theta }, count) = (self.process.clone(), self.index.len() + more.len());
        prior
            .limits
            .check_memory(backend::bytes_for(&prior, count), &format!("The vecchia model of {count} readings"))?;
        if let Some(Some(sum)) = self.log_likelihood.take() {
            self.summed = (self.index.len(), sum);
        }
        self.index.extend(more.x.view());
        for row in 0..more.len() {
            let columns = [&more.x, &more.values, &more.noise_variance, &more.outlier_variance];
            self.readings.push(columns.into_iter().flat_map(|all| slice(all.row(row))).copied());
        }
        if self.has_one_output() {
            let of_run = |(part, run): (usize, ArrayView2<f64>)| {
                let mut sites = self.sites_at(run);
                for (row, mut site) in (RUN * part..).zip(sites.outer_iter_mut()) {
                    let told = more.noise_variance[[row, 0]];
                    let own = told.is_nan().then(|| prior.noise.variance(&theta, more.position(row), 0)).flatten();
                    site[kriging::VALUE] = more.values[[row, 0]];
                    site[kriging::NOISE] = own.map_or(told, |param| theta[param]) + more.outlier_variance[[row, 0]];
                }
                sites
            };
            for sites in
                more.x.axis_chunks_iter(Axis(0), RUN).into_par_iter().enumerate().map(of_run).collect::<Vec<_>>()
            {
                sites.outer_iter().for_each(|site| self.sites.push(site.iter().copied()));
            }
        }
        Ok(())
    }

    fn has_one_output(&self) -> bool {
        self.process.prior.frame.outputs.len() == 1
    }

    /// Positions as [`kriging`] takes them, with no value or noise.
    fn sites_at(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let (prior, first) = (&self.process.prior, kriging::BASIS + kriging::terms(&self.process));
        let pairs = prior.frame.pairs(points, &[0]);
        let embedded = self.process.gram().embed(pairs.view());
        let mut sites = Array2::zeros((points.nrows(), first + prior.kernel.width()));
        for (point, site) in sites.outer_iter_mut().enumerate() {
            let (head, features) = site.into_slice().expect("matrices here are stored by row").split_at_mut(first);
            embedded.gather(point, features);
            for (term, basis) in head[kriging::BASIS..].iter_mut().enumerate() {
                *basis = Mean::basis(&prior.frame, term, slice(pairs.row(point)));
            }
        }
        sites
    }

    fn observed(&self, rows: &[usize]) -> Observed {
        let (d, p) = (self.process.prior.frame.inputs(), self.process.prior.frame.outputs.len());
        let part = |first: usize, width| {
            Array2::from_shape_fn((rows.len(), width), |(at, c)| self.readings.row(rows[at])[first + c])
        };
        Observed {
            x: part(0, d),
            values: part(d, p),
            noise_variance: part(d + p, p),
            outlier_variance: part(d + 2 * p, p),
        }
    }

    /// Σ ln p(reading | its neighbours among the earlier ones), thinned as [`COUNTED`] says.
    fn sum_log_likelihood(&self) -> Option<f64> {
        // A term of several outputs takes some hundred times as long.
        let counted = if self.has_one_output() { COUNTED } else { COUNTED / 128 };
        let stride = |row: usize| (row / counted + 1).next_power_of_two();
        let rows: Vec<usize> =
            (self.summed.0..self.index.len()).filter(|&row| row.is_multiple_of(stride(row))).collect();
        let terms: Vec<f64> = if self.has_one_output() {
            let density = |[error, variance]: [f64; 2]| -0.5 * (error * error / variance + (TAU * variance).ln());
            self.foreseen(&rows).into_iter().map(|found| found.map_or(0.0, density)).collect()
        } else {
            rows.par_iter().map(|&row| self.log_density_of_several(row).unwrap_or(0.0)).collect()
        };
        let sum = rows.iter().zip(terms).fold(self.summed.1, |sum, (&row, term)| sum + stride(row) as f64 * term);
        Some(sum).filter(|sum| sum.is_finite() && self.is_determined())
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

    /// Those of the latest readings that were added one tell at a time.
    fn innovations(&self, _first: usize) -> Vec<f64> {
        if self.innovations.len() >= RECENT[0] { self.innovations.clone() } else { Vec::new() }
    }
}

impl Engine for Vecchia {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        self.add(more)?;
        if self.has_one_output() {
            let latest: Vec<usize> = (self.index.len() - more.len().min(RECENT[1])..self.index.len()).collect();
            let found = self.foreseen(&latest).into_iter().flatten().map(|[error, variance]| error / variance.sqrt());
            self.innovations.extend(found);
            self.innovations.drain(..self.innovations.len().saturating_sub(RECENT[1]));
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
        self.index.readings.bytes() + self.index.images.bytes() + self.readings.bytes() + self.sites.bytes()
    }

    fn is_local(&self) -> bool {
        true
    }
}
