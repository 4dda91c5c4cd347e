//! Ranking models by their evidence: given ones, a shortlist of kernels, or the symmetries that the readings suggest.

mod evidence;
mod formulas;
mod kernels;
mod ranking;
mod symmetry;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use evidence::Contender;
pub use evidence::Ranked;
use ranking::Entries;
pub use ranking::{Ranking, Winner};
use serde_json::Value;

use super::job::{FitOptions, Job};
use super::monitor::{Monitor, Stage};
use super::optimize::search::affordable;
use crate::json::Node;
use crate::math::stats::subset;
use crate::spec::{self, Search, Spec};
use crate::{Design, Error, ErrorKind, Fitted, Readings, Result};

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
    /// Each as it was written, and parsed.
    Models(Vec<(Value, spec::Model)>),
    Kernels,
    Symmetries,
}

impl Comparison {
    /// Reads `{"models": [...]}` or `{"search": "kernel" or "symmetry"}`, with an optional `adopt`.
    pub fn read(body: &Value, design: &Design) -> Result<Self> {
        let body = Node::new(body, "");
        let spec::ComparisonRequest { models, search, adopt } = Spec::read(&body)?;
        let field = match (models, search) {
            (Some(models), None) => Field::Models(checked_models(&body.get("models"), models, design)?),
            (None, Some(Search::Kernel)) => Field::Kernels,
            (None, Some(Search::Symmetry)) => Field::Symmetries,
            (models, _) => {
                let detail = "A comparison needs either `models`, a list of models to rank, or `search`, which is \
                          \"kernel\" or \"symmetry\". Give exactly one of them.";
                return Err(Error::invalid(if models.is_none() { "/models" } else { "/search" }, detail));
            }
        };
        Ok(Self { field, adopt: adopt.unwrap_or(false) })
    }

    /// The memory that it needs for so many readings.
    pub fn bytes(&self, design: &Design, readings: usize) -> Result<usize> {
        let count = self.compared(design, readings)?;
        match &self.field {
            Field::Models(models) => {
                models.iter().try_fold(0, |most, model| Ok(design.with_model(&model.1)?.fit_bytes(count).max(most)))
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
            _ => affordable(&design.with_model(&spec::Model::default())?.blank, readings, SEARCH_WORK),
        })
    }

    /// Whether the experiment is to switch to the winner.
    pub fn adopts(&self) -> bool {
        self.adopt
    }
}

fn checked_models(node: &Node, models: Vec<spec::Model>, design: &Design) -> Result<Vec<(Value, spec::Model)>> {
    let entries = node.list()?;
    if entries.is_empty() || entries.len() > MOST_MODELS {
        let kind = if entries.is_empty() { ErrorKind::Invalid } else { ErrorKind::TooLarge };
        return Err(Error { kind, ..node.refuse(format!("it must list from 1 to {MOST_MODELS} models")) });
    }
    let is_odd = |model: &spec::Model| match models[0].formula {
        Some(_) => model.formula.is_none() || model.noise != models[0].noise,
        None => model.formula.is_some(),
    };
    if let Some(odd) = models.iter().position(is_odd) {
        return Err(entries[odd].refuse("formulas are ranked only among themselves, under one `noise`. Give every model a formula and the same noise"));
    }
    let check = |(entry, model): (&Node, spec::Model)| match design.with_model(&model) {
        Ok(_) => Ok((if entry.is_absent() { model.print() } else { entry.value().clone() }, model)),
        Err(Error { kind, pointer, detail }) => {
            let within = pointer.as_deref().and_then(|pointer| pointer.strip_prefix("/model")).unwrap_or("");
            let detail = detail.replacen("/model", entry.pointer(), 1);
            Err(Error::new(kind, detail).at(format!("{}{within}", entry.pointer())))
        }
    };
    entries.iter().zip(models).map(check).collect()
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
    let (options, design) = (FitOptions::default(), &design.within_contexts(readings)?);
    let (job, quiet) = (Job::new(design, readings, previous, &options), Unpublished(monitor));
    let (fitting, ranking) = (Stage::new(&quiet, 0.0, 0.7), || Stage::new(&quiet, 0.7, 0.95));
    let ranking = match &comparison.field {
        Field::Models(models) if models[0].1.formula.is_some() => formulas::rank(job, models, &fitting),
        Field::Models(models) => given(job, models, &fitting)?.rank(job, &ranking()),
        Field::Kernels => kernels::search(job, &fitting)?.rank(job, &ranking()),
        Field::Symmetries => symmetry::search(job, &Stage::new(&quiet, 0.0, 0.95)),
    }?;
    monitor.progress(1.0);
    Ok(ranking)
}

fn given(job: Job, models: &[(Value, spec::Model)], monitor: &dyn Monitor) -> Result<Entries> {
    let mut entries = Entries::default();
    for (index, (written, model)) in models.iter().enumerate() {
        let mut attempt = Contender::fit(job, model, &Stage::nth(monitor, index, models.len()));
        if let Ok(Contender { entry, adoptable, .. }) = &mut attempt {
            (entry.index, entry.model, *adoptable) = (Some(index), written.clone(), written.clone());
        }
        entries.enter(written, attempt)?;
    }
    Ok(entries)
}
