//! The exact engine serves every model, at O(n³) in the number of values.

use super::{Exact, bytes_for};
use crate::Result;
use crate::engine::kronecker::SEPARABLE;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted};
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::spec::EngineKind;

pub struct ExactBackend;

impl Backend for ExactBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Exact
    }

    fn supports(&self, _: &Prior) -> std::result::Result<(), &'static str> {
        Ok(())
    }

    fn takes_any_basis(&self) -> bool {
        true
    }

    fn suits(&self, _: &Load) -> bool {
        true
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        let values = readings.saturating_mul(prior.frame.outputs.len());
        let work = (values as f64).powi(3) + 100.0 * prior.kernel.traits().cost as f64 * (values as f64).powi(2);
        Cost { bytes: bytes_for(prior, values), work }
    }

    fn check_size(&self, load: &Load) -> Result<()> {
        let (prior, outputs) = (load.prior, load.prior.frame.outputs.len());
        if outputs == 1 {
            return Ok(());
        }
        let work = format!("The exact model of {} readings of {outputs} outputs", load.readings);
        prior.limits.check_memory(bytes_for(prior, load.values()), &work).map_err(|mut error| {
            error.detail += &match prior.separable {
                Some(_) => " Or leave `engine` out, so that the far smaller `kronecker` engine can serve.".to_owned(),
                None => format!(
                    " Or let the far smaller `kronecker` engine serve: leave `kernel` out, or make it {SEPARABLE}."
                ),
            };
            error
        })
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Exact::new(process, observed)?))
    }

    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        Exact::new(process, observed)?.likelihood(wanted)
    }
}
