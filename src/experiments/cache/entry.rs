//! One experiment in the cache.

use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use gp::Fitted;
use tokio::sync::Mutex as AsyncMutex;

use super::model::{CachedModel, ModelVersion};
use crate::compute::{discard, lock};
use crate::definition::Definition;
use crate::error::Error;
use crate::store::Timestamp;
use crate::store::experiments::{Head, Spot};

/// An experiment at one revision.
#[derive(Clone)]
pub struct ExperimentState {
    pub head: Head,
    pub definition: Arc<Definition>,
    pub fitted: Option<Arc<Fitted>>,
    pub pending: Vec<Spot>,
    pub failed: Vec<Spot>,
    /// Whether a fit or comparison is queued or running.
    pub fitting: bool,
}

#[derive(Default)]
pub struct Entry {
    pub(super) id: i64,
    created_at: Timestamp,
    known: Mutex<Known>,
    /// Memory set aside for a model that is being built.
    pub reserved: AtomicUsize,
    /// Held while the definition or the fit is loaded.
    pub loading: AsyncMutex<()>,
    /// Held while the model is extended, built or swapped.
    pub updating: AsyncMutex<()>,
    /// Held while a model for a new fit is built. Holds the revision of the last fit for which that failed.
    pub renewing: AsyncMutex<i64>,
    /// Tells take turns, so that those held up by a bulk do not each hold a database connection.
    pub telling: AsyncMutex<()>,
    /// Asks take turns. So do those that have run out of time, among themselves.
    pub asking: AsyncMutex<()>,
    pub asking_late: AsyncMutex<()>,
    /// The id of the last suggestion made by this process.
    pub last_suggestion: AtomicI64,
}

#[derive(Default)]
pub struct Known {
    /// The newest seen. A tell starts from it without a read, and its write checks that it still holds.
    state: Option<Arc<ExperimentState>>,
    model: Option<Arc<CachedModel>>,
    /// Why this version of the model could not be built, so that polling does not try again and again.
    pub failure: Option<(ModelVersion, Error)>,
}

impl Entry {
    pub(super) fn new(head: &Head) -> Self {
        Self { id: head.id, created_at: head.created_at, ..Self::default() }
    }

    pub fn is_of(&self, head: &Head) -> bool {
        (self.id, self.created_at) == (head.id, head.created_at)
    }

    pub fn known(&self) -> MutexGuard<'_, Known> {
        lock(&self.known)
    }

    pub fn state(&self) -> Option<Arc<ExperimentState>> {
        self.known().state.clone()
    }

    pub fn learn(&self, state: &Arc<ExperimentState>) {
        let mut known = self.known();
        if known.state.as_ref().is_none_or(|known| known.head.revision <= state.head.revision) {
            known.state = Some(state.clone());
        }
    }

    pub fn model(&self) -> Option<Arc<CachedModel>> {
        self.known().model.clone()
    }

    pub fn install(&self, model: Option<Arc<CachedModel>>) {
        discard(std::mem::replace(&mut self.known().model, model));
    }

    pub(super) fn bytes(&self) -> usize {
        let model = self.model().map_or(0, |cached| cached.bytes());
        model + self.reserved.load(Relaxed) + self.state().map_or(0, |state| state.definition.bytes())
    }
}
