//! What this process remembers about experiments. All of it can be dropped and rebuilt from Postgres.
//!
//! Locks are taken in this order, and any may be skipped:
//!
//! 1. Those held across an `await`: an entry's `telling`, or `asking` and then `asking_late`; `renewing`; `updating`;
//!    a model's `pilot` or `estimating`; `locking`; a database connection and the experiment's row; `loading`.
//! 2. Those held for an instant: the cache's `entries`; then an entry's `known` or a model's `latest`, never both.

pub mod entry;
pub mod model;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use self::entry::Entry;
use crate::compute::{discard, lock};
use crate::metrics::Metrics;
use crate::store::experiments::Head;

#[derive(Default)]
pub struct Cache {
    entries: Mutex<HashMap<String, (Arc<Entry>, Instant)>>,
}

impl Cache {
    pub fn get(&self, name: &str) -> Option<Arc<Entry>> {
        lock(&self.entries).get_mut(name).map(|(entry, used)| {
            *used = Instant::now();
            entry.clone()
        })
    }

    /// Like [`Self::get`], but does not count as a use.
    pub fn peek(&self, name: &str) -> Option<Arc<Entry>> {
        lock(&self.entries).get(name).map(|(entry, _)| entry.clone())
    }

    pub fn name_of(&self, id: i64) -> Option<String> {
        lock(&self.entries).iter().find(|(_, (entry, _))| entry.id == id).map(|(name, _)| name.clone())
    }

    /// The entry of this very experiment: one of a purged namesake, or from before a restore, is replaced.
    pub fn entry(&self, head: &Head) -> Arc<Entry> {
        let mut entries = lock(&self.entries);
        match entries.get(&head.name) {
            Some((entry, _)) if entry.is_of(head) => entry.clone(),
            _ => {
                let entry = Arc::new(Entry::new(head));
                discard(entries.insert(head.name.clone(), (entry.clone(), Instant::now())));
                entry
            }
        }
    }

    pub fn forget(&self, name: &str) {
        discard(lock(&self.entries).remove(name));
    }

    /// Evicts the experiments used longest ago, but never `keep`, until the rest are within the budget.
    pub fn trim(&self, keep: &Entry, budget: usize, metrics: &Metrics) {
        let mut entries = lock(&self.entries);
        let mut total: usize = entries.values().map(|(entry, _)| entry.bytes()).sum();
        while total > budget {
            let others = entries.iter().filter(|(_, (entry, _))| entry.id != keep.id);
            let Some(name) = others.min_by_key(|(_, (_, used))| *used).map(|(name, _)| name.clone()) else {
                keep.model().inspect(|cached| cached.latest().grids.clear());
                break;
            };
            let evicted = entries.remove(&name);
            total = total.saturating_sub(evicted.as_ref().map_or(0, |(entry, _)| entry.bytes()));
            metrics.model_evictions.inc();
            discard(evicted);
        }
        metrics.cache_bytes.set(total as i64);
        metrics.cached_experiments.set(entries.len() as i64);
    }
}
