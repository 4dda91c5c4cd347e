//! The stationary family, and the fit of any kernel that a model states.

use crate::math::budget;
use rayon::prelude::*;

use super::transforms::Transforms;
use super::{local, strings};
use crate::Result;
use crate::fit::candidate::Candidate;
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Silent, Stage};
use crate::fit::optimize::attempts::best_by;
use crate::fit::optimize::starts::usual_starts;
use crate::fit::refine::{self, outliers};
use crate::fit::select;
use crate::fit::trial::{TRANSFORM_COST, Trial};
use crate::math::stats::subset;
use crate::model::Recipe;
use crate::observe::Transform;
use crate::spec::{Distance, Each, Kernel, LearnedMetric, Metric, starting_at};

/// Past this many inputs, the further numbers of a richer kernel cannot be learned from a night's readings.
const MOST_INPUTS: usize = 6;

pub fn fit(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    let mut like = job.previous.cloned();
    // Spikes would choose whichever transform shrinks them most, and a kernel that takes each for a feature.
    let spikes = outliers::spikes(job);
    let believed = job.readings.without(spikes.iter().map(|spike| spike.cell));
    let mut recipe = Recipe { variance_of_zeros: job.readings.least_variance(), ..job.design.first_recipe(&believed) };
    if job.design.transform.is_open() {
        let some =
            believed.select(subset(believed.len(), (budget::HURRIED / believed.outputs()).max(40), job.design.seed));
        let attempt = |transform| {
            Trial::run(Job { readings: &some, ..job }, recipe.with_transform(transform), None, 1, &Silent(monitor))
        };
        let trials: Vec<_> =
            Transforms::new(job.design, &believed).all().into_par_iter().with_max_len(1).map(attempt).collect();
        let best = best_by(trials, |trial| {
            trial.score - if trial.recipe.transform == Transform::NONE { 0.0 } else { TRANSFORM_COST }
        })?;
        (recipe, like) = (recipe.with_transform(best.recipe.transform), Some(best.fitted(0)));
    }
    outliers::set_aside(job, &spikes, &mut recipe);
    // The numbers of a likeness are many, but are only variances and lengths, whose optimum is easily found.
    // So are the few of a default kernel, once there are many readings.
    let is_default =
        job.design.model.kernel.is_none() && job.readings.outputs() == 1 && !job.design.model.has_symmetry();
    let usual = match () {
        () if job.design.follows_earlier() && job.design.model.kernel.is_none() => 2,
        () if is_default && like.is_some() && job.readings.len() > budget::CUBIC => 1,
        () => usual_starts(&job.design.blank),
    };
    let (climbing, starts) = (Stage::new(monitor, 0.2, 0.8), job.options.starts.unwrap_or(usual));
    let trial = match strings::suit(job) {
        true => strings::best_trial(job, recipe, &climbing)?,
        false => Trial::run(job, recipe, like.as_ref(), starts, &climbing)?,
    };
    refine::refined(job, trial, &Stage::new(monitor, 0.8, 1.0))
}

/// The `base` itself, the same with features that are tilted against the axes, and a smoother one. Where no local kernel suits, there is
/// also one with fine detail on a broad background.
pub fn candidates(job: Job, base: &Trial) -> Vec<Candidate> {
    let inputs = &job.design.frame.coordinates[..job.design.frame.inputs()];
    let of_size = |share: f64| {
        let lengthscale = Each::List(inputs.iter().map(|input| starting_at(share * input.extent)).collect());
        Kernel::matern(1.5, Distance { lengthscale, ..Distance::default() })
    };
    let metric = Some(Metric::Learned(LearnedMetric { rank: Some(1.into()) }));
    let is_richer = (2..=MOST_INPUTS).contains(&inputs.len()) && !job.design.takes_labels();
    let richer = [
        (
            "tilted",
            is_richer && inputs.iter().all(|input| input.is_a_line()),
            Kernel::matern(1.5, Distance { metric, ..Distance::default() }),
        ),
        ("two_scales", is_richer && !local::suits(job.design), Kernel::Sum(vec![of_size(0.5), of_size(0.05)])),
        ("smooth", !job.design.takes_labels(), Kernel::matern(2.5, Distance::default())),
    ];
    let candidate = |(name, _, kernel)| {
        Candidate::climbing(name, job.design, base.recipe.model.with_kernel(kernel), base).checked(keeps_features)
    };
    [Candidate::fitted("stationary", job.design, base).checked(keeps_features)]
        .into_iter()
        .chain(richer.into_iter().filter(|richer| richer.1).map(candidate))
        .collect()
}

/// Whether no two neighbours lie far to one side of the map. A kernel that is too smooth for a narrow peak takes it for noise,
/// and gains by that on held-out readings, which seldom fall on it.
fn keeps_features(job: Job, trial: &Trial) -> Result<bool> {
    let (left_out, nearest) = select::residuals(job, trial)?;
    // The reading less the map, in deviations of its noise.
    let misfit =
        |row: usize| left_out.residual[[row, 0]] * left_out.noise[[row, 0]].sqrt() / left_out.variance[[row, 0]];
    let is_passed_over =
        |(row, other): (usize, Option<usize>)| other.is_some_and(|other| misfit(row) * misfit(other) > 12.0);
    Ok(!nearest.into_iter().enumerate().any(is_passed_over))
}
