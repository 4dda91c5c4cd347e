//! The `jobs` table: the queue of fits and comparisons, and their history.
//!
//! An experiment's jobs run one at a time, in order. A worker claims one by raising its `attempt`, and every later
//! write names that number. So a worker that was presumed dead, or whose job was cancelled, can publish nothing.

use serde::{Deserialize, Serialize};
use sqlx::FromRow;
use utoipa::ToSchema;

use super::{Connection, JsonText, Timestamp, unless_taken};
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum Kind {
    Fit,
    Comparison,
}

impl Kind {
    pub fn name(self) -> &'static str {
        if self == Self::Fit { "fit" } else { "comparison" }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
#[schema(as = JobStatus)]
pub enum Status {
    Queued,
    Running,
    Done,
    Failed,
    Cancelled,
}

impl Status {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Queued | Self::Running)
    }
}

/// A job as users see it. It is also a line of an export, which alone fills in `fitted`.
#[derive(Debug, Clone, FromRow, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Job {
    pub id: i64,
    pub kind: Kind,
    pub automatic: bool,
    pub request: JsonText,
    pub status: Status,
    pub progress: f64,
    pub created_at: Timestamp,
    pub finished_at: Option<Timestamp>,
    pub seconds: Option<f64>,
    pub observations: Option<i64>,
    pub log_likelihood: Option<f64>,
    pub relative_error: Option<f64>,
    pub report: Option<JsonText>,
    pub error: Option<String>,
    #[sqlx(default)]
    pub fitted: Option<JsonText>,
}

macro_rules! job_columns {
    () => {
        "id, kind, automatic, request, status, progress, created_at, finished_at, seconds, observations,
         log_likelihood, relative_error, report, error"
    };
}

/// Queues a job that a user asked for. A fit makes a waiting automatic one needless. The experiment is locked.
pub async fn queue(db: &mut Connection, experiment: i64, kind: Kind, request: &str) -> Result<Job> {
    let sql = concat!(
        "with head as (
             update experiments set revision = revision + 1, last_job = last_job + 1,
                 refit_basis = case when $2 = 'fit' then observations else refit_basis end
             where id = $1 returning last_job
         ), needless as (
             update jobs set status = 'cancelled', finished_at = now(), error = 'A requested fit took its place.'
             where experiment_id = $1 and status = 'queued' and automatic and $2 = 'fit')
         insert into jobs (experiment_id, id, kind, automatic, request) select $1, last_job, $2, false, $3 from head
         returning ",
        job_columns!()
    );
    Ok(sqlx::query_as(sql).bind(experiment).bind(kind).bind(request).fetch_one(db).await?)
}

/// Queues an automatic refit unless a fit is waiting, which will see the same readings. The experiment is locked.
pub async fn queue_automatic(db: &mut Connection, experiment: i64, request: &str) -> Result<()> {
    // The lock keeps a worker from starting the waiting fit before this transaction's readings can be seen.
    let sql = "with waiting as (
                   select from jobs where experiment_id = $1 and status = 'queued' and kind = 'fit' for update
               ), head as (
                   update experiments set refit_basis = observations,
                       last_job = last_job + (not exists(select from waiting))::int
                   where id = $1 returning last_job)
               insert into jobs (experiment_id, id, kind, automatic, request)
               select $1, last_job, 'fit', true, $2 from head where not exists(select from waiting)";
    sqlx::query(sql).bind(experiment).bind(request).execute(db).await?;
    Ok(())
}

/// How many jobs are queued and how many running, in one experiment or in all.
pub async fn count_open(db: &mut Connection, experiment: Option<i64>) -> Result<(i64, i64)> {
    let sql = "select count(*) filter (where status = 'queued'), count(*) filter (where status = 'running')
               from jobs where status in ('queued', 'running') and ($1 is null or experiment_id = $1)";
    Ok(sqlx::query_as(sql).bind(experiment).fetch_one(db).await?)
}

pub async fn find(db: &mut Connection, experiment: i64, id: i64) -> Result<Option<Job>> {
    let sql = concat!("select ", job_columns!(), " from jobs where experiment_id = $1 and id = $2");
    Ok(sqlx::query_as(sql).bind(experiment).bind(id).fetch_optional(db).await?)
}

/// The jobs of one kind that follow `after`, oldest or newest first.
pub async fn page(
    db: &mut Connection,
    id: i64,
    kind: Kind,
    after: Option<i64>,
    limit: i64,
    newest: bool,
) -> Result<Vec<Job>> {
    macro_rules! page {
        ($rest:literal) => {
            concat!("select ", job_columns!(), " from jobs where experiment_id = $1 and kind = $2 and ", $rest)
        };
    }
    let (sql, start) = match newest {
        true => (page!("id < $3 order by id desc limit $4"), i64::MAX),
        false => (page!("id > $3 order by id limit $4"), 0),
    };
    Ok(sqlx::query_as(sql).bind(id).bind(kind).bind(after.unwrap_or(start)).bind(limit).fetch_all(db).await?)
}

/// The job after `after`, with its hyperparameters.
pub async fn next_whole(db: &mut Connection, experiment: i64, after: i64) -> Result<Option<Job>> {
    let sql = concat!(
        "select fitted, ",
        job_columns!(),
        " from jobs where experiment_id = $1 and id > $2 order by id limit 1"
    );
    Ok(sqlx::query_as(sql).bind(experiment).bind(after).fetch_optional(db).await?)
}

pub async fn fitted(db: &mut Connection, experiment: i64, id: i64) -> Result<Option<String>> {
    let sql = "select fitted from jobs where experiment_id = $1 and id = $2";
    Ok(sqlx::query_scalar(sql).bind(experiment).bind(id).fetch_optional(db).await?.flatten())
}

/// Cancels one open job, or all of them. The experiment is locked.
pub async fn cancel(db: &mut Connection, experiment: i64, id: Option<i64>) -> Result<()> {
    let sql = "with cancelled as (
                   update jobs set status = 'cancelled', finished_at = now()
                   where experiment_id = $1 and ($2 is null or id = $2) and status in ('queued', 'running') returning 1)
               update experiments set revision = revision + 1 where id = $1 and exists(select from cancelled)";
    sqlx::query(sql).bind(experiment).bind(id).execute(db).await?;
    Ok(())
}

/// Starts the running job over, because the model it is fitting is no longer the experiment's. The experiment is locked.
pub async fn restart(db: &mut Connection, experiment: i64) -> Result<()> {
    // Queued rows are written too, to catch one that is being claimed at this moment.
    let sql =
        "update jobs set status = 'queued', progress = 0 where experiment_id = $1 and status in ('queued', 'running')";
    sqlx::query(sql).bind(experiment).execute(db).await?;
    Ok(())
}

/// A job that this worker holds.
#[derive(Debug, Clone, FromRow)]
pub struct Claim {
    pub experiment_id: i64,
    pub name: String,
    pub id: i64,
    pub attempt: i32,
    pub kind: Kind,
    pub request: String,
}

/// Takes the job that has waited longest among the experiments with none running.
pub async fn claim(db: &mut Connection) -> Result<Option<Claim>> {
    let sql = "with next as (
                   select experiment_id, id from jobs j where status = 'queued' and not exists(
                       select from jobs ahead where ahead.experiment_id = j.experiment_id
                           and ahead.status in ('queued', 'running') and (ahead.id < j.id or ahead.status = 'running'))
                   order by created_at limit 1 for update skip locked)
               update jobs j set status = 'running', attempt = attempt + 1, heartbeat_at = now(), progress = 0
               from next where (j.experiment_id, j.id) = (next.experiment_id, next.id)
               returning j.experiment_id, j.id, attempt, kind, request,
                   (select name from experiments e where e.id = j.experiment_id)";
    Ok(unless_taken(sqlx::query_as(sql).fetch_all(db).await)?.and_then(|mut claimed| claimed.pop()))
}

macro_rules! still_held {
    () => {
        " where experiment_id = $1 and id = $2 and attempt = $3 and status = 'running'"
    };
}

fn held<'q>(sql: &'static str, claim: &Claim) -> sqlx::query::Query<'q, sqlx::Postgres, sqlx::postgres::PgArguments> {
    sqlx::query(sql).bind(claim.experiment_id).bind(claim.id).bind(claim.attempt)
}

/// False if the job is no longer this worker's.
pub async fn heartbeat(db: &mut Connection, claim: &Claim, progress: f64) -> Result<bool> {
    let sql = concat!("update jobs set heartbeat_at = now(), progress = $4", still_held!());
    Ok(held(sql, claim).bind(progress).execute(db).await?.rows_affected() > 0)
}

/// Hands the job back for another worker.
pub async fn release(db: &mut Connection, claim: &Claim) -> Result<()> {
    held(concat!("update jobs set status = 'queued', progress = 0", still_held!()), claim).execute(db).await?;
    Ok(())
}

/// What a job has found, so far or in the end.
#[derive(Debug, Default)]
pub struct Findings {
    pub observations: Option<i64>,
    pub log_likelihood: Option<f64>,
    pub relative_error: Option<f64>,
    pub report: Option<String>,
    pub fitted: Option<String>,
    /// The model that `fitted` belongs to, if the experiment is to switch to it.
    pub model: Option<serde_json::Value>,
    /// A change that the readings show, with the `retraction_revision` at which they did.
    pub change: Option<(steer::Found, i64)>,
}

/// Records findings, and puts their hyperparameters to use if they have any. False if the job is no longer this
/// worker's. The experiment is locked.
pub async fn publish(db: &mut Connection, claim: &Claim, findings: &Findings) -> Result<bool> {
    let sql = concat!(
        "with job as (
             update jobs set observations = $4, log_likelihood = $5, relative_error = $6, report = $7, fitted = $8",
        still_held!(),
        " returning 1)
         update experiments set revision = revision + 1, fit = case when $8 is null then fit else $2 end,
             fit_revision = case when $8 is null then fit_revision else revision + 1 end
         where id = $1 and exists(select from job)"
    );
    db.announce(findings.fitted.iter().chain(&findings.report).map(String::len).sum()).await?;
    let query =
        held(sql, claim).bind(findings.observations).bind(findings.log_likelihood).bind(findings.relative_error);
    Ok(query.bind(&findings.report).bind(&findings.fitted).execute(db).await?.rows_affected() > 0)
}

/// Ends the job: `done`, or `failed` if there is an error.
pub async fn finish(db: &mut Connection, claim: &Claim, seconds: f64, error: Option<&str>) -> Result<()> {
    let sql = concat!(
        "update jobs set status = case when $5 is null then 'done' else 'failed' end, finished_at = now(),
             progress = case when $5 is null then 1 else progress end, seconds = $4, error = $5",
        still_held!()
    );
    held(sql, claim).bind(seconds).bind(error.map(|text| text.replace('\0', "\\0"))).execute(db).await?;
    Ok(())
}

/// Requeues the jobs whose workers have been silent this long, or fails those that have outlived `most_deaths` workers.
pub async fn recover(db: &mut Connection, silent_seconds: f64, most_deaths: i32) -> Result<u64> {
    let sql = "update jobs set deaths = deaths + 1, progress = 0,
                   status = case when deaths + 1 < $2 then 'queued' else 'failed' end,
                   finished_at = case when deaths + 1 >= $2 then now() end,
                   error = case when deaths + 1 >= $2 then $2 || ' workers died while running this job, so it is not '
                       || 'tried again. They may have run out of memory: see their logs and --memory-budget-mib.' end
               where status = 'running' and heartbeat_at < now() - make_interval(secs => $1)";
    Ok(sqlx::query(sql).bind(silent_seconds).bind(most_deaths).execute(db).await?.rows_affected())
}

/// A job that was open when exported comes in as cancelled. False if the id is taken.
pub async fn import(db: &mut Connection, experiment: i64, job: &Job) -> Result<bool> {
    let sql = concat!(
        "insert into jobs (experiment_id, fitted, ",
        job_columns!(),
        ") values ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)"
    );
    db.announce(job.fitted.iter().chain(&job.report).map(|text| text.0.len()).sum()).await?;
    let status = if job.status.is_open() { Status::Cancelled } else { job.status };
    let query = sqlx::query(sql).bind(experiment).bind(&job.fitted).bind(job.id).bind(job.kind).bind(job.automatic);
    let query = query.bind(&job.request).bind(status).bind(job.progress).bind(job.created_at).bind(job.finished_at);
    let query = query.bind(job.seconds).bind(job.observations).bind(job.log_likelihood).bind(job.relative_error);
    Ok(unless_taken(query.bind(&job.report).bind(&job.error).execute(db).await)?.is_some())
}
