//! Short ways to set up experiments in tests.

use std::sync::Arc;

use ndarray::Array2;
use rand::Rng;
use serde_json::{Value, json};

use crate::json::Node;
use crate::{Definition, Design, FitOptions, Limits, Model, Readings, Result, Space};

/// Checks a definition as the API takes it.
pub fn try_design(definition: &Value) -> Result<Arc<Design>> {
    let limits = Limits::default();
    let space = Space::read(&definition["inputs"], &definition["outputs"], &limits)?;
    let candidates = definition["candidates"].is_array().then(|| Arc::new(points(&space, &definition["candidates"])));
    let (model, steering, seed) =
        (&definition["model"], &definition["steering"], definition["seed"].as_u64().unwrap_or(0));
    Design::new(Definition { space, model, steering, candidates, seed, model_bounds: None }, &limits).map(Arc::new)
}

/// Inputs u, v, w, x3, … on [0, 1].
pub fn unit_inputs(count: usize) -> Value {
    let name = |index: usize| ["u", "v", "w"].get(index).map_or(format!("x{index}"), |name| name.to_string());
    (0..count).map(|index| json!({ "name": name(index), "min": 0, "max": 1 })).collect()
}

/// An experiment on [`unit_inputs`].
pub fn design(inputs: usize, model: Value, steering: Value) -> Arc<Design> {
    try_design(&json!({ "inputs": unit_inputs(inputs), "model": model, "steering": steering })).unwrap()
}

/// An experiment on two [`unit_inputs`], whose spectrum has the axis w = 0, 1, ….
pub fn spectrum_design(channels: usize, model: Value) -> Arc<Design> {
    let outputs = json!({ "axis": { "name": "w", "values": (0..channels).collect::<Vec<_>>() } });
    try_design(&json!({ "inputs": unit_inputs(2), "outputs": outputs, "model": model })).unwrap()
}

pub fn points(space: &Space, list: &Value) -> Array2<f64> {
    let rows: Vec<Vec<f64>> = Node::new(list, "").list().unwrap().iter().map(|x| space.position(x).unwrap()).collect();
    Array2::from_shape_fn((rows.len(), space.inputs.len()), |(row, input)| rows[row][input])
}

pub fn random_points(design: &Design, count: usize, seed: u64) -> Array2<f64> {
    let (inputs, mut rng) = (&design.space.inputs, crate::math::stats::rng(seed, 0));
    Array2::from_shape_fn((count, inputs.len()), |(_, input)| rng.random_range(inputs[input].min..inputs[input].max))
}

/// Readings as the API takes them.
pub fn told(design: &Design, observations: &Value) -> Readings {
    let (mut readings, outputs) = (Readings::new(&design.space), design.space.outputs.count());
    let each = |value: &Value| -> Vec<f64> {
        (0..outputs).map(|output| value.get(output).unwrap_or(value).as_f64().unwrap_or(f64::NAN)).collect()
    };
    for (id, row) in observations.as_array().unwrap().iter().enumerate() {
        let x = design.space.position(&Node::new(&row["x"], "")).unwrap();
        readings.push(
            id as i64,
            &x,
            &each(&row["y"]),
            &each(&row["variance"]),
            row["exposure"].as_f64().unwrap_or(1.0),
        );
    }
    readings
}

/// `count` readings of `signal` at random positions, with normal `noise` that is not told.
pub fn sampled(design: &Design, count: usize, noise: f64, signal: impl Fn(&[f64]) -> f64) -> Readings {
    sampled_outputs(design, count, noise, |x, _| signal(x))
}

/// As [`sampled`], of a signal that depends on the output too and is NaN at a gap.
pub fn sampled_outputs(design: &Design, count: usize, noise: f64, signal: impl Fn(&[f64], usize) -> f64) -> Readings {
    let (mut readings, mut rng) = (Readings::new(&design.space), crate::math::stats::rng(1, 1));
    for (id, x) in random_points(design, count, 1).outer_iter().map(crate::math::linalg::slice).enumerate() {
        let measure = |output| signal(x, output) + noise * rng.sample::<f64, _>(rand_distr::StandardNormal);
        let y: Vec<f64> = (0..readings.outputs()).map(measure).collect();
        readings.push(id as i64, x, &y, &vec![f64::NAN; y.len()], 1.0);
    }
    readings
}

/// The model after a fit with the usual options.
pub fn fitted_model(design: &Arc<Design>, readings: &Readings) -> Model {
    crate::fit(design, readings, None, &FitOptions::default(), &()).unwrap().model(design, readings).unwrap()
}

/// Asserts that no entry is off by more than `tolerance` × (1 + the largest expected).
#[track_caller]
pub fn assert_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
) {
    let (found, expected): (Vec<&f64>, Vec<&f64>) = (found.into_iter().collect(), expected.into_iter().collect());
    assert_eq!(found.len(), expected.len());
    let size = 1.0 + expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    for (place, (found, expected)) in found.into_iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance * size, "entry {place} is {found}, not {expected}");
    }
}
