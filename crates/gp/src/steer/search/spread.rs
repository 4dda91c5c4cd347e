//! Space-filling picks, for when there is no model to go by.

use crate::Result;
use crate::math::linalg::slice;
use crate::math::stats::highest;
use crate::steer::ask::{Reason, Suggestion};
use crate::steer::feasible::batch::Batch;

/// Only this many of the latest readings repel, so that a fallback is quick however many there are.
const REPELLING: usize = 4000;

/// Completes the batch, each pick as far as can be from all that is measured or taken.
pub fn fill(batch: &mut Batch, reason: Reason) -> Result<()> {
    let space = batch.space();
    while !batch.is_full() {
        let count = if batch.is_move_limited() { 128 } else { 512.max(4 * (batch.ask.n - batch.picks.len())) };
        let options = batch.draw(count);
        let options: Vec<&[f64]> = options.outer_iter().map(slice).collect();
        if options.is_empty() {
            break;
        }
        let others: Vec<&[f64]> =
            batch.measured.outer_iter().rev().take(REPELLING).map(slice).chain(batch.taken()).collect();
        let nearest =
            |x: &[f64]| others.iter().map(|other| space.separation(x, other)).fold(space.inputs.len() as f64, f64::min);
        let mut gaps: Vec<f64> = options.iter().map(|x| nearest(x)).collect();
        let (margins, chances): (Vec<f64>, Vec<f64>) =
            options.iter().map(|x| (margin(batch, x), batch.log_chance(x).exp())).unzip();
        loop {
            let room = |place: usize| (gaps[place] * chances[place]) * (margins[place] / gaps[place]).clamp(0.01, 1.0);
            let Some(&best) = highest(&(0..gaps.len()).map(room).collect::<Vec<_>>(), 1).first() else { break };
            let x = options[best];
            for (gap, other) in gaps.iter_mut().zip(&options).filter(|entry| !entry.0.is_nan()) {
                *gap = if space.same_position(x, other) {
                    f64::NAN
                } else {
                    gap.min(space.separation(x, other)).max(1e-300)
                };
            }
            batch.picks.push(Suggestion::new(x.to_vec(), None, reason));
            if batch.is_full() || batch.is_move_limited() {
                break;
            }
        }
    }
    Ok(())
}

/// The squared distance at which the nearest face repels as a measured point would. Without it, the farthest
/// points are corners, where a reading says least about the box.
fn margin(batch: &Batch, x: &[f64]) -> f64 {
    let inputs = batch.space().inputs.iter().zip(&batch.region.bounds).zip(x);
    let free =
        inputs.filter(|((input, [low, high]), _)| high - low > 2.0 * input.tolerance_at(*low) && !input.periodic);
    let to_face = free
        .map(|((input, [low, high]), x)| input.unit_distance(*x, *low).min(input.unit_distance(*x, *high)))
        .fold(f64::MAX, f64::min);
    8.0 * x.len() as f64 * to_face * to_face
}
