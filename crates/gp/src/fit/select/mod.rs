//! Choosing what a model leaves open.

pub mod model;
mod richer;
mod spectra;
mod strings;
pub mod transforms;
