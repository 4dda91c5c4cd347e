//! Which engine serves a model. It depends on the readings and not on how they arrived, so a model may change engine
//! as it grows and still be what a restart builds.

use super::backend::{Backend, Cost, Load};
use super::{Engine, Likelihood, Wanted, coregional, exact, kronecker, markov, sampled, vecchia};
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::spec::{Choice, EngineKind};
use crate::{Error, Result};

/// In order of preference. The last serves every model.
const BACKENDS: [&dyn Backend; 6] = [
    &markov::MarkovBackend,
    &sampled::SampledBackend,
    &coregional::CoregionalBackend,
    &vecchia::VecchiaBackend,
    &kronecker::KroneckerBackend,
    &exact::ExactBackend,
];

/// A model that could not hold this many readings is refused when it is defined.
const FEWEST_READINGS: usize = 10;

pub fn select(load: &Load) -> &'static dyn Backend {
    BACKENDS.into_iter().find(|backend| backend.serves(load)).unwrap_or(&exact::ExactBackend)
}

/// As [`select`], refusing a load that is too large.
pub fn select_checked(load: &Load) -> Result<&'static dyn Backend> {
    let backend = select(load);
    backend.check_size(load).map(|()| backend)
}

/// Refuses a model that names an engine in vain, or of which no engine could take even the first readings.
pub fn check_definition(prior: &Prior) -> Result<()> {
    let named = BACKENDS.iter().filter(|backend| backend.kind() == prior.engine);
    if let Some(Err(need)) = named.map(|backend| backend.takes(prior)).reduce(|first, other| other.or(first)) {
        let detail =
            format!("The `{}` engine needs {need}. Change the model, or leave `engine` out.", prior.engine.name());
        return Err(Error::invalid("/model/engine", detail));
    }
    let pointer = if prior.separable.is_some() { "/model/engine" } else { "/model/kernel" };
    select_checked(&Load::planned(prior, FEWEST_READINGS)).map(drop).map_err(|error| error.at(pointer))
}

/// The posterior of `process` given `observed`.
pub fn condition(process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
    select_checked(&Load::of(process, &[observed]))?.condition(process, observed)
}

/// The sets of readings whose likelihoods a fit should add up, if it is not to take the whole.
pub fn parts(process: &Process, observed: &Observed) -> Option<Vec<Observed>> {
    let parts = [observed];
    let load = Load::of(process, &parts);
    let backend = select(&load);
    let is_dense = [EngineKind::Exact, EngineKind::Kronecker].contains(&backend.kind());
    (if is_dense && vecchia::fits_by_parts(&load) { &vecchia::VecchiaBackend } else { backend })
        .parts(process, observed)
}

pub fn likelihood(process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
    select(&Load::of(process, &[observed])).likelihood(process, observed, wanted)
}

pub fn cost(prior: &Prior, readings: usize) -> Cost {
    select(&Load::planned(prior, readings)).cost(prior, readings)
}
