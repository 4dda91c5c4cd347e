//! What earlier releases stored, in `tests/fixtures/releases/`. Those files never change.
//!
//! A release that changes a format adds its own: see [`keep_fixtures`].

mod contents;
mod simulated;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::*;

const LISTS: [&str; 4] = ["/observations?retracted=true", "/suggestions?", "/fits?", "/comparisons?"];

/// The fields of each kept posterior that must read the same in every later release. `map` is a grid, `between` is away
/// from the readings, and `doubted` is at the readings that the fit took for outliers.
const COMPARED: [(&str, &[&str]); 5] = [
    ("map", &["mean", "variance"]),
    ("between", &["median", "interval", "mean", "std"]),
    ("between_latent", &["mean", "std"]),
    ("doubted", &["median", "interval", "mean", "std"]),
    ("doubted_latent", &["mean", "std"]),
];

fn releases() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/releases")
}

/// Later releases may add fields.
fn contains(found: &Value, kept: &Value) -> bool {
    match (found, kept) {
        (_, Value::Object(fields)) => fields.iter().all(|(key, kept)| contains(&found[key], kept)),
        (Value::Array(found), Value::Array(kept)) => {
            found.len() == kept.len() && found.iter().zip(kept).all(|(found, kept)| contains(found, kept))
        }
        _ => found == kept,
    }
}

/// A kept query with its answer. The first releases kept only the `map`.
fn kept_posterior(kept: &Value, place: &str) -> Option<Value> {
    let on_grid = |map: &Value| json!({"query": {"grid": [4, 4]}, "mean": map[0], "variance": map[1]});
    if place == "map" { kept.get("map").map(on_grid) } else { kept["posteriors"].get(place).cloned() }
}

fn check_posteriors(e: &Experiment, kept: &Value) {
    assert!(kept_posterior(kept, "map").or(kept_posterior(kept, "between")).is_some());
    for (place, fields) in COMPARED {
        let Some(posterior) = kept_posterior(kept, place) else { continue };
        let found = e.posterior(posterior["query"].clone());
        for field in fields {
            println!("  {place}: {field}");
            assert_close(&found[field], &posterior[field], 1e-7);
        }
    }
}

fn check_records(e: &Experiment, kept: &Value, folder: &Path) {
    for (index, path) in LISTS.into_iter().enumerate() {
        let found = json!(e.items(path));
        assert!(contains(&found, &kept["lists"][index]), "{path}: {found}");
    }
    if let Some(retry) = kept.get("retry") {
        let found = e.answer(retry["ask"].clone());
        assert!(contains(&found["suggestions"], &retry["suggestions"]), "{found}");
    }
    if let Some(file) = kept["upload"].as_str() {
        let receipt = e.send("POST", "/scans", fs::read(folder.join(file)).unwrap()).ok();
        assert_eq!((&receipt["stored"], &receipt["already_told"]), (&json!(0), &e.state()["observations"]));
    }
}

/// Checks and queued positions may come first. The beam is there again, so what is measured at them stands.
fn check_steering_goes_on(e: &Experiment) {
    let (mut waiting, mut told) = (e.items("/suggestions?status=pending"), vec![]);
    waiting.retain(|suggestion| suggestion["reason"] == "check");
    eventually("steering goes on", || {
        let next = waiting.pop().unwrap_or_else(|| e.ask());
        let is_steered = next["reason"] == "acquisition";
        if !is_steered {
            assert!(told.len() < 12, "still {next}");
            let y = simulated::bright(&numbers(&next["x"]));
            told.push(e.tell(json!([{"suggestion": next["id"], "y": y}]))["ids"][0].take());
        }
        is_steered
    });
    let standing: Vec<Value> = e.observations().iter().map(|reading| reading["id"].clone()).collect();
    assert!(told.iter().all(|id| standing.contains(id)), "one of {told:?} is retracted");
}

#[test]
fn every_releases_dump_and_exports_open_whole() {
    let (mut in_dumps, mut in_exports) = (BTreeSet::new(), BTreeSet::new());
    for folder in fs::read_dir(releases()).unwrap().map(|entry| entry.unwrap().path()) {
        let (database, mut restore) = (new_database(), postgres_program("pg_restore"));
        restore.args(["--no-owner", "--single-transaction", "--dbname", &database]).arg(folder.join("database.dump"));
        assert!(restore.status().unwrap().success());
        let service = Replica::start(&database, &[]);
        let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
        for (name, kept) in expected.as_object().unwrap() {
            let export = fs::read(folder.join(format!("{name}.jsonl"))).unwrap();
            service.send("POST", "/v1/imports?name=imported", export).ok();
            let (restored, imported) = (service.open(name), service.open("imported"));
            for (e, held) in [(&restored, &mut in_dumps), (&imported, &mut in_exports)] {
                println!("{}: {name} as {}, with the transform {}", folder.display(), e.name, kept["transform"]);
                held.extend(contents::of(e));
                check_posteriors(e, kept);
                check_records(e, kept, &folder);
            }
            // A pause, the queue and the state of the beam are in a dump, and in no export.
            if let Some(shift) = kept.get("shift") {
                let found = json!({"state": restored.state(), "queue": restored.get("/queue").ok()});
                assert!(contains(&found, shift), "{found}");
                [&restored, &imported].into_iter().for_each(check_steering_goes_on);
            } else {
                // Their readings are old, so a check may come first.
                [&restored, &imported]
                    .iter()
                    .for_each(|e| assert_eq!(e.answer(json!({"n": 2}))["suggestions"][1]["reason"], "acquisition"));
            }
            imported.delete("?purge=true").ok();
        }
    }
    assert_eq!(in_dumps, contents::in_dumps());
    assert_eq!(in_exports, contents::in_exports());
}

/// The posteriors that [`COMPARED`] names, each with its query.
fn posteriors(e: &Experiment) -> Value {
    let (readings, doubted) = (e.observations(), contents::doubted(&contents::fit_in_use(e)));
    let is_doubted = |reading: &&Value| doubted.contains(&reading["id"]);
    let at_doubted: Vec<Value> = readings.iter().filter(is_doubted).map(|reading| reading["x"].clone()).collect();
    let mut kept = json!({});
    for (place, points) in [("between", simulated::probes(e)), ("doubted", at_doubted)] {
        if points.is_empty() {
            continue;
        }
        for (suffix, scale, include) in
            [("", "data", &["median", "interval", "mean", "std"][..]), ("_latent", "latent", &["mean", "std"])]
        {
            let query = json!({"points": points, "scale": scale, "include": include});
            kept[format!("{place}{suffix}")] = with(e.posterior(query.clone()), json!({"query": query}));
        }
    }
    kept
}

/// `FOLDER=0.3.0 cargo test --test service keep_fixtures -- --ignored`, where `RELEASE` may name another build's binary.
#[test]
#[ignore = "writes a release's fixtures"]
fn keep_fixtures() {
    let (folder, database) = (releases().join(std::env::var("FOLDER").expect("FOLDER is set")), new_database());
    fs::create_dir(&folder).expect("a release's fixtures are written once");
    let binary = std::env::var("RELEASE").unwrap_or(env!("CARGO_BIN_EXE_beampilot").into());
    let flags = ["serve", "--listen", "127.0.0.1:0", "--database-url", &database];
    let service = Process::spawn(std::process::Command::new(binary).env_clear().args(flags));

    let (mut expected, mut held) = (json!({}), BTreeSet::new());
    for (e, extras) in simulated::experiments(&service, &folder) {
        let (state, lists) = (e.state(), LISTS.map(|path| e.items(path)));
        let mut kept = json!({"posteriors": posteriors(&e), "lists": lists});
        kept["transform"] = e.get("/model").ok()["model"]["transform"].take();
        if state["queued"] != 0 || !state["beam"].is_null() {
            let state = json!({"beam": state["beam"], "paused": state["paused"], "queued": state["queued"]});
            kept["shift"] = json!({"state": state, "queue": e.get("/queue").ok()});
        }
        println!("{}: {:?}", e.name, contents::of(&e));
        held.extend(contents::of(&e));
        fs::write(folder.join(format!("{}.jsonl", e.name)), e.get("/export").text).unwrap();
        expected[&e.name] = with(kept, extras);
    }
    fs::write(folder.join("expected.json"), expected.to_string()).unwrap();
    let mut dump = postgres_program("pg_dump");
    dump.args(["--format=custom", "--no-owner", "--file"]).arg(folder.join("database.dump")).arg(&database);
    assert!(dump.status().unwrap().success());
    assert_eq!(held, contents::in_dumps());
}
