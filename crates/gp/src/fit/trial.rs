//! One model, fitted.

use super::job::Job;
use super::monitor::Monitor;
use super::optimize::attempts::Plan;
use super::optimize::interim::{InterimPublisher, PAUSE};
use super::optimize::search::search;
use crate::data::Observed;
use crate::model::Recipe;
use crate::params::Theta;
use crate::prior::Process;
use crate::{Design, Error, Fitted, Readings, Result};

/// What a transform must gain in evidence over none, for the number that it brings.
pub const TRANSFORM_COST: f64 = 3.0;

/// A model with its best hyperparameters.
#[derive(Debug, Clone)]
pub struct Trial {
    pub recipe: Recipe,
    pub process: Process,
    /// The log likelihood of the readings as told, plus the log prior of the hyperparameters.
    pub score: f64,
}

impl Trial {
    /// Fits `recipe`, warm-started from the numbers of the same name in `like`.
    pub fn run(job: Job, recipe: Recipe, like: Option<&Fitted>, starts: usize, monitor: &dyn Monitor) -> Result<Self> {
        let observed = recipe.observe(job.design, job.readings, 0..job.readings.len());
        let prior = recipe.prior(job.design, &observed)?;
        let warm = like.map(|like| prior.params.with_values(&like.values));
        let plan = Plan { starts, iterations: job.options.iterations.unwrap_or(100), seed: job.design.seed };
        let publish = |theta: &Theta| {
            monitor.interim(&Fitted::new(recipe.clone(), &Process::new(&prior, theta.clone()), job.readings.len()));
        };
        // A single climb is a side trial, and so may be any fit of a kernel that the user left open.
        let is_main = starts > 1 && (job.options.starts.is_some() || job.design.model.kernel.is_some());
        let interim = is_main.then(|| InterimPublisher::new(&publish, PAUSE));
        let optimum = search(&prior, &observed, warm, plan, interim.as_ref(), monitor)?;
        // The likelihood is that of n − m contrasts. With the whole Jacobian, the units of y would pick the winner.
        let (jacobian, values) = recipe.log_jacobian(job.readings);
        let integrated = if prior.mean.is_flat() { prior.mean.terms(&prior.frame) * job.readings.outputs() } else { 0 };
        let score = optimum.value + jacobian * values.saturating_sub(integrated) as f64 / values as f64;
        Ok(Self { recipe, process: Process::new(&prior, optimum.theta), score })
    }

    /// A `recipe` that leaves no number open, and so has no score.
    pub fn stated(design: &Design, recipe: Recipe, observed: &Observed) -> Result<Self> {
        // Readings in extreme units can lead to numbers that the language does not allow.
        let prior = recipe.prior(design, observed).map_err(|_| Error::numerical("The learned model"))?;
        Ok(Self { recipe, process: Process::new(&prior, prior.params.starts()), score: f64::NAN })
    }

    pub fn fitted(&self, readings: &Readings) -> Fitted {
        Fitted::new(self.recipe.clone(), &self.process, readings.len())
    }
}
