//! When the Vecchia engine serves, what it costs, and the likelihood that its fits climb.

use rayon::prelude::*;

use super::Vecchia;
use super::index::{Index, Shares};
use super::predict::SHARED;
use crate::Result;
use crate::engine::exact::ExactBackend;
use crate::engine::kronecker::KroneckerBackend;
use crate::engine::{Backend, Cost, Engine, Likelihood, Load, Wanted};
use crate::math::stats::rng;
use crate::observe::Observed;
use crate::prior::{Mean, Prior, Process};
use crate::spec::EngineKind;
use rand::seq::SliceRandom;

/// `auto` takes it once a dense engine has so many times the work with all the readings as with a neighbourhood. The two
/// then take about as long for a step, and a dense one far longer to be built. The second is for several outputs.
const DENSE_OVER_LOCAL: [f64; 2] = [450.0, 250.0];
/// Where a neighbourhood says too little, it waits for this many readings. An exact step then takes some 50 ms.
const MOST_DENSE: usize = 4000;
/// With more inputs, the nearest readings no longer screen off the rest.
const MOST_SCREENED: usize = 3;
/// A neighbourhood that takes more work than this, as of many outputs under the exact engine, is no remedy.
const MOST_BLOCK_WORK: f64 = 3e9;
/// A fit climbs the likelihood of up to so many values as a whole. The `kronecker` engine has the same work with the second
/// many readings. Neither depends on the kernel, so that the likelihoods of two kernels can be compared.
const MOST_WHOLE: [usize; 2] = [1100, 360];
/// The readings of one block of the likelihood. The far ones tell of the long lengths that the near ones cannot.
const BLOCK: Shares = Shares { near: 96, far: 32, images: 32, is_thinned: true };
const BLOCK_READINGS: usize = BLOCK.near + BLOCK.far;
/// Further blocks would sharpen a handful of numbers that are known to a few percent already. With several outputs, a block
/// says several times as much.
const MOST_BLOCKS: [usize; 2] = [32, 12];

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
        let (prior, outputs) = (load.prior, load.prior.frame.outputs.len());
        let is_cheaper = || {
            let dense = dense_backend(load);
            let [all, few] = [load.readings, if outputs == 1 { BLOCK_READINGS } else { SHARED.near + SHARED.far }];
            dense.cost(prior, all).work > DENSE_OVER_LOCAL[usize::from(outputs > 1)] * dense.cost(prior, few).work
        };
        load.readings > MOST_DENSE || load.readings > 3 * BLOCK_READINGS && neighbourhoods_serve(load) && is_cheaper()
    }

    fn cost(&self, prior: &Prior, readings: usize) -> Cost {
        let block = Load::planned(prior, readings.min(BLOCK_READINGS));
        let dense = dense_backend(&block).cost(prior, block.readings);
        // Small matrices are worked at about a tenth of the rate of large ones.
        let work = if readings > BLOCK_READINGS { 10.0 * blocks(prior, readings) as f64 } else { 1.0 } * dense.work;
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
        let (mut index, mut order) = (Index::new(process), Vec::from_iter(0..observed.len()));
        order.shuffle(&mut rng(0, 2));
        order.iter().for_each(|&row| index.push(observed.position(row)));
        // Every other one is taken from a thinner sample, down to one that a block spans. Otherwise none would show the long
        // range where readings are dense.
        let thinner = std::iter::successors(Some(order.len()), |&count| {
            (count > BLOCK_READINGS).then(|| (count / 6).max(BLOCK_READINGS))
        });
        let samples = thinner.skip(1).cycle().flat_map(|count| [order.len(), count]);
        let samples = Vec::from_iter(samples.take(blocks(&process.prior, order.len())));
        let block = |(center, &among): (usize, &usize)| {
            let around = index.around(index.positions.point(center), BLOCK, among, None);
            observed.select(&Vec::from_iter(around.rows.iter().map(|&place| order[place])))
        };
        Some(samples.par_iter().enumerate().map(block).collect())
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

/// Whether a neighbourhood is cheap, and says nearly all of a position. That of a task with many gaps may have no value of it at all.
fn neighbourhoods_serve(load: &Load) -> bool {
    let parts = load.known.map_or(&[][..], |known| known.1);
    let gaps =
        |output: usize| parts.iter().flat_map(|part| part.values.column(output)).filter(|value| value.is_nan()).count();
    let is_everywhere = |gaps: usize| 2 * gaps < SHARED.near || gaps == load.readings;
    let (frame, has_gaps) =
        (&load.prior.frame, load.values() < load.readings.saturating_mul(load.prior.frame.outputs.len()));
    frame.inputs() <= MOST_SCREENED
        && dense_backend(load).cost(load.prior, BLOCK_READINGS).work <= MOST_BLOCK_WORK
        && (!has_gaps || (0..frame.outputs.len()).map(gaps).all(is_everywhere))
}

/// Whether a fit should climb the likelihood of neighbourhoods, though a dense engine will have the posterior. A climb takes
/// some hundred times the work of building that.
pub fn fits_by_parts(load: &Load) -> bool {
    let is_large = || match dense_backend(load).kind() {
        EngineKind::Exact => load.values() > MOST_WHOLE[0],
        _ => load.readings > MOST_WHOLE[1],
    };
    load.prior.engine == EngineKind::Auto
        && VecchiaBackend.takes(load.prior).is_ok()
        && neighbourhoods_serve(load)
        && is_large()
}

fn blocks(prior: &Prior, readings: usize) -> usize {
    readings.div_ceil(BLOCK.near).min(MOST_BLOCKS[usize::from(prior.frame.outputs.len() > 1)])
}

pub fn bytes_for(prior: &Prior, readings: usize) -> usize {
    let (inputs, outputs) = (prior.frame.inputs(), prior.frame.outputs.len());
    let nodes = prior.images.as_ref().map_or(1, |group| group.elements.len()) * (6 + 2 * inputs);
    readings.saturating_mul(8 * (nodes + 4 * inputs + 7 * outputs + 11 + 2 * prior.kernel.width()))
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
