//! From readings to a local model in the language of a definition, with every number stated.

use std::array::from_fn;

use super::layout::maximin;
use super::learn::{Freedom, Learned, learn};
use super::vecchia::{LEAST_NOISE, Sample, Vecchia};
use crate::data::Observed;
use crate::fit::monitor::Monitor;
use crate::fit::trial::Trial;
use crate::kernel::LARGEST_FIELD;
use crate::math::stats::mean_and_variance;
use crate::model::Recipe;
use crate::prior::Process;
use crate::spec::{self, Kernel, Positive, fixed, fixed_list};
use crate::{Design, Error, LARGEST_NUMBER, Readings, Result};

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
    recipe.model = model(design, &observed, freedom, monitor)?;
    // Readings in extreme units can lead to numbers that the language does not allow.
    let prior = recipe.prior(design, &observed).map_err(|_| Error::numerical("The local model"))?;
    Ok(Trial { recipe, process: Process::new(&prior, prior.params.starts()), score: f64::NAN })
}

/// The design's model with a local kernel and noise, for one value at each position.
pub fn model(design: &Design, observed: &Observed, freedom: Freedom, monitor: &dyn Monitor) -> Result<spec::Model> {
    match design.space.inputs.len() {
        1 => model_on::<1>(design, observed, freedom, monitor),
        2 => model_on::<2>(design, observed, freedom, monitor),
        3 => model_on::<3>(design, observed, freedom, monitor),
        _ => model_on::<4>(design, observed, freedom, monitor),
    }
}

fn model_on<const D: usize>(
    design: &Design,
    observed: &Observed,
    freedom: Freedom,
    monitor: &dyn Monitor,
) -> Result<spec::Model> {
    let (inputs, coordinates) = (design.space.for_model().inputs, &design.frame.coordinates);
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
    let Learned { lengths, knots, numbers } = learn(sample, freedom, design.seed, monitor)?;

    let variance = OPTIMISM * variance;
    let position = |center: &Vec<f64>| (0..D).map(|i| inputs[i].moved(inputs[i].min, center[i] * lengths[i])).collect();
    let lengthscale: [f64; D] = from_fn(|i| lengths[i] * coordinates[i].extent);
    let base = spec::Knots {
        on: None,
        lengthscale: lengthscale.map(Positive).to_vec(),
        knots: knots.centers.iter().map(position).collect(),
    };
    let fields: Vec<&[f64]> = numbers.fields.chunks(Vecchia::<D>::FIELDS).collect();
    // Three decimals of a logarithm are more than the readings determine, and keep the model short.
    let short = |field: &f64| (1e3 * field.clamp(-LARGEST_FIELD, LARGEST_FIELD)).round() / 1e3;
    let local = Kernel::Local(spec::Local {
        base: base.clone(),
        variance: fixed(variance),
        widths: knots.widths,
        amplitudes: fields.iter().map(|own| short(&own[0])).collect(),
        stretches: fields.iter().map(|own| own[1..own.len() - 1].iter().map(short).collect()).collect(),
    });
    let broad = spec::Distance {
        variance: fixed(variance * (2.0 * numbers.broad).exp()),
        lengthscale: fixed_list((0..D).map(|i| lengthscale[i] * numbers.broad_lengths[i].exp())),
        ..Default::default()
    };
    let mut model = design.model.with_kernel(Kernel::Sum(vec![Kernel::matern(1.5, broad), local]));
    if design.counting.is_none() {
        let variances =
            fixed_list(fields.iter().map(|own| variance * (LEAST_NOISE + (2.0 * own[own.len() - 1]).exp())));
        model.noise = Some(spec::Noise::Nearest(spec::KnotNoise { base, variances }));
    }
    Ok(model)
}
