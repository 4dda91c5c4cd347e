//! Response surfaces: small Gaussian processes of one objective or limit each, learned afresh at every ask.
//!
//! The experiment's own model is made for mapping. It is refitted only now and then, has one transform for all outputs,
//! and weighs a hill's foot as much as its top. A climb needs the opposite.

mod censored;
pub mod glitches;
mod learn;
mod posterior;
mod process;
mod sample;
mod target;
mod warp;

pub use learn::{DARK, PEAK, Purpose, hill_radius, is_smooth, learn};
pub use posterior::Surface;
pub use sample::{Background, Earlier, Sample};
pub use target::Target;
