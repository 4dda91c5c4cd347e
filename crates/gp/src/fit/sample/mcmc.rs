//! `method: mcmc`: Hamiltonian Monte Carlo over the hyperparameters, on their search scales.
//!
//! The chains move in coordinates in which the normal approximation about the optimum is standard, so a few leapfrog
//! steps cross the posterior. They bounce off the bounds.

use crate::math::budget;
use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rand::Rng;
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::laplace::{LEVEL, Laplace};
use crate::engine::{condition, cost};
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::optimize::objective::Objective;
use crate::fit::optimize::search::final_parts;
use crate::fit::trial::Trial;
use crate::math::stats::{highest, mean_and_variance, quantile, rng, sorted, standard_normals};
use crate::{Fitted, Result};

const CHAINS: usize = 4;
/// Left out, the iterations of a chain are this many operations over those of one likelihood, within these limits.
const SAMPLING_WORK: f64 = 6e9;
const ITERATIONS: [usize; 2] = [80, 1000];

const TARGET_ACCEPTANCE: f64 = 0.8;
const MOST_LEAPS: usize = 12;

/// A place, and the log density and its gradient there.
#[derive(Clone)]
struct State {
    place: Array1<f64>,
    value: f64,
    gradient: Array1<f64>,
}

struct Sampler<'a> {
    objective: Objective<'a>,
    /// R with RRᵀ about the posterior's covariance. The velocity is R times the momentum.
    root: Array2<f64>,
    bounds: Vec<[f64; 2]>,
    iterations: usize,
    /// Iterations done, over all chains.
    done: AtomicUsize,
    monitor: &'a dyn Monitor,
}

struct Chain {
    /// A row for each draw.
    places: Array2<f64>,
    acceptance: f64,
}

/// `best` with samples of its hyperparameters, their intervals and the chains' convergence.
pub fn sample(job: Job, best: &Trial, monitor: &dyn Monitor) -> Result<Fitted> {
    let (process, count, mut fitted) = (&best.process, job.readings.len(), best.fitted(job.readings.len()));
    if process.prior.params.learned().is_empty() {
        return Ok(fitted);
    }
    let observed = best.recipe.observe(job.design, job.readings, 0..count);
    let root = Laplace::new(process, condition(process, &observed)?.as_ref(), &observed, monitor)?.covariance_root();
    let parts = final_parts(process, &observed);
    let objective = Objective::new(&process.prior, &parts, monitor);
    let usual = (SAMPLING_WORK / cost(&process.prior, count).work) as usize;
    let iterations = job.options.iterations.unwrap_or(usual.clamp(ITERATIONS[0], ITERATIONS[1])).max(16);
    let (place, bounds) = (Array1::from(objective.place(&process.theta)), objective.bounds());
    let mut sampler = Sampler { objective, root, bounds, iterations, done: 0.into(), monitor };
    let start = sampler.state(place)?;
    sampler.narrow_at_bounds(&start);

    let at_once = (job.design.limits.memory_bytes / job.design.fit_bytes(count).max(1)).clamp(1, CHAINS);
    let mut chains = Vec::new();
    for round in Vec::from_iter(0..CHAINS as u64).chunks(at_once) {
        let run = |&chain: &u64| sampler.chain(start.clone(), &mut rng(job.design.seed, 100 + chain));
        chains.extend(round.par_iter().with_max_len(1).map(run).collect::<Result<Vec<_>>>()?);
    }
    fitted.samples = sampler.spread_draws(&chains, members(count) - 1);
    fitted.report = sampler.report(&chains, &fitted);
    Ok(fitted)
}

/// How many posteriors are averaged, that of the optimum among them. Every answer costs so many times more.
fn members(readings: usize) -> usize {
    match readings {
        0..=400 => 32,
        401..=1500 => 16,
        _ => 8,
    }
}

impl Sampler<'_> {
    fn state(&self, place: Array1<f64>) -> Result<State> {
        let (found, gradient) = self.objective.evaluate(&place.to_vec())?;
        Ok(State { place, value: found.value, gradient: gradient.into() })
    }

    /// Bounds may hold a number more tightly than the curvature does: by being close, or by cutting off a slope.
    fn narrow_at_bounds(&mut self, best: &State) {
        for (index, mut row) in self.root.outer_iter_mut().enumerate() {
            let ([low, high], place) = (self.bounds[index], best.place[index]);
            let pressed = (place - low).min(high - place) < 1e-6;
            let room = (high - low).min(if pressed { 1.0 / best.gradient[index].abs() } else { f64::INFINITY });
            row *= (room / row.dot(&row).sqrt()).min(1.0);
        }
    }

    /// Moves for this much `time`, the momentum being mirrored in each bound that is met.
    fn drift(&self, place: &mut Array1<f64>, momentum: &mut Array1<f64>, mut time: f64) -> bool {
        for _ in 0..100 {
            let velocity = self.root.dot(momentum);
            let arrival = |index: usize| {
                let wall = self.bounds[index][usize::from(velocity[index] > 0.0)];
                (((wall - place[index]) / velocity[index]).max(0.0), index)
            };
            let first = (0..place.len()).filter(|&index| velocity[index] != 0.0).map(arrival);
            let Some((after, index)) = first.filter(|hit| hit.0 < time).min_by(|a, b| a.0.total_cmp(&b.0)) else {
                place.scaled_add(time, &velocity);
                return true;
            };
            place.scaled_add(after, &velocity);
            let normal = self.root.row(index);
            momentum.scaled_add(-2.0 * velocity[index] / normal.dot(&normal), &normal);
            time -= after;
        }
        false
    }

    /// The end of one trajectory, and the probability of accepting it.
    fn propose(&self, from: &State, step: f64, rng: &mut impl Rng) -> Result<(State, f64)> {
        let mut momentum = standard_normals((from.place.len(), 1), rng).remove_axis(Axis(1));
        let before = from.value - 0.5 * momentum.dot(&momentum);
        // About a quarter turn of a standard normal, which leaves no memory of the start.
        let leaps = ((rng.random_range(1.0..2.4) / step).round() as usize).clamp(1, MOST_LEAPS);
        let (step, mut state) = (step * rng.random_range(0.7..1.1), from.clone());
        for _ in 0..leaps {
            momentum.scaled_add(step / 2.0, &state.gradient.dot(&self.root));
            let arrived = self.drift(&mut state.place, &mut momentum, step);
            match if arrived { tolerate(self.state(state.place))? } else { None } {
                Some(next) => state = next,
                None => return Ok((from.clone(), 0.0)),
            }
            momentum.scaled_add(step / 2.0, &state.gradient.dot(&self.root));
        }
        let gain = state.value - 0.5 * momentum.dot(&momentum) - before;
        Ok((state, if gain.is_nan() { 0.0 } else { gain.min(0.0).exp() }))
    }

    /// The first quarter of the iterations tunes the step and is dropped.
    fn chain(&self, mut state: State, rng: &mut impl Rng) -> Result<Chain> {
        let (warm_up, mut step) = (self.iterations / 4, 0.8 / (state.place.len() as f64).powf(0.25));
        let thinning = (self.iterations - warm_up).div_ceil(budget::QUADRATIC);
        let mut chain = Chain { places: Array2::zeros((0, state.place.len())), acceptance: 0.0 };
        for iteration in 0..self.iterations {
            let (proposed, chance) = self.propose(&state, step, rng)?;
            if rng.random::<f64>() < chance {
                state = proposed;
            }
            if iteration < warm_up {
                step = (step * (1.5 * (chance - TARGET_ACCEPTANCE) / (1.0 + iteration as f64).sqrt()).exp()).min(1.5);
            } else {
                chain.acceptance += chance / (self.iterations - warm_up) as f64;
                if (iteration - warm_up) % thinning == 0 {
                    chain.places.push_row(state.place.view()).expect("every place has the same length");
                }
            }
            let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
            self.monitor.progress(done as f64 / (CHAINS * self.iterations) as f64);
        }
        Ok(chain)
    }

    /// The learned values of up to `count` draws. They are evenly spaced in the number that varies most, so that few
    /// can stand for many.
    fn spread_draws(&self, chains: &[Chain], count: usize) -> Vec<Vec<f64>> {
        let mut all: Vec<_> = chains.iter().flat_map(|chain| chain.places.outer_iter()).collect();
        let variance = |index: usize| mean_and_variance(all.iter().map(|place| place[index])).1;
        let variances: Vec<f64> = (0..self.bounds.len()).map(variance).collect();
        let widest = highest(&variances, 1).first().copied().unwrap_or(0);
        all.sort_by(|a, b| a[widest].total_cmp(&b[widest]));
        let count = count.min(all.len());
        let values = |index: usize| {
            let place = all[(2 * index + 1) * all.len() / (2 * count)];
            self.objective.free.iter().zip(place).map(|(learned, &place)| learned.value(place).0).collect()
        };
        (0..count).map(values).collect()
    }

    fn report(&self, chains: &[Chain], fitted: &Fitted) -> Map<String, Value> {
        let (mut intervals, mut worst_r_hat, mut least_draws) = (Map::new(), 1.0_f64, f64::INFINITY);
        let half = chains[0].places.nrows() / 2;
        for (index, learned) in self.objective.free.iter().enumerate() {
            let halves = Array2::from_shape_fn((2 * CHAINS, half), |(part, draw)| {
                chains[part / 2].places[[part % 2 * half + draw, index]]
            });
            let ((r_hat, effective), draws) = (convergence(halves.view()), sorted(halves.iter().copied()));
            let [low, median, high] = [-LEVEL, 0.0, LEVEL].map(|p| learned.value(quantile(&draws, 0.5 + p / 2.0)).0);
            let figures = json!({
                "value": fitted.values[&learned.name], "low": low, "high": high, "median": median,
                "r_hat": r_hat, "effective_draws": effective.round(),
            });
            intervals.insert(learned.name.clone(), figures);
            (worst_r_hat, least_draws) = (worst_r_hat.max(r_hat), least_draws.min(effective));
        }
        let sampler = json!({
            "chains": CHAINS,
            "iterations": self.iterations,
            "acceptance": chains.iter().map(|chain| chain.acceptance).sum::<f64>() / CHAINS as f64,
            "r_hat": worst_r_hat,
            "effective_draws": least_draws.round(),
            "converged": worst_r_hat < 1.1 && least_draws >= 50.0,
            "samples": fitted.samples.len() + 1,
        });
        Map::from_iter([("intervals".to_owned(), intervals.into()), ("mcmc".to_owned(), sampler)])
    }
}

/// R̂ and the effective number of draws, for one number with a row for each half of a chain. Autocorrelations are
/// summed in pairs for as long as those are positive.
pub fn convergence(halves: ArrayView2<f64>) -> (f64, f64) {
    let (length, all) = (halves.ncols(), halves.len() as f64);
    let (means, variances): (Vec<f64>, Vec<f64>) =
        halves.outer_iter().map(|half| mean_and_variance(half.to_vec())).unzip();
    let within = mean_and_variance(variances).0;
    let total = within + mean_and_variance(means).1 * halves.nrows() as f64 / (halves.nrows() - 1) as f64;
    if total < 1e-24 {
        // Its bounds leave it no room.
        return (1.0, all);
    }
    let correlation = |lag: usize| {
        let steps = &halves.slice(s![.., lag..]) - &halves.slice(s![.., ..length - lag]);
        1.0 - steps.pow2().sum() / steps.len() as f64 / (2.0 * total)
    };
    let pairs = (0..length / 2).map(|pair| correlation(2 * pair) + correlation(2 * pair + 1));
    let time = 2.0 * pairs.take_while(|pair| *pair > 0.0).sum::<f64>() - 1.0;
    let r_hat = (total / (within * length as f64 / (length - 1) as f64)).sqrt();
    (r_hat.clamp(1.0, 1e3), all / time.max(1.0))
}
