//! The outcome of a comparison.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::evidence::{ConditioningSets, Contender, Ranked};
use crate::fit::publish::finished;
use crate::{Error, ErrorKind, Fitted, Readings, Result};

#[derive(Debug, Clone, Serialize)]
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
    pub(super) adopted: Option<(Value, Fitted)>,
}

impl Ranking {
    /// The `model` to adopt, and its fit.
    pub fn winner(&self) -> Option<(Value, Fitted)> {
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

    pub fn rank(self, readings: &Readings, seed: u64) -> Result<Ranking> {
        if let (true, Some((_, error))) = (self.contenders.is_empty(), self.failures.first()) {
            return Err(error.clone());
        }
        let conditioning = ConditioningSets::new(&self.contenders, readings, seed)?;
        let mut scored: Vec<(f64, Contender)> =
            conditioning.log_evidences.iter().copied().zip(self.contenders).collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (best, winner) = &scored[0];
        let summary = match scored.get(1).map(|second| best - second.0) {
            None => "Only one model was ranked.".to_owned(),
            Some(lead) if lead < 3.0 => {
                format!("The readings hardly tell the first two apart: {lead:.1} in log evidence.")
            }
            Some(lead) => format!("The readings favour the first model, by {lead:.1} in log evidence over the second."),
        };
        Ok(Ranking {
            adopted: Some((winner.adoptable.clone(), finished(&winner.design, readings, &winner.trial, &())?)),
            summary,
            skipped: self
                .failures
                .iter()
                .map(|(model, error)| json!({ "model": model, "error": error.detail }))
                .collect(),
            ranking: scored.into_iter().map(|(log_evidence, own)| Ranked { log_evidence, ..own.entry }).collect(),
            compared_observations: readings.len(),
            conditioned_on: conditioning.given,
            found: Map::new(),
        })
    }
}
