//! Choosing what the user left open, by evidence.

use rayon::prelude::*;

use super::transforms::Candidates;
use super::{labels, richer, spectra, strings};
use crate::data::Transform;
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::attempts::best_by;
use crate::fit::optimize::starts::usual_starts;
use crate::fit::trial::{TRANSFORM_COST, Trial};
use crate::fit::{corrections, outliers};
use crate::math::stats::subset;
use crate::model::Recipe;
use crate::model::defaults::has_basis;
use crate::{Fitted, Result, spec};

/// The transform and the kernel are chosen on at most this many readings.
const CHOOSING_READINGS: usize = 512;
/// With fewer readings, the first kernel stays.
const FEWEST_FOR_KERNELS: usize = 40;
/// What a richer kernel must gain in evidence for each number that it learns.
const NUMBER_COST: f64 = 2.0;

pub fn best_model(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    if let Some(own) = job.design.labels() {
        return labels::best_model(job, own, monitor);
    }
    if has_basis(&job.design.model, &job.design.frame) {
        return spectra::best_model(job, monitor);
    }
    let mut like = job.previous.cloned();
    // Spikes would choose whichever transform shrinks them most, and a kernel that takes each for a feature.
    let spikes = outliers::spikes(job);
    let believed = job
        .readings
        .select((0..job.readings.len()).filter(|row| spikes.binary_search_by_key(row, |spike| spike.row).is_err()));
    let mut recipe = Recipe { variance_of_zeros: job.readings.least_variance(), ..job.design.first_recipe(&believed) };
    let mut rows = subset(job.readings.len(), (CHOOSING_READINGS / job.readings.outputs()).max(40), job.design.seed);
    rows.retain(|row| spikes.iter().all(|spike| spike.row != *row));
    let some = job.readings.select(rows);
    if job.design.transform.is_open() {
        let transforms = Candidates::new(job.design, &believed).all();
        let trial =
            best_transform(Job { readings: &some, ..job }, transforms, &recipe, &Stage::new(monitor, 0.0, 0.2))?;
        (recipe.transform, like) = (trial.recipe.transform, Some(trial.fitted(job.readings)));
    }
    let mut starts = usual_starts(&job.design.blank);
    let richer = richer::models(&job.design.model, &job.design.frame);
    if !richer.is_empty() && some.len() >= FEWEST_FOR_KERNELS {
        let on_some = Job { readings: &some, ..job };
        let trial = best_kernel(on_some, &recipe, richer, like.as_ref(), &Stage::new(monitor, 0.2, 0.3))?;
        // Further starts could end at an optimum that the choice would have refused.
        starts = if trial.recipe.model == recipe.model { starts } else { 1 };
        (recipe.model, like) = (trial.recipe.model.clone(), Some(trial.fitted(job.readings)));
    }
    outliers::set_aside(job, &spikes, &mut recipe);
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
    richer: Vec<spec::Model>,
    like: Option<&Fitted>,
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let models = [vec![recipe.model.clone()], richer].concat();
    let attempt = |model: spec::Model| {
        let same_before = job
            .previous
            .filter(|last| last.recipe.model == model && last.recipe.transform.family == recipe.transform.family);
        let warm = if model == recipe.model { like } else { same_before };
        Trial::run(job, Recipe { model, ..recipe.clone() }, warm, 1, monitor)
    };
    let trials: Vec<_> = models.into_par_iter().with_max_len(1).map(attempt).collect();
    let cost = |trial: &Trial| {
        let for_its_risk = richer::handicap(&trial.process.describe(&recipe.transform), job.readings.len());
        for_its_risk + NUMBER_COST * trial.process.prior.params.learned().len() as f64
    };
    best_by(trials, |trial| trial.score - cost(trial))
}

fn best_transform(job: Job, transforms: Vec<Transform>, recipe: &Recipe, monitor: &dyn Monitor) -> Result<Trial> {
    let attempt = |transform| Trial::run(job, recipe.with_transform(transform), None, 1, monitor);
    let trials: Vec<_> = transforms.into_par_iter().with_max_len(1).map(attempt).collect();
    best_by(trials, |trial| trial.score - if trial.recipe.transform == Transform::NONE { 0.0 } else { TRANSFORM_COST })
}
