//! Export and import.

use serde_json::{Value, json};

use crate::harness::*;

fn lived_in() -> Experiment {
    let candidates: Value = map_readings(100..1300).as_array().unwrap().iter().map(|row| row["x"].clone()).collect();
    let e = experiment(json!({"inputs": plane(), "candidates": candidates, "metadata": {"proposal": "42\n"}}));
    e.tell(map_readings(0..30));
    e.tell(json!([{"x": [0.5, 0.5], "y": 9, "variance": 2, "exposure": 3, "key": "k", "measured_at": 1e9, "metadata": {"a": [1]}}]));
    e.delete("/observations/7").ok();
    e.fit();
    e.answer(json!({"n": 3, "key": "ask"}));
    e.tell(json!([{"suggestion": 1, "y": 0.5}]));
    e.post("/suggestions/2/fail", json!({})).ok();
    e
}

fn import(text: &str, name: &str) -> Reply {
    server().send("POST", &format!("/v1/imports?name={name}"), text)
}

#[test]
fn an_import_has_the_same_records_posterior_and_future() {
    let original = lived_in();
    let copy = server().open(&unique("copy"));
    assert_eq!(import(&original.get("/export").text, &copy.name).status, 201);
    for path in ["/observations?retracted=true", "/suggestions", "/fits"] {
        assert_eq!(copy.get(path).ok(), original.get(path).ok(), "{path}");
    }
    let own = json!({"name": null, "created_at": null, "progress": null, "notices": null, "retraction_revision": null});
    assert_eq!(with(copy.state(), own.clone()), with(original.state(), own));
    let [a, b] = [&original, &copy].map(|e| e.posterior(json!({"grid": [5, 5]})));
    assert_close(&json!([a["mean"], a["variance"]]), &json!([b["mean"], b["variance"]]), 1e-9);

    let future = |e: &Experiment| {
        (
            e.answer(json!({"n": 3, "key": "ask"})),
            e.positions(json!({})),
            e.tell(map_readings(40..41))["ids"].take(),
            e.fit()["id"].take(),
        )
    };
    assert_eq!(future(&copy), future(&original));
}

#[test]
fn a_damaged_export_imports_nothing() {
    let e = lived_in();
    let text = e.get("/export").text;
    server().send("POST", "/v1/imports", &text).problem(409, "conflict");
    let lines: Vec<&str> = text.lines().collect();
    let without = |index: usize| [&lines[..index], &lines[index + 1..]].concat().join("\n");
    let damaged = [
        (without(lines.len() - 1), "cut short"),
        (without(0), "not an export"),
        (without(1), "lines should come"),
        (without(10), "out of order"),
        (text.repeat(2), "after the end"),
        (text.replacen("\"version\":1", "\"version\":2", 1), "Upgrade"),
        (text.replacen("\"exposure\":3.0", "\"exposure\":-3.0", 1), "exposure"),
        (text.replacen("\"fit\":1", "\"fit\":9", 1), "fit in use"),
        (text.replacen("\"suggestion\":{\"id\":2", "\"suggestion\":{\"id\":1", 1), "twice"),
        (text.replacen("\"model\":{}", "\"model\":{\"kernel\":\"nothing\"}", 1), "nothing"),
        (String::new(), "not an export"),
    ];
    let name = unique("damaged");
    for (text, cause) in damaged {
        let detail = import(&text, &name).problem(422, "invalid");
        assert!(detail.contains(cause), "{detail} does not say {cause:?}");
    }
    assert_eq!(import(&text[..text.len() / 2], &name).status, 400);
    server().open(&name).get("").problem(404, "not_found");
    import(&format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")), &name).ok();
}

#[test]
fn transfers_are_free_of_the_limits_on_requests_and_answers() {
    let service = Replica::start(&new_database(), &["--max-request-mib", "1", "--max-answer-values", "4000"]);
    let e = service.create(json!({"inputs": plane()}));
    e.tell(map_readings(0..6000));
    let export = e.get("/export").text;
    assert!(export.len() > 1 << 20);
    assert_eq!(service.send("POST", "/v1/imports?name=copy", export).ok()["observations"], 6000);
}
