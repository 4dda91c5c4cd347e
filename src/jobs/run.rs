//! One job, from its claim to its result.

use crate::experiments::{changes::Changes, outage::Outage};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use steer::History;

use gp::{Comparison, Fitted, Monitor, Ranking, Winner};

use super::{HEARTBEAT, Worker};
use crate::compute::lock;
use crate::error::{Error, Result};
use crate::json;
use crate::store::jobs::{self, Claim, Findings, Kind};
use crate::store::{self, events};

/// What the compute threads and the task that watches over them tell each other.
#[derive(Default)]
struct JobMonitor {
    cancelled: AtomicBool,
    /// Whether interim results are kept back.
    withholds: AtomicBool,
    progress_bits: AtomicU64,
    interim: Mutex<Option<Findings>>,
}

impl Monitor for JobMonitor {
    fn cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    fn progress(&self, fraction: f64) {
        if (0.0..=1.0).contains(&fraction) {
            self.progress_bits.store(fraction.to_bits(), Relaxed);
        }
    }

    fn interim(&self, best: &Fitted) {
        *lock(&self.interim) = findings(best).ok().filter(|_| !self.withholds.load(Relaxed));
    }
}

fn findings(fitted: &Fitted) -> Result<Findings> {
    let text = serde_json::to_string(fitted).map_err(Error::internal)?;
    // A NaN is written as null, which no replica could read back.
    serde_json::from_str::<Fitted>(&text).map_err(Error::internal)?;
    Ok(Findings {
        observations: Some(fitted.all_observations() as i64),
        log_likelihood: fitted.log_likelihood.filter(|value| value.is_finite()),
        relative_error: fitted.relative_error.filter(|value| value.is_finite()),
        report: Some(serde_json::to_string(&fitted.report).map_err(Error::internal)?),
        fitted: Some(text),
        model: None,
        change: None,
    })
}

fn comparison_findings(ranking: &Ranking, adopt: bool, history: &History) -> Result<Findings> {
    let adopted = match ranking.winner().filter(|_| adopt) {
        Some(Winner { model, fitted, design, readings }) => {
            Findings { model: Some(model), ..findings(&history.assessed(fitted, &design, &readings)?)? }
        }
        None => Findings::default(),
    };
    let report = Some(serde_json::to_string(ranking).map_err(Error::internal)?);
    Ok(Findings { observations: Some(ranking.compared_observations as i64), report, ..adopted })
}

impl Worker {
    pub(super) async fn run(self: Arc<Self>, claim: Claim) {
        let (start, monitor) = (Instant::now(), Arc::new(JobMonitor::default()));
        let outcome = tokio::select! {
            outcome = self.compute(&claim, monitor.clone()) => Some(outcome),
            () = self.keep_alive(&claim, &monitor) => None,
            () = self.experiments.closed() => None,
        };
        let seconds = start.elapsed().as_secs_f64();
        let ending = match outcome.filter(|outcome| !outcome.as_ref().is_err_and(Error::is_retryable)) {
            Some(outcome) => {
                self.persist(|| self.conclude(&claim, &outcome, seconds)).await;
                outcome
                    .inspect_err(|error| tracing::warn!(experiment = claim.name, id = claim.id, %error, "job failed"))
                    .map_or("failed", |_| "done")
            }
            None => {
                monitor.cancelled.store(true, Relaxed);
                self.persist(|| async { jobs::release(&mut self.experiments.store.connection().await?, &claim).await })
                    .await;
                "interrupted"
            }
        };
        tracing::info!(experiment = claim.name, id = claim.id, kind = claim.kind.name(), seconds, ending, "job ended");
        let labels = [("kind", claim.kind.name().into()), ("ending", ending.into())];
        self.experiments.metrics.job_seconds.get_or_create(&labels).observe(seconds);
    }

    async fn compute(&self, claim: &Claim, monitor: Arc<JobMonitor>) -> Result<Findings> {
        let snapshot = self.experiments.snapshot(&claim.name).await?;
        let (design, previous) = (snapshot.definition.design()?.clone(), snapshot.fitted.clone());
        let comparison = match claim.kind {
            Kind::Fit => None,
            Kind::Comparison => Some(Comparison::read(&json::object(&claim.request, "")?, &design)?),
        };
        let bytes = match &comparison {
            None => self.experiments.fit_memory(&snapshot)?,
            Some(comparison) => {
                let count = snapshot.head.observations as usize;
                let bytes = comparison.bytes(&design, count)?;
                self.experiments.limits.check_memory("comparison", count, bytes).map(|()| bytes)?
            }
        };
        let memory = self.memory.borrow(bytes).await?;
        let (readings, head) = self.experiments.all_readings(&snapshot).await?;
        // Without a beam every repeat would disagree.
        let (request, has_beam) = (claim.request.clone(), Outage::open(&head, &snapshot.definition).is_none());
        let work = move || {
            let (_memory, mut history) =
                (memory, Changes::of(&head).history(&design, &readings, previous.as_deref(), &*monitor));
            let Some(comparison) = comparison else {
                let change = if has_beam { history.look_for_change()? } else { None };
                // A fit that rests on a change must not be put to use before that is listed.
                monitor.withholds.store(change.is_some(), Relaxed);
                let found = findings(&history.fit(&json::object(&request, "")?)?)?;
                return Ok(Findings { change: change.map(|change| (change, head.retraction_revision)), ..found });
            };
            let present = history.present()?;
            let (design, readings) =
                present.as_ref().map_or((&design, &readings), |(design, readings)| (design, readings));
            let ranking = gp::compare(design, readings, history.previous_of(design), &comparison, &*monitor)?;
            comparison_findings(&ranking, comparison.adopts(), &history)
        };
        self.pools.run(work).await
    }

    /// Sends heartbeats and interim results. Returns when the job is no longer ours.
    async fn keep_alive(&self, claim: &Claim, monitor: &JobMonitor) {
        let mut news = self.experiments.events.subscribe();
        loop {
            events::next(&mut news, HEARTBEAT, |event| event.experiment == claim.experiment_id).await;
            let progress = f64::from_bits(monitor.progress_bits.load(Relaxed));
            if matches!(self.heartbeat(claim, progress).await, Ok(false)) {
                return;
            }
            let interim = lock(&monitor.interim).take();
            if let Some(findings) = interim {
                let _ = store::promptly(async { Ok(self.publish(claim, &findings).await?.commit().await?) }).await;
            }
        }
    }

    /// False if the job is no longer ours.
    async fn heartbeat(&self, claim: &Claim, progress: f64) -> Result<bool> {
        store::promptly(jobs::heartbeat(&mut self.experiments.store.connection().await?, claim, progress)).await
    }

    /// The transaction is left for the caller to commit.
    async fn publish(&self, claim: &Claim, findings: &Findings) -> Result<store::Transaction> {
        let mut transaction = self.experiments.lock_row(&claim.name).await?;
        if let Some(model) = &findings.model
            && jobs::heartbeat(&mut transaction, claim, 1.0).await?
        {
            self.experiments.adopt(&mut transaction, &claim.name, model.clone()).await?;
        }
        if let Some((change, seen)) = findings.change.clone()
            && jobs::heartbeat(&mut transaction, claim, 1.0).await?
        {
            self.experiments.record_change(&mut transaction, &claim.name, change, seen).await?;
        }
        jobs::publish(&mut transaction, claim, findings).await?;
        Ok(transaction)
    }

    async fn conclude(&self, claim: &Claim, outcome: &Result<Findings>, seconds: f64) -> Result<()> {
        let published = match outcome {
            Ok(findings) => {
                // Each try is a sign of life, so that a locked experiment does not count as the death of its worker.
                self.heartbeat(claim, 1.0).await?;
                self.publish(claim, findings).await
            }
            Err(error) => Err(error.clone()),
        };
        let (mut transaction, failure) = match published {
            Ok(transaction) => (transaction, None),
            Err(error) if error.is_retryable() => return Err(error),
            Err(error) => (self.experiments.store.begin().await?, Some(error.detail)),
        };
        jobs::finish(&mut transaction, claim, seconds, failure.as_deref()).await?;
        Ok(transaction.commit().await?)
    }

    /// Repeats a write through an outage. If it never gets through, the job's silence hands it to another worker.
    async fn persist<F: Future<Output = Result<()>>>(&self, write: impl Fn() -> F) {
        while write().await.is_err_and(|error| error.is_retryable()) && !self.experiments.is_closing() {
            tokio::time::sleep(HEARTBEAT / 4).await;
        }
    }
}
