//! All SQL, and the embedded Postgres.
//!
//! Functions take a connection, so that the caller decides what shares a transaction. A transaction that changes an
//! experiment locks the experiment's row before any other.

pub mod embedded;
pub mod events;
pub mod experiments;
pub mod jobs;
pub mod observations;
pub mod suggestions;
pub mod tokens;

use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use sqlx::migrate::MigrateError;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection as _, PgPool, Postgres};

use crate::compute::lock;
use crate::error::{Code, Error, Result};

pub type Connection = sqlx::PgConnection;
pub type Transaction = sqlx::Transaction<'static, Postgres>;
pub type Timestamp = chrono::DateTime<chrono::Utc>;

/// How long a request waits for a connection, or for a short statement, before it gets a 503.
pub const PATIENCE: Duration = Duration::from_secs(3);
const OLDEST_POSTGRES: i32 = 13;

/// Commits must be durable whatever the server's default. Every statement finds its rows by key, so one plan serves
/// all its calls, and that plan must not be a scan chosen while the table was still small.
const SESSION_SETTINGS: &str = "
    select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off';
    set default_transaction_isolation = 'read committed';
    set plan_cache_mode = force_generic_plan;
    set enable_seqscan = off;
    set enable_bitmapscan = off;
    set jit = off;
    set idle_in_transaction_session_timeout = '2min'";

/// When a statement last failed for want of a connection.
static LAST_OUTAGE: Mutex<Option<Instant>> = Mutex::new(None);

#[derive(Clone)]
pub struct Store {
    pool: PgPool,
    /// For the one connection that listens for news of jobs.
    listening: PgPool,
}

impl Store {
    /// Connects and migrates. Any number of processes may do so at once: the migrator holds an advisory lock.
    pub async fn open(options: PgConnectOptions, connections: u32) -> anyhow::Result<Self> {
        let options = options.application_name("beampilot").disable_statement_logging();
        migrate(&options).await?;
        let listening = PgPoolOptions::new().max_connections(1).connect_lazy_with(options.clone());
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(PATIENCE)
            .test_before_acquire(false)
            .after_connect(|connection, _| {
                Box::pin(async { sqlx::raw_sql(SESSION_SETTINGS).execute(connection).await.map(drop) })
            })
            .before_acquire(|connection, use_so_far| {
                Box::pin(async move {
                    if may_be_stale(use_so_far.idle_for) { connection.ping().await.map(|()| true) } else { Ok(true) }
                })
            })
            .connect_lazy_with(options);
        Ok(Self { pool, listening })
    }

    pub async fn connection(&self) -> Result<PoolConnection<Postgres>> {
        Ok(self.pool.acquire().await?)
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Ok(self.pool.begin().await?)
    }

    /// A transaction that sees the database as it is now, however long it reads.
    pub async fn begin_frozen(&self) -> Result<Transaction> {
        Ok(self.pool.begin_with("begin isolation level repeatable read read only").await?)
    }

    pub async fn ping(&self) -> Result<()> {
        promptly(async { Ok(self.connection().await?.ping().await?) }).await
    }

    /// A dropped listener still talks to Postgres to unsubscribe, so its pool too must close before Postgres stops.
    pub async fn close(&self) {
        let _ = tokio::time::timeout(PATIENCE, async { tokio::join!(self.pool.close(), self.listening.close()) }).await;
    }
}

/// A connection in steady use is trusted without the round trip of a ping. After one has failed, all are checked, so
/// that a restart of Postgres costs one retry and not one for each connection.
fn may_be_stale(idle: Duration) -> bool {
    idle > Duration::from_secs(1) || lock(&LAST_OUTAGE).is_some_and(|at| at.elapsed() < idle + Duration::from_secs(1))
}

/// Gives up on a short statement when Postgres has fallen silent.
pub async fn promptly<T>(statement: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(PATIENCE * 3, statement).await.unwrap_or_else(|_| Err(sqlx::Error::PoolTimedOut.into()))
}

async fn migrate(options: &PgConnectOptions) -> anyhow::Result<()> {
    let mut connection = connect_patiently(options).await?;
    let version: i32 = sqlx::query_scalar("select current_setting('server_version_num')::int / 10000")
        .fetch_one(&mut connection)
        .await?;
    if version < OLDEST_POSTGRES {
        bail!("the database server is Postgres {version}; beampilot needs {OLDEST_POSTGRES} or later");
    }
    sqlx::raw_sql("set client_min_messages = warning").execute(&mut connection).await?;
    match sqlx::migrate!().run(&mut connection).await {
        Err(MigrateError::VersionMissing(schema)) => bail!(
            "the database was written by a newer release of beampilot (schema {schema}) than this one ({}). \
             Nothing was changed. Upgrade beampilot, or restore a backup made by this release",
            env!("CARGO_PKG_VERSION")
        ),
        migrated => migrated.context("could not migrate the database")?,
    }
    Ok(connection.close().await?)
}

/// Postgres is often started at the same moment as we are, so an outage at the start is waited out for a while.
async fn connect_patiently(options: &PgConnectOptions) -> anyhow::Result<Connection> {
    let place = format!("{}:{}", options.get_host(), options.get_port());
    let start = Instant::now();
    let mut announced = false;
    loop {
        let attempt = tokio::time::timeout(PATIENCE * 3, options.connect()).await;
        match attempt.unwrap_or(Err(sqlx::Error::PoolTimedOut)) {
            Err(error) if is_passing(&error) && start.elapsed() < Duration::from_secs(30) => {
                if !std::mem::replace(&mut announced, true) {
                    tracing::warn!(%error, "waiting for Postgres at {place}");
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            connected => return connected.with_context(|| format!("could not connect to Postgres at {place}")),
        }
    }
}

/// Whether the same statement may succeed later.
fn is_passing(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, WorkerCrashed};
    // Connection, transaction state (a standby), deadlock, resources, locks, shutdown, input and output.
    const CLASSES: [&str; 7] = ["08", "25", "40", "53", "55", "57", "58"];
    match error {
        // Certificates are refused as invalid data, and will be again.
        Io(error) => error.kind() != std::io::ErrorKind::InvalidData,
        Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed => true,
        Database(error) => error.code().is_some_and(|code| CLASSES.iter().any(|class| code.starts_with(class))),
        _ => false,
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        if !is_passing(&error) {
            return Self::internal(error);
        }
        tracing::warn!(%error, "the database is unavailable");
        *lock(&LAST_OUTAGE) = Some(Instant::now());
        let detail = "The database is unavailable. Try again shortly; a `key` makes the retry of a tell or ask safe.";
        Self::new(Code::Unavailable, detail)
    }
}

/// Turns the violation of a unique index into `None`.
fn unless_taken<T>(result: sqlx::Result<T>) -> Result<Option<T>> {
    match result {
        Err(sqlx::Error::Database(error)) if error.is_unique_violation() => Ok(None),
        other => Ok(Some(other?)),
    }
}

/// JSON that a column holds as text, and that is written out as it is.
#[derive(Debug, Clone, PartialEq, sqlx::Type)]
#[sqlx(transparent)]
pub struct JsonText(pub String);

impl serde::Serialize for JsonText {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let raw: &serde_json::value::RawValue = serde_json::from_str(&self.0).map_err(serde::ser::Error::custom)?;
        raw.serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for JsonText {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Box::<serde_json::value::RawValue>::deserialize(deserializer).map(|raw| Self(raw.get().into()))
    }
}
