//! Workers: they take fits and comparisons from the queue in Postgres and run them at low priority.

mod run;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::compute::{BACKGROUND_NICENESS, ComputePools, MemoryBudget, cores};
use crate::error::Result;
use crate::experiments::Experiments;
use crate::store::jobs::{self, Claim};
use crate::store::{self, events};

/// How often a worker looks at the queue without news, and tells Postgres that its job is alive.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// A job whose worker has been silent this long is taken over.
const SILENT_SECONDS: f64 = 12.0;
/// A job that has outlived this many workers is taken to be what kills them.
const MOST_DEATHS: i32 = 3;

struct Worker {
    experiments: Arc<Experiments>,
    pools: ComputePools,
    memory: MemoryBudget,
}

/// Runs up to `slots` jobs at a time until the process closes, and then hands back those that are unfinished.
pub async fn work(experiments: Arc<Experiments>, slots: usize) {
    let worker = Arc::new(Worker {
        pools: ComputePools::new("fit", slots, cores(), BACKGROUND_NICENESS),
        memory: MemoryBudget::new(experiments.limits.memory_bytes()),
        experiments: experiments.clone(),
    });
    let mut news = experiments.events.subscribe();
    let mut running = JoinSet::new();
    let (mut reachable_since, mut last_sweep) = (Instant::now(), Instant::now());
    while !experiments.is_closing() {
        // After an outage, the other workers first get a chance to show that they are alive.
        let sweep = reachable_since.elapsed() > 3 * HEARTBEAT && last_sweep.elapsed() >= HEARTBEAT;
        if sweep {
            last_sweep = Instant::now();
        }
        match store::promptly(worker.look(sweep, running.len() < slots)).await {
            Ok(Some(claim)) => {
                running.spawn(worker.clone().run(claim));
                continue;
            }
            Ok(None) => {}
            Err(_) => reachable_since = Instant::now(),
        }
        tokio::select! {
            () = events::next(&mut news, HEARTBEAT, |event| event.queued) => {}
            Some(_) = running.join_next() => {}
            () = experiments.closed() => {}
        }
    }
    while running.join_next().await.is_some() {}
}

impl Worker {
    async fn look(&self, sweep: bool, claim: bool) -> Result<Option<Claim>> {
        let mut db = self.experiments.store.connection().await?;
        if sweep && let orphans @ 1.. = jobs::recover(&mut db, SILENT_SECONDS, MOST_DEATHS).await? {
            tracing::warn!(orphans, "took jobs from workers that fell silent");
        }
        if claim { jobs::claim(&mut db).await } else { Ok(None) }
    }
}
