//! What a client can ask for. Each starts from a snapshot: one read of the experiment in Postgres.

pub mod ask;
pub mod band;
mod beam;
pub mod best;
pub mod checks;
pub mod comparisons;
pub mod declarations;
pub mod export;
pub mod feasibility;
pub mod feature;
pub mod fits;
pub mod import;
pub mod lifecycle;
pub mod maps;
pub mod parameters;
pub mod proposals;
pub mod queries;
pub mod queue;
pub mod records;
pub mod retractions;
pub mod scans;
mod series;
pub mod tell;
mod uploads;
