//! A whole experiment as JSON Lines.
//!
//! Each line is an object with one key: first `header`, then any number of `earlier`, `candidates`, `observation`, `suggestion`
//! and `job`, and last `end`, without which the file is known to be cut short.

use crate::experiments::wire::changes::Changes;
use std::sync::Arc;

use ndarray::Axis;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::records::Observation;
use crate::compute::overloaded;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::position::{Position, Positions};
use crate::experiments::{Experiments, Snapshot};
use crate::store::{Transaction, experiments, jobs, observations, suggestions};

pub const FORMAT: &str = "beampilot-export";
pub const VERSION: u32 = 1;
const CANDIDATES_IN_A_LINE: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub format: String,
    pub version: u32,
    /// Without the candidates.
    pub definition: Value,
    pub first_digest: Vec<u8>,
    pub model_bounds: Vec<f64>,
    pub revision: i64,
    pub fit: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes: Option<Changes>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct End {
    /// The lines before this one.
    pub lines: usize,
}

/// Writes lines to the client, a page at a time.
struct Writer {
    chunks: mpsc::Sender<Result<Vec<u8>>>,
    lines: usize,
}

impl Writer {
    async fn write<T: Serialize + Send + 'static>(&mut self, key: &'static str, items: Vec<T>) -> Result<()> {
        self.lines += items.len();
        let chunk = tokio::task::spawn_blocking(move || {
            items.iter().try_fold(Vec::new(), |mut text, item| {
                text.extend(format!("{{\"{key}\":").bytes());
                serde_json::to_writer(&mut text, item).map_err(Error::internal)?;
                text.extend(b"}\n");
                Ok::<_, Error>(text)
            })
        });
        self.chunks.send(Ok(chunk.await??)).await.map_err(|_| Error::new(Code::Timeout, "The client has gone."))
    }
}

impl Experiments {
    /// The chunks of the export, all from one moment however long the client takes to read them.
    pub async fn export(self: &Arc<Self>, name: &str) -> Result<mpsc::Receiver<Result<Vec<u8>>>> {
        let permit = self.transfers.clone().try_acquire_owned().map_err(|_| overloaded())?;
        let mut frozen = self.store.begin_frozen().await?;
        // The first statement fixes the moment, and this must be it: an older one would look like a restored backup.
        let snapshot = self.read(&mut frozen, name, None).await?;
        let page = self.rows_in_a_page(&snapshot, Some(5000))?;
        let (chunks, receiver) = mpsc::channel(2);
        tokio::spawn(async move {
            let mut writer = Writer { chunks, lines: 0 };
            if let Err(error) = write_all(&mut writer, frozen, &snapshot, page).await {
                let _ = writer.chunks.send(Err(error)).await;
            }
            drop(permit);
        });
        Ok(receiver)
    }
}

async fn write_all(writer: &mut Writer, mut db: Transaction, snapshot: &Snapshot, page: i64) -> Result<()> {
    let (head, definition) = (&snapshot.head, &snapshot.definition);
    let header = Header {
        format: FORMAT.into(),
        version: VERSION,
        definition: definition.document.clone(),
        first_digest: experiments::first_digest(&mut db, head.id).await?.unwrap_or_default(),
        model_bounds: definition.model_bounds.as_flattened().to_vec(),
        revision: head.revision,
        fit: head.fit,
        changes: head.changes.is_some().then(|| Changes::of(head)),
    };
    writer.write("header", vec![header]).await?;
    for map in &definition.earlier {
        writer.write("earlier", vec![map.clone()]).await?;
    }
    let lines = definition.candidates.iter().flat_map(|all| all.axis_chunks_iter(Axis(0), CANDIDATES_IN_A_LINE));
    for rows in lines.collect::<Vec<_>>() {
        writer
            .write("candidates", vec![Positions { rows: Arc::new(rows.to_owned()), space: definition.space.clone() }])
            .await?;
    }

    let mut after = 0;
    while after < head.last_observation {
        let rows = observations::page(&mut db, head.id, after, page, true).await?;
        after = rows.last().map_or(i64::MAX, |row| row.id);
        writer
            .write("observation", rows.into_iter().map(|row| Observation::new(row, &definition.space)).collect())
            .await?;
    }
    let mut after = 0;
    while after < head.last_suggestion {
        let rows = suggestions::whole_page(&mut db, head.id, after, page).await?;
        after = rows.last().map_or(i64::MAX, |row| row.id);
        let with_names = |row: suggestions::Suggestion| {
            let mut line = json!(row);
            line["x"] = json!(Position::new(row.x, &definition.space));
            row.end.into_iter().for_each(|end| line["end"] = json!(Position::new(end, &definition.space)));
            line
        };
        writer.write("suggestion", rows.into_iter().map(with_names).collect()).await?;
    }
    let mut after = 0;
    while let Some(job) = jobs::next_whole(&mut db, head.id, after).await? {
        after = job.id;
        writer.write("job", vec![job]).await?;
    }
    db.commit().await?;
    writer.write("end", vec![End { lines: writer.lines }]).await
}
