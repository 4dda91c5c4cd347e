//! Gradient ascent from the best quasi-random candidates.
//!
//! All starts advance together, so that each step is two calls on a block of points: one for the gradients, by
//! differences, and one for a ladder of step lengths. That serves every acquisition and every engine alike.

use ndarray::{Array1, Array2, ArrayView2};

use crate::feasible::batch::Batch;
use gp::Result;
use gp::math::linalg::from_rows;

/// The offset of the differences, as a fraction of the range.
pub const NUDGE: f64 = 1e-6;
/// The multiples of the last step's length that are tried.
const LADDER: [f64; 6] = [8.0, 3.0, 1.0, 0.3, 0.1, 0.02];
/// A climb ends when its log gain rises by less than this.
const LEAST_RISE: f64 = 1e-5;

/// A position with its log score, and its priority: the logarithm of its gain a second.
#[derive(Debug, Clone)]
pub struct Choice {
    pub x: Vec<f64>,
    pub log_score: f64,
    pub priority: f64,
}

/// Gives the log scores and priorities of some points.
type Assess<'a> = &'a dyn Fn(ArrayView2<f64>) -> Result<[Array1<f64>; 2]>;

/// Improves each of `choices` by up to `steps` steps, staying on open positions.
pub fn climb(choices: &mut [Choice], steps: usize, batch: &Batch, assess: Assess) -> Result<()> {
    let (bounds, inputs) = (&batch.region.bounds, batch.region.bounds.len());
    let moved = |x: &[f64], input: usize, fraction: f64| {
        batch.space().inputs[input].moved_within(bounds[input], x[input], fraction)
    };
    let mut climbing: Vec<(usize, f64)> =
        (0..choices.len()).map(|index| (index, 0.005 * (inputs as f64).sqrt())).collect();
    for _ in 0..steps {
        let nudge = |x: &[f64], input: usize| if moved(x, input, NUDGE) > bounds[input][1] { -NUDGE } else { NUDGE };
        let nudged = Array2::from_shape_fn((climbing.len() * inputs, inputs), |(row, input)| {
            let x = &choices[climbing[row / inputs].0].x;
            if input == row % inputs { moved(x, input, nudge(x, input)) } else { x[input] }
        });
        let [_, nearby] = assess(nudged.view())?;
        let (mut trials, mut origins) = (Vec::new(), Vec::new());
        for (place, &(index, length)) in climbing.iter().enumerate() {
            let Choice { x, priority, .. } = &choices[index];
            let uphill = |input: usize| {
                let slope = (nearby[place * inputs + input] - priority) / nudge(x, input);
                let blocked = x[input] == bounds[input][usize::from(slope > 0.0)];
                if blocked || !slope.is_finite() { 0.0 } else { slope }
            };
            let slopes: Array1<f64> = (0..inputs).map(uphill).collect();
            let norm = slopes.dot(&slopes).sqrt();
            for length in LADDER.map(|multiple| multiple * length).into_iter().filter(|_| norm.is_normal()) {
                let mut trial: Vec<f64> =
                    (0..inputs).map(|input| moved(x, input, length * slopes[input] / norm)).collect();
                if batch.region.slide(&mut trial) && trial != *x && batch.is_open(&trial) {
                    trials.push(trial);
                    origins.push((index, length, *priority));
                }
            }
        }
        climbing.clear();
        if trials.is_empty() {
            break;
        }
        let [log_scores, priorities] = assess(from_rows(&trials, inputs).view())?;
        for (place, (x, (index, length, before))) in trials.into_iter().zip(origins).enumerate() {
            if priorities[place] > choices[index].priority {
                choices[index] = Choice { x, log_score: log_scores[place], priority: priorities[place] };
                climbing.retain(|entry| entry.0 != index);
                climbing.extend((priorities[place] > before + LEAST_RISE).then_some((index, length)));
            }
        }
        if climbing.is_empty() {
            break;
        }
    }
    Ok(())
}
