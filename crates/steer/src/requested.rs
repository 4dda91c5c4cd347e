//! Positions that a person has asked for. They keep to the same limits as any suggestion.

use ndarray::ArrayView2;

use super::ask::{Ask, Line, Reason, Suggestion};
use super::feasible::{batch::Batch, limits::OutputLimits, region::Region};
use gp::math::linalg::{select_rows, slice};
use gp::{Design, Model, Result};

/// Positions within reach, among which a step towards a distant one is chosen.
const STEPS_TRIED: usize = 256;
/// A safe step must gain this share of the longest that was tried, or the run would creep along a limit for ever.
const LEAST_GAIN: f64 = 0.05;

/// A position to hand out for a request.
#[derive(Debug, Clone, PartialEq)]
pub struct Granted {
    pub x: Vec<f64>,
    /// Where the experiment asks for lines, `x` starts the shortest one through the position.
    pub line: Option<Line>,
    /// The index of the request that it fulfils. None for a step towards one that `max_move` puts out of reach.
    pub fulfils: Option<usize>,
}

/// Whether a position is within the inputs' bounds and meets the constraints on positions, `max_move` apart.
pub fn allows(design: &Design, x: &[f64]) -> bool {
    design.space.contains(x) && design.steering.constraints.allow(x)
}

/// For each position, the candidate or motor step that is nearest. None where that is not allowed.
pub fn nearest_allowed(design: &Design, positions: ArrayView2<f64>) -> Result<Vec<Option<Vec<f64>>>> {
    let region = Region::new(design, &Ask::default())?;
    Ok(positions.outer_iter().map(|x| region.nearest(&x.to_vec()).filter(|_| allows(design, &x.to_vec()))).collect())
}

/// Up to `ask.n` positions for the first `requests` that this ask may hand out. `measured` ends with the last reading.
/// In a safe run only the `model` can vouch for a step.
pub fn grant(
    design: &Design,
    model: Option<&Model>,
    measured: ArrayView2<f64>,
    ask: &Ask,
    requests: &[Vec<f64>],
) -> Result<Vec<Granted>> {
    ask.check(design)?;
    let limits =
        model.filter(|_| design.steering.constraints.is_safe()).and_then(|model| OutputLimits::new(model).ok());
    let measured = measured.as_standard_layout();
    let ask = &ask.in_context(design, measured.view());
    let (mut batch, mut granted) = (Batch::new(Region::new(design, ask)?, measured.view(), ask), Vec::new());
    batch.limits = limits.as_ref();
    for (index, wanted) in requests.iter().enumerate() {
        let offered =
            batch.region.nearest(wanted).filter(|x| design.space.same_position(x, wanted) && batch.can_travel_to(x));
        while let Some(goal) = offered.as_ref().filter(|_| !batch.is_full()) {
            let arrives = batch.can_reach(goal);
            let Some(x) = (if arrives { Some(goal.clone()) } else { step_towards(&batch, goal) }) else { break };

            if !batch.offer_named(Suggestion::new(x, None, Reason::Initial)) {
                break;
            }
            let Suggestion { x, line, .. } = batch.picks()[granted.len()].clone();
            granted.push(Granted { x, line, fulfils: arrives.then_some(index) });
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

/// The `goal` if it is within reach, and otherwise a step towards it.
pub(crate) fn next_on_the_way(batch: &Batch, goal: Vec<f64>) -> Option<Vec<f64>> {
    if batch.can_reach(&goal) { Some(goal) } else { step_towards(batch, &goal) }
}

/// None if no open position within reach is nearer to the goal.
fn step_towards(batch: &Batch, goal: &[f64]) -> Option<Vec<f64>> {
    let (from, space) = (batch.position()?, batch.space());
    let (mut steps, mut least_gain) = (batch.draw(STEPS_TRIED), 0.0);
    if let Some(longest) = batch.within_reach().nearest(goal).filter(|x| batch.is_open(x)) {
        steps.push_row(longest.as_slice().into()).expect("both have a column for each input");
    }
    if let Some(limits) = batch.limits {
        let chances = limits.log_chances(steps.view());
        let safe: Vec<usize> = (0..chances.len()).filter(|&place| !chances[place].is_nan()).collect();
        let reach = steps.outer_iter().map(|x| space.separation(slice(x), from).sqrt()).fold(0.0, f64::max);
        (steps, least_gain) = (select_rows(steps.view(), &safe), LEAST_GAIN * reach);
    }
    let step = batch.region.closest(steps.view(), goal)?;
    (space.separation(&step, goal).sqrt() + least_gain < space.separation(from, goal).sqrt()).then_some(step)
}
