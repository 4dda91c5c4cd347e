//! The use cases, and the cache of models behind them.
//!
//! Every use case starts from a [`Snapshot`]: what one read of Postgres says about the experiment at one moment.

pub mod ask;
pub mod ask_request;
mod cache;
pub mod checks;
pub mod comparisons;
pub mod export;
pub mod fits;
pub mod import;
pub mod lifecycle;
mod models;
pub mod queries;
pub mod readings;
pub mod records;
pub mod scans;
pub mod shapes;
mod snapshot;
pub mod tell;

use std::sync::Arc;

pub use snapshot::Snapshot;
use tokio::sync::{Semaphore, broadcast, watch};

use crate::compute::{Allowance, BACKGROUND_NICENESS, Lanes, cores};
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
    cache: cache::Cache,
    /// Asks, and the updates of models that they wait for.
    steering: Lanes,
    /// Models that someone waits for, and the checking of definitions.
    building: Lanes,
    querying: Lanes,
    /// Models for new fits, built beside the ones in use.
    renewing: Lanes,
    /// Few, since a file takes several times its size while it is read.
    reading_files: Lanes,
    build_memory: Allowance,
    transfers: Arc<Semaphore>,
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
            cache: cache::Cache::default(),
            steering: Lanes::new("steer", cores.clamp(8, 32), cores.min(8), 0),
            building: Lanes::new("build", 6, cores.min(32), 0),
            querying: Lanes::new("query", 4, cores.min(32), BACKGROUND_NICENESS / 2),
            renewing: Lanes::new("renew", 4, cores.min(32), BACKGROUND_NICENESS),
            reading_files: Lanes::new("file", 2, 1, BACKGROUND_NICENESS / 2),
            build_memory: Allowance::new(limits.memory_bytes()),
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
