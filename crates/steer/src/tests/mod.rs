//! Steering, against closed forms, Monte Carlo and identities.

mod acquisitions;
mod beamline;
mod changes;
mod counting;
mod instruments;
mod lines;
mod maps;
mod models;
mod optimum;
mod parameters;
mod savings;
mod stopping;

use std::sync::Arc;

use ndarray::Array2;
use rand::Rng;
use serde_json::{Value, json};

use crate::{Ask, Pilot};
use gp::json::Node;
use gp::math::linalg::slice;
use gp::math::stats::{mean_and_variance, rng};
use gp::testing::{design, random_points, sampled};
use gp::{Acquisition, Design, FitOptions, Model, Quantity, Query, Readings};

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

/// Steers, with the refits that fall due, until there are `count` readings or the model `is_done`. `measure` is given
/// the position and the reading's number, and `noise` is added.
fn steer(
    design: &Arc<Design>,
    count: usize,
    noise: f64,
    mut measure: impl FnMut(&[f64], usize) -> f64,
    mut is_done: impl FnMut(&Model) -> bool,
) -> Model {
    let (mut model, mut pilot, mut rng) = (model_of(design, Readings::new(&design.space)), Pilot::default(), rng(3, 0));
    for number in 1..=count {
        let x = pilot.ask(&model, &Ask::default()).unwrap().remove(0).x;
        tell(&mut model, &x, measure(&x, number) + noise * rng.sample::<f64, _>(rand_distr::StandardNormal));
        if number == count || design.refit_due(model.fitted().map(|fitted| fitted.observations), number) {
            let fitted = gp::fit(design, model.readings(), model.fitted(), &FitOptions::default(), &()).unwrap();
            model = crate::assessed(fitted, design, model.readings()).unwrap().model(design, model.readings()).unwrap();
        }
        if is_done(&model) {
            break;
        }
    }
    model
}

/// The root mean square error of a map at some `points`, over the truth's standard deviation.
fn relative_error(points: &Array2<f64>, map: impl IntoIterator<Item = f64>, truth: fn(&[f64]) -> f64) -> f64 {
    let truths: Vec<f64> = points.outer_iter().map(slice).map(truth).collect();
    let squares = truths.iter().zip(map).map(|(truth, found)| (truth - found).powi(2));
    (mean_and_variance(squares).0 / mean_and_variance(truths).1).sqrt()
}

/// That of the model's median.
fn error(model: &Model, truth: fn(&[f64]) -> f64) -> f64 {
    let query = Query { include: vec![Quantity::Median], ..Query::at(random_points(model.design(), 3000, 9)) };
    relative_error(&query.points, model.posterior(&query, None).unwrap().median.unwrap(), truth)
}

fn every_acquisition() -> Vec<Value> {
    let named = "adaptive variance integrated_variance information_gain ucb lcb expected_improvement \
        noisy_expected_improvement probability_of_improvement knowledge_gradient thompson maximum minimum gradient curvature";
    let with_options = [json!({"level_set": {"level": 0.3}}), json!({"target_probability": {"min": 0.2, "max": 0.6}})];
    named.split_whitespace().map(Value::from).chain(with_options).collect()
}
