//! The outcome of a comparison.

use crate::Design;
use crate::fit::candidate::Candidate;
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::refine::outliers::believed;
use crate::fit::select::{Loss, Scorer, names};
use serde::Serialize;
use serde_json::{Map, Value, json};
use std::sync::Arc;

use super::evidence::{ConditioningSets, Contender, Ranked};
use crate::fit::publish::finished;
use crate::{Error, ErrorKind, Fitted, Readings, Result};

/// So many models, the best by evidence, are validated. One must lead by so many standard errors to pass one before it.
const FINALISTS: usize = 3;
pub const LEAD: f64 = 2.0;

#[derive(Clone, Serialize)]
pub struct Ranking {
    /// The best first.
    pub ranking: Vec<Ranked>,
    /// `{"model", "error"}` for each model that could not be fitted.
    pub skipped: Vec<Value>,
    /// The finding, in a sentence.
    pub summary: String,
    pub compared_observations: usize,
    /// Every evidence is the density of the other values given so many.
    pub conditioned_on: usize,
    /// What a search adds: `symmetry` and `periods`.
    #[serde(flatten)]
    pub found: Map<String, Value>,
    #[serde(skip)]
    pub(super) adopted: Option<Winner>,
}

/// The `model` to adopt, and its fit to the readings that were compared.
#[derive(Clone)]
pub struct Winner {
    pub model: Value,
    pub fitted: Fitted,
    pub design: Arc<Design>,
    pub readings: Readings,
}

impl Ranking {
    pub fn winner(&self) -> Option<Winner> {
        self.adopted.clone()
    }
}

/// The models fitted so far, and those that could not be.
#[derive(Default)]
pub struct Entries {
    pub contenders: Vec<Contender>,
    failures: Vec<(Value, Error)>,
}

impl Entries {
    /// One model's failure does not end a comparison.
    pub fn enter(&mut self, model: &Value, attempt: Result<Contender>) -> Result<()> {
        match attempt {
            Ok(contender) => self.contenders.push(contender),
            Err(error) if error.kind == ErrorKind::Cancelled => return Err(error),
            Err(error) => self.failures.push((model.clone(), error)),
        }
        Ok(())
    }

    /// By evidence, but for the first, which the rule chooses among the finalists. The default model is always one of them,
    /// since the evidence of its fields is rough.
    pub fn rank(mut self, job: Job, monitor: &dyn Monitor) -> Result<Ranking> {
        let given = self.sort(job)?;
        let is_finalist = |place: &usize| *place < FINALISTS || self.contenders[*place].trial.complexity > 0.0;
        let finalists = Vec::from_iter((0..self.contenders.len()).filter(is_finalist));
        let (first, lead) = self.validated(job, &finalists, LEAD, monitor)?;
        let evidence = |place: usize| self.contenders.get(place).map(|contender| contender.entry.log_evidence);
        let summary = match evidence(0).zip(evidence(1)).map(|(best, second)| best - second) {
            None => "Only one model was ranked.".to_owned(),
            _ if first > 0 => format!(
                "The first model predicts readings that it has not seen better than the one with the most evidence, by {lead:.1} standard errors."
            ),
            Some(lead) if lead < 3.0 => {
                format!("The readings hardly tell the first two apart: {lead:.1} in log evidence.")
            }
            Some(lead) => format!("The readings favour the first model, by {lead:.1} in log evidence over the second."),
        };
        self.ranking(job, first, given, summary)
    }

    /// Puts the evidences on a common footing, and the highest first. Gives the number of values that they are conditioned on.
    pub fn sort(&mut self, job: Job) -> Result<usize> {
        if let (true, Some((_, error))) = (self.contenders.is_empty(), self.failures.first()) {
            return Err(error.clone());
        }
        let conditioning = ConditioningSets::new(&self.contenders, job.readings, job.design.seed)?;
        self.contenders
            .iter_mut()
            .zip(conditioning.log_evidences)
            .for_each(|(contender, evidence)| contender.entry.log_evidence = evidence);
        self.contenders.sort_by(|a, b| b.entry.log_evidence.total_cmp(&a.entry.log_evidence));
        Ok(conditioning.given)
    }

    /// The one that the rule chooses of the contenders at some `places`, in that order, and its lead over the first of them.
    pub fn validated(&self, job: Job, places: &[usize], errors: f64, monitor: &dyn Monitor) -> Result<(usize, f64)> {
        if places.len() == 1 {
            return Ok((places[0], 0.0));
        }
        let named = |&place: &usize| self.contenders[place].candidate.named(&place.to_string());
        let candidates: Vec<Candidate> = places.iter().map(named).collect();
        let believed = believed(job.readings, places.iter().map(|&place| &self.contenders[place].trial.recipe));
        let (validation, names) = (
            Scorer::new(Job { readings: &believed, ..job }, Loss::Ranked).cross_validate(&candidates, monitor)?,
            names(&candidates),
        );
        let chosen = validation.choice(&names, errors).unwrap_or(0);

        // One that could not be scored has lost to none.
        Ok(Some((places[chosen], validation.lead(names[chosen], names[0])))
            .filter(|chosen| chosen.1 > 0.0)
            .unwrap_or((places[0], 0.0)))
    }

    /// With the contender at the place `first` before the others.
    pub fn ranking(mut self, job: Job, first: usize, conditioned_on: usize, summary: String) -> Result<Ranking> {
        self.contenders[..=first].rotate_right(1);
        let Contender { adoptable, design, trial, validation, .. } = &self.contenders[0];
        let fitted = Fitted { validation: validation.clone(), ..finished(design, job.readings, trial, &())? };
        Ok(Ranking {
            adopted: Some(Winner {
                model: adoptable.clone(),
                fitted,
                design: Arc::clone(design),
                readings: job.readings.clone(),
            }),
            summary,
            skipped: self
                .failures
                .iter()
                .map(|(model, error)| json!({ "model": model, "error": error.detail }))
                .collect(),
            ranking: self.contenders.into_iter().map(|contender| contender.entry).collect(),
            compared_observations: job.readings.len(),
            conditioned_on,
            found: Map::new(),
        })
    }
}
