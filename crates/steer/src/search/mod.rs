//! Finding the best feasible positions.

pub mod between;
pub mod penalized;
pub mod picker;
pub mod pool;
mod refine;
pub mod rounds;
