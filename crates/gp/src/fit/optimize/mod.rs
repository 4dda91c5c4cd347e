//! The best hyperparameters of one model.

pub mod adam;
pub mod attempts;
pub mod hierarchy;
pub mod interim;
pub mod objective;
pub mod search;
pub mod starts;
