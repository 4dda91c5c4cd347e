//! From a definition as it was written to a [`Design`]: parsed once, then checked by each layer that it concerns.

use std::sync::Arc;

use ndarray::Array2;
use serde_json::Value;

use crate::Error;
use crate::json::Node;
use crate::model::defaults::first_model;
use crate::observe::likelihood::Counting;
use crate::observe::{Family, TransformChoice};
use crate::prior::Prior;
use crate::space::Frame;
use crate::spec::{self, At, Spec};
use crate::{Design, Limits, Result, Space, Steering, engine};

/// The parts of a definition that are checked here. What was left out is null.
pub struct Definition<'a> {
    pub space: Space,
    pub model: &'a Value,
    pub steering: &'a Value,
    /// One position per row.
    pub candidates: Option<Arc<Array2<f64>>>,
    pub seed: u64,
    /// The inputs' bounds when `model` was last set; None for the present ones.
    pub model_bounds: Option<Vec<[f64; 2]>>,
}

impl Design {
    pub fn new(definition: Definition, limits: &Limits) -> Result<Self> {
        let Definition { space, model, steering, candidates, seed, model_bounds } = definition;
        let model = spec::Model::read(&Node::new(model, "/model"))?;
        let steering = spec::Steering::read(&Node::new(steering, "/steering"))?;
        let steering = Steering::new(&At::new(&steering, "/steering"), &space)?;
        let bounds = model_bounds.filter(|bounds| bounds.len() == space.inputs.len()).unwrap_or_else(|| space.bounds());
        let frame = Frame::new(&space, &bounds);
        let (transform, counting, blank) = parts_of(&model, &frame, limits)?;
        Self { space, steering, limits: *limits, candidates, seed, frame, model, transform, counting, blank }.checked()
    }

    /// The same experiment with another `model`.
    pub(crate) fn with_model(&self, model: &spec::Model) -> Result<Arc<Self>> {
        let (transform, counting, blank) = parts_of(model, &self.frame, &self.limits)?;
        Self { model: model.clone(), transform, counting, blank, ..self.clone() }.checked().map(Arc::new)
    }

    fn checked(self) -> Result<Self> {
        engine::check_definition(&self.blank)?;
        self.candidates.iter().try_for_each(|candidates| self.check_candidates(candidates))?;
        self.steering.acquisition.check(&self.blank, "/steering/acquisition")?;
        if self.steering.exposure.is_some() && self.counting.is_none() {
            let detail = "Counting times can be advised only for counts. Set `model.noise` to \"poisson\", or leave \
                          `steering.exposure` out.";
            return Err(Error::invalid("/steering/exposure", detail));
        }
        Ok(self)
    }
}

fn parts_of(
    model: &spec::Model,
    frame: &Frame,
    limits: &Limits,
) -> Result<(TransformChoice, Option<Counting>, Arc<Prior>)> {
    let mut transform = TransformChoice::read(&At::new(model, "/model").transform().or_usual(spec::Transform::Auto))?;
    if model.takes_labels() && transform.family.is_some_and(|family| family != Family::None) {
        let rule = "readings of 0 and 1 take no transform. Leave it out, or change `noise` from \"bernoulli\"";
        return Err(At::new(model, "/model").transform().refuse(rule));
    }
    if transform.family.is_none() && (model.fixes_a_scale() || model.takes_labels() || frame.outputs.len() > 1) {
        transform.family = Some(Family::None);
    }
    let blank = Prior::blank(&first_model(model, frame), frame, limits)?;
    Ok((transform, Counting::of(model.noise.as_ref()), Arc::new(blank)))
}
