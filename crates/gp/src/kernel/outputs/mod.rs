//! Covariances between outputs.

pub mod separable;
pub mod tasks;
pub mod whole;
