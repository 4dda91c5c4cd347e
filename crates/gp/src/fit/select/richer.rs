//! The kernels that are tried when a model names none.

use crate::math::stats::{quantile, sorted};
use crate::space::Frame;
use crate::spec::{Distance, Each, Hyperparameter, Kernel, LearnedMetric, Metric, Model, starting_at};

/// Past this many inputs, the further numbers of a richer kernel cannot be learned from a night's readings.
const MOST_INPUTS: usize = 6;
/// The most by which two scales' aspect ratios may differ. A higher limit fits crossed stripes, at the risk that
/// [`handicap`] describes.
const MOST_STRETCH: f64 = 12.0;
/// The log evidence that a tilt must gain for each reading. Lower, a map of one ridge takes its tilt sooner; higher,
/// fewer maps take the tilt of whichever feature was found first. `benches/savings.py` measures both.
const TILT_COST: f64 = 0.4;

/// What may take the first kernel's place if the evidence says so: fine detail on a broad background, and features
/// tilted against the axes. None for a line, which has a faster engine, or a symmetry, whose remainder is a second scale.
pub fn models(model: &Model, frame: &Frame) -> Vec<Model> {
    let is_open = model.kernel.is_none() && !model.has_symmetry();
    if !is_open || frame.outputs.len() > 1 || !(2..=MOST_INPUTS).contains(&frame.inputs()) {
        return Vec::new();
    }
    let inputs = &frame.coordinates[..frame.inputs()];
    let of_size = |share: f64| {
        let lengthscale = Each::List(inputs.iter().map(|input| starting_at(share * input.extent)).collect());
        Kernel::matern(1.5, Distance { lengthscale, ..Distance::default() })
    };
    let mut kernels = vec![Kernel::Sum(vec![of_size(0.5), of_size(0.05)])];
    if inputs.iter().all(|input| input.is_a_line()) {
        let metric = Some(Metric::Learned(LearnedMetric { rank: Some(1.into()) }));
        kernels.push(Kernel::matern(1.5, Distance { metric, ..Distance::default() }));
    }
    kernels.into_iter().map(|kernel| model.with_kernel(kernel)).collect()
}

/// The evidence that a fitted model must have to spare, since it risks being sure of places that it has not seen.
///
/// Steered readings crowd on a few features, whose tilt may not be that of the rest. Two scales that are stretched in
/// different directions take the inputs to act separately, and steering by that leaves most of the map unseen.
pub fn handicap(fitted: &Model, readings: usize) -> f64 {
    match &fitted.kernel {
        Some(Kernel::Matern(own)) if own.base.metric.is_some() => TILT_COST * readings as f64,
        Some(Kernel::Sum(parts)) => {
            let ratios = sorted(lengths(&parts[0]).zip(lengths(&parts[1])).map(|(broad, fine)| broad / fine));
            if quantile(&ratios, 1.0) > MOST_STRETCH * quantile(&ratios, 0.0) { f64::INFINITY } else { 0.0 }
        }
        _ => 0.0,
    }
}

fn lengths(kernel: &Kernel) -> impl Iterator<Item = f64> {
    let listed =
        if let Some(Distance { lengthscale: Each::List(all), .. }) = kernel.distance() { &all[..] } else { &[] };
    listed
        .iter()
        .filter_map(|length| if let Some(Hyperparameter::Fixed(length)) = length { Some(*length) } else { None })
}
