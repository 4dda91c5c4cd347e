//! The local default: a model whose amplitude, lengths, direction and noise change from place to place. It takes the
//! place of the stationary one where it predicts the readings clearly better.

mod adam;
mod conditioning;
mod departures;
mod features;
mod layout;
mod learn;
mod spectra;
pub mod symmetric;
#[cfg(test)]
mod tests;
mod turns;
mod uniform;
mod vecchia;
mod write;

use departures::{NOISE, STRUCTURE};
use rayon::prelude::*;
pub use write::OPTIMISM;

use super::job::Job;
use super::judge::{Judge, Scores, at_most, believed};
use super::monitor::Monitor;
use super::optimize::attempts::tolerate;
use super::outliers;
use super::select::transforms::Candidates;
use super::trial::Trial;
use crate::data::Family;
use crate::kernel::MOST_DIMENSIONS;
use crate::model::Recipe;
use crate::model::defaults::has_basis;
use crate::spec::{EngineKind, Mean, Noise};
use crate::{Design, Readings, Result};

/// With fewer readings for each input, there is nothing local to learn.
pub const FEWEST_AN_INPUT: usize = 12;
/// The fields are learned from at most so many readings.
const LEARNING_READINGS: usize = 8192;
/// Leave-one-out squared errors within this ratio are a tie.
const TIE: f64 = 1.12;

/// Whether the definition leaves the model of a single output open to it.
pub fn applies(design: &Design) -> bool {
    let frame = &design.frame;
    is_open(design) && frame.usual_coordinates().len() == frame.inputs() && frame.outputs.len() == 1
}

fn is_open(design: &Design) -> bool {
    let (model, inputs) = (&design.model, &design.space.inputs);
    model.kernel.is_none()
        && !model.has_symmetry()
        && !model.fixes_a_scale()
        && matches!(model.noise, None | Some(Noise::Gaussian(_) | Noise::Poisson(_)))
        && matches!(model.mean, None | Some(Mean::Constant(_) | Mean::Linear))
        && model.engine != Some(EngineKind::Markov)
        && inputs.len() <= MOST_DIMENSIONS
        && inputs.iter().all(|input| !input.periodic && input.choices.is_empty())
}

/// The `stationary` trial, or a local one if the readings bear that out.
pub fn adapted(job: Job, stationary: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let (design, believed) = (job.design, believed(job, &stationary));
    if believed.len() < FEWEST_AN_INPUT * design.space.inputs.len() {
        return Ok(stationary);
    } else if is_open(design) && has_basis(&design.model, &design.frame) {
        return spectra::adapted(job, stationary, monitor);
    } else if !applies(design) {
        return Ok(stationary);
    }
    let judge = Judge::new(design, &believed);
    let learned = |readings: &Readings, transform, freedom| {
        write::trial(design, readings, stationary.recipe.with_transform(transform), freedom, monitor)
    };
    let attempt = |transform, freedom| {
        tolerate(learned(&judge.readings, transform, freedom).and_then(|trial| Ok((judge.scores(&trial)?, trial))))
    };
    let transforms = Candidates::new(design, &judge.readings).for_local(stationary.recipe.transform);
    let attempts: Result<Vec<_>> =
        transforms.into_par_iter().with_max_len(1).map(|own| attempt(own, STRUCTURE)).collect();
    // A tie goes to the square root, which is between the others and seldom far from the best.
    let error = |(scores, trial): &(Scores, Trial)| {
        scores.error / if trial.recipe.transform.family == Family::Sqrt { TIE } else { 1.0 }
    };
    let best = attempts?.into_iter().flatten().min_by(|a, b| error(a).total_cmp(&error(b)));
    let (Some((mut scores, mut local)), Some(plain)) = (best, tolerate(judge.scores(&stationary))?) else {
        return Ok(stationary);
    };
    let (transform, mut freedom) = (local.recipe.transform, STRUCTURE);
    if design.counting.is_none()
        && let Some((noisy, trial)) = attempt(transform, NOISE)?
        && noisy.is_white
        && noisy.log_density > scores.log_density
        && noisy.error < TIE * TIE * scores.error
    {
        (scores, local, freedom) = (noisy, trial, NOISE);
    }
    let has_better_transform = transform.family != stationary.recipe.transform.family
        && TIE * scores.error < plain.error
        && !scores.leads_by_chance(&plain);
    if !(scores.log_density > plain.log_density + judge.margin() || has_better_transform) {
        return Ok(stationary);
    }
    if believed.len() > judge.readings.len() {
        local = tolerate(learned(&at_most(design, &believed, LEARNING_READINGS), transform, freedom))?.unwrap_or(local);
    }
    Ok(tolerate(outliers::carried_over(job, &stationary, local))?.unwrap_or(stationary))
}

/// `recipe` with a local kernel and noise, whether or not the `readings` bear that out. None of them is doubted.
pub fn trial(design: &Design, readings: &Readings, recipe: Recipe, monitor: &dyn Monitor) -> Result<Trial> {
    write::trial(design, readings, recipe, STRUCTURE, monitor)
}
