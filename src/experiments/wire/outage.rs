//! A run of unexpectedly dark readings, from suspicion to verdict.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::shapes::Notice;
use crate::definition::Definition;
use crate::store::experiments::Head;

/// `checking`: a check is out. `down`: it was dark too, and dark readings are being set aside. `over`: the run is set
/// aside, and the beam is there. `cleared`: the readings stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = BeamState)]
pub enum State {
    Checking,
    Down,
    Over,
    Cleared,
}

/// The latest run of unexpectedly dark readings.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BeamReport {
    pub state: State,
    /// The ids of its first and last reading.
    pub first: i64,
    pub last: i64,
    /// How many readings have been retracted for it.
    pub set_aside: usize,
}

/// As it is stored. The fields are those of [`gp::DarkRun`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub report: BeamReport,
    pub is_ongoing: bool,
    pub check: Vec<f64>,
    pub exposure: f64,
    pub threshold: f64,
    /// No run that starts at or before this reading is suspected again.
    pub judged: i64,
}

impl Outage {
    pub fn suspected(run: gp::DarkRun) -> Self {
        let gp::DarkRun { ids: [first, last], is_ongoing, check, exposure, threshold } = run;
        let report = BeamReport { state: State::Checking, first, last, set_aside: 0 };
        Self { report, is_ongoing, check, exposure, threshold, judged: first - 1 }
    }

    pub fn of(head: &Head) -> Option<Self> {
        serde_json::from_str(head.outage.as_ref()?).ok()
    }

    /// The one that awaits a reading, unless checks have been switched off.
    pub fn open(head: &Head, definition: &Definition) -> Option<Self> {
        Self::of(head).filter(|own| own.is_open() && definition.design().is_ok_and(|design| design.checks_the_beam()))
    }

    pub fn is_open(&self) -> bool {
        matches!(self.report.state, State::Checking | State::Down)
    }

    pub fn to_text(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// Takes in a new reading.
    pub fn review(&mut self, id: i64, intensity: f64, is_check: bool) {
        let (is_bright, report) = (intensity >= self.threshold, &mut self.report);
        match (report.state, self.is_ongoing) {
            (State::Checking, false) if is_check => {
                (report.state, self.judged) = (if is_bright { State::Over } else { State::Cleared }, id);
            }
            // The beam may have come back since, so the run is still to be judged as one that has ended.
            (State::Checking, true) if is_bright => report.state = State::Cleared,
            (State::Checking, true) if is_check => (report.state, report.last) = (State::Down, id),
            (State::Down, _) if is_bright => (report.state, self.judged) = (State::Over, id),
            (State::Down, _) => report.last = id,
            _ => {}
        }
    }

    pub fn notice(&self) -> Option<Notice> {
        let BeamReport { state, first, last, set_aside } = self.report;
        let run = format!("Readings {first} to {last}");
        let undo = "POST observations/restore brings them back";
        let (code, detail) = match state {
            State::Checking => {
                ("beam_check", format!("{run} are far darker than those around them. One reading will check the beam."))
            }
            State::Down => (
                "beam_lost",
                format!(
                    "The beam seems lost: a spot known to be bright is dark too. {run} are set aside ({set_aside} so \
                     far), and asks return to that spot until it is bright. If the beam is there, {undo}."
                ),
            ),
            State::Over => (
                "beam_back",
                format!("The beam is back. {run} were taken without it, and {set_aside} are set aside; {undo}."),
            ),
            State::Cleared => return None,
        };
        Some(Notice { code, pointer: None, detail })
    }
}
