//! Counting times, travel tables and the loss of the beam.

use serde_json::{Value, json};

use crate::harness::*;

fn rate(x: &[f64]) -> f64 {
    (40.0 + 500.0 * (-((x[0] - 0.6).powi(2) + (x[1] - 0.4).powi(2)) / 0.05).exp()).round()
}

/// Asks, and tells what `signal` gives there. Returns the suggestion's reason and the codes of the tell's notices.
fn step(e: &Experiment, signal: impl Fn(&[f64]) -> f64) -> (Value, Vec<Value>) {
    let next = e.ask();
    let told = e.tell(json!([{"suggestion": next["id"], "y": signal(&numbers(&next["x"]))}]));
    let codes = told["notices"].as_array().unwrap().iter().map(|notice| notice["code"].clone()).collect();
    (next["reason"].clone(), codes)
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
fn a_beam_dump_is_checked_set_aside_and_waited_out() {
    let e = mapped(rate);
    let before = e.posterior(json!({"grid": [9, 9]}))["mean"].clone();
    let dark: Vec<_> = (0..20).map(|_| step(&e, |_| 0.0)).collect();
    let first_check = dark.iter().position(|(reason, _)| reason == "check").expect("a check");
    assert!(first_check <= 6 && dark[first_check..].iter().all(|(reason, _)| reason == "check"), "{dark:?}");
    assert!(dark[first_check].1.contains(&json!("beam_lost")));
    assert_eq!(e.state()["beam"], json!({"state": "down", "first": 81, "last": 100, "set_aside": 20}));
    assert_close(&e.posterior(json!({"grid": [9, 9]}))["mean"], &before, 1e-6);

    assert!(step(&e, rate).1.contains(&json!("beam_back")));
    assert_eq!(step(&e, rate).0, "acquisition");
    assert_eq!(e.state()["observations"], 82);

    e.post("/observations/restore", json!({"ids": (81..=100).collect::<Vec<_>>()})).ok();
    assert_eq!((step(&e, rate).0, e.state()["observations"].clone()), (json!("acquisition"), json!(103)));
}

#[test]
fn a_dark_region_is_not_set_aside() {
    let shaded = |x: &[f64]| if x[0] < 0.25 || (x[0] - 0.6).hypot(x[1] - 0.4) < 0.12 { 0.0 } else { rate(x) };
    let e = mapped(shaded);
    (0..60).for_each(|_| drop(step(&e, shaded)));
    assert_eq!(e.state()["observations"], 140);
}
