//! What may be suggested.

pub mod batch;
pub mod region;
