//! News of jobs, from whichever process. It only shortens waits: whoever listens also polls, so news may be lost.

use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::broadcast;

use super::Store;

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
        if let Err(error) = listen(&store.listening, &events).await {
            tracing::debug!(%error, "not listening for jobs");
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

async fn listen(pool: &sqlx::PgPool, events: &JobEvents) -> sqlx::Result<()> {
    let mut listener = PgListener::connect_with(pool).await?;
    listener.listen("beampilot_jobs").await?;
    loop {
        let notification = listener.recv().await?;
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
