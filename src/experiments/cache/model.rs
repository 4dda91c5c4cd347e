//! An experiment's model in the cache.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use gp::{Model, Progress, Tracker};
use steer::Pilot;
use tokio::sync::Mutex as AsyncMutex;

use crate::compute::lock;
use crate::store::experiments::Head;

/// Room for the estimated error, and for two dashboards that each poll a posterior and an acquisition.
const GRIDS_KEPT: usize = 5;

/// All that a model depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ModelVersion {
    pub design_revision: i64,
    pub retraction_revision: i64,
    pub fit_revision: i64,
    pub last_observation: i64,
}

impl From<&Head> for ModelVersion {
    fn from(head: &Head) -> Self {
        let Head { design_revision, retraction_revision, fit_revision, last_observation, .. } = *head;
        Self { design_revision, retraction_revision, fit_revision, last_observation }
    }
}

impl ModelVersion {
    pub fn lacks_only_fit(&self, head: &Head) -> bool {
        self.design_revision == head.design_revision
            && self.retraction_revision >= head.retraction_revision
            && self.fit_revision < head.fit_revision
    }
}

/// A model at one moment. Cloning is cheap.
#[derive(Clone)]
pub struct VersionedModel {
    pub model: Model,
    pub version: ModelVersion,
    /// A revision whose readings the model holds.
    pub revision: i64,
    pub fit: Option<i64>,
}

/// A model that only grows, with the state that is updated along with it. Any other change makes a new one.
pub struct CachedModel {
    latest: Mutex<Latest>,
    /// Take the model after this lock, so that the pilot never sees it shrink.
    pub pilot: Arc<AsyncMutex<Pilot>>,
    pub pilot_bytes: AtomicUsize,
    /// Whether the pilot has been used, so that its successor is worth preparing.
    pub steered: AtomicBool,
    /// Held while the error is estimated for a reader.
    pub estimating: Arc<AsyncMutex<()>>,
    pub surprise_reported: AtomicBool,
    /// How many of its readings an ask has searched for a lost beam in vain.
    pub searched_for_darkness: AtomicUsize,
}

pub struct Latest {
    pub current: VersionedModel,
    /// The estimated error, with the last reading that it counts.
    pub progress: Option<(i64, Progress)>,
    pub(super) grids: Vec<GridCache>,
}

/// What makes a grid cheap to compute again. `key` says which grid.
#[derive(Default)]
pub struct GridCache {
    key: String,
    pub tracker: Tracker,
    pub pilot: Pilot,
}

impl CachedModel {
    pub fn new(current: VersionedModel, pilot: Option<Pilot>) -> Arc<Self> {
        Arc::new(Self {
            latest: Mutex::new(Latest { current, progress: None, grids: vec![] }),
            pilot_bytes: pilot.as_ref().map_or(0, Pilot::bytes).into(),
            steered: pilot.is_some().into(),
            pilot: Arc::new(AsyncMutex::new(pilot.unwrap_or_default())),
            estimating: Arc::default(),
            surprise_reported: false.into(),
            searched_for_darkness: 0.into(),
        })
    }

    pub fn latest(&self) -> MutexGuard<'_, Latest> {
        lock(&self.latest)
    }

    pub fn current(&self) -> VersionedModel {
        self.latest().current.clone()
    }

    pub fn version(&self) -> ModelVersion {
        self.latest().current.version
    }

    /// Whether appending readings is all it takes to answer for `head`, if perhaps with an earlier fit.
    pub fn serves(&self, head: &Head) -> bool {
        let version = self.version();
        version.design_revision >= head.design_revision && version.retraction_revision >= head.retraction_revision
    }

    /// Lends the grid with this key, or a new one, to `work`.
    pub fn with_grid<T>(&self, key: String, work: impl FnOnce(&mut GridCache) -> T) -> T {
        let kept = self.latest().grids.extract_if(.., |grid| grid.key == key).last();
        let mut grid = kept.unwrap_or_else(|| GridCache { key, ..GridCache::default() });
        let result = work(&mut grid);
        let grids = &mut self.latest().grids;
        grids.push(grid);
        if grids.len() > GRIDS_KEPT {
            grids.remove(0);
        }
        result
    }

    pub(super) fn bytes(&self) -> usize {
        let Latest { current, grids, .. } = &*self.latest();
        let grids: usize = grids.iter().map(|grid| grid.tracker.bytes() + grid.pilot.bytes()).sum();
        current.model.bytes() + self.pilot_bytes.load(Relaxed) + grids
    }
}
