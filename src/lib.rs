//! An HTTP service that decides where an experiment should measure next. `docs/architecture.md` is the map.

pub mod api;
mod ariane;
pub mod cli;
pub mod compute;
pub mod definition;

pub mod error;
pub mod experiments;
pub mod jobs;
pub mod json;
pub mod limits;
mod machine;
pub mod metrics;
pub mod peer;

pub mod server;
pub mod store;
