//! What becomes of NICOS's results. `tests/nicos/` has the protocol itself, with ZeroMQ and with NICOS.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::harness::*;

/// A server, and the asking side of ZeroMQ's wire format.
struct Instrument {
    stream: TcpStream,
    service: Replica,
}

impl Instrument {
    fn connect(database: &str) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let service = Replica::start(database, &["--ariane", &address]);
        let mut instrument = Self { stream: TcpStream::connect(address).unwrap(), service };
        let mut greeting = [0; 64];
        greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
        instrument.stream.write_all(&greeting).unwrap();
        instrument.stream.read_exact(&mut greeting).unwrap();
        instrument.last_frame();
        instrument
    }

    fn last_frame(&mut self) -> Vec<u8> {
        let mut read = |count: usize| {
            let mut bytes = vec![0; count];
            self.stream.read_exact(&mut bytes).map(|()| bytes).unwrap()
        };
        loop {
            let flags = read(1)[0];
            let size =
                read(if flags & 2 == 0 { 1 } else { 8 }).iter().fold(0, |size, byte| 256 * size + usize::from(*byte));
            let frame = read(size);
            if flags & 1 == 0 {
                return frame;
            }
        }
    }

    fn try_send(&mut self, action: &str, body: &str) -> Value {
        let frame =
            |flags: u8, text: &str| [&[flags][..], &(text.len() as u64).to_be_bytes(), text.as_bytes()].concat();
        let message = [frame(3, ""), frame(3, "ARIANE"), frame(3, ""), frame(3, action), frame(2, body)].concat();
        let mut reply = Value::Null;
        eventually("the server is not busy", || {
            self.stream.write_all(&message).unwrap();
            reply = serde_json::from_slice(&self.last_frame()).unwrap();
            reply["busy"] != true
        });
        reply
    }

    #[track_caller]
    fn send(&mut self, action: &str, body: Value) -> Value {
        let reply = self.try_send(action, &body.to_string());
        assert_eq!(reply["success"], true, "{reply}");
        reply
    }

    /// A new scan with cut-offs of 20 and 500 counts. It is not refitted, to save time.
    fn reset(&mut self) -> Experiment {
        self.send("reset", json!({"limits": [[0, 1], [0, 1]], "level_backgr": 20, "thresh_intens": 500}));
        let all = self.service.get("/v1/experiments").ok()["items"].take();
        let newest = all.as_array().unwrap().iter().max_by_key(|e| e["created_at"].as_str()).unwrap();
        let e = self.service.open(newest["name"].as_str().unwrap());
        e.patch("", json!({"refit": {"automatic": false}})).ok();
        e
    }

    /// Sends a point at each of these places in an even sequence, with the detector's share of the usual counts.
    fn measure(&mut self, places: std::ops::Range<usize>, share: f64, monitor: f64, seconds: f64) {
        for reading in map_readings(places).as_array().unwrap() {
            let counts = [(share * phonon(&numbers(&reading["x"]))).round(), monitor];
            self.send("result", result(&reading["x"], json!(counts), seconds));
        }
    }

    fn next_location(&mut self) -> Value {
        self.send("next_loc", json!({}))["loc"].take()
    }
}

fn phonon(x: &[f64]) -> f64 {
    (10.0 + 900.0 * (-((x[0] - x[1]) / 0.15).powi(2)).exp()).round()
}

fn result(location: &Value, counts: Value, seconds: f64) -> Value {
    json!({"locs": [location], "counts": [counts], "travel_time": seconds.min(3.0), "counting_time": seconds})
}

/// The model has this many readings, each at the true rate, and the cut-offs are rates at the same `exposure`.
#[track_caller]
fn assert_mapped(e: &Experiment, count: usize, exposure: f64) {
    let readings = e.observations();
    assert_eq!(readings.len(), count);
    for reading in readings {
        let rate = numbers(&reading["y"])[0] / numbers(&reading["exposure"])[0];
        assert_close(&json!(rate * exposure), &json!(phonon(&numbers(&reading["x"]))), 1e-9);
    }
    assert_eq!(e.state()["steering"], json!({"background": 20.0 / exposure, "saturation": 500.0 / exposure}));
}

fn retracted(e: &Experiment) -> Value {
    e.get("/observations/retracted").ok()["ids"].take()
}

#[test]
fn with_no_monitor_counts_go_by_their_time_and_a_stray_pulse_changes_nothing() {
    let mut nicos = Instrument::connect(&new_database());
    let e = nicos.reset();
    nicos.measure(0..60, 1.0, 0.0, 5.0);
    nicos.measure(60..61, 1.0, 1.0, 5.0);
    nicos.measure(61..63, 3.0, 0.0, 15.0);
    assert_mapped(&e, 63, 5.0);
    assert_eq!(retracted(&e), json!([]));
    let advice = nicos.send("heuris_experi_param", json!({}));
    assert!((10.0..100.0).contains(&numbers(&advice["level_backgr"])[0]), "{advice}");

    // Replayed readings come first, and have no time.
    let e = nicos.reset();
    nicos.measure(0..4, 1.0, 0.0, 0.0);
    nicos.measure(4..6, 1.0, 0.0, 5.0);
    assert_mapped(&e, 6, 5.0);
}

#[test]
fn the_cutoffs_follow_the_usual_monitor_until_a_person_sets_them() {
    let mut nicos = Instrument::connect(&new_database());
    // No beam yet, a monitor that missed the count, a short count, and a replay with a longer preset.
    let starts = [(0.0, 2.0, 5.0, 4), (1.0, 1.0, 5.0, 5), (0.1, 100.0, 0.5, 5), (10.0, 1e4, 0.0, 5)];
    for (share, monitor, seconds, standing) in starts {
        let e = nicos.reset();
        nicos.measure(0..1, share, monitor, seconds);
        nicos.measure(1..5, 1.0, 1000.0, 5.0);
        assert_mapped(&e, standing, 1000.0);
    }
    let e = nicos.reset();
    nicos.measure(0..1, 0.1, 100.0, 5.0);
    let by_hand = e.patch("", json!({"steering": {"background": 0.03}})).ok()["steering"].take();
    nicos.measure(1..5, 1.0, 1000.0, 5.0);
    assert_eq!(e.state()["steering"], by_hand);
}

#[test]
fn a_monitor_of_0_sets_a_reading_aside_unless_the_detector_shows_the_beam() {
    let mut nicos = Instrument::connect(&new_database());
    let e = nicos.reset();
    nicos.measure(0..12, 0.0, 0.0, 5.0);
    nicos.measure(12..13, 1.0, 1000.0, 5.0);
    assert_eq!(retracted(&e), json!(Vec::from_iter(1..=12)));

    // The shutter closes, which leaves the hall's background. Later the monitor's cable comes off.
    nicos.measure(13..24, 1.0, 1000.0, 5.0);
    for (index, counts) in [[2, 0], [0, 1], [13, 0], [9, 0]].into_iter().enumerate() {
        nicos.send("result", result(&json!([0.2 * index as f64, 0.5]), json!(counts), 5.0));
    }
    nicos.measure(24..26, 1.0, 1000.0, 5.0);
    nicos.measure(0..6, 2.0, 0.0, 10.0);
    assert_mapped(&e, 20, 1000.0);
    e.post("/observations/25/restore", json!({})).ok();
    nicos.measure(32..33, 1.0, 1000.0, 5.0);
    assert_eq!(e.state()["observations"], 22);

    // The monitor is plugged in late, and its first reading is on the peak.
    let e = nicos.reset();
    nicos.measure(1..13, 1.0, 0.0, 5.0);
    nicos.measure(0..1, 1.0, 1000.0, 5.0);
    assert_mapped(&e, 13, 1000.0);
}

#[test]
fn no_copy_takes_the_place_of_the_scan_in_progress() {
    let mut nicos = Instrument::connect(&new_database());
    let ended = nicos.reset();
    let e = nicos.reset();
    let mut copies = vec![];
    for (index, original) in [&e, &ended].into_iter().enumerate() {
        let name = format!("{}-copy", original.name);
        nicos.service.send("POST", &format!("/v1/imports?name={name}"), original.get("/export").text).ok();
        copies.push(nicos.service.open(&name));
        nicos.measure(index..index + 1, 1.0, 1000.0, 5.0);
    }
    assert_mapped(&e, 2, 1000.0);
    e.patch("", json!({"metadata": null})).ok();
    nicos.measure(2..3, 1.0, 1000.0, 5.0);
    assert_mapped(&e, 3, 1000.0);
    nicos.send("stop", json!({}));
    assert_eq!(nicos.try_send("next_loc", "{}")["success"], false);
    assert!(copies.iter().all(|copy| copy.state()["observations"] == 0));
}

#[test]
fn a_scan_of_the_release_before_goes_on_after_the_upgrade() {
    let database = new_database();
    let name = {
        let mut nicos = Instrument::connect(&database);
        nicos.reset();
        let e = nicos.reset();
        let old = |reading: &Value| {
            let metadata = json!({"travel_time": 3.0, "counting_time": 5.0});
            json!({"x": reading["x"], "y": phonon(&numbers(&reading["x"])), "metadata": metadata})
        };
        e.tell(map_readings(0..3).as_array().unwrap().iter().map(old).collect());
        e.name
    };
    sql(&database, "alter table experiments drop running_for; alter table suggestions drop forecast");
    sql(&database, "delete from _sqlx_migrations where version = 5");
    let mut nicos = Instrument::connect(&database);
    nicos.measure(3..4, 1.0, 0.0, 5.0);
    assert_mapped(&nicos.service.open(&name), 4, 5.0);
}

#[test]
fn a_failed_readout_abandons_its_point() {
    let mut nicos = Instrument::connect(&new_database());
    let e = nicos.reset();
    nicos.measure(0..4, 1.0, 1000.0, 5.0);
    for counts in ["[null, null]", "[null, 0]", "[NaN, 1000]"] {
        let body = format!(r#"{{"locs": [{}], "counts": [{counts}]}}"#, nicos.next_location());
        assert_eq!(nicos.try_send("result", &body)["success"], true);
        assert_eq!(e.items("/suggestions?").last().unwrap()["status"], "abandoned");
    }
    nicos.send("result", result(&json!([0.5, 0.5]), json!([910, null]), 5.0));
    assert_mapped(&e, 5, 1000.0);
    let refusal = nicos.try_send("result", r#"{"locs": [[0, 0]], "counts": [["many", 1]]}"#);
    assert!(refusal["error"].as_str().unwrap().contains("/counts/0"), "{refusal}");
}

#[test]
fn the_last_point_sent_again_is_stored_once_and_a_true_repeat_twice() {
    let database = new_database();
    let mut nicos = Instrument::connect(&database);
    let e = nicos.reset();
    let (here, counts) = (json!([0.5, 0.5]), json!([910, 1000]));
    (0..2).for_each(|_| drop(nicos.send("result", result(&here, counts.clone(), 0.0))));
    let point = result(&here, counts, 5.0);
    (0..2).for_each(|_| drop(nicos.send("result", point.clone())));
    assert_mapped(&e, 3, 1000.0);

    e.post("/queue", json!({"positions": [here, here]})).ok();
    assert_eq!(nicos.next_location(), here);
    nicos.send("result", point.clone());
    assert_eq!(nicos.next_location(), here);
    drop(nicos);
    let mut nicos = Instrument::connect(&database);
    nicos.send("result", with(point, json!({"travel_time": -5.2})));
    nicos.send("stop", json!({}));
    assert_mapped(&nicos.service.open(&e.name), 4, 1000.0);
}
