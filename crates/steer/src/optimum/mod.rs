//! The acquisition `optimum`: a whole strategy that finds a signal, climbs it, and looks for a higher one.

pub mod best;
mod choices;
pub mod criterion;
mod flanks;
pub mod gain;
pub mod hills;
pub mod leads;
pub mod memory;
mod plateau;

pub mod search;
pub mod signal;
mod spikes;
pub mod surrogates;
pub mod trust;
