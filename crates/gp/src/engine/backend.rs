//! What an engine says of itself before it is built.

use super::{Engine, Likelihood, Wanted};
use crate::Result;
use crate::observe::Observed;
use crate::prior::{Mean, Prior, Process};
use crate::spec::EngineKind;

/// A way to condition on readings.
pub trait Backend: Sync {
    /// The `engine` by which a model asks for it.
    fn kind(&self) -> EngineKind;

    /// Whether it can serve the model; if not, what it needs, to follow "The engine needs".
    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str>;

    /// Whether it takes a mean with any basis functions, beyond a constant and slopes.
    fn takes_any_basis(&self) -> bool {
        false
    }

    /// As [`Self::supports`], for the mean too.
    fn takes(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        match prior.mean {
            Mean::Basis(_) if !self.takes_any_basis() => Err("a `mean` other than `basis`"),
            _ => self.supports(prior),
        }
    }

    /// Whether `auto` takes it for a model that it supports, before those listed after it.
    fn suits(&self, load: &Load) -> bool;

    fn serves(&self, load: &Load) -> bool {
        let named = load.prior.engine;
        self.takes(load.prior).is_ok()
            && if named == EngineKind::Auto { self.suits(load) } else { named == self.kind() }
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost;

    /// Refuses a load that is too large for it, where there is a better remedy than more memory.
    fn check_size(&self, _load: &Load) -> Result<()> {
        Ok(())
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>>;

    /// The sets of readings whose likelihoods a fit should add up, if it is not to take the whole.
    fn parts(&self, _process: &Process, _observed: &Observed) -> Option<Vec<Observed>> {
        None
    }

    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood>;
}

pub struct Cost {
    /// Of the posterior. A likelihood with its gradient needs twice that.
    pub bytes: usize,
    /// About how many floating-point operations a likelihood with its gradient takes.
    pub work: f64,
}

/// A model, and the readings that it is to hold.
pub struct Load<'a> {
    pub prior: &'a Prior,
    pub readings: usize,
    /// The hyperparameters, and the readings in consecutive parts. Without them, the readings have no gaps.
    pub known: Option<(&'a Process, &'a [&'a Observed])>,
}

impl<'a> Load<'a> {
    pub fn planned(prior: &'a Prior, readings: usize) -> Self {
        Self { prior, readings, known: None }
    }

    pub fn of(process: &'a Process, parts: &'a [&'a Observed]) -> Self {
        Self {
            prior: &process.prior,
            readings: parts.iter().map(|part| part.len()).sum(),
            known: Some((process, parts)),
        }
    }

    /// How many values were measured.
    pub fn values(&self) -> usize {
        let in_part = |part: &&Observed| part.values.fold(0, |count, value| count + usize::from(!value.is_nan()));
        let complete = self.readings.saturating_mul(self.prior.frame.outputs.len());
        self.known.map_or(complete, |(_, parts)| parts.iter().map(in_part).sum())
    }
}
