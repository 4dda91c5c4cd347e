//! Creating, reading, listing, patching, pausing, archiving and purging experiments.

use crate::experiments::wire::changes::{Change, Changes};
use std::collections::BTreeMap;
use std::sync::Arc;

use gp::Progress;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use steer::BeamReport;
use utoipa::{IntoParams, ToSchema};

use crate::definition::{self, Definition, Draft, Refit, language};
use crate::error::{Code, Error, Result};
use crate::experiments::state::models;
use crate::experiments::wire::outage::Outage;
use crate::experiments::wire::position::Positions;
use crate::experiments::wire::shapes::{Notice, Page, page_size};
use crate::experiments::wire::stop::{Stop, stop_advice};
use crate::experiments::wire::{cautions, differences};
use crate::experiments::{Experiments, Snapshot};
use crate::store::experiments::{self, Head, Listed, Reach, StoredDefinition};
use crate::store::{Timestamp, jobs, observations};

/// An experiment's definition and where it stands.
#[derive(Serialize, ToSchema)]
pub struct Experiment {
    pub name: String,
    #[schema(value_type = Vec<language::Input>)]
    inputs: Value,
    #[schema(value_type = language::Outputs)]
    outputs: Value,
    /// Left out of lists, and with `?candidates=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<language::Coordinate>>>)]
    pub candidates: Option<Positions>,
    #[schema(value_type = language::Model)]
    model: Value,
    #[schema(value_type = language::Steering)]
    steering: Value,
    #[schema(value_type = Refit)]
    refit: Value,
    #[schema(value_type = u64)]
    seed: Value,
    metadata: Value,
    /// The length of `candidates`, if there are any.
    #[schema(required)]
    candidate_count: Option<usize>,
    /// Readings in the model.
    observations: i64,
    /// Suggestions that are open and within their lease.
    pending: i64,
    /// Positions that wait to be handed out first.
    queued: i64,
    paused: bool,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    paused_at: Option<Timestamp>,
    /// Null until a run of readings has been suspected of lacking the beam.
    #[schema(required)]
    beam: Option<BeamReport>,
    /// The steps and drifts among its readings, oldest first.
    changes: Vec<Change>,
    /// Raised by every change.
    pub revision: i64,
    /// The last revision at which readings were retracted or restored. While it stands, readings are only added.
    retraction_revision: i64,
    /// The fit in use.
    #[schema(required)]
    fit: Option<i64>,
    /// Whether a fit or comparison is queued or running, or its result is not yet in use.
    fitting: bool,
    stop: Stop,
    /// While the server does not have the model at hand, only the `relative_error` of the fit in use; null without one.
    #[schema(required)]
    progress: Option<EstimatedError>,
    archived: bool,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    /// What in the definition or the readings deserves a look.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notices: Vec<Notice>,
}

/// One of the states that `If-Match` allows.
pub struct Expected {
    pub revision: i64,
    /// Microseconds since 1970. It tells the experiment from a purged namesake at the same revision.
    pub created_at: Option<i64>,
}

/// `None` allows any state.
fn check_unchanged(head: &Head, allowed: Option<Vec<Expected>>) -> Result<()> {
    let Head { name, revision, created_at, .. } = head;
    let is_now = |state: &Expected| {
        state.revision == *revision && state.created_at.is_none_or(|micros| micros == created_at.timestamp_micros())
    };
    if allowed.is_none_or(|allowed| allowed.iter().any(is_now)) {
        return Ok(());
    }
    let detail = format!("{name} has changed: it is at revision {revision}. Read it again, or leave out If-Match.");
    Err(Error::new(Code::Modified, detail))
}

/// How good the map is.
#[derive(Clone, Default, Serialize, ToSchema)]
struct EstimatedError {
    #[schema(required)]
    relative_error: Option<f64>,
    /// An upper bound on it, the highest over the last 15 % of the run. The rule `relative_error` judges this.
    #[schema(required)]
    relative_error_bound: Option<f64>,
    #[schema(required)]
    max_std: Option<f64>,
    /// The most that a reading is expected to gain, as a share of the optimum's height. Only with the rule `gain`.
    #[serde(skip_serializing_if = "Option::is_none")]
    gain: Option<f64>,
    /// The standard deviation of each parameter that the rule `parameter_std` names.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    parameter_std: BTreeMap<String, f64>,
}

impl EstimatedError {
    fn of_a_fit(relative_error: f64) -> Self {
        Self { relative_error: Some(relative_error), ..Self::default() }
    }
}

impl Experiment {
    fn new(definition: &Definition, head: &Head, pending: i64, fitting: bool, progress: Option<Progress>) -> Self {
        let field = |key: &str| definition.document[key].clone();
        let outage = Outage::of(head, definition);
        let changes = Changes::of(head);
        let standing = progress
            .as_ref()
            .filter(|_| outage.as_ref().is_none_or(|outage| !outage.beam.is_open()))
            .map(|progress| progress.standing);
        Self {
            name: head.name.clone(),
            inputs: field("inputs"),
            outputs: field("outputs"),
            candidates: definition.candidates.clone().map(|rows| Positions { rows, space: definition.space.clone() }),
            model: field("model"),
            steering: field("steering"),
            refit: field("refit"),
            seed: field("seed"),
            metadata: field("metadata"),
            candidate_count: definition.candidates.as_ref().map(|rows| rows.nrows()),
            observations: head.observations,
            pending,
            queued: 0,
            paused: head.paused_at.is_some(),
            paused_at: head.paused_at,
            beam: outage.as_ref().map(|outage| outage.beam.report),
            revision: head.revision,
            retraction_revision: head.retraction_revision,
            fit: head.fit,
            fitting,
            stop: stop_advice(definition, head, progress.as_ref()),
            progress: progress.map(
                |Progress { relative_error, relative_error_bound, max_std, gain, parameter_std, .. }| EstimatedError {
                    gain,
                    relative_error,
                    relative_error_bound,
                    max_std,
                    parameter_std,
                },
            ),
            archived: head.archived,
            created_at: head.created_at,
            notices: cautions::loose_stop_rule(definition)
                .into_iter()
                .chain(outage.filter(|outage| outage.beam.is_open()).and_then(|outage| outage.notice()))
                .chain(changes.notice())
                .chain(standing.and_then(|standing| changes.doubt(&standing)))
                .collect(),
            changes: changes.items,
        }
    }

    fn of(snapshot: &Snapshot, progress: Option<Progress>) -> Self {
        let fitting = snapshot.fitting || snapshot.entry.lacks_fit(&snapshot.head);
        let (pending, queued) = (snapshot.pending.len() as i64, snapshot.queue.len() as i64);
        Self { queued, ..Self::new(&snapshot.definition, &snapshot.head, pending, fitting, progress) }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ExperimentFilter {
    /// List the archived experiments instead.
    archived: Option<bool>,
    /// The `next` of the page before.
    after: Option<String>,
    #[param(minimum = 1, default = 100)]
    limit: Option<u64>,
}

impl Experiments {
    /// The experiment, and whether it is new. It may follow only those whose names start with `prefix`.
    pub async fn create(self: &Arc<Self>, draft: Draft, prefix: &str) -> Result<(Experiment, bool)> {
        let (name, limits) = (draft.name()?, self.limits);
        self.create_as(name, self.building.run(move || Definition::new(&draft, &limits)?.honoured(None)).await?, prefix)
            .await
    }

    /// The same for the next of a series, whose definition is that of the experiment `earlier` with a `patch`.
    pub async fn create_next(
        self: &Arc<Self>,
        earlier: &str,
        patch: Draft,
        prefix: &str,
    ) -> Result<(Experiment, bool)> {
        let (name, definition, limits) = (patch.name()?, self.snapshot(earlier).await?.definition.clone(), self.limits);
        if name == earlier {
            return Err(Error::invalid("/name", "The next experiment needs a `name` of its own."));
        }
        self.create_as(name, self.building.run(move || definition.next(&patch, &limits)).await?, prefix).await
    }

    async fn create_as(self: &Arc<Self>, name: String, sent: Definition, prefix: &str) -> Result<(Experiment, bool)> {
        // One that is sent again keeps the maps that it has, whatever has become of their experiments.
        let exists = !sent.unfrozen().is_empty()
            && experiments::named(&mut self.store.connection().await?, &name).await?.is_some();
        let (maps, limits) = (if exists { Vec::new() } else { self.frozen_for(&sent, prefix).await? }, self.limits);
        let finish = move || sent.with_earlier(&maps, &limits).map(|sent| (sent.to_stored(), sent.digest(), sent));
        let (stored, digest, sent) = self.building.run(finish).await?;
        let mut db = self.store.connection().await?;
        let created = !exists && experiments::create(&mut db, &name, &stored, &digest).await?.is_some();
        let snapshot = self.read(&mut db, &name, None).await?;
        if !created {
            snapshot.check_writable()?;
            let first = experiments::first_digest(&mut db, snapshot.head.id).await?;
            let present = snapshot.definition.clone();
            let compare = move || match first.as_ref() == Some(&digest) || present.digest() == digest {
                true => Ok(()),
                false => Err(differences::conflict(&name, &present, &sent)),
            };
            tokio::task::spawn_blocking(compare).await??;
        }
        Ok((Experiment::of(&snapshot, None), created))
    }

    pub async fn show(self: &Arc<Self>, name: &str) -> Result<Experiment> {
        let snapshot = self.snapshot(name).await?;
        let whole = Experiment::of(&snapshot, self.progress(&snapshot).await);
        let fitted = snapshot.fitted.as_ref().and_then(|fitted| fitted.relative_error);
        Ok(Experiment { progress: whole.progress.or(fitted.map(EstimatedError::of_a_fit)), ..whole })
    }

    /// The experiments whose names start with `prefix`.
    pub async fn list(self: &Arc<Self>, prefix: &str, filter: ExperimentFilter) -> Result<Page<Experiment>> {
        let (limit, after) = (page_size(filter.limit, 100, 1000)?, filter.after.unwrap_or_default());
        if !after.is_empty() {
            definition::check_name(&after, "/after")?;
        }
        let archived = filter.archived.unwrap_or(false);
        let rows = experiments::list(&mut self.store.connection().await?, prefix, archived, &after, limit + 1).await?;
        let this = self.clone();
        let page = tokio::task::spawn_blocking(move || {
            Page::of(rows, limit, |row| row.head.name.clone(), |row| this.summary(row))
        });
        let Page { items, next } = page.await?;
        Ok(Page { items: items.into_iter().collect::<Result<_>>()?, next })
    }

    /// Listing must not fill the cache, so a definition that is not in it is read without its candidates.
    fn summary(self: &Arc<Self>, row: Listed) -> Result<Experiment> {
        let entry = self.cache.peek(&row.head.name).filter(|entry| entry.is_of(&row.head));
        let state = entry.as_ref().and_then(|entry| entry.state());
        let definition = match state.filter(|state| state.head.definition_revision == row.head.definition_revision) {
            Some(state) => state.definition.clone(),
            None => {
                let stored = StoredDefinition {
                    definition: row.definition,
                    candidates: None,
                    model_bounds: row.model_bounds,
                    earlier: None,
                };
                Arc::new(Definition::load(&stored, &self.limits)?)
            }
        };
        let lacks_fit = entry.as_ref().is_some_and(|entry| entry.lacks_fit(&row.head));
        if lacks_fit && entry.as_ref().is_some_and(|entry| entry.renewing.try_lock().is_ok()) {
            tokio::spawn(self.clone().follow_fit(row.head.name.clone()));
        }
        let progress = entry.and_then(|entry| models::last_progress(&entry));
        let row_bytes = definition.space.inputs.len() * size_of::<f64>();
        let candidate_count = row.candidate_bytes.map(|bytes| bytes as usize / row_bytes);
        let whole = Experiment::new(&definition, &row.head, row.pending, row.fitting || lacks_fit, progress);
        Ok(Experiment {
            candidates: None,
            candidate_count,
            queued: row.queued,
            progress: whole.progress.or(row.relative_error.map(EstimatedError::of_a_fit)),
            ..whole
        })
    }

    /// It may come to follow only experiments whose names start with `prefix`.
    pub async fn patch(
        self: &Arc<Self>,
        name: &str,
        patch: Draft,
        allowed: Option<Vec<Expected>>,
        prefix: &str,
    ) -> Result<Experiment> {
        let (patch, limits, mut maps) = (Arc::new(patch), self.limits, Vec::new());
        if patch.sets_like() {
            // Before the lock is taken, for which tells would wait.
            let (definition, patch) = (self.snapshot(name).await?.definition.clone(), patch.clone());
            if let Some((new, _)) = self.building.run(move || definition.patched(&patch, &limits)).await? {
                maps = [self.frozen_for(&new, prefix).await?, new.earlier].concat();
            }
        }
        let (mut transaction, before) = self.writable(name).await?;
        check_unchanged(&before.head, allowed)?;
        let id = before.head.id;
        let definition = before.definition.clone();
        // Not in a compute pool, which could be full: tells wait for this lock.
        let patched = tokio::task::spawn_blocking(move || {
            let Some((new, reach)) = definition.patched(&patch, &limits)? else { return Ok(None) };
            let new = new.with_earlier(&maps, &limits)?;
            if !new.unfrozen().is_empty() {
                return Err(Error::new(Code::Conflict, "`model.like` was changed during this request. Send it again."));
            }
            Ok::<_, Error>(Some((new.to_stored(), reach, new)))
        });
        if let Some((stored, reach, new)) = patched.await?? {
            if reach == Reach::Model && new.design().is_ok_and(|design| design.takes_labels()) {
                let others = observations::count_other_than_labels(&mut transaction, id).await?;
                if others > 0 {
                    let detail = format!(
                        "The noise \"bernoulli\" needs every `y` to be 0 or 1, and {others} of the readings have \
                         another. Retract those, or tell the labels to a new experiment."
                    );
                    return Err(Error::invalid("/model/noise", detail));
                }
            }
            experiments::redefine(&mut transaction, id, &stored, reach).await?;
            if reach == Reach::Model {
                jobs::restart(&mut transaction, id).await?;
            }
            let basis = before.head.refit_basis.filter(|_| reach < Reach::Model);
            let has_changes = reach == Reach::Model && !Changes::of(&before.head).items.is_empty();
            if has_changes || new.refit_due(basis, before.head.observations as usize) {
                new.queue_refit(&mut transaction, id).await?;
            }
        }
        transaction.commit().await?;
        let after = self.snapshot(name).await?;
        let mut experiment = Experiment::of(&after, None);
        if cautions::expects_counts(&after.definition) && !cautions::expects_counts(&before.definition) {
            let negative = observations::count_negative(&mut self.store.connection().await?, id).await?;
            experiment.notices.extend(cautions::negative_counts(negative));
        }
        Ok(experiment)
    }

    pub async fn set_archived(&self, name: &str, archived: bool, allowed: Option<Vec<Expected>>) -> Result<Experiment> {
        let (mut transaction, snapshot) = self.locked(name).await?;
        check_unchanged(&snapshot.head, allowed)?;
        experiments::set_archived(&mut transaction, snapshot.head.id, archived).await?;
        if archived {
            jobs::cancel(&mut transaction, snapshot.head.id, None).await?;
        }
        transaction.commit().await?;
        self.cache.forget(name);
        Ok(Experiment::of(&self.snapshot(name).await?, None))
    }

    pub async fn set_paused(&self, name: &str, paused: bool) -> Result<Experiment> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        experiments::set_paused(&mut transaction, snapshot.head.id, paused).await?;
        transaction.commit().await?;
        Ok(Experiment::of(&self.snapshot(name).await?, None))
    }

    pub async fn purge(&self, name: &str, allowed: Option<Vec<Expected>>) -> Result<()> {
        let mut transaction = self.lock_row(name).await?;
        experiments::named(&mut transaction, name).await?.map_or(Ok(()), |head| check_unchanged(&head, allowed))?;
        experiments::purge(&mut transaction, name).await?;
        transaction.commit().await?;
        self.cache.forget(name);
        tracing::info!(experiment = name, "purged");
        Ok(())
    }
}
