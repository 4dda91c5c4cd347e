//! Known posteriors, through HTTP and Postgres.

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::*;

fn check(case: &Value) {
    let e = experiment(with(case["experiment"].clone(), json!({"name": unique("vector")})));
    let readings = case["observations"].as_array().unwrap();
    // The last few come one at a time with a query between, so that the incremental path is what gets checked.
    let (first, last) = readings.split_at(readings.len() - 4);
    let mut answer = Value::Null;
    for part in [first].into_iter().chain(last.chunks(1)) {
        e.tell(json!(part));
        answer = e.posterior(case["query"].clone());
    }
    answer["log_likelihood"] = e.get("/model").ok()["log_likelihood"].take();
    for (key, expected) in case["expected"].as_object().unwrap() {
        println!("{}: {key}", case["experiment"]["name"]);
        assert_close(&answer[key], expected, if key == "gradient" { 1e-4 } else { 1e-6 });
    }
}

fn check_all(file: &str, count: usize) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("crates/gp/tests/vectors").join(file);
    let text = std::fs::read_to_string(path).unwrap();
    assert_eq!(text.lines().count(), count);
    text.lines().for_each(|line| check(&serde_json::from_str(line).unwrap()));
}

#[test]
fn core() {
    check_all("core.jsonl", 22);
}
