//! Finding the best feasible positions.

pub mod between;
pub mod crowd;
pub mod penalized;
pub mod picker;
pub mod pool;
pub mod refine;
pub mod rounds;
