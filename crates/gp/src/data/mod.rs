//! Readings: as they were told, and in the latent units that a Gaussian process models.

mod observed;
mod readings;
mod transform;
mod view;

pub use observed::{Observed, Summary};
pub use readings::Readings;
pub use transform::{Family, Spread, Transform, TransformChoice};
pub use view::View;
