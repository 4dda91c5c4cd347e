//! A model's evidence: the density of the readings as told, averaged over the prior of all that it learns.

use crate::Fitted;
use crate::fit::trial::TRANSFORM_COST;
use crate::model::validation::Validation;
use std::sync::Arc;

use rand::seq::SliceRandom;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::engine::{self, Engine, Wanted};
use crate::fit::candidate::Candidate;
use crate::fit::default::{Chosen, default_model};
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::sample::laplace::Laplace;
use crate::fit::trial::Trial;
use crate::math::stats::{mean_and_variance, rng};
use crate::model::{Recipe, defaults};
use crate::observe::{Observed, Transform};
use crate::prior::Process;
use crate::spec::{self, Spec};
use crate::{Design, Error, ErrorKind, Readings, Result};

/// The evidence is averaged over this many choices of the values that are taken as given.
const CONDITIONING_SETS: usize = 16;

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Ranked {
    /// For a definition, in which it goes on learning.
    pub model: Value,
    /// Its place among the `models` given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<usize>,
    /// A lead under 3 is no reason to switch.
    #[schema(value_type = Option<f64>, required)]
    pub log_evidence: f64,
    /// The mean over the values, in data units.
    pub loo_log_density: Option<f64>,
    /// The model as fitted, with every choice and number filled in.
    pub fitted: Value,
}

/// A fitted model in a comparison.
pub struct Contender {
    /// Its `log_evidence` is in latent units, and not yet on the common [`ConditioningSets`].
    pub entry: Ranked,
    /// What the experiment's `model` becomes if this one wins.
    pub adoptable: Value,
    pub design: Arc<Design>,
    pub trial: Trial,
    /// The way to fit it without a fold.
    pub candidate: Candidate,
    pub validation: Option<Validation>,
    /// The mean of ln g′(y) over the values.
    log_slope: f64,
}

impl Contender {
    /// Fits `model` as the experiment would if that were its own.
    pub fn fit(job: Job, model: &spec::Model, monitor: &dyn Monitor) -> Result<Self> {
        let design = affordable_design(job, model)?;
        let previous = job.previous.filter(|_| *model == job.design.model);
        let Chosen { candidate, trial, validation } = default_model(Job { design: &design, previous, ..job }, monitor)?;
        Ok(Self { validation, ..Self::weigh(design, candidate, trial, job.readings, monitor)? })
    }

    pub fn fitted(&self, readings: &Readings) -> Fitted {
        Fitted { validation: self.validation.clone(), ..self.trial.fitted(readings.len()) }
    }

    /// Fits `model` with this one's transform and its view of single readings, starting from its numbers.
    pub fn variant(&self, job: Job, model: &spec::Model, starts: usize, monitor: &dyn Monitor) -> Result<Self> {
        let design = affordable_design(job, model)?;
        let recipe = Recipe { model: defaults::first_model(model, &design.frame), ..self.trial.recipe.clone() };
        let like = self.trial.fitted(0);
        let trial = Trial::run(Job { design: &design, ..job }, recipe, Some(&like), starts, monitor)?;
        let candidate = Candidate::fitted("", &design, &trial);
        Self::weigh(design, candidate, trial, job.readings, monitor)
    }

    fn weigh(
        design: Arc<Design>,
        candidate: Candidate,
        trial: Trial,
        readings: &Readings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let (model, recipe) = (trial.fitted(readings.len()).model(&design, readings)?, &trial.recipe);
        let (engine, observed) = (model.engine.as_ref(), &*model.observed);
        let likelihood = log_likelihood(&trial.process, engine, observed)?.ok_or_else(undetermined)?;
        let complexity = trial.complexity - Laplace::new(&trial.process, engine, observed, monitor)?.log_occam_factor()
            + if design.transform.is_open() && recipe.transform != Transform::NONE { TRANSFORM_COST } else { 0.0 }
            // Any of the readings might have been the one to doubt.
            + recipe.outliers.values().count() as f64 * (readings.len() as f64).ln();
        if !(likelihood - complexity).is_finite() {
            return Err(Error::numerical("The evidence"));
        }
        let density = mean_and_variance(model.left_out()?.iter().map(|value| value.log_density)).0;
        let adoptable = design.model.print();
        let entry = Ranked {
            model: adoptable.clone(),
            index: None,
            log_evidence: likelihood - complexity,
            loo_log_density: density.is_finite().then_some(density),
            fitted: model.describe().model,
        };
        let log_slope = mean_and_variance(
            observed.cells().map(|cell| model.likelihood().log_slope(readings, cell, observed.values[cell])),
        )
        .0;
        Ok(Self { entry, adoptable, design, trial, candidate, validation: None, log_slope })
    }
}

fn affordable_design(job: Job, model: &spec::Model) -> Result<Arc<Design>> {
    let (design, count) = (job.design.with_model(model)?, job.readings.len());
    design.limits.check_memory(design.model_bytes(count), &format!("A model of {count} readings"))?;
    Ok(design)
}

fn undetermined() -> Error {
    let detail = "The readings are too few, or lie on a line or a plane, so they do not determine this model's mean. \
                  Tell more, or use the `constant` mean.";
    Error::new(ErrorKind::NoData, detail)
}

/// None if the readings leave a slope of the mean open. An output with no reading at all does no harm.
fn log_likelihood(process: &Process, engine: &dyn Engine, observed: &Observed) -> Result<Option<f64>> {
    match engine.state().log_likelihood {
        None if process.prior.mean.terms(&process.prior.frame) == 1 => {
            Ok(Some(engine::likelihood(process, observed, Wanted { gradient: false, best_scale: false })?.value))
        }
        known => Ok(known),
    }
}

/// Under a flat prior for m coefficients, a likelihood is the density of only n − m values, and its size depends on the
/// units of the coefficients. Dividing by the likelihood of m values, m being the most that any contender needs,
/// leaves for each the same thing: the density of the other values given those.
pub struct ConditioningSets {
    /// m
    pub given: usize,
    /// For each contender, in data units.
    pub log_evidences: Vec<f64>,
}

impl ConditioningSets {
    pub fn new(contenders: &[Contender], readings: &Readings, seed: u64) -> Result<Self> {
        let priors = contenders.iter().map(|contender| &contender.trial.process.prior);
        let terms = priors.filter(|prior| prior.mean.is_flat()).map(|prior| prior.mean.terms(&prior.frame)).max();
        let observe = |own: &Contender| own.trial.recipe.observe_all(&own.design, readings);
        let all: Vec<Observed> = contenders.iter().map(observe).collect();
        let (mut rng, mut order) = (rng(seed, 7), (0..readings.len()).collect::<Vec<_>>());
        let (mut sums, mut sets, mut given) = (vec![0.0; contenders.len()], 0, 0);
        for _ in 0..terms.map_or(0, |_| 20 * CONDITIONING_SETS) {
            order.shuffle(&mut rng);
            let parts: Vec<Observed> = all.iter().map(|all| first_values(all, &order, terms.unwrap_or(0))).collect();
            let of_part = |(own, part): (&Contender, &Observed)| -> Result<Option<f64>> {
                let Some(engine) = tolerate(engine::condition(&own.trial.process, part))? else { return Ok(None) };
                log_likelihood(&own.trial.process, engine.as_ref(), part)
            };
            if let Some(found) = contenders.iter().zip(&parts).map(of_part).collect::<Result<Option<Vec<f64>>>>()? {
                sums.iter_mut().zip(found).for_each(|(sum, value)| *sum += value);
                (sets, given) = (sets + 1, parts[0].cells().count());
            }
            if sets * given >= CONDITIONING_SETS * terms.unwrap_or(0) {
                break;
            }
        }
        if terms.is_some() && sets == 0 {
            return Err(undetermined());
        }
        let others = (all[0].cells().count() - given) as f64;
        let evidence =
            |(own, sum): (&Contender, f64)| own.entry.log_evidence - sum / sets.max(1) as f64 + others * own.log_slope;
        Ok(Self { given, log_evidences: contenders.iter().zip(sums).map(evidence).collect() })
    }
}

/// The first `count` values of each output, taking the readings in this `order`.
fn first_values(observed: &Observed, order: &[usize], count: usize) -> Observed {
    let mut wanted = vec![count; observed.values.ncols()];
    let (mut rows, mut surplus) = (Vec::new(), Vec::new());
    for &reading in order {
        let measured = |output: &usize| !observed.values[[reading, *output]].is_nan();
        let (taken, spare): (Vec<usize>, Vec<usize>) = (0..wanted.len()).filter(measured).partition(|&o| wanted[o] > 0);
        if !taken.is_empty() {
            taken.iter().for_each(|&output| wanted[output] -= 1);
            surplus.extend(spare.iter().map(|&output| (rows.len(), output)));
            rows.push(reading);
        } else if wanted.iter().all(|left| *left == 0) {
            break;
        }
    }
    let mut part = observed.select(&rows);
    surplus.into_iter().for_each(|cell| part.values[cell] = f64::NAN);
    part
}
