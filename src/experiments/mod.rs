//! The use cases, and the cache of models behind them.
//!
//! Imports run one way: `use_cases` → `state` → `service` → `cache`, and the first two → `wire`.

mod cache;
mod service;
mod state;
mod use_cases;
mod wire;

pub use self::{service::Experiments, state::snapshot::Snapshot, use_cases::*, wire::*};
