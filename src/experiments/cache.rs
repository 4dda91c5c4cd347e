//! What this process remembers about experiments. All of it can be dropped and rebuilt from Postgres.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use gp::{Model, Pilot, Progress, Tracker};
use tokio::sync::Mutex as Queue;

use super::snapshot::Facts;
use crate::compute::lock;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::store::Timestamp;
use crate::store::experiments::Head;

/// Room for the estimated error, and for two dashboards that each poll a posterior and an acquisition.
const VIEWS_KEPT: usize = 5;

#[derive(Default)]
pub struct Cache {
    entries: Mutex<HashMap<String, (Arc<Live>, Instant)>>,
}

impl Cache {
    pub fn get(&self, name: &str) -> Option<Arc<Live>> {
        lock(&self.entries).get_mut(name).map(|(live, used)| {
            *used = Instant::now();
            live.clone()
        })
    }

    /// Like [`Self::get`], but does not count as a use.
    pub fn peek(&self, name: &str) -> Option<Arc<Live>> {
        lock(&self.entries).get(name).map(|(live, _)| live.clone())
    }

    pub fn name_of(&self, id: i64) -> Option<String> {
        lock(&self.entries).iter().find(|(_, (live, _))| live.id == id).map(|(name, _)| name.clone())
    }

    /// The entry of this very experiment: one of a purged namesake is replaced.
    pub fn entry(&self, head: &Head) -> Arc<Live> {
        let mut entries = lock(&self.entries);
        match entries.get(&head.name) {
            Some((live, _)) if live.is_of(head) => live.clone(),
            _ => {
                let live = Arc::new(Live { id: head.id, created_at: head.created_at, ..Live::default() });
                discard(entries.insert(head.name.clone(), (live.clone(), Instant::now())));
                live
            }
        }
    }

    pub fn forget(&self, name: &str) {
        discard(lock(&self.entries).remove(name));
    }

    /// Evicts the experiments used longest ago, but never `keep`, until the rest are within the budget.
    pub fn trim(&self, keep: &Live, budget: usize, metrics: &Metrics) {
        let mut entries = lock(&self.entries);
        let mut total: usize = entries.values().map(|(live, _)| live.bytes()).sum();
        while total > budget {
            let others = entries.iter().filter(|(_, (live, _))| live.id != keep.id);
            let Some(name) = others.min_by_key(|(_, (_, used))| *used).map(|(name, _)| name.clone()) else {
                keep.generation().inspect(|generation| lock(&generation.views).clear());
                break;
            };
            let evicted = entries.remove(&name);
            total = total.saturating_sub(evicted.as_ref().map_or(0, |(live, _)| live.bytes()));
            metrics.model_evictions.inc();
            discard(evicted);
        }
        metrics.cache_bytes.set(total as i64);
        metrics.cached_experiments.set(entries.len() as i64);
    }
}

/// Freeing gigabytes takes long enough to keep it off the async threads.
pub fn discard<T: Send + 'static>(value: Option<T>) {
    if value.is_some() {
        tokio::task::spawn_blocking(move || drop(value));
    }
}

/// One experiment's entry.
#[derive(Default)]
pub struct Live {
    id: i64,
    created_at: Timestamp,
    /// The newest facts seen. A tell starts from them without a read, and its write checks that they still hold.
    facts: Mutex<Option<Arc<Facts>>>,
    pub generation: Mutex<Option<Arc<Generation>>>,
    /// Why the model could not be built from this much, so that polling does not try again and again.
    pub failure: Mutex<Option<(Stamp, Error)>>,
    /// Memory set aside for a model that is being built.
    pub reserved: AtomicUsize,
    /// Held while the definition or the fit is loaded.
    pub loading: Queue<()>,
    /// Held while the model is extended, built or swapped.
    pub updating: Queue<()>,
    /// Held while a model for a new fit is built. Holds the revision of the last fit for which that failed.
    pub renewing: Queue<i64>,
    /// Tells take turns, so that those held up by a bulk do not each hold a database connection.
    pub telling: Queue<()>,
    /// Asks take turns.
    pub turn: Queue<()>,
    /// So do those that have run out of time, among themselves.
    pub late_turn: Queue<()>,
    /// The id of the last suggestion made by this process.
    pub last_suggestion: AtomicI64,
}

impl Live {
    pub fn is_of(&self, head: &Head) -> bool {
        (self.id, self.created_at) == (head.id, head.created_at)
    }

    pub fn facts(&self) -> Option<Arc<Facts>> {
        lock(&self.facts).clone()
    }

    pub fn learn(&self, facts: &Arc<Facts>) {
        let mut known = lock(&self.facts);
        if known.as_ref().is_none_or(|known| known.head.revision <= facts.head.revision) {
            *known = Some(facts.clone());
        }
    }

    pub fn generation(&self) -> Option<Arc<Generation>> {
        lock(&self.generation).clone()
    }

    fn bytes(&self) -> usize {
        let model = self.generation().map_or(0, |generation| generation.bytes());
        model + self.reserved.load(Relaxed) + self.facts().map_or(0, |facts| facts.definition.bytes())
    }
}

/// All that a model depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stamp {
    pub design_revision: i64,
    pub retraction_revision: i64,
    pub fit_revision: i64,
    pub last_observation: i64,
}

impl From<&Head> for Stamp {
    fn from(head: &Head) -> Self {
        let Head { design_revision, retraction_revision, fit_revision, last_observation, .. } = *head;
        Self { design_revision, retraction_revision, fit_revision, last_observation }
    }
}

/// A model at one moment. Cloning is cheap.
#[derive(Clone)]
pub struct Current {
    pub model: Model,
    pub stamp: Stamp,
    /// A revision whose readings the model holds.
    pub revision: i64,
    pub fit: Option<i64>,
}

/// A model that only grows, with the state that is updated along with it. Any other change makes a new generation.
pub struct Generation {
    pub current: Mutex<Current>,
    /// Take the model after this lock, so that the pilot never sees it shrink.
    pub pilot: Arc<Queue<Pilot>>,
    pub pilot_bytes: AtomicUsize,
    /// Whether the pilot has been used, so that its successor is worth preparing.
    pub steered: AtomicBool,
    /// The estimated error, with the last reading that it counts.
    pub progress: Mutex<Option<(i64, Progress)>>,
    /// Held while the error is estimated for a reader.
    pub estimating: Arc<Queue<()>>,
    pub surprise_reported: AtomicBool,
    views: Mutex<Vec<View>>,
}

/// What makes a grid cheap to compute again. `key` says which grid.
#[derive(Default)]
pub struct View {
    key: String,
    pub tracker: Tracker,
    pub pilot: Pilot,
}

impl Generation {
    pub fn new(current: Current, pilot: Option<Pilot>) -> Arc<Self> {
        Arc::new(Self {
            current: Mutex::new(current),
            pilot_bytes: pilot.as_ref().map_or(0, Pilot::bytes).into(),
            steered: pilot.is_some().into(),
            pilot: Arc::new(Queue::new(pilot.unwrap_or_default())),
            progress: Mutex::default(),
            estimating: Arc::default(),
            surprise_reported: false.into(),
            views: Mutex::default(),
        })
    }

    pub fn current(&self) -> Current {
        lock(&self.current).clone()
    }

    pub fn stamp(&self) -> Stamp {
        lock(&self.current).stamp
    }

    /// Whether appending readings is all it takes to answer for `head`, if perhaps with an earlier fit.
    pub fn serves(&self, head: &Head) -> bool {
        let stamp = self.stamp();
        stamp.design_revision >= head.design_revision && stamp.retraction_revision >= head.retraction_revision
    }

    /// Lends the view with this key, or a new one, to `work`.
    pub fn with_view<T>(&self, key: String, work: impl FnOnce(&mut View) -> T) -> T {
        let kept = lock(&self.views).extract_if(.., |view| view.key == key).last();
        let mut view = kept.unwrap_or_else(|| View { key, ..View::default() });
        let result = work(&mut view);
        let mut views = lock(&self.views);
        views.push(view);
        if views.len() > VIEWS_KEPT {
            views.remove(0);
        }
        result
    }

    fn bytes(&self) -> usize {
        let views: usize = lock(&self.views).iter().map(|view| view.tracker.bytes() + view.pilot.bytes()).sum();
        lock(&self.current).model.bytes() + self.pilot_bytes.load(Relaxed) + views
    }
}
