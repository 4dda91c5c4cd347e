//! A model before any reading: its kernel, mean and noise, built from the model language.

mod basis;
mod coregional;
mod mean;
mod nearest;
mod noise;

mod per_string;

use std::sync::Arc;

pub use coregional::Coregional;
pub use mean::Mean;
use ndarray::{Array1, Array2};
pub use noise::Noise;

use crate::kernel::Likeness;
use crate::kernel::{Builder, Gram, Group, Kernel, Separable, Strands, read_model_kernel};
use crate::observe::{Observed, Summary, Transform};
use crate::params::{Param, Params, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Each, EngineKind, Hypers};
use crate::{Limits, Result};

/// The checked parts of a model, with handles for their hyperparameters.
#[derive(Debug)]
pub struct Prior {
    pub frame: Frame,
    pub kernel: Arc<dyn Kernel>,
    /// The part of it that follows earlier maps.
    pub likeness: Option<Likeness>,
    /// The kernel in parts, if it has the form that the Kronecker engine needs.
    pub separable: Option<Separable>,
    /// The model in parts, if it is a few shapes whose maps can be solved for one by one.
    pub coregional: Option<Coregional>,
    pub mean: Mean,
    pub noise: Noise,
    pub params: Params,
    pub engine: EngineKind,
    pub strands: Strands,
    /// What the model's `symmetry` generates.
    pub symmetry: Option<Group>,
    /// The group among whose images neighbours are sought: that one, or the first that the kernel is averaged over.
    pub images: Option<Group>,
    /// Whether the readings nearest to a position and to its images say most about it.
    pub is_local: bool,
    pub limits: Limits,
}

impl Prior {
    /// Reads a `model` that names its kernel, scaling starts and priors to `data`.
    pub fn read(model: &spec::Model, frame: &Frame, data: &Summary, limits: &Limits) -> Result<Self> {
        let model = At::new(model, "/model");
        let mut builder = Builder::new(frame, data, limits);
        let mean = Mean::read(&model.mean().or_usual(spec::Mean::Constant(Default::default())), &mut builder)?;
        if !mean.is_flat() {
            // The kernel must then carry the readings' distance from the mean too.
            builder.scope.variance += mean.squared_offset(&builder.params.starts(), data);
        }
        let kernel = read_model_kernel(&model, &mut builder)?;
        let noise = Noise::read(&model.noise().or_usual(spec::Noise::Gaussian(Default::default())), &mut builder)?;
        let engine = model.engine.unwrap_or(EngineKind::Auto);
        if kernel.traits().improper && !mean.is_flat() {
            return Err(model.mean().refuse(
                "a walk is improper: it has no level to fall back to, and is not a valid kernel without a flat-prior \
                 mean. Use the mean \"constant\" or \"linear\", or a proper kernel such as \"matern\"",
            ));
        }
        let strands = Strands::of(&model, &mut builder);
        let (symmetry, images) = (builder.symmetry.take(), builder.first_group.take());
        let (is_local, likeness) = (!model.reaches_far(), builder.likeness.take());
        let (separable, params) = (Separable::of(&kernel, frame, &builder.params), builder.params);
        let (frame, limits) = (frame.clone(), *limits);
        let own = Self {
            frame,
            kernel,
            likeness,
            separable,
            coregional: None,
            mean,
            noise,
            params,
            engine,
            strands,
            symmetry,
            images,
            is_local,
            limits,
        };
        Ok(Self { coregional: own.likeness.is_none().then(|| Coregional::of(&own)).flatten(), ..own })
    }

    /// As [`Self::read`], with no data.
    pub fn blank(model: &spec::Model, frame: &Frame, limits: &Limits) -> Result<Self> {
        let none = |columns: usize| Array2::zeros((0, columns));
        let observed = Observed::new(none(frame.inputs()), none(frame.outputs.len()), none(frame.outputs.len()));
        Self::read(model, frame, &Summary::of(&observed), limits)
    }

    /// How many times as large squared errors are as residuals show, where a likeness was fitted to so few `readings`:
    /// Akaike's (n + p)/(n − p). Under their priors about a third of its numbers are free.
    pub fn optimism(&self, readings: usize) -> f64 {
        let share = (self.params.learned().len() as f64 / 3.0 / readings.max(1) as f64).min(0.6);
        if self.likeness.is_some() { (1.0 + share) / (1.0 - share) } else { 1.0 }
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

    /// The prior variance of each output, in the middle of the bounds.
    pub fn variances_at_middle(&self) -> Array1<f64> {
        let (gram, frame) = (self.gram(), &self.prior.frame);
        gram.diagonal(&gram.embed(frame.outputs_at_middle().view()), 0..frame.outputs.len())
    }

    /// The model in the language of the definition, with every choice and number filled in.
    pub fn describe(&self, transform: &Transform) -> spec::Model {
        let Prior { kernel, likeness, mean, noise, frame, engine, .. } = self.prior.as_ref();
        let like = Vec::from_iter(frame.like.iter().map(|map| map.name.clone()));
        spec::Model {
            kernel: Some(kernel.describe(&self.theta, frame)),
            symmetry: None,
            formula: None,
            parameters: Default::default(),
            mean: Some(mean.describe(&self.theta, frame)),
            like: Some(like).filter(|like| likeness.is_some() && !like.is_empty()),
            likeness: likeness.as_ref().map(|likeness| likeness.describe(&self.theta, frame)),
            noise: Some(noise.describe(&self.theta)),
            transform: Some(transform.describe()),
            engine: Some(*engine),
        }
    }
}

/// One number if all outputs share it, or else a list.
fn per_output(params: &[Param], theta: &Theta) -> Hypers {
    if params.iter().all(|param| *param == params[0]) {
        Each::One(theta.fixed(params[0]))
    } else {
        theta.fixed_list(params)
    }
}
