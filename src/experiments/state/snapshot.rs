//! Reading an experiment's state, and reusing the definition and the fit while they are unchanged.

use crate::experiments::wire::outage::Outage;
use gp::observe::Times;
use std::ops::{Deref, RangeInclusive};
use std::sync::Arc;

use gp::{Fitted, Model, Readings, Space};

use crate::compute::{overloaded, sized};
use crate::definition::Definition;
use crate::error::{Code, Error, Result};
use crate::experiments::cache::entry::{Entry, ExperimentState};
use crate::experiments::service::Experiments;
use crate::store::experiments::{self, FRESH_READINGS, Head, Outstanding, Reading, Spot};
use crate::store::{self, Connection};

#[derive(Clone)]
pub struct Snapshot {
    state: Arc<ExperimentState>,
    pub(crate) entry: Arc<Entry>,
    /// The ids that the read covered, and the readings in the model among them.
    fresh: Option<Arc<(RangeInclusive<i64>, Vec<Reading>)>>,
    /// Whether an ask with the key that was looked for has been answered.
    pub(crate) answered: bool,
    /// The queued positions. Empty unless this was read from Postgres.
    pub(crate) queue: Arc<[Spot]>,
}

impl Deref for Snapshot {
    type Target = ExperimentState;

    fn deref(&self) -> &ExperimentState {
        &self.state
    }
}

impl Snapshot {
    pub fn space(&self) -> &Space {
        &self.definition.space
    }

    /// The cached model, if it has exactly this snapshot's readings.
    pub(crate) fn current_model(&self) -> Option<Model> {
        let current = self.entry.model().filter(|cached| cached.serves(&self.head))?.current();
        (current.version.last_observation == self.head.last_observation).then_some(current.model)
    }

    /// Whether the beam is down or in doubt.
    pub fn lacks_beam(&self) -> bool {
        Outage::open(&self.head, &self.definition).is_some()
    }

    pub fn check_writable(&self) -> Result<()> {
        let name = &self.head.name;
        let detail =
            || format!("{name} is archived, so it is read-only. POST /v1/experiments/{name}/restore brings it back.");
        if self.head.archived { Err(Error::new(Code::Archived, detail())) } else { Ok(()) }
    }

    /// Refuses to go on with a request that was read from another history of the experiment.
    pub(crate) fn check_same(&self, earlier: &Self) -> Result<()> {
        earlier.check_history(&self.head)
    }

    fn check_history(&self, now: &Head) -> Result<()> {
        let cause = "The database was restarted or restored, or the experiment created anew, during this request";
        if self.entry.is_of(now) { Ok(()) } else { Err(store::retry_later(Code::Unavailable, cause)) }
    }

    /// The same experiment as this process last saw it.
    pub(crate) fn latest(&self) -> Self {
        let state = self.entry.state().unwrap_or_else(|| self.state.clone());
        Self { state, entry: self.entry.clone(), fresh: None, answered: false, queue: Arc::default() }
    }

    /// Records the effect of a write of ours, so that the next tell needs no read.
    pub(crate) fn advance(&self, change: impl FnOnce(&mut ExperimentState)) {
        let mut state = ExperimentState::clone(&self.state);
        state.head.revision += 1;
        change(&mut state);
        self.entry.learn(&Arc::new(state));
    }

    /// The readings with these ids, if they came with the snapshot.
    pub(crate) fn fresh(&self, ids: &RangeInclusive<i64>) -> Option<Readings> {
        let (covered, rows) = &**self.fresh.as_ref()?;
        (covered.contains(ids.start()) && covered.contains(ids.end())).then(|| {
            let mut readings = Readings::new(self.space());
            rows.iter().filter(|row| ids.contains(&row.0)).for_each(|row| push(&mut readings, row));
            readings
        })
    }
}

fn push(readings: &mut Readings, (id, x, y, variance, exposure, measured_at, received_at): &Reading) {
    match variance {
        Some(variance) => readings.push(*id, x, y, variance, *exposure),
        None => readings.push(*id, x, y, &vec![f64::NAN; y.len()], *exposure),
    }
    readings.date_last(Times {
        measured: measured_at.map_or(f64::NAN, store::seconds),
        received: store::seconds(*received_at),
    });
}

pub fn no_such_experiment(name: &str) -> Error {
    Error::new(Code::NotFound, format!("There is no experiment {name:?}. GET /v1/experiments lists them."))
}

impl Experiments {
    /// The experiment as it is now.
    pub async fn snapshot(&self, name: &str) -> Result<Snapshot> {
        self.snapshot_for_key(name, None).await
    }

    pub(crate) async fn snapshot_for_key(&self, name: &str, ask_key: Option<&str>) -> Result<Snapshot> {
        self.read(&mut self.store.connection().await?, name, ask_key).await
    }

    /// The experiment as this process last saw it.
    pub(crate) fn remembered(&self, name: &str) -> Option<Snapshot> {
        let entry = self.cache.get(name)?;
        Some(Snapshot { state: entry.state()?, entry, fresh: None, answered: false, queue: Arc::default() })
    }

    /// What is read goes into the cache, so `db` must hold no uncommitted change.
    pub(crate) async fn read(&self, db: &mut Connection, name: &str, ask_key: Option<&str>) -> Result<Snapshot> {
        for _ in 0..8 {
            let cached = self.cache.get(name);
            let seen = cached.as_ref().and_then(|entry| entry.state()).map_or(0, |state| state.head.revision);
            let cached = cached.and_then(|entry| entry.model());
            let after = cached.map_or(i64::MAX - FRESH_READINGS, |cached| cached.version().last_observation);
            let Some(read) = store::promptly(experiments::state(db, name, after, ask_key)).await? else {
                self.cache.forget(name);
                return Err(no_such_experiment(name));
            };
            if read.head.revision < seen {
                // The database has gone back in time: rows were put back by hand.
                self.cache.forget(name);
            }
            let entry = self.cache.entry(&read.head);
            let _loading = entry.loading.lock().await;
            let known = entry.state();
            let Some(definition) = self.definition(db, &read.head, &entry).await? else { continue };
            let fitted = fitted(db, &read.head, known.as_deref()).await?;
            let experiments::State { head, pending, failed, queue, exposure, fitting, fresh, answered } = read;
            let [pending, failed] = [pending, failed].map(Outstanding::all);
            let state = Arc::new(ExperimentState { head, definition, fitted, pending, failed, exposure, fitting });
            entry.learn(&state);
            if known.is_none() {
                self.trim(&entry);
            }
            let covered = after + 1..=state.head.last_observation.min(after + FRESH_READINGS);
            let fresh = Some(Arc::new((covered, fresh)));
            return Ok(Snapshot { state, entry: entry.clone(), fresh, answered, queue: queue.into() });
        }
        Err(overloaded())
    }

    /// `None` if it has been patched since `head` was read.
    async fn definition(&self, db: &mut Connection, head: &Head, entry: &Entry) -> Result<Option<Arc<Definition>>> {
        if let Some(known) = entry.state().filter(|known| known.head.definition_revision == head.definition_revision) {
            return Ok(Some(known.definition.clone()));
        }
        let Some(stored) = experiments::definition(db, head).await? else { return Ok(None) };
        let limits = self.limits;
        // Not in a compute pool, which could be full: a tell depends on this.
        Ok(Some(Arc::new(tokio::task::spawn_blocking(move || Definition::load(&stored, &limits)).await??)))
    }

    /// Every reading now in the model, and the state of the experiment that they belong to.
    pub async fn all_readings(&self, snapshot: &Snapshot) -> Result<(Readings, Head)> {
        let mut frozen = self.store.begin_frozen().await?;
        let head = experiments::head(&mut frozen, snapshot.head.id).await?;
        let head = head.ok_or_else(|| no_such_experiment(&snapshot.head.name))?;
        snapshot.check_history(&head)?;
        let readings = readings(&mut frozen, snapshot, 1..=head.last_observation).await?;
        frozen.commit().await?;
        Ok((readings, head))
    }

    pub(crate) fn trim(&self, keep: &Entry) {
        self.cache.trim(keep, self.limits.memory_bytes(), &self.metrics);
    }
}

pub(crate) async fn readings(db: &mut Connection, snapshot: &Snapshot, ids: RangeInclusive<i64>) -> Result<Readings> {
    let mut readings = Readings::new(snapshot.space());
    store::observations::scan(db, snapshot.head.id, ids, |row| push(&mut readings, row)).await?;
    Ok(readings)
}

async fn fitted(db: &mut Connection, head: &Head, known: Option<&ExperimentState>) -> Result<Option<Arc<Fitted>>> {
    if let Some(known) = known.filter(|known| known.head.fit_revision == head.fit_revision) {
        return Ok(known.fitted.clone());
    }
    let Some(fit) = head.fit else { return Ok(None) };
    let Some(text) = store::jobs::fitted(db, head.id, fit).await? else { return Ok(None) };
    sized(text.len(), move || {
        let read = serde_json::from_str(&text);
        Ok(read.inspect_err(|error| tracing::error!(%error, fit, "going on without an unreadable fit")).ok())
    })
    .await
}
