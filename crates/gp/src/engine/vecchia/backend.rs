//! When the Vecchia engine serves, what it costs, and the likelihood that its fits climb.

use rayon::prelude::*;

use super::Vecchia;
use super::index::{Index, Shares};
use crate::Result;
use crate::engine::exact::ExactBackend;
use crate::engine::kronecker::KroneckerBackend;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted};
use crate::math::stats::subset;
use crate::observe::Observed;
use crate::prior::{Mean, Prior, Process};
use crate::spec::EngineKind;

/// Past this many readings `auto` takes it. There an exact step takes some 50 ms, and grows as n².
const MOST_DENSE: usize = 4000;
/// The readings of one block of the likelihood. The far ones tell of the long lengths that the near ones cannot.
const BLOCK: Shares = Shares { near: 96, far: 32, images: 32 };
const BLOCK_READINGS: usize = BLOCK.near + BLOCK.far;
/// Further blocks would sharpen a handful of numbers that are known to a few percent already.
const MOST_BLOCKS: usize = 96;

pub struct VecchiaBackend;

impl Backend for VecchiaBackend {
    fn kind(&self) -> EngineKind {
        EngineKind::Vecchia
    }

    fn supports(&self, prior: &Prior) -> std::result::Result<(), &'static str> {
        if !prior.is_local {
            Err(
                "a kernel under which near readings tell most, so no `periodic`, `period`, `spectral_mixture`, `shifted`, \
                 `additive` or `string`",
            )
        } else if matches!(prior.mean, Mean::Average) {
            Err("any `mean` but `average`, which every reading changes everywhere")
        } else {
            Ok(())
        }
    }

    fn suits(&self, load: &Load) -> bool {
        load.readings > MOST_DENSE
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        let block = Load::planned(prior, readings.min(BLOCK_READINGS));
        let dense = dense_backend(&block).cost(prior, block.readings);
        // Small matrices are worked at about a tenth of the rate of large ones.
        let work = if readings > BLOCK_READINGS { 10.0 * blocks(readings) as f64 } else { 1.0 } * dense.work;
        Cost { bytes: bytes_for(prior, readings).saturating_add(dense.bytes), work }
    }

    fn check_size(&self, load: &Load) -> Result<()> {
        let block = Load::planned(load.prior, load.readings.min(BLOCK_READINGS));
        dense_backend(&block).check_size(&block)
    }

    fn condition(&self, process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Vecchia::new(process, observed)?))
    }

    /// The neighbourhoods of some readings.
    fn parts(&self, process: &Process, observed: &Observed) -> Option<Vec<Observed>> {
        if observed.len() <= BLOCK_READINGS {
            return None;
        }
        let mut index = Index::new(process);
        index.extend(observed.x.view());
        let block =
            |&row: &usize| observed.select(&index.around(index.readings.point(row), BLOCK, usize::MAX, None).rows);
        Some(subset(observed.len(), blocks(observed.len()), 0).par_iter().map(block).collect())
    }

    /// That of the [`Self::parts`] taken as independent, and scaled up to all the readings.
    fn likelihood(&self, process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
        let Some(parts) = self.parts(process, observed) else { return dense_likelihood(process, observed, wanted) };
        let weight = observed.len() as f64 / parts.iter().map(Observed::len).sum::<usize>() as f64;
        let mut sum = Likelihood { value: 0.0, gradient: wanted.gradient.then(|| process.theta.zeroed()), scale: 1.0 };
        for part in &parts {
            let own = dense_likelihood(process, part, Wanted { best_scale: false, ..wanted })?;
            sum.value += weight * own.value;
            sum.gradient.iter_mut().zip(&own.gradient).for_each(|(sum, own)| sum.add_scaled(weight, own));
        }
        Ok(sum)
    }
}

fn blocks(readings: usize) -> usize {
    readings.div_ceil(BLOCK.near).min(MOST_BLOCKS)
}

pub fn bytes_for(prior: &Prior, readings: usize) -> usize {
    let (inputs, outputs) = (prior.frame.inputs(), prior.frame.outputs.len());
    let nodes = prior.images.as_ref().map_or(1, |group| group.elements.len()) * (6 + 2 * inputs);
    readings.saturating_mul(8 * (nodes + 2 * inputs + 6 * outputs + 5 + prior.kernel.width()))
}

fn dense_backend(load: &Load) -> &'static dyn Backend {
    if KroneckerBackend.supports(load.prior).is_ok() && KroneckerBackend.suits(load) {
        &KroneckerBackend
    } else {
        &ExactBackend
    }
}

/// The posterior given one neighbourhood.
pub fn dense(process: &Process, observed: &Observed) -> Result<Box<dyn Engine>> {
    dense_backend(&Load::of(process, &[observed])).condition(process, observed)
}

pub fn dense_likelihood(process: &Process, observed: &Observed, wanted: Wanted) -> Result<Likelihood> {
    dense_backend(&Load::of(process, &[observed])).likelihood(process, observed, wanted)
}
