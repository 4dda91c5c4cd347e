//! What a display asks for: zoomed grids, feasibility, sums over a band, and progress in the list.

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn bounds_move_the_ends_of_a_grid() {
    let e = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    e.tell(map_readings(0..20));
    let points = json!({"points": [[0.2, 0], [0.2, 1], [0.3, 0], [0.3, 1], [0.4, 0], [0.4, 1]]});
    for (route, key) in [("posterior", "mean"), ("acquisition", "values")] {
        let whole = e.get(&format!("/{route}?grid=3,2")).ok();
        let zoomed = e.get(&format!("/{route}?grid=3,2&bounds=%7B%22u%22:%5B0.2,0.4%5D%7D")).ok();
        assert_close(&zoomed[key], &e.post(&format!("/{route}"), points.clone()).ok()[key], 1e-6);
        assert_ne!(zoomed[key], whole[key]);
    }
    e.post("/posterior", json!({"grid": [2, 2], "bounds": {"u": [0.4, 0.4]}})).invalid_at("/bounds/u");
    e.post("/posterior", with(points, json!({"bounds": {"u": [0, 1]}}))).invalid_at("/bounds");
    e.get("/posterior?grid=2,2&bounds=u").invalid_at("/bounds");
}

#[test]
fn feasibility_excludes_the_edges_of_a_box_and_what_is_out_of_range() {
    let constraints = json!([{"exclude_box": {"u": [0.25, 0.5]}}, {"linear": {"coefficients": {"v": 1}, "max": 0.5}}]);
    let e = experiment(json!({"inputs": plane(), "steering": {"constraints": constraints}}));
    let feasible = |query: Value| e.post("/feasibility", query).ok()["feasible"].clone();
    assert_eq!(feasible(json!({"grid": [5], "fixed": {"v": 0.5}})), json!([true, false, false, true, true]));
    assert_eq!(feasible(json!({"points": [[0.1, 0.6], [1.1, 0], [1, 0]]})), json!([false, false, true]));
    assert_eq!(feasible(json!({"grid": [2], "fixed": {"v": 0}, "bounds": {"u": [0.3, 0.6]}})), json!([false, true]));
}

#[test]
fn a_band_sums_its_channels_also_in_parts() {
    let service = Replica::start(&new_database(), &["--max-answer-values", "100"]);
    let e = service.create(json!({"outputs": {"axis": {"name": "energy", "values": [40, 30, 20, 10]}}}));
    e.tell((0..6).map(|k| json!({"x": f64::from(k) / 5.0, "y": [k, k * k, 7 - k, 1]})).collect());
    let sum = e.post("/band", json!({"grid": [41], "min": 20, "max": 35})).ok();
    assert_eq!((&sum["channels"], shape(&sum["mean"])), (&json!(2), vec![41]));
    let each = e.posterior(json!({"points": [0.925], "outputs": [30, 20], "include": ["mean", "std"]}));
    for (summed, quantity) in [("mean", "mean"), ("std_bound", "std")] {
        assert_close(&sum[summed][37], &json!(numbers(&each[quantity]).iter().sum::<f64>()), 1e-6);
    }
    e.post("/band", json!({"grid": [2], "min": 21, "max": 29})).invalid_at("/min");
    service.create(json!({})).post("/band", json!({"grid": [2]})).invalid_at("");
}

#[test]
fn a_feature_is_mapped_as_asked_or_as_steered_on() {
    let axis = json!({"axis": {"name": "energy", "values": [40, 30, 20, 10]}});
    let e = experiment(json!({"outputs": axis, "steering": {"feature": {"area": [20, 35]}}}));
    e.tell(json!([{"x": 0.1, "y": [0.5, 0.25, 6.5, 1]}]));
    assert_eq!(e.post("/feature", json!({"grid": [2]})).ok()["std"], json!(null));
    e.tell((0..6).map(|k| json!({"x": f64::from(k) / 5.0, "y": [k, k * k, 7 - k, 1]})).collect());
    let area = e.post("/feature", json!({"points": [0.5]})).ok();
    let each = e.posterior(json!({"points": [0.5], "outputs": [30, 20], "include": ["median"]}));
    assert_close(&area["value"][0], &json!(10.0 * numbers(&each["median"]).iter().sum::<f64>()), 1e-6);
    assert!(area["std"][0].as_f64().unwrap() > 0.0);
    assert_eq!(e.post("/feature", json!({"points": [1], "feature": {"position": [10, 40]}})).ok()["value"][0], 30.0);
    e.post("/feature", json!({"grid": [2], "feature": {"area": [21, 29]}})).invalid_at("/feature/area");
    e.post("/feature", json!({"grid": [2], "feature": {"ratio": [[10, 20]]}})).invalid_at("/feature/ratio");
    experiment(json!({})).post("/feature", json!({"grid": [2]})).invalid_at("/feature");
}

#[test]
fn an_experiment_whose_model_is_not_at_hand_has_the_error_of_its_fit() {
    let service = Replica::start(&new_database(), &[]);
    let e = service.create(json!({"inputs": plane(), "model": {"kernel": "matern", "transform": "none"}}));
    e.tell(map_readings(0..30));
    let error = e.fit()["relative_error"].clone();
    assert!(error.is_f64());
    assert_eq!(service.get("/v1/experiments").ok()["items"][0]["progress"]["relative_error"], error);
    assert_eq!(e.state()["progress"]["relative_error"], error);
}

#[test]
fn a_grid_names_its_choices_and_passes_over_a_parked_input() {
    let (parked, foil) = (json!({"name": "gap", "min": 3, "max": 3}), json!({"name": "foil", "choices": ["Al", "Cu"]}));
    let e = experiment(json!({"inputs": [parked, foil, {"name": "u", "min": 0, "max": 1}]}));
    e.tell(json!([{"x": [3, "Al", 0.5], "y": 1}]));
    let grid = e.posterior(json!({"grid": [2, 3]}))["grid"].clone();
    assert_eq!(
        [&grid["axes"][0]["values"], &grid["axes"][1]["values"]],
        [&json!(["Al", "Cu"]), &json!([0.0, 0.5, 1.0])]
    );
    assert_eq!((&grid["fixed"][0]["name"], &grid["fixed"][0]["values"]), (&json!("gap"), &json!([3.0])));
    assert_eq!(e.posterior(json!({"grid": [3], "fixed": {"foil": "Cu"}}))["grid"]["fixed"][1]["values"], json!(["Cu"]));
}
