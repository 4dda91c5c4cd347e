//! Listing readings and suggestions, and closing suggestions.

use gp::Space;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::ask::Suggestion;
use super::beam;
use crate::definition::language;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::outage::Outage;
use crate::experiments::wire::position::Position;
use crate::experiments::wire::shapes::{Page, PerOutput, not_found, page_size};
use crate::experiments::{Experiments, Snapshot};
use crate::store::suggestions::{self, Reason, Status};
use crate::store::{JsonText, Timestamp, observations};

const DEFAULT_PAGE: usize = 1000;
const LONGEST_PAGE: usize = 100_000;

/// A stored reading, as it was told.
#[derive(Debug, Serialize, ToSchema)]
pub struct Observation {
    pub id: i64,
    #[schema(value_type = Vec<language::Coordinate>)]
    pub x: Position,
    #[schema(value_type = language::PerOutput)]
    pub y: PerOutput,
    #[schema(required, value_type = Option<language::PerOutput>)]
    pub variance: Option<PerOutput>,
    pub exposure: f64,
    /// The suggestion that it closed.
    #[schema(required)]
    pub suggestion: Option<i64>,
    #[schema(required)]
    pub key: Option<String>,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub measured_at: Option<Timestamp>,
    #[schema(value_type = Value)]
    pub metadata: Option<JsonText>,
    #[schema(value_type = String, format = DateTime)]
    pub received_at: Timestamp,
    /// The revision that stored it.
    pub revision: i64,
    /// Whether it is out of the model.
    pub retracted: bool,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub retracted_at: Option<Timestamp>,
}

impl Observation {
    pub(super) fn new(row: observations::Observation, space: &Space) -> Self {
        Self {
            id: row.id,
            x: Position::new(row.x, space),
            y: PerOutput(row.y),
            variance: row.variance.map(PerOutput),
            exposure: row.exposure,
            suggestion: row.suggestion,
            key: row.key,
            measured_at: row.measured_at,
            metadata: row.metadata,
            received_at: row.received_at,
            revision: row.revision,
            retracted: row.retracted_at.is_some(),
            retracted_at: row.retracted_at,
        }
    }
}

#[derive(Debug, Clone, Copy, Hash, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ObservationFilter {
    /// List the retracted readings too.
    pub retracted: Option<bool>,
    /// The `next` of the page before, or any reading's id.
    pub after: Option<i64>,
    /// Default: 1,000 in JSON, and all in CSV.
    #[param(minimum = 1)]
    pub limit: Option<u64>,
}

/// A suggestion with what became of it, and the revision, fit and request behind it.
#[derive(Debug, Serialize, ToSchema)]
pub struct SuggestionRecord {
    #[serde(flatten)]
    suggestion: Suggestion,
    status: Status,
    revision: i64,
    #[schema(required)]
    fit: Option<i64>,
    /// The `X-Request-Id` of the ask, as the log has it.
    #[schema(required)]
    request_id: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

impl SuggestionRecord {
    fn new(mut row: suggestions::Suggestion, space: &Space) -> Self {
        let suggestions::Suggestion { status, revision, fit, created_at, expires_at, .. } = row;
        let request_id = row.request_id.take();
        Self { suggestion: Suggestion::stored(row, space), status, revision, fit, request_id, created_at, expires_at }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct SuggestionFilter {
    #[param(inline)]
    status: Option<Status>,
    /// The `next` of the page before.
    after: Option<i64>,
    #[param(minimum = 1, default = 1000)]
    limit: Option<u64>,
}

impl Experiments {
    /// The size of a page of rows that hold a position and two numbers for each output.
    pub(super) fn rows_in_a_page(&self, snapshot: &Snapshot, limit: Option<u64>) -> Result<i64> {
        let values_each = snapshot.space().inputs.len() + 2 * snapshot.space().outputs.count();
        page_size(limit, DEFAULT_PAGE, LONGEST_PAGE.min(self.limits.max_answer_values / values_each))
    }

    pub async fn observations(&self, snapshot: &Snapshot, filter: ObservationFilter) -> Result<Page<Observation>> {
        let (id, retracted) = (snapshot.head.id, filter.retracted.unwrap_or(false));
        let limit = self.rows_in_a_page(snapshot, filter.limit)?;
        let mut db = self.store.connection().await?;
        let rows = observations::page(&mut db, id, filter.after.unwrap_or(0), limit, retracted).await?;
        let mut next = rows.last().map(|row| row.id).filter(|last| *last < snapshot.head.last_observation);
        if let Some(last) = next
            && !observations::any_after(&mut db, id, last, retracted).await?
        {
            next = None;
        }
        Ok(Page {
            items: rows.into_iter().map(|row| Observation::new(row, snapshot.space())).collect(),
            next: next.map(|id| id.to_string()),
        })
    }

    pub async fn suggestions(&self, name: &str, filter: SuggestionFilter) -> Result<Page<SuggestionRecord>> {
        let snapshot = self.snapshot(name).await?;
        let (limit, after) = (self.rows_in_a_page(&snapshot, filter.limit)?, filter.after.unwrap_or(0));
        let mut db = self.store.connection().await?;
        let rows = suggestions::page(&mut db, snapshot.head.id, filter.status, after, limit + 1).await?;
        Ok(Page::of(rows, limit, |row| row.id.to_string(), |row| SuggestionRecord::new(row, snapshot.space())))
    }

    /// Marks a suggestion as abandoned or failed. Abandoning a failed one opens its spot again.
    pub async fn close_suggestion(&self, name: &str, id: i64, status: Status) -> Result<SuggestionRecord> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        let found = suggestions::with_ids(&mut transaction, snapshot.head.id, &[id]).await?.pop();
        let row = found.ok_or_else(|| not_found("suggestion", id, name))?;
        if row.status == Status::Told {
            let detail = format!("Suggestion {id} has been measured. If its reading is bad, retract that instead.");
            return Err(Error::new(Code::Conflict, detail));
        }
        if row.status != status {
            suggestions::set_status(&mut transaction, snapshot.head.id, id, status).await?;
        }
        let is_checking = Outage::open(&snapshot.head, &snapshot.definition).is_some_and(|outage| !outage.is_down());
        if is_checking && row.reason == Reason::Check && status == Status::Failed {
            beam::dismiss(&mut transaction, &snapshot, false).await?;
        }
        transaction.commit().await?;
        Ok(SuggestionRecord::new(suggestions::Suggestion { status, ..row }, snapshot.space()))
    }
}
