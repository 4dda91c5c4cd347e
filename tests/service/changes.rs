//! A world that changes during an experiment, or between its readings.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::harness::*;

fn hill(x: &[f64], centre: f64) -> f64 {
    200.0 + 2000.0 * (-((x[0] - centre).powi(2) + (x[1] - 0.4).powi(2)) / 0.03).exp()
}

fn codes(answer: &Value) -> Vec<String> {
    answer["notices"].as_array().into_iter().flatten().map(|notice| notice["code"].as_str().unwrap().into()).collect()
}

fn settle(e: &Experiment) {
    eventually("the fits end", || e.state()["fitting"] == false);
}

/// Gives each ask's answer.
fn steer(e: &Experiment, readings: usize, signal: impl Fn(&[f64]) -> f64) -> Vec<Value> {
    let mut rng = StdRng::seed_from_u64(readings as u64);
    let step = |_| {
        let answer = e.answer(json!({}));
        let x = numbers(&answer["suggestions"][0]["x"]);
        e.tell(json!([{"x": x, "y": signal(&x) + 3.0 * rng.sample::<f64, _>(StandardNormal)}]));
        settle(e);
        answer
    };
    (0..readings).map(step).collect()
}

fn automatic(steering: Value) -> Experiment {
    experiment(json!({"inputs": plane(), "refit": {}, "steering": steering}))
}

fn top(e: &Experiment) -> f64 {
    numbers(&e.posterior(json!({"points": [[0.6, 0.4]]}))["mean"])[0]
}

#[test]
fn a_step_in_gain_is_found_dated_exported_and_can_be_removed() {
    let e = automatic(json!({}));
    steer(&e, 50, |x| hill(x, 0.6));
    assert_eq!(e.state()["changes"], json!([]));
    let answers = steer(&e, 25, |x| 3.0 * hill(x, 0.6));
    assert_eq!(answers.iter().filter(|answer| codes(answer).contains(&"changed".into())).count(), 1);
    let state = e.state();
    let [change] = &state["changes"].as_array().unwrap()[..] else { panic!("{state}") };
    assert_eq!(
        (&change["kind"], &change["observation"], &state["observations"]),
        (&json!("step"), &json!(51), &json!(75))
    );
    assert_close(&change["gain"], &json!(3.0), 0.03);
    assert!((top(&e) / 6600.0 - 1.0).abs() < 0.03, "{}", top(&e));

    let copy = server().open(
        server().send("POST", &format!("/v1/imports?name={}", unique("copy")), e.get("/export").text).ok()["name"]
            .as_str()
            .unwrap(),
    );
    assert_eq!(copy.get("/changes").ok()["items"], state["changes"]);
    assert_close(&json!(top(&copy)), &json!(top(&e)), 1e-6);
    copy.post("/observations/retract", json!({"ids": change["checks"]})).ok();
    assert!(copy.state()["changes"].as_array().unwrap().iter().all(|other| other["id"] != change["id"]));

    e.delete(&format!("/changes/{}", change["id"])).ok();
    e.fit();
    assert_eq!(e.state()["changes"], json!([]));
    e.post("/posterior", json!({"grid": [2, 2], "include": ["difference"]})).invalid_at("/include");
    e.delete(&format!("/changes/{}", change["id"])).problem(404, "not_found");
}

#[test]
fn a_declared_change_parts_the_readings_even_without_automatic_refits() {
    let e = experiment(json!({"inputs": plane(), "steering": {"repeats": false}}));
    let positions = e.positions(json!({"n": 70, "reserve": false}));
    e.tell(positions.iter().map(|x| json!({"x": x, "y": hill(x, 0.6)})).collect());
    let note = json!({"note": "new <b>attenuator</b>\u{0}"});
    let change = e.post("/changes", note.clone()).ok();
    assert_eq!(
        (&change["observation"], &change["note"], &change["declared"]),
        (&json!(71), &note["note"], &json!(true))
    );
    assert_eq!(e.post("/changes", note).ok(), change);
    settle(&e);
    let answers = steer(&e, 12, |x| 0.1 * hill(x, 0.6));
    e.fit();
    assert!((top(&e) / 220.0 - 1.0).abs() < 0.1, "{}", top(&e));
    let later = answers.iter().map(|answer| numbers(&answer["suggestions"][0]["x"]));
    assert!(closest_pair(&Vec::from_iter(positions.into_iter().chain(later))) > 1e-3);

    e.post("/changes", json!({"observation": 84})).invalid_at("/observation");
    e.post("/changes", json!({"observation": 3, "at": 1.9e9})).invalid_at("/at");
    e.post("/changes", json!({"note": "x".repeat(501)})).invalid_at("/note");
    assert_eq!(e.post("/changes", json!({"at": e.observations()[75]["received_at"]})).ok()["observation"], 76);
}

#[test]
fn after_a_long_wait_nothing_is_settled_until_fresh_readings_agree() {
    let steering = json!({"acquisition": "optimum", "stop": {"gain": 0.01}});
    let yesterday = experiment(json!({"inputs": plane(), "steering": steering}));
    steer(&yesterday, 45, |x| hill(x, 0.6));
    let then = chrono::Utc::now().timestamp() - 16 * 3600;
    let dated = |row: &Value| json!({"x": row["x"], "y": row["y"], "measured_at": then + row["id"].as_i64().unwrap()});
    for centre in [0.6, 0.68] {
        let e = automatic(steering.clone());
        e.tell(yesterday.observations().iter().map(dated).collect());
        settle(&e);
        assert_eq!((&e.get("/best").ok()["settled"], &e.state()["stop"]["advised"]), (&json!(false), &json!(false)));
        assert_eq!(codes(&e.state()), ["stale"]);
        let answers = steer(&e, if centre == 0.6 { 3 } else { 20 }, |x| hill(x, centre));
        assert!(
            answers[..2]
                .iter()
                .all(|answer| answer["suggestions"][0]["reason"] == "check" && answer["stop"]["advised"] == false)
        );
        let best = e.get("/best").ok();
        assert!(best["settled"] == true && hill(&numbers(&best["x"]), centre) > 2150.0, "{best}");
        assert_eq!(e.state()["changes"].as_array().unwrap().len(), usize::from(centre != 0.6));
    }
}

#[test]
fn a_drifting_optimum_is_followed_whatever_the_range_of_the_clock() {
    let mut inputs = plane();
    inputs.as_array_mut().unwrap().push(json!({"name": "clock", "min": 0, "max": 1e10, "context": true}));
    let e = experiment(json!({"inputs": inputs, "steering": {"acquisition": "optimum"}}));
    let centre = |step: u32| 0.3 + 0.004 * f64::from(step);
    for step in 0..90 {
        let x = e.positions(json!({"fixed": {"clock": 1_900_000_000 + step}})).remove(0);
        e.tell(json!([{"x": x, "y": hill(&x, centre(step)) + 5.0 * (2.4 * f64::from(step)).sin()}]));
    }
    assert!(hill(&numbers(&e.get("/best").ok()["x"]), centre(89)) > 2100.0);
}
