//! Space-filling picks, for when there is no model to go by.

use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use gp::Result;
use gp::math::linalg::slice;
use gp::math::neighbours::MOST_SCANNED;
use gp::math::stats::highest;

/// Each pick is as far as can be from all that is measured or taken.
#[derive(Clone, Copy)]
pub struct Fill {
    pub reason: Reason,
    /// Whether it favours the middle.
    pub inward: bool,
}

impl Strategy for Fill {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        fill_to(batch.ask.n, batch, *self);
        Ok(())
    }

    fn crowds(&self) -> bool {
        false
    }
}

impl Fill {
    pub fn evenly(reason: Reason) -> Self {
        Self { reason, inward: false }
    }
}

/// Offers picks until there are as many as `wanted`.
pub fn fill_to(wanted: usize, batch: &mut Batch, Fill { reason, inward }: Fill) {
    let space = batch.space();
    while batch.picks().len() < wanted {
        let count = if batch.is_move_limited() { 128 } else { 512.max(4 * (wanted - batch.picks().len())) };
        let drawn = batch.draw(count);
        let options: Vec<&[f64]> = drawn.outer_iter().map(slice).collect();
        if options.is_empty() {
            break;
        }
        let others: Vec<&[f64]> =
            batch.measured.outer_iter().rev().take(MOST_SCANNED).map(slice).chain(batch.taken()).collect();
        let nearest =
            |x: &[f64]| others.iter().map(|other| space.separation(x, other)).fold(space.inputs.len() as f64, f64::min);
        let mut gaps: Vec<f64> = options.iter().map(|x| nearest(x)).collect();
        let liking = |(x, chance): (&&[f64], f64)| chance + if inward { log_centrality(batch, x) } else { 0.0 };
        let chances = Vec::from_iter(options.iter().zip(batch.log_chances(drawn.view())).map(liking).map(f64::exp));
        let margins = Vec::from_iter(options.iter().map(|x| margin(batch, x)));
        let before = batch.picks().len();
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
            batch.offer(Suggestion::new(x.to_vec(), None, reason));
            if batch.picks().len() >= wanted || batch.is_move_limited() {
                break;
            }
        }
        if batch.picks().len() == before {
            break;
        }
    }
}

/// The logarithm of the preference for `x`. Readings become about six times as dense in the middle of each range as at
/// its ends, since their squared gaps go as the density to the power −2/d.
fn log_centrality(batch: &Batch, x: &[f64]) -> f64 {
    let space = batch.space();
    let units =
        space.inputs.iter().zip(x).filter(|own| own.0.has_faces()).map(|(input, &x)| input.to_unit(x).clamp(0.0, 1.0));
    units.map(|unit| (0.2 + 4.0 * unit * (1.0 - unit)).ln()).sum::<f64>() * 2.0 / space.dimensions() as f64
}

/// The squared distance at which the nearest face repels as a measured point would. Without it, the farthest
/// points are corners, where a reading says least about the box.
fn margin(batch: &Batch, x: &[f64]) -> f64 {
    let inputs = batch.space().inputs.iter().zip(&batch.region.bounds).zip(x);
    let free =
        inputs.filter(|((input, [low, high]), _)| high - low > 2.0 * input.tolerance_at(*low) && input.has_faces());
    let to_face = free
        .map(|((input, [low, high]), x)| input.unit_distance(*x, *low).min(input.unit_distance(*x, *high)))
        .fold(f64::MAX, f64::min);
    8.0 * x.len() as f64 * to_face * to_face
}
