//! The advice to stop.

use super::changes::{Changes, now};
use gp::Progress;
use serde::Serialize;
use utoipa::ToSchema;

use super::outage::Outage;
use crate::definition::Definition;
use crate::store::experiments::Head;

/// Advice only: asking still works.
#[derive(Debug, Clone, Default, Serialize, ToSchema)]
pub struct Stop {
    pub advised: bool,
    /// The first rule that is met, or `beam_lost`.
    #[schema(required)]
    pub reason: Option<String>,
}

/// While the beam is down or in doubt, or the readings may not be of the present, nothing that the model says is reason to stop.
pub(crate) fn stop_advice(definition: &Definition, head: &Head, progress: Option<&Progress>) -> Stop {
    let Ok(design) = definition.design() else { return Stop::default() };
    let (rules, outage) = (&design.steering.stop, Outage::open(head, definition));
    let elapsed = head.first_reading_at.map_or(0.0, |first| (chrono::Utc::now() - first).as_seconds_f64());
    let progress =
        progress.filter(|progress| outage.is_none() && progress.standing.holds(Changes::of(head).timeline(), now()));
    let met = rules.advise(head.observations as usize, elapsed, progress).reason;
    let reason = met.or_else(|| outage.filter(|outage| outage.has_outlasted(rules, head)).map(|_| "beam_lost".into()));
    Stop { advised: reason.is_some(), reason }
}
