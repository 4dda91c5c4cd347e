//! The best hyperparameters of one model. Starts are screened on a subset, where a step is cheap, and only the
//! best climb on all the readings.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::bulletin::Bulletin;
use super::objective::{Objective, Optimum};
use super::starts::multi_start;
use super::{Monitor, Stage};
use crate::engine::likelihood_work;
use crate::params::Theta;
use crate::prior::{Observed, Prior};
use crate::stats::{mean_and_variance, rng};
use crate::{Error, ErrorKind, Result};

/// The floating-point operations allowed for one likelihood while screening: some 250 readings of one output.
const SCREENING_WORK: f64 = 2.5e7;
/// And in the last climb: some 3,200. More readings are cut into compact blocks whose likelihoods are added, since
/// what they say of hyperparameters comes from their near neighbours.
const FINAL_WORK: f64 = 3.5e10;
/// And in several last climbs together: two at some 1,200 readings.
const FINALISTS_WORK: f64 = 6e9;
const MOST_FINALISTS: usize = 3;
/// However costly the model, a subset smaller than this would mislead.
const FEWEST_SCREENED: usize = 40;
/// Differences of log likelihood below this are of no consequence.
pub const TOLERANCE: f64 = 0.02;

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
    bulletin: Option<&Bulletin>,
    monitor: &dyn Monitor,
) -> Result<Optimum> {
    let offer = |found: &Optimum| bulletin.iter().for_each(|bulletin| bulletin.offer(found));
    let whole = final_parts(prior, observed);
    let objective = Objective::profiled(prior, &whole, monitor);
    if prior.params.learned().is_empty() || all_alike(observed) {
        // Equal readings are likeliest with no variance at all, which would end all exploring.
        let unscaled = Objective::new(prior, &whole, monitor);
        return unscaled.assess(&unscaled.place(&prior.params.starts()));
    }
    let few = affordable(prior, observed.len(), SCREENING_WORK);
    if few == observed.len() {
        return Ok(multi_start(&objective, warm.as_ref(), plan, &offer, monitor)?.swap_remove(0));
    }
    let subset = [observed.select(&subset(observed.len(), few, plan.seed))];
    let screening = Stage::new(monitor, 0.0, 1.0 - 0.6 / (plan.starts as f64 / 4.0).max(1.0).sqrt());
    let mut screened =
        multi_start(&Objective::profiled(prior, &subset, monitor), warm.as_ref(), plan, &offer, &screening)?;
    // After a wide search, all the readings may prefer a runner-up.
    screened.truncate(plan.starts.div_ceil(4).min(6));
    // A subset is blind to the finest structure, and small blocks to the broadest; either may be the better start.
    let small = blocks(observed, few);
    let nearby = Objective::new(prior, &small, monitor);
    let local = nearby.climb(&nearby.place(&screened[0].theta), plan.iterations.min(15), 10.0 * TOLERANCE);
    let starts = screened.into_iter().chain(tolerate(local)?).map(|found| found.theta).chain(warm);
    let assessed = starts.filter_map(|theta| tolerate(objective.assess(&objective.place(&theta))).transpose());
    let mut ranked: Vec<Optimum> = assessed.collect::<Result<_>>()?;
    ranked.sort_by(|a, b| b.value.total_cmp(&a.value));

    // Parts of a composed kernel can swap roles, and a subset cannot tell which casting is best. So where the search
    // is wide and the readings are few enough, several finalists climb, and one sets out from the model's own starts.
    let affordable_climbs = (FINALISTS_WORK / likelihood_work(prior, observed.len())) as usize;
    let climbs = plan.starts.div_ceil(4).min(MOST_FINALISTS).min(affordable_climbs).max(1);
    let mut finalists: Vec<Vec<f64>> = ranked.iter().take(climbs).map(|found| objective.place(&found.theta)).collect();
    finalists.extend((climbs > 1).then(|| objective.place(&prior.params.starts())));

    let (climbing, evaluations) = (Stage::new(monitor, screening.to, 1.0), AtomicUsize::new(0));
    let watch = |found: &Optimum| {
        let steps = (evaluations.fetch_add(1, Ordering::Relaxed) + 1) as f64 / finalists.len() as f64;
        climbing.progress(steps / (steps + 4.0 + objective.free.len().min(40) as f64));
        offer(found);
    };
    bulletin.iter().for_each(|bulletin| bulletin.restart());
    let tolerance = TOLERANCE * (objective.values() as f64 / 250.0).max(1.0).sqrt();
    let climb = |start: &Vec<f64>| objective.climb_past(&[], start, plan.iterations, tolerance, &watch);
    best(finalists.par_iter().with_max_len(1).map(climb).collect::<Vec<_>>())
}

/// All the readings, in as few blocks as can be afforded.
pub fn final_parts(prior: &Prior, observed: &Observed) -> Vec<Observed> {
    blocks(observed, affordable(prior, observed.len(), FINAL_WORK))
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
