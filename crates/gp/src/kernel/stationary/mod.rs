//! Kernels that depend on x − x′ alone.

pub mod distance;
pub mod lengthscales;
pub mod matern;
pub mod metric;
pub mod periodic;
pub mod periodogram;
pub mod plain;
pub mod powers;
pub mod profile;
pub mod spectral;
pub mod walk;
