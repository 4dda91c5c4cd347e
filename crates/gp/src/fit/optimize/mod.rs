//! The best hyperparameters of one model.

pub mod attempts;
pub mod interim;
pub mod objective;
pub mod search;
pub mod starts;
