//! When the shapes are solved for one by one, and at what cost.

use super::ByShape;
use crate::engine::exact::ExactBackend;
use crate::engine::kronecker::{KroneckerBackend, SEPARABLE};
use crate::engine::vecchia::VecchiaBackend;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted};
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::spec::EngineKind;
use crate::{Error, Result};

/// To users it is the `kronecker` engine, for a sum of such products.
pub struct CoregionalBackend;

/// That of a term's maps, whose `prior` this is.
pub fn backend_for(prior: &Prior, readings: usize) -> &'static dyn Backend {
    if VecchiaBackend.serves(&Load::planned(prior, readings)) {
        &VecchiaBackend
    } else if KroneckerBackend.supports(prior).is_ok() {
        &KroneckerBackend
    } else {
        &ExactBackend
    }
}

fn costs(prior: &Prior, readings: usize) -> impl Iterator<Item = Cost> {
    let terms = prior.coregional.iter().flat_map(|own| &own.terms);
    terms.map(move |term| backend_for(&term.prior, readings).cost(&term.prior, readings))
}

pub fn bytes_for(prior: &Prior, readings: usize) -> usize {
    let of_cells = readings.saturating_mul(64 * prior.frame.outputs.len());
    costs(prior, readings).fold(of_cells, |sum, own| sum.saturating_add(own.bytes))
}

impl Backend for CoregionalBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Kronecker
    }

    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        if prior.coregional.is_some() { Ok(()) } else { KroneckerBackend.supports(prior).and(Err(SEPARABLE)) }
    }

    fn suits(&self, _: &Load) -> bool {
        true
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        Cost { bytes: bytes_for(prior, readings), work: costs(prior, readings).map(|own| own.work).sum() }
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        Ok(Box::new(ByShape::new(process, observed)?))
    }

    /// Such a model has no number to learn.
    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        let value = ByShape::new(process, observed)?.state().log_likelihood;
        let (value, gradient) = (value.ok_or_else(|| Error::numerical("The likelihood"))?, process.theta.zeroed());
        Ok(Likelihood { value, gradient: wanted.gradient.then_some(gradient), scale: 1.0 })
    }
}
