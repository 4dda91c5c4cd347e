//! All SQL, and the embedded Postgres.
//!
//! Functions take a connection, so that the caller decides what shares a transaction. A transaction that changes an
//! experiment locks the experiment's row before any other.

pub mod address;
mod connection;
pub mod embedded;
pub mod events;
pub mod experiments;
mod failure;
pub mod jobs;
pub mod observations;
mod pool;
pub mod queue;
mod schema;
pub mod suggestions;
pub mod tokens;
pub mod uploads;
mod watchdog;

use std::sync::{Arc, Mutex};

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, PgPool};

pub use self::connection::{Connection, Transaction};
use self::failure::unless_taken;
pub use self::failure::{PATIENCE, locked_out, promptly, retry_later, within};
use self::pool::Pool;
use crate::compute::lock;
use crate::error::{Code, Result};

pub type Timestamp = chrono::DateTime<chrono::Utc>;

const OLDEST_POSTGRES: u32 = 13;

#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    /// Holds the one connection that listens for news of jobs.
    listening: Arc<Mutex<Option<PgPool>>>,
}

impl Store {
    /// Connects and migrates. Any number of processes may do so at once: the migrator holds an advisory lock.
    pub async fn open(options: PgConnectOptions, connections: u32) -> anyhow::Result<Self> {
        // PgBouncer refuses `extra_float_digits`, which would only affect numbers sent as text. Ours are binary.
        let options = options.application_name("beampilot").extra_float_digits(None).disable_statement_logging();
        let pool = Arc::new(Pool::new(options, connections));
        schema::migrate(&pool.options, &pool.watchdog).await?;
        Ok(Self { pool, listening: Arc::default() })
    }

    pub async fn connection(&self) -> Result<Connection> {
        Connection::acquire(&self.pool).await
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Transaction::begin(self.connection().await?, "begin").await
    }

    /// A transaction that sees the database as it is now, however long it reads.
    pub async fn begin_frozen(&self) -> Result<Transaction> {
        Transaction::begin(self.connection().await?, "begin isolation level repeatable read read only").await
    }

    /// Fails unless Postgres answers, and would take a write.
    pub async fn ping(&self) -> Result<()> {
        promptly(async {
            let mut db = self.connection().await?;
            if sqlx::query_scalar(pool::IS_READ_ONLY).fetch_one(&mut db).await? {
                db.condemn().await;
                return Err(retry_later(Code::Unavailable, "The database is read-only"));
            }
            Ok(())
        })
        .await
    }

    /// A dropped listener still talks to Postgres to unsubscribe, so its pool too must close before Postgres stops.
    pub async fn close(&self) {
        let listening = lock(&self.listening).take();
        let listening = futures_util::future::OptionFuture::from(listening.as_ref().map(PgPool::close));
        let _ = tokio::time::timeout(PATIENCE, async { tokio::join!(self.pool.close(), listening) }).await;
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
