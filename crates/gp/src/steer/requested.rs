//! Positions that a person has asked for. They need no model, but keep to the same limits as any suggestion.

use ndarray::ArrayView2;

use super::ask::{Ask, Reason, Suggestion};
use super::feasible::{batch::Batch, region::Region};
use crate::{Design, Result};

/// Positions within reach, among which a step towards a distant one is chosen.
const STEPS_TRIED: usize = 256;

/// A position to hand out for a request.
#[derive(Debug, Clone, PartialEq)]
pub struct Granted {
    pub x: Vec<f64>,
    /// The index of the request that it fulfils. None for a step towards one that `max_move` puts out of reach.
    pub fulfils: Option<usize>,
}

impl Design {
    /// Whether a position is within the inputs' bounds and meets the constraints on positions, `max_move` apart.
    pub fn allows(&self, x: &[f64]) -> bool {
        self.space.contains(x) && self.steering.constraints.allow(x)
    }

    /// For each position, the candidate or motor step that is nearest. None where that is not allowed.
    pub fn nearest_allowed(&self, positions: ArrayView2<f64>) -> Result<Vec<Option<Vec<f64>>>> {
        let region = Region::new(self, &Ask::default())?;
        Ok(positions.outer_iter().map(|x| region.nearest(&x.to_vec()).filter(|_| self.allows(&x.to_vec()))).collect())
    }
}

/// Up to `ask.n` positions for the first `requests` that this ask may hand out. `measured` ends with the last reading.
pub fn grant(design: &Design, measured: ArrayView2<f64>, ask: &Ask, requests: &[Vec<f64>]) -> Result<Vec<Granted>> {
    ask.check(design)?;
    let measured = measured.as_standard_layout();
    let ask = &ask.in_context(design, measured.view());
    let (mut batch, mut granted) = (Batch::new(Region::new(design, ask)?, measured.view(), ask), Vec::new());
    for (index, wanted) in requests.iter().enumerate() {
        let offered = batch.region.nearest(wanted).filter(|x| design.space.same_position(x, wanted));
        while let Some(goal) = offered.as_ref().filter(|_| !batch.is_full()) {
            let arrives = batch.can_reach(goal);
            let Some(x) = (if arrives { Some(goal.clone()) } else { step_towards(&batch, goal) }) else { break };
            batch.picks.push(Suggestion::new(x.clone(), None, Reason::Initial));
            granted.push(Granted { x, fulfils: arrives.then_some(index) });
            if arrives {
                break;
            }
        }
        // Only a long list of candidates makes a request take time.
        if batch.is_full() || batch.region.candidates.is_some() && batch.is_late() {
            break;
        }
    }
    Ok(granted)
}

/// None if no open position within reach is nearer to the goal.
fn step_towards(batch: &Batch, goal: &[f64]) -> Option<Vec<f64>> {
    let (from, space) = (batch.position()?, batch.space());
    let step = batch.region.closest(batch.draw(STEPS_TRIED).view(), goal)?;
    (space.separation(&step, goal) < space.separation(from, goal)).then_some(step)
}
