use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array2, array};
use rand::Rng;
use serde_json::{Value, json};

use crate::math::stats::rng;
use crate::testing::{design, random_points, sampled};
use crate::{Design, ErrorKind, FitOptions, Fitted, Method, Model, Monitor, Query, Readings, fit};

fn options(iterations: usize) -> FitOptions {
    FitOptions { method: Method::ReversibleJump, starts: None, iterations: Some(iterations) }
}

/// The fit as it comes back from storage.
fn jump(design: &Arc<Design>, readings: &Readings, iterations: usize) -> (Fitted, Model) {
    let stored = serde_json::to_string(&fit(design, readings, None, &options(iterations), &()).unwrap()).unwrap();
    let fitted: Fitted = serde_json::from_str(&stored).unwrap();
    let model = fitted.model(design, readings).unwrap();
    (fitted, model)
}

fn moments(model: &Model, points: &Array2<f64>) -> [Array2<f64>; 2] {
    let answer = model.posterior(&Query::at(points.clone()), None).unwrap();
    [answer.mean.unwrap(), answer.variance.unwrap()]
}

fn error(model: &Model, truth: impl Fn(&[f64]) -> f64) -> f64 {
    let points = random_points(model.design(), 200, 5);
    let mean = &moments(model, &points)[0];
    (points.outer_iter().zip(mean).map(|(x, mean)| (mean - truth(&x.to_vec())).powi(2)).sum::<f64>() / 200.0).sqrt()
}

fn burst(t: f64) -> f64 {
    t + if (0.4..0.6).contains(&t) { (TAU * 20.0 * t).sin() } else { 0.0 }
}

#[test]
fn with_no_data_it_returns_its_prior() {
    let piece = json!({ "matern": { "nu": 1.5, "variance": 4, "lengthscale": {} } });
    let design = design(
        1,
        json!({ "kernel": { "string": { "strings": "auto", "kernel": piece } }, "mean": "zero" }),
        Value::Null,
    );
    let (fitted, _) = jump(&design, &Readings::new(&design.space), 4000);
    let found = &fitted.report["change_points"]["u"];
    for count in 0..5 {
        let probability = found["count_probabilities"][count].as_f64().unwrap();
        assert!((probability - 0.5_f64.powi(count as i32 + 1)).abs() < 0.025, "{count}: {probability}");
    }
    let density: Vec<f64> = serde_json::from_value(found["density"].clone()).unwrap();
    for quarter in density.chunks(25).map(|bins| bins.iter().sum::<f64>()) {
        assert!((quarter - 0.25).abs() < 0.04, "{quarter}");
    }
}

#[test]
fn with_fixed_strings_it_agrees_with_the_exact_posterior() {
    let piece = |length: f64| json!({ "matern": { "nu": 1.5, "variance": 1, "lengthscale": length } });
    let string =
        |on: &str| json!({ "string": { "on": [on], "boundaries": [0.5], "kernels": [piece(0.5), piece(0.2)] } });
    let model =
        json!({ "kernel": { "sum": [string("u"), string("v")] }, "noise": { "gaussian": { "variance": 0.04 } } });
    let design = design(2, model, Value::Null);
    let readings = sampled(&design, 70, 0.2, |x| (5.0 * x[0]).sin() + (9.0 * x[1] * x[1]).cos());
    let (mut model, points) = (jump(&design, &readings.select(0..60), 600).1, random_points(&design, 30, 3));
    model.extend(&readings.select(60..70)).unwrap();
    assert!(model.describe().approximate);
    let [mean, variance] = moments(&model, &points);
    let [exact_mean, exact_variance] = moments(&Model::new(design, None, readings).unwrap(), &points);
    assert!(((mean - exact_mean) / exact_variance.sqrt()).iter().all(|off| off.abs() < 0.5));
    assert!((variance / exact_variance).iter().all(|ratio| (0.6..1.5).contains(ratio)));
}

#[test]
fn it_finds_the_change_points_of_a_burst_and_is_least_sure_between_them() {
    let design = design(1, json!({ "kernel": "string" }), Value::Null);
    let (fitted, model) = jump(&design, &sampled(&design, 400, 0.05, |x| burst(x[0])), 1000);
    let found = &fitted.report["change_points"]["u"];
    assert_eq!(found["count"], 2, "{found}");
    for (rank, truth) in [0.4, 0.6].into_iter().enumerate() {
        assert!((found["places"][rank]["median"].as_f64().unwrap() - truth).abs() < 0.02, "{found}");
    }
    assert!(error(&model, |x| burst(x[0])) < 0.05);
    let points = Array2::from_shape_fn((101, 1), |(point, _)| point as f64 / 100.0);
    let least_sure = crate::math::stats::highest(&moments(&model, &points)[1].flatten().to_vec(), 3);
    assert!(least_sure.iter().all(|point| (39..=61).contains(point)), "{least_sure:?}");
    assert_eq!(model.describe().model["kernel"]["string"]["boundaries"].as_array().unwrap().len(), 2);
}

#[test]
fn a_product_link_recovers_a_product() {
    let string = |on: &str| json!({ "string": { "on": [on] } });
    let design = design(2, json!({ "kernel": { "product": [string("u"), string("v")] } }), Value::Null);
    let truth = |x: &[f64]| 3.0 + (7.0 * x[0]).sin() * (5.0 * x[1]).cos();
    assert!(error(&jump(&design, &sampled(&design, 400, 0.05, truth), 300).1, truth) < 0.04);
}

#[test]
fn small_counts_are_sampled_without_bias() {
    let design = design(1, json!({ "kernel": "string", "noise": "poisson" }), Value::Null);
    let rate = |x: &[f64]| 0.3 + 3.0 * (-((x[0] - 0.5) / 0.1).powi(2)).exp();
    let (mut readings, mut rng) = (Readings::new(&design.space), rng(3, 0));
    for (id, t) in (0..1500).map(|step| (step, step as f64 / 1500.0)) {
        let count = rng.sample(rand_distr::Poisson::new(2.0 * rate(&[t])).unwrap());
        readings.push(id, &[t], &[count], &[f64::NAN], 2.0);
    }
    let model = jump(&design, &readings, 400).1;
    let background = moments(&model, &array![[0.1], [0.2], [0.8], [0.9]])[0].mean().unwrap();
    assert!((background - 0.3).abs() < 0.06 && error(&model, rate) < 0.15, "{background} {}", error(&model, rate));
}

#[test]
fn it_stops_when_cancelled_and_refuses_other_models() {
    struct Cancelled;
    impl Monitor for Cancelled {
        fn cancelled(&self) -> bool {
            true
        }
    }
    let strings = design(1, json!({ "kernel": "string" }), Value::Null);
    let readings = sampled(&strings, 20, 0.1, |x| x[0]);
    assert_eq!(fit(&strings, &readings, None, &options(1_000_000), &Cancelled).unwrap_err().kind, ErrorKind::Cancelled);
    let error = options(100).check(&design(1, Value::Null, Value::Null), "/refit").unwrap_err();
    assert!(error.pointer.unwrap() == "/refit/method" && error.detail.contains("`string`"));
}

#[test]
fn a_large_membrane_is_fitted_by_the_sampler_unasked() {
    let string = |on: &str| json!({ "string": { "on": [on] } });
    let design = design(2, json!({ "kernel": { "sum": [string("u"), string("v")] } }), Value::Null);
    let truth = |x: &[f64]| burst(x[0]) + (4.0 * x[1]).sin();
    let readings = sampled(&design, 20_000, 0.3, truth);
    assert_eq!(Model::new(design.clone(), None, readings.clone()).err().unwrap().kind, ErrorKind::TooLarge);
    let options = FitOptions { iterations: Some(150), starts: Some(2), ..FitOptions::default() };
    assert!(
        error(&fit(&design, &readings, None, &options, &()).unwrap().model(&design, &readings).unwrap(), truth) < 0.04
    );
}
