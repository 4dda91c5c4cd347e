//! All SQL, and the embedded Postgres.
//!
//! Functions take a connection, so that the caller decides what shares a transaction. A transaction that changes an
//! experiment locks the experiment's row before any other.

pub mod address;
pub mod ariane;
mod connection;
pub mod embedded;
pub mod events;
pub mod experiments;
mod failure;
pub mod forecast;
pub mod jobs;
pub mod observations;
mod pool;
pub mod queue;
mod schema;
pub mod suggestions;
pub mod tokens;
pub mod uploads;
mod watchdog;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use sqlx::PgPool;

use self::address::Address;
pub use self::connection::{Connection, Transaction};
pub use self::failure::{PATIENCE, locked_out, promptly, retry_later, within};
use self::failure::{is_outage, unless_taken};
use self::pool::Pool;
use crate::compute::lock;
use crate::error::{Code, Result};

pub type Timestamp = chrono::DateTime<chrono::Utc>;

/// Since 1970.
pub fn seconds(time: Timestamp) -> f64 {
    time.timestamp_micros() as f64 / 1e6
}

const OLDEST_POSTGRES: u32 = 13;
/// Postgres does not tell how much room its disk has, so this writes about a mebibyte and drops it again.
const PROBE_FOR_ROOM: &str =
    "create temporary table room on commit drop as select repeat('.', 1000) from generate_series(1, 1000)";

#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    /// Holds the one connection that listens for news of jobs.
    listening: Arc<Mutex<Option<PgPool>>>,
}

impl Store {
    /// Connects and migrates. Any number of processes may do so at once: the migrator holds an advisory lock.
    pub async fn open(address: Address, connections: u32) -> anyhow::Result<Self> {
        let pool = Arc::new(Pool::new(Arc::new(address), connections));
        schema::migrate(&pool.address, &pool.watchdog).await?;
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
            if sqlx::query_scalar(address::IS_READ_ONLY).fetch_one(&mut db).await? {
                db.condemn().await;
                return Err(retry_later(Code::Unavailable, "The database is read-only"));
            }
            if self.pool.was_disk_full.load(Relaxed) {
                match sqlx::query(PROBE_FOR_ROOM).execute(&mut db).await {
                    Err(error) if is_outage(&error) => return Err(error.into()),
                    // A role that may not make temporary tables must not stay unready for ever.
                    _ => self.pool.was_disk_full.store(false, Relaxed),
                }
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
