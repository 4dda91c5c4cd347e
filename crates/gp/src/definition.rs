//! From a definition as it was written to a [`Design`]: parsed once, then checked by each layer that it concerns.

use crate::formula::Formula;
use std::sync::Arc;

use ndarray::Array2;
use serde_json::Value;

use crate::Error;
use crate::json::Node;
use crate::model::defaults::first_model;
use crate::observe::Readings;
use crate::observe::likelihood::Counting;
use crate::observe::{Family, TransformChoice};
use crate::prior::Prior;
use crate::space::Frame;
use crate::space::{EarlierMap, Past};
use crate::spec::{self, At, Spec};
use crate::{Design, Limits, Result, Space, Steering, engine};

const MOST_EARLIER: usize = 8;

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
        let mut model = spec::Model::read(&Node::new(model, "/model"))?;
        model.like.take_if(|names| names.is_empty());
        check_names(&At::new(&model, "/model").like().or_usual(Vec::new()))?;
        let steering = spec::Steering::read(&Node::new(steering, "/steering"))?;
        let formula = Formula::of(&At::new(&model, "/model"), &space)?.map(Arc::new);
        let steering = Steering::new(&At::new(&steering, "/steering"), &space, formula.as_deref())?;
        let bounds = model_bounds.filter(|bounds| bounds.len() == space.inputs.len()).unwrap_or_else(|| space.bounds());
        let frame = Frame::new(&space, &bounds);
        let (transform, counting, blank) = parts_of(&model, &frame, limits)?;
        Self { space, steering, limits: *limits, candidates, seed, frame, model, formula, transform, counting, blank }
            .checked()
    }

    /// With the maps that its `like` names.
    pub fn with_earlier(self, like: Vec<Arc<EarlierMap>>) -> Result<Self> {
        if like.is_empty() {
            return Ok(self);
        }
        like.iter().try_for_each(|map| map.check(self.frame.inputs(), self.frame.outputs.len()))?;
        let mut frame = self.frame.clone();
        frame.like = like;
        self.with(&self.model, frame)
    }

    /// For the readings that follow a `past`. Strings and the `markov` engine have no room for its maps.
    pub fn after(&self, past: Arc<Past>) -> Result<Arc<Self>> {
        let has_room = self.follows_earlier()
            || self.blank.strands.all.is_empty() && self.model.engine != Some(spec::EngineKind::Markov);
        self.with(&if has_room { self.model.clone() } else { self.model.alone() }, self.frame.after(Some(past))?)
            .map(Arc::new)
    }

    /// With starts and priors along each context scaled to what the `readings` span. A clock's range may be years, and a run an hour.
    pub(crate) fn within_contexts(self: &Arc<Self>, readings: &Readings) -> Result<Arc<Self>> {
        if !self.space.has_context() {
            return Ok(Arc::clone(self));
        }
        let mut frame = self.frame.clone();
        for ((input, coordinate), values) in
            self.space.inputs.iter().zip(&mut frame.coordinates).zip(readings.positions().columns())
        {
            let [low, high] = values.fold([f64::MAX, f64::MIN], |[low, high], &x| {
                [low.min(input.to_model(x)), high.max(input.to_model(x))]
            });
            if input.context && coordinate.is_a_line() && high - low > 1e-100 {
                coordinate.extent = high - low;
            }
        }
        self.with(&self.model, frame).map(Arc::new)
    }

    /// The same experiment with another `model`, which cannot name other earlier maps.
    pub(crate) fn with_model(&self, model: &spec::Model) -> Result<Arc<Self>> {
        if model
            .like
            .as_ref()
            .is_some_and(|names| !names.is_empty() && !names.iter().eq(self.frame.like.iter().map(|map| &map.name)))
        {
            return Err(At::new(model, "/model")
                .like()
                .refuse("it must be the experiment's own `like`. Leave it out, or give [] to do without"));
        }
        self.with(model, self.frame.clone()).map(Arc::new)
    }

    fn with(&self, model: &spec::Model, frame: Frame) -> Result<Self> {
        let (transform, counting, blank) = parts_of(model, &frame, &self.limits)?;
        let formula = Formula::of(&At::new(model, "/model"), &self.space)?.map(Arc::new);
        Self { model: model.clone(), formula, frame, transform, counting, blank, ..self.clone() }.checked()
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

fn check_names(like: &At<Vec<String>>) -> Result<()> {
    if like.len() > MOST_EARLIER {
        return Err(like.refuse(format!(
            "it may name at most {MOST_EARLIER} experiments. Keep the first of a series and the latest"
        )));
    }
    match like.entries().iter().enumerate().find(|(index, name)| like[..*index].contains(name)) {
        Some((_, name)) => Err(name.refuse("each experiment may be named only once")),
        None => Ok(()),
    }
}
