//! Choosing what a model leaves open.

mod labels;
pub mod model;
mod richer;
pub mod spectra;
mod strings;
pub mod transforms;
