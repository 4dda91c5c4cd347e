//! The best hyperparameters of one model. Starts are screened on a subset, where a step is cheap, and only the
//! best climb on all the readings.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::attempts::{Plan, TOLERANCE, best_by, tolerate};
use super::interim::InterimPublisher;
use super::objective::{Objective, Optimum};
use super::starts::{multi_start, repeats};
use crate::Result;
use crate::engine::{self, cost};
use crate::fit::monitor::{Monitor, Stage};
use crate::math::lbfgs::Effort;
use crate::math::stats::{mean_and_variance, subset};
use crate::observe::Observed;
use crate::params::Theta;
use crate::prior::{Prior, Process};

/// The floating-point operations allowed for one likelihood while screening: some 250 readings of one output.
const SCREENING_WORK: f64 = 2.5e7;
/// And in the last climb: some 3,200. More readings are cut into compact blocks whose likelihoods are added, since
/// what they say of hyperparameters comes from their near neighbours.
const FINAL_WORK: f64 = 3.5e10;
/// And in several last climbs together: two at some 1,200 readings.
const FINALISTS_WORK: f64 = 6e9;
const MOST_FINALISTS: usize = 3;
/// So many small blocks give a start as good as all would.
const MOST_SMALL_BLOCKS: usize = 32;
/// However costly the model, a subset smaller than this would mislead.
const FEWEST_SCREENED: usize = 40;

/// Searches from `warm` (if any), from the model's own starts, and from further places spread over the priors.
pub fn search(
    prior: &Arc<Prior>,
    observed: &Observed,
    warm: Option<Theta>,
    plan: Plan,
    interim: Option<&InterimPublisher>,
    monitor: &dyn Monitor,
) -> Result<Optimum> {
    let offer = |found: &Optimum| interim.iter().for_each(|interim| interim.offer(found));
    let parts = |theta: &Theta| final_parts(&Process::new(prior, theta.clone()), observed);
    if prior.params.learned().is_empty() || all_alike(observed) {
        // Equal readings are likeliest with no variance at all, which would end all exploring.
        let whole = parts(&prior.params.starts());
        let unscaled = Objective::new(prior, &whole, monitor);
        return unscaled.assess(&unscaled.place(&prior.params.starts()));
    }
    let few = affordable(prior, observed.len(), SCREENING_WORK);
    if few == observed.len() {
        let objective = Objective::profiled(prior, std::slice::from_ref(observed), monitor);
        return Ok(multi_start(&objective, warm.as_ref(), plan, &offer, monitor)?.swap_remove(0));
    }
    // Neighbourhoods show structure at every scale, and take no longer to climb than a subset.
    let neighbourhoods = |theta: &Theta| engine::parts(&Process::new(prior, theta.clone()), observed);
    if let Some((warm, parts)) =
        warm.as_ref().filter(|_| plan.starts == 1).and_then(|warm| Some((warm, neighbourhoods(warm)?)))
    {
        let objective = Objective::new(prior, &parts, monitor);
        return objective.climb(&objective.place(warm), plan.iterations, final_tolerance(&objective));
    }
    let screened_on = [observed.select(&subset(observed.len(), few, plan.seed))];
    let screening = Stage::new(monitor, 0.0, 1.0 - 0.6 / (plan.starts as f64 / 4.0).max(1.0).sqrt());
    let mut screened =
        multi_start(&Objective::profiled(prior, &screened_on, monitor), warm.as_ref(), plan, &offer, &screening)?;
    // After a wide search, all the readings may prefer a runner-up.
    screened.truncate(plan.starts.div_ceil(4).min(6));
    // A subset is blind to the finest structure, and small blocks to the broadest; either may be the better start.
    let whole = parts(&screened[0].theta);
    let objective = Objective::profiled(prior, &whole, monitor);
    let small = blocks(observed, few, MOST_SMALL_BLOCKS);
    let nearby = Objective::new(prior, &small, monitor);
    let local = (whole[0].len() > few)
        .then(|| nearby.climb(&nearby.place(&screened[0].theta), plan.iterations.min(15), 10.0 * TOLERANCE));
    let starts =
        screened.into_iter().chain(local.map(tolerate).transpose()?.flatten()).map(|found| found.theta).chain(warm);
    let assessed = starts.filter_map(|theta| tolerate(objective.assess(&objective.place(&theta))).transpose());
    let mut ranked: Vec<Optimum> = assessed.collect::<Result<_>>()?;
    ranked.sort_by(|a, b| b.value.total_cmp(&a.value));

    // Parts of a composed kernel can swap roles, and a subset cannot tell which casting is best. So where the search
    // is wide and the readings are few enough, several finalists climb, and one sets out from the model's own starts.
    let affordable_climbs = (FINALISTS_WORK / cost(prior, observed.len()).work) as usize;
    let climbs = plan.starts.div_ceil(4).min(MOST_FINALISTS).min(affordable_climbs).max(1);
    let mut finalists: Vec<Vec<f64>> = ranked.iter().take(climbs).map(|found| objective.place(&found.theta)).collect();
    finalists.extend((climbs > 1).then(|| objective.place(&prior.params.starts())));

    let (climbing, evaluations) = (Stage::new(monitor, screening.to, 1.0), AtomicUsize::new(0));
    let watch = |found: &Optimum| {
        let steps = (evaluations.fetch_add(1, Ordering::Relaxed) + 1) as f64 / finalists.len() as f64;
        climbing.progress(steps / (steps + 4.0 + objective.free.len().min(40) as f64));
        offer(found);
    };
    interim.iter().for_each(|interim| interim.restart());
    let tolerance = final_tolerance(&objective);
    let periods: Vec<usize> = (0..objective.free.len()).filter(|&index| repeats(objective.free[index])).collect();
    let effort = Effort { iterations: plan.iterations, tolerance, curvature: 1.0 + objective.values() as f64 / 8.0 };
    let climb = |start: &Vec<f64>| match periods.is_empty() {
        true => objective.climb_past(&|_, _, _| {}, start, plan.iterations, tolerance, &watch),
        false => {
            // A period's sharpness is known only on its ridge, so the climb is made again from there.
            let along = |start: &[f64]| objective.climb_ridge(start, &periods, &objective.bounds(), effort, &watch);
            along(&objective.place(&along(start)?.theta))
        }
    };
    best_by(finalists.par_iter().with_max_len(1).map(climb).collect::<Vec<_>>(), |optimum| optimum.value)
}

fn final_tolerance(objective: &Objective) -> f64 {
    TOLERANCE * (objective.values() as f64 / 250.0).max(1.0).sqrt()
}

/// Those that the engine asks for; or all the readings, in as few blocks as can be afforded.
pub fn final_parts(process: &Process, observed: &Observed) -> Vec<Observed> {
    let own = engine::parts(process, observed);
    own.unwrap_or_else(|| blocks(observed, affordable(&process.prior, observed.len(), FINAL_WORK), usize::MAX))
}

fn all_alike(observed: &Observed) -> bool {
    let varies = |values: ndarray::ArrayView1<f64>| mean_and_variance(values.iter().copied()).1 > 0.0;
    !observed.values.columns().into_iter().any(varies)
}

/// The most readings, up to `available`, whose likelihood takes no more than `work`.
pub fn affordable(prior: &Prior, available: usize, work: f64) -> usize {
    let smaller = std::iter::successors(Some(available), |count| Some(count * 15 / 16));
    let fits = |count: &usize| *count <= FEWEST_SCREENED || cost(prior, *count).work <= work;
    smaller.into_iter().find(fits).unwrap_or(available)
}

/// Up to `most` of the compact blocks of at most `largest` readings that are made by halving along the input in which they spread most.
fn blocks(observed: &Observed, largest: usize, most: usize) -> Vec<Observed> {
    let spread = |rows: &[usize], input: usize| mean_and_variance(rows.iter().map(|&row| observed.x[[row, input]])).1;
    let all: Vec<usize> = (0..observed.len()).collect();
    let overall: Vec<f64> = (0..observed.x.ncols()).map(|input| spread(&all, input).max(f64::MIN_POSITIVE)).collect();
    let (mut open, mut done) = (vec![all], Vec::new());
    while let Some(mut rows) = open.pop() {
        if rows.len() <= largest {
            rows.sort_unstable();
            done.push(rows);
            continue;
        }
        let shares: Vec<f64> =
            overall.iter().enumerate().map(|(input, overall)| spread(&rows, input) / overall).collect();
        let input = crate::math::stats::highest(&shares, 1).first().copied().unwrap_or(0);
        let half = rows.len() / 2;
        rows.select_nth_unstable_by(half, |&a, &b| {
            observed.x[[a, input]].total_cmp(&observed.x[[b, input]]).then(a.cmp(&b))
        });
        open.push(rows.split_off(half));
        open.push(rows);
    }
    subset(done.len(), most, 0).iter().map(|&block| observed.select(&done[block])).collect()
}
