//! Numerical tools that know nothing of Gaussian processes.

pub mod budget;
pub mod chunked;
pub mod components;
pub mod knots;
pub mod lbfgs;
pub mod linalg;
pub mod neighbours;
pub mod pareto;
pub mod simd;
pub mod stats;
pub mod tree;
