//! Running the chains, and keeping what they draw.

use crate::math::budget;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::chain::{Chain, Phase};
use super::knots::Knots;
use super::line::Offset;
use super::partition::{Axis, Partition, Tally};
use super::targets::{Likelihood, Targets};
use crate::engine::sampled::{Basis, InputSamples, MOST_SAMPLES, SampledFunction, Samples};
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::kernel::{Link, Strand};
use crate::math::stats::rng;
use crate::observe::{Observed, Summary};
use crate::prior::{Mean, Prior};
use crate::{Error, Result};

/// Of more distinct coordinates along an input, only so many quantiles are knots.
const MOST_KNOTS: usize = 384;
/// Samples are stored until they hold this many knots in all, but never fewer than [`FEWEST_SAMPLES`].
const STORED_KNOTS: usize = 300_000;
const FEWEST_SAMPLES: usize = 64;
const MOST_CHAINS: usize = 16;

/// What is noted of one iteration.
pub struct Draw {
    /// For each input.
    pub changes: Vec<Vec<f64>>,
    pub log_likelihood: f64,
    pub noise: Option<f64>,
}

/// What one chain found after its burn-in.
#[derive(Default)]
pub struct Run {
    pub draws: Vec<Draw>,
    /// Some of the draws in full: the offset, and each input's function.
    pub samples: Vec<(f64, Vec<SampledFunction>)>,
    pub tally: Tally,
}

pub struct Sampler<'a> {
    pub axes: Vec<Axis<'a>>,
    pub link: Link,
    offset: Offset,
    likelihood: Likelihood<'a>,
    pub observed: &'a Observed,
    variance: f64,
    pub chains: usize,
    pub iterations: usize,
    /// Iterations done, over all chains.
    done: AtomicUsize,
    monitor: &'a dyn Monitor,
}

impl<'a> Sampler<'a> {
    pub fn new(job: Job<'a>, prior: &'a Prior, observed: &'a Observed, monitor: &'a dyn Monitor) -> Self {
        let axis = |strand: &'a std::sync::Arc<Strand>| {
            let own = &prior.frame.coordinates[strand.coordinate];
            let knots = Knots::new(observed.x.column(strand.coordinate), [own.min, own.max], MOST_KNOTS);
            Axis { prior, strand, open: strand.open, knots }
        };
        let (summary, starts) = (Summary::of(observed), prior.params.starts());
        let vague = Offset { mean: summary.means[0], variance: 100.0 * summary.variance };
        let offset = match &prior.mean {
            Mean::Value(values) if prior.params.learning(values[0]).is_some() => vague,
            Mean::Constant => vague,
            mean => Offset { mean: mean.stated(&starts, 0).unwrap_or(vague.mean), variance: 0.0 },
        };
        let likelihood = match prior.noise.variances().first() {
            Some(&noise) => Likelihood::Gaussian {
                noise: starts[noise],
                learned: prior.params.learning(noise),
                least: 1e-10 * summary.variance,
            },
            None => match prior.noise.labels() {
                Some(labels) => Likelihood::Bernoulli(job.readings, labels),
                None => Likelihood::Poisson(job.readings),
            },
        };
        // The moves among change-points cost as much as a pass over some 100,000 readings.
        let work = prior.strands.all.len() * (observed.len() + 100_000);
        Self {
            axes: prior.strands.all.par_iter().map(axis).collect(),
            link: prior.strands.link.unwrap_or(Link::Sum),
            chains: job.options.starts.unwrap_or(if observed.len() > 100_000 { 2 } else { 4 }).min(MOST_CHAINS),
            iterations: job.options.iterations.unwrap_or((300_000_000 / work).clamp(300, 1000)).max(16),
            variance: summary.variance,
            done: 0.into(),
            offset,
            likelihood,
            observed,
            monitor,
        }
    }

    /// The first half of the iterations is the burn-in.
    fn phase(&self, iteration: usize) -> Phase {
        match iteration {
            _ if iteration < (self.iterations / 16).min(10) => Phase::Settling,
            _ if iteration < self.iterations / 4 => Phase::Approaching,
            _ if iteration < self.iterations / 2 => Phase::Tuning,
            _ => Phase::Sampling,
        }
    }

    pub fn run(&self, number: usize, seed: u64) -> Result<Run> {
        let targets = Targets::new(self.likelihood, self.observed, self.variance);
        let mut chain = Chain::new(&self.axes, self.link, self.offset, targets, number, rng(seed, 200 + number as u64));
        let knots: usize = self.axes.iter().map(|axis| axis.knots.t.len()).sum();
        let (kept, stored) =
            (self.iterations - self.iterations / 2, (STORED_KNOTS / knots).clamp(FEWEST_SAMPLES, MOST_SAMPLES));
        let (mut run, stored) = (Run::default(), stored / self.chains);
        for iteration in 0..self.iterations {
            if self.monitor.cancelled() {
                return Err(Error::cancelled());
            }
            chain.iterate(self.phase(iteration));
            let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
            self.monitor.progress(done as f64 / (self.chains * self.iterations) as f64);
            let Some(place) = iteration.checked_sub(self.iterations / 2) else { continue };
            if place.is_multiple_of(kept.div_ceil(budget::QUADRATIC)) {
                let changes = chain.partitions.iter().map(|partition| partition.changes.clone()).collect();
                run.draws.push(Draw { changes, log_likelihood: chain.log_likelihood(), noise: chain.targets.noise });
            }
            if (place + 1) * stored / kept > run.samples.len() {
                let function = |(input, Partition { changes, regimes }): (usize, &Partition)| {
                    let name = self.axes[input].name();
                    let kernels = regimes.iter().map(|regime| regime.piece.describe(&regime.theta, name)).collect();
                    SampledFunction::new(changes.clone(), kernels, &chain.states[input])
                };
                run.samples.push((chain.offset, chain.partitions.iter().enumerate().map(function).collect()));
            }
        }
        Ok(Run { tally: chain.tally, ..run })
    }

    pub fn collect(&self, runs: Vec<Run>, basis: Basis, log_likelihood: f64) -> Samples {
        let empty = |axis: &Axis| InputSamples {
            input: axis.strand.coordinate,
            knots: axis.knots.t.clone(),
            functions: vec![],
        };
        let (mut offsets, mut inputs) = (Vec::new(), self.axes.iter().map(empty).collect::<Vec<_>>());
        for (offset, functions) in runs.into_iter().flat_map(|run| run.samples) {
            offsets.push(offset);
            inputs.iter_mut().zip(functions).for_each(|(input, function)| input.functions.push(function));
        }
        Samples { link: self.link, basis, log_likelihood, offsets, inputs }
    }
}
