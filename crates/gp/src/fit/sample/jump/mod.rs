//! `method: reversible_jump`: the sampler of Kom Samo and Roberts over change-points, their number, the kernels between
//! them and each input's function, at O(d·n) an iteration.

mod chain;
mod knots;
mod line;
mod partition;
mod report;
mod sampler;
mod targets;
#[cfg(test)]
mod tests;

use std::time::Instant;

use rayon::prelude::*;
use sampler::{Draw, Run, Sampler};

use crate::engine::sampled::{Basis, InputSamples, SampledFunction, Samples};
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::math::stats::highest;
use crate::model::Recipe;
use crate::prior::{Mean, Noise, Prior, Process};
use crate::spec::Strings;
use crate::{Design, Error, Fitted, Result};

/// Refuses a model that the sampler cannot fit. `pointer` is that of the `method`.
pub fn check(design: &Design, pointer: &str) -> Result<()> {
    let need = match design.blank.as_ref() {
        prior if prior.strands.link.is_none() => {
            "one output, no `symmetry`, and as the kernel a `string`, or a `sum` or `product` of strings on different inputs"
        }
        Prior { mean: Mean::Linear | Mean::Basis(_), .. } => "a constant mean",
        Prior { noise: Noise::PerString(_) | Noise::Nearest(_), .. } => {
            "\"gaussian\", \"poisson\" or \"bernoulli\" noise"
        }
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
    let observed = recipe.observe_all(design, readings);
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
            Strings::stated(name, chosen.change_points.clone(), chosen.kernels.clone());
    }
    let stated = std::sync::Arc::new(Prior::blank(&recipe.model, &prior.frame, &prior.limits)?);
    let mut theta = stated.params.starts();
    stated.noise.variances().iter().for_each(|&variance| theta[variance] = noise);
    if let Mean::Value(values) = &stated.mean {
        theta[values[0]] = samples.offsets.iter().sum::<f64>() / samples.offsets.len() as f64;
    }
    Ok(Fitted::new(recipe, &Process::new(&stated, theta), job.readings.len()))
}
