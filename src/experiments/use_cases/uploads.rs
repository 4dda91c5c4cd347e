//! Storing a file's rows, in one transaction with the retraction of the readings whose place they take.

use std::sync::Arc;

use gp::Space;

use super::tell::{Receipt, Telling};
use crate::error::{Error, Result};
use crate::experiments::wire::readings::{Batch, Row};
use crate::experiments::{Experiments, Snapshot};
use crate::store::experiments::Reading;
use crate::store::observations::{self, Selection};
use crate::store::{Connection, uploads};
use scans::{Comparison, Extraction, KEY_PREFIX, Overlap, SUPERSEDED_MARK, StoredRow, Upload};

/// A file's rows, and what the user says of how they relate to earlier ones.
pub(super) struct Sending {
    pub extraction: Arc<Extraction>,
    pub overlap: Option<Overlap>,
    pub run: Option<String>,
}

impl Experiments {
    /// The upload comes back without its new readings, which the receipt lists.
    pub(super) async fn store_upload(&self, snapshot: &Snapshot, sending: &Sending) -> Result<(Receipt, Upload)> {
        // Planned before the lock is taken, so that the instrument's own tells do not wait for it.
        let (mut batch, mut upload) = plan(&mut self.store.connection().await?, snapshot, sending).await?;
        if batch.is_empty() && upload.superseded.is_empty() {
            let receipt = Receipt { ids: Vec::new(), stored: 0, revision: snapshot.head.revision, notices: Vec::new() };
            return Ok((receipt, upload));
        }
        let _turn = self.turn(&snapshot.entry, &snapshot.entry.telling).await?;
        let (mut transaction, now) = self.writable(&snapshot.head.name).await?;
        now.check_same(snapshot)?;
        let (before, head) = (&snapshot.head, &now.head);
        if head.retraction_revision != before.retraction_revision
            || uploads::any_after(&mut transaction, head.id, KEY_PREFIX, before.last_observation).await?
        {
            (batch, upload) = plan(&mut transaction, &now, sending).await?;
        }
        let mut receipt = self.store_batch(&mut transaction, &now, batch, Telling::Upload).await?;
        if !upload.superseded.is_empty() {
            uploads::free_keys(&mut transaction, head.id, &upload.superseded, SUPERSEDED_MARK).await?;
            let ids = upload.superseded.iter().copied().chain(upload.retracted.iter().map(|&row| receipt.ids[row]));
            let selection = Selection { ids: Some(ids.collect()), since: None, until: None };
            let retracted = observations::set_all_retracted(&mut transaction, head.id, &selection, true).await?.len();
            receipt.revision += i64::from(retracted > 0);
            // A value that was mended can have shaped the whole fit.
            let count = head.observations as usize + receipt.stored - retracted;
            if sending.overlap == Some(Overlap::Replace) && now.definition.refit_due(None, count) {
                now.definition.queue_refit(&mut transaction, head.id).await?;
            }
        }
        transaction.commit().await?;
        Ok((receipt, upload))
    }
}

async fn plan(db: &mut Connection, snapshot: &Snapshot, sending: &Sending) -> Result<(Batch, Upload)> {
    let (head, overlap) = (&snapshot.head, sending.overlap);
    let mut stored = Vec::new();
    let keep =
        |row: uploads::Keyed| stored.extend(StoredRow::new(row.id, row.revision, &row.key, &row.x, row.retracted));
    uploads::keyed(db, head.id, KEY_PREFIX, keep).await?;
    let (extraction, run) = (sending.extraction.clone(), sending.run.clone());
    let mut comparison =
        tokio::task::spawn_blocking(move || Comparison::new(extraction, stored, run.as_deref())).await?;
    loop {
        let ids = comparison.wanted(overlap == Some(Overlap::Replace));
        if ids.is_empty() {
            break;
        }
        let compare =
            |(id, _, y, variance, exposure, ..): Reading| comparison.compare(id, &y, variance.as_deref(), exposure);
        uploads::values(db, head.id, &ids, compare).await?;
    }
    let (definition, unused_table) = (snapshot.definition.clone(), head.last_observation + 1);
    let work = move || {
        let mut upload = comparison.upload(overlap, unused_table)?;
        Ok((batch(&mut upload, &definition.space)?, upload))
    };
    tokio::task::spawn_blocking(work).await?
}

/// Takes the new readings out of the upload.
fn batch(upload: &mut Upload, space: &Space) -> Result<Batch> {
    let with_gaps = |values: &[Option<f64>]| values.iter().map(|value| value.unwrap_or(f64::NAN)).collect::<Vec<_>>();
    let mut batch = Batch::new(space);
    for (key, reading) in std::mem::take(&mut upload.new) {
        let (y, variance) = (with_gaps(&reading.y), with_gaps(&reading.variance));
        let variance = reading.variance.iter().any(Option::is_some).then_some(&variance[..]);
        let (x, key) = (Some(&reading.x[..]), Some(&*key));
        batch
            .push(Row { x, y: &y, variance, exposure: reading.exposure, key, ..Row::default() })
            .map_err(|error| Error::new(error.code, format!("On line {}: {}", reading.line, error.detail)))?;
    }
    Ok(batch)
}
