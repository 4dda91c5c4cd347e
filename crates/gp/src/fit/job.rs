//! What a fit is asked to do.

use crate::math::budget;
use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::math::stats::subset;
use crate::math::tree::Among;
use crate::{Design, Fitted, Readings};

/// A sample of very many readings is taken in groups of this many.
const CLUSTER: usize = 8;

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
    /// Whether the fit is only to be scored on a fold, so that it need not be finished.
    pub is_validating: bool,
}

impl<'a> Job<'a> {
    pub fn new(
        design: &'a Arc<Design>,
        readings: &'a Readings,
        previous: Option<&'a Fitted>,
        options: &'a FitOptions,
    ) -> Self {
        Self { design, readings, previous, options, is_validating: false }
    }

    /// A sample of `count` of the readings, or all of them. A thin sample of a dense map would take its detail for noise, so
    /// one of very many is taken in groups of adjacent readings.
    pub fn at_most(&self, count: usize) -> Readings {
        let (readings, seed) = (self.readings, self.design.seed);
        if readings.len() <= count.max(budget::LINEAR) {
            return readings.select(subset(readings.len(), count, seed));
        }
        let places = self.design.space.places(readings.positions());
        let around = |row: usize| places.nearest(places.point(row), CLUSTER, Among::ALL);
        readings.select(BTreeSet::from_iter(
            subset(places.len(), count / CLUSTER, seed).into_iter().flat_map(around).map(|near| near.1),
        ))
    }
}
