//! Waiting for an experiment's row, and for a turn at it, without holding up any other experiment.

use std::time::{Duration, Instant};

use tokio::sync::{Mutex, MutexGuard};

use super::snapshot::{Snapshot, no_such_experiment};
use crate::error::{Code, Result};
use crate::experiments::cache::entry::Entry;
use crate::experiments::service::Experiments;
use crate::store::{self, Transaction, experiments};

/// How long the row is tried for. It outlasts the hold of a process that froze or was cut off.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

impl Experiments {
    /// The experiment as it is now, and as it stays until the transaction ends.
    pub async fn locked(&self, name: &str) -> Result<(Transaction, Snapshot)> {
        let mut transaction = self.lock_row(name).await?;
        let snapshot = self.read(&mut transaction, name, None).await?;
        Ok((transaction, snapshot))
    }

    /// Like [`Self::locked`], for a change that an archived experiment refuses.
    pub(crate) async fn writable(&self, name: &str) -> Result<(Transaction, Snapshot)> {
        let (transaction, snapshot) = self.locked(name).await?;
        snapshot.check_writable()?;
        Ok((transaction, snapshot))
    }

    pub(crate) async fn lock_row(&self, name: &str) -> Result<Transaction> {
        let entry = match self.cache.get(name) {
            Some(entry) => entry,
            None => {
                let head = experiments::named(&mut self.store.connection().await?, name).await?;
                self.cache.entry(&head.ok_or_else(|| no_such_experiment(name))?)
            }
        };
        let _turn = self.turn(&entry, &entry.locking).await?;
        let start = Instant::now();
        loop {
            let mut transaction = self.store.begin().await?;
            match experiments::lock(&mut transaction, name).await {
                Ok(found) => return found.then_some(transaction).ok_or_else(|| no_such_experiment(name)),
                Err(error) if error.code != Code::Overloaded => return Err(error),
                Err(_) if start.elapsed() < LOCK_PATIENCE => {}
                Err(error) => {
                    tracing::warn!(experiment = name, "another transaction keeps the experiment's row locked");
                    entry.locked_out.notify_waiters();
                    return Err(error);
                }
            }
        }
    }

    /// Runs a statement that writes the row without locking it first. If another holds the row, this waits until it
    /// is free and gives `None`: the snapshot is probably out of date by then.
    pub(crate) async fn unless_locked<T>(
        &self,
        snapshot: &Snapshot,
        write: impl Future<Output = Result<T>>,
    ) -> Result<Option<T>> {
        match write.await {
            Err(error) if error.code == Code::Overloaded => self.lock_row(&snapshot.head.name).await.map(|_| None),
            written => written.map(Some),
        }
    }

    /// Waits for as long as those ahead in one of the entry's queues take, unless what holds them up is an outage or
    /// a lock that they gave up on: each in turn would only wait for the same.
    pub(crate) async fn turn<'e>(&self, entry: &Entry, queue: &'e Mutex<()>) -> Result<MutexGuard<'e, ()>> {
        let outage = async {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                if let Err(error) = self.store.ping().await {
                    return error;
                }
            }
        };
        tokio::select! {
            biased;
            () = entry.locked_out.notified() => Err(store::locked_out()),
            turn = queue.lock() => Ok(turn),
            error = outage => Err(error),
        }
    }
}
