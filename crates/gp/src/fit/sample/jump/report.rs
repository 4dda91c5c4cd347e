//! What the chains found of the change-points, and whether they agree.

use ndarray::Array2;
use serde_json::{Map, Value, json};

use super::partition::{Axis, MOVES};
use super::sampler::{Draw, Run, Sampler};
use crate::fit::sample::laplace::LEVEL;
use crate::fit::sample::mcmc::convergence;
use crate::math::stats::{highest, quantile, sorted};

/// The change-points' density is given in so many even bins between the bounds.
const BINS: usize = 100;

pub fn report(sampler: &Sampler, runs: &[Run], seconds: f64) -> Map<String, Value> {
    let half = runs[0].draws.len() / 2;
    let settled = |of: &dyn Fn(&Draw) -> f64| {
        let entry = |(part, draw): (usize, usize)| of(&runs[part / 2].draws[part % 2 * half + draw]);
        convergence(Array2::from_shape_fn((2 * runs.len(), half), entry).view())
    };
    let mut checks = vec![settled(&|draw| draw.log_likelihood), settled(&|draw| draw.noise.map_or(0.0, f64::ln))];
    let mut change_points = Map::new();
    for (input, axis) in sampler.axes.iter().enumerate() {
        let lists: Vec<&[f64]> = runs.iter().flat_map(|run| &run.draws).map(|draw| &draw.changes[input][..]).collect();
        let (mut found, (r_hat, effective)) =
            (of_input(axis, &lists), settled(&|draw| draw.changes[input].len() as f64));
        (found["r_hat"], found["effective_draws"]) = (r_hat.into(), effective.round().into());
        checks.push((r_hat, effective));
        change_points.insert(axis.name().to_owned(), found);
    }
    let rate = |(kind, name): (usize, &&str)| {
        let [accepted, tried] = [0, 1].map(|which| runs.iter().map(|run| run.tally[kind][which]).sum::<u64>());
        (tried > 0).then(|| (name.to_string(), json!(accepted as f64 / tried as f64)))
    };
    let (r_hat, effective) =
        checks.iter().fold((1.0_f64, f64::MAX), |worst, own| (worst.0.max(own.0), worst.1.min(own.1)));
    let summary = json!({
        "chains": sampler.chains,
        "iterations": sampler.iterations,
        "seconds_per_iteration": seconds / sampler.iterations as f64,
        "acceptance": MOVES.iter().enumerate().filter_map(rate).collect::<Map<_, _>>(),
        "r_hat": r_hat,
        "effective_draws": effective.round(),
        "converged": r_hat < 1.1 && effective >= 50.0,
        "samples": runs.iter().map(|run| run.samples.len()).sum::<usize>(),
    });
    Map::from_iter([("change_points".to_owned(), change_points.into()), ("reversible_jump".to_owned(), summary)])
}

/// The probability of each count; the places in the draws with the likeliest count; and the expected count in each bin.
fn of_input(axis: &Axis, draws: &[&[f64]]) -> Value {
    let ([low, high], share) = (axis.bounds(), 1.0 / draws.len() as f64);
    let mut counts = vec![0.0; 1 + draws.iter().map(|draw| draw.len()).max().unwrap_or(0)];
    let mut density = [0.0; BINS];
    for draw in draws {
        counts[draw.len()] += share;
        let bin = |place: &f64| (((place - low) / (high - low) * BINS as f64) as usize).min(BINS - 1);
        draw.iter().for_each(|place| density[bin(place)] += share);
    }
    let likeliest = highest(&counts, 1)[0];
    let place = |rank: usize| {
        let places = sorted(draws.iter().filter(|draw| draw.len() == likeliest).map(|draw| draw[rank]));
        let [low, median, high] = [-LEVEL, 0.0, LEVEL].map(|side| quantile(&places, 0.5 + side / 2.0));
        json!({ "median": median, "low": low, "high": high })
    };
    json!({
        "count": likeliest,
        "count_probabilities": counts,
        "places": (0..likeliest).map(place).collect::<Value>(),
        "density": density.to_vec(),
    })
}
