//! The best hyperparameters of one model. Starts are screened on a subset, where a step is cheap, and only the
//! winner climbs on all the readings.

use std::sync::Arc;

use rand::Rng;
use rayon::prelude::*;

use super::objective::{Objective, Optimum};
use super::{Monitor, Stage};
use crate::engine::likelihood_work;
use crate::params::Theta;
use crate::prior::{Observed, Prior};
use crate::stats::{mean_and_variance, normal_quantile, rng, sobol};
use crate::{Error, ErrorKind, Result};

/// The floating-point operations allowed for one likelihood while screening: some 250 readings of one output.
const SCREENING_WORK: f64 = 2.5e7;
/// And in the last climb: some 3,200. More readings are cut into compact blocks whose likelihoods are added, since
/// what they say of hyperparameters comes from their near neighbours.
const FINAL_WORK: f64 = 3.5e10;
/// However costly the model, a subset smaller than this would mislead.
const FEWEST_SCREENED: usize = 40;
/// Differences of log likelihood below this are of no consequence.
const TOLERANCE: f64 = 0.02;

#[derive(Debug, Clone, Copy)]
pub struct Plan {
    pub starts: usize,
    pub iterations: usize,
    pub seed: u64,
}

/// Searches from `warm` (if any), from the model's own starts, and from further places spread over the priors.
pub fn search(
    prior: &Arc<Prior>,
    observed: &Observed,
    warm: Option<Theta>,
    plan: Plan,
    monitor: &dyn Monitor,
) -> Result<Optimum> {
    let whole = blocks(observed, affordable(prior, observed.len(), FINAL_WORK));
    let objective = Objective::profiled(prior, &whole, monitor);
    if prior.params.learned().is_empty() || all_alike(observed) {
        // Equal readings are likeliest with no variance at all, which would end all exploring.
        let unscaled = Objective::new(prior, &whole, monitor);
        return unscaled.assess(&unscaled.place(&prior.params.starts()));
    }
    let few = affordable(prior, observed.len(), SCREENING_WORK);
    if few == observed.len() {
        return multi_start(&objective, warm.as_ref(), plan, monitor);
    }
    let subset = [observed.select(&subset(observed.len(), few, plan.seed))];
    let screened = multi_start(
        &Objective::profiled(prior, &subset, monitor),
        warm.as_ref(),
        plan,
        &Stage::new(monitor, 0.0, 0.4),
    )?;
    // A subset is blind to the finest structure, and small blocks to the broadest; either may be the better start.
    let small = blocks(observed, few);
    let nearby = Objective::new(prior, &small, monitor);
    let local = nearby.climb(&nearby.place(&screened.theta), plan.iterations.min(15), 10.0 * TOLERANCE);
    monitor.progress(0.5);
    let starts = [Some(screened.theta), tolerate(local)?.map(|local| local.theta), warm];
    let start = best(starts.iter().flatten().map(|theta| objective.assess(&objective.place(theta))))?;
    monitor.progress(0.6);
    let tolerance = TOLERANCE * (objective.values() as f64 / 250.0).max(1.0).sqrt();
    objective.climb(&objective.place(&start.theta), plan.iterations, tolerance)
}

fn multi_start(objective: &Objective, warm: Option<&Theta>, plan: Plan, monitor: &dyn Monitor) -> Result<Optimum> {
    let scrambling: u32 = rng(plan.seed, 1).random();
    let spread_out = (0..).map(|index: usize| -> Vec<f64> {
        let draw =
            |dimension| index.checked_sub(1).map_or(0.0, |index| normal_quantile(sobol(index, dimension, scrambling)));
        objective.scatter().enumerate().map(|(dimension, spread)| 0.7 * spread * draw(dimension)).collect()
    });
    let starts: Vec<Vec<f64>> =
        warm.map(|theta| objective.place(theta)).into_iter().chain(spread_out).take(plan.starts).collect();
    let mut found = Vec::new();
    for round in starts.chunks(rayon::current_num_threads()) {
        found.par_extend(round.par_iter().map(|start| objective.climb(start, plan.iterations, TOLERANCE)));
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        monitor.progress(found.len() as f64 / starts.len() as f64);
    }
    best(found)
}

/// None for an attempt whose numbers went out of range; other attempts may still succeed.
pub fn tolerate<T>(attempt: Result<T>) -> Result<Option<T>> {
    match attempt {
        Err(error) if error.kind == ErrorKind::Numerical => Ok(None),
        other => other.map(Some),
    }
}

/// The highest of some attempts; of equals, the first.
fn best(attempts: impl IntoIterator<Item = Result<Optimum>>) -> Result<Optimum> {
    best_by(attempts, |optimum| optimum.value)
}

pub fn best_by<T>(attempts: impl IntoIterator<Item = Result<T>>, value: impl Fn(&T) -> f64) -> Result<T> {
    let mut best = None;
    for attempt in attempts {
        if let Some(found) = tolerate(attempt)?
            && best.as_ref().is_none_or(|best| value(&found) > value(best))
        {
            best = Some(found);
        }
    }
    best.ok_or_else(|| Error::numerical("The likelihood"))
}

fn all_alike(observed: &Observed) -> bool {
    let varies = |values: ndarray::ArrayView1<f64>| mean_and_variance(values.iter().copied()).1 > 0.0;
    !observed.values.columns().into_iter().any(varies)
}

/// The most readings, up to `available`, whose likelihood takes no more than `work`.
pub fn affordable(prior: &Prior, available: usize, work: f64) -> usize {
    let smaller = std::iter::successors(Some(available), |count| Some(count * 15 / 16));
    let fits = |count: &usize| *count <= FEWEST_SCREENED || likelihood_work(prior, *count) <= work;
    smaller.into_iter().find(fits).unwrap_or(available)
}

/// `count` of `available` rows at random, in order.
pub fn subset(available: usize, count: usize, seed: u64) -> Vec<usize> {
    let mut rows = rand::seq::index::sample(&mut rng(seed, 2), available, count.min(available)).into_vec();
    rows.sort_unstable();
    rows
}

/// The readings in compact blocks of at most `largest`, by halving along the input in which they spread most.
fn blocks(observed: &Observed, largest: usize) -> Vec<Observed> {
    let spread = |rows: &[usize], input: usize| mean_and_variance(rows.iter().map(|&row| observed.x[[row, input]])).1;
    let all: Vec<usize> = (0..observed.len()).collect();
    let overall: Vec<f64> = (0..observed.x.ncols()).map(|input| spread(&all, input).max(f64::MIN_POSITIVE)).collect();
    let (mut open, mut done) = (vec![all], Vec::new());
    while let Some(mut rows) = open.pop() {
        if rows.len() <= largest {
            rows.sort_unstable();
            done.push(observed.select(&rows));
            continue;
        }
        let shares: Vec<f64> =
            overall.iter().enumerate().map(|(input, overall)| spread(&rows, input) / overall).collect();
        let input = crate::stats::highest(&shares, 1).first().copied().unwrap_or(0);
        rows.sort_by(|&a, &b| observed.x[[a, input]].total_cmp(&observed.x[[b, input]]));
        open.push(rows.split_off(rows.len() / 2));
        open.push(rows);
    }
    done
}
