//! Kernels that differ from place to place.

pub mod inner_product;
pub mod local;
pub mod scaled;
pub mod varying;
pub mod warped;
pub mod wiener;
