//! Ranking models by their evidence: given ones, a shortlist of kernels, or the symmetries that the readings suggest.

mod evidence;
mod kernels;
mod symmetry;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use evidence::{Contender, Footing};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::search::{affordable, subset};
use super::{FitOptions, Fitted, Job, Monitor, Stage};
use crate::json::Node;
use crate::{Definition, Design, Error, ErrorKind, Readings, Result};

const MOST_MODELS: usize = 32;
/// A search fits many models, so it takes a random subset when one likelihood would need more operations than this:
/// some 1,000 readings of one output.
const SEARCH_WORK: f64 = 1.15e9;

/// A checked request for a comparison.
#[derive(Debug, Clone)]
pub struct Comparison {
    field: Field,
    adopt: bool,
}

#[derive(Debug, Clone)]
enum Field {
    Models(Vec<Value>),
    Kernels,
    Symmetries,
}

impl Comparison {
    /// Reads `{"models": [...]}` or `{"search": "kernel" or "symmetry"}`, with an optional `adopt`.
    pub fn read(body: &Value, design: &Design) -> Result<Self> {
        let body = Node::new(body, "");
        body.only(&["models", "search", "adopt"])?;
        let (models, search) = (body.get("models"), body.get("search"));
        if models.is_absent() == search.is_absent() {
            let detail = "A comparison needs either `models`, a list of models to rank, or `search`, which is \
                          \"kernel\" or \"symmetry\". Give exactly one of them.";
            return Err(Error::invalid(if models.is_absent() { "/models" } else { "/search" }, detail));
        }
        let field = match search.optional(|search| search.choice("search", &["kernel", "symmetry"]))? {
            Some((name, options)) => {
                options.only(&[]).map(|()| if name == "kernel" { Field::Kernels } else { Field::Symmetries })?
            }
            None => Field::Models(read_models(&models, design)?),
        };
        Ok(Self { field, adopt: body.get("adopt").optional(Node::flag)?.unwrap_or(false) })
    }

    /// The memory that it needs for so many readings.
    pub fn bytes(&self, design: &Design, readings: usize) -> Result<usize> {
        let count = self.compared(design, readings)?;
        match &self.field {
            Field::Models(models) => {
                models.iter().try_fold(0, |most, model| Ok(with_model(design, model)?.fit_bytes(count).max(most)))
            }
            _ => Ok(design.fit_bytes(count)),
        }
    }

    /// How many of the readings the models are fitted to.
    fn compared(&self, design: &Design, readings: usize) -> Result<usize> {
        if readings < 2 {
            return Err(Error::new(ErrorKind::NoData, "Models are compared on two readings or more. Tell some first."));
        }
        Ok(match self.field {
            Field::Models(_) => readings,
            _ => affordable(&with_model(design, &Value::Null)?.blank, readings, SEARCH_WORK),
        })
    }

    /// Whether the experiment is to switch to the winner.
    pub fn adopts(&self) -> bool {
        self.adopt
    }
}

fn read_models(node: &Node, design: &Design) -> Result<Vec<Value>> {
    let entries = node.list()?;
    if entries.is_empty() || entries.len() > MOST_MODELS {
        let kind = if entries.is_empty() { ErrorKind::Invalid } else { ErrorKind::TooLarge };
        return Err(Error { kind, ..node.refuse(format!("it must list from 1 to {MOST_MODELS} models")) });
    }
    let read = |entry: &Node| match with_model(design, entry.value()) {
        Ok(_) => Ok(entry.value().clone()),
        Err(Error { kind, pointer, detail }) => {
            let within = pointer.as_deref().and_then(|pointer| pointer.strip_prefix("/model")).unwrap_or("");
            let detail = detail.replacen("/model", entry.pointer(), 1);
            Err(Error::new(kind, detail).at(format!("{}{within}", entry.pointer())))
        }
    };
    entries.iter().map(read).collect()
}

/// The same experiment with another `model`.
fn with_model(design: &Design, model: &Value) -> Result<Arc<Design>> {
    let bounds = design.frame.coordinates[..design.frame.inputs()].iter().map(|input| [input.min, input.max]);
    let (space, candidates, model_bounds) = (design.space.clone(), design.candidates.clone(), Some(bounds.collect()));
    let definition = Definition { space, model, steering: &Value::Null, candidates, seed: design.seed, model_bounds };
    let mut other = Design::new(definition, &design.limits)?;
    other.steering = design.steering.clone();
    other.steering.check(&other)?;
    Ok(Arc::new(other))
}

/// The fields of a model, without those `left_out`.
fn without(model: &Value, left_out: &[&str]) -> Value {
    let fields = model.as_object().into_iter().flatten().filter(|field| !left_out.contains(&field.0.as_str()));
    Value::Object(fields.map(|(name, value)| (name.clone(), value.clone())).collect())
}

/// The outcome of a comparison.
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
    adopted: Option<(Value, Fitted)>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Ranked {
    /// For a definition, in which it goes on learning.
    pub model: Value,
    /// Its place among the `models` given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<usize>,
    pub log_evidence: f64,
    /// The mean over the values, in data units.
    pub loo_log_density: Option<f64>,
    /// The model as fitted, with every choice and number filled in.
    pub fitted: Value,
}

impl Ranking {
    /// The `model` to adopt, and its fit.
    pub fn winner(&self) -> Option<(Value, Fitted)> {
        self.adopted.clone()
    }
}

/// The models fitted so far, and those that could not be.
#[derive(Default)]
struct Entries {
    contenders: Vec<Contender>,
    failures: Vec<(Value, Error)>,
}

impl Entries {
    /// One model's failure does not end a comparison.
    fn enter(&mut self, model: &Value, attempt: Result<Contender>) -> Result<()> {
        match attempt {
            Ok(contender) => self.contenders.push(contender),
            Err(error) if error.kind == ErrorKind::Cancelled => return Err(error),
            Err(error) => self.failures.push((model.clone(), error)),
        }
        Ok(())
    }

    fn rank(self, readings: &Readings, seed: u64) -> Result<Ranking> {
        if let (true, Some((_, error))) = (self.contenders.is_empty(), self.failures.first()) {
            return Err(error.clone());
        }
        let footing = Footing::new(&self.contenders, readings, seed)?;
        let mut scored: Vec<(f64, Contender)> = footing.log_evidences.iter().copied().zip(self.contenders).collect();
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
            adopted: Some((winner.adoptable.clone(), super::finished(&winner.design, readings, &winner.trial, &())?)),
            summary,
            skipped: self
                .failures
                .iter()
                .map(|(model, error)| json!({ "model": model, "error": error.detail }))
                .collect(),
            ranking: scored.into_iter().map(|(log_evidence, own)| Ranked { log_evidence, ..own.entry }).collect(),
            compared_observations: readings.len(),
            conditioned_on: footing.given,
            found: Map::new(),
        })
    }
}

/// Keeps the best so far of a contender's fit from being taken for that of the experiment's own model.
struct Unpublished<'a>(&'a dyn Monitor);

impl Monitor for Unpublished<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }

    fn progress(&self, fraction: f64) {
        self.0.progress(fraction);
    }
}

/// Fits every model of the comparison to the readings, and ranks them.
pub fn compare(
    design: &Arc<Design>,
    readings: &Readings,
    previous: Option<&Fitted>,
    comparison: &Comparison,
    monitor: &dyn Monitor,
) -> Result<Ranking> {
    let count = comparison.compared(design, readings.len())?;
    let readings = &readings.select(subset(readings.len(), count, design.seed));
    let (job, quiet) = (Job { design, readings, previous, options: &FitOptions::default() }, Unpublished(monitor));
    let fitting = Stage::new(&quiet, 0.0, 0.95);
    let ranking = match &comparison.field {
        Field::Models(models) => given(job, models, &fitting)?.rank(readings, design.seed),
        Field::Kernels => kernels::search(job, &fitting)?.rank(readings, design.seed),
        Field::Symmetries => symmetry::search(job, &fitting),
    }?;
    monitor.progress(1.0);
    Ok(ranking)
}

fn given(job: Job, models: &[Value], monitor: &dyn Monitor) -> Result<Entries> {
    let mut entries = Entries::default();
    for (index, model) in models.iter().enumerate() {
        let mut attempt = Contender::fit(job, model, &Stage::nth(monitor, index, models.len()));
        attempt.iter_mut().for_each(|contender| contender.entry.index = Some(index));
        entries.enter(model, attempt)?;
    }
    Ok(entries)
}
