//! The symmetric family. A measured image is symmetric only once a slight distortion is undone and a smooth brightness
//! divided out, and even then only in part. A model of that competes with the plain nearly symmetric one.

mod geometry;
mod lattice;
mod local;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use super::local::draft::Sample;
use super::local::offsets::Variation;
use crate::fit::candidate::Candidate;
use crate::fit::job::Job;
use crate::fit::optimize::attempts::best_by;
use crate::fit::trial::Trial;
use crate::math::linalg::slice;
use crate::math::stats::subset;
use crate::math::tree::Among;
use crate::prior::Process;
use crate::spec::{Kernel, Model, Operation, Operations, starting_at};

/// The local model is learned from so many readings as have this many images.
const LEARNING_IMAGES: usize = 16_384;

/// Those of a job whose `declared` trial is nearly symmetric. The `plain` one is that of the same job `without` the symmetry.
pub fn candidates(job: Job, declared: &Trial, without: Job, plain: &Trial) -> Vec<Candidate> {
    let Process { prior, theta } = &declared.process;
    let Some(group) = prior.symmetry.clone() else { return Vec::new() };
    let translations: Vec<_> = job.design.model.symmetry.iter().flat_map(Operations::translations).collect();
    let mut under = group.describe(theta, &job.design.frame, starting_at);
    under.0.extend(translations.iter().map(|translation| Operation::Translation(translation.1.clone())));

    // The stated centre may be a rough guess, and the one that was found may be that of an aperture or of the lighting.
    let mut centers = vec![theta.values(&group.center), prior.params.starts().values(&group.center)];
    let is_apart = |c: usize| (centers[0][c] - centers[1][c]).abs() > 0.01 * job.design.frame.coordinates[c].extent;
    centers.truncate(1 + usize::from((0..centers[0].len()).any(is_apart)));

    let of_transform = |transform: crate::observe::Transform| {
        let (recipe, like, repeats) =
            (plain.recipe.with_transform(transform), plain.fitted(0), !translations.is_empty());
        let (group, centers, under) = (group.clone(), centers.clone(), under.clone());
        Candidate::new("symmetric", without.design, move |job, monitor| {
            if repeats {
                return lattice::trial(
                    job,
                    &super::local::trial(job, recipe.clone(), &like, Variation::STRUCTURE, monitor)?,
                    under.clone(),
                    monitor,
                );
            }
            let learn = |sample: &Sample| {
                let about = |center: &Vec<f64>| local::learn(sample, &group, center, job.design.seed, monitor);
                Ok(best_by(centers.par_iter().with_max_len(1).map(about).collect::<Vec<_>>(), |learned| learned.1)?.0)
            };
            let some = job.at_most(LEARNING_IMAGES / group.elements.len().max(2));
            super::local::fitted_with(Job { readings: &some, ..job }, recipe.clone(), &like, learn, monitor)
        })
    };
    // It is costly, so it has one transform: that of the best local model so far, or else the first.
    let offered = super::local::transforms(without, plain);
    let names: Vec<String> = offered.iter().map(super::local::name).collect();
    let validation = job.previous.and_then(|fit| fit.validation.as_ref());
    let best =
        validation.and_then(|validation| validation.choice(&Vec::from_iter(names.iter().map(String::as_str)), 1.0));
    let smooth = declared.recipe.model.with_kernel(Kernel::matern(2.5, Default::default()));
    vec![
        of_transform(offered[best.unwrap_or(0)]),
        Candidate::fitted("nearly symmetric", job.design, declared),
        Candidate::climbing("nearly symmetric and smooth", job.design, smooth, declared),
    ]
}

/// Whether most readings have another near an image: as near as their eighth neighbour is to them. Those of one wedge
/// cannot refute a symmetry, and only it says anything of the other wedges.
pub fn is_tested(job: Job, declared: &Trial) -> bool {
    let (seen, Process { prior, theta }) = (job.design.space.for_model(), &declared.process);
    let positions = job.design.space.to_model(job.readings.positions().to_owned());
    let places = seen.places(positions.view());
    let (mut with_image, mut tested) = (0, 0);
    for row in subset(places.len(), 640, job.design.seed) {
        let reach = places.nearest(places.point(row), 8, Among::ALL).last().map_or(0.0, |near| near.0);
        let images = prior.symmetry.iter().flat_map(|group| group.images(theta, slice(positions.row(row))).skip(1));
        let gap = |x: Vec<f64>| places.nearest(&seen.unit_features(&x), 1, Among::ALL)[0].0;
        if let Some(least) = images.filter(|x| seen.contains(x)).map(gap).reduce(f64::min) {
            (with_image, tested) = (with_image + 1, tested + usize::from(least <= reach));
        }
    }
    prior.symmetry.is_some() && 2 * tested >= with_image
}

/// Whether the model of a fit has a symmetric part.
pub fn is_used(model: &Model) -> bool {
    model.has_symmetry() || model.kernel.iter().any(|kernel| kernel.any(&|part| matches!(part, Kernel::Symmetric(_))))
}
