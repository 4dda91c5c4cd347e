//! Creating, reading, listing, patching, archiving and purging experiments.

use std::sync::Arc;

use gp::Progress;
use ndarray::Array2;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::definition::{self, Definition, Draft, Refit, language};
use crate::error::{Code, Error, Result};
use crate::experiments::state::models;
use crate::experiments::wire::shapes::{Nested, Page, Stop, page_size, stop_advice};
use crate::experiments::{Experiments, Snapshot};
use crate::store::experiments::{self, Head, Listed, Reach, StoredDefinition};
use crate::store::{Timestamp, jobs};

/// An experiment's definition and where it stands.
#[derive(Serialize, ToSchema)]
pub struct Experiment {
    pub name: String,
    #[schema(value_type = Vec<language::Input>)]
    inputs: Value,
    #[schema(value_type = language::Outputs)]
    outputs: Value,
    /// Left out of lists, and with `?candidates=false`.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "rows")]
    #[schema(value_type = Option<Vec<Vec<f64>>>)]
    pub candidates: Option<Arc<Array2<f64>>>,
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
    /// Raised by every change.
    pub revision: i64,
    /// The last revision at which readings were retracted or restored. While it stands, readings are only added.
    retraction_revision: i64,
    /// The fit in use.
    #[schema(required)]
    fit: Option<i64>,
    /// Whether a fit or comparison is queued or running.
    fitting: bool,
    stop: Stop,
    /// Null unless the server has the model at hand.
    #[schema(required)]
    progress: Option<EstimatedError>,
    archived: bool,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
}

/// The numbers that the stop rules of the same names judge.
#[derive(Serialize, ToSchema)]
struct EstimatedError {
    #[schema(required)]
    relative_error: Option<f64>,
    #[schema(required)]
    max_std: Option<f64>,
}

fn rows<S: Serializer>(rows: &Option<Arc<Array2<f64>>>, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    rows.as_ref().map(|rows| Nested(rows.view().into_dyn())).serialize(serializer)
}

impl Experiment {
    fn new(definition: &Definition, head: &Head, pending: i64, fitting: bool, progress: Option<Progress>) -> Self {
        let field = |key: &str| definition.document[key].clone();
        Self {
            name: head.name.clone(),
            inputs: field("inputs"),
            outputs: field("outputs"),
            candidates: definition.candidates.clone(),
            model: field("model"),
            steering: field("steering"),
            refit: field("refit"),
            seed: field("seed"),
            metadata: field("metadata"),
            candidate_count: definition.candidates.as_ref().map(|rows| rows.nrows()),
            observations: head.observations,
            pending,
            revision: head.revision,
            retraction_revision: head.retraction_revision,
            fit: head.fit,
            fitting,
            stop: stop_advice(definition, head, progress.as_ref()),
            progress: progress
                .map(|Progress { relative_error, max_std, .. }| EstimatedError { relative_error, max_std }),
            archived: head.archived,
            created_at: head.created_at,
        }
    }

    fn of(snapshot: &Snapshot, progress: Option<Progress>) -> Self {
        Self::new(&snapshot.definition, &snapshot.head, snapshot.pending.len() as i64, snapshot.fitting, progress)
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
    /// The experiment, and whether it is new.
    pub async fn create(&self, draft: Draft) -> Result<(Experiment, bool)> {
        let (name, limits) = (draft.name()?, self.limits);
        let check =
            move || Definition::new(&draft, &limits).map(|definition| (definition.to_stored(), definition.digest()));
        let (stored, digest) = self.building.run(check).await?;
        let mut db = self.store.connection().await?;
        let created = experiments::create(&mut db, &name, &stored, &digest).await?.is_some();
        let snapshot = self.read(&mut db, &name, None).await?;
        if !created {
            snapshot.check_writable()?;
            let (first, present) =
                (experiments::first_digest(&mut db, snapshot.head.id).await?, snapshot.definition.clone());
            if first.as_ref() != Some(&digest) && tokio::task::spawn_blocking(move || present.digest()).await? != digest
            {
                let detail = format!("{name} exists with another definition. Choose another name, or PATCH that one.");
                return Err(Error::new(Code::Conflict, detail).at("/name"));
            }
        }
        Ok((Experiment::of(&snapshot, None), created))
    }

    pub async fn show(self: &Arc<Self>, name: &str) -> Result<Experiment> {
        let snapshot = self.snapshot(name).await?;
        Ok(Experiment::of(&snapshot, self.progress(&snapshot).await))
    }

    /// The experiments whose names start with `prefix`.
    pub async fn list(self: &Arc<Self>, prefix: &str, filter: ExperimentFilter) -> Result<Page<Experiment>> {
        let (limit, after) = (page_size(filter.limit, 100, 1000)?, filter.after.unwrap_or_default());
        if !after.is_empty() {
            definition::check_name(&after, "/after")?;
        }
        let archived = filter.archived.unwrap_or(false);
        let rows = experiments::list(&mut *self.store.connection().await?, prefix, archived, &after, limit + 1).await?;
        let this = self.clone();
        let page = tokio::task::spawn_blocking(move || {
            Page::of(rows, limit, |row| row.head.name.clone(), |row| this.summary(row))
        });
        let Page { items, next } = page.await?;
        Ok(Page { items: items.into_iter().collect::<Result<_>>()?, next })
    }

    /// Listing must not fill the cache, so a definition that is not in it is read without its candidates.
    fn summary(&self, row: Listed) -> Result<Experiment> {
        let entry = self.cache.peek(&row.head.name).filter(|entry| entry.is_of(&row.head));
        let state = entry.as_ref().and_then(|entry| entry.state());
        let definition = match state.filter(|state| state.head.definition_revision == row.head.definition_revision) {
            Some(state) => state.definition.clone(),
            None => {
                let stored =
                    StoredDefinition { definition: row.definition, candidates: None, model_bounds: row.model_bounds };
                Arc::new(Definition::load(&stored, &self.limits)?)
            }
        };
        let progress = entry.and_then(|entry| models::last_progress(&entry));
        let row_bytes = definition.space.inputs.len() * size_of::<f64>();
        let candidate_count = row.candidate_bytes.map(|bytes| bytes as usize / row_bytes);
        let whole = Experiment::new(&definition, &row.head, row.pending, row.fitting, progress);
        Ok(Experiment { candidates: None, candidate_count, ..whole })
    }

    /// `revisions` are those of `If-Match`.
    pub async fn patch(&self, name: &str, patch: Draft, revisions: Option<Vec<i64>>) -> Result<Experiment> {
        let (mut transaction, before) = self.writable(name).await?;
        let Head { id, revision, .. } = before.head;
        if revisions.is_some_and(|allowed| !allowed.contains(&revision)) {
            let detail =
                format!("{name} has changed: it is at revision {revision}. Read it again, or leave out If-Match.");
            return Err(Error::new(Code::Modified, detail));
        }
        let (definition, limits) = (before.definition.clone(), self.limits);
        // Not in a compute pool, which could be full: tells wait for this lock.
        let patched = tokio::task::spawn_blocking(move || {
            Ok::<_, Error>(definition.patched(&patch, &limits)?.map(|(new, reach)| (new.to_stored(), reach, new)))
        });
        if let Some((stored, reach, new)) = patched.await?? {
            experiments::redefine(&mut transaction, id, &stored, reach).await?;
            if reach == Reach::Model {
                jobs::restart(&mut transaction, id).await?;
            }
            let basis = before.head.refit_basis.filter(|_| reach < Reach::Model);
            if new.refit_due(basis, before.head.observations as usize) {
                new.queue_refit(&mut transaction, id).await?;
            }
        }
        transaction.commit().await?;
        Ok(Experiment::of(&self.snapshot(name).await?, None))
    }

    pub async fn set_archived(&self, name: &str, archived: bool) -> Result<Experiment> {
        let (mut transaction, snapshot) = self.locked(name).await?;
        experiments::set_archived(&mut transaction, snapshot.head.id, archived).await?;
        if archived {
            jobs::cancel(&mut transaction, snapshot.head.id, None).await?;
        }
        transaction.commit().await?;
        self.cache.forget(name);
        Ok(Experiment::of(&self.snapshot(name).await?, None))
    }

    pub async fn purge(&self, name: &str) -> Result<()> {
        let mut transaction = self.lock_row(name).await?;
        experiments::purge(&mut transaction, name).await?;
        transaction.commit().await?;
        self.cache.forget(name);
        tracing::info!(experiment = name, "purged");
        Ok(())
    }
}
