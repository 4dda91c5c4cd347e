//! Gradient ascent from the best quasi-random candidates.
//!
//! All starts advance together, so that each step is two calls on a block of points: one for the gradients, by
//! differences, and one for a ladder of step lengths. That serves every acquisition and every engine alike.

use ndarray::{Array1, Array2, ArrayView2};

use super::batch::Batch;
use crate::Result;

/// The offset of the differences, as a fraction of the range.
const NUDGE: f64 = 1e-5;
/// The multiples of the last step's length that are tried.
const LADDER: [f64; 6] = [8.0, 3.0, 1.0, 0.3, 0.1, 0.02];
/// A climb ends when its log gain rises by less than this.
const LEAST_RISE: f64 = 1e-5;

/// A position with its rank, and its priority: the logarithm of its gain a second.
#[derive(Debug, Clone)]
pub struct Choice {
    pub x: Vec<f64>,
    pub rank: f64,
    pub priority: f64,
}

/// Gives the ranks and priorities of some points.
pub type Judge<'a> = &'a dyn Fn(ArrayView2<f64>) -> Result<[Array1<f64>; 2]>;

pub fn rows(points: &[Vec<f64>], inputs: usize) -> Array2<f64> {
    Array2::from_shape_fn((points.len(), inputs), |(row, input)| points[row][input])
}

/// Improves each of `choices` by up to `steps` steps, staying on open positions.
pub fn climb(choices: &mut [Choice], steps: usize, batch: &Batch, judge: Judge) -> Result<()> {
    let (bounds, inputs) = (&batch.region.bounds, batch.region.bounds.len());
    let widths: Vec<f64> = bounds.iter().map(|[low, high]| high - low).collect();
    let mut climbing: Vec<(usize, f64)> =
        (0..choices.len()).map(|index| (index, 0.005 * (inputs as f64).sqrt())).collect();
    for _ in 0..steps {
        let nudge =
            |x: &[f64], input: usize| if x[input] + NUDGE * widths[input] > bounds[input][1] { -NUDGE } else { NUDGE };
        let nudged = Array2::from_shape_fn((climbing.len() * inputs, inputs), |(row, input)| {
            let x = &choices[climbing[row / inputs].0].x;
            x[input] + if input == row % inputs { nudge(x, input) * widths[input] } else { 0.0 }
        });
        let [_, nearby] = judge(nudged.view())?;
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
                    (0..inputs).map(|input| x[input] + length * slopes[input] / norm * widths[input]).collect();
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
        let [ranks, priorities] = judge(rows(&trials, inputs).view())?;
        for (place, (x, (index, length, before))) in trials.into_iter().zip(origins).enumerate() {
            if priorities[place] > choices[index].priority {
                choices[index] = Choice { x, rank: ranks[place], priority: priorities[place] };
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
