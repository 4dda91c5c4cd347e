//! The local family: a broad Matérn, plus a `local` one whose amplitude, lengths and direction change from place to place,
//! as the noise does. The fields have a hierarchical prior, and are learned by the neighbours' likelihood.

pub mod draft;
pub mod layout;
pub mod offsets;
pub mod rotations;
pub mod shared;
#[cfg(test)]
mod tests;

use super::transforms::Transforms;
use crate::fit::candidate::Candidate;
use crate::fit::refine::{labels, outliers};
use crate::math::budget;
use crate::observe::Transform;
use draft::{Axes, Draft, Learned, Sample};
use layout::{READINGS_A_KNOT, levels};
use offsets::Variation;
use rotations::{Rotations, combined};
use shared::Shared;

use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::optimize::adam;
use crate::fit::trial::Trial;
use crate::kernel::paciorek::entry;
use crate::kernel::{MOST_DIMENSIONS, UNEXPLAINED};
use crate::math::knots::Knots;
use crate::math::lbfgs::{Effort, maximize};
use crate::model::Recipe;
use crate::spec::{self, EngineKind, Kernel};
use crate::{Design, Fitted, Result};

/// Whether a local kernel can cover the inputs.
pub fn suits(design: &Design) -> bool {
    let inputs = &design.frame.coordinates[..design.frame.inputs()];
    inputs.len() <= MOST_DIMENSIONS
        && inputs.iter().all(|input| input.is_a_line())
        && design.model.engine != Some(EngineKind::Markov)
}

/// The transforms that a local model of the readings may have.
pub fn transforms(job: Job, base: &Trial) -> Vec<Transform> {
    Transforms::new(job.design, &outliers::believed(job.readings, [&base.recipe])).for_local(base.recipe.transform)
}

pub fn name(transform: &Transform) -> String {
    format!("local {:?}", transform.family).to_lowercase()
}

/// One for each transform.
pub fn candidates(job: Job, base: &Trial) -> Vec<Candidate> {
    let of = |transform: Transform| {
        let (recipe, like) = (base.recipe.with_transform(transform), base.fitted(0));
        Candidate::new(&name(&transform), job.design, move |job, monitor| {
            trial(job, recipe.clone(), &like, Variation::STRUCTURE, monitor)
        })
    };
    if suits(job.design) { transforms(job, base).into_iter().map(of).collect() } else { Vec::new() }
}

/// `recipe` with a local kernel. The numbers of its mean start as they are in `like`.
pub fn trial(job: Job, recipe: Recipe, like: &Fitted, variation: Variation, monitor: &dyn Monitor) -> Result<Trial> {
    fitted_with(job, recipe, like, |sample| learn(sample, variation, job.design.seed, monitor), monitor)
}

/// `recipe` with the kernel and the noise that `learn` finds, and then with any numbers that are still open fitted to suit.
pub fn fitted_with(
    job: Job,
    mut recipe: Recipe,
    like: &Fitted,
    learn: impl Fn(&Sample) -> Result<Learned>,
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let believed = outliers::believed(job.readings, [&recipe]);
    let (design, some) = (job.design, Job { readings: &believed, ..job }.at_most(budget::LINEAR));
    let observed = recipe.observe_all(design, &some);
    let mut summary = recipe.likelihood(design).summary(&observed);
    if design.follows_earlier() {
        // A local kernel gathers its variance where it is needed, so its peak is above the mean.
        summary.variance *= 2.5 * UNEXPLAINED;
    }
    let Learned { terms, noise, complexity } =
        learn(&Sample::new(&summary, (&design.frame, &design.limits), &recipe.model, Some(like))?)?;
    let noise = noise.or_else(|| recipe.model.noise.clone());
    recipe.model = spec::Model { noise, symmetry: None, ..recipe.model.with_kernel(Kernel::Sum(terms)) };
    let stated = Trial::stated(design, recipe, &observed)?;
    let is_done = stated.process.prior.params.learned().is_empty();
    let trial = if is_done { stated } else { Trial::run(job, stated.recipe, Some(like), 1, monitor)? };
    Ok(Trial { complexity, ..if job.is_validating { trial } else { labels::resettled(job, trial, monitor)? } })
}

/// The best place of the [`Shared`] numbers while the fields are the same everywhere, and the local kernel's lengths there
/// as shares of the ranges.
pub fn uniform(sample: &Sample, is_noisy: bool) -> Result<(Vec<f64>, Vec<f64>)> {
    let (ranges, mut draft) = (vec![1.0; sample.frame.inputs()], Draft::default());
    let (axes, knot) =
        (Axes::new(sample.frame, &ranges), Knots { centers: vec![vec![0.0; ranges.len()]], widths: vec![1.0] });
    let shared = Shared::new(&mut draft.hierarchy, sample.observed.len(), &ranges, is_noisy);
    draft.add_plain(sample, &axes, &shared, (&knot, std::slice::from_ref(&shared.fields)), false);
    let ((prior, theta), steps) = (draft.prior(sample)?, draft.hierarchy.steps());
    let (bound, start) = (draft.hierarchy.bound(&prior, theta)?, vec![0.0; steps.len()]);
    let ordered = sample.ordered(&bound.process(&start), &sample.points(&axes));
    let posterior = |place: &[f64]| {
        let (mut value, mut gradient) = bound.likelihood(&ordered, place)?;
        for ((slope, place), step) in gradient.iter_mut().zip(place).zip(&steps) {
            (value, *slope) = (value - 0.5 * (step * place).powi(2), *slope - step * step * place);
        }
        Ok((value, gradient))
    };
    let bounds: Vec<[f64; 2]> = steps.iter().map(|step| [-4.0 / step, 4.0 / step]).collect();
    let place = maximize(&posterior, &start, &bounds, Effort { iterations: 25, tolerance: 0.1, curvature: 10.0 })?.0;
    let value = draft.hierarchy.at(&place);
    Ok((place, (0..ranges.len()).map(|i| value(shared.fields[entry(i, i)]).exp()).collect()))
}

/// The fields are first the same everywhere, and then depart from that at each knot as far as the readings ask.
pub fn learn(sample: &Sample, variation: Variation, seed: u64, monitor: &dyn Monitor) -> Result<Learned> {
    let ((mut place, lengths), mut draft) = (uniform(sample, variation.is_patchy)?, Draft::default());
    let (axes, rotations) = (Axes::new(sample.frame, &lengths), Rotations::none(lengths.len()));
    let (points, hierarchy) = (sample.points(&axes), &mut draft.hierarchy);
    let (shared, levels) = (
        Shared::new(hierarchy, points.len(), &lengths, variation.is_patchy),
        levels(&points, &rotations, READINGS_A_KNOT),
    );
    let offsets = variation.offsets(hierarchy, &levels, &rotations);
    let fields: Vec<_> =
        offsets.iter().map(|offset| combined(hierarchy, &[(&shared.fields, 1.0), (offset, 1.0)])).collect();
    draft.add_plain(sample, &axes, &shared, (&levels[0], &fields), variation.is_patchy);
    let ((prior, theta), steps, first_knot) = (draft.prior(sample)?, draft.hierarchy.steps(), place.len());
    let bound = draft.hierarchy.bound(&prior, theta)?;
    place.resize(steps.len(), 0.0);
    let ordered = sample.ordered(&bound.process(&place), &points);
    let summit = adam::climb(place, (&steps, first_knot), |place| bound.likelihood(&ordered, place), seed, monitor)?;
    Ok(Learned::new(sample, &bound.process(&summit.place), summit.complexity))
}
