//! Learning a model from the readings: its transform, its structure and its hyperparameters.

mod basis;
mod bulletin;
mod choose;
mod compare;
mod corrections;
pub(crate) mod defaults;
mod doubts;
#[cfg(test)]
mod inference_tests;
mod jump;
mod laplace;
mod mcmc;
mod objective;
mod optimize;
mod search;
pub(crate) mod spectra;
mod starts;
mod strings;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use compare::{Comparison, Ranked, Ranking, compare};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::engine::sampled::{self, Samples};
use crate::json::Node;
use crate::prior::{Prior, Process, Recipe};
use crate::{Design, Error, ErrorKind, Model, Pilot, Readings, Result};

/// What a fit publishes: with the design and the readings, all that is needed to build the model again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fitted {
    pub observations: usize,
    pub log_likelihood: Option<f64>,
    /// See [`crate::Progress`].
    pub relative_error: Option<f64>,
    /// What the fit found, for people to read.
    pub report: Map<String, Value>,
    pub(crate) recipe: Arc<Recipe>,
    /// The learned hyperparameters, by name.
    pub(crate) values: BTreeMap<String, f64>,
    /// Draws of them from their posterior, each in the order in which the model learns them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) samples: Vec<Vec<f64>>,
    /// The functions that a reversible-jump fit drew.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) functions: Option<Arc<Samples>>,
}

impl Fitted {
    /// A fit of `process`, not yet assessed.
    pub(crate) fn new(recipe: Recipe, process: &Process, observations: usize) -> Self {
        let values = process.prior.params.by_name(&process.theta);
        Self {
            observations,
            log_likelihood: None,
            relative_error: None,
            report: Map::new(),
            recipe: Arc::new(recipe),
            values,
            samples: Vec::new(),
            functions: None,
        }
    }

    pub(crate) fn process(&self, design: &Design) -> Result<Process> {
        let prior = Arc::new(Prior::blank(&self.recipe.model, &design.frame, &design.limits)?);
        Ok(Process::new(&prior, prior.params.with_values(&self.values)))
    }

    /// `best` with the values of each sample.
    pub(crate) fn sampled_processes(&self, best: &Process) -> Vec<Process> {
        let with_values = |values: &Vec<f64>| {
            let mut theta = best.prior.params.starts();
            best.prior.params.learned().iter().zip(values).for_each(|(learned, &value)| theta[learned.param] = value);
            Process::new(&best.prior, theta)
        };
        self.samples.iter().map(with_values).collect()
    }

    pub(crate) fn model(&self, design: &Arc<Design>, readings: &Readings) -> Result<Model> {
        Model::new(Arc::clone(design), Some(Arc::new(self.clone())), readings.clone())
    }

    /// Fills in the likelihood and the error. Building the model also proves that it can be built.
    pub(crate) fn assessed(self, design: &Arc<Design>, readings: &Readings) -> Result<Self> {
        let model = self.model(design, readings)?;
        self.assessed_by(&model)
    }

    /// As [`Self::assessed`], with the model already built.
    pub(crate) fn assessed_by(mut self, model: &Model) -> Result<Self> {
        self.log_likelihood = model.engine.state().log_likelihood;
        self.relative_error = Pilot::default().progress(model)?.relative_error;
        Ok(self)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    #[default]
    Lbfgs,
    Mcmc,
    ReversibleJump,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct FitOptions {
    pub method: Method,
    /// How many local searches to make.
    pub starts: Option<usize>,
    /// The most steps of each.
    pub iterations: Option<usize>,
}

impl FitOptions {
    /// Whether these suit the design. `pointer` is that of the object that holds them.
    pub fn check(&self, design: &Design, pointer: &str) -> Result<()> {
        for (name, given, most) in [("starts", self.starts, 10_000), ("iterations", self.iterations, 1_000_000)] {
            Node::new(&given.into(), format!("{pointer}/{name}")).optional(|node| node.count(1..=most))?;
        }
        if self.method == Method::ReversibleJump { jump::check(design, &format!("{pointer}/method")) } else { Ok(()) }
    }
}

/// Watches a fit. It is called often, from the threads that do the work.
pub trait Monitor: Sync {
    fn cancelled(&self) -> bool {
        false
    }

    fn progress(&self, _fraction: f64) {}

    /// The best so far of a long search, for use while the search goes on.
    fn interim(&self, _best: &Fitted) {}
}

/// Nobody is watching.
impl Monitor for () {}

/// A part of the work, which reports its own progress from 0 to 1 as a part of the whole.
pub(crate) struct Stage<'a> {
    whole: &'a dyn Monitor,
    from: f64,
    to: f64,
}

impl<'a> Stage<'a> {
    pub fn new(whole: &'a dyn Monitor, from: f64, to: f64) -> Self {
        whole.progress(from);
        Self { whole, from, to }
    }

    /// The `index`th of `count` equal parts.
    pub fn nth(whole: &'a dyn Monitor, index: usize, count: usize) -> Self {
        Self::new(whole, index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }
}

impl Monitor for Stage<'_> {
    fn cancelled(&self) -> bool {
        self.whole.cancelled()
    }

    fn progress(&self, fraction: f64) {
        self.whole.progress(self.from + fraction * (self.to - self.from));
    }

    fn interim(&self, best: &Fitted) {
        self.whole.interim(best);
    }
}

/// One fit's inputs.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub design: &'a Arc<Design>,
    pub readings: &'a Readings,
    pub previous: Option<&'a Fitted>,
    pub options: &'a FitOptions,
}

/// Fits the design's model to the readings, starting among other places from the `previous` fit.
pub fn fit(
    design: &Arc<Design>,
    readings: &Readings,
    previous: Option<&Fitted>,
    options: &FitOptions,
    monitor: &dyn Monitor,
) -> Result<Fitted> {
    options.check(design, "")?;
    let job = Job { design, readings, previous, options };
    if options.method == Method::ReversibleJump || sampled::is_preferred(&design.blank, readings.len()) {
        jump::check(design, "/model")?;
        let work = format!("Sampling {} readings", readings.len());
        design.limits.check_memory(sampled::bytes_for(&design.blank, readings.len()), &work)?;
        let fitted = jump::sample(job, &Stage::new(monitor, 0.0, 0.97))?.assessed(design, readings)?;
        monitor.progress(1.0);
        return Ok(fitted);
    }
    if readings.is_empty() {
        return Err(Error::new(ErrorKind::NoData, "There are no readings to fit yet. Tell some first."));
    }
    crate::engine::check_readings(&design.blank, readings.len())?;
    design
        .limits
        .check_memory(design.model_bytes(readings.len()), &format!("A model of {} readings", readings.len()))?;
    let fitted = if options.method == Method::Mcmc {
        let climbing = Job { options: &FitOptions { iterations: None, ..*options }, ..job };
        let best = choose::best_model(climbing, &Stage::new(monitor, 0.0, 0.1))?;
        mcmc::sample(job, &best, &Stage::new(monitor, 0.1, 0.97))?.assessed(design, readings)?
    } else {
        finished(design, readings, &choose::best_model(job, &Stage::new(monitor, 0.0, 0.9))?, monitor)?
    };
    monitor.progress(1.0);
    Ok(fitted)
}

/// What `best` publishes: assessed, and with an interval for each learned number.
fn finished(design: &Arc<Design>, readings: &Readings, best: &choose::Trial, monitor: &dyn Monitor) -> Result<Fitted> {
    let mut fitted = best.fitted(readings);
    let model = fitted.model(design, readings)?;
    let laplace = laplace::Laplace::new(&best.process, model.engine.as_ref(), &model.observed, monitor);
    if let Some(laplace) = search::tolerate(laplace)? {
        fitted.report.insert("intervals".into(), laplace.intervals().into());
    }
    fitted.assessed_by(&model)
}
