//! A connection on which no statement can wait for ever, and a transaction that lasts only while this process does.

use std::io::{self, ErrorKind};
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::postgres::{PgQueryResult, PgRow, PgStatement, PgTypeInfo};
use sqlx::{Connection as _, Describe, Either, Execute, Executor, PgConnection, Postgres, SqlStr};
use tokio::sync::{Mutex, OwnedSemaphorePermit};

use super::failure::{is_disk_full, is_outage, within};
use super::pool::{ABANDONED_AFTER, Pool, Session};
use crate::error::Result;
use crate::limits::MIB;

/// The limit on a statement that Postgres is known to be working on.
const LONGEST_STATEMENT: Duration = Duration::from_secs(15 * 60);

/// Statements run on `&mut Connection`, as on sqlx's own. It returns to the pool when dropped.
pub struct Connection(Arc<Mutex<Lease>>);

struct Lease {
    pool: Arc<Pool>,
    /// Taken out during an exchange, so that one which fails or is given up half way takes the session with it.
    session: Option<Session>,
    /// In a transaction, how long Postgres waits for the next statement.
    transaction: Option<Duration>,
    _slot: OwnedSemaphorePermit,
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(session) = self.session.take().filter(|_| self.transaction.is_none()) {
            self.pool.release(session);
        }
    }
}

impl Connection {
    pub(super) async fn acquire(pool: &Arc<Pool>) -> Result<Self> {
        let (session, _slot) = pool.acquire().await?;
        Ok(Self(Arc::new(Mutex::new(Lease { pool: pool.clone(), session: Some(session), transaction: None, _slot }))))
    }

    /// Every word with Postgres passes through here. The second parameter of `talk` only tells the compiler that
    /// whatever it captures outlives the loan of the connection.
    pub(super) async fn exchange<'q, T>(
        &mut self,
        talk: impl for<'c> FnOnce(&'c mut PgConnection, &'c &'q ()) -> BoxFuture<'c, sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let mut lease = self.0.lock().await;
        let lost = || io::Error::new(ErrorKind::NotConnected, "the connection was lost");
        let mut session = lease.session.take().ok_or_else(lost)?;
        let watched = lease.pool.watchdog.watch(session.backend, talk(&mut session.raw, &&()));
        let result = within(LONGEST_STATEMENT, watched).await;
        if result.as_ref().is_err_and(is_disk_full) {
            lease.pool.was_disk_full.store(true, Relaxed);
        }
        match &result {
            Err(error) if is_outage(error) => lease.pool.condemn(session),
            Ok(_) | Err(sqlx::Error::Database(_)) => lease.session = Some(session),
            Err(_) => {}
        }
        result
    }

    /// Drops this connection and those that the pool opened with it.
    pub(super) async fn condemn(self) {
        let mut lease = self.0.lock().await;
        if let Some(session) = lease.session.take() {
            lease.pool.condemn(session);
        }
    }

    /// Postgres counts a transaction as idle until the whole of a statement has arrived, so a large one is announced.
    /// It gets a second for each mebibyte.
    pub(super) async fn announce(&mut self, bytes: usize) -> Result<()> {
        let needed = ABANDONED_AFTER + Duration::from_secs((bytes / MIB) as u64);
        let raised = self.0.lock().await.transaction.as_mut().filter(|now| **now < needed).map(|now| *now = needed);
        if raised.is_some() {
            let sql = "select set_config('idle_in_transaction_session_timeout', $1, true)";
            sqlx::query(sql).bind(needed.as_millis().to_string()).execute(self).await?;
        }
        Ok(())
    }

    async fn end(&mut self, statement: &'static str) -> sqlx::Result<()> {
        (&mut *self).execute(statement).await?;
        self.0.lock().await.transaction = None;
        Ok(())
    }
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Connection")
    }
}

impl<'c> Executor<'c> for &'c mut Connection {
    type Database = Postgres;

    /// Gathers the rows before it gives any. [`Connection::exchange`] can stream them.
    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, sqlx::Result<Either<PgQueryResult, PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let all = self.exchange(|raw, _| raw.fetch_many(query).try_collect::<Vec<_>>().boxed());
        all.map_ok(|steps| stream::iter(steps).map(Ok)).try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        self.exchange(|raw, _| raw.fetch_optional(query)).boxed()
    }

    fn prepare_with<'e>(self, sql: SqlStr, parameters: &'e [PgTypeInfo]) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        self.exchange(|raw, _| raw.prepare_with(sql, parameters)).boxed()
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Postgres>>>
    where
        'c: 'e,
    {
        self.exchange(|raw, _| raw.describe(sql)).boxed()
    }
}

/// Rolled back when dropped.
pub struct Transaction {
    connection: Connection,
    committed: bool,
}

impl Transaction {
    pub(super) async fn begin(connection: Connection, statement: &'static str) -> Result<Self> {
        connection.0.lock().await.transaction = Some(ABANDONED_AFTER);
        let mut transaction = Self { connection, committed: false };
        (&mut transaction.connection).execute(statement).await?;
        tokio::spawn(keep_alive(Arc::downgrade(&transaction.connection.0)));
        Ok(transaction)
    }

    pub async fn commit(mut self) -> sqlx::Result<()> {
        self.connection.end("commit").await?;
        self.committed = true;
        Ok(())
    }
}

/// Shows Postgres that a transaction is not abandoned, however long it computes or waits for a slow client.
async fn keep_alive(lease: Weak<Mutex<Lease>>) {
    loop {
        tokio::time::sleep(ABANDONED_AFTER / 5).await;
        let Some(mut connection) = lease.upgrade().map(Connection) else { return };
        if connection.exchange(|raw, _| raw.ping().boxed()).await.is_err() {
            return;
        }
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.committed
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let mut connection = Connection(self.connection.0.clone());
            runtime.spawn(async move { connection.end("rollback").await });
        }
    }
}

impl Deref for Transaction {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}
