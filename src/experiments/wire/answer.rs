//! The answer to an ask.

use gp::Space;
use serde::Serialize;
use utoipa::ToSchema;

use super::position::Position;
use super::shapes::{Notice, PerOutput};
use super::stop::Stop;
use crate::definition::language;
use crate::store::forecast;
use crate::store::suggestions::{self, Reason};

#[derive(Debug, Serialize, ToSchema)]
pub struct Suggestion {
    /// Null when the ask did not reserve.
    #[schema(required)]
    pub id: Option<i64>,
    #[schema(value_type = Vec<language::Coordinate>)]
    pub x: Position,
    /// With `steering.lines`: where the line from `x` ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<language::Coordinate>>, nullable = false)]
    pub end: Option<Position>,
    /// With `steering.lines`: its readings, one step apart, with both ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1, nullable = false)]
    pub points: Option<i32>,
    /// The acquisition's value; for a line, the gain a second by which it was chosen. Like `mean` and `std`, null where no model can say.
    #[schema(required)]
    pub score: Option<f64>,
    #[schema(required, value_type = Option<language::PerOutput>)]
    pub mean: Option<PerOutput>,
    #[schema(required, value_type = Option<language::PerOutput>)]
    pub std: Option<PerOutput>,
    pub reason: Reason,
    /// The seconds to count for. Present with `steering.exposure`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposure: Option<f64>,
}

impl Suggestion {
    pub(crate) fn stored(row: suggestions::Suggestion, space: &Space) -> Self {
        let (mean, std) = (row.mean.map(PerOutput), row.std.map(PerOutput));
        let suggestions::Suggestion { score, reason, exposure, points, .. } = row;
        let end = row.end.map(|end| Position::new(end, space));
        Self { id: Some(row.id), x: Position::new(row.x, space), end, points, score, mean, std, reason, exposure }
    }

    fn chosen(chosen: steer::Suggestion, space: &Space) -> Self {
        let reason = match chosen.reason {
            steer::Reason::Initial => Reason::Initial,
            steer::Reason::Acquisition => Reason::Acquisition,
            steer::Reason::Fallback => Reason::Fallback,
            steer::Reason::Searching => Reason::Searching,
            steer::Reason::Check => Reason::Check,
        };
        let [mean, std] = forecast::as_stored(chosen.mean, chosen.std).map(|values| values.map(PerOutput));
        let score = chosen.score.filter(|score| score.is_finite());
        Self { score, mean, std, ..Self::unscored(chosen.x, chosen.line, reason, chosen.exposure, space) }
    }

    pub(crate) fn unscored(
        x: Vec<f64>,
        line: Option<steer::Line>,
        reason: Reason,
        exposure: Option<f64>,
        space: &Space,
    ) -> Self {
        let (end, points) = line.map(|line| (Position::new(line.end, space), line.points as i32)).unzip();
        Self { id: None, x: Position::new(x, space), end, points, score: None, mean: None, std: None, reason, exposure }
    }
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Answer {
    pub suggestions: Vec<Suggestion>,
    /// Present when a pause has withheld the suggestions of a `pausable` ask.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub paused: bool,
    pub stop: Stop,
    /// The revision and the fit that the choice was based on.
    pub revision: i64,
    #[schema(required)]
    pub fit: Option<i64>,
    /// The ids of the `observations` told first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<Vec<i64>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
    /// The entries of the queue that it hands out.
    #[serde(skip)]
    pub(crate) dequeued: Vec<i64>,
    /// The outage whose check it hands out, as it is stored.
    #[serde(skip)]
    pub(crate) outage: Option<String>,
}

impl Answer {
    pub(crate) fn new(
        chosen: Vec<steer::Suggestion>,
        space: &Space,
        stop: Stop,
        revision: i64,
        fit: Option<i64>,
    ) -> Self {
        let suggestions = chosen.into_iter().map(|own| Suggestion::chosen(own, space)).collect();
        Self {
            suggestions,
            paused: false,
            stop,
            revision,
            fit,
            ids: None,
            notices: vec![],
            dequeued: vec![],
            outage: None,
        }
    }
}
