//! The `observations` table.

use std::ops::RangeInclusive;

use futures_util::TryStreamExt;
use sqlx::FromRow;

use super::experiments::{Head, Reading, incarnation};
use super::{Connection, JsonText, Timestamp, unless_taken};
use crate::error::Result;

/// Readings to store, by column, so that a million of them travel as a few arrays.
#[derive(Debug, Default)]
pub struct Columns {
    pub x: Vec<f64>,
    /// NaN is a gap.
    pub y: Vec<f64>,
    /// NaN where none was told.
    pub variance: Vec<f64>,
    pub exposure: Vec<f64>,
    pub suggestion: Vec<Option<i64>>,
    pub key: Vec<Option<String>>,
    pub measured_at: Vec<Option<Timestamp>>,
    pub metadata: Vec<Option<String>>,
}

impl Columns {
    fn count(&self) -> usize {
        self.exposure.len()
    }

    /// Roughly what they take on their way to Postgres, where each value has its length before it.
    fn bytes(&self) -> usize {
        let text: usize = self.key.iter().chain(&self.metadata).flatten().map(String::len).sum();
        12 * (self.x.len() + self.y.len() + self.variance.len() + 5 * self.count()) + text
    }

    /// The numbers that each row has in `column`.
    fn width(&self, column: &[f64]) -> i32 {
        (column.len() / self.count().max(1)) as i32
    }
}

/// Parameters $2 to $11 of a statement: see [`bind_columns`].
macro_rules! told_columns {
    () => {
        "$2[($3 * (i - 1) + 1)::int : ($3 * i)::int], $4[($6 * (i - 1) + 1)::int : ($6 * i)::int],
         nullif($5[($6 * (i - 1) + 1)::int : ($6 * i)::int], array_fill('NaN'::float8, array[$6])),
         r.exposure, r.suggestion, r.key, r.measured_at, r.metadata"
    };
}

type Query<'q> = sqlx::query::Query<'q, sqlx::Postgres, sqlx::postgres::PgArguments>;

fn bind_columns<'q>(query: Query<'q>, rows: &'q Columns) -> Query<'q> {
    let numbers = query.bind(&rows.x).bind(rows.width(&rows.x)).bind(&rows.y).bind(&rows.variance);
    let notes = numbers.bind(rows.width(&rows.y)).bind(&rows.exposure).bind(&rows.suggestion).bind(&rows.key);
    notes.bind(&rows.measured_at).bind(&rows.metadata)
}

/// Stores readings under the ids that follow `head`'s, closes their suggestions and raises the revision by one.
/// Those that are `set_aside` are retracted from the start, so no model needs rebuilding.
/// Does nothing, and says so, if the experiment has changed since `head` or a key is taken.
pub async fn append(db: &mut Connection, head: &Head, rows: &Columns, set_aside: &[bool]) -> Result<bool> {
    let sql = concat!(
        "with head as (
             update experiments set revision = revision + 1, observations = observations + $17,
                 last_observation = last_observation + cardinality($7),
                 first_reading_at = coalesce(first_reading_at, case when cardinality($7) > 0 then now() end)
             where id = $1 and revision = $12 and created_at = $14 and ",
        incarnation!(),
        " = $15 returning id
         ), closed as (
             update suggestions set status = 'told' where experiment_id = (select id from head) and id = any($8)
         ), stored as (
             insert into observations
                 (experiment_id, id, revision, retracted_at,
                  x, y, variance, exposure, suggestion, key, measured_at, metadata)
             select head.id, $13 + i, $12 + 1, case when r.set_aside then now() end, ",
        told_columns!(),
        "    from head, unnest($7, $8, $9, $10, $11, $16) with ordinality
                 r(exposure, suggestion, key, measured_at, metadata, set_aside, i)
         )
         select from head"
    );
    db.announce(rows.bytes()).await?;
    let query = bind_columns(sqlx::query(sql).bind(head.id), rows);
    let query = query.bind(head.revision).bind(head.last_observation).bind(head.created_at).bind(head.incarnation);
    let query = query.bind(set_aside).bind(set_aside.iter().filter(|is_aside| !**is_aside).count() as i64);
    Ok(unless_taken(query.fetch_all(db).await)?.is_some_and(|updated| !updated.is_empty()))
}

/// What an export knows about each reading beyond what was told.
#[derive(Debug, Default)]
pub struct History {
    pub id: Vec<i64>,
    pub revision: Vec<i64>,
    pub received_at: Vec<Timestamp>,
    pub retracted_at: Vec<Option<Timestamp>>,
}

/// False if an id or a key is taken.
pub async fn import(db: &mut Connection, experiment: i64, rows: &Columns, history: &History) -> Result<bool> {
    let sql = concat!(
        "insert into observations (experiment_id, id, revision, received_at, retracted_at,
                                   x, y, variance, exposure, suggestion, key, measured_at, metadata)
         select $1, r.id, r.revision, r.received_at, r.retracted_at, ",
        told_columns!(),
        " from unnest($7, $8, $9, $10, $11, $12, $13, $14, $15) with ordinality
              r(exposure, suggestion, key, measured_at, metadata, id, revision, received_at, retracted_at, i)"
    );
    db.announce(rows.bytes()).await?;
    let query = bind_columns(sqlx::query(sql).bind(experiment), rows);
    let query = query.bind(&history.id).bind(&history.revision).bind(&history.received_at).bind(&history.retracted_at);
    Ok(unless_taken(query.execute(db).await)?.is_some())
}

/// Calls `each` on the readings in the model with these ids, in order, without holding them all.
pub async fn scan(
    db: &mut Connection,
    id: i64,
    ids: RangeInclusive<i64>,
    mut each: impl FnMut(&Reading) + Send,
) -> Result<()> {
    let each: &mut (dyn FnMut(&Reading) + Send) = &mut each;
    let sql = "select id, x, y, variance, exposure, measured_at, received_at from observations
               where experiment_id = $1 and id between $2 and $3 and retracted_at is null order by id";
    let query = sqlx::query_as(sql).bind(id).bind(*ids.start()).bind(*ids.end());
    let streamed = db.exchange(|raw, _| {
        Box::pin(async move {
            let mut rows = query.fetch(raw);
            while let Some(row) = rows.try_next().await? {
                each(&row);
                tokio::task::consume_budget().await;
            }
            Ok(())
        })
    });
    Ok(streamed.await?)
}

/// How many readings in the model have a value below zero, with no variance told for it.
pub async fn count_negative(db: &mut Connection, experiment: i64) -> Result<i64> {
    let sql = "select count(*) from observations where experiment_id = $1 and retracted_at is null and exists(
                   select from unnest(y, variance) told(y, variance)
                   where told.y < 0 and coalesce(told.variance, 'NaN') = 'NaN')";
    Ok(sqlx::query_scalar(sql).bind(experiment).fetch_one(db).await?)
}

/// How many readings in the model have a value other than 0 and 1.
pub async fn count_other_than_labels(db: &mut Connection, experiment: i64) -> Result<i64> {
    let sql = "select count(*) from observations
               where experiment_id = $1 and retracted_at is null and not y <@ array[0, 1]::float8[]";
    Ok(sqlx::query_scalar(sql).bind(experiment).fetch_one(db).await?)
}

/// The positions of the last `count` readings in the model up to `head`, oldest first, one after another.
pub async fn last_positions(db: &mut Connection, head: &Head, count: i64) -> Result<Vec<f64>> {
    let sql = "select array(select unnest(x) from (
                   select x from (select id, x from observations
                                  where experiment_id = $1 and id <= $3 and retracted_at is null
                                  order by id desc limit $2) newest order by id) ordered)";
    Ok(sqlx::query_scalar(sql).bind(head.id).bind(count).bind(head.last_observation).fetch_one(db).await?)
}

#[derive(Debug, FromRow)]
pub struct Observation {
    pub id: i64,
    pub revision: i64,
    pub received_at: Timestamp,
    pub exposure: f64,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub variance: Option<Vec<f64>>,
    pub suggestion: Option<i64>,
    pub measured_at: Option<Timestamp>,
    pub retracted_at: Option<Timestamp>,
    pub key: Option<String>,
    pub metadata: Option<JsonText>,
}

/// Up to `limit` rows past the id `after`. The page ends early once it holds 16 MiB of metadata.
pub async fn page(db: &mut Connection, id: i64, after: i64, limit: i64, retracted: bool) -> Result<Vec<Observation>> {
    let sql = "select * from (
                   select *, sum(octet_length(metadata)) over (order by id rows unbounded preceding) as bytes from (
                       select * from observations where experiment_id = $1 and id > $2 and ($4 or retracted_at is null)
                       order by id limit $3) page) summed
               where coalesce(bytes, 0) - coalesce(octet_length(metadata), 0) < 16 << 20 order by id";
    Ok(sqlx::query_as(sql).bind(id).bind(after).bind(limit).bind(retracted).fetch_all(db).await?)
}

/// The id of the first reading whose time is not before `at`.
pub async fn first_since(db: &mut Connection, experiment: i64, at: Timestamp) -> Result<Option<i64>> {
    let sql = "select min(id) from observations where experiment_id = $1 and coalesce(measured_at, received_at) >= $2";
    Ok(sqlx::query_scalar(sql).bind(experiment).bind(at).fetch_one(db).await?)
}

/// When a reading was measured, or else received.
pub async fn time_of(db: &mut Connection, experiment: i64, id: i64) -> Result<Option<Timestamp>> {
    let sql = "select coalesce(measured_at, received_at) from observations where experiment_id = $1 and id = $2";
    Ok(sqlx::query_scalar(sql).bind(experiment).bind(id).fetch_optional(db).await?)
}

/// Whether [`page`] would find any row.
pub async fn any_after(db: &mut Connection, experiment: i64, after: i64, retracted: bool) -> Result<bool> {
    let sql =
        "select exists(select from observations where experiment_id = $1 and id > $2 and ($3 or retracted_at is null))";
    Ok(sqlx::query_scalar(sql).bind(experiment).bind(after).bind(retracted).fetch_one(db).await?)
}

pub async fn with_keys(db: &mut Connection, experiment: i64, keys: &[&str]) -> Result<Vec<Observation>> {
    let sql = "select o.* from unnest($2) wanted(key),
               lateral (select * from observations where experiment_id = $1 and key = wanted.key limit 1) o";
    db.announce(keys.iter().map(|key| 4 + key.len()).sum()).await?;
    Ok(sqlx::query_as(sql).bind(experiment).bind(keys).fetch_all(db).await?)
}

/// The readings that meet every condition given.
pub struct Selection {
    pub ids: Option<Vec<i64>>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

/// Takes readings out of the model or puts them back, and gives the ids that changed. One with an exposure of 0
/// stays out. The experiment is locked.
pub async fn set_all_retracted(
    db: &mut Connection,
    experiment: i64,
    which: &Selection,
    retracted: bool,
) -> Result<Vec<i64>> {
    macro_rules! statement {
        ($among:literal) => {
            concat!(
                "with changed as (
                     update observations set retracted_at = case when $3 then now() end
                     where experiment_id = $1 and (retracted_at is null) = $3 and exposure > 0 and ",
                $among,
                "        and coalesce(measured_at, received_at) between coalesce($4, '-infinity') and coalesce($5, 'infinity')
                     returning id
                 ), head as (
                     update experiments set revision = revision + 1, retraction_revision = revision + 1,
                         observations = observations + (select count(*) from changed) * case when $3 then -1 else 1 end
                     where id = $1 and exists(select from changed))
                 select array(select id from changed order by id)"
            )
        };
    }
    // Two statements, so that a prepared plan always finds ids by the index.
    let sql = if which.ids.is_some() { statement!("id = any($2)") } else { statement!("$2 is null") };
    db.announce(12 * which.ids.as_ref().map_or(0, Vec::len)).await?;
    let query = sqlx::query_scalar(sql).bind(experiment).bind(&which.ids).bind(retracted);
    Ok(query.bind(which.since).bind(which.until).fetch_one(db).await?)
}

pub async fn retracted_ids(db: &mut Connection, experiment: i64) -> Result<Vec<i64>> {
    let sql =
        "select array(select id from observations where experiment_id = $1 and retracted_at is not null order by id)";
    Ok(sqlx::query_scalar(sql).bind(experiment).fetch_one(db).await?)
}

/// Leaves exactly the readings `kept` in the model, and says whether that changed anything. The experiment is locked.
pub async fn keep_only(db: &mut Connection, experiment: i64, kept: &[i64]) -> Result<bool> {
    let sql = "with retracted as (
                   update observations set retracted_at = now()
                   where experiment_id = $1 and retracted_at is null and id not in (select unnest($2)) returning 1
               ), restored as (
                   update observations set retracted_at = null
                   where experiment_id = $1 and id = any($2) and retracted_at is not null returning 1)
               update experiments set revision = revision + 1, retraction_revision = revision + 1,
                   observations = (select count(distinct id) from unnest($2) id),
                   first_reading_at = case when cardinality($2) > 0 then first_reading_at end
               where id = $1 and (exists(select from retracted) or exists(select from restored))";
    db.announce(12 * kept.len()).await?;
    Ok(sqlx::query(sql).bind(experiment).bind(kept).execute(db).await?.rows_affected() > 0)
}
