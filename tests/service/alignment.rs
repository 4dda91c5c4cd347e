//! Finding an optimum, and being told where it is.

use serde_json::{Value, json};

use crate::harness::*;

fn motors(more: Value) -> Value {
    with(json!({"inputs": plane()}), more)
}

fn beam(x: &[f64]) -> f64 {
    1e3 * (-0.5 * (((x[0] + x[1] - 1.0) / 0.05).powi(2) + ((x[0] - x[1] - 0.2) / 0.12).powi(2))).exp()
}

/// Asks and tells until stopping is advised, at most `steps` times. Gives the answers.
fn run(e: &Experiment, steps: usize, measure: impl Fn(&[f64], usize) -> Value) -> Vec<Value> {
    let mut answers: Vec<Value> = Vec::new();
    while answers.len() < steps && answers.last().is_none_or(|last| last["stop"]["advised"] == false) {
        let answer = e.answer(json!({"deadline_seconds": 60}));
        let next = &answer["suggestions"][0];
        e.tell(json!([{"suggestion": next["id"], "y": measure(&numbers(&next["x"]), answers.len())}]));
        answers.push(answer);
    }
    answers
}

#[test]
fn it_searches_climbs_advises_stopping_and_names_the_best() {
    let e = experiment(motors(
        json!({"steering": {"acquisition": "optimum", "stop": {"gain": 0.01}}, "refit": {"automatic": false}}),
    ));
    e.get("/best").problem(409, "no_data");
    let answers = run(&e, 90, |x, step| json!(20.0 + beam(x) + (step as f64 * 2.4).sin()));
    assert!(answers.iter().any(|answer| answer["suggestions"][0]["reason"] == "searching"));
    assert_eq!(answers.last().unwrap()["stop"]["reason"], "gain");
    assert!(e.state()["progress"]["gain"].as_f64().unwrap() < 0.05);

    e.tell(json!([{"x": [0.1, 0.15], "y": 5e4}]));
    let best = e.get("/best").ok();
    assert!(beam(&numbers(&best["x"])) > 980.0 && best["settled"] == true && best["pareto"].is_null(), "{best}");
    assert!((best["mean"].as_f64().unwrap() - 1020.0).abs() < 30.0, "{best}");
    assert_eq!(e.get("/best?fixed=u:0.58").ok()["x"][0], 0.58);
    assert!(closest_pair(&e.positions(json!({"n": 6}))) >= 0.01);
}

#[test]
fn objectives_and_a_limit_give_a_front_that_keeps_it() {
    let steering = json!({
        "objectives": {"flux": "maximize", "width": "minimize"},
        "constraints": [{"output": {"name": "dose", "max": 0.7}}],
    });
    let outputs = json!({"tasks": ["flux", "width", "dose"]});
    let e = experiment(motors(json!({"outputs": outputs, "steering": steering, "refit": {"automatic": false}})));
    run(&e, 25, |x, _| json!([x[0] - (x[1] - 0.4).powi(2), x[0] * x[0], x[0]]));
    let best = e.get("/best").ok();
    let front: Vec<Vec<f64>> = best["pareto"].as_array().unwrap().iter().map(|own| numbers(&own["x"])).collect();
    assert!(front.len() >= 8 && front.iter().all(|x| x[0] <= 0.7), "{front:?}");
    assert!(front.iter().filter(|x| (x[1] - 0.4).abs() < 0.05).count() >= 8, "{front:?}");
    assert_close(&best["mean"][2], &best["x"][0], 0.02);
}

#[test]
fn a_safe_run_begins_at_the_start_and_falls_back_to_it() {
    let steering =
        json!({"constraints": [{"output": {"name": "y", "max": 1, "safe": true}}], "start": {"u": 0.2, "v": 0.3}});
    let e = experiment(motors(json!({"steering": steering})));
    assert_eq!(e.positions(json!({"n": 5, "reserve": false})), [[0.2, 0.3]]);
    let answers = run(&e, 20, |x, _| json!(2.0 * x[0]));
    let reached = answers.iter().map(|answer| numbers(&answer["suggestions"][0]["x"])[0]).fold(0.0, f64::max);
    assert!((0.3..0.5).contains(&reached), "{reached}");
    assert_eq!(e.positions(json!({"deadline_seconds": 0})), [[0.2, 0.3]]);
}

fn longest_move(positions: &[Vec<f64>]) -> f64 {
    let moves = positions.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1]).map(|(from, to)| (to - from).abs()));
    moves.fold(0.0, f64::max)
}

#[test]
fn a_safe_run_keeps_max_move_past_a_deadline_and_on_its_way_to_a_queued_position() {
    let limits = json!([{"output": {"name": "y", "max": 1, "safe": true}}, {"max_move": {"u": 0.05, "v": 0.05}}]);
    let e = experiment(motors(json!({"steering": {"constraints": limits, "start": [0.1, 0.1]}})));
    let visited = || e.observations().iter().map(|reading| numbers(&reading["x"])).collect::<Vec<_>>();
    run(&e, 10, |x, _| json!(2.0 * x[0]));
    e.post("/queue", json!({"positions": [[0.2, 0.9]]})).ok();
    run(&e, 35, |x, _| json!(2.0 * x[0]));
    assert!(visited().contains(&vec![0.2, 0.9]), "{:?}", visited());

    // The last reading broke the limit, and the start is far away.
    let last = visited().pop().unwrap();
    e.tell(json!([{"x": [last[0], last[1] - 0.03], "y": 1.5}]));
    let late = e.positions(json!({"deadline_seconds": 0})).remove(0);
    assert!(visited()[..45].contains(&late), "{late:?}");
    e.delete("/observations/46").ok();
    e.tell(json!([{"x": late, "y": 2.0 * late[0]}]));

    e.post("/queue", json!({"positions": [[0.9, 0.9]]})).ok();
    run(&e, 25, |x, _| json!(2.0 * x[0]));
    assert!(longest_move(&visited()[..45]) <= 0.05 + 1e-9 && longest_move(&visited()[45..]) <= 0.05 + 1e-9);
    assert!(longest_move(&[vec![last[0], last[1] - 0.03], late]) <= 0.05 + 1e-9);
    assert!(visited().iter().all(|x| x[0] <= 0.5), "{:?}", visited());
}

#[test]
fn on_spectra_the_feature_is_the_objective_and_gaps_are_no_bar() {
    let hill = |x: &[f64], top: f64| (-((x[0] - top).powi(2) + (x[1] - 0.5).powi(2)) / 0.08).exp();
    let spectrum = |x: &[f64], step: usize| -> Value {
        let value = |channel| if channel < 8 { 1000.0 * hill(x, 0.25) } else { 100.0 * hill(x, 0.75) };
        (0..16).map(|channel| json!((channel != 10 && channel != step % 16).then(|| value(channel)))).collect()
    };
    let outputs = json!({"axis": {"name": "w", "values": (0..16).collect::<Vec<_>>()}});
    for (feature, top) in [(json!(null), 0.25), (json!({"area": [9, 14]}), 0.75)] {
        let steering = json!({"acquisition": "optimum", "feature": feature});
        let e = experiment(motors(json!({"outputs": outputs, "steering": steering})));
        let answers = run(&e, 30, spectrum);
        assert!(answers.iter().any(|answer| answer["suggestions"][0]["reason"] == "acquisition"));
        assert_close(&e.get("/best").ok()["x"], &json!([top, 0.5]), 0.02);
    }
}

#[test]
fn contradictions_are_refused_at_their_field() {
    let limit = |own: Value| json!([{"output": own}]);
    for (steering, pointer) in [
        (json!({"objectives": {"flax": "maximize"}}), "/objectives/flax"),
        (json!({"objectives": {"flux": "most"}}), "/objectives/flux"),
        (json!({"objectives": {"flux": "maximize"}, "acquisition": "variance"}), "/acquisition"),
        (
            json!({"objectives": {"flux": "maximize"}, "acquisition": {"optimum": {"goal": "minimize"}}}),
            "/objectives/flux",
        ),
        (json!({"constraints": limit(json!({"name": "does", "max": 1}))}), "/constraints/0/output/name"),
        (json!({"constraints": limit(json!({"name": "dose"}))}), "/constraints/0/output"),
        (json!({"constraints": limit(json!({"name": "dose", "min": 2, "max": 1}))}), "/constraints/0/output"),
        (json!({"constraints": limit(json!({"name": "dose", "max": 1, "safe": true}))}), "/start"),
        (json!({"start": [2, 0]}), "/start"),
        (json!({"start": [0.5, 0.5], "constraints": [{"exclude_box": {"u": [0.4, 0.6]}}]}), "/start"),
        (json!({"stop": {"gain": 0.01}}), "/stop/gain"),
    ] {
        let definition = motors(json!({"outputs": {"tasks": ["flux", "dose"]}, "steering": steering}));
        server().try_create(definition).invalid_at(&format!("/steering{pointer}"));
    }
}

#[test]
fn the_demo_aligns_its_mirrors() {
    let printed = succeed(&mut beampilot(&["demo", "alignment", "--purge", "--url", &server().url]));
    let share = printed.split("passes ").nth(1).and_then(|rest| rest.split('%').next()?.parse::<f64>().ok());
    assert!(share.is_some_and(|share| share > 95.0) && printed.contains("(settled)"), "{printed}");
}

#[test]
fn a_read_back_closes_its_suggestion_unless_the_tolerance_was_stated() {
    let exacting = json!([{"name": "u", "min": 0, "max": 1, "tolerance": 1e-3}, {"name": "v", "min": 0, "max": 1}]);
    for (inputs, slip, left) in [(plane(), 0.01, 0), (plane(), 0.2, 1), (exacting, 0.01, 1)] {
        let e = experiment(json!({"inputs": inputs}));
        let x = e.positions(json!({})).remove(0);
        e.tell(json!([{"x": [x[0] + slip * (0.5 - x[0]).signum(), x[1]], "y": 1}]));
        assert_eq!(e.state()["pending"], left);
    }
}

#[test]
fn suggestions_leave_room_for_backlash() {
    let inputs = json!([{"name": "u", "min": 0, "max": 1, "backlash": 0.1}, {"name": "v", "min": 0, "max": 1, "backlash": -0.2}]);
    let e = experiment(json!({"inputs": inputs, "steering": {"constraints": [{"exclude_box": {"u": [0.4, 0.45]}}]}}));
    let is_clear = |u: f64| u >= 0.0 && !(0.4..=0.45).contains(&u);
    assert!(e.positions(json!({"n": 200})).iter().all(|x| is_clear(x[0]) && is_clear(x[0] - 0.1) && x[1] + 0.2 <= 1.0));
    let wide = json!([{"name": "u", "min": 0, "max": 1, "backlash": 1}, {"name": "v", "min": 0, "max": 1}]);
    e.patch("", json!({"inputs": wide})).invalid_at("/inputs/0/backlash");
}

#[test]
fn a_setting_that_would_be_ignored_is_refused_but_opens_if_it_was_stored() {
    let e = experiment(motors(json!({"steering": {"saturation": 5}})));
    e.patch("", json!({"steering": {"acquisition": "variance"}})).invalid_at("/steering/saturation");
    let steering = json!({"acquisition": "variance", "background": 1});
    server().try_create(motors(json!({"steering": steering}))).invalid_at("/steering/background");

    let (export, stored) = (e.get("/export").text, server().open(&unique("stored")));
    let export = export.replace(r#""saturation":5"#, r#""saturation":5,"acquisition":"variance""#);
    assert_eq!(server().send("POST", &format!("/v1/imports?name={}", stored.name), export).status, 201);
    assert_eq!(stored.patch("", json!({"seed": 1})).ok()["steering"]["acquisition"], "variance");
    stored.ask();
}
