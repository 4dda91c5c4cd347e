//! Fly scans.

use serde_json::{Value, json};

use crate::harness::*;

fn definition(steering: Value) -> Value {
    let inputs = ["y", "x"].map(|name| json!({"name": name, "min": 0, "max": 39, "step": 1}));
    let lines = json!({"lines": {"along": "x", "start_seconds": 0.15, "point_seconds": 0.005}});
    json!({"inputs": inputs, "outputs": {"tasks": ["counts"]}, "steering": with(lines, steering), "refit": {"automatic": false}})
}

/// The readings of a line, which name it.
fn swept(line: &Value, beam: f64) -> Vec<Value> {
    let ([y, from], to) = (<[f64; 2]>::try_from(numbers(&line["x"])).unwrap(), numbers(&line["end"])[1]);
    let reading = |point: u64| {
        let x = from + (to - from).signum() * point as f64;
        json!({"x": [y, x], "y": (beam * (500.0 + 300.0 * (x / 7.0).sin() * (y / 9.0).cos())).round(), "suggestion": line["id"]})
    };
    (0..line["points"].as_u64().unwrap()).map(reading).collect()
}

fn lines(e: &Experiment, n: usize) -> Vec<Value> {
    e.answer(json!({"n": n}))["suggestions"].as_array().unwrap().clone()
}

#[test]
fn a_line_is_the_same_in_json_in_text_in_a_retry_and_after_an_export() {
    let e = experiment(definition(json!({})));
    let ask = json!({"n": 3, "key": "first"});
    let first = e.answer(ask.clone())["suggestions"].take();
    let row = |line: &Value| {
        let words = [numbers(&line["x"]), numbers(&line["end"])].concat().into_iter().map(|own| format!("{own:?} "));
        format!("{}{}\n", words.collect::<String>(), line["points"])
    };
    assert_eq!(
        e.header("Accept", "text/plain").post("/ask", ask.clone()).text,
        first.as_array().unwrap().iter().map(row).collect::<String>()
    );
    assert!(first[0]["points"] == 40 && e.items("/suggestions")[0]["end"] == first[0]["end"]);

    let name = unique("copy");
    server().send("POST", &format!("/v1/imports?name={name}"), e.get("/export").text).ok();
    let copy = server().open(&name);
    assert_eq!(copy.answer(ask)["suggestions"], first);
    assert!(
        lines(&copy, 8).iter().all(|line| first
            .as_array()
            .unwrap()
            .iter()
            .all(|pending| pending["x"][0] != line["x"][0]))
    );
    assert!(experiment(json!({})).ask().get("points").is_none());
}

#[test]
fn a_line_may_be_told_in_parts_or_cut_short() {
    let e = experiment(definition(json!({"repeats": false})));
    let [parts, short, unnamed] = <[Value; 3]>::try_from(lines(&e, 3)).unwrap();
    e.try_tell(json!([{"suggestion": parts["id"], "y": 1}])).invalid_at("/observations/0/x");
    for readings in swept(&parts, 1.0).chunks(15) {
        assert_eq!(e.tell(json!(readings))["notices"], json!([]));
    }
    e.tell(json!(swept(&short, 1.0)[..12]));
    e.tell(swept(&unnamed, 1.0)[5..].iter().map(|own| json!({"x": own["x"], "y": own["y"]})).collect());
    assert_eq!((e.observations().len(), e.items("/suggestions?status=pending").len()), (40 + 12 + 35, 0));

    let rest = e.answer(json!({"fixed": {"y": short["x"][0]}}))["suggestions"][0].take();
    let unmeasured = Vec::from_iter(swept(&short, 1.0)[12..].iter().map(|own| own["x"].clone()));
    assert!(swept(&rest, 1.0).iter().all(|own| unmeasured.contains(&own["x"])), "{rest}");
}

#[test]
fn a_queued_position_and_a_fallback_come_as_lines() {
    let mut definition = definition(json!({}));
    definition["steering"]["lines"]["min_points"] = 5.into();
    let e = experiment(definition);
    e.post("/queue", json!({"positions": [[7, 38]]})).ok();
    let queued = lines(&e, 2).remove(0);
    assert_eq!(
        [&queued["x"], &queued["end"], &queued["reason"]],
        [&json!([7.0, 38.0]), &json!([7.0, 34.0]), &json!("requested")]
    );
    let hurried = e.answer(json!({"deadline_seconds": 0}))["suggestions"][0].take();
    assert!(hurried["reason"] == "fallback" && hurried["points"].as_u64() >= Some(5), "{hurried}");
}

#[test]
fn lines_without_a_beam_are_set_aside() {
    let e = experiment(definition(json!({})));
    let sweep = |beam: f64| e.tell(lines(&e, 2).iter().flat_map(|line| swept(line, beam)).collect());
    [1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0].into_iter().for_each(|beam| drop(sweep(beam)));
    assert_eq!(e.state()["beam"]["state"], "over");
    let kept = e.observations();
    assert!(kept.len() > 300 && kept.iter().all(|reading| reading["y"] != 0.0), "{}", e.state()["beam"]);
}

#[test]
fn what_lines_cannot_do_is_refused() {
    let refused = |change: &dyn Fn(&mut Value), pointer: &str| {
        let mut definition = definition(json!({}));
        change(&mut definition);
        server().try_create(definition).invalid_at(pointer)
    };
    assert!(refused(&|own| own["inputs"][1]["step"] = Value::Null, "/steering/lines/along").contains("`step`"));
    refused(&|own| own["steering"]["lines"]["min_points"] = 41.into(), "/steering/lines/min_points");
    refused(&|own| own["steering"]["lines"]["point_seconds"] = 0.into(), "/steering/lines/point_seconds");
    assert!(refused(&|own| own["steering"]["acquisition"] = "optimum".into(), "/steering/lines").contains("`optimum`"));
    experiment(definition(json!({}))).post("/ask", json!({"acquisition": "optimum"})).invalid_at("/acquisition");
}

#[test]
fn the_demo_sweeps_lines() {
    let printed = succeed(&mut beampilot(&["demo", "fly-scan", "--steps", "4", "--purge", "--url", &server().url]));
    assert!(printed.contains("4 steered lines") && printed.contains("Even rows need"), "{printed}");
}
