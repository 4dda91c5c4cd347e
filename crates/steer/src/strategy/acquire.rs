//! Picks by an acquisition function on the experiment's model.

use gp::Result;

use super::interface::Strategy;
use crate::acquisition::AcquisitionFunction;
use crate::feasible::batch::Batch;
use crate::objective::Objective;
use crate::search::picker::Picker;
use crate::search::pool::Pool;
use crate::search::rounds;

pub struct Acquire<'a> {
    pub objective: Objective<'a>,
    pub acquisition: Box<dyn AcquisitionFunction>,
    /// Where the candidates are kept from one ask to the next.
    pub pool: &'a mut Option<Pool>,
    pub seeks_optimum: bool,
}

impl Strategy for Acquire<'_> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let Self { objective, acquisition, pool, .. } = *self;
        if rounds::suit(&objective, acquisition.as_ref(), batch) {
            return rounds::fill(&objective, acquisition.as_ref(), batch);
        }
        let mut picker =
            Picker::new(&objective, acquisition, Pool::of_candidates(pool, objective.model, &batch.region)?, batch);
        while !batch.is_full() && !batch.is_late() && picker.next(batch)?.is_some_and(|pick| batch.offer(pick)) {}
        Ok(())
    }

    fn crowds(&self) -> bool {
        self.seeks_optimum
    }
}
