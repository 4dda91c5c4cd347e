//! Storing, listing and retracting readings.

use serde_json::{Value, json};

use crate::harness::*;

fn notices(receipt: &Value) -> Vec<&str> {
    receipt["notices"].as_array().unwrap().iter().map(|notice| notice["code"].as_str().unwrap()).collect()
}

#[test]
fn a_reading_comes_back_as_it_was_told() {
    let e = experiment(json!({"inputs": plane()}));
    let told = json!({
        "x": {"v": 0.75, "u": 0.25}, "y": 120, "variance": 9, "exposure": 30, "key": "scan 1/point 2",
        "measured_at": "2030-01-31T03:00:00.25+01:00", "metadata": {"z": [1, "two"], "a": null},
    });
    let receipt = e.tell(json!([told, {"x": [0.5, 0.5], "y": 1, "measured_at": 86400.5}]));
    assert_eq!((&receipt["ids"], &receipt["revision"]), (&json!([1, 2]), &e.state()["revision"]));
    let rows = e.observations();
    let expected = json!({
        "id": 1, "x": [0.25, 0.75], "y": 120.0, "variance": 9.0, "exposure": 30.0, "key": told["key"],
        "measured_at": "2030-01-31T02:00:00.250Z", "metadata": told["metadata"], "retracted": false,
    });
    assert_eq!(with(rows[0].clone(), expected), rows[0]);
    assert!(rows[0]["received_at"].is_string());
    assert_eq!((&rows[1]["variance"], &rows[1]["measured_at"]), (&json!(null), &json!("1970-01-02T00:00:00.500Z")));
}

#[test]
fn one_bad_reading_is_named_and_stores_none() {
    let e = experiment(json!({"inputs": plane()}));
    let good = json!({"x": [0.1, 0.2], "y": 1});
    e.tell(json!([good]));
    let faults = [
        (json!({"x": [0.1]}), "x"),
        (json!({"x": null}), "x"),
        (json!({"x": {"u": 0, "v": 0, "w": 0}}), "x/w"),
        (json!({"y": "1"}), "y"),
        (json!({"y": [1, 2]}), "y"),
        (json!({"y": 1e200}), "y"),
        (json!({"y": 1e90, "exposure": 1e-20}), "y"),
        (json!({"variance": -1}), "variance"),
        (json!({"exposure": -1}), "exposure"),
        (json!({"exposure": true}), "exposure"),
        (json!({"suggestion": 77}), "suggestion"),
        (json!({"key": ""}), "key"),
        (json!({"key": "k".repeat(513)}), "key"),
        (json!({"measured_at": "2030-01-31 03:00"}), "measured_at"),
        (json!({"measured_at": 1e300}), "measured_at"),
        (json!({"varience": 1}), "varience"),
    ];
    for (fault, field) in faults {
        e.try_tell(json!([good, with(good.clone(), fault)])).invalid_at(&format!("/observations/1/{field}"));
    }
    e.try_tell(json!([good, [[0.1, 0.2], 1]])).invalid_at("/observations/1");
    e.try_tell(json!([])).invalid_at("/observations");
    e.try_tell(good).invalid_at("/observations");
    e.post("/observations", json!({})).invalid_at("/observations");
    assert_eq!(e.state()["observations"], 1);
}

#[test]
fn a_key_makes_a_retry_safe() {
    let e = experiment(json!({}));
    let keyed = |key: &str, y: f64| json!({"x": [0.5], "y": y, "key": key, "metadata": {"a": 1, "b": 2}});
    let first = e.tell(json!([keyed("a", 1.0)]));
    let retry = e.tell(json!([with(keyed("a", 1.0), json!({"metadata": {"b": 2.0, "a": 1}, "exposure": 1}))]));
    assert_eq!((&retry["ids"], &retry["revision"], &retry["stored"]), (&first["ids"], &first["revision"], &json!(0)));
    assert_eq!(notices(&retry), ["already_stored"]);
    assert_eq!(e.tell(json!([keyed("b", 2.0), keyed("a", 1.0), keyed("b", 2.0)]))["ids"], json!([2, 1, 2]));

    let clash = e.try_tell(json!([keyed("c", 3.0), keyed("a", 1.5)]));
    assert!(clash.problem(409, "key_conflict").contains("`y`"));
    assert_eq!(clash.json()["pointer"], "/observations/1/key");
    e.try_tell(json!([keyed("d", 1.0), keyed("d", 2.0)])).problem(409, "key_conflict");
    assert!(at_once(8, |_| e.tell(json!([keyed("e", 5.0)]))["ids"].clone()).iter().all(|ids| *ids == json!([3])));
    assert_eq!(e.state()["observations"], 3);
}

#[test]
fn retracting_and_restoring_equal_never_having_told_and_having_told() {
    let definition = json!({"model": fixed_model()});
    let (e, without) = (experiment(definition.clone()), experiment(definition));
    let map = |e: &Experiment| e.posterior(json!({"grid": [9]}))["mean"].clone();
    without.tell(three_readings());
    e.tell(three_readings());
    e.tell(json!([{"x": [0.6], "y": 40}]));
    let spiked = map(&e);
    for _ in 0..2 {
        assert_eq!(e.delete("/observations/4").ok()["retracted"], true);
    }
    assert_close(&map(&e), &map(&without), 1e-10);
    assert_eq!((&e.state()["observations"], e.observations().len()), (&json!(3), 3));
    assert_eq!(e.items("/observations?retracted=true")[3]["retracted"], true);
    e.post("/observations/4/restore", json!({})).ok();
    assert_close(&map(&e), &spiked, 1e-10);
    for id in ["5", "0", "-1", "first", "99999999999999999999"] {
        e.delete(&format!("/observations/{id}")).problem(404, "not_found");
    }
}

#[test]
fn replacing_leaves_exactly_the_new_readings_even_when_retried() {
    let e = experiment(json!({"model": fixed_model()}));
    e.tell(three_readings());
    e.posterior(json!({"grid": [2]}));
    let replace = |rows: Value| e.post("/observations", json!({"observations": rows, "replace": true}));
    replace(json!([{"x": [0.5], "y": null}])).invalid_at("/observations/0/y");
    assert_eq!(e.state()["observations"], 3);
    for _ in 0..2 {
        let receipt = replace(json!([{"x": [0.5], "y": 7, "key": "only"}])).ok();
        assert_eq!((&receipt["ids"], &receipt["revision"]), (&json!([4]), &e.state()["revision"]));
        assert_close(&e.posterior(json!({"points": [[0.1]]}))["mean"], &json!([7]), 1e-9);
    }
    assert_eq!((e.observations().len(), e.items("/observations?retracted=true").len()), (1, 4));
    replace(json!([])).ok();
    assert_eq!(e.state()["observations"], 0);
}

#[test]
fn a_reading_closes_its_suggestion_by_id_or_by_position() {
    let e = experiment(json!({}));
    let asked = e.positions(json!({"n": 3}));
    e.tell(
        json!([{"suggestion": 1, "y": 1}, {"x": [asked[1][0] + 1e-4], "y": 2}, {"x": [asked[2][0] + 0.07], "y": 3}]),
    );
    let rows = e.observations();
    assert_eq!(numbers(&rows[0]["x"]), asked[0]);
    assert_eq!(json!(rows.iter().map(|row| &row["suggestion"]).collect::<Vec<_>>()), json!([1, 2, null]));
    assert_eq!(e.state()["pending"], 1);
    assert_eq!(notices(&e.tell(json!([{"suggestion": 1, "y": 1.1}]))), ["suggestion_reused"]);
}

#[test]
fn several_outputs_are_told_as_lists_or_by_name_with_gaps() {
    let e = experiment(json!({"outputs": {"tasks": ["width", "area"]}}));
    e.tell(json!([{"x": 0.1, "y": [1, null], "variance": 0.5}, {"x": 0.2, "y": {"area": 4}, "variance": {"area": 2}}]));
    let rows = e.observations();
    assert_eq!((&rows[0]["y"], &rows[0]["variance"]), (&json!([1.0, null]), &json!([0.5, 0.5])));
    assert_eq!((&rows[1]["y"], &rows[1]["variance"]), (&json!([null, 4.0]), &json!([null, 2.0])));
    for y in [json!(1), json!([1, 2, 3]), json!([null, null]), json!({})] {
        e.try_tell(json!([{"x": 0.3, "y": y}])).invalid_at("/observations/0/y");
    }
    assert!(e.try_tell(json!([{"x": 0.3, "y": {"aera": 1}}])).invalid_at("/observations/0/y/aera").contains("area"));
}

#[test]
fn a_bulk_tell_is_listed_page_by_page_in_order() {
    let e = experiment(json!({"inputs": plane()}));
    let told = map_readings(0..2500);
    assert_eq!(e.tell(told.clone())["ids"], json!((1..=2500).collect::<Vec<_>>()));
    e.delete("/observations/2500").ok();
    let rows = e.items("/observations?limit=833");
    assert_eq!(rows.len(), 2499);
    assert!(
        rows.iter().zip(told.as_array().unwrap()).all(|(row, told)| row["x"] == told["x"] && row["y"] == told["y"])
    );
    assert_eq!(e.get("/observations?after=1666&limit=833").ok()["next"], json!(null));
    let csv = e.header("Accept", "text/csv");
    assert_eq!(csv.get("/observations").text.lines().count(), 2500);
    assert_eq!(csv.get("/observations?limit=5&after=10").text.lines().count(), 6);
}

#[test]
fn csv_keeps_numbers_and_disarms_formulas() {
    let e = experiment(json!({"inputs": [{"name": "=1+1", "min": -1, "max": 1}, {"name": "id", "min": 0, "max": 1}]}));
    e.tell(json!([
        {"x": [-0.1, 1e-300], "y": -2.5, "key": "@SUM(A1)", "metadata": "a;=2,\"b\""},
        {"x": [0, 0], "y": 1, "variance": 0.25, "key": " -1+2"},
    ]));
    let reply = e.header("Accept", "text/csv").get("/observations");
    assert_eq!(reply.header("content-type"), "text/csv; charset=utf-8");
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(reply.text.as_bytes());
    let rows: Vec<Vec<String>> = reader.deserialize().map(Result::unwrap).collect();
    assert_eq!(rows[0][..8], ["id_", "'=1+1", "id", "y", "variance", "exposure", "suggestion", "key"]);
    assert_eq!(rows[1][..8], ["1", "-0.1", "1e-300", "-2.5", "", "1.0", "", "'@SUM(A1)"]);
    assert_eq!(rows[1][11], r#""a;\u003d2,\"b\"""#);
    assert_eq!((&*rows[2][4], &*rows[2][7]), ("0.25", "' -1+2"));
}

#[test]
fn metadata_comes_back_from_csv_as_it_was_told() {
    let e = experiment(json!({}));
    let plain = [json!("a;-b"), json!({"note": "cold; +5 K", "t": [-1]}), json!(-3), json!("a\n=b\t-c")];
    let formulas =
        [json!("=1+1"), json!(" -A1"), json!("a;-SUM(A1)"), json!({"a;@b": ";;＋c;\"=d"}), json!("a;-b|'c'!d")];
    let told = [&plain[..], &formulas].concat();
    e.tell(
        told.iter()
            .enumerate()
            .map(|(at, value)| json!({"x": 0.5, "y": 1, "metadata": value, "key": format!("{at};-b")}))
            .collect(),
    );
    let text = e.header("Accept", "text/csv").get("/observations").text;
    let rows: Vec<Vec<String>> = csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len(), told.len());
    for (at, (row, told)) in rows.iter().zip(&told).enumerate() {
        let (key, cell) = (&row[6], &row[10]);
        assert_eq!((key, &serde_json::from_str::<Value>(cell).unwrap()), (&format!("{at};-b"), told));
        let signed =
            cell.split(';').any(|piece| piece.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '＋']));
        assert!(if at < plain.len() { *cell == serde_json::to_string(told).unwrap() } else { !signed }, "{cell}");
    }
}

#[test]
fn negative_counts_bring_a_notice() {
    let e = experiment(json!({"outputs": {"tasks": ["a", "b"]}}));
    let readings = json!([
        {"x": 0.1, "y": [0, null]},
        {"x": 0.2, "y": [-3, 4], "variance": [9, null]},
        {"x": 0.3, "y": [5, -1], "variance": [9, null]},
        {"x": 0.4, "y": [-2, -2]},
    ]);
    assert!(notices(&e.tell(readings.clone())).is_empty());
    let patched = e.patch("", json!({"model": {"noise": {"poisson": {"variance_from": "reading"}}}})).ok();
    let receipt = e.tell(readings);
    for (answer, pointer) in [(patched, "/model/noise"), (receipt, "/observations/2/y")] {
        let notice =
            answer["notices"].as_array().unwrap().iter().find(|notice| notice["code"] == "negative_count").unwrap();
        assert_eq!(notice["pointer"], pointer);
        assert!(notice["detail"].as_str().unwrap().starts_with("2 readings are negative"), "{notice}");
    }
    let counted = experiment(json!({"model": {"noise": "poisson"}}));
    assert!(notices(&counted.tell(json!([{"x": 0.5, "y": -1}]))).contains(&"negative_count"));
}

#[test]
fn many_decades_bring_a_notice_until_the_scale_is_set() {
    let decay = || (0..20).map(|i| json!({"x": f64::from(i) / 20.0, "y": 0.5_f64.powi(i)})).collect();
    let told = |steering: Value| experiment(json!({"steering": steering, "refit": {"automatic": true}})).tell(decay());
    assert_eq!(notices(&told(json!({}))), ["many_decades"]);
    assert!(notices(&told(json!({"scale": "linear"}))).is_empty());
    assert!(notices(&told(json!({"scale": "log"}))).is_empty());
}

#[test]
fn a_zero_without_variance_brings_a_notice() {
    let receipt =
        experiment(json!({})).tell(json!([{"x": 0.1, "y": 1, "variance": 1}, {"x": 0.2, "y": 0, "variance": 0}]));
    assert_eq!(notices(&receipt), ["zero_variance"]);
    assert_eq!(receipt["notices"][0]["pointer"], "/observations/1/variance");
}

#[test]
fn a_reading_below_the_transforms_floor_brings_a_notice_and_a_refit() {
    let e = experiment(json!({"model": {"transform": "log"}}));
    e.tell((0..12).map(|i| json!({"x": i as f64 / 12.0, "y": 50.0 + (i * i) as f64})).collect());
    let fit = e.fit()["id"].clone();
    e.patch("", json!({"refit": {"automatic": true}})).ok();
    assert_eq!(notices(&e.tell(json!([{"x": 0.95, "y": -1e6}]))), ["below_floor"]);
    eventually("the refit is in use", || e.state()["fit"] != fit);
}
