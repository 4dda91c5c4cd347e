//! The pool of connections.
//!
//! It is our own because sqlx's pings each returned connection with no timeout while it holds the slot, so silent
//! connections use up that pool for good. Here a connection comes back without a word, or is simply dropped.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sqlx::{Connection as _, Executor, PgConnection};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::address::{Address, IS_READ_ONLY};
use super::failure::{PATIENCE, is_outage, within};
use super::watchdog::{Backend, Watchdog};
use crate::compute::lock;

/// A connection in steady use is trusted without the round trip of a ping, which gets as long again to come back.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
/// Renewing connections follows a changed address, and lets go of those that a burst opened.
const LIFETIME: Duration = Duration::from_secs(30 * 60);
/// Postgres ends a transaction, and frees its locks, once its process has been frozen or cut off for this long.
pub const ABANDONED_AFTER: Duration = Duration::from_secs(5);

/// Commits must be durable whatever the server's default. Every statement finds its rows by key, so one plan serves
/// all its calls, and that plan must not be a scan chosen while the table was still small. A wait for a lock gives
/// its connection back within [`PATIENCE`], before those who queue for one give up.
const SETTINGS: &str = "
    select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off';
    set default_transaction_isolation = 'read committed';
    set plan_cache_mode = force_generic_plan;
    set enable_seqscan = off;
    set enable_bitmapscan = off;
    set jit = off;
    set lock_timeout = '2s';
    set tcp_keepalives_idle = 20;
    set tcp_keepalives_interval = 5;
    set tcp_user_timeout = '40s'";

pub struct Session {
    pub raw: PgConnection,
    pub backend: Backend,
    opened: Instant,
    /// One that was opened read-only may stay so when the database no longer is, so it is not kept.
    read_only: bool,
}

pub struct Pool {
    pub address: Arc<Address>,
    pub watchdog: Watchdog,
    /// A write failed for want of room, and no probe has found room since.
    pub was_disk_full: AtomicBool,
    size: u32,
    slots: Arc<Semaphore>,
    idle: Mutex<Idle>,
}

struct Idle {
    /// With the time of their return, the latest last.
    sessions: Vec<(Session, Instant)>,
    /// Sessions opened before this are not kept.
    last_outage: Instant,
}

impl Pool {
    pub fn new(address: Arc<Address>, size: u32) -> Self {
        let idle = Mutex::new(Idle { sessions: vec![], last_outage: Instant::now() });
        let (watchdog, slots) = (Watchdog::new(address.clone()), Arc::new(Semaphore::new(size as usize)));
        Self { address, watchdog, was_disk_full: AtomicBool::new(false), size, slots, idle }
    }

    pub async fn acquire(&self) -> sqlx::Result<(Session, OwnedSemaphorePermit)> {
        let slot = tokio::time::timeout(PATIENCE, self.slots.clone().acquire_owned()).await;
        let slot = slot.map_err(|_| sqlx::Error::PoolTimedOut)?.map_err(|_| sqlx::Error::PoolClosed)?;
        if let Some((mut session, returned)) = self.take_idle() {
            if returned.elapsed() < TRUSTED_FOR || within(TRUSTED_FOR, session.raw.ping()).await.is_ok() {
                return Ok((session, slot));
            }
            self.condemn(session);
        }
        Ok((self.open_patiently().await?, slot))
    }

    fn take_idle(&self) -> Option<(Session, Instant)> {
        let sessions = &mut lock(&self.idle).sessions;
        sessions.retain(|(session, _)| session.opened.elapsed() < LIFETIME);
        sessions.pop()
    }

    /// Waits out a quick restart. Whatever keeps a connection from opening is an outage, and no fault of the request.
    async fn open_patiently(&self) -> sqlx::Result<Session> {
        let (deadline, pause) = (Instant::now() + PATIENCE, Duration::from_millis(100));
        loop {
            match within(deadline.saturating_duration_since(Instant::now()), self.open()).await {
                Err(error) if is_outage(&error) && Instant::now() + 2 * pause < deadline => {}
                opened => return opened.map_err(|error| io::Error::other(error).into()),
            }
            tokio::time::sleep(pause).await;
        }
    }

    async fn open(&self) -> sqlx::Result<Session> {
        let (opened, mut raw) = (Instant::now(), self.address.connect().await?);
        let abandoned = ABANDONED_AFTER.as_millis();
        raw.execute(sqlx::AssertSqlSafe(format!("{SETTINGS}; set idle_in_transaction_session_timeout = {abandoned}")))
            .await?;
        let read_only = sqlx::query_scalar(IS_READ_ONLY).fetch_one(&mut raw).await?;
        Ok(Session { backend: Backend::of(&mut raw).await?, raw, opened, read_only })
    }

    pub fn release(&self, session: Session) {
        let mut idle = lock(&self.idle);
        if session.opened >= idle.last_outage && !session.read_only {
            idle.sessions.push((session, Instant::now()));
        }
    }

    /// Drops a failed session and all others of its time, so that an outage costs one retry and not one for each.
    pub fn condemn(&self, failed: Session) {
        let mut idle = lock(&self.idle);
        if failed.opened >= idle.last_outage {
            *idle = Idle { sessions: vec![], last_outage: Instant::now() };
        }
    }

    /// Waits for the connections in use, and takes leave of Postgres on each.
    pub async fn close(&self) {
        let _all = self.slots.acquire_many(self.size).await;
        self.slots.close();
        while let Some((session, _)) = self.take_idle() {
            let _ = session.raw.close().await;
        }
    }
}
