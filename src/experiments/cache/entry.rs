//! One experiment in the cache.

use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use gp::Fitted;
use tokio::sync::{Mutex as AsyncMutex, Notify};

use super::model::{CachedModel, ModelVersion};
use crate::compute::{discard, lock};
use crate::definition::Definition;
use crate::error::Error;
use crate::store::Timestamp;
use crate::store::experiments::{Head, Outstanding};

/// An experiment at one revision.
#[derive(Clone)]
pub struct ExperimentState {
    pub head: Head,
    pub definition: Arc<Definition>,
    pub fitted: Option<Arc<Fitted>>,
    pub pending: Vec<Outstanding>,
    pub failed: Vec<Outstanding>,
    /// That of the last reading in the model.
    pub exposure: Option<f64>,
    /// Whether a fit or comparison is queued or running.
    pub fitting: bool,
}

#[derive(Default)]
pub struct Entry {
    pub(super) id: i64,
    history: (i64, Timestamp, i64),
    known: Mutex<Known>,
    /// Memory set aside for a model that is being built.
    pub reserved: AtomicUsize,
    /// Held while the definition or the fit is loaded.
    pub loading: AsyncMutex<()>,
    /// Held while the model is extended, built or swapped.
    pub updating: AsyncMutex<()>,
    /// Held while a model for a new fit is built.
    pub renewing: AsyncMutex<()>,
    /// Tells take turns, so that those held up by a bulk do not each hold a database connection.
    pub telling: AsyncMutex<()>,
    /// Asks take turns. So do those that have run out of time, among themselves.
    pub asking: AsyncMutex<()>,
    pub asking_late: AsyncMutex<()>,
    /// Held while waiting for the experiment's row, so that however many wait, they take one database connection.
    pub locking: AsyncMutex<()>,
    /// Tells those who wait for a turn that one ahead of them has given up on the row.
    pub locked_out: Notify,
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
    /// The version that is being built while there is no model.
    pub building: Option<ModelVersion>,
    /// The revision of the last fit with which no model could be built.
    pub unusable_fit: i64,
}

impl Entry {
    pub(super) fn new(head: &Head) -> Self {
        Self { id: head.id, history: head.history(), ..Self::default() }
    }

    pub fn is_of(&self, head: &Head) -> bool {
        self.history == head.history()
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

    /// Whether the next answer of this process would still use a fit before that of `head`.
    pub fn lacks_fit(&self, head: &Head) -> bool {
        let (model, building, unusable) = {
            let known = self.known();
            (known.model.clone(), known.building, known.unusable_fit)
        };
        let version = model.map(|cached| cached.version()).or(building);
        unusable != head.fit_revision && version.is_some_and(|version| version.lacks_only_fit(head))
    }

    pub fn install(&self, model: Option<Arc<CachedModel>>) {
        discard(std::mem::replace(&mut self.known().model, model));
    }

    pub(super) fn bytes(&self) -> usize {
        let model = self.model().map_or(0, |cached| cached.bytes());
        model + self.reserved.load(Relaxed) + self.state().map_or(0, |state| state.definition.bytes())
    }
}
