//! Keeping an experiment's model up to date.
//!
//! New readings are appended to it. A retraction or a new design needs a new model, and whoever asks waits for that.
//! A new fit does too, but that one is built beside the old, which keeps answering until the two are swapped.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gp::{Model, Pilot, Progress, Readings};
use tokio::sync::broadcast::error::RecvError;

use super::cache::{Current, Generation, Live, Stamp, View, discard};
use super::{Experiments, Snapshot, snapshot};
use crate::compute::lock;
use crate::error::{Error, Result};
use crate::store::experiments::FRESH_READINGS;

impl Experiments {
    /// A model with every reading of the snapshot. Only its fit may lag. The work goes on if this future is dropped.
    pub(super) async fn model(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Arc<Generation>> {
        let head = &snapshot.head;
        let ready = snapshot.live.generation().filter(|generation| {
            generation.serves(head) && generation.stamp().last_observation >= head.last_observation
        });
        let generation = match ready {
            Some(generation) => generation,
            None => tokio::spawn(self.clone().update(snapshot.clone())).await??,
        };
        if generation.stamp().fit_revision < head.fit_revision && snapshot.live.renewing.try_lock().is_ok() {
            tokio::spawn(self.clone().renew(snapshot.clone()));
        }
        Ok(generation)
    }

    /// Like [`Self::model`], but gives the newest fit a moment to come into use.
    pub(super) async fn newest_model(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Arc<Generation>> {
        self.await_fit(snapshot, Duration::from_secs(2)).await;
        self.model(snapshot).await
    }

    /// Waits, for at most `longest`, until the next answer of this process would use the snapshot's fit.
    pub(super) async fn await_fit(self: &Arc<Self>, snapshot: &Snapshot, longest: Duration) {
        let in_use = async {
            if snapshot.live.generation().is_none() {
                // One may be under construction, with the fit before.
                drop(snapshot.live.updating.lock().await);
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
            if let Some(name) =
                name.filter(|name| self.cache.peek(name).is_some_and(|live| live.generation().is_some()))
                && let Ok(snapshot) = self.snapshot(&name).await
            {
                tokio::spawn(self.clone().renew(snapshot));
            }
        }
    }

    async fn update(self: Arc<Self>, snapshot: Snapshot) -> Result<Arc<Generation>> {
        let (live, head) = (&snapshot.live, &snapshot.head);
        let _updating = live.updating.lock().await;
        let count = head.observations as usize;
        let bytes = snapshot.definition.design()?.model_bytes(count);
        if let Err(too_large) = self.limits.check_memory("model", count, bytes) {
            install(live, None);
            return Err(too_large);
        }
        if let Some(generation) = live.generation().filter(|generation| generation.serves(head)) {
            match self.extend(&snapshot, &generation).await {
                Ok(true) => return Ok(generation),
                Err(error) if error.is_retryable() => return Err(error),
                Ok(false) | Err(_) => {}
            }
        }
        if let Some((_, error)) = lock(&live.failure).as_ref().filter(|(stamp, _)| *stamp == Stamp::from(head)) {
            return Err(error.clone());
        }
        install(live, None);
        live.reserved.fetch_add(bytes, Relaxed);
        self.trim(live);
        let built = self.build(&snapshot, bytes).await;
        live.reserved.fetch_sub(bytes, Relaxed);
        *lock(&live.failure) =
            built.as_ref().err().filter(|error| !error.is_retryable()).map(|error| (head.into(), error.clone()));
        install(live, built.as_ref().ok().cloned());
        self.trim(live);
        built
    }

    /// False if there are so many new readings that building afresh is quicker.
    async fn extend(self: &Arc<Self>, snapshot: &Snapshot, generation: &Arc<Generation>) -> Result<bool> {
        let (mut current, head) = (generation.current(), &snapshot.head);
        let missing = head.last_observation - current.stamp.last_observation;
        if missing <= 0 {
            return Ok(true);
        }
        if missing > FRESH_READINGS.max(current.model.readings().len() as i64 / 2) {
            return Ok(false);
        }
        let readings = self.readings_after(snapshot, &current, head.last_observation).await?;
        (current.stamp.last_observation, current.revision) = (head.last_observation, head.revision);
        let growing = generation.clone();
        let surprised = self.steering.run(move || {
            current.model.extend(&readings)?;
            let surprised = current.model.surprised();
            let _earlier = std::mem::replace(&mut *lock(&growing.current), current);
            Ok(surprised)
        });
        let unfitted = !snapshot.fitting && generation.stamp().fit_revision == head.fit_revision;
        if surprised.await? && unfitted && !generation.surprise_reported.swap(true, Relaxed) {
            tokio::spawn(self.clone().refit_surprised(snapshot.clone()));
        }
        self.trim(&snapshot.live);
        Ok(true)
    }

    async fn readings_after(&self, snapshot: &Snapshot, current: &Current, last: i64) -> Result<Readings> {
        let ids = current.stamp.last_observation + 1..=last;
        match snapshot.fresh(&ids) {
            Some(readings) => Ok(readings),
            None => snapshot::readings(&mut *self.store.connection().await?, snapshot, ids).await,
        }
    }

    async fn build(&self, snapshot: &Snapshot, bytes: usize) -> Result<Arc<Generation>> {
        let _memory = self.build_memory.borrow(bytes).await?;
        let (readings, now) = self.all_readings(snapshot).await?;
        let (design, fitted) = (snapshot.definition.design()?.clone(), snapshot.fitted.clone());
        let model = self.building.run(move || Ok(Model::new(design, fitted, readings)?)).await?;
        self.metrics.model_builds.inc();
        let head = &snapshot.head;
        let stamp =
            Stamp { design_revision: head.design_revision, fit_revision: head.fit_revision, ..Stamp::from(&now) };
        Ok(Generation::new(Current { model, stamp, revision: now.revision, fit: head.fit }, None))
    }

    /// Replaces the cached model by one with the snapshot's fit. If that fails, the old one stays in use.
    async fn renew(self: Arc<Self>, snapshot: Snapshot) {
        let live = &snapshot.live;
        let mut failed = live.renewing.lock().await;
        let snapshot = snapshot.latest();
        let Some(old) = outdated(&snapshot).filter(|_| *failed != snapshot.head.fit_revision) else { return };
        match self.successor(&snapshot, &old).await {
            Ok(new) => {
                let _updating = live.updating.lock().await;
                if live.generation().is_some_and(|generation| Arc::ptr_eq(&generation, &old)) {
                    install(live, Some(new));
                }
            }
            Err(error) if error.is_retryable() => {}
            Err(error) => {
                tracing::warn!(experiment = snapshot.head.name, %error, "the new fit cannot be used; keeping the old one");
                *failed = snapshot.head.fit_revision;
            }
        }
        discard(Some(old));
    }

    async fn successor(&self, snapshot: &Snapshot, old: &Generation) -> Result<Arc<Generation>> {
        let _memory = self.build_memory.borrow(old.current().model.bytes()).await?;
        let (mut new, fitted) = (old.current(), snapshot.fitted.clone());
        (new.stamp.fit_revision, new.fit) = (snapshot.head.fit_revision, snapshot.head.fit);
        let mut pilot = old.steered.load(Relaxed).then(Pilot::default);
        let build = move || {
            new.model = Model::new(new.model.design().clone(), fitted, new.model.readings().clone())?;
            prepare(&mut pilot, &new.model);
            Ok((new, pilot))
        };
        let (mut new, mut pilot) = self.renewing.run(build).await?;
        self.metrics.model_builds.inc();

        // Readings have come in meanwhile. Whatever is left after a few rounds falls to the next request.
        for _ in 0..4 {
            let Current { stamp, revision, .. } = old.current();
            if stamp.last_observation == new.stamp.last_observation {
                break;
            }
            let readings = self.readings_after(snapshot, &new, stamp.last_observation).await?;
            (new.stamp.last_observation, new.revision) = (stamp.last_observation, revision);
            let catch_up = move || {
                new.model.extend(&readings)?;
                prepare(&mut pilot, &new.model);
                Ok((new, pilot))
            };
            (new, pilot) = self.renewing.run(catch_up).await?;
        }
        Ok(Generation::new(new, pilot))
    }

    /// Lends the generation's pilot and its newest model to `work`, in a steering lane.
    pub(super) async fn steer<T: Send + 'static>(
        &self,
        generation: Arc<Generation>,
        work: impl FnOnce(&mut Pilot, &Current, &Generation) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut home = generation.pilot.clone().lock_owned().await;
        let lend = move || {
            // Taken out, so that a panic leaves a fresh pilot and not a half-updated one.
            let mut pilot = std::mem::take(&mut *home);
            let result = work(&mut pilot, &generation.current(), &generation);
            generation.pilot_bytes.store(pilot.bytes(), Relaxed);
            generation.steered.store(true, Relaxed);
            *home = pilot;
            result
        };
        self.steering.run(lend).await
    }

    /// The estimated error, if it can be had in a moment. A model is built for it only if a stop rule needs that.
    pub(super) async fn progress(self: &Arc<Self>, snapshot: &Snapshot) -> Option<Progress> {
        let needed = snapshot.definition.design().ok()?.steering.stop.need_progress();
        if !needed && snapshot.live.generation().is_none() {
            return None;
        }
        let estimate = async {
            let generation = self.model(snapshot).await?;
            let estimating = generation.estimating.clone().lock_owned().await;
            if let Some(known) = known_progress(&generation, generation.stamp().last_observation) {
                return Ok::<_, Error>(Some(known));
            }
            // Not with the pilot that answers asks, which would wait for it.
            let work = move || {
                let _estimating = estimating;
                let estimate = |view: &mut View| progress(&mut view.pilot, &generation.current(), &generation);
                Ok(generation.with_view("progress".into(), estimate))
            };
            self.querying.run(work).await
        };
        let patience = Duration::from_millis(if needed { 3000 } else { 500 });
        let fresh = tokio::time::timeout(patience, estimate).await.ok().and_then(Result::ok).flatten();
        fresh.or_else(|| last_progress(&snapshot.live))
    }
}

/// The cached model, if it lacks only the snapshot's fit.
fn outdated(snapshot: &Snapshot) -> Option<Arc<Generation>> {
    let (generation, head) = (snapshot.live.generation()?, &snapshot.head);
    let stamp = generation.stamp();
    (generation.serves(head) && stamp.design_revision == head.design_revision && stamp.fit_revision < head.fit_revision)
        .then_some(generation)
}

fn install(live: &Live, generation: Option<Arc<Generation>>) {
    discard(std::mem::replace(&mut *lock(&live.generation), generation));
}

/// Preparing only saves the next ask some time, so a pilot that cannot be prepared is dropped.
fn prepare(pilot: &mut Option<Pilot>, model: &Model) {
    pilot.take_if(|pilot| pilot.prepare(model).is_err());
}

fn known_progress(generation: &Generation, last_observation: i64) -> Option<Progress> {
    lock(&generation.progress).clone().filter(|(counted, _)| *counted == last_observation).map(|(_, progress)| progress)
}

pub(super) fn last_progress(live: &Live) -> Option<Progress> {
    lock(&live.generation()?.progress).clone().map(|(_, progress)| progress)
}

pub(super) fn progress(pilot: &mut Pilot, current: &Current, generation: &Generation) -> Option<Progress> {
    known_progress(generation, current.stamp.last_observation).or_else(|| {
        let progress = pilot.progress(&current.model).ok()?;
        *lock(&generation.progress) = Some((current.stamp.last_observation, progress.clone()));
        Some(progress)
    })
}
