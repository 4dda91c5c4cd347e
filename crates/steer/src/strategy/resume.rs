//! The first step of a climb that has been made before: to where the best was.

use gp::policy::Sign;
use gp::{Model, Result};

use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::optimum::criterion::Criterion;
use crate::optimum::memory::recalled;
use crate::requested::next_on_the_way;

pub struct Resume<'a> {
    pub model: &'a Model,
    pub sign: Sign,
}

impl Strategy for Resume<'_> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        for target in Criterion::targets(self.model, self.sign, &batch.ask.output_weights) {
            let (present, Some(memory)) = recalled(self.model, &target, &batch.ask.fixed) else { continue };
            let Some(goal) = batch.region.nearest(&memory.best).filter(|x| batch.log_chance(x) > -1.0) else {
                continue;
            };
            let (space, near) = (batch.space(), 0.02);
            let features = space.unit_features(&goal);
            let is_tried = (0..present.len()).any(|place| present.distance(place, &features) <= near)
                || batch.taken().any(|x| space.move_between(x, &goal) <= near);
            let is_found = present.len() > 0 && memory.is_met_by(&present) && !memory.is_foreign;
            if !is_tried && !is_found && !batch.is_full() {
                next_on_the_way(batch, goal).map(|x| batch.offer(Suggestion::new(x, None, Reason::Initial)));
            }
        }
        Ok(())
    }
}
