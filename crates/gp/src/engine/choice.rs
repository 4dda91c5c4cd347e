//! Which engine serves a model of several outputs.

use std::borrow::Cow;

use super::kronecker::{self, Fit};
use super::{EngineKind, exact};
use crate::prior::{Observed, Prior, Process};
use crate::{Error, Result};

/// Up to this many values, the exact engine is the quicker way to deal with gaps and told variances.
const FEW_VALUES: usize = 1024;
/// With so few outputs it is preferred to an approximation for as long as it fits in memory.
const FEW_OUTPUTS: usize = 8;
/// A model that could not hold this many readings is refused when it is defined.
const FEWEST_READINGS: usize = 10;

const SEPARABLE: &str = "a `product` of kernels that are each `on` the inputs alone or on the output alone (such as \
    `tasks`), to which `scaled` copies of `constant` may be added";

/// Whether the Kronecker engine may be used, whatever the readings.
pub fn allows_kronecker(prior: &Prior) -> bool {
    prior.separable.is_some() && matches!(prior.engine, EngineKind::Auto | EngineKind::Kronecker)
}

pub fn uses_kronecker(process: &Process, observed: &Observed) -> bool {
    prefers_kronecker(process, values(observed), || Cow::Borrowed(observed))
}

fn prefers_kronecker<'a>(process: &Process, values: usize, observed: impl FnOnce() -> Cow<'a, Observed>) -> bool {
    let prior = &process.prior;
    if !allows_kronecker(prior) || prior.engine == EngineKind::Kronecker {
        return allows_kronecker(prior);
    }
    let outputs = prior.frame.outputs.len();
    let affordable = exact::bytes_for(prior, values) <= prior.limits.memory_bytes / 2;
    let small = values.max(outputs) <= FEW_VALUES;
    if !affordable || !small && outputs > FEW_OUTPUTS {
        return true;
    }
    match kronecker::fit_of(process, &observed()) {
        Fit::Direct => true,
        Fit::Corrected => !small,
        Fit::Iterative => false,
    }
}

/// Refuses a model of which no engine could take even the first readings.
pub fn check_definition(prior: &Prior) -> Result<()> {
    let outputs = prior.frame.outputs.len();
    if prior.engine == EngineKind::Kronecker && prior.separable.is_none() {
        let need = if outputs > 1 { SEPARABLE } else { "several outputs" };
        let detail = format!("The `kronecker` engine needs {need}. Change the model, or leave `engine` out.");
        return Err(Error::invalid("/model/engine", detail));
    }
    let pointer = if prior.separable.is_some() { "/model/engine" } else { "/model/kernel" };
    check_readings(prior, FEWEST_READINGS).map_err(|error| error.at(pointer))
}

/// Refuses so many complete readings of several outputs if only the exact engine could serve, and it is too large.
pub fn check_readings(prior: &Prior, readings: usize) -> Result<()> {
    if allows_kronecker(prior) {
        Ok(())
    } else {
        check_values(prior, readings.saturating_mul(prior.frame.outputs.len()))
    }
}

pub fn check_exact(prior: &Prior, observed: &Observed) -> Result<()> {
    check_values(prior, values(observed))
}

/// Whether the engine of this `name`, which has the `old` readings, must give way once it has `more`. So the model
/// is the same however its readings arrived.
pub fn outgrows(name: &str, process: &Process, old: &Observed, more: &Observed) -> Result<bool> {
    let prior = &process.prior;
    if prior.frame.outputs.len() == 1 {
        return Ok(false);
    }
    let count = values(old) + values(more);
    let whole = || {
        let mut whole = old.clone();
        whole.append(more);
        Cow::Owned(whole)
    };
    let kronecker = prefers_kronecker(process, count, whole);
    if !kronecker {
        check_values(prior, count)?;
    }
    Ok(kronecker != (name == "kronecker"))
}

fn values(observed: &Observed) -> usize {
    observed.values.fold(0, |count, value| count + usize::from(!value.is_nan()))
}

fn check_values(prior: &Prior, values: usize) -> Result<()> {
    let outputs = prior.frame.outputs.len();
    if outputs == 1 {
        return Ok(());
    }
    let work = format!("The exact model of {} readings of {outputs} outputs", values.div_ceil(outputs));
    prior.limits.check_memory(exact::bytes_for(prior, values), &work).map_err(|mut error| {
        error.detail += &match prior.separable {
            Some(_) => " Or leave `engine` out, so that the far smaller `kronecker` engine can serve.".to_owned(),
            None => {
                format!(" Or let the far smaller `kronecker` engine serve: leave `kernel` out, or make it {SEPARABLE}.")
            }
        };
        error
    })
}
