//! The model of a measured image that repeats. No local kernel does, so its symmetric part is stationary, and its
//! remainder is a local model that has no symmetry.

use crate::fit::job::{FitOptions, Job};
use crate::fit::monitor::Monitor;
use crate::fit::trial::Trial;
use crate::math::budget;
use crate::model::Recipe;

use crate::spec::{self, Distance, Each, FieldKind, Kernel, Operations, starting_at};
use crate::{Design, Result};

/// The distortion and the brightness are learned in so many steps.
const ITERATIONS: usize = 30;
/// The brightness has three nodes along each input, or is a plane if there are more inputs than this.
const MOST_GRID_INPUTS: usize = 2;

/// `plain` with a part that is symmetric `under` the operations.
pub fn trial(job: Job, plain: &Trial, under: Operations, monitor: &dyn Monitor) -> Result<Trial> {
    let (some, options) = (job.at_most(budget::CUBIC), FitOptions { iterations: Some(ITERATIONS), ..*job.options });
    let job = Job { readings: &some, options: &options, ..job };
    let model =
        plain.recipe.model.with_kernel(Kernel::Sum([vec![as_measured(job.design, under)], parts_of(plain)].concat()));
    job.design.with_model(&model)?;
    let trial = Trial::run(job, Recipe { model, ..plain.recipe.clone() }, None, 1, monitor)?;
    Trial { complexity: plain.complexity, ..trial }.stating(job)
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

/// A Matérn, made symmetric and then distorted and lit as a measured image is.
fn as_measured(design: &Design, under: Operations) -> Kernel {
    let inner = Kernel::matern(1.5, Distance::default());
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
