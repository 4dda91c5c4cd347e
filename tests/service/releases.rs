//! What earlier releases stored, in `tests/fixtures/releases/VERSION`. Those files never change.
//!
//! A release that changes a format adds its own: `cargo test --test service keep_fixtures -- --ignored`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::*;

fn releases() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/releases")
}

/// What must read the same in every later release.
fn evidence(e: &Experiment) -> Value {
    let map = e.posterior(json!({"grid": [4, 4]}));
    let lists = ["/observations?retracted=true", "/suggestions?", "/fits?", "/comparisons?"].map(|path| e.items(path));
    json!({"map": [map["mean"], map["variance"]], "lists": lists})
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

#[test]
fn every_releases_dump_and_exports_open_whole() {
    let folders: Vec<PathBuf> = fs::read_dir(releases()).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        let (database, mut restore) = (new_database(), postgres_program("pg_restore"));
        restore.args(["--no-owner", "--single-transaction", "--dbname", &database]).arg(folder.join("database.dump"));
        assert!(restore.status().unwrap().success());
        let service = Replica::start(&database, &[]);
        let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
        for (name, kept) in expected.as_object().unwrap() {
            let export = fs::read(folder.join(format!("{name}.jsonl"))).unwrap();
            service.send("POST", "/v1/imports?name=imported", export).ok();
            for e in [service.open(name), service.open("imported")] {
                let found = evidence(&e);
                assert_close(&found["map"], &kept["map"], 1e-7);
                assert!(contains(&found["lists"], &kept["lists"]), "{name}: {}", found["lists"]);
                assert_eq!(e.ask()["reason"], "acquisition");
            }
            service.open("imported").delete("?purge=true");
        }
    }
}

#[test]
#[ignore = "writes this release's fixtures"]
fn keep_fixtures() {
    let (folder, database) = (releases().join(env!("CARGO_PKG_VERSION")), new_database());
    fs::create_dir(&folder).expect("a release's fixtures are written once");
    let service = Replica::start(&database, &[]);
    let membrane = json!({"sum": [{"string": {"on": ["u"]}}, {"string": {"on": ["v"]}}]});
    let axis = json!({"axis": {"name": "w", "values": (0..16).collect::<Vec<_>>()}});
    let cases = [
        ("default", json!({"metadata": {"proposal": "µ 42"}})),
        ("counts", json!({"model": {"noise": "poisson", "symmetry": [{"mirror": {"u": 0.5}}]}})),
        (
            "tasks",
            json!({"outputs": {"tasks": ["a", "b"]}, "refit": {"automatic": false, "method": "mcmc", "iterations": 20}}),
        ),
        ("spectrum", json!({"outputs": axis})),
        (
            "membrane",
            json!({"model": {"kernel": membrane}, "refit": {"automatic": false, "method": "reversible_jump", "starts": 1, "iterations": 16}}),
        ),
    ];
    let mut expected = json!({});
    for (name, definition) in cases {
        let e = service.create(with(json!({"name": name, "inputs": plane()}), definition));
        let mut readings = map_readings(0..24);
        for reading in readings.as_array_mut().unwrap() {
            let y = (30.0 * reading["y"].as_f64().unwrap().exp()).round();
            reading["y"] = match name {
                "tasks" => json!([y, (y > 30.0).then_some(1.0 / y)]),
                "spectrum" => (0..16).map(|channel| (f64::from(channel) + 0.05 * y).sin()).collect(),
                _ => json!(y),
            };
        }
        e.tell(readings);
        e.delete("/observations/7").ok();
        e.fit();
        e.answer(json!({"n": 2}));
        e.post("/suggestions/1/fail", json!({})).ok();
        e.delete("/suggestions/2").ok();
        if name == "default" {
            e.post("/comparisons?wait=100", json!({"models": [{}, {"kernel": "smooth_walk"}]})).ok();
        }
        fs::write(folder.join(format!("{name}.jsonl")), e.get("/export").text).unwrap();
        expected[name] = evidence(&e);
    }
    fs::write(folder.join("expected.json"), expected.to_string()).unwrap();
    let mut dump = postgres_program("pg_dump");
    dump.args(["--format=custom", "--no-owner", "--file"]).arg(folder.join("database.dump")).arg(&database);
    assert!(dump.status().unwrap().success());
}
