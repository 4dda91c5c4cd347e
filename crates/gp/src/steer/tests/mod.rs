//! Steering, against closed forms, Monte Carlo and identities.

mod acquisitions;
mod instruments;
mod maps;

use std::sync::Arc;

use serde_json::{Value, json};

use crate::json::Node;
use crate::testing::{design, sampled};
use crate::{Acquisition, Ask, Design, Model, Pilot, Readings};

const NOISE: f64 = 0.01;

fn waves(x: &[f64]) -> f64 {
    x.iter().enumerate().map(|(input, x)| (5.0 * x + input as f64).sin()).sum()
}

fn fixed_model() -> Value {
    json!({
        "kernel": {"matern": {"nu": 2.5, "variance": 1.5, "lengthscale": 0.25}},
        "noise": {"gaussian": {"variance": NOISE}},
    })
}

fn model_of(design: &Arc<Design>, readings: Readings) -> Model {
    Model::new(Arc::clone(design), None, readings).unwrap()
}

/// A model with nothing to learn, of `count` readings of [`waves`].
fn started(inputs: usize, count: usize, steering: Value) -> Model {
    let design = design(inputs, fixed_model(), steering);
    model_of(&design, sampled(&design, count, NOISE.sqrt(), waves))
}

fn asking(acquisition: Value) -> Ask {
    Ask { acquisition: Some(Acquisition::read(&Node::new(&acquisition, "")).unwrap()), ..Ask::default() }
}

fn picks(model: &Model, ask: &Ask) -> Vec<Vec<f64>> {
    Pilot::default().ask(model, ask).unwrap().into_iter().map(|pick| pick.x).collect()
}

fn tell(model: &mut Model, x: &[f64], y: f64) {
    let mut reading = Readings::new(&model.design().space);
    reading.push(model.readings().len() as i64, x, &[y], &[f64::NAN], 1.0);
    model.extend(&reading).unwrap();
}

fn every_acquisition() -> Vec<Value> {
    let named = "adaptive variance integrated_variance information_gain ucb lcb expected_improvement \
        noisy_expected_improvement probability_of_improvement knowledge_gradient thompson maximum minimum gradient curvature";
    let with_options = [json!({"level_set": {"level": 0.3}}), json!({"target_probability": {"min": 0.2, "max": 0.6}})];
    named.split_whitespace().map(Value::from).chain(with_options).collect()
}
