//! The simulated experiments that a release keeps, each with just enough readings for its model.

use std::path::Path;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::harness::*;

const FOILS: [&str; 3] = ["Al", "thin Cu", "Fe"];

/// Each experiment, with what must be kept of it besides its records and posterior. Uploads are saved in the `folder`.
pub fn experiments(service: &Client, folder: &Path) -> Vec<(Experiment, Value)> {
    let plain = [with_closed_suggestions(service), default_models(service), shifts(service)].concat();
    let mut all: Vec<_> = plain.into_iter().map(|e| (e, json!({}))).collect();
    all.extend([spectra(service), uploaded(service, folder)]);
    all
}

/// Positions away from every reading.
pub fn probes(e: &Experiment) -> Vec<Value> {
    let has_foils = e.state()["inputs"][0]["choices"].is_array();
    let places = [[0.5, 0.5], [0.31, 0.62], [0.8, 0.58], [0.66, 0.37], [0.07, 0.13], [1.0, 0.9]];
    let probe =
        |(index, [u, v]): (usize, [f64; 2])| if has_foils { json!([FOILS[index % 3], v]) } else { json!([u, v]) };
    places.into_iter().enumerate().map(probe).collect()
}

/// The counts of the experiments that lose their beam.
pub fn bright(x: &[f64]) -> f64 {
    (40.0 + 500.0 * spot(x, [0.6, 0.4], 0.22)).round()
}

fn spot(x: &[f64], center: [f64; 2], width: f64) -> f64 {
    (-((x[0] - center[0]).hypot(x[1] - center[1]) / width).powi(2)).exp()
}

fn waves(x: &[f64]) -> f64 {
    (3.0 * x[0]).sin() * (2.0 * x[1]).cos()
}

fn edge(distance: f64) -> f64 {
    (distance / 0.04).tanh()
}

fn rounded(value: f64) -> f64 {
    (1e4 * value).round() / 1e4
}

/// Suggestions stay pending for the longest lease, some thirty years.
fn create(service: &Client, name: &str, definition: Value) -> Experiment {
    service.create(with(json!({"name": name, "inputs": plane(), "steering": {"lease_seconds": 1e9}}), definition))
}

/// Readings at random positions. The `signal` takes one, and a source of normal noise.
fn sampled(count: usize, signal: impl Fn(&[f64], &mut dyn FnMut() -> f64) -> Value) -> Value {
    let mut rng = StdRng::seed_from_u64(1);
    let reading = |_| {
        let x = [rng.random(), rng.random()].map(rounded);
        json!({"x": x, "y": signal(&x, &mut || rng.sample(StandardNormal))})
    };
    (0..count).map(reading).collect()
}

fn noisy(count: usize, deviation: f64, signal: impl Fn(&[f64]) -> f64) -> Value {
    sampled(count, |x, noise| rounded(signal(x) + deviation * noise()).into())
}

fn fitted(service: &Client, name: &str, definition: Value, readings: Value) -> Experiment {
    let e = create(service, name, definition);
    e.tell(readings);
    e.fit();
    e
}

/// Stationary and sampled fits, each with a retracted reading, a failed suggestion and an abandoned one.
fn with_closed_suggestions(service: &Client) -> Vec<Experiment> {
    let membrane = json!({"sum": [{"string": {"on": ["u"]}}, {"string": {"on": ["v"]}}]});
    let jumps = json!({"automatic": false, "method": "reversible_jump", "starts": 1, "iterations": 16});
    let draws = json!({"automatic": false, "method": "mcmc", "iterations": 20});
    let cases = [
        ("default", json!({"metadata": {"proposal": "µ 42"}})),
        ("counts", json!({"model": {"noise": "poisson", "symmetry": [{"mirror": {"u": 0.5}}]}})),
        ("tasks", json!({"outputs": {"tasks": ["a", "b"]}, "refit": draws})),
        ("spectrum", json!({"outputs": {"axis": {"name": "w", "values": Vec::from_iter(0..16)}}})),
        ("membrane", json!({"model": {"kernel": membrane}, "refit": jumps})),
    ];
    let run = |(name, definition): (&str, Value)| {
        let e = create(service, name, definition);
        let mut readings = map_readings(0..24);
        for reading in readings.as_array_mut().unwrap() {
            let y = (30.0 * reading["y"].as_f64().unwrap().exp()).round();
            reading["y"] = match name {
                "tasks" => json!([y, (y > 30.0).then_some(1.0 / y)]),
                "spectrum" => (0..16).map(|channel| rounded((f64::from(channel) + 0.05 * y).sin())).collect(),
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
        e
    };
    cases.map(run).into()
}

/// What a fit chooses when no kernel is named.
fn default_models(service: &Client) -> Vec<Experiment> {
    let ripples = noisy(80, 0.01, |x| (25.0 * x[0]).sin() * spot(x, [0.3, 0.6], 0.2));

    let turns = json!({"model": {"symmetry": [{"rotation": {"order": 4, "center": [0.5, 0.5]}}]}});
    let spots = noisy(90, 0.01, |x| {
        let spots = [([0.79, 0.58], 1.0), ([0.41, 0.79], 0.7), ([0.2, 0.41], 0.4), ([0.58, 0.2], 0.7)];
        spots.into_iter().map(|(center, height)| height * spot(x, center, 0.09)).sum()
    });

    let labels = sampled(40, |x, noise| u8::from(x[0] + x[1] * x[1] + 0.05 * noise() > 0.8).into());

    let foils = json!({"inputs": [{"name": "foil", "choices": FOILS}, plane()[1]]});
    let mut through_foils = noisy(30, 0.02, |x| waves(&[(3.0 * x[0]).floor() / 3.0 + 0.2, x[1]]));
    for reading in through_foils.as_array_mut().unwrap() {
        reading["x"][0] = FOILS[(3.0 * numbers(&reading["x"])[0]) as usize].into();
    }

    let mut spiked = noisy(40, 0.02, waves);
    (spiked[11]["y"], spiked[29]["y"]) = (json!(25), json!(-12));

    let decades = sampled(30, |x, noise| rounded((4.0 * (1.0 + waves(x)) + 0.05 * noise()).exp()).into());
    let cases = [
        ("local", json!({}), ripples),
        ("symmetric", turns, spots),
        ("labels", json!({"model": {"noise": "bernoulli"}}), labels),
        ("choices", foils, through_foils),
        ("vecchia", json!({"model": {"engine": "vecchia"}}), noisy(80, 0.05, waves)),
        ("outliers", json!({}), spiked),
        ("decades", json!({}), decades),
    ];
    cases.map(|(name, definition, readings)| fitted(service, name, definition, readings)).into()
}

/// Two bands with their edges in different places, and suggestions whose ask may be sent again.
fn spectra(service: &Client) -> (Experiment, Value) {
    let readings = sampled(60, |x, noise| {
        let value = |channel: i32| {
            let band = |middle: i32| (-(f64::from(channel - middle) / 2.0).powi(2)).exp();
            rounded(band(4) * edge(x[0] - 0.35) + 0.6 * band(11) * edge(x[1] - 0.7) + 0.01 * noise())
        };
        (0..16).map(value).collect()
    });
    let outputs = json!({"axis": {"name": "w", "unit": "1/cm", "values": Vec::from_iter(0..16)}});
    let (e, ask) = (fitted(service, "shapes", json!({"outputs": outputs}), readings), json!({"n": 2, "key": "step 1"}));
    e.ask();
    let suggestions = e.answer(ask.clone())["suggestions"].take();
    (e, json!({"retry": {"ask": ask, "suggestions": suggestions}}))
}

/// A table in which one row comes twice.
fn uploaded(service: &Client, folder: &Path) -> (Experiment, Value) {
    let row = |index: i32| {
        let (x, seconds) = ([f64::from(index % 5) / 4.0, f64::from(index / 5) / 3.0].map(rounded), 1 + index % 2);
        format!("{},{},{},{seconds}\n", x[0], x[1], f64::from(seconds) * bright(&x))
    };
    let table = format!("u,v,y,exposure\n{}", (0..20).chain([0]).map(row).collect::<String>());
    std::fs::write(folder.join("table.csv"), &table).unwrap();
    let e = create(service, "table", json!({"model": {"noise": "poisson"}}));
    assert_eq!(e.send("POST", "/scans", table).ok()["stored"], 21);
    e.fit();
    (e, json!({"upload": "table.csv"}))
}

/// A lost beam at each of its stages, and a paused experiment with a queue.
fn shifts(service: &Client) -> Vec<Experiment> {
    let mapped = |name: &str, count: usize| {
        fitted(service, name, json!({"model": {"noise": "poisson"}}), sampled(count, |x, _| bright(x).into()))
    };
    let measure = |e: &Experiment, next: &Value, beam: f64| {
        e.tell(json!([{"suggestion": next["id"], "y": beam * bright(&numbers(&next["x"]))}]));
    };
    let until_checked = |e: &Experiment| {
        let mut asked = std::iter::repeat_with(|| e.ask()).take(12);
        let is_check = |next: &Value| {
            if next["reason"] != "check" {
                measure(e, next, 0.0);
            }
            next["reason"] == "check"
        };
        asked.find(is_check).expect("a check")
    };
    let [checking, down, over] = ["beam-checking", "beam-down", "beam-over"].map(|name| mapped(name, 40));
    until_checked(&checking);
    for e in [&down, &over] {
        measure(e, &until_checked(e), 0.0);
        measure(e, &e.ask(), 0.0);
    }
    measure(&over, &over.ask(), 1.0);

    let queued = mapped("queue", 12);
    queued.post("/queue", json!({"positions": [[0.1, 0.9], [0.25, 0.5], [0.75, 0.125]]})).ok();
    measure(&queued, &queued.ask(), 1.0);
    queued.post("/pause", json!({})).ok();
    vec![checking, down, over, queued]
}
