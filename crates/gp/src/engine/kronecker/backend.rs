//! When the Kronecker engine serves a model of several outputs, and at what cost.

use super::noise::{self, Pattern};
use super::{Kronecker, bytes_for, most_corrected, parts};
use crate::Result;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted, exact};
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::spec::EngineKind;

/// Up to this many values, the exact engine is the quicker way to deal with gaps and told variances.
const FEW_VALUES: usize = 1024;
/// With so few outputs it is preferred to an approximation for as long as it fits in memory.
const FEW_OUTPUTS: usize = 8;

pub const SEPARABLE: &str = "a `product` of kernels that are each `on` the inputs alone or on the output alone (such as \
    `tasks`), to which `scaled` copies of `constant` may be added";

pub struct KroneckerBackend;

impl Backend for KroneckerBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Kronecker
    }

    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        prior.separable.as_ref().map(drop).ok_or(if prior.frame.outputs.len() > 1 {
            SEPARABLE
        } else {
            "several outputs"
        })
    }

    fn suits(&self, load: &Load) -> bool {
        let Some((process, parts)) = load.known else { return true };
        let (prior, values, outputs) = (load.prior, load.values(), load.prior.frame.outputs.len());
        let small = values.max(outputs) <= FEW_VALUES;
        if exact::bytes_for(prior, values) > prior.limits.memory_bytes / 2 || !small && outputs > FEW_OUTPUTS {
            return true;
        }
        let mut whole = parts[0].clone();
        parts[1..].iter().for_each(|more| whole.append(more));
        corrections(process, &whole).is_some_and(|count| count == 0 || !small)
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        let (n, p, rank) = (readings as f64, prior.frame.outputs.len() as f64, parts(prior).rank as f64);
        // The outputs' own decomposition is left out, since fewer readings would not make it cheaper.
        let pairs = (100.0 * prior.kernel.traits().cost as f64 + 4.0 * rank) * n * n;
        Cost { bytes: bytes_for(prior, readings), work: 6.0 * n.powi(3) + pairs + (4.0 * rank + 50.0) * n * p }
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Kronecker::new(process, observed)?))
    }

    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        Kronecker::new(process, observed)?.likelihood(wanted)
    }
}

/// How many values depart from the noise's pattern and are corrected for exactly. None if there are too many, so that
/// the solution would be iterative.
pub fn corrections(process: &Process, observed: &Observed) -> Option<usize> {
    let floors = noise::floors(process);
    let noise = noise::of_cells(process, observed, &floors).0;
    let live: Vec<bool> = noise.columns().into_iter().map(|column| column.iter().any(|cell| !cell.is_nan())).collect();
    let most = most_corrected(&process.prior, noise.dim());
    Pattern::new(noise.view(), &floors).exceptions(noise.view(), &live, most).map(|exceptions| exceptions.len())
}
