use std::f64::consts::TAU;

use serde_json::json;

use super::*;
use crate::testing::{assert_close, design, sampled, told, try_design};

fn ranking(design: &Arc<Design>, readings: &Readings, body: Value) -> Ranking {
    compare(design, readings, None, &Comparison::read(&body, design).unwrap(), &()).unwrap()
}

fn with_model(design: &Design, model: &Value) -> Result<Arc<Design>> {
    design.with_model(&Spec::read(&Node::new(model, "/model"))?)
}

fn in_given_order(ranking: &Ranking) -> Vec<f64> {
    let mut entries: Vec<&Ranked> = ranking.ranking.iter().collect();
    entries.sort_by_key(|entry| entry.index);
    entries.iter().map(|entry| entry.log_evidence).collect()
}

#[test]
fn a_request_is_checked_where_it_is_wrong() {
    let design = design(1, Value::Null, Value::Null);
    for (body, pointer) in [
        (json!({}), "/models"),
        (json!({ "models": [] }), "/models"),
        (json!({ "models": vec![json!({}); 33] }), "/models"),
        (json!({ "models": [{}], "search": "kernel" }), "/search"),
        (json!({ "search": "symetry" }), "/search"),
        (json!({ "search": "kernel", "adopt": "yes" }), "/adopt"),
        (json!({ "models": [{}, 3] }), "/models/1"),
        (json!({ "models": [{}, { "kernel": { "matern": { "nu": -1 } } }] }), "/models/1/kernel/matern/nu"),
    ] {
        let error = Comparison::read(&body, &design).unwrap_err();
        assert_eq!(error.pointer.as_deref(), Some(pointer), "{error}");
        assert!(pointer.len() < 10 || error.detail.contains(pointer), "{error}");
    }
}

#[test]
fn a_flat_mean_has_the_evidence_of_a_very_wide_one() {
    let design = design(1, Value::Null, Value::Null);
    let readings = sampled(&design, 30, 0.1, |x| 4.0 + (7.0 * x[0]).sin());
    let (own, noise) =
        (json!({ "matern": { "variance": 1, "lengthscale": 0.2 } }), json!({ "gaussian": { "variance": 0.01 } }));
    let wide = json!({ "sum": [own, { "squared_exponential": { "variance": 1e6, "lengthscale": 1e9 } }] });
    let flat = json!({ "kernel": own, "noise": noise });
    let found =
        ranking(&design, &readings, json!({ "models": [flat, { "kernel": wide, "noise": noise, "mean": "zero" }] }));
    let described = crate::Model::new(with_model(&design, &flat).unwrap(), None, readings).unwrap().describe();
    assert_close(&in_given_order(&found), &[described.log_likelihood.unwrap(); 2], 1e-5);
    assert_eq!(found.conditioned_on, 1);
}

#[test]
fn evidence_changes_with_the_units_only_by_their_jacobian() {
    let models = json!([
        { "kernel": "matern", "transform": "none" },
        { "kernel": "matern", "transform": "log" },
        { "kernel": "matern", "transform": "none", "mean": "linear" },
        { "kernel": "matern", "mean": "zero" },
    ]);
    let plain = sampled(&design(1, Value::Null, Value::Null), 60, 0.1, |x| 2.0 * (9.0 * x[0]).sin());
    let [small, large] = [(1.0, 1.0), (1e4, 1e-3)].map(|(length, unit): (f64, f64)| {
        let design = try_design(&json!({ "inputs": [{ "name": "u", "min": 0, "max": length }] })).unwrap();
        let row = |row| json!({ "x": plain.position(row)[0] * length, "y": unit * plain.rate(row, 0).exp() });
        let found = ranking(&design, &told(&design, &(0..60).map(row).collect()), json!({ "models": models }));
        assert_eq!((found.ranking[0].index, found.conditioned_on), (Some(1), 2));
        let evidences = in_given_order(&found).into_iter().map(|evidence| evidence + 58.0 * unit.ln());
        evidences.chain(found.ranking[0].loo_log_density.map(|density| density + unit.ln())).collect::<Vec<_>>()
    });
    assert_close(&small, &large, 1e-3);
}

#[test]
fn an_idle_number_costs_evidence_and_a_failure_is_set_aside() {
    let design = design(2, Value::Null, Value::Null);
    let rows = (0..40).map(
        |k| json!({ "x": [f64::from(k) / 40.0, 0.5], "y": (f64::from(k) / 5.0).sin() + 0.1 * f64::from(k * k).sin() }),
    );
    let (readings, learned) = (told(&design, &rows.collect()), json!({ "kernel": "matern", "transform": "none" }));
    let fitted = ranking(&design, &readings, json!({ "models": [learned] })).ranking[0].fitted.clone();
    let found = ranking(&design, &readings, json!({ "models": [learned, fitted, { "mean": "linear" }] }));
    assert!(found.ranking[0].log_evidence > found.ranking[1].log_evidence + 2.0 && found.ranking[0].index == Some(1));
    assert_eq!(found.skipped[0]["model"], json!({ "mean": "linear" }));
}

#[test]
fn the_kernel_search_tells_smooth_from_rough_and_its_winner_goes_on_learning() {
    let design = design(1, json!({ "transform": "none" }), Value::Null);
    let rough = |x: &[f64]| (1..300).map(f64::from).map(|k| (3.0 * k * x[0] + k * k).sin() / k).sum();
    let smooth = |x: &[f64]| (-30.0 * (x[0] - 0.3).powi(2)).exp() - (-30.0 * (x[0] - 0.8).powi(2)).exp();
    let lead = |signal: &dyn Fn(&[f64]) -> f64| {
        let readings = sampled(&design, 80, 0.003, signal);
        let found = ranking(&design, &readings, json!({ "search": "kernel" }));
        let Winner { model, fitted, .. } = found.winner().unwrap();
        let adopted = with_model(&design, &model).unwrap();
        assert!(adopted.learns() && found.skipped.is_empty(), "{:?}", found.skipped);
        assert_eq!(fitted.model(&adopted, &readings).unwrap().describe().model, found.ranking[0].fitted);
        let of =
            |kernel: Value| found.ranking.iter().find(|entry| entry.model["kernel"] == kernel).unwrap().log_evidence;
        of(json!("squared_exponential")) - of(json!({ "matern": { "nu": 0.5 } }))
    };
    assert!(lead(&smooth) > 10.0 && lead(&rough) < -5.0);
}

#[test]
fn the_default_is_ranked_as_the_model_that_a_fit_would_choose() {
    let design = design(2, Value::Null, Value::Null);
    let readings = sampled(&design, 300, 0.05, |x| 5.0 * ((x[1] - 0.5 - 0.2 * (5.0 * x[0]).sin()) / 0.03).tanh());
    let found = ranking(
        &design,
        &readings,
        json!({ "models": [{ "kernel": "matern" }, { "kernel": "rational_quadratic" }, {}] }),
    );
    assert_eq!(found.ranking[0].index, Some(2), "{}", found.summary);
    assert_eq!(found.ranking[0].fitted, crate::testing::fitted_model(&design, &readings).describe().model);
    assert!(found.winner().unwrap().fitted.recipe.model.has_local_kernel());
}

/// A function with no symmetry.
fn texture(x: f64, y: f64) -> f64 {
    (1..12).map(f64::from).map(|k| ((3.0 + k) * (x * (2.4 * k).cos() + y * (2.4 * k).sin()) + k * k).sin()).sum()
}

fn symmetry_of(inputs: usize, count: usize, signal: impl Fn(&[f64]) -> f64) -> Ranking {
    let design = design(inputs, json!({ "transform": "none" }), Value::Null);
    let readings = sampled(&design, count, 0.05, signal);
    let found = ranking(&design, &readings, json!({ "search": "symmetry" }));
    let Winner { model, fitted, .. } = found.winner().unwrap();
    fitted.model(&with_model(&design, &model).unwrap(), &readings).unwrap();
    assert!(found.ranking.iter().all(|entry| with_model(&design, &entry.model).is_ok()));
    found
}

#[track_caller]
fn assert_near(found: &Ranking, pointer: &str, expected: f64) {
    let number = found.ranking[0].model.pointer(pointer).and_then(Value::as_f64);
    assert!(number.is_some_and(|number| (number - expected).abs() < 0.005), "{}", found.summary);
}

#[test]
fn a_rotation_is_found_with_its_order_and_centre() {
    let found = symmetry_of(2, 150, |x| {
        let turned = |angle: f64| {
            let ((sin, cos), u, v) = (angle.sin_cos(), x[0] - 0.45, x[1] - 0.58);
            texture(cos * u - sin * v, sin * u + cos * v)
        };
        (0..3).map(|step| turned(TAU * f64::from(step) / 3.0)).sum()
    });
    assert_near(&found, "/symmetry/0/rotation/order", 3.0);
    assert_near(&found, "/symmetry/0/rotation/center/0", 0.45);
    assert_near(&found, "/symmetry/0/rotation/center/1", 0.58);
    assert_eq!(found.found["symmetry"].as_array().unwrap().len(), 1, "{}", found.summary);
    assert!(found.winner().unwrap().model["symmetry"][0]["rotation"]["center"][0]["start"].is_number());
}

#[test]
fn mirrors_inversions_and_periods_are_found() {
    let mirrored = symmetry_of(2, 150, |x| texture(x[0], x[1]) + texture(x[0], 0.8 - x[1]));
    assert_near(&mirrored, "/symmetry/0/mirror/v", 0.4);
    let near_the_edge = symmetry_of(2, 300, |x| texture(x[0], x[1]) + texture(x[0], 0.6 - x[1]));
    assert_near(&near_the_edge, "/symmetry/0/mirror/v", 0.3);

    let inverted = symmetry_of(2, 150, |x| texture(x[0], x[1]) + texture(1.1 - x[0], 0.9 - x[1]));
    assert_near(&inverted, "/symmetry/0/mirror/u", 0.55);
    assert_near(&inverted, "/symmetry/0/mirror/v", 0.45);
    let swapped = symmetry_of(2, 150, |x| texture(x[0], x[1]) + texture(x[1], x[0]));
    assert_eq!(swapped.found["symmetry"], json!([{ "swap": ["u", "v"] }]), "{}", swapped.summary);
    let repeating =
        symmetry_of(1, 100, |x| x[0] + texture(0.2 * (TAU * x[0] / 0.23).cos(), 0.2 * (TAU * x[0] / 0.23).sin()));
    assert_near(&repeating, "/kernel/sum/0/matern/period/u", 0.23);
}

#[test]
fn no_symmetry_is_claimed_in_a_texture_an_edge_noise_or_a_few_readings() {
    let edge = |x: &[f64]| 8.0 * (30.0 * (x[1] - 0.7)).tanh() + 0.3 * texture(x[0], x[1]);
    // A strip along the bottom is nearly its own mirror image.
    let phase_diagram = |x: &[f64]| {
        let step = |distance: f64| 0.5 + 0.5 * (40.0 * distance).tanh();
        let ordered = step(0.72 - 0.94 * x[1] * x[1] - x[0]);
        ordered * 2.0 * step(x[1] - 0.33 - 0.25 * x[0]) + (1.0 - ordered) * (1.1 + 0.4 * x[1])
    };
    for found in [
        symmetry_of(2, 150, |x| texture(x[0], x[1])),
        symmetry_of(2, 300, phase_diagram),
        symmetry_of(2, 150, edge),
        symmetry_of(2, 100, |_| 1.0),
        symmetry_of(2, 5, |x| x[0]),
    ] {
        assert_eq!(found.found["symmetry"], "none", "{}", found.summary);
        assert_eq!(found.ranking[0].model, json!({ "transform": "none" }));
    }
}
