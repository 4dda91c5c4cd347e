//! An outlier is a value that is far from what the others predict, and that no value near it bears out: at the positions
//! around it or, in a spectrum, in the channels around it. Each fit judges afresh, so a narrow peak is believed as soon as a
//! reading beside it agrees.

use std::sync::Arc;

use rayon::prelude::*;

use crate::engine::{self, Cache};
use crate::fit::job::Job;
use crate::fit::trial::Trial;
use crate::math::linalg::select_rows;
use crate::math::stats::{quantile, sorted};
use crate::model::Recipe;
use crate::model::defaults::has_basis;
use crate::observe::Outliers;
use crate::observe::likelihood::{Cell, Forecast};
use crate::{Readings, Result};

/// With fewer values of an output, anything may be a feature.
const FEWEST: usize = 20;
/// Judging conditions on all the readings several times. Past this work, that of some 5,000 under the exact engine, the
/// last findings stand.
const MOST_WORK: f64 = 1.3e11;
/// An outlier's squared residual exceeds its variance by the first factor, and its neighbours' by the second.
const FAR: f64 = 20.0;
const ALONE: f64 = 16.0;

/// A value far from the median of its neighbours.
pub struct Spike {
    pub cell: Cell,
    median: f64,
}

/// The values around each.
struct Surroundings {
    /// For each output and each row, the nearest other rows. Each task has its own, of the rows that measured it.
    rows: Vec<Arc<Vec<Vec<usize>>>>,
    is_spectral: bool,
}

impl Surroundings {
    fn new(Job { design, readings, .. }: Job) -> Self {
        let (all, is_spectral) = (Arc::new(design.space.neighbours_among(readings.positions())), design.frame.spectral);
        let of_output = |output: usize| {
            let measured = Vec::from_iter((0..readings.len()).filter(|&row| !readings.rate(row, output).is_nan()));
            if measured.len() >= FEWEST && (is_spectral || measured.len() == readings.len()) {
                return Arc::clone(&all);
            }
            let mut rows = vec![Vec::new(); readings.len()];
            if measured.len() >= FEWEST {
                for (&row, others) in measured
                    .iter()
                    .zip(design.space.neighbours_among(select_rows(readings.positions(), &measured).view()))
                {
                    rows[row] = others.into_iter().map(|other| measured[other]).collect();
                }
            }
            Arc::new(rows)
        };
        Self { rows: (0..readings.outputs()).map(of_output).collect(), is_spectral }
    }

    /// The nearest first. There are none if its output has too few values.
    fn positions(&self, (row, output): Cell) -> impl Iterator<Item = Cell> + Clone {
        self.rows[output][row].iter().map(move |&other| (other, output))
    }

    /// A cosmic ray may spill into the next channel, so only those beyond speak for a band.
    fn channels(&self, (row, output): Cell) -> impl Iterator<Item = Cell> {
        let channels = [-3, -2, 2, 3].into_iter().filter_map(move |step| output.checked_add_signed(step));
        channels.filter(|&channel| self.is_spectral && channel < self.rows.len()).map(move |channel| (row, channel))
    }
}

fn is_too_costly(job: Job) -> bool {
    engine::cost(&job.design.blank, job.readings.len()).work > MOST_WORK
        && !has_basis(&job.design.model, &job.design.frame)
}

/// The readings less each value that one of the `recipes` takes for an outlier.
pub fn believed<'a>(readings: &Readings, recipes: impl IntoIterator<Item = &'a Recipe>) -> Readings {
    let outliers = recipes.into_iter().flat_map(|recipe| recipe.outliers.values());
    readings.without(outliers.filter_map(|(id, output)| Some((readings.ids().binary_search(&id).ok()?, output))))
}

/// The suspects that need no model, by row. A model fitted with them would shorten its lengths until none stood out.
pub fn spikes(job: Job) -> Vec<Spike> {
    if job.readings.len() < FEWEST || is_too_costly(job) {
        return Vec::new();
    }
    let (readings, around) = (job.readings, Surroundings::new(job));
    let rate = |(row, output): Cell| readings.rate(row, output);
    let median = |cell: Cell| quantile(&sorted(around.positions(cell).map(rate)), 0.5);
    let step = |cell: Cell| {
        around.positions(cell).map(rate).find(|next| !next.is_nan()).map_or(f64::NAN, |next| rate(cell) - next)
    };
    let of_output = |output: usize| {
        // A dozen neighbours may agree by chance, so their scatter is no less than the output's usual one, or one count.
        let usual = 1.5 * quantile(&sorted((0..readings.len()).map(|row| step((row, output)).abs())), 0.5);
        let spike = |cell @ (row, _): Cell| {
            let least =
                usual.max(if readings.told(row, output).fract() == 0.0 { readings.exposure(row).recip() } else { 0.0 });
            let median = (step(cell).abs() > 3.0 * least).then(|| median(cell))?;
            let offset = rate(cell) - median;
            // Another spike may be among the neighbours, but one next door on the same side is the same feature.
            let scatter = quantile(&sorted(around.positions(cell).map(|other| (rate(other) - median).abs())), 0.8);
            let is_alone =
                offset.powi(2) > ALONE * scatter.max(least).powi(2) && step(cell) / offset > 1.0 - ALONE.sqrt().recip();
            is_alone.then_some(Spike { cell, median })
        };
        Vec::from_iter((0..readings.len()).filter_map(|row| spike((row, output))))
    };
    let mut spikes: Vec<Spike> = (0..readings.outputs()).into_par_iter().flat_map_iter(of_output).collect();
    let is_in_a_band = |spike: &Spike| {
        around
            .channels(spike.cell)
            .any(|other| ALONE * (rate(other) - median(other)).powi(2) > (rate(spike.cell) - spike.median).powi(2))
    };
    spikes.retain(|spike| !is_in_a_band(spike));
    spikes.sort_by_key(|spike| spike.cell);
    spikes
}

/// Takes the `spikes` for outliers until a model has judged them.
pub fn set_aside(job: Job, spikes: &[Spike], recipe: &mut Recipe) {
    if let Some(previous) = job.previous.filter(|_| is_too_costly(job)) {
        recipe.outliers = previous.recipe.outliers.clone();
    }
    for &Spike { cell: (row, output), median } in spikes {
        let [value, expected] = [job.readings.rate(row, output), median].map(|rate| recipe.transform.apply(rate).0);
        recipe.outliers.insert(job.readings.ids()[row], output, value - expected);
    }
}

/// The trial's recipe with the outliers that its own predictions show; None if they are the same. A basis is taken from the
/// very values that it would judge, so its [`spikes`] stand.
pub fn judged(job: Job, trial: &Trial) -> Result<Option<Recipe>> {
    if job.readings.len() < FEWEST || is_too_costly(job) || has_basis(&job.design.model, &job.design.frame) {
        return Ok(None);
    }
    let (ids, around) = (job.readings.ids(), Surroundings::new(job));
    let left_out = |recipe: &Recipe| -> Result<_> {
        let observed = recipe.observe_all(job.design, job.readings);
        Ok((engine::condition(&trial.process, &observed)?.leave_one_out(&mut Cache::default())?, observed))
    };
    let (mut recipe, (mut found, mut observed)) = (trial.recipe.clone(), left_out(&trial.recipe)?);
    // A spike makes its neighbours look wrong, so only the worst nearby is taken. A second pass finds one beside it.
    for _ in 0..2 {
        let surprise = |cell: Cell| found.residual[cell].powi(2) / found.variance[cell];
        let stands_out = |&cell: &Cell| {
            surprise(cell) > FAR
                && around.positions(cell).next().is_some()
                && !around.positions(cell).any(|other| surprise(other) > surprise(cell))
        };
        let new: Vec<Cell> = observed.cells().filter(stands_out).collect();
        if new.is_empty() {
            break;
        }
        new.into_iter().for_each(|cell| recipe.outliers.insert(ids[cell.0], cell.1, found.residual[cell]));
        (found, observed) = left_out(&recipe)?;
    }
    let is_outlier = |&cell: &Cell| {
        let (residual, further) = (found.residual[cell], observed.outlier_variance[cell]);
        let is_alike = |other: Cell| ALONE * found.residual[other].powi(2) > residual * residual;
        let bears_out = |(rank, other): (usize, Cell)| {
            is_alike(other)
                && (rank == 0 && residual * found.residual[other] > 0.0 || observed.outlier_variance[other] == 0.0)
        };
        let is_far = further > 0.0 && residual * residual > FAR * (found.variance[cell] - further);
        is_far && !around.positions(cell).enumerate().any(bears_out) && !around.channels(cell).any(is_alike)
    };
    recipe.outliers = Outliers::default();
    observed
        .cells()
        .filter(is_outlier)
        .for_each(|cell| recipe.outliers.insert(ids[cell.0], cell.1, found.residual[cell]));
    Ok((!recipe.outliers.values().eq(trial.recipe.outliers.values())).then_some(recipe))
}

/// A `trial` that took its outliers from another model, with those of them that are far from its own predictions too.
pub fn reviewed(job: Job, mut trial: Trial) -> Result<Trial> {
    if trial.recipe.outliers.is_empty() {
        return Ok(trial);
    }
    // Every spectrum may hold one, so they are outweighed and not left out.
    let known = trial.recipe.observe_all(job.design, job.readings);
    let (ids, suspects) = (job.readings.ids(), std::mem::take(&mut trial.recipe.outliers));
    let doubted = Vec::from_iter((0..ids.len()).filter(|&row| suspects.contains(ids[row])));
    let all = trial.recipe.observe_all(job.design, job.readings);
    for ((place, output), Forecast { latent, signal, noise }) in
        engine::forecasts(&trial.process, &known, &all.select(&doubted))?
    {
        let (id, residual) = (ids[doubted[place]], latent - signal.mean);
        if residual * residual > FAR * (signal.variance + noise)
            && suspects.of(id).iter().any(|suspect| suspect.0 == output)
        {
            trial.recipe.outliers.insert(id, output, residual);
        }
    }
    Ok(trial)
}
