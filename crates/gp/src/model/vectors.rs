//! Posteriors computed by a separate program, for every part of the model language.

use serde_json::Value;

use crate::testing::{assert_close, points, told, try_design};
use crate::{Model, Query, Scale};

fn flat(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![value.as_f64().unwrap()], |items| items.iter().flat_map(flat).collect())
}

/// Checks a case with its last readings told one by one, and again with the model that the first describes.
fn check(case: &Value) {
    let mut definition = case["experiment"].clone();
    println!("{}", definition["name"]);
    for _ in 0..2 {
        let design = try_design(&definition).unwrap();
        let readings = told(&design, &case["observations"]);
        let mut model = Model::new(design.clone(), None, readings.select(0..readings.len() - 4)).unwrap();
        (readings.len() - 4..readings.len()).for_each(|row| model.extend(&readings.select([row])).unwrap());
        let query = Query {
            include: serde_json::from_value(case["query"]["include"].clone()).unwrap(),
            scale: if case["query"]["scale"] == "latent" { Scale::Latent } else { Scale::Data },
            ..Query::at(points(&design.space, &case["query"]["points"]))
        };
        let (answer, description) = (model.posterior(&query, None).unwrap(), model.describe());
        for (key, expected) in case["expected"].as_object().unwrap() {
            let found: Vec<f64> = match key.as_str() {
                "mean" => answer.mean.iter().flatten().copied().collect(),
                "median" => answer.median.iter().flatten().copied().collect(),
                "variance" => answer.variance.iter().flatten().copied().collect(),
                "covariance" => answer.covariance.iter().flatten().copied().collect(),
                "gradient" => answer.gradient.iter().flatten().copied().collect(),
                _ => description.log_likelihood.into_iter().collect(),
            };
            assert_close(&found, &flat(expected), if key == "gradient" { 1e-4 } else { 1e-6 });
        }
        definition["model"] = description.model;
    }
}

fn check_all(lines: &str, count: usize) {
    assert_eq!(lines.lines().map(|line| check(&serde_json::from_str(line).unwrap())).count(), count);
}

#[test]
fn core() {
    check_all(include_str!("../../tests/vectors/core.jsonl"), 22);
}

#[test]
fn kernels() {
    check_all(include_str!("../../tests/vectors/kernels.jsonl"), 19);
}

#[test]
fn improper() {
    check_all(include_str!("../../tests/vectors/improper.jsonl"), 9);
}

#[test]
fn outputs() {
    check_all(include_str!("../../tests/vectors/outputs.jsonl"), 6);
}

#[test]
fn strings() {
    check_all(include_str!("../../tests/vectors/strings.jsonl"), 7);
}
