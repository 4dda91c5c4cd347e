//! The `suggestions` table.

use serde::{Deserialize, Serialize};
use sqlx::FromRow;
use utoipa::ToSchema;

use super::experiments::{Head, incarnation};
use super::forecast::{self, Forecast, Packed};
use super::{Connection, Timestamp, unless_taken};
use crate::error::Result;

/// A suggestion is `expired` when it is still open but past its lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
#[schema(as = SuggestionStatus)]
pub enum Status {
    Pending,
    Expired,
    Told,
    Abandoned,
    Failed,
}

/// `initial`: too little data, so the point fills space. `fallback`: the model was not ready in time. `searching`:
/// `optimum` fills space to look for a signal, or for a higher one. `requested`: it comes from the queue. `check`: it
/// tests whether the beam was lost, or whether something has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum Reason {
    Initial,
    Acquisition,
    Fallback,
    Searching,
    Requested,
    Check,
}

/// A whole row. It is also a line of an export.
#[derive(Debug, Clone, FromRow, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suggestion {
    pub id: i64,
    pub revision: i64,
    pub fit: Option<i64>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub status: Status,
    pub x: Vec<f64>,
    /// A line has both.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[sqlx(rename = "end_x")]
    pub end: Option<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub points: Option<i32>,
    pub score: Option<f64>,
    pub mean: Option<Vec<f64>>,
    pub std: Option<Vec<f64>>,
    /// In place of those two, for many outputs. It is read only for a retry and for an export.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[sqlx(default)]
    pub forecast: Option<Packed>,
    pub reason: Reason,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exposure: Option<f64>,
    pub stop_reason: Option<String>,
    pub ask_key: Option<String>,
    pub ask_digest: Option<String>,
    pub request_id: Option<String>,
}

macro_rules! select_suggestions {
    ($($more:literal)?) => {
        concat!(
            "select * from (
                 select experiment_id, id, revision, fit, created_at, expires_at, x, score, mean, std, reason,
                     stop_reason, ask_key, ask_digest, request_id, exposure, end_x, points, ",
            $($more, ", ",)?
            "        case when status = 'pending' and expires_at <= now() then 'expired' else status end as status
                 from suggestions) s where experiment_id = $1"
        )
    };
}

/// What the suggestions of one ask share.
pub struct Reservation<'a> {
    pub revision: i64,
    pub fit: Option<i64>,
    pub lease_seconds: f64,
    pub stop_reason: Option<&'a str>,
    pub key: Option<&'a str>,
    pub digest: Option<&'a str>,
    pub request_id: &'a str,
    /// The entries of the queue that it hands out.
    pub dequeued: &'a [i64],
    /// The run of dark readings that it has newly noticed, and hands out a check for.
    pub outage: Option<&'a str>,
}

/// One suggestion.
pub struct Choice<'a> {
    pub x: &'a [f64],
    /// The end of a line, and its points.
    pub line: Option<(&'a [f64], i32)>,
    pub score: Option<f64>,
    /// The mean and the std.
    pub forecast: Option<(&'a [f64], &'a [f64])>,
    pub reason: Reason,
    pub exposure: Option<f64>,
}

/// Stores suggestions under the ids that follow `head`'s and gives the new revision. Does nothing if another ask, a
/// patch, archiving, a pause or an edit of the queue has come since `head`: the choice did not know of those. A tell in
/// between does no harm.
pub async fn reserve(
    db: &mut Connection,
    head: &Head,
    shared: &Reservation<'_>,
    choices: &[Choice<'_>],
) -> Result<Option<i64>> {
    let sql = concat!(
        "with head as (
                   update experiments set revision = revision + 1, last_suggestion = last_suggestion + cardinality($11),
                       outage = coalesce($23, outage)
                   where id = $1 and last_suggestion = $2 and definition_revision = $3 and not archived and ",
        incarnation!(),
        " = $19 and operator_revision = $20
                   returning id, revision
               ), dequeued as (
                   delete from queue where experiment_id = (select id from head) and id = any($21)
               ), stored as (
                   insert into suggestions (experiment_id, id, revision, fit, expires_at, stop_reason, ask_key,
                                            ask_digest, request_id, reason, score, exposure, x, mean, std, forecast, points, end_x)
                   select head.id, $2 + i, $4, $5, now() + make_interval(secs => $6), $7, $8, $9, $10,
                       r.reason, r.score, r.exposure, $13[($14 * (i - 1) + 1)::int : ($14 * i)::int],
                       nullif($15[r.first : r.last], '{}'), nullif($16[r.first : r.last], '{}'), r.forecast, r.points,
                    case when r.points is not null then $26[($14 * (i - 1) + 1)::int : ($14 * i)::int] end
                   from head, unnest($11, $12, $17, $18, $22, $24, $25) with ordinality
                  r(reason, score, first, last, exposure, forecast, points, i))
               select revision from head"
    );
    let (mut x, mut mean, mut std, mut first, mut last) = (vec![], vec![], vec![], vec![], vec![]);
    let mut forecasts: Vec<Option<Vec<u8>>> = vec![None; choices.len()];
    for (choice, packed) in choices.iter().zip(&mut forecasts) {
        x.extend_from_slice(choice.x);
        first.push(mean.len() as i32 + 1);
        match choice.forecast {
            Some((means, stds)) if forecast::is_packed(means.len()) => {
                *packed = shared.key.map(|_| Packed::new(means, stds).0);
            }
            Some((means, stds)) => {
                mean.extend_from_slice(means);
                std.extend_from_slice(stds);
            }
            None => {}
        }
        last.push(mean.len() as i32);
    }
    let (reasons, scores): (Vec<_>, Vec<_>) = choices.iter().map(|choice| (choice.reason.name(), choice.score)).unzip();
    let packed_bytes: usize = forecasts.iter().flatten().map(Vec::len).sum();
    db.announce(12 * (2 * x.len() + mean.len() + std.len()) + packed_bytes).await?;
    let inputs = (x.len() / choices.len().max(1)) as i32;
    let query = sqlx::query_scalar(sql).bind(head.id).bind(head.last_suggestion).bind(head.definition_revision);
    let query = query.bind(shared.revision).bind(shared.fit).bind(shared.lease_seconds).bind(shared.stop_reason);
    let query = query.bind(shared.key).bind(shared.digest).bind(shared.request_id).bind(reasons).bind(scores);
    let query = query.bind(x).bind(inputs).bind(mean).bind(std).bind(first).bind(last).bind(head.incarnation);
    let exposures: Vec<Option<f64>> = choices.iter().map(|choice| choice.exposure).collect();
    let query = query.bind(head.operator_revision).bind(shared.dequeued).bind(exposures).bind(shared.outage);
    let points: Vec<Option<i32>> = choices.iter().map(|choice| Some(choice.line?.1)).collect();
    let ends: Vec<f64> =
        choices.iter().flat_map(|choice| choice.line.map_or(choice.x, |line| line.0)).copied().collect();
    Ok(query.bind(forecasts).bind(points).bind(ends).fetch_all(db).await?.pop())
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Initial => "initial",
            Self::Acquisition => "acquisition",
            Self::Fallback => "fallback",
            Self::Searching => "searching",
            Self::Requested => "requested",
            Self::Check => "check",
        }
    }
}

/// The suggestions of one ask, as it answered them.
pub async fn with_key(db: &mut Connection, experiment: i64, key: &str) -> Result<Vec<Suggestion>> {
    let sql = concat!(select_suggestions!("forecast"), " and ask_key = $2");
    let mut found: Vec<Suggestion> = sqlx::query_as(sql).bind(experiment).bind(key).fetch_all(db).await?;
    found.sort_by_key(|suggestion| suggestion.id);
    for row in &mut found {
        if let Some(Forecast { mean, std }) = row.forecast.take().map(Forecast::from) {
            (row.mean, row.std) = (Some(mean), Some(std));
        }
    }
    Ok(found)
}

pub async fn with_ids(db: &mut Connection, experiment: i64, ids: &[i64]) -> Result<Vec<Suggestion>> {
    let sql = concat!(select_suggestions!(), " and id = any($2)");
    Ok(sqlx::query_as(sql).bind(experiment).bind(ids).fetch_all(db).await?)
}

pub async fn page(
    db: &mut Connection,
    id: i64,
    status: Option<Status>,
    after: i64,
    limit: i64,
) -> Result<Vec<Suggestion>> {
    let sql = concat!(select_suggestions!(), " and ($2 is null or status = $2) and id > $3 order by id limit $4");
    Ok(sqlx::query_as(sql).bind(id).bind(status).bind(after).bind(limit).fetch_all(db).await?)
}

/// Whole rows, for an export.
pub async fn whole_page(db: &mut Connection, id: i64, after: i64, limit: i64) -> Result<Vec<Suggestion>> {
    let sql = concat!(select_suggestions!("forecast"), " and id > $2 order by id limit $3");
    Ok(sqlx::query_as(sql).bind(id).bind(after).bind(limit).fetch_all(db).await?)
}

/// The experiment is locked.
pub async fn set_status(db: &mut Connection, experiment: i64, id: i64, status: Status) -> Result<()> {
    let sql = "with changed as (update suggestions set status = $3 where experiment_id = $1 and id = $2)
               update experiments set revision = revision + 1 where id = $1";
    sqlx::query(sql).bind(experiment).bind(id).bind(status).execute(db).await?;
    Ok(())
}

/// False if the id is taken.
pub async fn import(db: &mut Connection, experiment: i64, row: &Suggestion) -> Result<bool> {
    let sql = "insert into suggestions (experiment_id, id, revision, fit, created_at, expires_at, status, x, score, mean,
                                        std, reason, stop_reason, ask_key, ask_digest, request_id, exposure, forecast,
                                        end_x, points)
               values ($1, $2, $3, $4, $5, $6, replace($7, 'expired', 'pending'), $8, $9, $10, $11, $12, $13, $14, $15, $16,
                       $17, $18, $19, $20)";
    let query = sqlx::query(sql).bind(experiment).bind(row.id).bind(row.revision).bind(row.fit).bind(row.created_at);
    let query = query.bind(row.expires_at).bind(row.status).bind(&row.x).bind(row.score).bind(&row.mean).bind(&row.std);
    let query = query.bind(row.reason).bind(&row.stop_reason).bind(&row.ask_key).bind(&row.ask_digest);
    let query = query.bind(&row.request_id).bind(row.exposure).bind(&row.forecast).bind(&row.end).bind(row.points);
    Ok(unless_taken(query.execute(db).await)?.is_some())
}
