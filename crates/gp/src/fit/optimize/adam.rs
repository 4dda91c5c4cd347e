//! The best place of a hierarchical prior, with the likelihood averaged over small departures from it.

use std::array::from_fn;

use rand::Rng;

use crate::fit::monitor::Monitor;
use crate::math::stats::rng;
use crate::{Error, Result};

/// Adam's steps. More fit the fields closer, in proportion to the time; `benches/savings.py` measures both.
const STEPS: usize = 40;
/// The likelihood is averaged over departures of this many prior deviations, as in variational inference. At its bare
/// maximum the fields trace the readings themselves, and half of all intervals miss.
const JITTER: f64 = 0.5;

pub struct Summit {
    pub place: Vec<f64>,
    /// The averaged log likelihood there.
    pub value: f64,
    /// The negative log of Occam's factor, by Laplace's approximation with the curvatures that the jitter shows.
    pub complexity: f64,
}

/// Adam (Kingma and Ba, 2015), from `place`, on a log `likelihood` with its gradient. An entry times its `step` has a
/// standard normal prior. Those from `first_jittered` on depart in antithetic pairs. The answer is the mean of the last
/// quarter of the steps.
pub fn climb(
    mut place: Vec<f64>,
    (steps, first_jittered): (&[f64], usize),
    likelihood: impl Fn(&[f64]) -> Result<(f64, Vec<f64>)>,
    seed: u64,
    monitor: &dyn Monitor,
) -> Result<Summit> {
    let [mut jitter, mut first, mut second, mut mean] = from_fn(|_| vec![0.0; place.len()]);
    let (mut rng, memories, mut value) = (rng(seed, 11), [0.7_f64, 0.9], 0.0);
    for step in 0..STEPS {
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        for departure in &mut jitter[first_jittered..] {
            *departure = if step % 2 == 1 {
                -*departure
            } else if rng.random() {
                JITTER
            } else {
                -JITTER
            };
        }
        let (found, slopes) =
            likelihood(&Vec::from_iter(place.iter().zip(&jitter).map(|(place, jitter)| place + jitter)))?;
        let (rate, warmed) =
            (0.4 * (1.0 - 0.7 * step as f64 / STEPS as f64), memories.map(|memory| 1.0 - memory.powi(step as i32 + 1)));
        let share = if 4 * step >= 3 * STEPS { 4.0 / STEPS as f64 } else { 0.0 };
        for (at, slope) in slopes.into_iter().enumerate() {
            let slope = slope - steps[at] * steps[at] * place[at];
            first[at] += (1.0 - memories[0]) * (slope - first[at]);
            second[at] += (1.0 - memories[1]) * (slope * slope - second[at]);
            // The constant keeps a number that the readings hardly touch from taking full steps.
            place[at] += rate * first[at] / warmed[0] / ((second[at] / warmed[1]).sqrt() + 0.3);
            mean[at] += share * place[at];
        }
        value += share * found;
    }
    let cost = |at: usize| {
        0.5 * ((steps[at] * mean[at]).powi(2) + (second[at].sqrt() / (JITTER * steps[at] * steps[at])).ln_1p())
    };
    Ok(Summit { complexity: (0..mean.len()).map(cost).sum(), place: mean, value })
}
