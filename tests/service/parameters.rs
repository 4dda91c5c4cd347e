//! Steering for a formula's parameters.

use serde_json::{Value, json};

use crate::harness::*;

fn of_shape(shape: &str) -> Value {
    let parameters = json!({"centre": {"min": 0.2, "max": 0.8, "unit": "mm"}, "width": {"min": 0.03, "max": 0.3, "scale": "log"}, "height": 900});
    json!({"formula": format!("20 + height * {shape}(x, centre, width)"), "parameters": parameters, "noise": "poisson"})
}

fn defined(shape: &str, steering: Value) -> Value {
    json!({"inputs": [{"name": "x", "min": 0, "max": 1}], "model": of_shape(shape), "steering": steering})
}

fn counts(x: f64) -> f64 {
    (20.0 + 900.0 / (1.0 + (2.0 * (x - 0.42) / 0.1).powi(2))).round()
}

#[test]
fn it_steers_until_a_parameter_is_known_and_an_export_keeps_it() {
    let e = experiment(defined(
        "lorentzian",
        json!({"parameters": ["centre"], "stop": {"parameter_std": {"centre": 0.001}}}),
    ));
    assert_close(&e.get("/parameters").ok()["parameters"]["centre"]["mean"], &json!(0.5), 0.01);
    let stop = (0..40).find_map(|_| {
        let answer = e.answer(json!({"deadline_seconds": 60}));
        let x = numbers(&answer["suggestions"][0]["x"])[0];
        e.tell(json!([{"x": [x], "y": counts(x)}]));
        answer["stop"]["reason"].as_str().map(str::to_owned)
    });
    assert_eq!(stop.unwrap(), "parameter_std");
    e.fit();
    let found = e.get("/parameters?residuals=true").ok();
    assert_close(&found["parameters"]["centre"]["mean"], &json!(0.42), 0.001);
    assert!(
        found["misfit"] == false
            && found["parameters"]["centre"]["unit"] == "mm"
            && found["parameters"]["height"].is_null()
    );
    assert_eq!((shape(&found["correlation"]), shape(&found["curve"]["y"])), (vec![2, 2], vec![400]));

    let copy = server().open(&unique("copy"));
    assert_eq!(server().send("POST", &format!("/v1/imports?name={}", copy.name), e.get("/export").text).status, 201);
    assert_eq!(copy.get("/parameters").ok()["parameters"], found["parameters"]);
}

#[test]
fn a_wrong_formula_is_noticed_and_a_comparison_adopts_the_right_one() {
    let e = experiment(defined("gaussian", json!({"parameters": ["centre"]})));
    e.tell((0..40).map(|step| f64::from(step) / 39.0).map(|x| json!({"x": [x], "y": counts(x)})).collect());
    assert_eq!(e.get("/parameters").ok()["notices"][0]["code"], "misfit");
    let compared = e
        .post("/comparisons?wait=100", json!({"models": [of_shape("gaussian"), of_shape("lorentzian")], "adopt": true}))
        .json();
    assert_eq!(compared["ranking"][0]["index"], 1, "{compared}");
    assert_eq!(e.get("/parameters").ok()["misfit"], false);
    e.post("/comparisons", json!({"models": [of_shape("gaussian"), {}]})).invalid_at("/models/1");
    let widened = e.patch("", json!({"model": {"parameters": {"centre": {"min": 0, "max": 1}}}})).ok();
    assert_eq!(widened["model"]["parameters"]["height"], 900);
}

#[test]
fn a_typo_is_refused_with_its_place_and_the_nearest_name() {
    assert!(server().try_create(defined("lorenzian", json!({}))).invalid_at("/model/formula").contains("character 15"));
    let misspelt = server().try_create(defined("gaussian", json!({"parameters": ["center"]})));
    assert!(misspelt.invalid_at("/steering/parameters/0").contains("centre"));
    experiment(json!({})).get("/parameters").problem(409, "no_data");
}

#[test]
fn the_manual_s_definition_works() {
    let block = include_str!("../../docs/parameters.md").split("```json").nth(1).unwrap().split("```").next().unwrap();
    let e = experiment(with(serde_json::from_str(block).unwrap(), json!({"name": unique("peak")})));
    assert_eq!(e.ask()["reason"], "acquisition");
}
