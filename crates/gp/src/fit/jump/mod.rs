//! `method: reversible_jump`: the sampler of Kom Samo and Roberts over change-points, their number, the kernels between
//! them and each input's function, at O(d·n) an iteration.

mod chain;
mod knots;
mod line;
mod partition;
mod report;
mod targets;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use chain::{Chain, Phase};
use knots::Knots;
use line::Offset;
use partition::{Axis, Partition, Tally};
use rayon::prelude::*;
use serde_json::Value;
use targets::{Likelihood, Targets};

use super::{Fitted, Job, Monitor};
use crate::engine::sampled::{Basis, InputSamples, MOST_SAMPLES, SampledFunction, Samples};
use crate::kernel::{Link, Strand};
use crate::prior::{Mean, Noise, Observed, Prior, Process, Recipe, Summary};
use crate::stats::{highest, rng};
use crate::{Design, Error, Result};

/// Of more distinct coordinates along an input, only so many quantiles are knots.
const MOST_KNOTS: usize = 384;
/// Samples are stored until they hold this many knots in all, but never fewer than [`FEWEST_SAMPLES`].
const STORED_KNOTS: usize = 300_000;
const FEWEST_SAMPLES: usize = 64;
const MOST_CHAINS: usize = 16;
/// A longer chain is thinned to this many draws.
const MOST_KEPT: usize = 4000;

/// What is noted of one iteration.
struct Draw {
    /// For each input.
    changes: Vec<Vec<f64>>,
    log_likelihood: f64,
    noise: Option<f64>,
}

/// What one chain found after its burn-in.
#[derive(Default)]
struct Run {
    draws: Vec<Draw>,
    /// Some of the draws in full: the offset, and each input's function.
    samples: Vec<(f64, Vec<SampledFunction>)>,
    tally: Tally,
}

struct Sampler<'a> {
    axes: Vec<Axis<'a>>,
    link: Link,
    offset: Offset,
    likelihood: Likelihood<'a>,
    observed: &'a Observed,
    variance: f64,
    chains: usize,
    iterations: usize,
    /// Iterations done, over all chains.
    done: AtomicUsize,
    monitor: &'a dyn Monitor,
}

/// Refuses a model that the sampler cannot fit. `pointer` is that of the `method`.
pub fn check(design: &Design, pointer: &str) -> Result<()> {
    let need = match design.blank.as_ref() {
        prior if prior.strands.link.is_none() => {
            "one output, no `symmetry`, and as the kernel a `string`, or a `sum` or `product` of strings on different inputs"
        }
        Prior { mean: Mean::Linear, .. } => "a constant mean",
        Prior { noise: Noise::PerString(_), .. } => "\"gaussian\" or \"poisson\" noise",
        _ => return Ok(()),
    };
    Err(Error::invalid(
        pointer,
        format!("The method \"reversible_jump\" needs {need}. Change the model, or use \"lbfgs\"."),
    ))
}

pub fn sample(job: Job, monitor: &dyn Monitor) -> Result<Fitted> {
    let (design, readings) = (job.design, job.readings);
    let mut recipe = design.first_recipe(readings);
    if design.counting.is_some() {
        recipe = recipe.with_log_link(readings);
    }
    let observed = recipe.observe(design, readings, 0..readings.len());
    let prior = recipe.prior(design, &observed)?;
    let sampler = Sampler::new(job, &prior, &observed, monitor);

    let started = Instant::now();
    let run = |number: usize| sampler.run(number, design.seed);
    let runs: Vec<Run> = (0..sampler.chains).into_par_iter().with_max_len(1).map(run).collect::<Result<_>>()?;
    let report = report::report(&sampler, &runs, started.elapsed().as_secs_f64());

    let draws = || runs.iter().flat_map(|run| &run.draws);
    let mean = |of: fn(&Draw) -> f64| draws().map(of).sum::<f64>() / draws().count() as f64;
    let (log_likelihood, noise) = (mean(|draw| draw.log_likelihood), mean(|draw| draw.noise.unwrap_or(0.0)));
    if !log_likelihood.is_finite() {
        return Err(Error::numerical("The sampler's likelihood"));
    }
    let basis = Basis::of(readings, readings.ids().last().copied().unwrap_or(i64::MIN));
    let samples = sampler.collect(runs, basis, log_likelihood);
    let fitted = typical(job, recipe, &prior, &samples, noise)?;
    Ok(Fitted { report, functions: Some(samples.into()), ..fitted })
}

/// A fit whose strings are those of one sample with the likeliest number of them, for showing and for pasting.
fn typical(job: Job, mut recipe: Recipe, prior: &Prior, samples: &Samples, noise: f64) -> Result<Fitted> {
    for (strand, InputSamples { input, functions, .. }) in prior.strands.all.iter().zip(&samples.inputs) {
        let alike = |own: &SampledFunction| {
            let same_count = functions.iter().filter(|other| other.change_points.len() == own.change_points.len());
            let apart = |other: &SampledFunction| -> f64 {
                own.change_points.iter().zip(&other.change_points).map(|(a, b)| (a - b).abs()).sum()
            };
            let reach = (1 + own.change_points.len()) as f64 * prior.frame.coordinates[*input].extent;
            same_count.map(|other| 1.0 - apart(other) / reach).sum()
        };
        let chosen = &functions[highest(&functions.iter().map(alike).collect::<Vec<f64>>(), 1)[0]];
        let name = &prior.frame.coordinates[*input].name;
        *strand.options_in(&mut recipe.model) =
            Strand::options(name, chosen.change_points.clone(), chosen.kernels.clone());
    }
    let stated = std::sync::Arc::new(Prior::blank(&recipe.model, &prior.frame, &prior.limits)?);
    let mut theta = stated.params.starts();
    stated.noise.variances().iter().for_each(|&variance| theta[variance] = noise);
    if let Mean::Value(values) = &stated.mean {
        theta[values[0]] = samples.offsets.iter().sum::<f64>() / samples.offsets.len() as f64;
    }
    Ok(Fitted::new(recipe, &Process::new(&stated, theta), job.readings.len()))
}

impl<'a> Sampler<'a> {
    fn new(job: Job<'a>, prior: &'a Prior, observed: &'a Observed, monitor: &'a dyn Monitor) -> Self {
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
            None => Likelihood::Poisson(job.readings),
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

    fn run(&self, number: usize, seed: u64) -> Result<Run> {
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
            if place.is_multiple_of(kept.div_ceil(MOST_KEPT)) {
                let changes = chain.partitions.iter().map(|partition| partition.changes.clone()).collect();
                run.draws.push(Draw { changes, log_likelihood: chain.log_likelihood(), noise: chain.targets.noise });
            }
            if (place + 1) * stored / kept > run.samples.len() {
                let function = |(input, Partition { changes, regimes }): (usize, &Partition)| {
                    let name = self.axes[input].name();
                    let kernels: Vec<Value> =
                        regimes.iter().map(|regime| regime.piece.describe(&regime.theta, name)).collect();
                    SampledFunction::new(changes.clone(), kernels, &chain.states[input])
                };
                run.samples.push((chain.offset, chain.partitions.iter().enumerate().map(function).collect()));
            }
        }
        Ok(Run { tally: chain.tally, ..run })
    }

    fn collect(&self, runs: Vec<Run>, basis: Basis, log_likelihood: f64) -> Samples {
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
