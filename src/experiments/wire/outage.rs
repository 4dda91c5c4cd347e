//! What an experiment remembers of its beam, and what it says of that.

use serde::{Deserialize, Serialize};
use steer::{Beam, BeamReport, BeamState};

use super::shapes::Notice;
use crate::definition::Definition;
use crate::store::Timestamp;
use crate::store::experiments::Head;

/// A beam that is down for this long is reason to stop. A refill or a trip is over much sooner, and the night goes on.
const PATIENCE: chrono::TimeDelta = chrono::TimeDelta::hours(8);

/// As it is stored.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    #[serde(flatten)]
    pub beam: Beam,
    /// When the beam went down, if it still is.
    #[serde(default)]
    pub lost_at: Option<Timestamp>,
}

impl Outage {
    /// None if there has been none, or if it awaits checks that have been switched off.
    pub fn of(head: &Head, definition: &Definition) -> Option<Self> {
        let is_checked = || definition.design().is_ok_and(|design| steer::checks_the_beam(design));
        let outage: Self = serde_json::from_str(head.outage.as_ref()?).ok()?;
        (!outage.beam.is_watched() || is_checked()).then_some(outage)
    }

    /// The one during which the beam is down or in doubt.
    pub fn open(head: &Head, definition: &Definition) -> Option<Self> {
        Self::of(head, definition).filter(|outage| outage.beam.is_open())
    }

    pub fn is_down(&self) -> bool {
        self.beam.report.state == BeamState::Down
    }

    pub fn to_text(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// Whether a run with stop rules should give up: the dark readings have used up its `observations`, or hours have passed.
    pub fn has_outlasted(&self, rules: &gp::StopRules, head: &Head) -> bool {
        let taken = head.observations as usize + self.beam.report.set_aside;
        let is_long = self.lost_at.is_some_and(|since| chrono::Utc::now() - since >= PATIENCE);
        self.is_down() && (rules.advise(taken, 0.0, None).advised || is_long && rules.are_set())
    }

    pub fn notice(&self) -> Option<Notice> {
        let BeamReport { state, first, last, set_aside } = self.beam.report;
        let run = format!("readings {first} to {last}");
        let undo = "POST observations/restore brings them back";
        let (code, detail) = match state {
            BeamState::Checking => {
                ("beam_check", format!("The beam is being checked: {run} are far darker than those around them."))
            }
            BeamState::Down if self.beam.is_watched() => (
                "beam_lost",
                format!(
                    "The beam seems lost: spots known to be bright are dark too. Of {run}, {set_aside} show no beam and \
                     are set aside, and asks look for the beam until it returns. If the beam is there, {undo}."
                ),
            ),
            BeamState::Down => {
                ("beam_lost", format!("The beam seems lost since reading {first}. So far, {set_aside} are set aside."))
            }
            BeamState::Over => (
                "beam_back",
                format!("The beam is back. Of {run}, {set_aside} were taken without it, and are set aside."),
            ),
            BeamState::Cleared => return None,
        };
        Some(Notice { code, pointer: None, detail })
    }
}

/// For readings from `first` to `last`, or on.
pub fn dim_notice((first, last): (i64, Option<i64>)) -> Notice {
    let (readings, remedy) = match last {
        Some(last) => (format!("Readings {first} to {last}"), "If the beam was weak or lost then, retract them"),
        None => (
            format!("The readings from {first} on"),
            "If an attenuator went in or the sample moved, and `changes` does not come to list that, declare it there",
        ),
    };
    let detail = format!(
        "{readings} are far weaker than others at the same places. They may have a signal, so they stay. {remedy}."
    );
    Notice { code: "beam_dim", pointer: None, detail }
}
