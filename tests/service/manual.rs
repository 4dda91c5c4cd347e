//! The examples in the manual, each fitted and steered with.

use serde_json::{Value, json};

use crate::harness::*;

const PAGES: [&str; 4] = [
    include_str!("../../docs/models.md"),
    include_str!("../../docs/spectra.md"),
    include_str!("../../docs/steering.md"),
    include_str!("../../docs/strings.md"),
];

fn works(example: Value) {
    let inputs = json!([{"name": "h", "min": -1, "max": 1}, {"name": "energy", "min": -1, "max": 1}]);
    let e = experiment(with(json!({"inputs": inputs}), example.clone()));
    let state = e.state();
    let outputs = state["outputs"]["tasks"].as_array().or(state["outputs"]["axis"]["values"].as_array()).unwrap().len();
    for suggestion in e.answer(json!({"n": 20}))["suggestions"].as_array().unwrap() {
        let phase = 3.0 * numbers(&suggestion["x"]).iter().sum::<f64>();
        let y: Vec<f64> = (0..outputs).map(|output| (50.0 + 30.0 * (phase + output as f64).sin()).round()).collect();
        e.tell(json!([{"suggestion": suggestion["id"], "y": if outputs == 1 { json!(y[0]) } else { json!(y) }}]));
    }
    e.fit();
    assert_eq!(e.ask()["reason"], "acquisition", "{example}");
    assert!(e.get("/model").ok()["log_likelihood"].is_f64(), "{example}");
}

#[test]
fn every_block_of_json_is_a_definition_that_works() {
    for page in PAGES {
        let blocks: Vec<&str> = page.split("```json").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
        assert!(!blocks.is_empty());
        blocks.into_iter().for_each(|block| works(serde_json::from_str(block).unwrap()));
    }
}

#[test]
fn every_kernel_in_the_tables_works() {
    let last_cells = PAGES[0].lines().filter_map(|line| line.strip_suffix("` |")?.rsplit_once("| `"));
    let kernels: Vec<Value> = last_cells.filter_map(|(_, cell)| serde_json::from_str(cell).ok()).collect();
    assert!(kernels.len() >= 27, "{}", kernels.len());
    kernels.into_iter().for_each(|kernel| works(json!({"model": {"kernel": kernel}})));
}
