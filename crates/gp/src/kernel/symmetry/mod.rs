//! Kernels averaged over images of a point.

mod distortion;
pub mod group;
mod lattice;
mod operation;
pub mod shifted;
pub mod symmetric;
#[cfg(test)]
mod tests;
