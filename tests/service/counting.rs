//! Counting times and travel tables.

use serde_json::{Value, json};

use crate::harness::*;

fn rate(x: &[f64]) -> f64 {
    (40.0 + 500.0 * (-((x[0] - 0.6).powi(2) + (x[1] - 0.4).powi(2)) / 0.05).exp()).round()
}

fn mapped(signal: fn(&[f64]) -> f64) -> Experiment {
    let e = experiment(json!({"inputs": plane(), "model": {"noise": "poisson"}, "refit": {"automatic": false}}));
    e.tell(e.positions(json!({"n": 80, "reserve": false})).iter().map(|x| json!({"x": x, "y": signal(x)})).collect());
    e.fit();
    e
}

#[test]
fn a_weaker_signal_is_counted_longer_and_every_answer_carries_the_time() {
    let advised = |strength: f64| {
        let steering = json!({"exposure": {"min": 0.01, "max": 200}, "cost": {"measure_seconds": 10}});
        let e = experiment(json!({"inputs": plane(), "model": {"noise": "poisson"}, "steering": steering}));
        let reading = |x: &Vec<f64>| json!({"x": x, "y": (strength * 10.0 * rate(x)).round(), "exposure": 10});
        e.tell(e.positions(json!({"n": 40, "reserve": false})).iter().map(reading).collect());
        e.fit();
        let text = e.header("Accept", "text/plain").post("/ask", json!({"n": 2}));
        let kept: Vec<Value> = e.items("/suggestions").iter().map(|own| own["exposure"].clone()).collect();
        let times: Vec<f64> = text.header("x-exposures").split(' ').map(|word| word.parse().unwrap()).collect();
        assert_eq!(times, numbers(&json!(kept)));
        assert_eq!(e.tell(json!([{"x": [0.5, 0.5], "y": 1e4}]))["notices"][0]["code"], "no_exposure");
        times[0]
    };
    let (weak, strong) = (advised(0.01), advised(100.0));
    assert!(weak > 3.0 * strong && strong >= 0.01, "{weak} and {strong}");
    assert!(experiment(json!({"inputs": plane()})).ask().get("exposure").is_none());
}

#[test]
fn an_ask_keeps_to_what_its_travel_table_reaches() {
    let e = mapped(rate);
    let nodes: Vec<[f64; 2]> =
        (0..121).map(|node| [f64::from(node / 11) / 10.0, f64::from(node % 11) / 10.0]).collect();
    let seconds: Vec<Option<f64>> = nodes.iter().map(|x| (x[1] > 0.75).then_some(4.0)).collect();
    let picks = e.positions(json!({"n": 5, "travel": {"positions": nodes, "seconds": seconds}}));
    assert!(picks.len() == 5 && picks.iter().all(|x| x[1] >= 0.75), "{picks:?}");
    e.post("/ask", json!({"travel": {"positions": nodes, "seconds": [1]}})).invalid_at("/travel/seconds");
}

#[test]
fn the_one_position_that_a_travel_table_reaches_is_found() {
    let nodes: Vec<[f64; 2]> =
        (0..90_000).map(|node| [node / 300, node % 300].map(|step| f64::from(step) / 299.0)).collect();
    let seconds: Vec<Option<f64>> = (0..nodes.len()).map(|node| (node == 31_415).then_some(4.0)).collect();
    let picks = mapped(rate).positions(json!({"travel": {"positions": nodes, "seconds": seconds}}));
    assert_close(&json!(picks), &json!([nodes[31_415]]), 1e-3);
}

#[test]
fn a_reading_that_lacks_the_exposure_of_the_others_is_refused_or_noticed() {
    let e = experiment(json!({}));
    e.try_tell(json!([{"x": 0.1, "y": 5, "exposure": 1e5}, {"x": 0.2, "y": 5}])).invalid_at("/observations/1/exposure");
    e.tell(json!([{"x": 0.1, "y": 5, "exposure": 1e5}]));
    e.try_tell(json!([{"x": 0.2, "y": 5}])).invalid_at("/observations/0/exposure");
    e.post("/observations", json!({"observations": [{"x": 0.2, "y": 5}], "replace": true})).ok();
    assert_eq!(e.tell(json!([{"x": 0.3, "y": 5}]))["notices"], json!([]));
    e.tell(json!([{"x": 0.4, "y": 50, "exposure": 10}]));
    assert_eq!(e.tell(json!([{"x": 0.5, "y": 5}]))["notices"][0]["code"], "no_exposure");
}
