//! What a client can ask for. Each starts from a snapshot: one read of the experiment in Postgres.

pub mod ask;
pub mod best;
pub mod checks;
pub mod comparisons;
pub mod export;
pub mod fits;
pub mod import;
pub mod lifecycle;
pub mod queries;
pub mod records;
pub mod scans;
pub mod tell;
