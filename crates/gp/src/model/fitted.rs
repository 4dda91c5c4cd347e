//! What a fit publishes.

use crate::parameters::Cloud;
use crate::policy::Timeline;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Recipe;
use super::validation::Validation;
use crate::engine::sampled::Samples;
use crate::prior::{Prior, Process};
use crate::space::Past;
use crate::{Design, Model, Readings, Result};

/// A bound on the error must have held since the run had this share of its readings, which spans a refit.
const HELD_SINCE: f64 = 0.85;

/// With the design and the readings, all that is needed to build the model again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fitted {
    /// Those of the present.
    pub observations: usize,
    pub log_likelihood: Option<f64>,
    /// See [`crate::Progress`].
    pub relative_error: Option<f64>,
    /// What the fit found, for people to read.
    pub report: Map<String, Value>,
    pub recipe: Arc<Recipe>,
    /// The learned hyperparameters, by name.
    pub values: BTreeMap<String, f64>,
    /// Draws of them from their posterior, each in the order in which the model learns them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<Vec<f64>>,
    /// For this fit and those shortly before it: the count of readings, and the bound on the relative error then.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub error_bounds: Vec<(usize, f64)>,
    /// See [`Readings::decades`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decades: Option<f64>,
    /// Whether error bars hold the doubted readings. A stored fit that lacks it keeps the posterior that it had.
    #[serde(default)]
    pub holds_doubted: bool,
    /// The functions that a reversible-jump fit drew.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub functions: Option<Arc<Samples>>,
    /// What the model was chosen by, for the next fit to go on with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub validation: Option<Validation>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub past: Option<Arc<Past>>,
    #[serde(default)]
    pub timeline: Timeline,
    /// The posterior of a formula's parameters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cloud: Option<Arc<Cloud>>,
}

impl Fitted {
    /// A fit of `process`, not yet assessed.
    pub fn new(recipe: Recipe, process: &Process, observations: usize) -> Self {
        let values = process.prior.params.by_name(&process.theta);
        Self {
            observations,
            log_likelihood: None,
            relative_error: None,
            report: Map::new(),
            recipe: Arc::new(recipe),
            values,
            samples: Vec::new(),
            error_bounds: Vec::new(),
            decades: None,
            holds_doubted: true,
            functions: None,
            validation: None,
            past: process.prior.frame.past.clone(),
            timeline: Timeline::default(),
            cloud: None,
        }
    }

    /// With those before the latest change.
    pub fn all_observations(&self) -> usize {
        self.observations + self.past.as_ref().map_or(0, |past| past.observations)
    }

    /// The bounds from the latest part of a run of so many readings.
    pub fn recent_bounds(&self, readings: usize) -> impl Iterator<Item = (usize, f64)> {
        self.error_bounds
            .iter()
            .copied()
            .filter(move |own| own.0 as f64 >= HELD_SINCE * readings as f64 && own.0 <= readings)
    }

    pub fn process(&self, design: &Design) -> Result<Process> {
        let prior =
            Arc::new(Prior::blank(&self.recipe.model, &design.frame.after(self.past.clone())?, &design.limits)?);
        Ok(Process::new(&prior, prior.params.with_values(&self.values)))
    }

    /// `best` with the values of each sample.
    pub fn sampled_processes(&self, best: &Process) -> Vec<Process> {
        let with_values = |values: &Vec<f64>| {
            let mut theta = best.prior.params.starts();
            best.prior.params.learned().iter().zip(values).for_each(|(learned, &value)| theta[learned.param] = value);
            Process::new(&best.prior, theta)
        };
        self.samples.iter().map(with_values).collect()
    }

    pub fn model(&self, design: &Arc<Design>, readings: &Readings) -> Result<Model> {
        Model::new(Arc::clone(design), Some(Arc::new(self.clone())), readings.clone())
    }
}
