//! Local searches from many starts, each round deflated away from the optima that earlier rounds have found.

use rand::Rng;
use rayon::prelude::*;

use super::attempts::{Plan, TOLERANCE, tolerate};
use super::objective::{Objective, Optimum};
use crate::fit::monitor::Monitor;
use crate::math::stats::{normal_quantile, rng, sobol};
use crate::params::{Learned, Theta};
use crate::prior::Prior;
use crate::{Error, Result};

/// The starts of a round, unless there are very many. It does not depend on the threads, so neither does the result.
const ROUND: usize = 4;
/// Only so many of the best optima repel.
const MOST_DEFLATED: usize = 16;
/// The most gradients spent on the shape of one.
const DIFFERENCES: usize = 6;

/// Whether it is a period or a frequency.
pub fn repeats(learned: &Learned) -> bool {
    learned
        .name
        .split('/')
        .any(|part| part.starts_with("period") && part != "periodic" || part.starts_with("frequency"))
}

/// A grid's values are many, but they are held by their prior and make no new hills.
fn is_one_of_many(learned: &Learned) -> bool {
    learned.per_output || learned.name.contains("/values/")
}

/// How many starts to make unless told: more with many numbers, and with periods, which have many optima.
pub fn usual_starts(prior: &Prior) -> usize {
    let numbers = || prior.params.learned().iter().filter(|learned| !is_one_of_many(learned));
    let periods = numbers().filter(|learned| repeats(learned)).count();
    ROUND * (1 + numbers().count().saturating_sub(5) / 4 + periods).min(6)
}

/// A known optimum, into which the objective is pressed down so that later searches pass it by.
pub struct DeflatedOptimum {
    place: Vec<f64>,
    value: f64,
    /// The curvature along each number, which measures distance from it in standard deviations.
    curvatures: Vec<f64>,
}

impl DeflatedOptimum {
    /// The curvatures are differences of gradients. Numbers that move together blur each other's, which does little
    /// harm to the stiffest, so of many numbers several share a difference.
    pub fn new(objective: &Objective, optimum: &Optimum) -> Result<Self> {
        let place = objective.place(&optimum.theta);
        let (slopes, bounds) = (objective.evaluate(&place)?.1, objective.bounds());
        let mut curvatures = vec![0.0; place.len()];
        for first in 0..place.len().min(DIFFERENCES) {
            let (together, mut moved) = ((first..place.len()).step_by(DIFFERENCES), place.clone());
            together
                .clone()
                .for_each(|index| moved[index] += 1e-4_f64.copysign(bounds[index][1] - place[index] - 1e-4));
            let there = objective.evaluate(&moved)?.1;
            for index in together {
                curvatures[index] = (slopes[index] - there[index]).abs() / 1e-4 + objective.free[index].spread.powi(-2);
            }
        }
        Ok(Self { curvatures, place, value: optimum.value })
    }

    /// R², in squared standard deviations: well beyond where a normal posterior has its mass.
    fn reach(&self) -> f64 {
        16.0 + 4.0 * self.place.len() as f64
    }

    /// 1 − r²/R², or 0 beyond the rim.
    fn depth(&self, place: &[f64]) -> f64 {
        let squares = place.iter().zip(&self.place).zip(&self.curvatures).map(|((a, b), c)| c * (a - b).powi(2));
        (1.0 - squares.sum::<f64>() / self.reach()).max(0.0)
    }

    /// Takes R²(1 − r²/R²)² from a value and its gradient, which more than levels the hill that a normal would have.
    pub fn deflate(&self, place: &[f64], value: &mut f64, gradient: &mut [f64]) {
        let depth = self.depth(place);
        *value -= self.reach() * depth * depth;
        for (index, slope) in gradient.iter_mut().enumerate() {
            *slope += 4.0 * depth * self.curvatures[index] * (place[index] - self.place[index]);
        }
    }
}

/// `warm`, the model's own starts, and places spread over the priors. Every other one leaves periods where the
/// periodogram put them, since a period drawn at random seldom lands on its narrow hill.
fn places(objective: &Objective, warm: Option<&Theta>, plan: Plan) -> impl Iterator<Item = Vec<f64>> {
    let scrambling: u32 = rng(plan.seed, 1).random();
    let spread_out = (0..).map(move |index: usize| -> Vec<f64> {
        let draw = |(dimension, (learned, spread)): (usize, (&&Learned, f64))| match index.checked_sub(1) {
            Some(index) if index % 2 == 1 || !repeats(learned) => {
                let reach = if is_one_of_many(learned) && objective.free.len() > 16 { 0.2 } else { 0.7 };
                reach * spread * normal_quantile(sobol(index, dimension, scrambling))
            }
            _ => 0.0,
        };
        objective.free.iter().zip(objective.scatter()).enumerate().map(draw).collect()
    });
    warm.map(|theta| objective.place(theta)).into_iter().chain(spread_out).take(plan.starts)
}

/// The distinct optima that were found, the best first. `watch` sees every evaluation.
pub fn multi_start(
    objective: &Objective,
    warm: Option<&Theta>,
    plan: Plan,
    watch: &(dyn Fn(&Optimum) + Sync),
    monitor: &dyn Monitor,
) -> Result<Vec<Optimum>> {
    let (mut places, mut done) = (places(objective, warm, plan), 0);
    let (mut optima, mut deflated) = (Vec::new(), Vec::<DeflatedOptimum>::new());
    while done < plan.starts {
        let round: Vec<Vec<f64>> = places.by_ref().take(ROUND * (1 + done / 64).min(8)).collect();
        let climb = |start: &Vec<f64>| tolerate(explore(objective, start, plan, &deflated, watch));
        let found: Vec<_> = round.par_iter().with_max_len(1).map(climb).collect::<Result<_>>()?;
        done += round.len();
        for optimum in found.into_iter().flatten().flatten() {
            let place = objective.place(&optimum.theta);
            if let Some(known) = deflated.iter().position(|known| known.depth(&place) > 0.5) {
                if optimum.value <= deflated[known].value {
                    continue;
                }
                let lower = deflated.remove(known).value;
                optima.retain(|optimum: &Optimum| optimum.value != lower);
            }
            if done < plan.starts {
                deflated.extend(tolerate(DeflatedOptimum::new(objective, &optimum))?);
            }
            optima.push(optimum);
        }
        deflated.sort_by(|a, b| b.value.total_cmp(&a.value));
        deflated.truncate(MOST_DEFLATED);
        optima.sort_by(|a, b| b.value.total_cmp(&a.value));
        optima.truncate(MOST_DEFLATED);
        monitor.progress(done as f64 / plan.starts as f64);
    }
    if optima.is_empty() { Err(Error::numerical("The likelihood")) } else { Ok(optima) }
}

/// One search. None if it ends on the rim of a better optimum, having found nothing new.
fn explore(
    objective: &Objective,
    start: &[f64],
    plan: Plan,
    deflated: &[DeflatedOptimum],
    watch: &(dyn Fn(&Optimum) + Sync),
) -> Result<Option<Optimum>> {
    let deflate = |place: &[f64], value: &mut f64, gradient: &mut [f64]| {
        deflated.iter().for_each(|known| known.deflate(place, value, gradient))
    };
    let found = objective.climb_past(&deflate, start, plan.iterations, TOLERANCE, watch)?;
    let place = objective.place(&found.theta);
    let touched: Vec<&DeflatedOptimum> = deflated.iter().filter(|known| known.depth(&place) > 0.0).collect();
    match touched[..] {
        [] => Ok(Some(found)),
        _ if touched.iter().any(|known| known.value > found.value) => Ok(None),
        _ => objective.climb_past(&|_, _, _| {}, &place, plan.iterations, TOLERANCE, watch).map(Some),
    }
}
