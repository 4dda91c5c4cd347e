//! Learning a model from the readings: its transform, its structure and its hyperparameters.

mod candidate;
mod compare;
mod default;
mod families;
#[cfg(test)]
mod inference_tests;
mod job;
mod monitor;
mod optimize;
#[cfg(test)]
mod physics_tests;
mod publish;
mod refine;
mod sample;
mod select;
mod spacing;
#[cfg(test)]
mod tests;
mod trial;
mod whole;

pub use compare::{Comparison, Ranked, Ranking, Winner, compare};
pub use job::{FitOptions, Method};
pub use monitor::Monitor;
pub use whole::fit;
