//! The fit to yes-or-no readings. Sites and hyperparameters depend on each other, and are settled in turn: at a fixed
//! point of the sites, their likelihood has the same gradient as that of the labels.

use crate::engine::{self, Cache};
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::starts::usual_starts;
use crate::fit::trial::Trial;
use crate::model::Recipe;
use crate::observe::likelihood::{Bernoulli, Labels};
use crate::prior::Process;
use crate::{Error, Result};

/// Of sites and then hyperparameters: from nothing, and from an earlier fit.
const ROUNDS: [usize; 2] = [6, 2];
/// All sites move at once, so each goes only this share of its way, or they would overshoot together.
const DAMPING: f64 = 0.6;
const MOST_SWEEPS: usize = 30;
/// Sites have settled when no precision, and no precision times value, moves by more.
const SETTLED: f64 = 2e-3;

pub fn fit(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    let mut recipe = job.design.first_recipe(job.readings);
    recipe.sites = job.previous.map(|last| last.recipe.sites.clone()).unwrap_or_default();
    let previous = job.previous.filter(|_| !recipe.sites.is_empty());
    let mut like = previous.cloned();
    let prior = recipe.prior(job.design, &recipe.observe_all(job.design, job.readings))?;
    let theta = previous.map_or_else(|| prior.params.starts(), |last| prior.params.with_values(&last.values));
    let (mut process, rounds) = (Process::new(&prior, theta), ROUNDS[usize::from(previous.is_some())]);
    for round in 0..rounds {
        settle(job, &mut recipe, &process, monitor)?;
        let is_afresh = round == 0 && (previous.is_none() || job.options.starts.is_some());
        let starts = if is_afresh { job.options.starts.unwrap_or(usual_starts(&prior)) } else { 1 };
        let trial = Trial::run(job, recipe.clone(), like.as_ref(), starts, &Stage::nth(monitor, round, rounds))?;
        (like, process) = (Some(trial.fitted(0)), trial.process);
    }
    let score = settle(job, &mut recipe, &process, monitor)?;
    Ok(Trial { recipe, process, score, complexity: 0.0 })
}

/// A `trial` that took its sites, if it has any, from another model, with its own.
pub fn resettled(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    if job.design.takes_labels() {
        settle(job, &mut trial.recipe, &trial.process, monitor)?;
    }
    Ok(trial)
}

/// Expectation propagation on the sites of `recipe`. Gives the log likelihood of the labels.
fn settle(job: Job, recipe: &mut Recipe, process: &Process, monitor: &dyn Monitor) -> Result<f64> {
    let (readings, mut log_likelihood) = (job.readings, 0.0);
    let Some(labels) = job.design.labels() else { return Ok(0.0) };
    for sweep in 0..=MOST_SWEEPS {
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        let observed = recipe.observe_all(job.design, readings);
        let engine = engine::condition(process, &observed)?;
        let left_out = engine.leave_one_out(&mut Cache::default())?;
        let moved = |share: f64| {
            let of_row = |row: usize| {
                let (old, cavity) = (
                    Bernoulli { labels, sites: &recipe.sites }.site(readings, row),
                    left_out.forecast(&observed, (row, 0)).signal,
                );
                let new = labels.update(old, Labels::sign(readings.told(row, 0)), cavity, share);
                [old, if (new.value + new.log_weight).is_finite() { new } else { old }]
            };
            (0..readings.len()).map(of_row).collect::<Vec<_>>()
        };
        let mut sites = moved(DAMPING);
        let is_last = sweep == MOST_SWEEPS
            || sites.iter().all(|[old, new]| {
                (old.variance.recip() - new.variance.recip()).abs() < SETTLED
                    && (old.value / old.variance - new.value / new.variance).abs() < SETTLED
            });
        if is_last {
            // The weights are then those of the very sites that the engine holds.
            sites = moved(0.0);
        }
        recipe.sites = readings.ids().iter().copied().zip(sites.into_iter().map(|[_, new]| new)).collect();
        if is_last {
            log_likelihood =
                engine.state().log_likelihood.unwrap_or(0.0) + recipe.likelihood(job.design).log_weight(readings);
            break;
        }
    }
    Ok(log_likelihood)
}
