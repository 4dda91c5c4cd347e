//! From readings to a local model in the language of a definition, with every number stated.

use std::array::from_fn;

use super::departures::Freedom;
use super::features::fields;
use super::layout::maximin;
use super::learn::{Learned, learn};
use super::vecchia::{LEAST_NOISE, Sample};
use crate::data::Observed;
use crate::fit::monitor::Monitor;
use crate::fit::trial::Trial;
use crate::kernel::LARGEST_FIELD;
use crate::math::knots::Knots;
use crate::math::stats::mean_and_variance;
use crate::model::Recipe;
use crate::spec::{self, Kernel, Positive, fixed, fixed_list};
use crate::{Design, Error, Input, LARGEST_NUMBER, Readings, Result};

/// Every variance is raised by this factor, since the fields were fitted to the very readings that they explain.
pub const OPTIMISM: f64 = 1.5;

/// `recipe` with a local kernel and noise, learned from `readings` of which none is doubted.
pub fn trial(
    design: &Design,
    readings: &Readings,
    mut recipe: Recipe,
    freedom: Freedom,
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let observed = recipe.observe(design, readings, 0..readings.len());
    recipe.model = learned(design, &observed, freedom, OPTIMISM, monitor)?.into_model(design);
    Trial::stated(design, recipe, &observed)
}

/// The terms of the kernel, and the noise.
pub struct Written {
    pub terms: Vec<Kernel>,
    noise: spec::KnotNoise,
}

impl Written {
    /// Counts keep their own noise.
    pub fn into_model(self, design: &Design) -> spec::Model {
        let model = design.model.with_kernel(Kernel::Sum(self.terms));
        let noise = design.counting.is_none().then_some(spec::Noise::Nearest(self.noise));
        spec::Model { noise: noise.or(model.noise.clone()), ..model }
    }
}

/// A local kernel and noise, for one value at each position. Every variance is multiplied by `optimism`.
pub fn learned(
    design: &Design,
    observed: &Observed,
    freedom: Freedom,
    optimism: f64,
    monitor: &dyn Monitor,
) -> Result<Written> {
    let on = [learned_on::<1>, learned_on::<2>, learned_on::<3>, learned_on::<4>][design.space.inputs.len() - 1];
    on(design, observed, freedom, optimism, monitor)
}

fn learned_on<const D: usize>(
    design: &Design,
    observed: &Observed,
    freedom: Freedom,
    optimism: f64,
    monitor: &dyn Monitor,
) -> Result<Written> {
    let (writer, sample) = Writer::<D>::new(design, observed, optimism)?;
    Ok(writer.write(learn(sample, freedom, design.seed, monitor)?))
}

/// Takes what was learned from a [`Sample`] back to the units of the model.
pub struct Writer<'a, const D: usize> {
    pub design: &'a Design,
    pub inputs: Vec<Input>,
    /// What a variance of 1 in the sample is written as.
    pub variance: f64,
}

/// Three decimals of a logarithm are more than the readings determine, and keep the model short.
pub fn short(field: f64) -> f64 {
    (1e3 * field.clamp(-LARGEST_FIELD, LARGEST_FIELD)).round() / 1e3
}

/// A `local` kernel, from the fields of each of its `knots` in turn.
pub fn local_kernel<const D: usize>(base: spec::Knots, knots: Knots, of_knots: &[f64], variance: f64) -> Kernel {
    Kernel::Local(spec::Local {
        base,
        variance: fixed(variance),
        widths: knots.widths,
        amplitudes: of_knots.chunks(fields(D)).map(|own| own[0]).collect(),
        stretches: of_knots.chunks(fields(D)).map(|own| own[1..fields(D) - 1].to_vec()).collect(),
    })
}

impl<'a, const D: usize> Writer<'a, D> {
    /// The sample has each input's range as its unit.
    pub fn new(design: &'a Design, observed: &Observed, optimism: f64) -> Result<(Self, Sample<D>)> {
        let inputs = design.space.for_model().inputs;
        let (mean, variance) = mean_and_variance(observed.values.iter().copied());
        if !(1e-80..1e-10 * LARGEST_NUMBER).contains(&variance) {
            return Err(Error::numerical("The local model"));
        }
        let units: Vec<[f64; D]> = observed.x.outer_iter().map(|x| from_fn(|i| inputs[i].to_unit(x[i]))).collect();
        let order = maximin(&units);
        let sample = Sample {
            x: order.iter().map(|&row| units[row]).collect(),
            values: order.iter().map(|&row| (observed.values[[row, 0]] - mean) / variance.sqrt()).collect(),
            told: order.iter().map(|&row| observed.noise_variance[[row, 0]] / variance).collect(),
        };
        Ok((Self { design, inputs, variance: optimism * variance }, sample))
    }

    /// From `lengths` in the sample's units.
    pub fn lengthscale(&self, lengths: [f64; D]) -> [f64; D] {
        from_fn(|i| lengths[i] * self.design.frame.coordinates[i].extent)
    }

    /// From a `point` that has `lengths` as its units.
    pub fn position(&self, point: &[f64], lengths: [f64; D]) -> Vec<f64> {
        (0..D).map(|i| self.inputs[i].moved(self.inputs[i].min, point[i] * lengths[i])).collect()
    }

    pub fn write(&self, Learned { lengths, knots, numbers }: Learned<D>) -> Written {
        let on = self.design.frame.names(&Vec::from_iter(0..D));
        let (lengthscale, variance) = (self.lengthscale(lengths), self.variance);
        let base = spec::Knots {
            on: on.clone(),
            lengthscale: lengthscale.map(Positive).to_vec(),
            knots: knots.centers.iter().map(|center| self.position(center, lengths)).collect(),
        };
        let broad = spec::Distance {
            variance: fixed(variance * (2.0 * numbers.broad).exp()),
            lengthscale: fixed_list((0..D).map(|i| lengthscale[i] * numbers.broad_lengths[i].exp())),
            on,
            ..Default::default()
        };
        let rounded: Vec<f64> = numbers.fields.iter().copied().map(short).collect();
        let terms = vec![Kernel::matern(1.5, broad), local_kernel::<D>(base.clone(), knots, &rounded, variance)];
        let noise = |own: &[f64]| variance * (LEAST_NOISE + (2.0 * own[fields(D) - 1]).exp());
        Written {
            terms,
            noise: spec::KnotNoise { base, variances: fixed_list(numbers.fields.chunks(fields(D)).map(noise)) },
        }
    }
}
