//! The kernel of a model that names none, until a fit has chosen. For a spectrum, or very many tasks, it is a [`Basis`]
//! taken from the readings, times a Matérn kernel over the positions.

use ndarray::Array2;

use super::Recipe;
use super::basis::Basis;
use crate::space::Frame;
use crate::spec::{Distance, Each, GaussianNoise, Kernel, Mean, Model, Noise, Tasks, fixed, fixed_list};
use crate::{Design, LARGEST_NUMBER, Readings, Result};

/// With no more outputs than this, a fit learns their covariance like any other numbers. Tasks are less alike than
/// a spectrum's channels, and so less suited to a basis.
const FEW_CHANNELS: usize = 12;
const FEW_TASKS: usize = 64;
/// The first is used until there is a fit.
pub const SMOOTHNESSES: [f64; 2] = [1.5, 0.5];
/// Labels on either side of a sharp boundary ask for ever more variance, so it is bounded. The constant is the level.
const FOR_LABELS: &str = r#"{"sum": [
    {"matern": {"nu": 2.5, "variance": {"start": 30, "min": 1, "max": 200}}}, {"constant": {"variance": 4}}
]}"#;

/// `model` with a kernel: its own, or else the one to use before any reading.
pub fn first_model(model: &Model, frame: &Frame) -> Model {
    let model = &Model {
        likeness: follows_earlier(model, frame).then(|| model.likeness.clone().unwrap_or_default()),
        ..model.clone()
    };
    if model.takes_labels() {
        // While all labels agree, a mean under a flat prior would grow without bound.
        let is_proper = !model.kernel.as_ref().is_some_and(|kernel| kernel.any(&Kernel::is_a_walk));
        let mean = model.mean.clone().or(is_proper.then_some(Mean::Zero));
        return Model { mean, ..model.or_kernel(Kernel::literal(FOR_LABELS)) };
    }
    model.or_kernel(if has_basis(model, frame) {
        separable(fixed_tasks(&Array2::ones((frame.outputs.len(), 1))), over_positions(frame, SMOOTHNESSES[0]))
    } else if frame.spectral && frame.outputs.len() > 1 {
        separable(Tasks::default(), over_positions(frame, SMOOTHNESSES[0]))
    } else {
        Kernel::matern(1.5, Distance::default())
    })
}

pub fn follows_earlier(model: &Model, frame: &Frame) -> bool {
    frame.earlier().next().is_some() && model.like.as_ref().is_none_or(|names| !names.is_empty())
}

pub fn has_basis(model: &Model, frame: &Frame) -> bool {
    model.kernel.is_none() && frame.outputs.len() > if frame.spectral { FEW_CHANNELS } else { FEW_TASKS }
}

pub fn over_positions(frame: &Frame, nu: f64) -> Kernel {
    let on = frame.names(&(0..frame.inputs()).collect::<Vec<_>>());
    Kernel::matern(nu, Distance { on, ..Distance::default() })
}

fn separable(across: Tasks, within: Kernel) -> Kernel {
    Kernel::Product(vec![Kernel::Tasks(across), within])
}

/// Scaled to a mean variance of 1, since the other factor carries the size.
fn fixed_tasks(shapes: &Array2<f64>) -> Tasks {
    let size = (shapes.pow2().sum() / shapes.nrows() as f64).sqrt().max(f64::MIN_POSITIVE);
    let loadings = shapes.outer_iter().map(|row| row.iter().map(|loading| fixed(loading / size)).collect()).collect();
    Tasks { loadings: Some(loadings), diagonal: Each::One(fixed(0.0)), rank: None }
}

pub fn basis(design: &Design, recipe: &Recipe, readings: &Readings) -> Result<Option<Basis>> {
    Basis::of(&recipe.observe_all(design, readings), &design.space.for_model())
}

/// `recipe` with the basis times `within` for its kernel, and the basis for its noise unless the model has its own.
pub fn with_basis(mut recipe: Recipe, design: &Design, basis: &Basis, within: Kernel) -> Recipe {
    recipe.model.kernel = Some(separable(fixed_tasks(&basis.shapes), within));
    recipe.basis_error = basis.error.iter().map(|error| error.min(LARGEST_NUMBER)).collect();
    if design.model.noise.is_none() {
        let variance = fixed_list(basis.noise.iter().map(|noise| noise.min(LARGEST_NUMBER)));
        recipe.model.noise = Some(Noise::Gaussian(GaussianNoise { variance }));
    }
    recipe
}
