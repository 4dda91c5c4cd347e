//! Kernels averaged over images of a point.

pub mod group;
pub mod shifted;
pub mod symmetric;
