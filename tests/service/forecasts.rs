//! What is kept of the `mean` and `std` of suggestions for spectra.

use serde_json::{Value, json};

use crate::harness::*;

const CHANNELS: usize = 1000;

#[test]
fn a_spectrums_forecast_is_answered_and_retried_but_not_listed_and_takes_no_more_room_than_a_reading() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let axis = json!({"axis": {"name": "w", "values": Vec::from_iter(0..CHANNELS)}});
    let e = service.create(json!({"inputs": plane(), "outputs": axis}));
    let mut readings = map_readings(0..16);
    for reading in readings.as_array_mut().unwrap() {
        let phase = reading["y"].as_f64().unwrap();
        reading["y"] = (0..CHANNELS).map(|channel| 1e-50 * (3.0 + (0.01 * channel as f64 + phase).sin())).collect();
    }
    e.tell(readings);
    e.fit();

    let ask = json!({"n": 2, "key": "step 1"});
    let (keyed, plain) = (e.answer(ask.clone())["suggestions"].take(), e.ask());
    let first = &keyed[0];
    for suggestion in [first, &plain] {
        assert_eq!([shape(&suggestion["mean"]), shape(&suggestion["std"])], [[CHANNELS]; 2]);
    }
    let exact = numbers(&e.posterior(json!({"points": [first["x"]]}))["mean"]);
    assert!(numbers(&first["mean"]).iter().zip(exact).all(|(answered, exact)| (answered / exact - 1.0).abs() < 1e-7));

    let bytes = |table: &str| -> Vec<usize> {
        let sizes = sql(&database, &format!("select length(record_send(t)) from {table} t order by id"));
        sizes.lines().map(|size| size.parse().unwrap()).collect()
    };
    let (reading, suggestions) = (bytes("observations")[0], bytes("suggestions"));
    assert!(suggestions[0] < reading && suggestions[2] < 500, "{suggestions:?} beside {reading}");
    let listed = e.get("/suggestions?status=pending");
    assert!(listed.text.len() < 2000 && listed.ok()["items"][2]["x"] == plain["x"], "{}", listed.text);

    e.tell(json!([{"suggestion": first["id"], "y": first["mean"]}]));
    let export = e.get("/export").text;
    service.send("POST", "/v1/imports?name=copy", &export).ok();
    for e in [&e, &service.open("copy")] {
        assert_eq!(e.answer(ask.clone())["suggestions"], keyed);
    }
    assert_eq!(service.open("copy").items("/suggestions?"), e.items("/suggestions?"));

    let cut_short = |line: &str| {
        let mut line: Value = serde_json::from_str(line).unwrap();
        if let Some(Value::Array(std)) = line.pointer_mut("/suggestion/forecast/std") {
            std.pop();
        }
        format!("{line}\n")
    };
    service
        .send("POST", "/v1/imports?name=cut", export.lines().map(cut_short).collect::<String>())
        .problem(422, "invalid");
}
