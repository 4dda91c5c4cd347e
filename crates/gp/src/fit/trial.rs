//! One model, fitted.

use super::job::Job;
use super::monitor::Monitor;
use super::optimize::attempts::Plan;
use super::optimize::interim::{InterimPublisher, PAUSE};
use super::optimize::search::search;
use crate::model::Recipe;
use crate::observe::Observed;
use crate::params::Theta;
use crate::prior::Process;
use crate::{Design, Error, Fitted, Result, spec};

/// What a transform must gain in evidence over none, for the number that it brings.
pub const TRANSFORM_COST: f64 = 3.0;

/// A model with its best hyperparameters.
#[derive(Debug, Clone)]
pub struct Trial {
    pub recipe: Recipe,
    pub process: Process,
    /// The log likelihood of the readings as told, plus the log prior of the hyperparameters.
    pub score: f64,
    /// What its evidence pays for numbers that were learned, but that its model states.
    pub complexity: f64,
}

impl Trial {
    /// Fits `recipe`, warm-started from the numbers of the same name in `like`.
    pub fn run(job: Job, recipe: Recipe, like: Option<&Fitted>, starts: usize, monitor: &dyn Monitor) -> Result<Self> {
        let observed = recipe.observe_all(job.design, job.readings);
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
        let (jacobian, values) = recipe.likelihood(job.design).log_jacobian(job.readings);
        let integrated = if prior.mean.is_flat() { prior.mean.terms(&prior.frame) * job.readings.outputs() } else { 0 };
        let score = optimum.value + jacobian * values.saturating_sub(integrated) as f64 / values as f64;
        Ok(Self { recipe, process: Process::new(&prior, optimum.theta), score, complexity: 0.0 })
    }

    /// A `recipe` that leaves no number open, and so has no score.
    pub fn stated(design: &Design, recipe: Recipe, observed: &Observed) -> Result<Self> {
        // Readings in extreme units can lead to numbers that the language does not allow.
        let prior = recipe.prior(design, observed).map_err(|_| Error::numerical("The learned model"))?;
        Ok(Self { recipe, process: Process::new(&prior, prior.params.starts()), score: f64::NAN, complexity: 0.0 })
    }

    /// The same, with every number of its kernel and its noise stated in its model.
    pub fn stating(self, job: Job) -> Result<Self> {
        let spec::Model { kernel, noise, .. } = self.process.describe(&self.recipe.transform);
        let noise = if job.design.model.leaves_noise_open() { noise } else { self.recipe.model.noise.clone() };
        let (values, model) = (self.fitted(0).values, spec::Model { kernel, noise, ..self.recipe.model.clone() });
        let (observed, recipe) = (self.recipe.observe_all(job.design, job.readings), Recipe { model, ..self.recipe });
        let Self { recipe, process: Process { prior, .. }, .. } = Self::stated(job.design, recipe, &observed)?;
        Ok(Self {
            recipe,
            process: Process::new(&prior, prior.params.with_values(&values)),
            score: self.score,
            complexity: self.complexity,
        })
    }

    /// With its kernel's variances times a `factor`, and its noise too unless the definition speaks of that.
    pub fn scaled(self, job: Job, factor: f64) -> Result<Self> {
        let (prior, mut theta) = (&self.process.prior, (*self.process.theta).clone());
        let noise = if job.design.model.leaves_noise_open() { prior.noise.variances() } else { &[] };
        let variances = [&prior.kernel.traits().amplitudes, noise].concat();
        variances.iter().for_each(|&variance| theta[variance] = factor * self.process.theta[variance]);
        let is_learned = variances.iter().all(|&variance| prior.params.learning(variance).is_some());
        let scaled = Self { process: Process::new(prior, theta), ..self };
        if is_learned || factor == 1.0 { Ok(scaled) } else { scaled.stating(job) }
    }

    /// As the fit of so many readings.
    pub fn fitted(&self, readings: usize) -> Fitted {
        Fitted::new(self.recipe.clone(), &self.process, readings)
    }
}
