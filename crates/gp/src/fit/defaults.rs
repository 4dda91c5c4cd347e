//! The kernels that are tried when a model names none.

use serde_json::{Value, json};

use crate::kernel::Frame;
use crate::stats::{quantile, sorted};

/// `model` with a kernel: its own, or else the one to use before there is a fit.
pub fn first_model(model: &Value, frame: &Frame) -> Value {
    with_kernel(model, super::spectra::first_kernel(model, frame).unwrap_or_else(|| json!({ "matern": { "nu": 1.5 } })))
}

/// Past this many inputs, the further numbers of a richer kernel cannot be learned from a night's readings.
const MOST_INPUTS: usize = 6;
/// See [`handicap`]: a ratio of aspect ratios, and log evidence for each reading.
const MOST_STRETCH: f64 = 12.0;
const TILT_COST: f64 = 0.4;

/// What may take the first kernel's place if the evidence says so: fine detail on a broad background, and features
/// tilted against the axes. None for a line, which has a faster engine, or a symmetry, whose remainder is a second scale.
pub fn richer_models(model: &Value, frame: &Frame) -> Vec<Value> {
    let is_open = model["kernel"].is_null() && model["symmetry"].as_array().is_none_or(Vec::is_empty);
    if !is_open || frame.outputs.len() > 1 || !(2..=MOST_INPUTS).contains(&frame.inputs()) {
        return Vec::new();
    }
    let inputs = &frame.coordinates[..frame.inputs()];
    let of_size = |share: f64| {
        let lengths: Value = inputs.iter().map(|input| json!({ "start": share * input.extent })).collect();
        json!({ "matern": { "nu": 1.5, "lengthscale": lengths } })
    };
    let mut kernels = vec![json!({ "sum": [of_size(0.5), of_size(0.05)] })];
    if inputs.iter().all(|input| input.period.is_none()) {
        kernels.push(json!({ "matern": { "nu": 1.5, "metric": { "rank": 1 } } }));
    }
    kernels.into_iter().map(|kernel| with_kernel(model, kernel)).collect()
}

/// The evidence that a fitted model must have to spare, since it risks being sure of places that it has not seen.
///
/// Steered readings crowd on a few features, whose tilt may not be that of the rest. Two scales that are stretched in
/// different directions take the inputs to act separately, and steering by that leaves most of the map unseen.
pub fn handicap(fitted: &Value, readings: usize) -> f64 {
    if !fitted["kernel"]["matern"]["metric"].is_null() {
        return TILT_COST * readings as f64;
    }
    let lengths = |part: usize| fitted["kernel"]["sum"][part]["matern"]["lengthscale"].as_array().into_iter().flatten();
    let ratios = sorted(lengths(0).zip(lengths(1)).filter_map(|(a, b)| Some(a.as_f64()? / b.as_f64()?)));
    if quantile(&ratios, 1.0) > MOST_STRETCH * quantile(&ratios, 0.0) { f64::INFINITY } else { 0.0 }
}

fn with_kernel(model: &Value, kernel: Value) -> Value {
    let mut model = model.clone();
    if model["kernel"].is_null() {
        model["kernel"] = kernel;
    }
    model
}
