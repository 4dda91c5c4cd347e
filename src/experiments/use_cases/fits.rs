//! Queueing, awaiting, listing and cancelling fits and comparisons. `crate::jobs` runs them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gp::{FitOptions, Method};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::definition::language;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::shapes::{Page, not_found, page_size};
use crate::experiments::{Experiments, Snapshot};
use crate::store::jobs::{self, Job, Kind, Status};
use crate::store::{Connection, JsonText, Timestamp, events};

const MOST_QUEUED: i64 = 32;
const LONGEST_WAIT_SECONDS: f64 = 86_400.0;

/// What is left out is taken from the experiment's `refit`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FitRequest {
    #[schema(value_type = Option<language::Method>)]
    method: Option<Method>,
    /// Local searches, or chains of a sampler.
    #[schema(minimum = 1)]
    starts: Option<usize>,
    #[schema(minimum = 1)]
    iterations: Option<usize>,
}

/// What fits and comparisons share.
#[derive(Serialize, ToSchema)]
pub struct JobState {
    pub id: i64,
    pub status: Status,
    /// From 0 to 1.
    progress: f64,
    /// The readings that it covers.
    #[schema(required)]
    observations: Option<i64>,
    #[schema(required)]
    seconds: Option<f64>,
    /// Why it failed. The model in use is then unchanged.
    #[schema(required)]
    error: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    finished_at: Option<Timestamp>,
}

impl From<&Job> for JobState {
    fn from(job: &Job) -> Self {
        let Job { id, status, progress, observations, seconds, created_at, finished_at, .. } = *job;
        Self { id, status, progress, observations, seconds, error: job.error.clone(), created_at, finished_at }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Fit {
    #[serde(flatten)]
    state: JobState,
    /// Whether the service queued it by itself.
    automatic: bool,
    #[schema(value_type = language::Method)]
    method: Method,
    #[schema(required)]
    log_likelihood: Option<f64>,
    /// The map's error relative to its variation, estimated from leave-one-out residuals.
    #[schema(required)]
    relative_error: Option<f64>,
    /// Intervals of the learned numbers, and a sampler's diagnostics.
    #[schema(required, value_type = Option<Object>)]
    report: Option<JsonText>,
}

impl From<Job> for Fit {
    fn from(job: Job) -> Self {
        let method =
            serde_json::from_str(&job.request.0).map_or(Method::default(), |options: FitOptions| options.method);
        let Job { automatic, log_likelihood, relative_error, .. } = job;
        Self { state: (&job).into(), automatic, method, log_likelihood, relative_error, report: job.report }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Answer once the job has ended and its result is in use, or after this many seconds.
    #[param(minimum = 0, maximum = 86400)]
    wait: Option<f64>,
}

impl Wait {
    pub fn duration(&self) -> Result<Duration> {
        let seconds = self.wait.unwrap_or(0.0);
        if !(0.0..=LONGEST_WAIT_SECONDS).contains(&seconds) {
            let detail = format!("`wait` is {seconds:?}; it must be from 0 to {LONGEST_WAIT_SECONDS} seconds.");
            return Err(Error::invalid("/wait", detail));
        }
        Ok(Duration::from_secs_f64(seconds.abs()))
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct JobFilter {
    /// List the newest first.
    newest: Option<bool>,
    /// The `next` of the page before.
    after: Option<i64>,
    #[param(minimum = 1, default = 1000)]
    limit: Option<u64>,
}

impl Experiments {
    pub async fn request_fit(&self, name: &str, request: FitRequest) -> Result<Job> {
        let snapshot = self.snapshot(name).await?;
        let usual = snapshot.definition.refit.options();
        let method = request.method.unwrap_or(usual.method);
        let usual = if method == usual.method { usual } else { FitOptions::default() };
        let options = FitOptions {
            method,
            starts: request.starts.or(usual.starts),
            iterations: request.iterations.or(usual.iterations),
        };
        options.check(snapshot.definition.design()?, "")?;
        self.fit_memory(&snapshot)?;
        self.queue(&snapshot, Kind::Fit, &serde_json::to_string(&options).map_err(Error::internal)?).await
    }

    /// The memory that a fit needs, unless that is over the budget.
    pub fn fit_memory(&self, snapshot: &Snapshot) -> Result<usize> {
        let count = snapshot.head.observations as usize;
        let bytes = snapshot.definition.design()?.fit_bytes(count);
        self.limits.check_memory("fit", count, bytes).map(|()| bytes)
    }

    pub(super) async fn queue(&self, checked: &Snapshot, kind: Kind, request: &str) -> Result<Job> {
        let (mut transaction, snapshot) = self.writable(&checked.head.name).await?;
        snapshot.check_same(checked)?;
        if snapshot.fitting && jobs::count_open(&mut transaction, Some(snapshot.head.id)).await?.0 >= MOST_QUEUED {
            let detail = format!("{MOST_QUEUED} jobs are waiting in this experiment. Let them run, or cancel some.");
            return Err(Error::new(Code::Overloaded, detail));
        }
        let job = jobs::queue(&mut transaction, snapshot.head.id, kind, request).await?;
        transaction.commit().await?;
        Ok(job)
    }

    /// The job, once it has ended and its result is in use here, or as it stands after `wait`.
    pub async fn job(self: &Arc<Self>, name: &str, kind: Kind, id: i64, wait: Duration) -> Result<Job> {
        let deadline = Instant::now() + wait;
        let left = || deadline.saturating_duration_since(Instant::now());
        let mut news = self.events.subscribe();
        let experiment = self.snapshot(name).await?.head.id;
        loop {
            let job = find(&mut self.store.connection().await?, name, experiment, kind, id).await?;
            if job.status == Status::Done && !wait.is_zero() {
                self.await_fit(&self.snapshot(name).await?, left()).await;
            }
            if !job.status.is_open() || left().is_zero() || self.is_closing() {
                return Ok(job);
            }
            events::next(&mut news, left().min(Duration::from_millis(500)), |event| event.experiment == experiment)
                .await;
        }
    }

    pub async fn jobs<T: From<Job>>(&self, name: &str, kind: Kind, filter: JobFilter) -> Result<Page<T>> {
        let (experiment, limit) = (self.snapshot(name).await?.head.id, page_size(filter.limit, 1000, 1000)?);
        let mut db = self.store.connection().await?;
        let rows =
            jobs::page(&mut db, experiment, kind, filter.after, limit + 1, filter.newest.unwrap_or(false)).await?;
        Ok(Page::of(rows, limit, |job| job.id.to_string(), T::from))
    }

    /// Cancelling again is harmless. Cancelling what has run to its end is a conflict.
    pub async fn cancel(&self, name: &str, kind: Kind, id: i64) -> Result<Job> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        jobs::cancel(&mut transaction, snapshot.head.id, Some(id)).await?;
        let job = find(&mut transaction, name, snapshot.head.id, kind, id).await?;
        if job.status != Status::Cancelled {
            let detail = format!("It is too late to cancel {} {id}: it has already ended.", kind.name());
            return Err(Error::new(Code::Conflict, detail));
        }
        transaction.commit().await?;
        Ok(job)
    }
}

async fn find(db: &mut Connection, name: &str, experiment: i64, kind: Kind, id: i64) -> Result<Job> {
    let job = jobs::find(db, experiment, id).await?;
    job.filter(|job| job.kind == kind).ok_or_else(|| not_found(kind.name(), id, name))
}
