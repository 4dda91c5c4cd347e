//! Ways to fill a batch. An ask tries some in turn, and each pick of each passes `Batch::offer`.

pub mod acquire;
pub mod dark;
pub mod estimate;
pub mod fill;
mod interface;
pub mod outwards;
pub mod repeat;
pub mod resume;
pub mod sobol;
mod step;
pub mod sweep;
pub mod trust_region;

pub use interface::Strategy;
