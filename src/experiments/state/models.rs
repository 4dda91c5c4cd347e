//! Keeping an experiment's model up to date.
//!
//! New readings are appended to it. A retraction or a new design needs a new model, and whoever asks waits for that.
//! A new fit does too, but that one is built beside the old, which keeps answering until the two are swapped.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gp::{Model, Progress, Readings};
use steer::Pilot;
use tokio::sync::broadcast::error::RecvError;

use super::snapshot::{self, Snapshot};
use crate::compute::discard;
use crate::error::{Error, Result};
use crate::experiments::cache::entry::Entry;
use crate::experiments::cache::model::{CachedModel, GridCache, ModelVersion, VersionedModel};
use crate::experiments::service::Experiments;
use crate::store::experiments::{FRESH_READINGS, Head};

impl Experiments {
    /// A model with every reading of the snapshot. Only its fit may lag. The work goes on if this future is dropped.
    pub(crate) async fn model(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Arc<CachedModel>> {
        let head = &snapshot.head;
        let serving = snapshot.entry.model().filter(|cached| cached.serves(head));
        let ready = serving.filter(|cached| cached.version().last_observation >= head.last_observation);
        let cached = match ready {
            Some(cached) => cached,
            None => tokio::spawn(self.clone().update(snapshot.clone())).await??,
        };
        if cached.version().fit_revision < head.fit_revision && snapshot.entry.renewing.try_lock().is_ok() {
            tokio::spawn(self.clone().renew(snapshot.clone()));
        }
        Ok(cached)
    }

    /// Waits, for at most `longest`, until the next answer of this process would use the snapshot's fit.
    pub(crate) async fn await_fit(self: &Arc<Self>, snapshot: &Snapshot, longest: Duration) {
        let in_use = async {
            if snapshot.entry.model().is_none() {
                // One may be under construction, with the fit before.
                drop(snapshot.entry.updating.lock().await);
            }
            if outdated(snapshot).is_some() {
                let _ = tokio::spawn(self.clone().renew(snapshot.clone())).await;
            }
        };
        let _ = tokio::time::timeout(longest, in_use).await;
    }

    /// Starts on the new model of each cached experiment as soon as its fit is done, for ever.
    pub async fn follow_fits(self: Arc<Self>) {
        let mut events = self.events.subscribe();
        loop {
            let name = match events.recv().await {
                Ok(event) if event.done => self.cache.name_of(event.experiment),
                Ok(_) | Err(RecvError::Lagged(_)) => None,
                Err(RecvError::Closed) => return,
            };
            if let Some(name) = name.filter(|name| self.cache.peek(name).is_some_and(|entry| entry.model().is_some())) {
                tokio::spawn(self.clone().follow_fit(name));
            }
        }
    }

    /// Puts the experiment's newest fit to use in its cached model.
    pub(crate) async fn follow_fit(self: Arc<Self>, name: String) {
        if let Ok(snapshot) = self.snapshot(&name).await {
            self.renew(snapshot).await;
        }
    }

    async fn update(self: Arc<Self>, snapshot: Snapshot) -> Result<Arc<CachedModel>> {
        let (entry, head) = (&snapshot.entry, &snapshot.head);
        let _updating = entry.updating.lock().await;
        let count = head.observations as usize;
        let bytes = snapshot.definition.design()?.model_bytes(count);
        if let Err(too_large) = self.limits.check_memory("model", count, bytes) {
            entry.install(None);
            return Err(too_large);
        }
        if let Some(cached) = entry.model().filter(|cached| cached.serves(head)) {
            match self.extend(&snapshot, &cached).await {
                Ok(true) => return Ok(cached),
                Err(error) if error.is_retryable() => return Err(error),
                Ok(false) | Err(_) => {}
            }
        }
        if let Some((_, error)) = entry.known().failure.as_ref().filter(|(version, _)| *version == head.into()) {
            return Err(error.clone());
        }
        entry.install(None);
        entry.reserved.fetch_add(bytes, Relaxed);
        self.trim(entry);
        entry.known().building = Some(head.into());
        let built = self.build(&snapshot, bytes).await;
        entry.reserved.fetch_sub(bytes, Relaxed);
        entry.known().failure =
            built.as_ref().err().filter(|error| !error.is_retryable()).map(|error| (head.into(), error.clone()));
        entry.install(built.as_ref().ok().cloned());
        entry.known().building = None;
        self.trim(entry);
        built
    }

    /// False if there are so many new readings that building afresh is quicker.
    async fn extend(self: &Arc<Self>, snapshot: &Snapshot, cached: &Arc<CachedModel>) -> Result<bool> {
        let (mut current, head) = (cached.current(), &snapshot.head);
        let missing = head.last_observation - current.version.last_observation;
        if missing <= 0 {
            return Ok(true);
        }
        if missing > FRESH_READINGS.max(current.model.readings().len() as i64 / 2) {
            return Ok(false);
        }
        let readings = self.readings_after(snapshot, &current, head.last_observation).await?;
        (current.version.last_observation, current.revision) = (head.last_observation, head.revision);
        let growing = cached.clone();
        let surprised = self.steering.run(move || {
            current.model.extend(&readings)?;
            let surprised = steer::needs_refit(&current.model);
            let _earlier = std::mem::replace(&mut growing.latest().current, current);
            Ok(surprised)
        });
        // Without a beam every repeat would disagree.
        let unfitted =
            !snapshot.fitting && !snapshot.lacks_beam() && cached.version().fit_revision == head.fit_revision;
        if surprised.await? && unfitted && !cached.surprise_reported.swap(true, Relaxed) {
            tokio::spawn(self.clone().refit_surprised(snapshot.clone()));
        }
        self.trim(&snapshot.entry);
        Ok(true)
    }

    async fn readings_after(&self, snapshot: &Snapshot, current: &VersionedModel, last: i64) -> Result<Readings> {
        let ids = current.version.last_observation + 1..=last;
        match snapshot.fresh(&ids) {
            Some(readings) => Ok(readings),
            None => snapshot::readings(&mut self.store.connection().await?, snapshot, ids).await,
        }
    }

    async fn build(&self, snapshot: &Snapshot, bytes: usize) -> Result<Arc<CachedModel>> {
        let _memory = self.build_memory.borrow(bytes).await?;
        let (readings, now) = self.all_readings(snapshot).await?;
        let (design, fitted) = (snapshot.definition.design()?.clone(), snapshot.fitted.clone());
        let model = self.building.run(move || Ok(Model::new(design, fitted, readings)?)).await?;
        self.metrics.model_builds.inc();
        let Head { design_revision, fit_revision, fit, .. } = snapshot.head;
        let version = ModelVersion { design_revision, fit_revision, ..ModelVersion::from(&now) };
        Ok(CachedModel::new(VersionedModel { model, version, revision: now.revision, fit }, None))
    }

    /// Replaces the cached model by one with the snapshot's fit. If that fails, the old one stays in use.
    async fn renew(self: Arc<Self>, snapshot: Snapshot) {
        let entry = &snapshot.entry;
        let _renewing = entry.renewing.lock().await;
        let snapshot = snapshot.latest();
        let Some(old) = outdated(&snapshot) else { return };
        match self.successor(&snapshot, &old).await {
            Ok(new) => {
                let _updating = entry.updating.lock().await;
                if entry.model().is_some_and(|cached| Arc::ptr_eq(&cached, &old)) {
                    entry.install(Some(new));
                }
            }
            Err(error) if error.is_retryable() => {}
            Err(error) => {
                tracing::warn!(experiment = snapshot.head.name, %error, "the new fit cannot be used; keeping the old one");
                entry.known().unusable_fit = snapshot.head.fit_revision;
            }
        }
        discard(Some(old));
    }

    async fn successor(&self, snapshot: &Snapshot, old: &CachedModel) -> Result<Arc<CachedModel>> {
        let _memory = self.build_memory.borrow(old.current().model.bytes()).await?;
        let (mut new, fitted) = (old.current(), snapshot.fitted.clone());
        (new.version.fit_revision, new.fit) = (snapshot.head.fit_revision, snapshot.head.fit);
        let mut pilot = old.steered.load(Relaxed).then(Pilot::default);
        let build = move || {
            new.model = Model::new(new.model.design().clone(), fitted, new.model.all_readings())?;
            prepare(&mut pilot, &new.model);
            Ok((new, pilot))
        };
        let (mut new, mut pilot) = self.renewing.run(build).await?;
        self.metrics.model_builds.inc();

        // Readings have come in meanwhile. Whatever is left after a few rounds falls to the next request.
        for _ in 0..4 {
            let VersionedModel { version, revision, .. } = old.current();
            if version.last_observation == new.version.last_observation {
                break;
            }
            let readings = self.readings_after(snapshot, &new, version.last_observation).await?;
            (new.version.last_observation, new.revision) = (version.last_observation, revision);
            let catch_up = move || {
                new.model.extend(&readings)?;
                prepare(&mut pilot, &new.model);
                Ok((new, pilot))
            };
            (new, pilot) = self.renewing.run(catch_up).await?;
        }
        Ok(CachedModel::new(new, pilot))
    }

    /// Lends the cached model's pilot and its newest model to `work`, in a steering pool.
    pub(crate) async fn steer<T: Send + 'static>(
        &self,
        cached: Arc<CachedModel>,
        work: impl FnOnce(&mut Pilot, &VersionedModel, &CachedModel) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut home = cached.pilot.clone().lock_owned().await;
        let lend = move || {
            // Taken out, so that a panic leaves a fresh pilot and not a half-updated one.
            let mut pilot = std::mem::take(&mut *home);
            let result = work(&mut pilot, &cached.current(), &cached);
            cached.pilot_bytes.store(pilot.bytes(), Relaxed);
            cached.steered.store(true, Relaxed);
            *home = pilot;
            result
        };
        self.steering.run(lend).await
    }

    /// The estimated error, if it can be had in a moment. A model is built for it only if a stop rule needs that.
    pub(crate) async fn progress(self: &Arc<Self>, snapshot: &Snapshot) -> Option<Progress> {
        let needed = snapshot.definition.design().ok()?.steering.stop.need_progress();
        if !needed && snapshot.entry.model().is_none() {
            return None;
        }
        let estimate = async {
            let cached = self.model(snapshot).await?;
            let estimating = cached.estimating.clone().lock_owned().await;
            if let Some(known) = known_progress(&cached, cached.version().last_observation) {
                return Ok::<_, Error>(Some(known));
            }
            // Not with the pilot that answers asks, which would wait for it.
            let work = move || {
                let _estimating = estimating;
                let estimate = |grid: &mut GridCache| progress(&mut grid.pilot, &cached.current(), &cached);
                Ok(cached.with_grid("progress".into(), estimate))
            };
            self.querying.run(work).await
        };
        let patience = Duration::from_millis(if needed { 3000 } else { 500 });
        let fresh = tokio::time::timeout(patience, estimate).await.ok().and_then(Result::ok).flatten();
        fresh.or_else(|| last_progress(&snapshot.entry))
    }
}

/// The cached model, if it lacks only the snapshot's fit.
fn outdated(snapshot: &Snapshot) -> Option<Arc<CachedModel>> {
    let usable = snapshot.entry.known().unusable_fit != snapshot.head.fit_revision;
    snapshot.entry.model().filter(|cached| usable && cached.version().lacks_only_fit(&snapshot.head))
}

/// Preparing only saves the next ask some time, so a pilot that cannot be prepared is dropped.
fn prepare(pilot: &mut Option<Pilot>, model: &Model) {
    pilot.take_if(|pilot| pilot.prepare(model).is_err());
}

fn known_progress(cached: &CachedModel, last_observation: i64) -> Option<Progress> {
    cached.latest().progress.clone().filter(|(counted, _)| *counted == last_observation).map(|(_, progress)| progress)
}

pub(crate) fn last_progress(entry: &Entry) -> Option<Progress> {
    entry.model()?.latest().progress.clone().map(|(_, progress)| progress)
}

pub(crate) fn progress(pilot: &mut Pilot, current: &VersionedModel, cached: &CachedModel) -> Option<Progress> {
    known_progress(cached, current.version.last_observation).or_else(|| {
        let progress = pilot.progress(&current.model).ok()?;
        cached.latest().progress = Some((current.version.last_observation, progress.clone()));
        Some(progress)
    })
}
