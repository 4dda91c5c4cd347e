//! Maps that must not mislead, on default settings.

use serde_json::{Value, json};

use crate::harness::*;

fn at(e: &Experiment, points: Value) -> Value {
    e.posterior(json!({"points": points, "include": ["mean", "std", "interval"]}))
}

#[test]
fn a_lone_peak_is_within_its_error_bar_and_flagged_until_it_is_refuted() {
    let e = experiment(json!({"inputs": plane(), "model": {"noise": "poisson"}}));
    let pixel = |index: u32| {
        let y = if index == 60 { 10_000 } else { 8 + index * 7 % 5 };
        json!({"x": ([index / 11, index % 11].map(|step| f64::from(step) / 10.0)), "y": y})
    };
    e.tell((0..121).map(pixel).collect());
    e.fit();
    let found = at(&e, json!([[0.5, 0.5], [0.5, 0.6]]));
    let [mean, std, interval] = ["mean", "std", "interval"].map(|key| numbers(&found[key]));
    assert!(interval[1] >= 10_000.0 && mean[0] + 2.0 * std[0] >= 10_000.0 && interval[3] < 20.0, "{found}");
    assert_eq!(found["doubted"]["observations"], json!([61]));
    let table = e.header("Accept", "text/csv").get("/posterior?grid=11,11&include=mean").text;
    let flagged: Vec<&str> = table.lines().filter(|line| !line.ends_with(",0.0")).collect();
    assert!(flagged.len() == 2 && flagged[0].ends_with("doubted") && flagged[1].starts_with("0.5,0.5,"), "{flagged:?}");

    e.tell(json!([{"x": [0.5, 0.5], "y": 11}]));
    let refuted = at(&e, json!([[0.5, 0.5]]));
    assert!(numbers(&refuted["interval"])[1] < 20.0 && refuted.get("doubted").is_none(), "{refuted}");
}

#[test]
fn the_mean_is_of_the_order_of_the_readings_however_little_they_say() {
    let decay = |step: usize| 100.0 * (-0.15 * step as f64).exp() + 5.0;
    let scattered = |step: usize| [0.754_877, 0.569_840].map(|turn| (turn * step as f64).fract());
    let cases: [(&str, &dyn Fn(usize) -> Value); 4] = [
        ("gaussian", &|step| json!({"x": [0.65, 0.65], "y": decay(step)})),
        ("gaussian", &|step| json!({"x": scattered(step).map(|x| 0.65 + 0.01 * x), "y": decay(step)})),
        ("gaussian", &|step| json!({"x": ([0.65 + 5e-4 * step as f64; 2]), "y": decay(step)})),
        ("poisson", &|step| json!({"x": scattered(step), "y": 1e-200 * decay(step)})),
    ];
    for (noise, reading) in cases {
        let e = experiment(json!({"inputs": plane(), "model": {"noise": noise}}));
        e.tell((0..20).map(reading).collect());
        e.fit();
        let (map, highest) =
            (e.posterior(json!({"grid": [9, 9], "include": ["mean", "std"]})), reading(0)["y"].as_f64().unwrap());
        assert!(numbers(&map["mean"]).iter().all(|mean| *mean < 10.0 * highest), "{map}");
        assert!(numbers(&map["std"]).iter().all(|std| *std < 1e4), "{map}");

        if noise == "poisson" {
            // Its transform's numbers are smaller than a definition allows.
            continue;
        }
        let pasted = experiment(json!({"inputs": plane(), "model": e.get("/model").ok()["model"]}));
        pasted.tell((0..20).map(reading).collect());
        assert_close(&pasted.posterior(json!({"grid": [9, 9]}))["mean"], &map["mean"], 1e-6);
    }
}

#[test]
fn the_mean_follows_a_curve_over_six_decades() {
    let curve = |q: f64| 1e5 / (1.0 + (q / 0.01).powi(2)).powf(1.5) + 0.1;
    let inputs = json!([{"name": "q", "min": 0.001, "max": 10, "scale": "log"}]);
    for model in [json!({}), json!({"transform": {"sqrt": {"robust": true}}})] {
        let e = experiment(json!({"inputs": inputs, "model": model}));
        let position = |step: f64| 10_f64.powf(step / 10.0 - 3.0);
        let reading =
            |step: f64| json!({"x": position(step), "y": curve(position(step)) * (1.0 + 0.06 * (step * step).sin())});
        e.tell((0..=40).map(f64::from).map(reading).collect());
        e.fit();
        let points: Vec<f64> = (0..40).map(|step| position(f64::from(step) + 0.5)).collect();
        let ratios: Vec<f64> =
            numbers(&at(&e, json!(points))["mean"]).iter().zip(&points).map(|(mean, q)| mean / curve(*q)).collect();
        assert!(ratios.iter().all(|ratio| (0.5..2.0).contains(ratio)), "{ratios:?}");
    }
}

#[test]
fn a_bump_in_the_mean_has_its_true_height_and_no_interval_that_is_only_its_priors() {
    let bumps = json!({"bumps": {"bumps": [{"center": {"start": 0.4}, "width": {"start": 0.08}}]}});
    let e = experiment(json!({"model": {"mean": {"basis": [bumps]}}}));
    let reading = |step: u32| {
        let x = f64::from(step) / 59.0;
        json!({"x": x, "y": 30.0 + 265.0 * (-0.5 * ((x - 0.42) / 0.06).powi(2)).exp() + f64::from(step * step).sin()})
    };
    e.tell((0..60).map(reading).collect());
    let fit = e.fit();
    let named = |word: &str| fit["report"]["intervals"].as_object().unwrap().keys().any(|name| name.contains(word));
    assert_eq!(["height", "offset", "center", "width"].map(named), [false, false, true, true], "{fit}");
    let model = e.get("/model").ok();
    assert_close(&model["model"]["mean"]["basis"][0]["bumps"]["bumps"][0]["height"], &json!(265), 0.01);
}

#[test]
fn a_dead_channel_bars_neither_steering_nor_the_estimated_error() {
    for (channels, engine) in [(6, "exact"), (6, "auto"), (40, "auto")] {
        let outputs = json!({"axis": {"name": "w", "values": (0..channels).collect::<Vec<_>>()}});
        let e = experiment(json!({"inputs": plane(), "outputs": outputs, "model": {"engine": engine}}));
        let mut readings = map_readings(0..30);
        for reading in readings.as_array_mut().unwrap() {
            let y = reading["y"].as_f64().unwrap();
            reading["y"] =
                (0..channels).map(|channel| json!((channel != 3).then(|| (f64::from(channel) + y).sin()))).collect();
        }
        e.tell(readings);
        e.fit();
        let answer = e.answer(json!({"n": 3}));
        assert!(
            answer["suggestions"].as_array().unwrap().iter().all(|next| next["reason"] == "acquisition"),
            "{answer}"
        );
        eventually("the error is estimated", || {
            e.state()["progress"]["relative_error"].as_f64().is_some_and(|error| error < 1.0)
        });
    }
}

#[test]
fn a_batch_that_the_model_cannot_fill_in_time_says_so() {
    let e = experiment(
        json!({"inputs": plane(), "model": fixed_model(), "steering": {"acquisition": "knowledge_gradient"}}),
    );
    e.tell(map_readings(0..200));
    let answer = e.answer(json!({"n": 1000, "deadline_seconds": 1, "reserve": false}));
    assert_eq!(answer["suggestions"][999]["reason"], "fallback");
    assert_eq!(answer["notices"][0]["code"], "fallback");
}
