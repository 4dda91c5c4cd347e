//! What the use cases share in one process.

use std::sync::Arc;

use tokio::sync::{Semaphore, broadcast, watch};

use super::cache::Cache;
use crate::compute::{BACKGROUND_NICENESS, ComputePools, MemoryBudget, cores};
use crate::limits::Limits;
use crate::metrics::Metrics;
use crate::store::Store;
use crate::store::events::JobEvents;

/// An export or import holds a database connection for as long as its client takes.
const TRANSFERS: usize = 3;

pub struct Experiments {
    pub store: Store,
    pub limits: Limits,
    pub metrics: Metrics,
    pub events: JobEvents,
    /// Turns true when the process begins to shut down.
    closing: watch::Sender<bool>,
    pub(super) cache: Cache,
    /// Asks, and the updates of models that they wait for.
    pub(super) steering: ComputePools,
    /// Models that someone waits for, and the checking of definitions.
    pub(super) building: ComputePools,
    pub(super) querying: ComputePools,
    /// Models for new fits, built beside the ones in use.
    pub(super) renewing: ComputePools,
    /// Few, since a file takes several times its size while it is read.
    pub(super) reading_files: ComputePools,
    pub(super) build_memory: MemoryBudget,
    pub(super) transfers: Arc<Semaphore>,
}

impl Experiments {
    pub fn new(store: Store, limits: Limits) -> Arc<Self> {
        let cores = cores();
        Arc::new(Self {
            store,
            limits,
            metrics: Metrics::default(),
            events: broadcast::channel(256).0,
            closing: watch::channel(false).0,
            cache: Cache::default(),
            steering: ComputePools::new("steer", cores.clamp(8, 32), cores.min(8), 0),
            building: ComputePools::new("build", 6, cores.min(32), 0),
            querying: ComputePools::new("query", 4, cores.min(32), BACKGROUND_NICENESS / 2),
            renewing: ComputePools::new("renew", 4, cores.min(32), BACKGROUND_NICENESS),
            reading_files: ComputePools::new("file", 2, 1, BACKGROUND_NICENESS / 2),
            build_memory: MemoryBudget::new(limits.memory_bytes()),
            transfers: Arc::new(Semaphore::new(TRANSFERS)),
        })
    }

    /// Ends the waits of requests and workers.
    pub fn close(&self) {
        self.closing.send_replace(true);
    }

    pub fn is_closing(&self) -> bool {
        *self.closing.borrow()
    }

    pub async fn closed(&self) {
        let _ = self.closing.subscribe().wait_for(|closing| *closing).await;
    }
}
