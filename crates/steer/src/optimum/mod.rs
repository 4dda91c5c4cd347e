//! The acquisition `optimum`: a whole strategy that finds a signal, climbs it, and looks for a higher one.

pub mod best;
pub mod gain;
pub mod memory;
pub mod rival;
pub mod search;
pub mod signal;
pub mod surrogates;
pub mod trust;
