//! What a fit is asked to do.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Design, Fitted, Readings};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    #[default]
    Lbfgs,
    Mcmc,
    ReversibleJump,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct FitOptions {
    pub method: Method,
    /// How many local searches to make.
    pub starts: Option<usize>,
    /// The most steps of each.
    pub iterations: Option<usize>,
}

/// One fit's inputs.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub design: &'a Arc<Design>,
    pub readings: &'a Readings,
    pub previous: Option<&'a Fitted>,
    pub options: &'a FitOptions,
}
