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

#[test]
fn the_first_ask_and_tell_can_be_repeated_as_they_stand() {
    let service = Replica::start(&new_database(), &[]);
    for (page, name) in [(include_str!("../../README.md"), "map"), (include_str!("../../docs/api.md"), "plane")] {
        let block = page.split("```").find_map(|block| block.strip_prefix("sh\nE=")).unwrap();
        let [_address, create, ask, tell, map] = block.lines().collect::<Vec<_>>()[..] else { panic!("{block}") };
        let script = [create, ask, tell, ask, tell, ask, tell, map].join("\n");
        let mut shell = std::process::Command::new("sh");
        shell.args(["-ec", &script]).env("E", format!("{}/v1/experiments", service.url));
        let output = succeed(shell.env("no_proxy", "*"));
        assert!(output.matches(r#""notices":[]"#).count() == 3 && output.contains(r#""mean":"#), "{output}");
        let e = service.open(name);
        assert!(closest_pair(&e.observations().iter().map(|row| numbers(&row["x"])).collect::<Vec<_>>()) > 0.01);
        assert_eq!(e.state()["pending"], 0);
    }
}

#[test]
fn the_alignment_runs_as_it_stands_and_its_definitions_are_taken() {
    let (page, service, folder) = (include_str!("../../docs/alignment.md"), server(), Scratch::new());
    let blocks =
        |kind: &str| page.split(kind).skip(1).map(|rest| rest.split("```").next().unwrap()).collect::<Vec<_>>();
    let measure = "measure() { echo $@ | awk '{print int(20 + 9000 * exp(-8 * (($1 + $3 - 0.3)^2 + ($2 + $4)^2) - $1^2 - $2^2))}'; }";
    let script = blocks("```sh").concat().replace("http://127.0.0.1:8321", &service.url);
    let mut shell = std::process::Command::new("sh");
    succeed(shell.args(["-ec", &format!("{measure}\n{script}")]).current_dir(&folder.path).env("no_proxy", "*"));
    let best = service.open("mirrors").get("/best").ok();
    assert_close(&best["x"], &json!([0, 0, 0.3, 0]), 0.1);
    assert_eq!(best["settled"], true);
    for block in blocks("```json") {
        let inputs = json!([{"name": "h", "min": -1, "max": 1}, {"name": "energy", "min": -1, "max": 1}]);
        assert_eq!(
            experiment(with(json!({"inputs": inputs}), serde_json::from_str(block).unwrap())).ask()["reason"],
            "initial"
        );
    }
}
