//! Response surfaces: small Gaussian processes of one objective or limit each, learned afresh at every ask.
//!
//! The experiment's own model is made for mapping. It is refitted only now and then, has one transform for all outputs,
//! and weighs a hill's foot as much as its top. A climb needs the opposite.

mod censored;
pub mod glitches;
mod learn;
mod posterior;
mod precision;
mod process;
mod sample;
mod sides;
mod target;
mod walls;
mod warp;

pub use learn::{DARK, PEAK, Purpose, hill_radius, is_smooth, learn, learn_flank};
pub use posterior::Surface;
pub use precision::steadied;
pub use sample::{Background, Earlier, Sample};
pub use sides::classify;
pub use target::Target;
pub use walls::Walls;
