//! The start of a search that has to walk: from where the machine is, outwards.

use gp::Result;

use super::interface::Strategy;
use crate::feasible::batch::Batch;

/// Keeps a strategy that fills space near `steering.start` at first, if `max_move` is short. Left to itself it would walk
/// straight off whatever signal there is at the start.
pub struct Outwards<S>(pub S);

impl<S: Strategy> Strategy for Outwards<S> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let (strategy, start) = (Box::new(self.0), batch.region.design.steering.start.as_ref());
        let Some((start, pace)) = start.zip(batch.region.pace()) else { return strategy.fill(batch) };
        // The first readings are all within one move of each other. The second is closer still, to show the noise.
        let rounds = (batch.measured.nrows() + batch.taken().count()) as f64 / (batch.space().dimensions() + 2) as f64;
        let reach = if batch.measured.nrows() == 1 && batch.ask.n == 1 { 0.1 } else { 0.5 * rounds.max(1.0).powi(2) };
        batch.within(batch.region.near_in_any_choice(start, reach * pace), |batch| strategy.fill(batch))
    }

    fn crowds(&self) -> bool {
        self.0.crowds()
    }
}
