//! Tells a connection that has gone silent from a statement that is slow.
//!
//! A failover can leave connections open that never answer, and TCP takes a quarter of an hour to notice. No fixed
//! timeout will do either, since purging or storing a million readings is rightly slow. So a wait goes on while bytes
//! move, or while Postgres says, over a new connection, that it is working on the statement.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use futures_util::task::AtomicWaker;
use sqlx::{Connection as _, FromRow, PgConnection};
use tokio::sync::Mutex;

use super::Timestamp;
use super::address::Address;
use super::failure::{PATIENCE, within};

/// Seconds without a sign of life before Postgres is asked, and before the connection is given up. It is asked twice,
/// since the first answer may cross the statement's own.
const ASK_AFTER: u32 = 3;
const GIVE_UP_AFTER: u32 = 4;

/// The server's process behind a connection. Its id alone could be another's after a failover.
#[derive(Debug, Clone, Copy, PartialEq, FromRow)]
pub struct Backend {
    pid: i32,
    backend_start: Timestamp,
}

impl Backend {
    pub async fn of(raw: &mut PgConnection) -> sqlx::Result<Self> {
        sqlx::query_as("select pid, backend_start from pg_stat_get_activity(pg_backend_pid())").fetch_one(raw).await
    }
}

pub struct Watchdog {
    address: Arc<Address>,
    /// The backends that were last seen at work, and when. All who wait share one look, and so one connection.
    working: Mutex<(Vec<Backend>, Instant)>,
}

impl Watchdog {
    pub fn new(address: Arc<Address>) -> Self {
        Self { address, working: Mutex::new((vec![], Instant::now())) }
    }

    /// Awaits `exchange`, which talks to `backend`, unless that falls silent.
    pub async fn watch<T>(&self, backend: Backend, exchange: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
        let traffic = Arc::new(Traffic::default());
        let (waker, mut exchange) = (Waker::from(traffic.clone()), std::pin::pin!(exchange));
        let observed = poll_fn(|context| {
            traffic.task.register(context.waker());
            exchange.as_mut().poll(&mut Context::from_waker(&waker))
        });
        let silence = async {
            let mut quiet = 0;
            while quiet < GIVE_UP_AFTER {
                tokio::time::sleep(Duration::from_secs(1)).await;
                quiet += 1;
                if traffic.take() || quiet >= ASK_AFTER && (self.is_working(backend).await || traffic.take()) {
                    quiet = 0;
                }
            }
        };
        tokio::select! {
            biased;
            result = observed => result,
            () = silence => Err(io::Error::new(ErrorKind::TimedOut, "the connection has gone silent").into()),
        }
    }

    async fn is_working(&self, backend: Backend) -> bool {
        let asked = Instant::now();
        let mut working = self.working.lock().await;
        if working.1 < asked {
            *working = (within(PATIENCE, self.look()).await.unwrap_or_default(), Instant::now());
        }
        working.0.contains(&backend)
    }

    async fn look(&self) -> sqlx::Result<Vec<Backend>> {
        let sql = "select pid, backend_start from pg_stat_activity
                   where backend_start is not null and wait_event_type is distinct from 'Client'";
        let mut raw = self.address.connect().await?;
        let working = sqlx::query_as(sql).fetch_all(&mut raw).await?;
        raw.close().await.map(|()| working)
    }
}

/// sqlx hides its socket, but an exchange is woken only when that has taken or brought bytes.
#[derive(Default)]
struct Traffic {
    seen: AtomicBool,
    task: AtomicWaker,
}

impl Traffic {
    fn take(&self) -> bool {
        self.seen.swap(false, Relaxed)
    }
}

impl Wake for Traffic {
    fn wake(self: Arc<Self>) {
        self.seen.store(true, Relaxed);
        self.task.wake();
    }
}
