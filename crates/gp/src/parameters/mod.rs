//! What the readings say of a formula's parameters. Each is handled as a share of its range, so the prior is the unit cube.

mod cloud;
mod data;
mod misfit;
mod summary;

pub use cloud::Cloud;
pub use data::{Data, MOST_READINGS};
pub use misfit::Residuals;
pub use summary::{Caution, Estimate, Summary};
