//! Suggestions: their keys, leases, formats and fallbacks.

use serde_json::json;

use crate::harness::*;

fn started() -> Experiment {
    let e = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    e.tell(map_readings(0..30));
    e
}

#[test]
fn a_suggestion_carries_the_models_belief_and_its_provenance() {
    let e = started();
    let revision = e.state()["revision"].clone();
    let reply = e.header("X-Request-Id", "night-7").post("/ask", json!({"deadline_seconds": 120}));
    let (answer, record) = (reply.ok(), &e.items("/suggestions?status=pending")[0]);
    let suggestion = &answer["suggestions"][0];
    assert_eq!((&suggestion["reason"], &answer["revision"]), (&json!("acquisition"), &revision));
    assert_eq!(answer["stop"], json!({"advised": false, "reason": null}));
    let belief = e.posterior(json!({"points": [suggestion["x"]]}));
    assert_close(&suggestion["mean"], &belief["mean"][0], 1e-6);
    assert_close(&json!(suggestion["std"].as_f64().unwrap().powi(2)), &belief["variance"][0], 1e-6);
    assert_eq!(with(record.clone(), suggestion.clone()), *record);
    assert_eq!((&record["revision"], &record["request_id"]), (&revision, &json!(reply.header("x-request-id"))));
    assert_eq!(record["request_id"], "night-7");
}

#[test]
fn looking_reserves_nothing_and_abandoning_reopens_the_area() {
    let e = started();
    let look = || e.answer(json!({"reserve": false}))["suggestions"][0].clone();
    let first = look();
    assert_eq!((&first["id"], &e.state()["pending"]), (&json!(null), &json!(0)));
    assert_eq!(e.ask()["x"], first["x"]);
    assert_ne!(look()["x"], first["x"]);
    assert_eq!(e.delete("/suggestions/1").ok()["status"], "abandoned");
    assert_close(&look()["x"], &first["x"], 1e-6);
    e.tell(json!([{"suggestion": 1, "y": 0}]));
    e.delete("/suggestions/1").problem(409, "conflict");
    e.post("/suggestions/2/fail", json!({})).problem(404, "not_found");
}

#[test]
fn a_retry_by_key_gets_the_same_answer_and_tells_once() {
    let e = started();
    let ask = json!({"n": 2, "key": "step 1", "observations": [{"x": [0.5, 0.5], "y": 0.1}]});
    let answers = at_once(4, |_| with(e.answer(ask.clone()), json!({"notices": null})));
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");
    assert_eq!(answers[0]["ids"], json!([31]));
    let state = e.state();
    assert_eq!((&state["observations"], &state["pending"]), (&json!(31), &json!(2)));
    e.post("/ask", with(ask, json!({"n": 3}))).problem(409, "key_conflict");
}

#[test]
fn a_retry_by_key_gets_the_last_candidate_again() {
    let e = experiment(json!({"candidates": [[0.5]], "steering": {"repeats": false}}));
    assert_eq!(e.answer(json!({"key": "k"})), e.answer(json!({"key": "k"})));
    let last = e.post("/ask", json!({"observations": [{"suggestion": 1, "y": 1}]}));
    assert!(last.problem(409, "exhausted").contains("are stored"));
    assert_eq!(e.state()["observations"], 1);
}

#[test]
fn a_bad_ask_is_refused_at_its_field_and_stores_no_reading() {
    let e = started();
    let faults = [
        (json!({"n": 0}), "/n"),
        (json!({"n": 1.5}), "/n"),
        (json!({"acquisition": "varience"}), "/acquisition"),
        (json!({"position": [0.5]}), "/position"),
        (json!({"bounds": {"w": [0, 1]}}), "/bounds/w"),
        (json!({"bounds": {"u": [0.9, 0.1]}}), "/bounds/u"),
        (json!({"fixed": {"u": "half"}}), "/fixed/u"),
        (json!({"candidates": [[0.1, 0.2], [0.3]]}), "/candidates/1"),
        (json!({"outputs": {"z": 1}}), "/outputs/z"),
        (json!({"deadline_seconds": -1}), "/deadline_seconds"),
        (json!({"key": "a\0"}), "/key"),
    ];
    for (fault, pointer) in faults {
        e.post("/ask", fault.clone()).invalid_at(pointer);
        e.post("/ask", with(fault, json!({"observations": map_readings(40..41)}))).invalid_at(pointer);
    }
    e.post("/ask?n=5", json!({})).invalid_at("/n");
    let state = e.state();
    assert_eq!((&state["observations"], &state["pending"]), (&json!(30), &json!(0)));
}

#[test]
fn an_ask_narrows_the_search_for_itself_only() {
    let e = started();
    let narrowed = e.positions(json!({"n": 3, "bounds": {"u": [0.2, 0.3]}, "fixed": {"v": 0.125}}));
    assert!(narrowed.iter().all(|x| (0.2..=0.3).contains(&x[0]) && x[1] == 0.125), "{narrowed:?}");
    assert_eq!(e.positions(json!({"candidates": [{"u": 0.6, "v": 0.7}]})), [[0.6, 0.7]]);
    assert!(e.positions(json!({"n": 4})).iter().any(|x| x[0] > 0.3));
}

#[test]
fn plain_text_is_a_line_of_coordinates_for_each_suggestion() {
    let e = experiment(json!({"inputs": plane(), "steering": {"stop": {"observations": 2}}}));
    e.tell(map_readings(0..2));
    let reply = e.header("Accept", "text/plain").send("POST", "/ask", r#"{"n": 2}"#);
    let lines: Vec<Vec<f64>> =
        reply.text.lines().map(|line| line.split(' ').map(|x| x.parse().unwrap()).collect()).collect();
    assert_eq!(lines, e.items("/suggestions?").iter().map(|record| numbers(&record["x"])).collect::<Vec<_>>());
    assert_eq!((reply.header("x-suggestion-ids"), reply.header("x-stop-advised")), ("1 2", "true"));
    assert!(!reply.header("x-stop-reason").is_empty());
    assert!(
        e.header("Accept", "application/json, text/plain, */*").send("POST", "/ask", "").ok()["suggestions"].is_array()
    );
}

#[test]
fn past_the_deadline_the_answer_fills_space_within_the_constraints() {
    let e = started();
    e.patch("", json!({"steering": {"constraints": [{"exclude_box": {"u": [0, 0.8]}}]}})).ok();
    let answer = e.answer(json!({"n": 5, "deadline_seconds": 0}));
    for suggestion in answer["suggestions"].as_array().unwrap() {
        assert_eq!((&suggestion["reason"], &suggestion["mean"]), (&json!("fallback"), &json!(null)));
        assert!(numbers(&suggestion["x"])[0] >= 0.8);
    }
    assert_eq!((&answer["notices"][0]["code"], &e.state()["pending"]), (&json!("fallback"), &json!(5)));
    assert_eq!(e.ask()["reason"], "acquisition");
}

#[test]
fn the_same_seed_data_and_fits_give_the_same_suggestions() {
    let run = |seed: u64| {
        let e = experiment(json!({"inputs": plane(), "seed": seed}));
        let step = |count: usize| {
            let x = e.positions(json!({})).remove(0);
            e.tell(json!([{"x": x, "y": (5.0 * x[0]).sin() + x[1]}]));
            (count == 14).then(|| e.fit());
            x
        };
        (0..20).map(step).collect::<Vec<_>>()
    };
    let first = run(1);
    assert_eq!(first, run(1));
    assert_ne!(first, run(2));
}

#[test]
fn the_stop_advice_follows_the_estimated_error() {
    let e = experiment(json!({"inputs": plane(), "steering": {"stop": {"relative_error": 0.5}}}));
    e.tell(map_readings(0..3));
    assert_eq!(e.answer(json!({}))["stop"]["advised"], false);
    e.tell(map_readings(3..120));
    e.fit();
    assert_eq!(e.answer(json!({}))["stop"]["advised"], true, "advice only: the ask still works");
    let state = e.state();
    assert_eq!(state["stop"]["advised"], true);
    assert!(state["progress"]["relative_error"].as_f64().unwrap() < 0.5);
}
