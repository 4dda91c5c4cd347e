//! How uncertain the hyperparameters are.

pub mod jump;
pub mod laplace;
pub mod mcmc;
