//! A declared symmetry, as far as the readings bear it out. A measured image is symmetric only once a slight distortion
//! is undone and a smooth brightness divided out, and even then only in part. A model of that competes with the plain
//! nearly symmetric one, and with no symmetry at all.

mod lattice;

use rayon::prelude::*;

use super::job::Job;
use super::judge::{Judge, Scores, at_most, believed};
use super::local::{self, FEWEST_AN_INPUT};
use super::monitor::{Monitor, Stage};
use super::optimize::attempts::{best_by, tolerate};
use super::outliers;
use super::select::model::best_model;
use super::select::transforms::Candidates;
use super::trial::Trial;
use crate::data::Family;
use crate::kernel::Group;
use crate::math::linalg::slice;
use crate::math::stats::subset;
use crate::math::tree::Among;
use crate::prior::Process;
use crate::spec::{self, Kernel, Model, Operations, starting_at};
use crate::{Design, Result};

/// The local model is learned from so many readings as have this many images.
const LEARNING_IMAGES: usize = 16_384;
/// Errors within this ratio are a tie, which goes to the symmetry.
const TIE: f64 = 1.03;
/// The same for a local model that its log density confirms. Fields with no symmetry rest on fewer readings each, so they
/// flatter the error more, and most at the few bright readings that make up its sum.
const WIDE_TIE: f64 = 1.35;
/// The share of the judge's margin by which a confirmed model must fall behind to be given up.
const REFUTING: f64 = 0.5;
/// Two centres closer than this share of the range lead to the same model.
const APART: f64 = 0.01;
/// An image is among the readings if one is as near to it as so many are to its own reading. So many are tried.
const AROUND: usize = 8;
const TRIED: usize = 640;

/// The `declared` trial, which is nearly symmetric, or one that predicts the readings better.
pub fn borne_out(job: Job, declared: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let design = job.design;
    let Some(group) = declared.process.prior.symmetry.clone() else { return Ok(declared) };
    let without = design.with_model(&Model { symmetry: None, ..design.model.clone() })?;
    if !local::applies(&without) || job.readings.len() < FEWEST_AN_INPUT * design.space.inputs.len() {
        return Ok(declared);
    }
    if !is_tested(job, &declared) {
        return Ok(declared);
    }
    let plain_job = Job { design: &without, ..job };
    let plain = best_model(plain_job, &Stage::new(monitor, 0.0, 0.3))
        .and_then(|stationary| local::adapted(plain_job, stationary, &Stage::new(monitor, 0.3, 0.5)));
    let Some(plain) = tolerate(plain)? else { return Ok(declared) };
    let believed = believed(job, &plain);
    let judge = Judge::new(design, &believed);
    let Some(plain_scores) = tolerate(judge.scores(&plain))? else { return Ok(declared) };

    let (theta, stage) = (&declared.process.theta, Stage::new(monitor, 0.5, 1.0));
    let translations: Vec<_> = design.model.symmetry.iter().flat_map(Operations::translations).collect();
    let measured = if translations.is_empty() {
        let placed = (&group, centers(design, &declared, &group));
        let found = locally(Job { readings: &believed, ..plain_job }, &plain, placed, &judge, &stage);
        tolerate(found.and_then(|trial| outliers::carried_over(job, &plain, trial)))?
    } else {
        let mut under = group.describe(theta, &design.frame, starting_at);
        under.0.extend(translations.iter().map(|own| spec::Operation::Translation(own.1.clone())));
        lattice::trial(Job { readings: &believed, ..job }, &plain, under, &stage)?
    };

    // Densities under different transforms mostly compare the faint background, which says nothing of the symmetry.
    let gain = |scores: &Scores, trial: &Trial| -> Result<f64> {
        let transform = trial.recipe.transform;
        if transform.family == plain.recipe.transform.family || !trial.recipe.model.is_local() {
            return Ok(scores.log_density - plain_scores.log_density);
        }
        let alike = local::trial(
            &without,
            &judge.readings,
            plain.recipe.with_transform(transform),
            &Stage::new(monitor, 1.0, 1.0),
        )?;
        Ok(scores.log_density - judge.scores(&alike)?.log_density)
    };
    // What fewer readings bore out stands until it is refuted. The evidence for it fades as the remainder is resolved.
    let has_stood = job.previous.is_some_and(|last| is_used(&last.recipe.model) && last.recipe.model.is_local());
    let confirming = if has_stood { -REFUTING } else { 1.0 } * judge.margin();
    let (mut best, mut to_beat) = (None, TIE * plain_scores.error);
    for trial in measured.into_iter().chain([declared]) {
        let judged = judge.scores(&trial).and_then(|scores| Ok((scores.error, gain(&scores, &trial)?)));
        let Some((error, gain)) = tolerate(judged)? else { continue };
        let is_confirmed = trial.recipe.model.is_local() && gain > confirming;
        let error = if is_confirmed { error / WIDE_TIE } else { error };
        // A smaller error is no gain if the error bars are worse by more than the fields' own optimism accounts for.
        // A model with fields of its own has that optimism too.
        let least = if trial.recipe.model.is_local() { confirming.min(0.0) } else { -judge.margin() };
        if error < to_beat && gain > least {
            (best, to_beat) = (Some(trial), TIE * error);
        }
    }
    Ok(best.unwrap_or(plain))
}

/// The centre as it was stated, and also as the `declared` model found it if that is elsewhere. The one may be a rough
/// guess, and the other that of an aperture or of the lighting.
fn centers(design: &Design, declared: &Trial, group: &Group) -> Vec<Vec<f64>> {
    let Process { prior, theta } = &declared.process;
    let (stated, found) = (prior.params.starts().values(&group.center), theta.values(&group.center));
    let is_apart = |c: usize| (stated[c] - found[c]).abs() > APART * design.frame.coordinates[c].extent;
    if (0..stated.len()).any(is_apart) { vec![stated, found] } else { vec![found] }
}

/// The local model under a `group`, about the best of some `centers`. It has the `plain` model's transform, but a square
/// root for a logarithm that the view does not call for: its amplitude does the rest of that one's work.
fn locally(
    job: Job,
    plain: &Trial,
    (group, centers): (&Group, Vec<Vec<f64>>),
    judge: &Judge,
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let some = at_most(job.design, job.readings, LEARNING_IMAGES / group.elements.len().max(2));
    let (own, offered) = (plain.recipe.transform, Candidates::new(job.design, &judge.readings));
    let root =
        offered.for_local(own).into_iter().find(|other| own.family == Family::Log && other.family == Family::Sqrt);
    let attempt = |center: Vec<f64>| {
        let recipe = plain.recipe.with_transform(root.unwrap_or(own));
        let trial = local::symmetric::trial(job.design, &some, recipe, (group, &center), monitor)?;
        Ok((judge.scores(&trial)?.log_density, trial))
    };
    let attempts: Vec<_> = centers.into_par_iter().with_max_len(1).map(attempt).collect();
    Ok(best_by(attempts, |own| own.0)?.1)
}

/// Whether most readings have another near an image. Those of one wedge cannot refute a symmetry, and only it says
/// anything of the other wedges.
fn is_tested(job: Job, declared: &Trial) -> bool {
    let (seen, Process { prior, theta }) = (job.design.space.for_model(), &declared.process);
    let positions = job.design.space.to_model(job.readings.positions().to_owned());
    let places = seen.places(positions.view());
    let (mut with_image, mut tested) = (0, 0);
    for row in subset(places.len(), TRIED, job.design.seed) {
        let reach = places.nearest(places.point(row), AROUND, Among::ALL).last().map_or(0.0, |near| near.0);
        let images = prior.symmetry.iter().flat_map(|group| group.images(theta, slice(positions.row(row))).skip(1));
        let gap = |x: Vec<f64>| places.nearest(&seen.unit_features(&x), 1, Among::ALL)[0].0;
        if let Some(least) = images.filter(|x| seen.contains(x)).map(gap).reduce(f64::min) {
            (with_image, tested) = (with_image + 1, tested + usize::from(least <= reach));
        }
    }
    2 * tested >= with_image
}

/// Whether the model of a fit has a symmetric part.
pub fn is_used(model: &Model) -> bool {
    model.has_symmetry() || model.kernel.iter().any(|kernel| kernel.any(&|own| matches!(own, Kernel::Symmetric(_))))
}
