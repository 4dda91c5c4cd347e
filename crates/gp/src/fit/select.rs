//! Scoring candidates on readings that they have not seen. [`Validation::choice`] then chooses.
//!
//! A fold is held out of every candidate's fit, and predicted from the rest.
//!
//! Steering surrounds a surprising reading with others, after which it is easy to predict and stands for little. So a fold is
//! the latest readings, predicted from those before, wherever they lie among those. A raster's last rows do not, and then a
//! fold is dealt from all. Repeats and the pixels of a line are dealt in clusters.

use super::spacing::Spacing;
use crate::math::budget;
use crate::math::tree::{Among, Tree};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

use super::candidate::Candidate;
use super::job::Job;
use super::monitor::{Monitor, Silent};
use super::refine::outliers::believed;
use super::trial::Trial;
use crate::engine::{self, Cache, LeaveOneOut};
use crate::math::stats::mean_and_variance;
use crate::model::validation::{Calibration, Losses, Validation};
use crate::observe::View;
use crate::observe::likelihood::crps;
use crate::{Error, ErrorKind, Readings, Result};

/// A candidate that is so many standard errors behind sits out, until the folds that showed it have lapsed.
const FAR_BEHIND: f64 = 3.0;

/// Both rest on the continuous ranked probability score, which grows with the error and with error bars of the wrong size.
/// It is taken as the map will be viewed: a log density would reward precision on a faint background, which no linear colour
/// scale shows.
#[derive(Clone, Copy)]
pub enum Loss {
    /// Its square times the cell volume: which candidate draws the better map.
    MapError,
    /// The score itself: which candidate is nearer the truth. A few readings make up most of a sum of squares, so that would
    /// need far more of them to show a lead.
    Ranked,
}

/// The readings on which candidates are scored.
pub struct Scorer<'a> {
    job: Job<'a>,
    loss: Loss,
    readings: Readings,
    places: Tree,
    /// See [`Spacing`].
    gap: f64,
    clusters: Vec<usize>,
    view: View,
    /// For each output, the variance of its values in the view. Tasks may be in any units, and channels share theirs.
    units: Vec<f64>,
}

struct Split {
    /// The rows that are held out, each with its cell volume.
    held: Vec<(usize, f64)>,
    rest: Readings,
}

impl<'a> Scorer<'a> {
    /// None of the job's readings is an outlier.
    pub fn new(job: Job<'a>, loss: Loss) -> Self {
        let readings = job.at_most(budget::QUADRATIC);
        let (volumes, mut view) = (job.design.space.volumes(readings.positions()), job.design.view(&readings));
        if readings.outputs() == 1 && !job.design.takes_labels() {
            view = view
                .saturating(volumes.iter().enumerate().map(|(row, &volume)| (readings.rate(row, 0), volume)).collect());
        }
        let variance =
            |output: usize| mean_and_variance((0..readings.len()).map(|row| view.of(readings.rate(row, output)))).1;
        let variances = Vec::from_iter((0..readings.outputs()).map(variance));
        let shared = mean_and_variance(variances.iter().copied()).0;
        let unit = |output: usize| {
            Some(if job.design.frame.spectral { shared } else { variances[output] })
                .filter(|unit| unit.is_normal())
                .unwrap_or(1.0)
        };
        let places = job.design.space.places(readings.positions());
        let spacing = Spacing::of(&job.design.space, job.readings);
        Self {
            clusters: spacing.clusters(&job.design.space, &places),
            gap: spacing.gap,
            job,
            loss,
            units: (0..readings.outputs()).map(unit).collect(),
            places,
            readings,
            view,
        }
    }

    /// Adds to a `validation` the folds that are due.
    pub fn top_up(&self, validation: &mut Validation, candidates: &[Candidate], monitor: &dyn Monitor) -> Result<()> {
        let names = names(candidates);
        while let Some(span) = validation.due(self.job.readings.len()) {
            let running =
                candidates.iter().filter(|candidate| validation.deficit(&candidate.name, &names) < FAR_BEHIND);
            let split = self
                .in_time(&span)
                .unwrap_or_else(|| self.dealt((span.start as f64).ln(), (span.end as f64 / span.start as f64).ln()));
            validation.add(span, split.held.len(), &self.scores(&split, &Vec::from_iter(running), monitor)?);
        }
        Ok(())
    }

    /// Over five folds that are dealt from all the readings.
    pub fn cross_validate(&self, candidates: &[Candidate], monitor: &dyn Monitor) -> Result<Validation> {
        let mut validation = Validation::default();
        for fold in 0..5 {
            let split = self.dealt(0.2 * f64::from(fold), 0.2);
            validation.add(0..0, split.held.len(), &self.scores(&split, &Vec::from_iter(candidates), monitor)?);
            monitor.progress(0.2 * f64::from(fold + 1));
        }
        Ok(validation)
    }

    /// The readings of a `span`, and those before it. None if most only repeat those, or lie farther from them
    /// than from a few of their own and than a few gaps.
    fn in_time(&self, span: &Range<usize>) -> Option<Split> {
        let [start, end] = [span.start, span.end]
            .map(|count| (count * self.readings.len() / self.job.readings.len()).min(self.readings.len()));
        let around = |row: usize| {
            self.places.nearest(self.places.point(row), 4, Among { except: [row, row + 1], before: end, ..Among::ALL })
        };
        let is_among = |&row: &usize| {
            let earlier = self.places.nearest(self.places.point(row), 1, Among { before: start, ..Among::ALL });
            let distance = earlier.first().map_or(f64::INFINITY, |nearest| nearest.0);
            distance > 1e-3 * self.gap && (distance <= 16.0 * self.gap || around(row).iter().any(|near| near.1 < start))
        };
        let among = (start..end).filter(is_among).count();
        let held = (start..end).map(|row| (row, self.volume(row, row)));
        (2 * among > end - start).then(|| Split { held: held.collect(), rest: self.readings.select(0..start) })
    }

    /// This `share` of the clusters, from a `phase` on. Dealing by the golden ratio spreads them evenly over a raster of any width.
    fn dealt(&self, phase: f64, share: f64) -> Split {
        let is_held =
            |row: &usize| (self.clusters[*row] as f64 * 0.618_033_988_749_895 - phase).rem_euclid(1.0) < share;
        let (held, rest): (Vec<usize>, Vec<usize>) = (0..self.readings.len()).partition(is_held);
        Split {
            held: held.into_iter().map(|row| (row, self.volume(row, usize::MAX))).collect(),
            rest: self.readings.select(rest),
        }
    }

    /// In proportion to the room around a reading, among those `before` some row.
    fn volume(&self, row: usize, before: usize) -> f64 {
        let (space, among) = (&self.job.design.space, Among { except: [row, row + 1], before, ..Among::ALL });
        space.volume(
            self.places.nearest(self.places.point(row), 2 * space.dimensions(), among).iter().map(|near| near.0),
        )
    }

    /// A candidate that cannot be fitted or scored is left out.
    fn scores<'c>(
        &self,
        split: &Split,
        candidates: &[&'c Candidate],
        monitor: &dyn Monitor,
    ) -> Result<Vec<(&'c str, Losses)>> {
        let attempt = |candidate: &&Candidate| self.losses(&candidate.fit(&split.rest, true, &Silent(monitor))?, split);
        let attempts: Vec<Result<Losses>> = candidates.par_iter().with_max_len(1).map(attempt).collect();
        let mut found = Vec::new();
        for (candidate, attempt) in candidates.iter().zip(attempts) {
            match attempt {
                Err(error) if error.kind == ErrorKind::Cancelled => return Err(error),
                attempt => found.extend(attempt.ok().map(|losses| (candidate.name.as_str(), losses))),
            }
        }
        Ok(found)
    }

    fn losses(&self, Trial { recipe, process, .. }: &Trial, Split { held, rest }: &Split) -> Result<Losses> {
        let (design, readings) = (self.job.design, self.readings.select(held.iter().map(|held| held.0)));
        let (observed, likelihood) = (recipe.observe_all(design, &readings), recipe.likelihood(design));
        let (mut losses, mut calibration) = (vec![0.0; held.len()], Calibration::default());
        for (cell @ (place, output), forecast) in
            engine::forecasts(process, &recipe.observe_all(design, rest), &observed)?
        {
            let volume = held[place].1;
            let [squared_error, variance] = likelihood
                .viewed(&readings, cell, forecast, self.view)
                .map(|square| volume * square / self.units[output]);
            losses[place] += match self.loss {
                Loss::MapError => crps(squared_error, variance).powi(2),
                Loss::Ranked => crps(squared_error / volume, variance / volume),
            };
            calibration.viewed.add(squared_error, variance);
            // Beyond five deviations a value is a find, which wider error bars everywhere would not have held.
            calibration
                .standardized
                .add(volume * likelihood.outcome(&readings, cell, forecast).z.powi(2).min(25.0), volume);
        }
        if losses.iter().sum::<f64>().is_finite() {
            Ok(Losses { losses, calibration })
        } else {
            Err(Error::numerical("The held-out loss"))
        }
    }
}

pub fn names(candidates: &[Candidate]) -> Vec<&str> {
    candidates.iter().map(|candidate| candidate.name.as_str()).collect()
}

/// What a candidate's check looks at: the leave-one-out residuals of the readings that a `trial` believes, and the nearest
/// other reading to each.
pub fn residuals(job: Job, trial: &Trial) -> Result<(Arc<LeaveOneOut>, Vec<Option<usize>>)> {
    let readings = Job { readings: &believed(job.readings, [&trial.recipe]), ..job }.at_most(budget::QUADRATIC);
    let engine = engine::condition(&trial.process, &trial.recipe.observe_all(job.design, &readings))?;
    let nearest =
        job.design.space.neighbours_among(readings.positions()).iter().map(|others| others.first().copied()).collect();
    Ok((engine.leave_one_out(&mut Cache::default())?, nearest))
}
