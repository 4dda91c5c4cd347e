//! The observation model: readings as they were told, and how they come to be in the latent units that a Gaussian process
//! models. It has three parts: a [`Likelihood`], a [`Transform`], and the [`Outliers`].

mod inverse;
pub mod likelihood;
mod observed;
mod outliers;
mod probit;
mod readings;
mod transform;
mod view;

pub use inverse::Inverse;
pub use likelihood::Likelihood;
pub use observed::{Observed, Summary};
pub use outliers::Outliers;
pub use readings::{Readings, Times};
pub use transform::{Family, Spread, Transform, TransformChoice};
pub use view::View;
