//! The `experiments` table.

use sqlx::FromRow;

use super::{Connection, Timestamp};
use crate::error::Result;

/// An experiment's row without its definition. The migrations explain each column.
#[derive(Debug, Clone, FromRow)]
pub struct Head {
    pub id: i64,
    pub name: String,
    pub created_at: Timestamp,
    pub archived: bool,
    pub paused_at: Option<Timestamp>,
    pub operator_revision: i64,
    pub revision: i64,
    pub definition_revision: i64,
    pub design_revision: i64,
    pub retraction_revision: i64,
    pub fit_revision: i64,
    pub fit: Option<i64>,
    pub refit_basis: Option<i64>,
    pub observations: i64,
    pub first_reading_at: Option<Timestamp>,
    pub last_observation: i64,
    pub last_suggestion: i64,
    pub outage: Option<String>,
    pub changes: Option<String>,
    /// Not a column: see [`incarnation`].
    pub incarnation: i64,
}

impl Head {
    /// While this stays the same, a revision means one state. A purged namesake or a restored backup counts anew.
    pub fn history(&self) -> (i64, Timestamp, i64) {
        (self.id, self.created_at, self.incarnation)
    }
}

/// A number that never returns once the database may have gone back in time. Restoring a dump gives the table a new
/// file, and a standby or a copy of the files runs in a server that started at another moment.
macro_rules! incarnation {
    () => {
        "hashtextextended(pg_relation_filepath('experiments'),
                          (extract(epoch from pg_postmaster_start_time()) * 1e6)::int8)"
    };
}
pub(super) use incarnation;

macro_rules! head_columns {
    () => {
        concat!(
            "id, name, created_at, archived, paused_at, operator_revision,
             revision, definition_revision, design_revision, retraction_revision,
             fit_revision, fit, refit_basis, observations, first_reading_at, last_observation, last_suggestion, outage, changes, ",
            incarnation!(),
            " as incarnation"
        )
    };
}

/// A reading's id, x, y, variance and exposure, and when it was measured and received.
pub type Reading = (i64, Vec<f64>, Vec<f64>, Option<Vec<f64>>, f64, Option<Timestamp>, Timestamp);
/// The id and the position of an entry of the queue.
pub type Spot = (i64, Vec<f64>);

/// A suggestion that is pending or has failed.
#[derive(Debug, Clone)]
pub struct Outstanding {
    pub id: i64,
    pub x: Vec<f64>,
    /// If it is a line.
    pub end: Option<Vec<f64>>,
}

type OutstandingRow = (i64, Vec<f64>, Option<Vec<f64>>);

impl Outstanding {
    pub fn all(rows: Vec<OutstandingRow>) -> Vec<Self> {
        rows.into_iter().map(|(id, x, end)| Self { id, x, end }).collect()
    }

    /// Its position that is nearest to another.
    pub fn nearest_to(&self, other: &[f64]) -> Vec<f64> {
        let ends = self.x.iter().zip(self.end.as_ref().unwrap_or(&self.x));
        ends.zip(other).map(|((from, to), other)| other.max(from.min(*to)).min(from.max(*to))).collect()
    }
}

/// As many new readings as this come along with a [`State`].
pub const FRESH_READINGS: i64 = 32;

/// All that a step needs to know, from one statement and so from one moment.
#[derive(Debug, Clone, FromRow)]
pub struct State {
    #[sqlx(flatten)]
    pub head: Head,
    pub pending: Vec<OutstandingRow>,
    pub failed: Vec<OutstandingRow>,
    pub queue: Vec<Spot>,
    /// The first readings in the model past the id asked for.
    pub fresh: Vec<Reading>,
    /// That of the last reading in the model.
    pub exposure: Option<f64>,
    /// Whether a job is queued or running.
    pub fitting: bool,
    /// Whether an ask with the key asked for has been answered.
    pub answered: bool,
}

pub async fn state(db: &mut Connection, name: &str, after: i64, ask_key: Option<&str>) -> Result<Option<State>> {
    let sql = concat!(
        "select ",
        head_columns!(),
        ", array(select row(s.id, x, end_x) from suggestions s
                 where experiment_id = e.id and status = 'pending' and expires_at > now()) as pending,
           array(select row(s.id, x, end_x) from suggestions s where experiment_id = e.id and status = 'failed') as failed,
           array(select row(q.id, x) from queue q where experiment_id = e.id order by q.id) as queue,
           array(select row(o.id, x, y, variance, exposure, measured_at, received_at) from observations o
                 where experiment_id = e.id and o.id > $2 and o.id <= $3 and retracted_at is null
                 order by o.id) as fresh,
           (select exposure from observations o where experiment_id = e.id and retracted_at is null
                and o.id > e.last_observation - 10000 order by o.id desc limit 1) as exposure,
           exists(select from jobs where experiment_id = e.id and status in ('queued', 'running')) as fitting,
           $4 is not null and exists(select from suggestions where experiment_id = e.id and ask_key = $4) as answered
         from experiments e where name = $1"
    );
    let query = sqlx::query_as(sql).bind(name).bind(after).bind(after.saturating_add(FRESH_READINGS)).bind(ask_key);
    let mut state: Option<State> = query.fetch_optional(db).await?;
    if let Some(state) = &mut state {
        state.pending.sort_by_key(|spot| spot.0);
        state.failed.sort_by_key(|spot| spot.0);
    }
    Ok(state)
}

pub async fn head(db: &mut Connection, id: i64) -> Result<Option<Head>> {
    let sql = concat!("select ", head_columns!(), " from experiments where id = $1");
    Ok(sqlx::query_as(sql).bind(id).fetch_optional(db).await?)
}

pub async fn named(db: &mut Connection, name: &str) -> Result<Option<Head>> {
    let sql = concat!("select ", head_columns!(), " from experiments where name = $1");
    Ok(sqlx::query_as(sql).bind(name).fetch_optional(db).await?)
}

/// Locks the row until the transaction ends. False if there is none.
pub async fn lock(db: &mut Connection, name: &str) -> Result<bool> {
    let sql = "select from experiments where name = $1 for no key update";
    Ok(sqlx::query(sql).bind(name).fetch_optional(db).await?.is_some())
}

#[derive(Debug, FromRow)]
pub struct StoredDefinition {
    pub definition: String,
    pub candidates: Option<Vec<u8>>,
    pub model_bounds: Vec<f64>,
    pub earlier: Option<String>,
}

impl StoredDefinition {
    fn bytes(&self) -> usize {
        self.definition.len()
            + self.candidates.as_ref().map_or(0, Vec::len)
            + self.earlier.as_ref().map_or(0, String::len)
    }
}

/// The definition, unless it has been patched since `head` was read.
pub async fn definition(db: &mut Connection, head: &Head) -> Result<Option<StoredDefinition>> {
    let sql = "select definition, candidates, model_bounds, earlier from experiments where id = $1 and definition_revision = $2";
    Ok(sqlx::query_as(sql).bind(head.id).bind(head.definition_revision).fetch_optional(db).await?)
}

pub async fn first_digest(db: &mut Connection, id: i64) -> Result<Option<Vec<u8>>> {
    Ok(sqlx::query_scalar("select first_digest from experiments where id = $1").bind(id).fetch_optional(db).await?)
}

/// The new experiment's id, or `None` if the name is taken.
pub async fn create(db: &mut Connection, name: &str, stored: &StoredDefinition, digest: &[u8]) -> Result<Option<i64>> {
    let sql = "insert into experiments (name, definition, candidates, model_bounds, first_digest, earlier)
        values ($1, $2, $3, $4, $5, $6) on conflict (name) do nothing returning id";
    db.announce(stored.bytes()).await?;
    let query = sqlx::query_scalar(sql).bind(name).bind(&stored.definition).bind(&stored.candidates);
    Ok(query.bind(&stored.model_bounds).bind(digest).bind(&stored.earlier).fetch_optional(db).await?)
}

/// How deep a patch reaches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// Cached models stay valid.
    Notes,
    /// Models must be rebuilt, with the same hyperparameters.
    Design,
    /// The fit no longer applies.
    Model,
}

pub async fn redefine(db: &mut Connection, id: i64, stored: &StoredDefinition, reach: Reach) -> Result<()> {
    let sql = "update experiments set definition = $2, candidates = $3, model_bounds = $4, earlier = $7,
        revision = revision + 1, definition_revision = revision + 1,
                   design_revision = case when $5 then revision + 1 else design_revision end,
                   fit_revision = case when $6 then revision + 1 else fit_revision end,
                   fit = case when not $6 then fit end, refit_basis = case when not $6 then refit_basis end
               where id = $1";
    db.announce(stored.bytes()).await?;
    let query = sqlx::query(sql).bind(id).bind(&stored.definition).bind(&stored.candidates).bind(&stored.model_bounds);
    query.bind(reach >= Reach::Design).bind(reach == Reach::Model).bind(&stored.earlier).execute(db).await?;
    Ok(())
}

pub async fn set_archived(db: &mut Connection, id: i64, archived: bool) -> Result<()> {
    let sql = "update experiments set archived = $2, revision = revision + 1 where id = $1 and archived <> $2";
    sqlx::query(sql).bind(id).bind(archived).execute(db).await?;
    Ok(())
}

/// The time is taken under the experiment's lock, so a suggestion with a later one was made during the pause.
pub async fn set_paused(db: &mut Connection, id: i64, paused: bool) -> Result<()> {
    let sql = "update experiments set paused_at = case when $2 then clock_timestamp() end,
                   revision = revision + 1, operator_revision = revision + 1
               where id = $1 and (paused_at is null) = $2";
    sqlx::query(sql).bind(id).bind(paused).execute(db).await?;
    Ok(())
}

/// The experiment is locked.
pub async fn set_outage(db: &mut Connection, id: i64, outage: &str) -> Result<()> {
    let sql =
        "update experiments set outage = $2, revision = revision + 1, operator_revision = revision + 1 where id = $1";
    sqlx::query(sql).bind(id).bind(outage).execute(db).await?;
    Ok(())
}

/// The experiment is locked.
pub async fn set_changes(db: &mut Connection, id: i64, changes: &str) -> Result<()> {
    let sql =
        "update experiments set changes = $2, revision = revision + 1, operator_revision = revision + 1 where id = $1";
    sqlx::query(sql).bind(id).bind(changes).execute(db).await?;
    Ok(())
}

/// The experiment is locked.
pub async fn purge(db: &mut Connection, name: &str) -> Result<()> {
    let sql = "with purged as (delete from experiments where name = $1 returning id)
               delete from observations where experiment_id = (select id from purged)";
    sqlx::query(sql).bind(name).execute(db).await?;
    Ok(())
}

#[derive(Debug, FromRow)]
pub struct Listed {
    #[sqlx(flatten)]
    pub head: Head,
    pub definition: String,
    pub model_bounds: Vec<f64>,
    pub candidate_bytes: Option<i32>,
    pub pending: i64,
    pub queued: i64,
    /// What the fit in use estimated.
    pub relative_error: Option<f64>,
    pub fitting: bool,
}

/// In order of name.
pub async fn list(db: &mut Connection, prefix: &str, archived: bool, after: &str, limit: i64) -> Result<Vec<Listed>> {
    let sql = concat!(
        "select ",
        head_columns!(),
        ", definition, model_bounds, octet_length(candidates) as candidate_bytes,
           (select count(*) from suggestions
            where experiment_id = e.id and status = 'pending' and expires_at > now()) as pending,
           (select count(*) from queue where experiment_id = e.id) as queued,
           (select relative_error from jobs j where experiment_id = e.id and j.id = e.fit) as relative_error,
           exists(select from jobs where experiment_id = e.id and status in ('queued', 'running')) as fitting
         from experiments e where name > $3 and starts_with(name, $1) and archived = $2 order by name limit $4"
    );
    Ok(sqlx::query_as(sql).bind(prefix).bind(archived).bind(after).bind(limit).fetch_all(db).await?)
}

/// Sets the counters of an experiment whose rows have just been imported.
pub async fn finish_import(db: &mut Connection, id: i64, revision: i64, fit: Option<i64>) -> Result<()> {
    let sql = "update experiments e set revision = $2, definition_revision = $2, design_revision = $2,
                   fit = $3, fit_revision = $2,
                   refit_basis = (select observations from jobs j where experiment_id = $1 and j.id = $3),
                   (observations, last_observation, first_reading_at) = (
                       select count(*) filter (where retracted_at is null), coalesce(max(o.id), 0),
                              min(received_at) filter (where retracted_at is null)
                       from observations o where experiment_id = $1),
                   last_suggestion = (select coalesce(max(s.id), 0) from suggestions s where experiment_id = $1),
                   last_job = (select coalesce(max(j.id), 0) from jobs j where experiment_id = $1)
               where e.id = $1";
    sqlx::query(sql).bind(id).bind(revision).bind(fit).execute(db).await?;
    Ok(())
}
