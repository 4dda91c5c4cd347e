//! Solving shape by shape gives what the exact engine does.

use ndarray::Array2;
use serde_json::{Value, json};

use super::ByShape;
use crate::engine::exact::Exact;
use crate::engine::tests::{EQUAL, assert_same_posterior};
use crate::engine::{Cache, Engine, Predictor};
use crate::observe::Observed;
use crate::prior::Process;
use crate::testing::{assert_close, random_points, sampled_outputs, spectrum_design};
use crate::{Design, Model, Query, Readings};

const CHANNELS: usize = 8;
const OUTPUTS: [usize; 3] = [6, 0, 3];

fn deviation(channel: usize) -> f64 {
    0.1 + 0.02 * channel as f64
}

/// Cosines times the noise's deviation, which are orthogonal under it.
fn shape(number: usize, channel: usize) -> f64 {
    (std::f64::consts::PI * number as f64 * (channel as f64 + 0.5) / CHANNELS as f64).cos() * deviation(channel) * 5.0
}

fn model(shapes: [&[usize]; 3]) -> Value {
    let term = |numbers: &[usize], lengthscale: f64| {
        let loadings: Value =
            (0..CHANNELS).map(|channel| Value::from_iter(numbers.iter().map(|&own| shape(own, channel)))).collect();
        let within = json!({ "on": ["u", "v"], "variance": 2.0 * lengthscale, "lengthscale": lengthscale });
        json!({ "product": [{ "tasks": { "loadings": loadings, "diagonal": 0 } }, { "matern": within }] })
    };
    json!({
        "kernel": { "sum": [term(shapes[0], 0.6), term(shapes[1], 0.2), term(shapes[2], 0.35)] },
        "mean": { "constant": { "value": Vec::from_iter((0..CHANNELS).map(|channel| channel as f64 / 4.0)) } },
        "noise": { "gaussian": { "variance": Vec::from_iter((0..CHANNELS).map(|channel| deviation(channel).powi(2))) } },
        "transform": "none",
    })
}

fn design() -> std::sync::Arc<Design> {
    spectrum_design(CHANNELS, model([&[0], &[1], &[2, 3]]))
}

fn readings(design: &Design, count: usize) -> Readings {
    sampled_outputs(design, count, 0.15, |x, channel| {
        channel as f64 / 4.0 + shape(0, channel) * (3.0 * x[0]).sin() + 0.4 * shape(1, channel) * (7.0 * x[1]).cos()
    })
}

fn case(count: usize) -> (Process, Observed) {
    let design = design();
    let model = Model::new(design.clone(), None, readings(&design, count)).unwrap();
    (model.process.clone(), Observed::clone(&model.observed))
}

#[test]
fn equals_exact_at_once_and_one_by_one() {
    let ((process, mut observed), points) = (case(24), random_points(&design(), 6, 3));
    // A reading that was counted for less long.
    observed
        .noise_variance
        .row_mut(5)
        .indexed_iter_mut()
        .for_each(|(channel, own)| *own = 3.0 * deviation(channel).powi(2));
    let (exact, whole) = (Exact::new(&process, &observed).unwrap(), ByShape::new(&process, &observed).unwrap());
    let (mut grown, mut cache) = (ByShape::new(&process, &observed.select(&[])).unwrap(), Cache::default());
    for row in 0..observed.len() {
        grown.moments(points.view(), &OUTPUTS, Some(&mut cache)).unwrap();
        grown.extend(&observed.select(&[row])).unwrap();
    }
    for engine in [&whole, &grown] {
        assert!(!engine.state().approximate);
        assert_same_posterior(engine, &exact, &points, &OUTPUTS);
    }
    let [kept, fresh] = [Some(&mut cache), None].map(|cache| grown.moments(points.view(), &OUTPUTS, cache).unwrap());
    assert_close(&kept.variance, &fresh.variance, EQUAL);
}

#[test]
fn with_gaps_it_is_close_to_exact_and_says_so() {
    let ((process, mut observed), points) = (case(40), random_points(&design(), 30, 3));
    (0..40).for_each(|row| observed.values[[row, row * 3 % CHANNELS]] = f64::NAN);
    observed.values.row_mut(7).iter_mut().skip(1).for_each(|value| *value = f64::NAN);
    let (exact, own) = (Exact::new(&process, &observed).unwrap(), ByShape::new(&process, &observed).unwrap());
    let [expected, found] =
        [&exact as &dyn Engine, &own].map(|engine| engine.moments(points.view(), &OUTPUTS, None).unwrap());
    let off: Array2<f64> = (found.mean - expected.mean).abs() / expected.variance.sqrt();
    assert!(own.state().approximate && off.mean().unwrap() < 0.1 && off.iter().all(|off| *off < 1.0), "{off}");
    let ratios = (found.variance / expected.variance).sqrt();
    assert!(ratios.iter().all(|ratio| (0.85..1.2).contains(ratio)), "{ratios}");
}

#[test]
fn shapes_at_an_angle_are_left_to_the_exact_engine() {
    for (shapes, engine) in [([&[0][..], &[1], &[2]], "kronecker"), ([&[0], &[1], &[0]], "exact")] {
        let design = spectrum_design(CHANNELS, model(shapes));
        assert_eq!(Model::new(design.clone(), None, readings(&design, 10)).unwrap().describe().engine, engine);
    }
}

#[test]
fn past_the_dense_engines_it_is_what_a_restart_builds() {
    let design = spectrum_design(CHANNELS, model([&[0], &[1], &[2]]));
    let all = readings(&design, 4010);
    let mut grown = Model::new(design.clone(), None, all.select(0..30)).unwrap();
    grown.extend(&all.select(30..4010)).unwrap();
    let (restarted, query) = (Model::new(design.clone(), None, all).unwrap(), Query::at(random_points(&design, 5, 3)));
    let [found, expected] = [&grown, &restarted].map(|model| model.posterior(&query, None).unwrap().mean.unwrap());
    assert_close(&found, &expected, EQUAL);
    assert_eq!(grown.describe().engine, "vecchia");
}
