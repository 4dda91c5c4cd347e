//! What may be suggested.

pub mod batch;
mod failures;
pub mod limits;
pub mod region;
