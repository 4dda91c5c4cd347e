//! Comparisons, diagnostics and modes.

use serde_json::{Value, json};

use crate::harness::*;

fn two_models() -> Value {
    json!([{"kernel": {"matern": {"nu": 0.5}}}, {"kernel": "squared_exponential"}])
}

#[test]
fn a_comparison_ranks_models_and_changes_nothing_unless_told_to_adopt() {
    let e = experiment(json!({"inputs": plane()}));
    e.post("/comparisons", json!({"models": two_models()})).problem(409, "no_data");
    e.tell(map_readings(0..60));
    let ranked = e.post("/comparisons?wait=100", json!({"models": two_models()})).ok();
    assert_eq!((&ranked["status"], &ranked["ranking"][0]["index"]), (&json!("done"), &json!(1)), "{ranked}");
    assert_eq!((&e.state()["model"], &e.state()["fit"]), (&json!({}), &json!(null)));
    assert_eq!(e.items("/comparisons?"), [e.get("/comparisons/1").ok()]);
    e.get("/fits/1").problem(404, "not_found");

    let adopted = e.post("/comparisons?wait=100", json!({"models": two_models(), "adopt": true})).ok();
    let (state, model) = (e.state(), e.get("/model").ok());
    assert_eq!((&state["model"], &state["fit"]), (&two_models()[1], &adopted["id"]));
    assert_eq!(model["model"], adopted["ranking"][0]["fitted"]);
    assert_eq!(e.answer(json!({}))["fit"], adopted["id"]);
}

#[test]
fn a_cancelled_comparison_adopts_nothing() {
    let e = experiment(json!({"inputs": plane()}));
    let fit = e.start_long_fit();
    let queued = e.post("/comparisons", json!({"search": "kernel", "adopt": true})).ok();
    assert_eq!((&queued["status"], &queued["ranking"]), (&json!("queued"), &json!(null)));
    assert_eq!(e.delete(&format!("/comparisons/{}", queued["id"])).ok()["status"], "cancelled");
    e.delete(&fit).ok();
    assert!(e.state()["model"]["kernel"].is_null());
}

#[test]
fn a_bad_comparison_is_refused_at_its_field() {
    let e = experiment(json!({"inputs": plane()}));
    e.tell(map_readings(0..10));
    e.post("/comparisons", json!({})).invalid_at("/models");
    e.post("/comparisons", json!({"search": "simmetry"})).invalid_at("/search");
    e.post("/comparisons", json!({"models": [{}, {"kernel": "mattern"}]})).invalid_at("/models/1/kernel");
    assert_eq!(e.state()["fitting"], false);
}

#[test]
fn diagnostics_name_the_spike_until_it_is_retracted() {
    let e = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    e.get("/diagnostics").problem(409, "no_data");
    e.tell(map_readings(0..80));
    e.tell(json!([{"x": [0.5, 0.5], "y": 9}]));
    let found = e.get("/diagnostics").ok();
    assert_eq!((&found["observations"], &found["suspects"][0]["id"]), (&json!(81), &json!(81)), "{found}");
    e.delete("/observations/81").ok();
    assert_eq!(e.get("/diagnostics").ok()["suspects"], json!([]));
}

#[test]
fn the_prior_modes_of_brownian_motion_have_their_closed_form() {
    let model = json!({"kernel": {"brownian": {"variance": 1}}, "mean": "zero"});
    let e = experiment(json!({"inputs": [{"name": "t", "min": 0, "max": 1}], "model": model}));
    let times: Vec<[f64; 1]> = (0..400).map(|step| [(f64::from(step) + 0.5) / 400.0]).collect();
    let found = e.post("/modes", json!({"points": times, "count": 4, "of": "prior"})).ok();
    let expected = [0.5, 1.5, 2.5, 3.5].map(|k| (k * std::f64::consts::PI).powi(-2));
    assert_close(&found["eigenvalues"], &json!(expected), 1e-6);
    assert_eq!(shape(&found["modes"]), [4, 400]);
    e.post("/modes", json!({"grid": [9], "count": 0})).invalid_at("/count");
}
