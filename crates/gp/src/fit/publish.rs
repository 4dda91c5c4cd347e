//! Finishing a fit for publication.

use super::families::symmetric::is_used;
use std::sync::Arc;

use serde_json::Value;

use super::monitor::Monitor;
use super::optimize::attempts::tolerate;
use super::sample::laplace::Laplace;
use super::trial::Trial;
use crate::prior::Process;
use crate::{Design, Fitted, Model, Readings, Result};

impl Fitted {
    /// Fills in the likelihood. Building the model also proves that it can be built.
    pub(crate) fn built(self, design: &Arc<Design>, readings: &Readings) -> Result<Self> {
        let model = self.model(design, readings)?;
        Ok(self.with_likelihood(&model))
    }

    /// Takes from the `intervals` the numbers that a coefficient of the mean makes up for, since theirs would be the prior's.
    pub(crate) fn leave_out_absorbed(&mut self, design: &Design) -> Result<()> {
        if design.blank.mean.learned_basis().is_none() {
            return Ok(());
        }
        let Process { prior, theta } = self.process(design)?;
        if let (Some(basis), Some(Value::Object(intervals))) =
            (prior.mean.learned_basis(), self.report.get_mut("intervals"))
        {
            for learned in basis
                .absorbed(&theta, &prior.params, &prior.frame)?
                .into_iter()
                .filter_map(|param| prior.params.learning(param))
            {
                intervals.shift_remove(&learned.name);
            }
        }
        Ok(())
    }

    fn with_likelihood(self, model: &Model) -> Self {
        Self {
            log_likelihood: model.log_likelihood(&model.engine.state()),
            decades: model.readings().decades(),
            ..self
        }
    }
}

/// What `best` publishes, with an interval for each learned number.
pub fn finished(design: &Arc<Design>, readings: &Readings, best: &Trial, monitor: &dyn Monitor) -> Result<Fitted> {
    let mut fitted = best.fitted(readings.len());
    let model = fitted.model(design, readings)?;
    if let Some(laplace) = tolerate(Laplace::new(&best.process, model.engine.as_ref(), &model.observed, monitor))? {
        fitted.report.insert("intervals".into(), laplace.intervals().into());
    }
    if design.model.has_symmetry() {
        fitted.report.insert("symmetry_used".into(), is_used(&best.recipe.model).into());
    }
    Ok(fitted.with_likelihood(&model))
}
