//! Automatic refits.

use crate::experiments::wire::changes::{Change, Changes};
use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::definition::Definition;
use crate::error::{Error, Result};
use crate::experiments::service::Experiments;
use crate::store::{Connection, experiments, jobs};

impl Definition {
    /// Whether an automatic refit is due at `count` readings, the last having been queued at `basis`.
    pub(crate) fn refit_due(&self, basis: Option<i64>, count: usize) -> bool {
        let due = |design: &Arc<gp::Design>| design.refit_due(basis.map(|basis| basis as usize), count);
        self.refit.is_automatic() && count > 0 && self.design().is_ok_and(due)
    }

    /// The experiment is locked.
    pub(crate) async fn queue_refit(&self, db: &mut Connection, experiment: i64) -> Result<()> {
        jobs::queue_automatic(db, experiment, &serde_json::to_string(&self.refit.options()).map_err(Error::internal)?)
            .await
    }
}

impl Snapshot {
    /// Stores other changes, and fits to suit, even without automatic refits. The experiment is locked.
    pub(crate) async fn revise_changes(&self, db: &mut Connection, changes: &Changes) -> Result<()> {
        experiments::set_changes(db, self.head.id, &changes.to_text()).await?;
        jobs::restart(db, self.head.id).await?;
        if self.head.observations > 0 { self.definition.queue_refit(db, self.head.id).await } else { Ok(()) }
    }

    /// Drops the changes that `are_void`, and gives how many revisions that took. The experiment is locked.
    pub(crate) async fn drop_changes(&self, db: &mut Connection, are_void: impl Fn(&Change) -> bool) -> Result<i64> {
        let mut changes = Changes::of(&self.head);
        if changes.items.extract_if(.., |change| are_void(change)).count() == 0 {
            return Ok(0);
        }
        self.revise_changes(db, &changes).await.map(|()| 1)
    }
}

impl Experiments {
    /// Queues a refit because the readings have stopped fitting the snapshot's hyperparameters.
    pub(crate) async fn refit_surprised(self: Arc<Self>, seen: Snapshot) -> Result<()> {
        // A declared change is a request for the fit that can first follow it.
        let timeline = Changes::of(&seen.head).timeline();
        let is_parted = seen.fitted.as_ref().and_then(|fitted| fitted.past.as_ref()).map_or(0, |past| past.since)
            == timeline.latest;
        if !seen.definition.refit.is_automatic() && is_parted {
            return Ok(());
        }
        let (mut transaction, now) = self.writable(&seen.head.name).await?;
        if !now.fitting
            && now.head.fit_revision == seen.head.fit_revision
            && (now.definition.refit.is_automatic() || !is_parted)
        {
            now.definition.queue_refit(&mut transaction, now.head.id).await?;
        }
        Ok(transaction.commit().await?)
    }
}
