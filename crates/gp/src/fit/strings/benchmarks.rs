//! `cargo test -p gp --lib strings::benchmarks -- --ignored --nocapture`

use std::f64::consts::TAU;

use serde_json::{Value, json};

use super::tests::{extrapolation_error, waves};
use crate::testing::{fitted_model, told, try_design};
use crate::{Query, stats};

#[test]
#[ignore = "a benchmark"]
fn extrapolation() {
    let cases = [
        ("the paper's f0", 0.5, (1.0, 30.0), (3.75, 8.0)),
        ("the paper's f1", 0.5, (1.0, 8.0), (0.5, 16.0)),
        ("other frequencies", 0.5, (1.0, 24.0), (2.0, 12.0)),
        ("other frequencies", 0.5, (1.0, 10.0), (0.25, 40.0)),
        ("no whole cycles", 0.5, (1.0, 13.7), (13.7 / 21.3, 21.3)),
        ("off the middle", 0.437, (1.0, 37.1), (37.1 / 9.4, 9.4)),
        ("a kink", 0.56, (1.0, 11.0), (1.0, 27.0)),
    ];
    for (name, joint, left, right) in cases {
        let errors =
            ["periodic", "spectral_mixture"].map(|piece| extrapolation_error(piece, waves(joint, left, right)));
        println!("{name}, {} and {} cycles: periodic {:.1e}, spectral {:.1e}", left.1, right.1, errors[0], errors[1]);
    }
    let (first, second) = (waves(0.5, (0.5, 12.0), (1.0, 20.0)), waves(0.5, (1.0, 24.0), (0.25, 40.0)));
    println!("with harmonics: periodic {:.1e}", extrapolation_error("periodic", |t| first(t) + second(t)));
    let noisy = |t: f64| waves(0.5, (1.0, 30.0), (3.75, 8.0))(t) + 0.01 * (TAU * 1e7 * t * t).sin();
    println!("f0 with scatter of 0.01: periodic {:.1e}", extrapolation_error("periodic", noisy));
}

/// Silverman's motorcycle data, in ten folds by row number. `MCYCLE` names a CSV file of times and accelerations.
#[test]
#[ignore = "a benchmark"]
fn motorcycle() {
    let Some(text) = std::env::var_os("MCYCLE").map(|path| std::fs::read_to_string(path).unwrap()) else {
        return println!("Skipped: set MCYCLE to the file's path.");
    };
    let numbers = |line: &str| line.split(',').map(|cell| cell.trim().parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = text.lines().skip(1).map(numbers).collect();
    let strings = |count: Value| json!({ "kernel": { "string": { "strings": count } }, "noise": "per_string" });
    for model in [json!({ "kernel": { "matern": { "nu": 1.5 } } }), strings(json!(4)), strings(json!("auto"))] {
        let design = try_design(&json!({ "inputs": [{ "name": "t", "min": 0, "max": 60 }], "model": model })).unwrap();
        let mut total = 0.0;
        for fold in 0..10 {
            let kept = rows.iter().enumerate().filter(|row| row.0 % 10 != fold);
            let readings = told(&design, &kept.map(|(_, row)| json!({ "x": [row[0]], "y": row[1] })).collect());
            let fitted = fitted_model(&design, &readings);
            let before = total;
            for row in rows.iter().skip(fold).step_by(10) {
                let query = Query { noise: true, ..Query::at(ndarray::array![[row[0]]]) };
                let answer = fitted.posterior(&query, None).unwrap();
                let (mean, deviation) = (answer.mean.unwrap()[[0, 0]], answer.variance.unwrap()[[0, 0]].sqrt());
                total += stats::log_normal_density((row[1] - mean) / deviation) - deviation.ln();
            }
            let found = fitted.describe().model;
            println!(
                "  fold {fold}: {:.1} {} {}",
                total - before,
                found["kernel"]["string"]["boundaries"],
                found["transform"]
            );
        }
        println!("{model}: mean held-out log density {:.3}", total / rows.len() as f64);
    }
}
