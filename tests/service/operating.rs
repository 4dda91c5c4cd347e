//! What a person on shift does: pausing, queueing positions, and retracting many readings.

use serde_json::{Value, json};

use crate::harness::*;

fn started(definition: Value) -> Experiment {
    let e = experiment(with(json!({"inputs": plane(), "model": fixed_model()}), definition));
    e.tell(map_readings(0..10));
    e
}

fn enqueue(e: &Experiment, positions: Value) -> Reply {
    e.post("/queue", json!({"positions": positions}))
}

fn reasons(answer: &Value) -> Vec<&str> {
    answer["suggestions"].as_array().unwrap().iter().map(|suggestion| suggestion["reason"].as_str().unwrap()).collect()
}

#[test]
fn a_pause_withholds_suggestions_from_those_who_can_wait_and_loses_no_reading() {
    let e = started(json!({}));
    let before = e.answer(json!({"key": "before", "pausable": true}));
    let paused = e.post("/pause", json!({})).ok();
    assert_eq!((&paused["paused"], &paused["revision"]), (&json!(true), &e.post("/pause", json!({})).ok()["revision"]));
    assert_eq!(e.answer(json!({"key": "before", "pausable": true})), before);

    let ask = json!({"key": "during", "pausable": true, "observations": [{"suggestion": 1, "y": 0.5}]});
    for _ in 0..2 {
        let answer = e.answer(ask.clone());
        assert_eq!(
            (&answer["paused"], &answer["suggestions"], &answer["ids"]),
            (&json!(true), &json!([]), &json!([11]))
        );
    }
    let plain = e.header("Accept", "text/plain").post("/ask", json!({"pausable": true}));
    assert_eq!((plain.status, plain.header("x-paused"), &*plain.text), (200, "true", ""));
    assert_eq!(e.positions(json!({"pausable": true, "reserve": false})).len(), 1);
    assert_eq!((&e.state()["observations"], &e.state()["pending"]), (&json!(11), &json!(0)));

    let unaware = e.answer(json!({}));
    assert_eq!((reasons(&unaware), &unaware["notices"][0]["code"]), (vec!["acquisition"], &json!("paused")));

    assert_eq!(e.post("/resume", json!({})).ok()["paused_at"], json!(null));
    let answer = e.answer(ask);
    assert_eq!((reasons(&answer), answer.get("paused"), &answer["ids"]), (vec!["acquisition"], None, &json!([11])));
}

#[test]
fn queued_positions_come_first_in_order_and_once() {
    let inputs = json!([{"name": "u", "min": 0, "max": 1, "step": 0.25}, {"name": "v", "min": 0, "max": 1}]);
    let e = started(json!({"inputs": inputs}));
    let added = enqueue(&e, json!([[0.3, 0.1], {"v": 0.2, "u": 1}, [0.5, 0.3], [0.5, 0.4]])).ok();
    assert_eq!(added["items"][0], json!({"id": 1, "x": [0.25, 0.1], "feasible": true}));
    e.delete("/queue/3").ok();
    e.delete("/queue/3").problem(404, "not_found");
    assert_eq!(e.positions(json!({"reserve": false})), [[0.25, 0.1]]);
    assert_eq!(e.state()["queued"], 3);

    let first = e.answer(json!({"key": "first"}));
    assert_eq!((&first["suggestions"][0]["x"], reasons(&first)), (&json!([0.25, 0.1]), vec!["requested"]));
    assert_eq!(e.answer(json!({"key": "first"})), first);
    let batch = e.answer(json!({"n": 3}));
    assert_eq!(reasons(&batch), ["requested", "requested", "acquisition"]);
    assert_eq!(batch["suggestions"][1]["x"], json!([0.5, 0.4]));
    assert_eq!((&e.state()["queued"], &e.state()["pending"]), (&json!(0), &json!(4)));

    enqueue(&e, json!([[0, 0.7]])).ok();
    assert_eq!(reasons(&e.answer(json!({"n": 2, "deadline_seconds": 0}))), ["requested", "fallback"]);
    enqueue(&e, json!([[0, 0.8]])).ok();
    e.delete("/queue").ok();
    assert_eq!(e.ask()["reason"], "acquisition");
    let copy = server().send("POST", &format!("/v1/imports?name={}", unique("copy")), e.get("/export").text).ok();
    assert_eq!(server().open(copy["name"].as_str().unwrap()).items("/suggestions?limit=9")[0]["reason"], "requested");
}

#[test]
fn asks_on_two_replicas_share_out_the_queue() {
    let database = new_database();
    let replicas = [Replica::start(&database, &[]), Replica::start(&database, &[])];
    let e = replicas[0].create(json!({}));
    enqueue(&e, json!([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])).ok();
    let mut given = at_once(6, |index| replicas[index % 2].open(&e.name).positions(json!({}))[0][0]);
    given.sort_by(f64::total_cmp);
    assert_eq!(given, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]);
}

#[test]
fn the_queue_keeps_to_the_limits_of_the_experiment_and_of_each_ask() {
    let e = started(json!({"steering": {"constraints": [{"exclude_box": {"u": [0.4, 0.6]}}]}}));
    assert!(enqueue(&e, json!([[0.1, 0.1], [0.4, 0.5]])).invalid_at("/positions/1").contains("constraints"));
    assert!(enqueue(&e, json!([[0.1, 1.5]])).invalid_at("/positions/0").contains("\"v\" is 1.5"));
    enqueue(&e, json!([])).invalid_at("/positions");
    enqueue(&e, json!([[0.1, 0.1], [0.8, 0.8], [0.9, 0.9]])).ok();
    enqueue(&e, json!(vec![[0.1, 0.1]; 998])).problem(413, "too_large");

    e.patch("", json!({"steering": {"constraints": [{"exclude_box": {"u": [0, 0.2]}}]}})).ok();
    assert_eq!(e.answer(json!({"fixed": {"v": 0.5}}))["suggestions"][0]["reason"], "acquisition");
    assert_eq!(e.positions(json!({"candidates": [[0.3, 0.3], [0.9, 0.9]], "n": 1})), [[0.9, 0.9]]);
    assert_eq!(e.positions(json!({})), [[0.8, 0.8]]);
    assert_eq!(e.ask()["reason"], "acquisition");
    assert_eq!(e.get("/queue").ok()["items"], json!([{"id": 1, "x": [0.1, 0.1], "feasible": false}]));

    let listed = experiment(json!({"candidates": [0.2, 0.7]}));
    assert_eq!(enqueue(&listed, json!([0.6, 0.1])).ok()["items"][0]["x"], json!([0.7]));
    assert_eq!(listed.positions(json!({"n": 5})), [[0.7], [0.2]]);
}

#[test]
fn a_queued_position_keeps_its_choice_and_takes_the_present_context() {
    let ring = json!({"name": "ring", "min": 0, "max": 9, "context": true});
    let e = experiment(json!({"inputs": [{"name": "foil", "choices": ["Al", "Cu"]}, plane()[0], ring]}));
    assert_eq!(enqueue(&e, json!([["Cu", 0.5, 1]])).ok()["items"][0]["x"], json!(["Cu", 0.5, 1.0]));
    assert_eq!(e.answer(json!({"fixed": {"ring": 7}}))["suggestions"][0]["x"], json!(["Cu", 0.5, 7.0]));
}

#[test]
fn a_position_beyond_max_move_is_reached_by_steps() {
    let e = experiment(json!({"steering": {"constraints": [{"max_move": {"x": 0.25}}]}}));
    e.tell(json!([{"x": 0.1, "y": 1}]));
    enqueue(&e, json!([0.9])).ok();
    let mut path = vec![0.1];
    while e.state()["queued"] == 1 && path.len() < 9 {
        let suggestion = e.ask();
        e.tell(json!([{"suggestion": suggestion["id"], "y": 1}]));
        path.extend(numbers(&suggestion["x"]));
    }
    assert_eq!((path.len(), path.last()), (5, Some(&0.9)), "{path:?}");
    assert!(path.windows(2).all(|pair| pair[1] - pair[0] <= 0.250_001), "{path:?}");
}

#[test]
fn many_readings_are_retracted_by_id_or_time_all_or_none() {
    let e = experiment(json!({"model": fixed_model()}));
    e.tell((1..=6).map(|k| json!({"x": f64::from(k) / 10.0, "y": k, "measured_at": 1000 * k})).collect());
    e.tell(json!([{"x": 0.9, "y": 7}]));
    let change = |verb: &str, which: Value| e.post(&format!("/observations/{verb}"), which);
    let revision = e.state()["revision"].as_i64().unwrap();
    assert_eq!(change("retract", json!({"ids": [3, 1, 3]})).ok(), json!({"ids": [1, 3], "revision": revision + 1}));
    assert_eq!(
        change("retract", json!({"since": 2000, "until": "1970-01-01T02:06:40+01:00"})).ok()["ids"],
        json!([2, 4])
    );
    assert_eq!(change("retract", json!({"since": 1e6})).ok()["ids"], json!([7]));
    assert_eq!(change("retract", json!({"ids": []})).ok(), json!({"ids": [], "revision": revision + 3}));

    change("retract", json!({"ids": [5, 8]})).problem(404, "not_found");
    change("retract", json!({"ids": [5, 1.5]})).invalid_at("/ids/1");
    change("retract", json!({})).invalid_at("/ids");
    change("retract", json!({"since": "03:00"})).invalid_at("/since");
    change("restore", json!({"since": 2, "until": 1})).invalid_at("/until");
    assert_eq!(e.get("/observations/retracted").ok()["ids"], json!([1, 2, 3, 4, 7]));
    assert_eq!(e.posterior(json!({"points": [0.5]}))["observations"], 2);

    assert_eq!(change("restore", json!({"ids": [1, 2, 3, 5], "since": 2000})).ok()["ids"], json!([2, 3]));
    assert_eq!((&e.state()["observations"], e.observations().len()), (&json!(4), 4));
}

#[test]
fn a_proposal_suits_its_file() {
    let propose = |query: &str, file: &str| server().send("POST", &format!("/v1/scans/proposal{query}"), file);
    let mesh = include_str!("../../crates/scans/tests/fixtures/mesh.spec");
    let cases = [
        ("?scan=2.1&exposure=Monitor", mesh, json!(["H", "K"]), json!({"tasks": ["Detector"]})),
        ("?scan=1", mesh, json!(["Two Theta"]), json!({"tasks": ["Detector"]})),
        ("", "time,E (eV),i0,it\n1,7,5,3\n2,8,6,2\n3,9,5,1\n", json!(["E"]), json!({"tasks": ["it"]})),
        ("?x=b&y=a,c", "a,b,c\n1,7,5\n2,8,6\n", json!(["b"]), json!({"tasks": ["a", "c"]})),
        (
            "",
            "u,v,900 nm,910 nm,920 nm\n0,0,1,2,3\n1,0,2,3,4\n0,1,3,4,5\n",
            json!(["u", "v"]),
            json!({"axis": {"name": "channel", "unit": "nm", "values": [900.0, 910.0, 920.0]}}),
        ),
        (
            "?channel=k",
            "u,k,a\n0,5,1\n0,4,2\n1,5,3\n1,4,4\n",
            json!(["u"]),
            json!({"axis": {"name": "k", "values": [4.0, 5.0]}}),
        ),
    ];
    for (query, file, inputs, outputs) in cases {
        let proposal = propose(query, file).ok();
        let names: Value = proposal["inputs"].as_array().unwrap().iter().map(|input| input["name"].clone()).collect();
        assert_eq!((names, &proposal["outputs"]), (inputs, &outputs));
        let e = experiment(json!({"inputs": proposal["inputs"], "outputs": outputs}));
        let pairs = proposal["parameters"].as_object().unwrap().iter().map(|(key, text)| (key, text.as_str().unwrap()));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        let receipt = e.send("POST", &format!("/scans?{query}"), file).ok();
        assert_eq!(receipt["told"], proposal["rows"]);
        assert!(!receipt["notices"].to_string().contains("outside_bounds"), "{receipt}");
    }
    let line = propose("", "E (eV),it\n7,3\n9,1\n").ok();
    assert_eq!(line["inputs"], json!([{"name": "E", "min": 7.0, "max": 9.0, "unit": "eV"}]));
    propose("", mesh).problem(422, "ambiguous");
    propose("?x=a", "a,b\n1,2\n1,3\n").invalid_at("/x");
    propose("", "a,b\n1,2\n1,3\n").invalid_at("/x");
    propose("?y=d", "a,b\n1,2\n2,3\n").invalid_at("/y");
}
