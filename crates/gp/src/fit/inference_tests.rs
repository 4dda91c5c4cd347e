//! Intervals, wide searches and sampling.

use std::sync::Mutex;
use std::time::Duration;

use ndarray::{Array1, Axis, array};
use serde_json::{Value, json};

use super::job::Job;
use super::optimize::attempts::Plan;
use super::optimize::interim::InterimPublisher;
use super::optimize::objective::Objective;
use super::optimize::search::search;
use super::optimize::starts::{DeflatedOptimum, multi_start, usual_starts};
use super::sample::laplace::{Laplace, probed_information};
use super::*;
use crate::engine::{Cache, Wanted, condition, likelihood};
use crate::math::stats::{rng, standard_normals};
use crate::observe::Observed;
use crate::prior::{Prior, Process};
use crate::testing::{assert_close, design, random_points, sampled};
use crate::{Design, Fitted, Readings};
use crate::{Limits, Model, Query};
use std::sync::Arc;

const MCMC: FitOptions = FitOptions { method: Method::Mcmc, starts: None, iterations: Some(8000) };

fn prepared(design: &Design, readings: &Readings) -> (Arc<Prior>, Observed) {
    let recipe = design.first_recipe(readings);
    let observed = recipe.observe_all(design, readings);
    (recipe.prior(design, &observed).unwrap(), observed)
}

/// Readings of a function drawn from `truth`, a model with every number fixed.
fn drawn(truth: &Value, count: usize, seed: u64) -> Readings {
    let design = design(1, truth.clone(), Value::Null);
    let (mut readings, points) = (Readings::new(&design.space), random_points(&design, count, seed));
    let query = Query { samples: 1, seed: Some(seed), noise: true, ..Query::at(points.clone()) };
    let draw = Model::new(design, None, readings.clone()).unwrap().posterior(&query, None).unwrap().samples.unwrap();
    points.iter().zip(draw).zip(0..).for_each(|((&x, y), id)| readings.push(id, &[x], &[y], &[f64::NAN], 1.0));
    readings
}

fn matern(variance: Value, lengthscale: Value, noise: Value) -> Value {
    let kernel = json!({ "matern": { "nu": 1.5, "variance": variance, "lengthscale": lengthscale } });
    json!({ "kernel": kernel, "mean": "zero", "noise": { "gaussian": { "variance": noise } } })
}

#[test]
fn intervals_cover_the_truth_as_often_as_they_say() {
    let truth = matern(json!(2), json!(0.05), json!(0.04));
    let design = design(1, matern(Value::Null, Value::Null, Value::Null), Value::Null);
    let names =
        ["/model/kernel/matern/variance", "/model/kernel/matern/lengthscale/0", "/model/noise/gaussian/variance/0"];
    let mut covered = 0;
    for seed in 0..40 {
        let report = fit(&design, &drawn(&truth, 120, seed), None, &FitOptions::default(), &()).unwrap().report;
        for (name, value) in names.into_iter().zip([2.0, 0.05, 0.04]) {
            let [low, high] = ["low", "high"].map(|end| report["intervals"][name][end].as_f64().unwrap());
            covered += usize::from((low..high).contains(&value));
        }
    }
    assert!((105..120).contains(&covered), "{covered} of 120");
}

#[test]
fn the_average_information_is_near_the_hessian() {
    let truth = matern(json!(2), json!(0.03), json!(0.04));
    let mut open = matern(Value::Null, Value::Null, Value::Null);
    open["engine"] = "exact".into();
    for mean in [json!("linear"), json!({ "constant": { "value": { "start": 0 } } })] {
        open["mean"] = mean;
        let (design, readings) = (design(1, open.clone(), Value::Null), drawn(&truth, 240, 1));
        let options = FitOptions::default();
        let job = Job::new(&design, &readings, None, &options);
        let (process, observed) = (families::base(job, &()).unwrap().process, prepared(&design, &readings).1);
        let learned: Vec<_> = process.prior.params.learned().iter().collect();
        let steps: Vec<_> = learned
            .iter()
            .map(|one| (one.param, one.spread * one.value(one.place(process.theta[one.param])).1))
            .collect();
        let quick = condition(&process, &observed).unwrap().information(&steps).unwrap();
        let probed = probed_information(&process, &learned, &observed, &()).unwrap();
        let sizes = probed.diag().sqrt();
        assert_close(
            &(&quick / &sizes / sizes.clone().insert_axis(Axis(1))),
            &(&probed / &sizes / sizes.insert_axis(Axis(1))),
            0.08,
        );
    }
}

/// The weight of each node of a grid over the two numbers that a model learns, with the process there, and the log of
/// the likelihood's average over the prior.
fn quadrature(prior: &Arc<Prior>, observed: &Observed) -> (Vec<(f64, Process)>, f64) {
    let objective = Objective::new(prior, std::slice::from_ref(observed), &());
    let axis = |index: usize| {
        let ([low, high], reach) = (objective.bounds()[index], 4.0 * objective.free[index].spread);
        let (low, high) = (low.max(-reach), high.min(reach));
        (0..120).map(move |node| low + (high - low) * (f64::from(node) + 0.5) / 120.0)
    };
    let (mut nodes, mut prior_mass) = (Vec::new(), 0.0);
    for place in axis(0).flat_map(|a| axis(1).map(move |b| [a, b])) {
        let found = objective.assess(&place).unwrap();
        let process = Process::new(prior, found.theta);
        let wanted = Wanted { gradient: false, best_scale: false };
        prior_mass += (found.value - likelihood(&process, observed, wanted).unwrap().value).exp();
        nodes.push((found.value.exp(), process));
    }
    let total: f64 = nodes.iter().map(|node| node.0).sum();
    nodes.iter_mut().for_each(|node| node.0 /= total);
    (nodes, (total / prior_mass).ln())
}

#[test]
fn the_laplace_evidence_is_near_the_integral() {
    let readings = drawn(&matern(json!(2), json!(0.1), json!(0.04)), 40, 2);
    for lengthscale in [Value::Null, json!({ "min": 0.09, "max": 0.11 })] {
        let design = design(1, matern(Value::Null, lengthscale, json!(0.04)), Value::Null);
        let (prior, observed) = prepared(&design, &readings);
        let best = search(&prior, &observed, None, Plan { starts: 2, iterations: 100, seed: 0 }, None, &()).unwrap();
        let process = Process::new(&prior, best.theta);
        let engine = condition(&process, &observed).unwrap();
        let occam = Laplace::new(&process, engine.as_ref(), &observed, &()).unwrap().log_occam_factor();
        let (found, expected) = (engine.state().log_likelihood.unwrap() + occam, quadrature(&prior, &observed).1);
        assert!((found - expected).abs() < 0.3, "{found} against {expected}");
    }
}

#[test]
fn the_sampler_agrees_with_quadrature_even_against_a_bound() {
    let (readings, far) = (drawn(&matern(json!(2), json!(0.1), json!(0.04)), 12, 3), array![[1.2]]);
    for lengthscale in [Value::Null, json!({ "max": 0.06 })] {
        let design = design(1, matern(Value::Null, lengthscale, json!(0.04)), Value::Null);
        let (prior, observed) = prepared(&design, &readings);
        let (mut nodes, fitted) = (quadrature(&prior, &observed).0, fit(&design, &readings, None, &MCMC, &()).unwrap());
        assert_eq!(fitted.report["mcmc"]["converged"], true, "{:?}", fitted.report);
        for learned in prior.params.learned() {
            for (end, share) in [("low", 0.025), ("median", 0.5), ("high", 0.975)] {
                let found = fitted.report["intervals"][&learned.name][end].as_f64().unwrap();
                // A node's weight is spread over its cell.
                let mut places: Vec<f64> =
                    crate::math::stats::sorted(nodes.iter().map(|node| node.1.theta[learned.param].ln()));
                places.dedup();
                let part = |process: &Process| {
                    ((found / process.theta[learned.param]).ln() / (places[1] - places[0]) + 0.5).clamp(0.0, 1.0)
                };
                let below: f64 = nodes.iter().map(|(weight, process)| weight * part(process)).sum();
                assert!(
                    (below - share).abs() < 0.07 * (share * (1.0 - share)).sqrt(),
                    "{} {end}: {below}",
                    learned.name
                );
            }
        }
        nodes.retain(|node| node.0 > 1e-7);
        let variance = |process: &Process| {
            condition(process, &observed).unwrap().moments(far.view(), &[0], None).unwrap().variance[[0, 0]]
        };
        let expected: f64 = nodes.iter().map(|(weight, process)| weight * variance(process)).sum();
        let found = fitted
            .model(&design, &readings)
            .unwrap()
            .posterior(&Query::at(far.clone()), None)
            .unwrap()
            .variance
            .unwrap();
        assert!((found[[0, 0]] / expected - 1.0).abs() < 0.3, "{found} against {expected}");
    }
}

fn sampled_fit() -> (Arc<Design>, Readings, Fitted) {
    let design = design(2, json!({ "kernel": "matern", "transform": "none" }), Value::Null);
    let readings = sampled(&design, 24, 0.1, |x| (5.0 * x[0]).sin() + x[1]);
    let fitted =
        fit(&design, &readings.select(0..16), None, &FitOptions { iterations: Some(60), ..MCMC }, &()).unwrap();
    (design, readings, serde_json::from_str(&serde_json::to_string(&fitted).unwrap()).unwrap())
}

#[test]
fn a_sampled_fit_answers_with_the_moments_of_its_members() {
    let (design, readings, fitted) = sampled_fit();
    let (mut model, points) = (fitted.model(&design, &readings.select(0..16)).unwrap(), random_points(&design, 4, 9));
    let mut cache = Cache::default();
    model.engine.moments(points.view(), &[0], Some(&mut cache)).unwrap();
    model.extend(&readings.select(16..24)).unwrap();

    let processes = [vec![model.process.clone()], fitted.sampled_processes(&model.process)].concat();
    let (mut mean, mut square) = (Array1::<f64>::zeros(4), ndarray::Array2::<f64>::zeros((4, 4)));
    for member in processes.iter().map(|process| condition(process, &model.observed).unwrap()) {
        let own = member.mean(points.view(), &[0]).unwrap();
        square += &((member.covariance(points.view(), points.view(), &[0]).unwrap() + own.dot(&own.t())) / 32.0);
        mean += &(&own.column(0) / 32.0);
    }
    let covariance = square - &mean * &mean.clone().insert_axis(Axis(1));
    let found = model.engine.moments(points.view(), &[0], Some(&mut cache)).unwrap();
    assert_close(&found.mean, &mean, 1e-9);
    assert_close(&found.variance, covariance.diag(), 1e-9);
    assert_close(&model.engine.covariance(points.view(), points.view(), &[0]).unwrap(), &covariance, 1e-9);

    let (slopes, step) = (model.engine.slopes(points.view(), &[0]).unwrap(), array![1e-5, 0.0]);
    let [above, below] =
        [&points + &step, &points - &step].map(|at| model.engine.moments(at.view(), &[0], None).unwrap());
    assert_close(slopes.mean.index_axis(Axis(2), 0), &((above.mean - below.mean) / 2e-5), 1e-5);
    assert_close(slopes.covariance.index_axis(Axis(2), 0), &((above.variance - below.variance) / 4e-5), 1e-5);
}

#[test]
fn a_sampled_fit_keeps_within_the_memory_budget() {
    let (design, readings, fitted) = sampled_fit();
    let one = fitted.model(&design, &readings).unwrap().engine.state().bytes / 32;
    let tight =
        Arc::new(Design { limits: Limits { memory_bytes: 7 * one, ..design.limits }, ..design.as_ref().clone() });
    assert_eq!(fitted.model(&tight, &readings).unwrap().engine.state().bytes, 3 * one);
}

/// A period has a hill at every multiple of the true one, and many between.
fn many_hills() -> (Arc<Prior>, Observed) {
    let kernel = json!({ "squared_exponential": { "lengthscale": 0.05, "period": { "u": { "start": 0.45, "min": 0.1, "max": 0.7 } } } });
    let design = design(1, json!({ "kernel": kernel, "transform": "none" }), Value::Null);
    prepared(&design, &sampled(&design, 30, 0.1, |x| (std::f64::consts::TAU * x[0] / 0.19).sin()))
}

#[test]
fn a_wide_search_finds_the_best_hill_and_the_next_ones() {
    let (prior, observed) = many_hills();
    assert!(usual_starts(&prior) > 4);
    let objective = Objective::profiled(&prior, std::slice::from_ref(&observed), &());
    let optima = multi_start(&objective, None, Plan { starts: 48, iterations: 100, seed: 0 }, &|_| {}, &()).unwrap();
    let period = prior.params.learned().iter().find(|learned| learned.name.contains("period")).unwrap().param;
    let periods: Vec<f64> = optima.iter().map(|optimum| optimum.theta[period]).collect();
    let near = |period: f64| periods.iter().filter(|found| (*found / period - 1.0).abs() < 0.02).count();
    assert!((periods[0] - 0.19).abs() < 0.003 && near(0.38) > 0 && near(0.57) > 0, "{periods:?}");
}

#[test]
fn screening_on_a_subset_never_loses_to_a_climb_from_the_users_starts() {
    let seasons = json!({ "periodic": { "period": { "start": 0.05 } } });
    let kernel = json!({ "sum": ["squared_exponential", seasons, "rational_quadratic"] });
    let design = design(1, json!({ "kernel": kernel, "transform": "none" }), Value::Null);
    let series = |x: &[f64]| 30.0 * x[0] * x[0] + (126.0 * x[0]).sin() + 0.3 * (40.0 * x[0] * x[0]).sin();
    let (prior, observed) = prepared(&design, &sampled(&design, 280, 0.1, series));
    let objective = Objective::profiled(&prior, std::slice::from_ref(&observed), &());
    let direct = objective.climb(&objective.place(&prior.params.starts()), 100, 0.05).unwrap();
    let found = search(&prior, &observed, None, Plan { starts: 8, iterations: 100, seed: 0 }, None, &()).unwrap();
    assert!(found.value >= direct.value - 1e-6, "{} against {}", found.value, direct.value);
}

#[test]
fn a_pit_has_its_gradient_and_turns_a_climb_away() {
    let (prior, observed) = many_hills();
    let objective = Objective::profiled(&prior, std::slice::from_ref(&observed), &());
    let start: Vec<f64> =
        objective.free.iter().map(|own| if own.name.contains("period") { own.place(0.191) } else { 0.0 }).collect();
    let top = objective.climb(&start, 100, 1e-6).unwrap();
    let deflated = DeflatedOptimum::new(&objective, &top).unwrap();
    let deflate = |place: &[f64], value: &mut f64, gradient: &mut [f64]| deflated.deflate(place, value, gradient);
    assert!(objective.climb_past(&deflate, &start, 100, 1e-6, &|_| {}).unwrap().value < top.value - 2.0);
    let place = Array1::from(objective.place(&top.theta))
        + standard_normals((2, 1), &mut rng(0, 0)).column(0).mapv(|z| 1e-3 * z);
    let deflated = |step: f64| {
        let (mut value, mut gradient) = (0.0, [0.0; 2]);
        deflated.deflate(&[place[0] + step, place[1]], &mut value, &mut gradient);
        (value, gradient[0])
    };
    assert_close([&deflated(0.0).1], [&((deflated(1e-8).0 - deflated(-1e-8).0) / 2e-8)], 1e-5);
}

#[test]
fn a_search_publishes_ever_better_numbers_and_its_progress() {
    struct Progress(Mutex<Vec<f64>>);
    impl Monitor for Progress {
        fn progress(&self, fraction: f64) {
            self.0.lock().unwrap().push(fraction);
        }
    }
    let ((prior, observed), values, progress) = (many_hills(), Mutex::new(Vec::new()), Progress(Mutex::default()));
    let objective = Objective::profiled(&prior, std::slice::from_ref(&observed), &());
    let publish = |theta: &crate::params::Theta| values.lock().unwrap().push(theta.clone());
    let (plan, interim) =
        (Plan { starts: 16, iterations: 100, seed: 0 }, InterimPublisher::new(&publish, Duration::ZERO));
    let best = search(&prior, &observed, None, plan, Some(&interim), &progress).unwrap();
    let value = |theta| objective.assess(&objective.place(theta)).unwrap().value;
    let published = values.lock().unwrap();
    let values: Vec<f64> = published.iter().map(value).collect();
    assert!(values.len() > 2 && values.is_sorted() && best.value - values[values.len() - 1] < 0.11, "{values:?}");
    assert_eq!(*progress.0.lock().unwrap(), [0.25, 0.5, 0.75, 1.0]);
}
