//! Inputs that are choices, contexts or parked.

use serde_json::{Value, json};

use crate::harness::*;

fn foils(choices: Value) -> Value {
    json!({"inputs": [{"name": "foil", "choices": choices}, {"name": "z", "min": 0, "max": 1}]})
}

#[test]
fn a_choice_is_its_name_in_every_form() {
    let candidates = json!([["Al", 0.5], ["thin Cu", 0.5], ["=Fe", 0.25]]);
    let e = experiment(with(foils(json!(["Al", "thin Cu", "=Fe"])), json!({"candidates": candidates})));
    assert_eq!(e.state()["candidates"], candidates);
    assert_eq!(e.answer(json!({"fixed": {"foil": "Al"}}))["suggestions"][0]["x"], candidates[0]);
    let plain = e.header("accept", "text/plain").post("/ask", json!({"fixed": {"foil": "thin Cu"}}));
    assert_eq!(plain.text, "\"thin Cu\" 0.5\n");
    e.tell(json!([{"x": ["Al", 0.5], "y": 1}, {"x": {"foil": "=Fe", "z": 0.25}, "y": 2}, {"suggestion": 2, "y": 3}]));
    let positions = |e: &Experiment, list| e.items(list).iter().map(|own| own["x"].clone()).collect::<Vec<_>>();
    assert_eq!(json!(positions(&e, "/observations")), json!([["Al", 0.5], ["=Fe", 0.25], ["thin Cu", 0.5]]));
    assert_eq!(e.state()["pending"], 0);
    let table = e.header("accept", "text/csv").get("/observations").text;
    assert!(table.contains("1,Al,0.5,") && table.contains("2,'=Fe,0.25,"), "{table}");
    assert_eq!(shape(&e.get("/posterior?grid=4&fixed=foil:Al").ok()["mean"]), [4]);

    let (export, name) = (e.get("/export").text, unique("copy"));
    assert_eq!(export.matches("[\"thin Cu\",0.5]").count(), 3, "{export}");
    server().send("POST", &format!("/v1/imports?name={name}"), &export).ok();
    let copy = server().open(&name);
    ["/observations", "/suggestions"].iter().for_each(|list| assert_eq!(positions(&copy, list), positions(&e, list)));
    assert_eq!(copy.state()["candidates"], candidates);
}

#[test]
fn the_order_of_choices_means_nothing_to_the_model() {
    let posterior = |choices: Value| {
        let e = experiment(with(foils(choices), json!({"model": fixed_model()})));
        e.tell(json!([{"x": ["Al", 0.2], "y": 1}, {"x": ["Cu", 0.3], "y": 4}, {"x": ["Al", 0.9], "y": 2}]));
        e.posterior(json!({"points": [["Al", 0.5], ["Cu", 0.5], ["Fe", 0.5]]}))
    };
    let [one, other] = [json!(["Al", "Cu", "Fe"]), json!(["Cu", "Fe", "Al"])].map(posterior);
    ["mean", "variance"].iter().for_each(|key| assert_close(&one[key], &other[key], 1e-12));
}

#[test]
fn a_wrong_choice_is_refused_and_choices_can_only_be_added() {
    let e = experiment(foils(json!(["Al", "Cu"])));
    assert!(e.try_tell(json!([{"x": ["Au", 0], "y": 1}])).invalid_at("/observations/0/x/0").contains("Al"));
    e.try_tell(json!([{"x": [1, 0], "y": 1}])).invalid_at("/observations/0/x/0");
    e.post("/ask", json!({"fixed": {"foil": "Au"}})).invalid_at("/fixed/foil");
    e.post("/ask", json!({"bounds": {"foil": [0, 1]}})).invalid_at("/bounds/foil");
    e.patch("", foils(json!(["Cu", "Al"]))).invalid_at("/inputs/0/choices");
    e.patch("", foils(json!(["Al", "Cu", "Au"]))).ok();
    e.tell(json!([{"x": ["Au", 0], "y": 1}]));
    server().try_create(foils(json!(["Al", "Al"]))).invalid_at("/inputs/0/choices/1");
    server().try_create(foils(json!([]))).invalid_at("/inputs/0/choices");
    server().try_create(json!({"inputs": [{"name": "foil", "choices": ["Al"], "min": 0}]})).invalid_at("/inputs/0/min");
}

#[test]
fn a_context_is_given_or_the_latest_and_a_parked_input_stays() {
    let inputs = json!([
        {"name": "z", "min": 0, "max": 1},
        {"name": "current", "min": 100, "max": 300, "context": true},
        {"name": "slit", "min": 2.5, "max": 2.5},
    ]);
    let e = experiment(json!({"inputs": inputs, "refit": {"automatic": false}}));
    for step in 0..30 {
        let current = 200.0 + 4.0 * f64::from(step);
        let mut x = e.positions(json!({"fixed": {"current": current}})).remove(0);
        assert_eq!(x[1..], [current, 2.5]);
        x[1] += 1.0;
        assert_eq!(e.tell(json!([{"x": x, "y": (5.0 * x[0]).sin() + x[1] / 100.0}]))["notices"], json!([]));
    }
    assert_eq!(e.state()["pending"], 0);
    e.fit();
    let next = e.ask();
    assert_eq!((&next["x"][1], &next["x"][2], &next["reason"]), (&json!(317.0), &json!(2.5), &json!("acquisition")));
    assert_eq!(e.positions(json!({"deadline_seconds": 0}))[0][1..], [317.0, 2.5]);
    assert_eq!(shape(&e.get("/posterior?grid=4,3").ok()["mean"]), [12]);
    server().send("POST", &format!("/v1/imports?name={}", unique("copy")), e.get("/export").text).ok();
}
