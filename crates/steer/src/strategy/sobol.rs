//! Even coverage, for as long as steering cannot beat it.
//!
//! With many inputs that matter, every position is far from all readings, and the model's variance says only which is
//! nearest to a face or to the middle. Going by it leaves up to three times the error of a Sobol sequence.

use gp::math::linalg::slice;
use gp::{Model, Result};

use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;

pub struct Sobol;

/// How many readings it takes to steer by: those of a raster with three along each input that matters, if more than four do.
pub fn readings_to_steer_by(model: &Model) -> Result<usize> {
    let inputs = model.design().space.dimensions();
    if inputs <= 4 || !model.design().learns() {
        return Ok(0);
    }
    let shares = model.relevance()?.fold_axis(ndarray::Axis(0), 0.0, |most: &f64, share| most.max(*share));
    let relevant = shares.iter().filter(|&&share| share * inputs as f64 > 0.1).count();
    Ok(if relevant > 4 { 3_usize.saturating_pow(relevant as u32) } else { 0 })
}

impl Strategy for Sobol {
    /// It leaves a run that pays for its moves to the next strategy.
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        if batch.position().is_some_and(|x| batch.seconds(x).is_some()) || batch.is_move_limited() || batch.is_safe() {
            return Ok(());
        }
        let used = batch.measured.nrows() + batch.taken().count();
        for x in batch.region.sample(used + batch.ask.n)?.outer_iter().skip(used).map(slice) {
            if !batch.is_full() && batch.log_chance(x) > -1.0 {
                batch.offer(Suggestion::new(x.to_vec(), None, Reason::Initial));
            }
        }
        Ok(())
    }

    fn crowds(&self) -> bool {
        false
    }
}
