//! Choosing between models whose evidences cannot be compared, by how each predicts the readings that it is not shown.

use std::collections::BTreeSet;

use super::job::Job;
use super::trial::Trial;
use crate::data::View;
use crate::engine::{self, Cache};
use crate::math::stats::{log_normal_density, subset};
use crate::math::tree::{Among, Tree};
use crate::model::Recipe;
use crate::prior::Process;
use crate::{Design, Readings, Result};

/// A model is chosen on at most so many readings.
const JUDGING_READINGS: usize = 2048;
/// A sample of more than so many readings is taken in groups of this many.
const DENSE: usize = 8192;
const CLUSTER: usize = 8;
/// The leave-one-out log density that a freer model must gain, for each reading and in all. Its fields have seen the
/// reading that is left out, so it gains a little even on draws from a stationary process.
const GAIN_A_READING: f64 = 0.04;
const GAIN: f64 = 3.0;
/// A lead in error is significant from so many standard errors. A model is far behind from this log density a reading,
/// which is error bars 1.6 times as wide.
const SIGNIFICANT: f64 = 2.5;
const FAR_BEHIND: f64 = 0.5;
/// Residuals pass for noise if in effect so many carry their sum of squares, and neighbours correlate less than this.
const FEWEST_LOUD: f64 = 4.0;
const MOST_CORRELATION: f64 = 0.25;

/// The readings that have a first output, and that `trial` does not doubt.
pub fn believed(job: Job, trial: &Trial) -> Readings {
    let (all, doubted) = (job.readings, &trial.recipe.outlier_variances);
    all.select((0..all.len()).filter(|&row| !all.rate(row, 0).is_nan() && !doubted.contains_key(&all.ids()[row])))
}

/// A sample of `count` of the `readings`, or all of them.
pub fn at_most(design: &Design, readings: &Readings, count: usize) -> Readings {
    readings.select(match readings.len() > DENSE {
        true => clusters(&design.space.places(readings.positions()), count, design.seed),
        false => subset(readings.len(), count, design.seed),
    })
}

/// Up to `count` rows, in groups of adjacent readings. A thin sample of a dense map would take its detail for noise.
fn clusters(places: &Tree, count: usize, seed: u64) -> Vec<usize> {
    let around = |row: usize| places.nearest(places.point(row), CLUSTER, Among::ALL);
    let rows = subset(places.len(), count / CLUSTER, seed).into_iter().flat_map(around).map(|near| near.1);
    rows.collect::<BTreeSet<_>>().into_iter().collect()
}

/// How well a model predicts each reading from the others.
pub struct Scores {
    /// The squared error as the map will be viewed, each reading weighted by the room around it. The evidence is the
    /// wrong judge of a transform: it rewards precision on a faint background, which no linear colour scale shows.
    pub error: f64,
    /// Each reading's part of it.
    errors: Vec<f64>,
    /// In data units.
    pub log_density: f64,
    /// Whether the residuals look like noise. Those of a narrow peak are few, or agree with their neighbours'.
    pub is_white: bool,
}

impl Scores {
    /// Whether a lead over `other` in error may be chance, while that one's lead in density cannot be. Over several decades
    /// the error is that of a few bright readings, and says nothing of a map that is wrong by factors in all the rest.
    pub fn leads_by_chance(&self, other: &Self) -> bool {
        let squares: f64 = self.errors.iter().zip(&other.errors).map(|(ours, theirs)| (ours - theirs).powi(2)).sum();
        let is_significant = other.error - self.error > SIGNIFICANT * squares.sqrt();
        !is_significant && other.log_density - self.log_density > FAR_BEHIND * self.errors.len() as f64
    }
}

pub struct Judge<'a> {
    design: &'a Design,
    pub readings: Readings,
    volumes: Vec<f64>,
    neighbours: Vec<Vec<usize>>,
    view: View,
}

impl<'a> Judge<'a> {
    pub fn new(design: &'a Design, believed: &Readings) -> Self {
        let readings = at_most(design, believed, JUDGING_READINGS);
        let volumes = design.space.volumes(readings.positions());
        let rates: Vec<(f64, f64)> =
            volumes.iter().enumerate().map(|(row, &own)| (readings.rate(row, 0), own)).collect();
        let neighbours = design.space.neighbours_among(readings.positions());
        let view = design.view(&readings);
        let view = if readings.outputs() == 1 { view.saturating(rates) } else { view };
        Self { neighbours, view, design, readings, volumes }
    }

    /// What a freer model must gain in log density.
    pub fn margin(&self) -> f64 {
        GAIN + GAIN_A_READING * self.readings.len() as f64
    }

    pub fn scores(&self, trial: &Trial) -> Result<Scores> {
        let (recipe, process): (&Recipe, &Process) = (&trial.recipe, &trial.process);
        let observed = recipe.observe(self.design, &self.readings, 0..self.readings.len());
        let found = engine::condition(process, &observed)?.leave_one_out(&mut Cache::default())?;
        let residuals = found.residual.column(0).mapv(|own| if own.is_finite() { own } else { 0.0 });
        let with_nearest =
            self.neighbours.iter().zip(&residuals).filter_map(|(others, own)| Some(own * residuals[*others.first()?]));
        let (squares, fourths) = (residuals.pow2().sum(), residuals.powi(4).sum());
        let is_white =
            squares * squares > FEWEST_LOUD * fourths && with_nearest.sum::<f64>() < MOST_CORRELATION * squares;
        let mut scores = Scores { error: 0.0, errors: vec![0.0; self.readings.len()], log_density: 0.0, is_white };
        for ((row, output), &residual) in found.residual.indexed_iter().filter(|own| own.1.is_finite()) {
            let (rate, variance) = (self.readings.rate(row, output), found.variance[[row, output]]);
            let expected = recipe.transform.undo(observed.values[[row, output]] - residual).0;
            let error = self.volumes[row] * (self.view.of(rate) - self.view.of(expected)).powi(2);
            scores.error += error;
            scores.errors[row] += error;
            let slope = recipe.log_slope(&self.readings, &observed, row, output);
            scores.log_density += log_normal_density(residual / variance.sqrt()) - 0.5 * variance.ln() + slope;
        }
        Ok(scores)
    }
}
