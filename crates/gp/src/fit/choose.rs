//! Choosing what the user left open, by evidence.

use rayon::prelude::*;
use serde_json::Value;

use super::bulletin::{Bulletin, PAUSE};
use super::search::{Plan, best_by, search, subset};
use super::starts::usual_starts;
use super::{Fitted, Job, Monitor, Stage, corrections, defaults, doubts, spectra, strings};
use crate::params::Theta;
use crate::prior::{Family, Process, Recipe, Transform};
use crate::stats::quantile;
use crate::{Readings, Result};

/// The transform and the kernel are chosen on at most this many readings.
const CHOOSING_READINGS: usize = 512;
/// With fewer readings, the first kernel stays.
const FEWEST_FOR_KERNELS: usize = 40;
/// What a richer kernel must gain in evidence for each number that it learns.
const NUMBER_COST: f64 = 2.0;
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
        let is_main = starts > 1 && (job.options.starts.is_some() || !job.design.model["kernel"].is_null());
        let bulletin = is_main.then(|| Bulletin::new(&publish, PAUSE));
        let optimum = search(&prior, &observed, warm, plan, bulletin.as_ref(), monitor)?;
        // The likelihood is that of n − m contrasts. With the whole Jacobian, the units of y would pick the winner.
        let (jacobian, values) = recipe.log_jacobian(job.readings);
        let integrated = if prior.mean.is_flat() { prior.mean.terms(&prior.frame) * job.readings.outputs() } else { 0 };
        let score = optimum.value + jacobian * values.saturating_sub(integrated) as f64 / values as f64;
        Ok(Self { recipe, process: Process::new(&prior, optimum.theta), score })
    }

    pub fn fitted(&self, readings: &Readings) -> Fitted {
        Fitted::new(self.recipe.clone(), &self.process, readings.len())
    }
}

pub fn best_model(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    if spectra::has_basis(&job.design.model, &job.design.frame) {
        return spectra::best_model(job, monitor);
    }
    let mut recipe = job.design.first_recipe(job.readings);
    let mut like = job.previous.cloned();
    // Spikes would choose whichever transform shrinks them most, and a kernel that takes each for a feature.
    let spikes = doubts::spikes(job);
    let mut rows = subset(job.readings.len(), (CHOOSING_READINGS / job.readings.outputs()).max(40), job.design.seed);
    rows.retain(|row| spikes.iter().all(|spike| spike.row != *row));
    let some = job.readings.select(rows);
    if job.design.transform.is_open() {
        let trial = best_transform(job, &some, &recipe, &Stage::new(monitor, 0.0, 0.2))?;
        (recipe.transform, like) = (trial.recipe.transform, Some(trial.fitted(job.readings)));
    }
    let mut starts = usual_starts(&job.design.blank);
    let richer = defaults::richer_models(&job.design.model, &job.design.frame);
    if !richer.is_empty() && some.len() >= FEWEST_FOR_KERNELS {
        let on_some = Job { readings: &some, ..job };
        let trial = best_kernel(on_some, &recipe, richer, like.as_ref(), &Stage::new(monitor, 0.2, 0.3))?;
        // Further starts could end at an optimum that the choice would have refused.
        starts = if trial.recipe.model == recipe.model { starts } else { 1 };
        (recipe.model, like) = (trial.recipe.model.clone(), Some(trial.fitted(job.readings)));
    }
    doubts::set_aside(job, &spikes, &mut recipe);
    let climbing = Stage::new(monitor, 0.3, 0.8);
    let trial = match strings::suit(job) {
        true => strings::best_trial(job, recipe, &climbing)?,
        false => Trial::run(job, recipe, like.as_ref(), job.options.starts.unwrap_or(starts), &climbing)?,
    };
    corrections::corrected(job, trial, &Stage::new(monitor, 0.8, 1.0))
}

/// `recipe`, or the same with one of the `richer` models.
fn best_kernel(
    job: Job,
    recipe: &Recipe,
    richer: Vec<Value>,
    like: Option<&Fitted>,
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let models = [vec![recipe.model.clone()], richer].concat();
    let attempt = |model: Value| {
        let same_before = job
            .previous
            .filter(|last| last.recipe.model == model && last.recipe.transform.family == recipe.transform.family);
        let warm = if model == recipe.model { like } else { same_before };
        Trial::run(job, Recipe { model, ..recipe.clone() }, warm, 1, monitor)
    };
    let trials: Vec<_> = models.into_par_iter().with_max_len(1).map(attempt).collect();
    let cost = |trial: &Trial| {
        let for_its_risk = defaults::handicap(&trial.process.describe(&recipe.transform), job.readings.len());
        for_its_risk + NUMBER_COST * trial.process.prior.params.learned().len() as f64
    };
    best_by(trials, |trial| trial.score - cost(trial))
}

/// The best on `some` of the job's readings.
fn best_transform(job: Job, some: &Readings, recipe: &Recipe, monitor: &dyn Monitor) -> Result<Trial> {
    let attempt =
        |transform| Trial::run(Job { readings: some, ..job }, recipe.with_transform(transform), None, 1, monitor);
    let trials: Vec<_> = transforms(job).into_par_iter().with_max_len(1).map(attempt).collect();
    best_by(trials, |trial| trial.score - if trial.recipe.transform == Transform::NONE { 0.0 } else { TRANSFORM_COST })
}

/// The transforms worth trying: each family with a ladder of offsets.
fn transforms(job: Job) -> Vec<Transform> {
    let (choice, rates) = (&job.design.transform, job.readings.sorted_rates());
    let span = quantile(&rates, 1.0) - quantile(&rates, 0.0);
    // An offset below the scatter of the lowest readings would stretch their noise, and ties among them, without end.
    let gaps = [0.1, 0.25, 0.5, 0.75, 1.0].map(|fraction| quantile(&rates, fraction) - quantile(&rates, 0.0));
    let mut transforms = vec![choice.first_guess(&rates)];
    if let Some(least) = gaps.into_iter().find(|gap| *gap > 1e-9 * span).filter(|_| rates.len() >= 8) {
        let ladder =
            || std::iter::successors(Some(least), |lift| Some(lift * 4.0)).take_while(|lift| *lift <= span).take(6);
        match choice.family {
            Some(family) => transforms.extend(ladder().map(|lift| choice.lifting(family, lift, &rates))),
            None => {
                transforms.push(choice.lifting(Family::Sqrt, least, &rates));
                transforms.extend(ladder().map(|lift| choice.lifting(Family::Log, lift, &rates)));
            }
        }
    }
    transforms.dedup();
    transforms
}
