//! What may be suggested.

pub mod batch;
mod failures;
pub mod limits;
mod margin;
pub mod region;
pub mod tracks;
