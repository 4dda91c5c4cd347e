//! News of jobs, from whichever process. It only shortens waits: whoever listens also polls, so news may be lost.

use std::time::Duration;

use sqlx::postgres::{PgListener, PgPoolOptions};
use sqlx::{Connection as _, Executor};
use tokio::sync::broadcast;

use super::{PATIENCE, Store, within};
use crate::compute::lock;

#[derive(Debug, Clone, Copy)]
pub struct JobEvent {
    pub experiment: i64,
    pub queued: bool,
    pub done: bool,
}

pub type JobEvents = broadcast::Sender<JobEvent>;

/// Passes on the announcements of the `jobs` table's trigger, for ever, on a connection of its own.
pub async fn relay(store: Store, events: JobEvents) {
    loop {
        if let Err(error) = relay_until_lost(&store, &events).await {
            tracing::debug!(%error, "not listening for jobs");
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

async fn relay_until_lost(store: &Store, events: &JobEvents) -> sqlx::Result<()> {
    let (probe, options) = within(PATIENCE, store.pool.address.find()).await?;
    within(PATIENCE, probe.close()).await?;
    // A listener needs a pool of sqlx's, and a new one each time: a silent connection never gives back its slot.
    let pool = PgPoolOptions::new().max_connections(1).max_lifetime(None).idle_timeout(None);
    let pool = pool.acquire_slow_threshold(2 * PATIENCE).connect_lazy_with(options.clone());
    *lock(&store.listening) = Some(pool.clone());
    let lost = listen(&pool, events).await;
    // Once closed, the pool drops the broken connection without testing it and warning of the outcome.
    drop(pool.close());
    lost
}

async fn listen(pool: &sqlx::PgPool, events: &JobEvents) -> sqlx::Result<()> {
    let mut listener = within(PATIENCE, PgListener::connect_with(pool)).await?;
    within(PATIENCE, listener.listen("beampilot_jobs")).await?;
    loop {
        let Ok(notification) = tokio::time::timeout(PATIENCE, listener.recv()).await else {
            within(PATIENCE, listener.execute("select")).await?;
            continue;
        };
        let notification = notification?;
        if let Some((id, status)) = notification.payload().split_once(' ')
            && let Ok(experiment) = id.parse()
        {
            let _ = events.send(JobEvent { experiment, queued: status == "queued", done: status == "done" });
        }
    }
}

/// Waits for an event that is `wanted`, or for `longest`.
pub async fn next(events: &mut broadcast::Receiver<JobEvent>, longest: Duration, wanted: impl Fn(JobEvent) -> bool) {
    let news = async { while events.recv().await.is_ok_and(|event| !wanted(event)) {} };
    let _ = tokio::time::timeout(longest, news).await;
}
