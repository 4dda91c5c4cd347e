//! Readings: as they were told, and in the latent units that a Gaussian process models.

mod inverse;
mod labels;
mod observed;
mod probit;
mod readings;
mod transform;
mod view;

pub use inverse::Inverse;
pub use labels::{LATENT_VARIANCE, Labels, Site};
pub use observed::{Observed, Summary};
pub use readings::Readings;
pub use transform::{Family, Spread, Transform, TransformChoice};
pub use view::View;
