//! Rival formulas, ranked by the evidence for each alone: no Gaussian process takes up what one misses.

use crate::fit::whole;
use serde_json::{Map, Value};

use super::evidence::Ranked;
use super::ranking::{Ranking, Winner};
use crate::fit::families::formula;
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::spec::{self, Spec};
use crate::{Error, ErrorKind, Result};

/// Each of the `models` has a formula.
pub fn rank(job: Job, models: &[(Value, spec::Model)], monitor: &dyn Monitor) -> Result<Ranking> {
    let mut entries = Vec::new();
    for (index, (written, model)) in models.iter().enumerate() {
        let design = job.design.with_model(model)?;
        let found =
            formula::fit(Job { design: &design, previous: None, ..job }, &Stage::nth(monitor, index, models.len()))?;
        let found = found.ok_or_else(|| {
            Error::new(
                ErrorKind::TooLarge,
                "There are too many readings to fit a formula to. Bin them, or retract some.",
            )
        })?;
        let mut fitted = model.print();
        found.summary.estimates.iter().for_each(|(name, estimate)| fitted["parameters"][name] = estimate.mean.into());
        let entry = Ranked {
            model: written.clone(),
            index: Some(index),
            log_evidence: found.cloud.log_evidence,
            loo_log_density: None,
            fitted,
        };
        entries.push((entry, design, found.summary.misfit));
    }
    entries.sort_by(|a, b| b.0.log_evidence.total_cmp(&a.0.log_evidence));
    let (first, design, misfit) = &entries[0];
    let summary = match entries.get(1).map(|second| first.log_evidence - second.0.log_evidence) {
        None => "Only one formula was ranked.".to_owned(),
        Some(lead) if lead < 3.0 => format!("The readings hardly tell the first two apart: {lead:.1} in log evidence."),
        Some(lead) => format!("The readings favour the first formula, by {lead:.1} in log evidence over the second."),
    };
    let fitted = whole::fit(design, job.readings, None, job.options, &Stage::new(monitor, 1.0, 1.0))?;
    Ok(Ranking {
        summary: if *misfit { format!("{summary} Even the first does not fit them.") } else { summary },
        adopted: Some(Winner {
            model: first.model.clone(),
            fitted,
            design: design.clone(),
            readings: job.readings.clone(),
        }),
        ranking: entries.into_iter().map(|entry| entry.0).collect(),
        skipped: Vec::new(),
        compared_observations: job.readings.len(),
        conditioned_on: 0,
        found: Map::new(),
    })
}
