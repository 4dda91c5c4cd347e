//! The acquisition `optimum`: a whole strategy that finds a signal, climbs it, and looks for a higher one.

pub mod best;
pub mod dark;
mod gain;
pub mod rival;
mod search;
pub mod strategy;
pub mod study;
