//! Deadlines, and what each of Postgres's errors means for a request.

use std::io::{self, ErrorKind};
use std::time::Duration;

use crate::error::{Code, Error, Result};

/// How long a request waits for a free connection, or for a new one, before it gets a 503.
pub const PATIENCE: Duration = Duration::from_secs(3);

pub async fn within<T, E: From<sqlx::Error>>(
    limit: Duration,
    work: impl Future<Output = std::result::Result<T, E>>,
) -> std::result::Result<T, E> {
    let late = |_| sqlx::Error::Io(io::Error::new(ErrorKind::TimedOut, format!("no answer in {limit:?}")));
    tokio::time::timeout(limit, work).await.map_err(late)?
}

/// Gives up on a short statement even if Postgres is still at work on it, as when its disk or its standby hangs.
pub async fn promptly<T>(statement: impl Future<Output = Result<T>>) -> Result<T> {
    within(PATIENCE * 3, statement).await
}

/// Whether the statement failed with an SQLSTATE that starts like one of these.
pub fn has_state(error: &sqlx::Error, starts: &[&str]) -> bool {
    let state = error.as_database_error().and_then(|error| error.code());
    state.is_some_and(|state| starts.iter().any(|start| state.starts_with(start)))
}

/// Another transaction was in the way: a deadlock, or a lock that was not had in time.
fn is_contention(error: &sqlx::Error) -> bool {
    has_state(error, &["40", "55P03"])
}

/// Also where it kept a connection from opening.
pub fn is_disk_full(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.get_ref().and_then(|cause| cause.downcast_ref()).is_some_and(is_disk_full),
        _ => has_state(error, &["53100"]),
    }
}

/// Whether the fault lies with the server or the way to it, so that the same statement may succeed later.
pub fn is_outage(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, PoolClosed, PoolTimedOut, Protocol, WorkerCrashed};
    match error {
        // Certificates are refused as invalid data, and will be again.
        Io(error) => error.kind() != ErrorKind::InvalidData,
        Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed => true,
        // Connection, transaction state (read-only), resources, object state, shutdown, input and output.
        _ => has_state(error, &["08", "25", "53", "55", "57", "58"]) && !is_contention(error),
    }
}

/// Contention, and nothing else in the store, gives [`Code::Overloaded`].
impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let cause = if is_contention(&error) {
            return locked_out();
        } else if has_state(&error, &["25006"]) {
            "The database is read-only"
        } else if is_disk_full(&error) {
            "The database's disk is full, and needs room to be made on it"
        } else if is_outage(&error) {
            "The database is unavailable"
        } else {
            return Self::internal(error);
        };
        tracing::warn!(%error, "the database is unavailable");
        retry_later(Code::Unavailable, cause)
    }
}

pub fn locked_out() -> Error {
    retry_later(Code::Overloaded, "A long change, or a transaction left open in Postgres, holds a lock that this needs")
}

pub fn retry_later(code: Code, cause: &str) -> Error {
    Error::new(code, format!("{cause}. Try again shortly; a `key` makes the retry of a tell or ask safe."))
}

/// Turns the violation of a unique index into `None`.
pub fn unless_taken<T>(result: sqlx::Result<T>) -> Result<Option<T>> {
    match result {
        Err(sqlx::Error::Database(error)) if error.is_unique_violation() => Ok(None),
        other => Ok(Some(other?)),
    }
}
