//! Ways to fill a batch. An ask tries some in turn, and each pick of each passes `Batch::offer`.

pub mod acquire;
pub mod dark;
pub mod fill;
mod interface;
pub mod repeat;
pub mod resume;
pub mod sobol;
pub mod trust_region;

pub use interface::Strategy;
