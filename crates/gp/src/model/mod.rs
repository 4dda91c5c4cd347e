//! An experiment's posterior, in the user's units.

mod basis;
pub mod defaults;
mod design;
mod diagnostics;
mod doubted;
mod draws;
mod fitted;
mod freeze;
mod growing;
mod inference;
mod matched;
mod modes;
mod posterior;
mod recipe;
mod repeats;
mod tasks;
#[cfg(test)]
mod tests;
pub mod validation;
#[cfg(test)]
mod vectors;

use std::sync::Arc;

pub use design::{Design, FIRST_FIT};
pub use diagnostics::{Diagnostics, Overconfident, Scores, Suspect};
pub use doubted::Doubted;
pub use draws::NystromPosterior;
pub use fitted::Fitted;
pub use growing::Growing;
pub use modes::{Modes, ModesOf, ModesQuery};
use ndarray::{Array2, ArrayView2};
pub use posterior::{Posterior, Quantity, Query, Scale, Tracker};
pub use recipe::Recipe;
pub use repeats::Repeats;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::engine::{self, Engine, Load};
use crate::math::linalg::slice;
use crate::math::stats::{mean_and_variance, stride};
use crate::math::tree::Tree;
use crate::observe::{Inverse, Likelihood, Observed};
use crate::prior::Process;
use crate::spec::{EngineKind, Spec};
use crate::{Readings, Result};

/// The answer to "which model is in use?".
#[derive(Debug, Clone, Serialize)]
pub struct Description {
    /// In the language of the definition, with every choice and number filled in.
    pub model: Value,
    pub log_likelihood: Option<f64>,
    pub engine: &'static str,
    pub approximate: bool,
    pub jitter: f64,
    /// Whatever else is worth showing of this kind of model.
    #[serde(flatten)]
    pub extra: Map<String, Value>,
}

/// The posterior given some readings. A clone shares the large parts, so it is cheap.
#[derive(Clone)]
pub struct Model {
    design: Arc<Design>,
    fitted: Option<Arc<Fitted>>,
    /// Those of the present.
    readings: Growing<Readings>,
    /// Those before the latest change, and their [`crate::Space::unit_features`]. They count through the fit's [`crate::Past`] alone.
    pub before: Arc<(Readings, Tree)>,
    pub recipe: Arc<Recipe>,
    pub observed: Growing<Observed>,
    /// For each output, how many readings have it.
    pub counts: Vec<usize>,
    /// See [`Observed::range`].
    range: [f64; 2],
    /// The readings by their [`crate::Space::unit_features`].
    pub places: Tree,
    pub repeats: Repeats,
    pub process: Process,
    pub engine: Arc<dyn Engine>,
    /// That of the backend which was selected for the readings.
    backend: EngineKind,
    /// It stays the same while the model only gains readings.
    pub lineage: u64,
    clouds: inference::Clouds,
}

/// Until there is a fit, starts are scaled to this many of the first readings. It rises in widening steps, so that
/// the model is the same however its readings arrived, yet is seldom built anew.
fn readings_for_starts(readings: usize) -> usize {
    let steps = std::iter::successors(Some(0_usize), |count| Some(count + 1 + count / 32 * 16));
    steps.take_while(|count| *count <= readings).last().unwrap_or(0)
}

impl Model {
    /// The one place where a model's engine is built.
    pub fn new(design: Arc<Design>, fitted: Option<Arc<Fitted>>, readings: Readings) -> Result<Self> {
        let (before, readings) =
            readings.split(fitted.as_ref().and_then(|fitted| fitted.past.as_ref()).map_or(i64::MIN, |past| past.since));
        let places = design.space.places(before.positions());
        let before = Arc::new((before, places));
        let (recipe, process) = match &fitted {
            Some(fitted) => (Arc::clone(&fitted.recipe), fitted.process(&design)?),
            None => {
                let first = readings.select(0..readings_for_starts(readings.len()));
                let recipe = design.first_recipe(&first);
                let prior = recipe.prior(&design, &recipe.observe_all(&design, &first))?;
                (Arc::new(recipe), Process::new(&prior, prior.params.starts()))
            }
        };
        let observed = Growing::new(recipe.observe_all(&design, &readings));
        let samples = fitted.as_ref().map_or(Vec::new(), |fitted| fitted.sampled_processes(&process));
        let sampled = match fitted.as_ref().and_then(|fitted| fitted.functions.as_deref()) {
            Some(functions) => engine::sampled::condition(functions, &process, &readings, &observed)?,
            None => None,
        };
        let engine = sampled.map_or_else(|| engine::Mixture::condition(&process, &samples, &observed), Ok)?;
        let engine = engine::in_users_coordinates(engine, &design.space).into();
        let backend = engine::select(&Load::of(&process, &[&observed])).kind();
        let (readings, lineage) = (Growing::new(readings), engine::new_lineage());
        let places = design.space.places(readings.positions());
        let repeats = Repeats::default().extended(&design.space, &readings, &places, 0);
        let range = observed.range([f64::INFINITY, f64::NEG_INFINITY]);
        let mut counts = vec![0; readings.outputs()];
        observed.cells().for_each(|(_, output)| counts[output] += 1);
        Ok(Self {
            design,
            fitted,
            readings,
            before,
            recipe,
            observed,
            counts,
            range,
            places,
            repeats,
            process,
            engine,
            backend,
            lineage,
            clouds: Default::default(),
        })
    }

    /// Adds readings with higher ids. After an error the model is as it was.
    pub fn extend(&mut self, more: &Readings) -> Result<()> {
        let old = self.readings.len();
        if more.is_empty() {
            return Ok(());
        }
        self.readings.append(more);
        let extended = self.take_in(old);
        if extended.is_err() {
            self.readings = Growing::new(self.readings.select(0..old));
        }
        extended
    }

    /// Brings the rest up to date with the readings from `first` on.
    fn take_in(&mut self, first: usize) -> Result<()> {
        let count = self.readings.len();
        let more = self.recipe.observe(&self.design, &self.readings, first..count);
        let starts_move = self.fitted.is_none() && readings_for_starts(count) > first && self.follows_the_data();
        if starts_move
            || engine::select_checked(&Load::of(&self.process, &[&self.observed, &more]))?.kind() != self.backend
        {
            *self = Self::new(Arc::clone(&self.design), self.fitted.clone(), self.all_readings())?;
            return Ok(());
        }
        let mut engine = self.engine.fork();
        engine.extend(&more)?;
        self.engine = engine.into();
        self.observed.append(&more);
        more.cells().for_each(|(_, output)| self.counts[output] += 1);
        self.range = more.range(self.range);
        (first..count).for_each(|row| self.places.push(&self.design.space.unit_features(self.readings.position(row))));
        self.repeats =
            std::mem::take(&mut self.repeats).extended(&self.design.space, &self.readings, &self.places, first);
        Ok(())
    }

    /// Whether anything about the model before its first fit depends on the readings.
    fn follows_the_data(&self) -> bool {
        self.design.learns() || self.recipe.transform != crate::observe::Transform::NONE
    }

    pub fn design(&self) -> &Arc<Design> {
        &self.design
    }

    /// Those of the present.
    pub fn readings(&self) -> &Readings {
        &self.readings
    }

    /// With those before the latest change.
    pub fn all_readings(&self) -> Readings {
        let mut all = self.before.0.clone();
        all.append(&self.readings);
        all
    }

    pub fn all_readings_count(&self) -> usize {
        self.before.0.len() + self.readings.len()
    }

    /// The id from which readings are of the present; None if all are.
    pub fn since(&self) -> Option<i64> {
        self.process.prior.frame.past.as_ref().map(|past| past.since)
    }

    /// The changes that its fit knows of.
    pub fn timeline(&self) -> crate::Timeline {
        self.fitted().map(|fitted| fitted.timeline).unwrap_or_default()
    }

    /// The earlier map that is most alike.
    pub fn earlier(&self) -> Option<&crate::EarlierMap> {
        self.process.prior.frame.earlier().next_back().map(Arc::as_ref)
    }

    pub fn fitted(&self) -> Option<&Fitted> {
        self.fitted.as_deref()
    }

    pub fn likelihood(&self) -> Box<dyn Likelihood + '_> {
        self.recipe.likelihood(&self.design)
    }

    pub fn inverse(&self) -> Inverse {
        Inverse::new(self.recipe.transform, self.range)
    }

    pub fn all_outputs(&self) -> Vec<usize> {
        (0..self.readings.outputs()).collect()
    }

    /// Whether it is a channel of a spectrum that is a gap in every reading. A task that has none is yet to be measured.
    pub fn is_dead(&self, output: usize) -> bool {
        self.design.frame.spectral && self.counts[output] == 0 && !self.readings.is_empty()
    }

    pub fn live_outputs(&self) -> Vec<usize> {
        (0..self.readings.outputs()).filter(|&output| !self.is_dead(output)).collect()
    }

    /// The variance of an output's latent values, or of some thousands of them; 1 while they show none.
    pub fn spread(&self, output: usize) -> f64 {
        let rows = (0..self.observed.len()).step_by(stride(self.observed.len()));
        let believed = rows.filter(|&row| self.observed.outlier_variance[[row, output]] == 0.0);
        let variance = mean_and_variance(believed.map(|row| self.observed.values[[row, output]])).1;
        if variance.is_normal() { variance } else { 1.0 }
    }

    pub fn bytes(&self) -> usize {
        let past =
            self.process.prior.frame.past.iter().flat_map(|past| &past.maps).map(|map| map.bytes()).sum::<usize>();
        self.engine.bytes()
            + self.places.bytes()
            + 4 * self.readings.bytes()
            + self.before.0.bytes()
            + self.before.1.bytes()
            + past
    }

    /// From its engine's `state`. Samples give that of the labels themselves, and any other engine that of their sites.
    pub fn log_likelihood(&self, state: &engine::EngineState) -> Option<f64> {
        let is_sampled = self.fitted().is_some_and(|fitted| fitted.functions.is_some());
        state
            .log_likelihood
            .map(|own| if is_sampled { own } else { own + self.likelihood().log_weight(&self.readings) })
    }

    pub fn describe(&self) -> Description {
        let state = self.engine.state();
        let mut extra = Map::new();
        if !self.recipe.outliers.is_empty() {
            extra.insert("doubted_observations".into(), self.recipe.outliers.ids().collect());
        }
        extra.extend(self.task_correlations().map(|correlations| ("task_correlations".into(), correlations)));
        let Process { prior, theta } = &self.process;
        let basis =
            prior.mean.learned_basis().filter(|_| self.readings.outputs() == 1 && state.log_likelihood.is_some());
        let scaled =
            basis.map(|basis| Process::new(prior, basis.with_true_heights(theta, &prior.params, &state.coefficients)));
        Description {
            model: scaled.as_ref().unwrap_or(&self.process).describe(&self.recipe.transform).print(),
            log_likelihood: self.log_likelihood(&state),
            engine: state.name,
            approximate: state.approximate,
            jitter: state.jitter,
            extra,
        }
    }

    /// The latent noise variance of the model at each point and output; for counts, that of an exposure of 1 at the
    /// latent `mean`.
    pub fn noise(&self, points: ArrayView2<f64>, outputs: &[usize], mean: &Array2<f64>) -> Array2<f64> {
        let Process { prior, theta } = &self.process;
        let likelihood = self.likelihood();
        Array2::from_shape_fn(mean.dim(), |(point, output)| {
            let learned =
                prior.noise.variance(theta, slice(points.row(point)), outputs[output]).map(|variance| theta[variance]);
            learned.or_else(|| likelihood.noise(mean[[point, output]])).unwrap_or(0.0)
        })
    }
}
