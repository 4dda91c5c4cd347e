//! A membrane, strings on several inputs, has no likelihood in O(n). With many readings it is left to the sampler.

use crate::engine::exact::ExactBackend;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted};
use crate::observe::Observed;
use crate::prior::{Mean, Noise, Prior, Process};
use crate::spec::EngineKind;
use crate::{Error, ErrorKind, Result};

/// Past this many readings a membrane is fitted by sampling, unless its model asks for the exact engine.
const MOST_UNSAMPLED: usize = 5000;
/// Until it has samples the exact engine stands in, up to a count by which a refit has long been due.
const MOST_WITHOUT_SAMPLES: usize = MOST_UNSAMPLED * 5 / 4;

/// Serves a membrane that has no samples yet. Those of a fit are served by [`super::condition`].
pub struct SampledBackend;

impl Backend for SampledBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Markov
    }

    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        if prior.strands.link.is_some() && prior.strands.chain.is_none() {
            Ok(())
        } else {
            Err("strings on several inputs")
        }
    }

    fn suits(&self, load: &Load) -> bool {
        let can_be_sampled = !matches!(load.prior.mean, Mean::Linear)
            && !matches!(load.prior.noise, Noise::PerString(_) | Noise::Nearest(_));
        can_be_sampled && load.readings > MOST_UNSAMPLED
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        let exact = ExactBackend.cost(prior, readings);
        if readings > MOST_WITHOUT_SAMPLES { Cost { bytes: bytes_for(prior, readings), ..exact } } else { exact }
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        if observed.len() <= MOST_WITHOUT_SAMPLES {
            return ExactBackend.condition(process, observed);
        }
        let detail = format!(
            "Past {MOST_WITHOUT_SAMPLES} readings, strings on several inputs answer only from a fit by \
             \"reversible_jump\". The readings are kept. Wait for the next fit, or request one."
        );
        Err(Error::new(ErrorKind::TooLarge, detail))
    }

    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        ExactBackend.likelihood(process, observed, wanted)
    }
}

/// Whether a fit goes through the sampler whatever its `method`.
pub fn is_preferred(prior: &Prior, readings: usize) -> bool {
    SampledBackend.serves(&Load::planned(prior, readings))
}

/// Whether samples serve even where they no longer match the readings.
pub fn is_needed(prior: &Prior, readings: usize) -> bool {
    readings > MOST_UNSAMPLED && is_preferred(prior, readings)
}

/// The memory of the samples, and of the chains that draw them.
pub fn bytes_for(prior: &Prior, readings: usize) -> usize {
    (32 << 20) + readings.saturating_mul(8 * (prior.frame.inputs() + 12))
}
