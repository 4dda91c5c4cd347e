//! The local model of a spectrum. Each leading shape's map has a local kernel of its own, since a band's strength and
//! its shift seldom have their detail in the same places. The faint shapes share a stationary one.

use crate::math::budget;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use crate::engine::{self, Scores, noise_of_cells};
use crate::fit::candidate::Candidate;
use crate::fit::families::local;
use crate::fit::families::local::draft::Sample;
use crate::fit::families::local::offsets::Variation;
use crate::fit::job::Job;
use crate::observe::{Observed, Summary};

use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::Plan;
use crate::fit::optimize::search::search;
use crate::fit::trial::Trial;
use crate::math::linalg::{product, symmetric_eigen};
use crate::math::stats::{quantile, sorted, subset};
use crate::model::Recipe;
use crate::model::defaults::{basis, has_basis, over_positions};
use crate::prior::{Coregional, Prior, Process};
use crate::spec::{self, Each, Kernel, Mean, Tasks, fixed, fixed_list};
use crate::{Design, Error, Result};

/// Up to so many shapes have kernels of their own, if each holds this share of the signal.
const MOST_LEADING: usize = 4;
const LEADING_SHARE: f64 = 0.005;

/// The model by shape and the `base`, unless the definition leaves no room for the first.
pub fn candidates(job: Job, base: &Trial) -> Vec<Candidate> {
    let (design, model) = (job.design, &job.design.model);
    let is_open = model.engine.is_none_or(|engine| engine == spec::EngineKind::Auto) && model.mean.is_none();
    if !(is_open && has_basis(model, &design.frame) && local::suits(design)) {
        return Vec::new();
    }
    let (stationary, count) = (base.clone(), job.readings.len());
    let fit = move |job: Job, monitor: &dyn Monitor| {
        let trial = by_shape(Job { readings: &job.at_most(budget::QUADRATIC), ..job }, &stationary, monitor)?;
        let is_affordable =
            |trial: &Trial| engine::cost(&trial.process.prior, count).bytes <= job.design.limits.memory_bytes / 2;
        trial.filter(is_affordable).ok_or_else(|| Error::numerical("The model by shape"))
    };
    vec![Candidate::new("by shape", design, fit), Candidate::fitted("stationary", design, base)]
}

/// `shapes` mixed so that they are orthogonal under the `noise`, with the largest first. WWᵀ stays as it is.
fn orthogonal(shapes: &Array2<f64>, noise: &Array1<f64>) -> Result<Array2<f64>> {
    let (strengths, turn) = symmetric_eigen(product((&shapes.t() / noise).view(), shapes.view()).view())?;
    let turned = product(shapes.view(), turn.view());
    let sizes = turned.pow2().sum_axis(Axis(0));
    // Rounding leaves a shape that is far fainter than the first at an angle to it.
    let mut kept: Vec<usize> =
        (0..sizes.len()).filter(|&own| strengths[own] > 1e-12 * strengths[sizes.len() - 1]).collect();
    kept.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    Ok(turned.select(Axis(1), &kept))
}

/// None while there is no basis, or where its shapes cannot be solved for one by one.
fn by_shape(job: Job, stationary: &Trial, monitor: &dyn Monitor) -> Result<Option<Trial>> {
    let (design, recipe) = (job.design, &stationary.recipe);
    let Some(basis) = basis(design, recipe, job.readings)? else { return Ok(None) };
    let Process { prior, theta } = &stationary.process;
    let usual = if design.counting.is_some() { basis.noise } else { theta.values(prior.noise.variances()).into() };
    let (shapes, observed) = (orthogonal(&basis.shapes, &usual)?, recipe.observe_all(design, job.readings));
    let (means, count) = (Array1::from(Summary::of(&observed).means), shapes.ncols());
    // The means are stated, so a channel that is seldom read would seem better known than it is.
    let is_scarce = |channel: usize| 2 * observed.believed(channel).filter(|own| own.is_nan()).count() > observed.len();
    if count == 0 || (0..means.len()).any(is_scarce) {
        return Ok(None);
    }
    let (centred, noise) = (&observed.values - &means, noise_of_cells(&stationary.process, &observed));
    let scores =
        Scores::new(observed.x.clone(), centred.view(), noise.view(), shapes.view(), Array1::ones(count).view())?;

    let sizes = shapes.pow2().sum_axis(Axis(0));
    let leading = sizes.iter().take(MOST_LEADING).filter(|&&size| size >= LEADING_SHARE * sizes.sum()).count();
    let terms: Vec<Range<usize>> =
        (0..leading).map(|own| own..own + 1).chain((leading < count).then_some(leading..count)).collect();
    let term = |own: Range<usize>| {
        let maps = scores.of_shapes(own.clone());
        let within =
            if own.start < leading { of_leading(design, maps, monitor)? } else { of_faint(design, maps, monitor)? };
        let loadings =
            shapes.slice(s![.., own]).outer_iter().map(|row| row.iter().copied().map(fixed).collect()).collect();
        let across = Tasks { loadings: Some(loadings), diagonal: Each::One(fixed(0.0)), rank: None };
        Ok(Kernel::Product(vec![Kernel::Tasks(across), within]))
    };
    let kernel = Kernel::Sum(terms.into_par_iter().with_max_len(1).map(term).collect::<Result<_>>()?);
    let mean = Some(Mean::Constant(spec::ConstantMean { value: fixed_list(means) }));
    let model = spec::Model { mean, noise: Some(prior.noise.describe(theta)), ..recipe.model.with_kernel(kernel) };
    let trial = Trial::stated(design, Recipe { model, ..recipe.clone() }, &observed)?;
    // Any other would fall to the exact engine, at the cube of readings times channels.
    Ok((trial.process.prior.coregional.is_some() || trial.process.prior.separable.is_some()).then_some(trial))
}

/// Each map has a level of its own, about that of the readings so far.
fn level(design: &Design) -> Kernel {
    Kernel::Constant(spec::Plain {
        on: design.frame.names(&Vec::from_iter(0..design.frame.inputs())),
        variance: fixed(1.0),
    })
}

/// The kernel of a leading shape's `map`.
fn of_leading(design: &Design, map: Observed, monitor: &dyn Monitor) -> Result<Kernel> {
    let (frame, model) = (design.frame.with_tasks(1), spec::Model::default());
    let sample = Sample::new(&Summary::of(&map), (&frame, &design.limits), &model, None)?;
    let mut terms = local::learn(&sample, Variation::STRUCTURE, design.seed, monitor)?.terms;
    terms.push(level(design));
    Ok(Kernel::Sum(terms))
}

/// The kernel that the faint shapes' `maps` share.
fn of_faint(design: &Design, maps: Observed, monitor: &dyn Monitor) -> Result<Kernel> {
    let (count, within) = (maps.values.ncols(), Kernel::Sum(vec![over_positions(&design.frame, 1.5), level(design)]));
    let mut maps = maps.select(&subset(maps.len(), budget::CUBIC, design.seed));
    // With each map's usual noise for all its readings, the fit needs no iterative solution.
    let usual = maps.noise_variance.map_axis(Axis(0), |own| quantile(&sorted(own.iter().copied()), 0.5));
    maps.noise_variance.assign(&usual);
    let (model, frame) = (Coregional::model_of_maps(within, count), design.frame.with_tasks(count));
    let prior = Arc::new(Prior::read(&model, &frame, &Summary::of(&maps), &design.limits)?);
    let found = search(&prior, &maps, None, Plan { starts: 1, iterations: 30, seed: design.seed }, None, monitor)?;
    Ok(match prior.kernel.describe(&found.theta, &frame) {
        Kernel::Product(mut factors) => factors.remove(1),
        within => within,
    })
}
