//! Whether what a model knows is of the present.

use serde::{Deserialize, Serialize};

/// Where an experiment's changes leave its readings, by their ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timeline {
    /// The first reading after the latest change, which may be yet to come; 0 if there is no change.
    pub latest: i64,
    /// Someone has removed a change that readings up to this one showed. They are not held against later ones again.
    pub vouched: i64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Standing {
    pub timeline: Timeline,
    /// Seconds since 1970 from which the readings count as old; −∞ after a gap, until fresh ones agree. None if they have no times.
    pub fresh_until: Option<f64>,
    /// Whether repeats disagree with the readings before them, or too few readings follow a change.
    pub is_in_doubt: bool,
}

impl Standing {
    pub fn is_stale(&self, now: f64) -> bool {
        self.fresh_until.is_some_and(|until| now > until)
    }

    /// Given the experiment's present `timeline`, of which the model may not know yet.
    pub fn is_unconfirmed(&self, timeline: Timeline) -> bool {
        self.is_in_doubt || self.timeline.latest != timeline.latest
    }

    /// Whether the model may call anything finished.
    pub fn holds(&self, timeline: Timeline, now: f64) -> bool {
        !self.is_stale(now) && !self.is_unconfirmed(timeline)
    }
}
