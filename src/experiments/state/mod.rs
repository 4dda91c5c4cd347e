//! Brings the cache up to date with Postgres.

mod locking;
pub mod models;
mod refits;
pub mod snapshot;
