//! Climbing a likelihood that is averaged over small departures of the knots' numbers.

use std::array::from_fn;

use rand::Rng;

use crate::fit::monitor::Monitor;
use crate::math::stats::rng;
use crate::{Error, Result};

/// Adam's steps, their first size, and its memories of the gradient and of its square.
const STEPS: usize = 40;
const RATE: f64 = 0.4;
const MEMORIES: [f64; 2] = [0.7, 0.9];
/// The likelihood is averaged over departures of this many prior deviations from each knot's numbers, as in variational
/// inference. At its bare maximum the fields trace the readings themselves, and half of all intervals miss.
const JITTER: f64 = 0.5;

/// The function to maximise: its value and gradient.
type Hill<'a> = &'a dyn Fn(&[f64]) -> (f64, Vec<f64>);

/// Adam, from `place`. The numbers from `first_knot` on have a standard normal prior, and are jittered in antithetic
/// pairs. The answer is the mean of the last quarter of the steps.
pub fn climb(mut place: Vec<f64>, first_knot: usize, hill: Hill, seed: u64, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let [mut jitter, mut first, mut second, mut mean] = from_fn(|_| vec![0.0; place.len()]);
    let (mut rng, kept) = (rng(seed, 11), STEPS / 4);
    for step in 0..STEPS {
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        for own in &mut jitter[first_knot..] {
            *own = if step % 2 == 1 {
                -*own
            } else if rng.random() {
                JITTER
            } else {
                -JITTER
            };
        }
        let jittered: Vec<f64> = place.iter().zip(&jitter).map(|(place, jitter)| place + jitter).collect();
        let (value, slopes) = hill(&jittered);
        if !(value + slopes.iter().sum::<f64>()).is_finite() {
            return Err(Error::numerical("The likelihood"));
        }
        let (rate, warmed) =
            (RATE * (1.0 - 0.7 * step as f64 / STEPS as f64), MEMORIES.map(|own| 1.0 - own.powi(step as i32 + 1)));
        for (at, slope) in slopes.into_iter().enumerate() {
            let slope = if at < first_knot { slope } else { slope - place[at] };
            first[at] += (1.0 - MEMORIES[0]) * (slope - first[at]);
            second[at] += (1.0 - MEMORIES[1]) * (slope * slope - second[at]);
            // The constant keeps a number that the readings hardly touch from taking full steps.
            place[at] += rate * first[at] / warmed[0] / ((second[at] / warmed[1]).sqrt() + 0.3);
            mean[at] += if step + kept >= STEPS { place[at] / kept as f64 } else { 0.0 };
        }
    }
    Ok(mean)
}
