use std::f64::consts::TAU;

use ndarray::{Array1, Axis};
use serde_json::{Value, json};

use crate::testing::{design, fitted_model, sampled};
use crate::{Model, Query, Readings};

/// A sinusoid on each side of `joint`, as (amplitude, frequency), both rising through 0 there.
fn waves(joint: f64, left: (f64, f64), right: (f64, f64)) -> impl Fn(f64) -> f64 {
    move |t| {
        let (amplitude, frequency) = if t <= joint { left } else { right };
        amplitude * (TAU * frequency * (t - joint)).sin()
    }
}

/// The mean absolute error outside [0.25, 0.75] of two strings that were told the inside, at 300 readings a unit.
fn extrapolation_error(piece: &str, signal: impl Fn(f64) -> f64) -> f64 {
    let design = design(1, json!({ "kernel": { "string": { "strings": 2, "kernel": piece } } }), Value::Null);
    let mut readings = Readings::new(&design.space);
    for (id, t) in (75..=225).map(|step| (step, step as f64 / 300.0)) {
        readings.push(id, &[t], &[signal(t)], &[f64::NAN], 1.0);
    }
    let outside: Array1<f64> = (0..250).chain(751..=1000).map(|step| f64::from(step) / 1000.0).collect();
    let query = Query::at(outside.clone().insert_axis(Axis(1)));
    let mean = fitted_model(&design, &readings).posterior(&query, None).unwrap().mean.unwrap();
    (&mean.column(0) - &outside.mapv(signal)).abs().mean().unwrap()
}

fn boundaries(model: &Model, pointer: &str) -> Vec<f64> {
    serde_json::from_value(model.describe().model.pointer(pointer).unwrap()["string"]["boundaries"].clone()).unwrap()
}

/// Kom Samo and Roberts, Table 2.
#[test]
fn two_periodic_strings_extrapolate_each_side() {
    for (left, right) in [((1.0, 30.0), (3.75, 8.0)), ((1.0, 8.0), (0.5, 16.0))] {
        let error = extrapolation_error("periodic", waves(0.5, left, right));
        assert!(error <= 0.02, "{left:?} {right:?}: {error}");
    }
}

#[test]
fn auto_finds_as_many_strings_as_there_are_regimes() {
    let design = design(1, json!({ "kernel": "string", "transform": "none" }), Value::Null);
    let found = |signal: &dyn Fn(f64) -> f64| {
        boundaries(&fitted_model(&design, &sampled(&design, 300, 0.05, |x| signal(x[0]))), "/kernel")
    };
    assert_eq!(found(&|t| (9.0 * t).sin()), [0.0; 0]);
    let burst = found(&|t| t + if (0.4..0.6).contains(&t) { (TAU * 20.0 * t).sin() } else { 0.0 });
    assert!(burst.len() == 2 && (burst[0] - 0.4).abs() < 0.03 && (burst[1] - 0.6).abs() < 0.03, "{burst:?}");
}

#[test]
fn each_string_learns_its_own_noise() {
    let model = json!({ "kernel": { "string": { "strings": 2 } }, "noise": "per_string", "transform": "none" });
    let design = design(1, model, Value::Null);
    let unit = sampled(&design, 400, 1.0, |_| 0.0);
    let mut readings = Readings::new(&design.space);
    for row in 0..unit.len() {
        let t = unit.position(row)[0];
        let y = (5.0 * t).sin() + unit.rate(row, 0) * if t < 0.7 { 0.02 } else { 0.3 };
        readings.push(row as i64, &[t], &[y], &[f64::NAN], 1.0);
    }
    let model = fitted_model(&design, &readings);
    assert!((boundaries(&model, "/kernel")[0] - 0.7).abs() < 0.02);
    for (string, noise) in [0.02, 0.3].into_iter().enumerate() {
        let found = model.describe().model["noise"]["per_string"]["variances"][string].as_f64().unwrap().sqrt();
        assert!((found / noise - 1.0).abs() < 0.25, "{found}, not {noise}");
    }
}

#[test]
fn a_membrane_learns_a_boundary_on_each_input() {
    let string = |on: &str| json!({ "string": { "on": [on], "strings": 2 } });
    let design =
        design(2, json!({ "kernel": { "sum": [string("u"), string("v")] }, "transform": "none" }), Value::Null);
    let (along_u, along_v) = (waves(0.6, (0.0, 1.0), (1.0, 8.0)), waves(0.35, (1.0, 9.0), (0.0, 1.0)));
    let model = fitted_model(&design, &sampled(&design, 160, 0.03, |x| along_u(x[0]) + along_v(x[1])));
    for (pointer, expected) in [("/kernel/sum/0", 0.6), ("/kernel/sum/1", 0.35)] {
        let found = boundaries(&model, pointer);
        assert!((found[0] - expected).abs() < 0.05, "{found:?}");
    }
}

#[test]
fn few_or_flat_readings_still_fit() {
    for (strings, piece) in [(json!(4), "periodic"), (json!("auto"), "matern"), (json!(3), "spectral_mixture")] {
        let design = design(1, json!({ "kernel": { "string": { "strings": strings, "kernel": piece } } }), Value::Null);
        for (count, noise) in [(1, 0.1), (2, 0.1), (7, 0.1), (20, 0.0)] {
            let model = fitted_model(&design, &sampled(&design, count, noise, |_| 5.0));
            assert!(model.posterior(&Query::at(ndarray::array![[0.0]]), None).unwrap().variance.unwrap()[[0, 0]] > 0.0);
        }
    }
}
