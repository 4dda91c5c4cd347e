//! What an experiment remembers of the changes among its readings, and what it says of them.

use std::sync::Arc;

use gp::{Design, Fitted, Monitor, Readings, Standing, Timeline};
use serde::{Deserialize, Serialize};
use steer::{ChangeKind, History};
use utoipa::ToSchema;

use super::shapes::Notice;
use crate::store::experiments::Head;
use crate::store::{self, Timestamp};

/// They are read with every request.
pub const MOST_CHANGES: usize = 100;

/// The readings before it serve as an earlier map for those after it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Change {
    pub id: i64,
    pub kind: ChangeKind,
    /// The id of the first reading after it, which may be yet to come. For a drift, the first that showed it.
    pub observation: i64,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
    /// The factor on the signal, if that explains it.
    #[schema(required)]
    pub gain: Option<f64>,
    /// How far the map has moved along each input, if that explains it.
    #[schema(required)]
    pub shift: Option<Vec<f64>>,
    /// How much the repeated positions changed, over the readings' standard deviation. Null if it was declared.
    #[schema(required)]
    pub size: Option<f64>,
    #[schema(required)]
    pub note: Option<String>,
    pub declared: bool,
    /// The ids of the repeats that showed it.
    pub checks: Vec<i64>,
}

impl Change {
    /// Whether it was found by one of these readings, whose `ids` rise.
    pub fn rests_on(&self, ids: &[i64]) -> bool {
        !self.declared && self.checks.iter().any(|check| ids.binary_search(check).is_ok())
    }
}

/// As they are stored.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Changes {
    /// By rising `observation`.
    pub items: Vec<Change>,
    pub last_id: i64,
    /// See [`Timeline::vouched`].
    pub vouched: i64,
    /// The id of the last suggestion before one was found. The next ask tells of it.
    pub announced_after: Option<i64>,
}

pub fn now() -> f64 {
    store::seconds(chrono::Utc::now())
}

impl Changes {
    pub fn of(head: &Head) -> Self {
        head.changes.as_ref().and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
    }

    pub fn to_text(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// One before the first reading parts nothing.
    fn starts(&self) -> impl Iterator<Item = i64> {
        self.items.iter().map(|change| change.observation).filter(|id| *id > 1)
    }

    pub fn timeline(&self) -> Timeline {
        Timeline { latest: self.starts().last().unwrap_or(0), vouched: self.vouched }
    }

    pub fn history<'a>(
        &self,
        design: &'a Arc<Design>,
        readings: &'a Readings,
        previous: Option<&'a Fitted>,
        monitor: &'a dyn Monitor,
    ) -> History<'a> {
        History { design, readings, previous, changes: self.starts().collect(), vouched: self.vouched, monitor }
    }

    /// Gives it the next id.
    pub fn add(&mut self, change: Change) -> &Change {
        self.last_id += 1;
        let place = self.items.partition_point(|other| other.observation <= change.observation);
        self.items.insert(place, Change { id: self.last_id, ..change });
        &self.items[place]
    }

    /// On the latest, unless someone declared it.
    pub fn notice(&self) -> Option<Notice> {
        let Change { id, kind, observation, gain, shift, .. } = self.items.last().filter(|change| !change.declared)?;
        let what = match (gain, shift) {
            (Some(gain), _) => format!("The signal has become {gain:.2} times what it was"),
            (_, Some(_)) => "The map has moved".into(),
            _ => "Positions that were measured again read differently".into(),
        };
        let when = if *kind == ChangeKind::Step { "in a step before" } else { "in a drift up to" };
        let detail = format!(
            "{what}, {when} reading {observation}. The map is now of the present, and the readings before that serve as an \
             earlier map. If nothing has changed, DELETE changes/{id}."
        );
        Some(Notice { code: "changed", pointer: None, detail })
    }

    /// Why a model with this `standing` may call nothing finished.
    pub fn doubt(&self, standing: &Standing) -> Option<Notice> {
        let (code, cause, remedy) = match () {
            () if standing.is_unconfirmed(self.timeline()) => (
                "unconfirmed",
                "Something may have changed that the model has not taken in",
                "a few more readings and a fit have settled that",
            ),
            () if standing.is_stale(now()) => {
                ("stale", "There has been a long wait since the readings", "fresh ones agree with them")
            }
            () => return None,
        };
        let detail = format!("{cause}. The model advises no stop, and nothing is `settled`, until {remedy}.");
        Some(Notice { code, pointer: None, detail })
    }
}
