//! Brings the cache up to date with Postgres.

pub mod models;
mod refits;
pub mod snapshot;
