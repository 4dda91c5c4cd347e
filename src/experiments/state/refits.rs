//! Automatic refits.

use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::definition::Definition;
use crate::error::{Error, Result};
use crate::experiments::service::Experiments;
use crate::store::{Connection, jobs};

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

impl Experiments {
    /// Queues a refit because the readings have stopped fitting the snapshot's hyperparameters.
    pub(crate) async fn refit_surprised(self: Arc<Self>, seen: Snapshot) -> Result<()> {
        if !seen.definition.refit.is_automatic() {
            return Ok(());
        }
        let (mut transaction, now) = self.writable(&seen.head.name).await?;
        if !now.fitting && now.head.fit_revision == seen.head.fit_revision && now.definition.refit.is_automatic() {
            now.definition.queue_refit(&mut transaction, now.head.id).await?;
        }
        Ok(transaction.commit().await?)
    }
}
