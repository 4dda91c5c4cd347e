use std::sync::atomic::{AtomicUsize, Ordering};

use rand::Rng;
use serde_json::{Value, json};

use super::optimize::objective::Objective;
use super::*;
use crate::observe::Family;
use crate::prior::Process;
use crate::testing::{assert_close, design, fitted_model, random_points, sampled, told};
use crate::{Design, ErrorKind, Fitted, Query};
use std::sync::Arc;

fn wave(x: &[f64]) -> f64 {
    (9.0 * x[0]).sin() * (3.0 * x[1]).cos()
}

fn plain() -> Arc<Design> {
    design(2, json!({ "kernel": "matern", "transform": "none" }), Value::Null)
}

#[test]
fn a_fit_finds_the_noise_and_the_shorter_direction() {
    let model = fitted_model(&plain(), &sampled(&plain(), 400, 0.1, wave)).describe().model;
    let number = |pointer: &str| model.pointer(pointer).unwrap().as_f64().unwrap();
    assert!((number("/noise/gaussian/variance") / 0.01 - 1.0).abs() < 0.25, "{model}");
    assert!(number("/kernel/matern/lengthscale/1") > 2.0 * number("/kernel/matern/lengthscale/0"), "{model}");
}

#[test]
fn the_profiled_objective_is_the_best_over_all_scales_and_has_its_gradient() {
    let (design, readings) = (plain(), sampled(&plain(), 150, 0.1, wave));
    let recipe = design.first_recipe(&readings);
    let observed = [recipe.observe(&design, &readings, 0..150)];
    let prior = recipe.prior(&design, &observed[0]).unwrap();
    let (profiled, place) = (Objective::profiled(&prior, &observed, &()), [0.3, -0.2, 0.5]);
    let (found, gradient) = profiled.evaluate(&place).unwrap();
    for (index, slope) in gradient.iter().enumerate() {
        let [above, below] = [1e-5, -1e-5].map(|step| {
            let mut moved = place;
            moved[index] += step;
            profiled.assess(&moved).unwrap().value
        });
        assert_close([slope], [&((above - below) / 2e-5)], 1e-6);
    }
    let wanted = crate::engine::Wanted { gradient: true, best_scale: false };
    let slopes = crate::engine::likelihood(&Process::new(&prior, found.theta.clone()), &observed[0], wanted)
        .unwrap()
        .gradient
        .unwrap();
    let along_scale: f64 =
        prior.free_amplitudes(&observed[0]).unwrap().iter().map(|&p| slopes[p] * found.theta[p]).sum();
    assert!(along_scale.abs() < 1e-6);
}

#[test]
fn bounds_and_fixed_numbers_are_kept() {
    let kernel = json!({ "matern": { "variance": { "min": 4, "max": 5 }, "lengthscale": [0.11, { "max": 0.05 }] } });
    let design = design(2, json!({ "kernel": kernel }), Value::Null);
    let found = &fitted_model(&design, &sampled(&design, 60, 0.1, wave)).describe().model["kernel"]["matern"];
    assert_close(
        &[&found["variance"], &found["lengthscale"][0], &found["lengthscale"][1]].map(|n| n.as_f64().unwrap()),
        &[4.0, 0.11, 0.05],
        1e-12,
    );
}

#[test]
fn a_stored_fit_gives_the_same_posterior_bit_for_bit() {
    let design = design(2, Value::Null, Value::Null);
    let (readings, query) = (sampled(&design, 60, 0.01, |x| wave(x).exp()), Query::at(random_points(&design, 5, 3)));
    let fitted = fit(&design, &readings, None, &FitOptions::default(), &()).unwrap();
    let stored: Fitted = serde_json::from_str(&serde_json::to_string(&fitted).unwrap()).unwrap();
    let [before, after] =
        [fitted, stored].map(|fitted| fitted.model(&design, &readings).unwrap().posterior(&query, None).unwrap().mean);
    assert_eq!(before, after);
}

#[test]
fn the_transform_follows_the_data_whatever_their_units_and_origin() {
    // The evidence chooses for a stationary model, and the error of the map for a local one.
    let stationary = design(2, json!({ "kernel": { "matern": { "nu": 1.5 } } }), Value::Null);
    let design = design(2, Value::Null, Value::Null);
    let query = Query::at(random_points(&design, 5, 3));
    let latent = sampled(&design, 120, 0.05, |x| 3.0 * wave(x));
    let [plain, moved] = [(1.0, 0.0), (1e-6, 7e-3)].map(|(unit, origin)| {
        let row = |row| json!({ "x": latent.position(row), "y": origin + unit * latent.rate(row, 0).exp() });
        let readings = told(&design, &(0..120).map(row).collect());
        assert_eq!(fitted_model(&stationary, &readings).recipe.transform.family, Family::Log);
        let model = fitted_model(&design, &readings);
        (model.posterior(&query, None).unwrap().mean.unwrap() - origin) / unit
    });
    assert_close(&plain, &moved, 1e-3);
    assert_eq!(fitted_model(&stationary, &latent).recipe.transform.family, Family::None);
}

#[test]
fn small_counts_are_not_read_low() {
    let level = |noise: Value, transform: &str| {
        let (design, mut rng) =
            (design(1, json!({ "noise": noise, "transform": transform }), Value::Null), crate::math::stats::rng(5, 0));
        let counts = (0..500)
            .map(|k| json!({ "x": k as f64 / 500.0, "y": rng.sample(rand_distr::Poisson::new(3.0_f64).unwrap()) }));
        let readings = told(&design, &counts.collect());
        let mut model = fitted_model(&design, &readings.select(0..300));
        model.extend(&readings.select(300..500)).unwrap();
        model.posterior(&Query::at(readings.positions().to_owned()), None).unwrap().mean.unwrap().mean().unwrap()
    };
    for transform in ["none", "auto", "log"] {
        let found = level(json!("poisson"), transform);
        assert!((found - 3.0).abs() < 0.2, "{transform}: {found}");
    }
    assert!(level(json!({ "poisson": { "variance_from": "reading" } }), "none") < 2.4);
}

#[test]
fn one_reading_or_equal_ones_leave_uncertainty() {
    let design = design(1, Value::Null, Value::Null);
    for values in [&[1.0][..], &[0.0; 6], &[5.0; 6]] {
        let rows = values.iter().enumerate().map(|(k, y)| json!({ "x": 0.1 * k as f64, "y": y }));
        let answer = fitted_model(&design, &told(&design, &rows.collect()))
            .posterior(&Query::at(ndarray::array![[0.9]]), None)
            .unwrap();
        assert_close(&answer.mean.unwrap(), &values[..1], 1e-9);
        assert!(answer.variance.unwrap()[[0, 0]] > 0.1);
    }
}

#[test]
fn a_fit_stops_when_cancelled() {
    struct Impatient(AtomicUsize);
    impl Monitor for Impatient {
        fn cancelled(&self) -> bool {
            self.0.fetch_add(1, Ordering::Relaxed) > 10
        }
    }
    let (options, monitor) = (FitOptions { starts: Some(1000), ..FitOptions::default() }, Impatient(0.into()));
    let error = fit(&plain(), &sampled(&plain(), 50, 0.1, wave), None, &options, &monitor).unwrap_err();
    assert!(error.kind == ErrorKind::Cancelled && monitor.0.into_inner() < 300);
}
