//! A declared symmetry, as far as the readings bear it out. A measured image is symmetric only once a slight distortion
//! is undone and a smooth brightness divided out, and even then only in part:
//!
//! f(x) = exp(b(x))·s(c + (I + E)(x − c)) + r(x)
//!
//! with s symmetric, and r from the best model that has no symmetry. That competes with the plain nearly symmetric
//! model, and with no symmetry at all.

use rayon::prelude::*;

use super::job::{FitOptions, Job};
use super::judge::{Judge, Scores, at_most, believed};
use super::local::{self, FEWEST_AN_INPUT, OPTIMISM};
use super::monitor::{Monitor, Stage};
use super::optimize::attempts::tolerate;
use super::select::model::best_model;
use super::trial::Trial;
use crate::math::linalg::slice;
use crate::math::stats::subset;
use crate::math::tree::Among;
use crate::model::Recipe;
use crate::prior::Process;
use crate::spec::{self, Distance, Each, FieldKind, Kernel, Model, Operations, starting_at};
use crate::{Design, Readings, Result};

/// The distortion and the brightness are learned from at most so many readings, in so many steps.
const LEARNING_READINGS: usize = 640;
const ITERATIONS: usize = 30;
/// A `local` kernel is not invariant, so its mean over a group of m elements costs m² evaluations at every ask.
const MOST_LOCAL_IMAGES: usize = 2;
/// Errors within this ratio are a tie, which goes to the symmetry.
const TIE: f64 = 1.03;
/// An image is among the readings if one is as near to it as so many are to its own reading.
const AROUND: usize = 8;
/// The brightness has three nodes along each input, or is a plane if there are more inputs than this.
const MOST_GRID_INPUTS: usize = 2;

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
    let (judge, some) = (Judge::new(design, &believed), at_most(design, &believed, LEARNING_READINGS));

    let mut under = group.describe(&declared.process.theta, &design.frame, starting_at);
    let translations = design.model.symmetry.iter().flat_map(Operations::translations);
    under.0.extend(translations.map(|own| spec::Operation::Translation(own.1.clone())));
    let parts = parts_of(&plain);
    let mut inners = vec![Kernel::matern(1.5, Distance::default())];
    if plain.recipe.model.is_local() && group.elements.len() <= MOST_LOCAL_IMAGES && under.translations().count() == 0 {
        inners.push(Kernel::Sum(parts.clone()));
    }
    let learning =
        Job { readings: &some, options: &FitOptions { iterations: Some(ITERATIONS), ..*job.options }, ..job };
    let attempt = |inner: Kernel| {
        let kernel = Kernel::Sum([vec![as_measured(design, under.clone(), inner)], parts.clone()].concat());
        learned(learning, &plain, kernel, &Stage::new(monitor, 0.5, 1.0))
    };
    let measured: Vec<Option<Trial>> = inners.into_par_iter().with_max_len(1).map(attempt).collect::<Result<_>>()?;

    let Some(plain_scores) = tolerate(judge.scores(&plain))? else { return Ok(declared) };
    // A smaller error is no gain if the error bars are worse by more than the fields' own optimism accounts for.
    let least_density = plain_scores.log_density - judge.margin();
    let mut best: (Scores, Trial) = (plain_scores, plain);
    for trial in measured.into_iter().flatten().chain([declared]) {
        if let Some(scores) = tolerate(judge.scores(&trial))?
            && scores.error < TIE * best.0.error
            && scores.log_density > least_density
        {
            best = (scores, trial);
        }
    }
    Ok(best.1)
}

/// Whether most readings have another near an image. Those of one wedge cannot refute a symmetry, and only it says
/// anything of the other wedges.
fn is_tested(job: Job, declared: &Trial) -> bool {
    let (seen, Process { prior, theta }) = (job.design.space.for_model(), &declared.process);
    let positions = job.design.space.to_model(job.readings.positions().to_owned());
    let places = seen.places(positions.view());
    let (mut with_image, mut tested) = (0, 0);
    for row in subset(places.len(), LEARNING_READINGS, job.design.seed) {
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

/// The terms of the `plain` kernel, with their variances to be learned again.
fn parts_of(plain: &Trial) -> Vec<Kernel> {
    let halved = |variance: &mut spec::Hyper| {
        if let Some(spec::Hyperparameter::Fixed(value)) = *variance {
            *variance = starting_at(0.5 * value);
        }
    };
    let mut parts = match plain.recipe.model.kernel.clone() {
        Some(Kernel::Sum(parts)) => parts,
        other => other.into_iter().collect(),
    };
    for part in &mut parts {
        match part {
            Kernel::Local(own) => halved(&mut own.variance),
            other => other.distance_mut().into_iter().for_each(|own| halved(&mut own.variance)),
        }
    }
    parts
}

/// `inner`, made symmetric and then distorted and lit as a measured image is.
fn as_measured(design: &Design, under: Operations, inner: Kernel) -> Kernel {
    let (kernel, distortion) = (Some(Box::new(inner)), Each::One(starting_at(0.0)));
    let symmetric = Kernel::Symmetric(spec::Symmetric { under, kernel, distortion });
    let brightness = match design.space.inputs.len() <= MOST_GRID_INPUTS {
        true => FieldKind::Grid(spec::GridField { shape: Some(Each::One(3.into())), ..Default::default() }),
        false => FieldKind::Linear(spec::LinearField::default()),
    };
    Kernel::Scaled(spec::Scaled {
        by: Some(FieldKind::Exp(brightness.into()).into()),
        kernel: Some(Box::new(symmetric)),
    })
}

/// `plain` with another `kernel`, and every number of that stated. None if the limits or the engine do not allow it.
fn learned(job: Job, plain: &Trial, kernel: Kernel, monitor: &dyn Monitor) -> Result<Option<Trial>> {
    let recipe = Recipe { model: plain.recipe.model.with_kernel(kernel), ..plain.recipe.clone() };
    if job.design.with_model(&recipe.model).is_err() {
        return Ok(None);
    }
    let Some(Trial { recipe, process, .. }) = tolerate(Trial::run(job, recipe, None, 1, monitor))? else {
        return Ok(None);
    };
    let mut theta = (*process.theta).clone();
    if plain.recipe.model.is_local() {
        process.prior.kernel.traits().amplitudes.iter().for_each(|&variance| theta[variance] *= OPTIMISM);
    }
    let Model { kernel, noise, .. } = Process::new(&process.prior, theta).describe(&recipe.transform);
    let noise = if job.design.counting.is_some() { recipe.model.noise.clone() } else { noise };
    Ok(stated(job.design, job.readings, Recipe { model: Model { kernel, noise, ..recipe.model.clone() }, ..recipe }))
}

fn stated(design: &Design, readings: &Readings, recipe: Recipe) -> Option<Trial> {
    let prior = recipe.prior(design, &recipe.observe(design, readings, 0..readings.len())).ok()?;
    Some(Trial { recipe, process: Process::new(&prior, prior.params.starts()), score: f64::NAN })
}
