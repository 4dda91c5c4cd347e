//! A model before any reading: its kernel, mean, noise and transform, read from the model language.

mod components;
mod mean;
mod noise;
mod observed;
mod per_string;
mod recipe;
mod transform;

use std::sync::Arc;

pub use components::Components;
pub use mean::Mean;
use ndarray::Array2;
pub use noise::{Counting, Noise};
pub use observed::{Observed, Summary, select_rows};
pub use recipe::Recipe;
use serde_json::{Value, json};
pub use transform::{Family, Spread, Transform, TransformChoice};

use crate::engine::EngineKind;
use crate::json::Node;
use crate::kernel::{Builder, Frame, Gram, Group, Kernel, Separable, Strands, check_mean, read_model_kernel};
use crate::params::{Param, Params, Theta};
use crate::{Limits, Result};

/// The checked parts of a model, with handles for their hyperparameters.
#[derive(Debug)]
pub struct Prior {
    pub frame: Frame,
    pub kernel: Arc<dyn Kernel>,
    /// The kernel in parts, if it has the form that the Kronecker engine needs.
    pub separable: Option<Separable>,
    pub mean: Mean,
    pub noise: Noise,
    pub params: Params,
    pub engine: EngineKind,
    pub strands: Strands,
    /// What the model's `symmetry` generates.
    pub symmetry: Option<Group>,
    pub limits: Limits,
}

impl Prior {
    /// Reads a `model` that names its kernel, scaling starts and priors to `data`.
    pub fn read(model: &Value, frame: &Frame, data: &Summary, limits: &Limits) -> Result<Self> {
        let model = Node::new(model, "/model");
        model.only(&["kernel", "symmetry", "mean", "noise", "transform", "engine"])?;
        let mut builder = Builder::new(frame, data, limits);
        let mean = Mean::read(&model.get("mean"), &mut builder)?;
        if !mean.is_flat() {
            // The kernel must then carry the readings' distance from the mean too.
            builder.scope.variance += mean.squared_offset(&builder.params.starts(), data);
        }
        let kernel = read_model_kernel(&model, &mut builder)?;
        let noise = Noise::read(&model.get("noise"), &mut builder)?;
        let engine = EngineKind::read(&model.get("engine"))?;
        check_mean(kernel.as_ref(), &mean, &model.get("mean"))?;
        let strands = Strands::of(&model, &mut builder);
        let symmetry = builder.symmetry.take();
        let (separable, params) = (Separable::of(&kernel, frame, &builder.params), builder.params);
        let (frame, limits) = (frame.clone(), *limits);
        let prior = Self { frame, kernel, separable, mean, noise, params, engine, strands, symmetry, limits };
        crate::engine::markov::check(&prior, &model.get("engine"))?;
        Ok(prior)
    }

    /// As [`Self::read`], with no data.
    pub fn blank(model: &Value, frame: &Frame, limits: &Limits) -> Result<Self> {
        let none = |columns: usize| Array2::zeros((0, columns));
        let observed = Observed::new(none(frame.inputs()), none(frame.outputs.len()), none(frame.outputs.len()));
        Self::read(model, frame, &Summary::of(&observed), limits)
    }

    /// The numbers that scale the covariance of `observed` as a whole, if all are learned freely. A fit then has
    /// their common factor in closed form.
    pub fn free_amplitudes(&self, observed: &Observed) -> Option<Vec<Param>> {
        let of_kernel = self.kernel.traits().amplitudes;
        let mut amplitudes: Vec<Param> = Vec::new();
        for param in of_kernel.iter().chain(self.noise.variances()) {
            if !amplitudes.contains(param) {
                amplitudes.push(*param);
            }
        }
        let free = |param: &Param| self.params.learning(*param).is_some_and(|learned| !learned.bounded);
        (!of_kernel.is_empty() && !observed.has_own_noise() && amplitudes.iter().all(free)).then_some(amplitudes)
    }
}

/// A prior with values for its hyperparameters. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Process {
    pub prior: Arc<Prior>,
    pub theta: Arc<Theta>,
}

impl Process {
    pub fn new(prior: &Arc<Prior>, mut theta: Theta) -> Self {
        prior.kernel.derive_all(&mut theta);
        Self { prior: Arc::clone(prior), theta: Arc::new(theta) }
    }

    pub fn gram(&self) -> Gram<'_> {
        Gram::new(self.prior.kernel.as_ref(), &self.theta)
    }

    /// The model in the language of the definition, with every choice and number filled in.
    pub fn describe(&self, transform: &Transform) -> Value {
        let Prior { kernel, mean, noise, frame, engine, .. } = self.prior.as_ref();
        json!({
            "kernel": kernel.describe(&self.theta, frame),
            "mean": mean.describe(&self.theta),
            "noise": noise.describe(&self.theta),
            "transform": transform.describe(),
            "engine": engine.name(),
        })
    }
}

/// One number if all outputs share it, or else a list.
fn per_output(params: &[Param], theta: &Theta) -> Value {
    if params.iter().all(|param| *param == params[0]) { theta[params[0]].into() } else { theta.values(params).into() }
}
