//! The local default: a model whose amplitude, lengths, direction and noise change from place to place. It takes the
//! place of the stationary one where it predicts the readings clearly better.

mod layout;
mod learn;
#[cfg(test)]
mod tests;
mod vecchia;
mod write;

use learn::Freedom;
use std::collections::BTreeSet;

use rayon::prelude::*;

use super::job::Job;
use super::monitor::Monitor;
use super::optimize::attempts::tolerate;
use super::outliers;
use super::select::transforms::Candidates;
use super::trial::Trial;
use crate::data::{Family, View};
use crate::engine::{self, Cache};
use crate::kernel::MOST_DIMENSIONS;
use crate::math::stats::{log_normal_density, subset};
use crate::math::tree::{Among, Tree};
use crate::model::Recipe;
use crate::prior::Process;
use crate::spec::{EngineKind, Mean, Noise};
use crate::{Design, Readings, Result};

/// With fewer readings for each input, there is nothing local to learn.
const FEWEST_AN_INPUT: usize = 12;
/// The model is chosen on at most so many readings, and its fields are learned from at most so many.
const CHOOSING_READINGS: usize = 2048;
const LEARNING_READINGS: usize = 8192;
/// Of more than that, they are taken in groups of this many.
const CLUSTER: usize = 8;
/// The leave-one-out log density that a freer model must gain, for each reading and in all. Its fields have seen the
/// reading that is left out, so it gains a little even on draws from a stationary process.
const GAIN_A_READING: f64 = 0.04;
const GAIN: f64 = 3.0;
/// Leave-one-out squared errors within this ratio are a tie.
const TIE: f64 = 1.12;

/// Everything varies.
const STRUCTURE: Freedom =
    Freedom { amplitude: 0.4, noise: 0.2, both: 0.15, length: 0.3, shape: 0.4, is_patchy: false };
/// Only the noise varies, but widely. The other takes a noisy patch for fine detail, which steering would never leave.
const NOISE: Freedom = Freedom { amplitude: 0.05, noise: 1.0, both: 0.0, length: 0.05, shape: 0.05, is_patchy: true };
/// Residuals pass for noise if in effect so many carry their sum of squares, and neighbours correlate less than this.
const FEWEST_LOUD: f64 = 4.0;
const MOST_CORRELATION: f64 = 0.25;

/// Whether the definition leaves the model open to it.
fn applies(design: &Design) -> bool {
    let (model, inputs) = (&design.model, &design.space.inputs);
    let is_open = model.kernel.is_none() && !model.has_symmetry() && !model.fixes_a_scale();
    is_open
        && matches!(model.noise, None | Some(Noise::Gaussian(_) | Noise::Poisson(_)))
        && matches!(model.mean, None | Some(Mean::Constant(_) | Mean::Linear))
        && model.engine != Some(EngineKind::Markov)
        && design.frame.usual_coordinates().len() == inputs.len()
        && design.frame.outputs.len() == 1
        && inputs.len() <= MOST_DIMENSIONS
        && inputs.iter().all(|input| !input.periodic && input.choices.is_empty())
}

/// The `stationary` trial, or a local one if the readings bear that out.
pub fn adapted(job: Job, stationary: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let (design, all) = (job.design, job.readings);
    let believed = all.select((0..all.len()).filter(|&row| {
        !all.rate(row, 0).is_nan() && !stationary.recipe.outlier_variances.contains_key(&all.ids()[row])
    }));
    if !applies(design) || believed.len() < FEWEST_AN_INPUT * design.space.inputs.len() {
        return Ok(stationary);
    }
    let places = (believed.len() > LEARNING_READINGS).then(|| design.space.places(believed.positions()));
    let at_most = |count: usize| {
        believed.select(match &places {
            Some(places) => clusters(places, count, design.seed),
            None => subset(believed.len(), count, design.seed),
        })
    };
    let judge = Judge::new(design, at_most(CHOOSING_READINGS));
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
    let margin = GAIN + GAIN_A_READING * judge.readings.len() as f64;
    if design.counting.is_none()
        && let Some((noisy, trial)) = attempt(transform, NOISE)?
        && noisy.is_white
        && noisy.log_density > scores.log_density
        && noisy.error < TIE * TIE * scores.error
    {
        (scores, local, freedom) = (noisy, trial, NOISE);
    }
    let has_better_transform =
        transform.family != stationary.recipe.transform.family && TIE * scores.error < plain.error;
    if !(scores.log_density > plain.log_density + margin || has_better_transform) {
        return Ok(stationary);
    }
    if believed.len() > CHOOSING_READINGS {
        local = tolerate(learned(&at_most(LEARNING_READINGS), transform, freedom))?.unwrap_or(local);
    }
    Ok(tolerate(outliers::carried_over(job, &stationary, local))?.unwrap_or(stationary))
}

/// Up to `count` rows, in groups of adjacent readings. A thin sample of a dense map would take its detail for noise.
fn clusters(places: &Tree, count: usize, seed: u64) -> Vec<usize> {
    let around = |row: usize| places.nearest(places.point(row), CLUSTER, Among::ALL);
    let rows = subset(places.len(), count / CLUSTER, seed).into_iter().flat_map(around).map(|near| near.1);
    rows.collect::<BTreeSet<_>>().into_iter().collect()
}

/// How well a model predicts each reading from the others.
struct Scores {
    /// The squared error as the map will be viewed, each reading weighted by the room around it. The evidence is the
    /// wrong judge of a transform: it rewards precision on a faint background, which no linear colour scale shows.
    error: f64,
    /// In data units.
    log_density: f64,
    /// Whether the residuals look like noise. Those of a narrow peak are few, or agree with their neighbours'.
    is_white: bool,
}

struct Judge<'a> {
    design: &'a Design,
    readings: Readings,
    volumes: Vec<f64>,
    neighbours: Vec<Vec<usize>>,
    view: View,
}

impl<'a> Judge<'a> {
    fn new(design: &'a Design, readings: Readings) -> Self {
        let volumes = design.space.volumes(readings.positions());
        let rates: Vec<(f64, f64)> =
            volumes.iter().enumerate().map(|(row, &own)| (readings.rate(row, 0), own)).collect();
        let neighbours = design.space.neighbours_among(readings.positions());
        Self { neighbours, view: design.view(&readings).saturating(rates), design, readings, volumes }
    }

    fn scores(&self, trial: &Trial) -> Result<Scores> {
        let (recipe, process): (&Recipe, &Process) = (&trial.recipe, &trial.process);
        let observed = recipe.observe(self.design, &self.readings, 0..self.readings.len());
        let found = engine::condition(process, &observed)?.leave_one_out(&mut Cache::default())?;
        let residuals = found.residual.column(0).mapv(|own| if own.is_finite() { own } else { 0.0 });
        let with_nearest =
            self.neighbours.iter().zip(&residuals).filter_map(|(others, own)| Some(own * residuals[*others.first()?]));
        let (squares, fourths) = (residuals.pow2().sum(), residuals.powi(4).sum());
        let is_white =
            squares * squares > FEWEST_LOUD * fourths && with_nearest.sum::<f64>() < MOST_CORRELATION * squares;
        let mut scores = Scores { error: 0.0, log_density: 0.0, is_white };
        for row in (0..observed.len()).filter(|&row| found.residual[[row, 0]].is_finite()) {
            let (rate, residual, variance) =
                (self.readings.rate(row, 0), found.residual[[row, 0]], found.variance[[row, 0]]);
            let expected = recipe.transform.undo(observed.values[[row, 0]] - residual).0;
            scores.error += self.volumes[row] * (self.view.of(rate) - self.view.of(expected)).powi(2);
            let slope = recipe.log_slope(&self.readings, &observed, row, 0);
            scores.log_density += log_normal_density(residual / variance.sqrt()) - 0.5 * variance.ln() + slope;
        }
        Ok(scores)
    }
}
