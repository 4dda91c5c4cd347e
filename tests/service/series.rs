//! Experiments that follow earlier ones.

use serde_json::{Value, json};

use crate::harness::*;

/// Fringes that thirty readings cannot resolve.
fn fringes(x: &[f64]) -> f64 {
    3.0 + (14.0 * x[0] + 5.0 * x[1] * x[1]).sin() * (11.0 * x[1]).cos()
}

fn warmer(x: &[f64]) -> f64 {
    40.0 * (1.0 + 0.3 * x[0]) * fringes(x) + 7.0
}

fn raster(side: usize) -> Vec<[f64; 2]> {
    (0..side * side).map(|node| [node / side, node % side].map(|place| place as f64 / (side - 1) as f64)).collect()
}

fn rastered(definition: Value, y: impl Fn(&[f64]) -> Value) -> Experiment {
    let e = experiment(with(json!({"inputs": plane()}), definition));
    e.tell(raster(22).iter().map(|x| json!({"x": x, "y": y(x)})).collect());
    e
}

fn sampled(definition: Value, y: impl Fn(&[f64]) -> Value) -> Experiment {
    let e = experiment(with(json!({"inputs": plane()}), definition));
    e.tell(e.positions(json!({"n": 30, "reserve": false})).iter().map(|x| json!({"x": x, "y": y(x)})).collect());
    e.fit();
    e
}

fn map(e: &Experiment, quantity: &str) -> Vec<f64> {
    numbers(&e.posterior(json!({"points": raster(17), "include": [quantity]}))[quantity])
}

/// Over the truth's standard deviation.
fn error(found: &[f64], truth: impl Fn(&[f64]) -> Value) -> f64 {
    let truth = numbers(&raster(17).iter().map(|x| truth(x)).collect());
    let mean = truth.iter().sum::<f64>() / truth.len() as f64;
    let squares =
        |from: &dyn Fn(usize) -> f64| (0..truth.len()).map(|place| (truth[place] - from(place)).powi(2)).sum::<f64>();
    (squares(&|place| found[place]) / squares(&|_| mean)).sqrt()
}

#[test]
fn an_earlier_map_is_frozen_and_does_the_work_of_many_readings() {
    let (first, truth) = (rastered(json!({}), |x| json!(fringes(x))), |x: &[f64]| json!(warmer(x)));
    let (like, alone) = (sampled(json!({"model": {"like": [first.name]}}), truth), sampled(json!({}), truth));
    let mean = map(&like, "mean");
    assert!(error(&mean, truth) < 0.15 && error(&map(&alone, "mean"), truth) > 0.6, "{}", error(&mean, truth));
    assert!(error(&map(&like, "difference"), |x| json!(warmer(x) - fringes(x))) < 0.15);
    alone.post("/posterior", json!({"grid": [2, 2], "include": ["difference"]})).invalid_at("/include");
    let table = like.header("Accept", "text/csv").get("/posterior?grid=2,2&include=difference").text;
    assert!(table.lines().next().unwrap().ends_with(",difference"), "{table}");

    first.delete("?purge=true").ok();
    like.patch("", json!({"steering": {"repeats": false}, "model": {"like": [first.name]}})).ok();
    let copy = unique("copy");
    let elsewhere = Replica::start(&new_database(), &[]);
    let export = like.get("/export").text;
    elsewhere.send("POST", &format!("/v1/imports?name={copy}"), &export).ok();
    for e in [&like, &elsewhere.open(&copy)] {
        assert_close(&json!(map(e, "mean")), &json!(mean), 1e-9);
    }
    let damaged = export.replacen(r#""deviation":""#, r#""deviation":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"#, 1);
    assert!(
        elsewhere.send("POST", "/v1/imports?name=damaged", damaged).problem(422, "invalid").contains("earlier map")
    );
}

#[test]
fn a_map_of_something_else_costs_little() {
    let (first, truth) =
        (rastered(json!({}), |x| json!(fringes(x))), |x: &[f64]| json!((3.0 * x[0]).sin() + x[1] * x[1]));
    let like = sampled(json!({"model": {"like": [first.name]}}), truth);
    assert!(error(&map(&like, "mean"), truth) < 0.1);
}

#[test]
fn counts_logarithms_and_spectra_follow_too() {
    let spectrum = |x: &[f64], gain: f64| {
        json!(Vec::from_iter((0..16).map(|channel| gain * fringes(x) * (1.0 + f64::from(channel) * x[1] / 16.0))))
    };
    let channels = json!({"outputs": {"axis": {"name": "energy_loss", "values": Vec::from_iter(0..16)}}});
    type Signal<'a> = &'a dyn Fn(&[f64], f64) -> Value;
    let cases: [(Value, Signal); 3] = [
        (json!({"model": {"noise": "poisson"}}), &|x, gain| json!((3000.0 * gain * fringes(x)).round())),
        (json!({"steering": {"scale": "log"}}), &|x, gain| json!(gain * (2.0 * fringes(x)).exp())),
        (channels, &spectrum),
    ];
    for (mut definition, signal) in cases {
        definition["model"]["like"] = json!([rastered(definition.clone(), |x| signal(x, 1.0)).name]);
        let later = sampled(definition.clone(), |x| signal(x, 2.0));
        let error = error(&map(&later, "mean"), |x| signal(x, 2.0));
        assert!(error < 0.3, "{error} with {definition}");
    }
}

#[test]
fn the_next_of_a_series_follows_the_first_and_the_latest() {
    let first = rastered(json!({"steering": {"repeats": false}}), |x| json!(fringes(x)));
    let [second, third] = ["second", "third"].map(unique);
    let made = first.post("/next", json!({"name": second, "metadata": {"kelvin": 20}}));
    assert_eq!((made.status, &made.json()["model"]["like"]), (201, &json!([first.name])));
    let second = server().open(&second);
    assert!(second.post("/next", json!({"name": third})).invalid_at("/model/like/1").contains("no readings"));
    second.tell(raster(3).iter().map(|x| json!({"x": x, "y": warmer(x)})).collect());
    first.delete("?purge=true").ok();
    for status in [201, 200] {
        let made = second.post("/next", json!({"name": third}));
        assert_eq!((made.status, &made.json()["model"]["like"]), (status, &json!([first.name, second.name])));
        assert_eq!((&made.json()["steering"]["repeats"], &made.json()["observations"]), (&json!(false), &json!(0)));
    }
    second.post("/next", json!({"name": second.name})).invalid_at("/name");
}

#[test]
fn what_cannot_be_followed_is_refused_by_its_place() {
    let (line, empty) = (experiment(json!({})), experiment(json!({"inputs": plane()})));
    line.tell(three_readings());
    for (name, cause) in [
        ("nowhere", "no such experiment"),
        (&empty.name, "no readings"),
        (&line.name, "Its inputs are"),
        ("a b", "no name"),
    ] {
        let detail =
            server().try_create(json!({"inputs": plane(), "model": {"like": [name]}})).invalid_at("/model/like/0");
        assert!(detail.contains(cause), "{detail}");
    }
    line.patch("", json!({"model": {"like": [line.name]}})).invalid_at("/model/like/0");
    server().try_create(json!({"model": {"like": [line.name, line.name]}})).invalid_at("/model/like/1");
    server()
        .try_create(json!({"model": {"like": Vec::from_iter((0..9).map(|index| format!("map-{index}")))}}))
        .invalid_at("/model/like");
}

#[test]
fn a_climb_starts_at_the_earlier_best_and_knows_the_hill() {
    let inputs = Vec::from_iter((0..3).map(|motor| json!({"name": format!("m{motor}"), "min": 0, "max": 1})));
    let flux = |x: &[f64], centre: f64| 1000.0 * (-x.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / 0.03).exp();
    let climb = |e: &Experiment, centre: f64, readings: usize| {
        for count in 0..readings {
            let x = numbers(&e.ask()["x"]);
            e.tell(json!([{"x": x, "y": flux(&x, centre) + 3.0 * (count as f64 * 2.4).sin()}]));
        }
        flux(&numbers(&e.get("/best").ok()["x"]), centre)
    };
    let yesterday = experiment(json!({"inputs": inputs, "steering": {"acquisition": "optimum"}}));
    assert!(climb(&yesterday, 0.42, 60) > 980.0);
    let today = server().open(yesterday.post("/next", json!({"name": unique("today")})).ok()["name"].as_str().unwrap());
    assert!(flux(&today.positions(json!({"reserve": false}))[0], 0.42) > 950.0);
    assert!(climb(&today, 0.48, 12) > 950.0);
}

#[test]
fn the_demo_runs_a_series() {
    let printed = succeed(&mut beampilot(&["demo", "series", "--steps", "8", "--purge", "--url", &server().url]));
    assert!(printed.contains("40 K"), "{printed}");
}
