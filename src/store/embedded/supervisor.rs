//! Keeps the embedded Postgres in working order.

use std::io::ErrorKind;
use std::sync::mpsc::{self, RecvTimeoutError, TryRecvError};
use std::thread::JoinHandle;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection};

use super::server::Embedded;
use crate::store::failure::{has_state, within};

/// A restart takes three refusals in a row, or six silences: half a minute, since a busy disk can cause those too.
const SICK_AT: u32 = 6;
const REFUSAL: u32 = 2;
const SILENCE: u32 = 1;

/// Restarts the server if it dies or stops taking connections, and stops it when dropped.
pub struct Supervisor {
    stop: Option<mpsc::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Supervisor {
    pub fn new(mut embedded: Embedded) -> anyhow::Result<Self> {
        let options: PgConnectOptions = embedded.url().parse()?;
        let (stop, stopped) = mpsc::channel();
        let supervise = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let mut symptoms = 0;
            while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = embedded.ensure_running_unless(|| stopped.try_recv() != Err(TryRecvError::Empty)) {
                    tracing::error!(%error, "could not restart Postgres");
                    continue;
                }
                let symptom = runtime.as_ref().ok().and_then(|runtime| runtime.block_on(examine(&options)));
                symptoms = symptom.as_ref().map_or(0, |(weight, _)| symptoms + weight);
                if let Some((_, error)) = symptom.filter(|_| symptoms >= SICK_AT) {
                    tracing::warn!(%error, "Postgres takes no connections; restarting it");
                    embedded.stop_within(Duration::from_secs(10));
                    symptoms = 0;
                }
            }
        };
        Ok(Self { stop: Some(stop), thread: Some(std::thread::spawn(supervise)) })
    }
}

/// Why a new connection fails, if a restart may cure that. It would not cure a full disk, or hasten a recovery.
async fn examine(options: &PgConnectOptions) -> Option<(u32, sqlx::Error)> {
    let error = within(Duration::from_secs(4), async { options.connect().await?.close().await }).await.err()?;
    match &error {
        sqlx::Error::Io(cause) if cause.kind() == ErrorKind::TimedOut => Some((SILENCE, error)),
        // System errors, internal errors, and lost shared memory.
        _ => has_state(&error, &["58", "XX", "55000"]).then_some((REFUSAL, error)),
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
