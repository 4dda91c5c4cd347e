//! Small inputs of the kinds that break steering software in practice.

use serde_json::{Value, json};

use crate::harness::*;

fn with_three_readings(definition: Value) -> Experiment {
    let e = experiment(definition);
    e.tell(three_readings());
    e
}

#[test]
fn one_reading_or_a_constant_signal_still_steers() {
    for readings in
        [vec![(0.4, 2.0)], vec![(0.1, 0.0), (0.4, 0.0), (0.9, 0.0)], vec![(0.1, 5.0), (0.4, 5.0), (0.9, 5.0)]]
    {
        let e = experiment(json!({}));
        e.tell(readings.iter().map(|(x, y)| json!({"x": [x], "y": y})).collect());
        e.fit();
        let away = e.posterior(json!({"points": [[0.65]]}));
        assert_close(&away["mean"], &json!([readings[0].1]), 0.5);
        assert!(numbers(&away["variance"])[0] > 0.0, "{away}");
        let next = e.positions(json!({}))[0][0];
        assert!(readings.iter().all(|(x, _)| (x - next).abs() > 0.01), "{next}");
    }
}

#[test]
fn exact_readings_that_disagree_at_one_spot_are_all_kept() {
    let e = experiment(json!({}));
    for (x, y) in [(0.5, 1), (0.5, 1), (0.5, 2), (0.5 + 1e-13, 2)] {
        e.tell(json!([{"x": [x], "y": y, "variance": 0}]));
        e.posterior(json!({"points": [[0.5]]}));
    }
    let mean = numbers(&e.posterior(json!({"points": [[0.5]]}))["mean"])[0];
    assert!(1.0 < mean && mean < 2.0, "{mean}");
    assert!(e.get("/model").ok()["jitter"].as_f64().unwrap() > 0.0);
    assert_eq!(e.state()["observations"], 4);
}

#[test]
fn the_origin_and_unit_of_an_input_change_nothing() {
    let run = |origin: f64, unit: f64| {
        let e = experiment(json!({"inputs": [{"name": "x", "min": origin, "max": origin + unit}]}));
        let moved = |row: &Value| with(row.clone(), json!({"x": [origin + unit * numbers(&row["x"])[0]]}));
        e.tell(three_readings().as_array().unwrap().iter().map(moved).collect());
        e.fit();
        let map = e.posterior(json!({"grid": [7]}));
        (json!([map["mean"], map["variance"]]), json!((e.positions(json!({}))[0][0] - origin) / unit))
    };
    let (map, next) = run(0.0, 1.0);
    for (other_map, other_next) in [run(1e9, 1.0), run(0.0, 1e-9)] {
        assert_close(&other_map, &map, 1e-4);
        assert_close(&other_next, &next, 1e-3);
    }
}

#[test]
fn counts_from_zero_to_a_million_go_through_a_log_and_come_back_as_counts() {
    let e = experiment(json!({"model": {"transform": "log", "noise": "poisson"}}));
    e.tell([(0.1, 0.0), (0.4, 3.0), (0.6, 1e3), (0.9, 1e6)].map(|(x, y)| json!({"x": [x], "y": y})).into());
    let median = numbers(&e.posterior(json!({"points": [[0.6], [0.9]], "include": ["mean", "median"]}))["median"]);
    assert!((median[0] / 1e3 - 1.0).abs() < 0.2 && (median[1] / 1e6 - 1.0).abs() < 0.01, "{median:?}");
}

#[test]
fn the_model_has_the_position_that_the_motors_reached() {
    let e = experiment(json!({"candidates": [[0.5]], "model": with(fixed_model(), json!({"mean": "zero"}))}));
    let suggestion = e.ask();
    assert_eq!(suggestion["x"], json!([0.5]));
    e.tell(json!([{"suggestion": suggestion["id"], "x": [0.503], "y": 1}]));
    let mean = numbers(&e.posterior(json!({"points": [[0.403], [0.603]]}))["mean"]);
    assert!((mean[0] - mean[1]).abs() < 1e-12, "the bump is centred on 0.503: {mean:?}");
    assert_eq!(e.state()["pending"], 0);
}

#[test]
fn a_reading_that_is_no_number_is_refused_by_name_and_leaves_no_trace() {
    let e = experiment(json!({}));
    let before = e.state();
    for y in ["null", "NaN", "\"NaN\"", "Infinity", "-Infinity", "1e999"] {
        let body = format!(r#"{{"observations": [{{"x": [0.5], "y": {y}, "key": "k"}}]}}"#);
        assert!(e.send("POST", "/observations", body).invalid_at("/observations/0/y").contains('y'));
    }
    assert_eq!(e.state(), before);
    assert_eq!(e.tell(json!([{"x": [0.5], "y": 3, "key": "k"}]))["ids"], json!([1]));
    assert_close(&e.posterior(json!({"points": [[0.5]], "include": ["median"]}))["median"], &json!([3]), 1e-6);
}

#[test]
fn readings_outside_the_bounds_count_and_suggestions_stay_inside() {
    let e = experiment(json!({"inputs": [{"name": "x", "min": 0.3, "max": 0.6}], "model": fixed_model()}));
    let notice = &e.tell(three_readings())["notices"][0];
    assert_eq!((&notice["code"], &notice["pointer"]), (&json!("outside_bounds"), &json!("/observations/0/x")));
    assert_close(&e.posterior(json!({"points": [[0.1], [0.4], [0.9]]}))["mean"], &json!([1, 2, 1.5]), 0.01);
    assert!(e.positions(json!({"n": 8})).iter().all(|x| (0.3..=0.6).contains(&x[0])));
}

#[test]
fn expected_improvement_has_its_closed_form_and_ranks_where_it_underflows() {
    // Where the correlation with the exact reading 2 is 0.95 the posterior is N(1.9, 1/4); at the noisy 0, N(0, 1/4).
    let (variance, lengthscale) = (0.25 / (1.0 - 0.95 * 0.95), 0.001);
    let near_best = 0.5 + lengthscale * (-2.0 * 0.95f64.ln()).sqrt();
    let kernel = json!({"squared_exponential": {"variance": variance, "lengthscale": lengthscale}});
    let model = json!({"kernel": kernel, "mean": "zero", "transform": "none"});
    let e = experiment(json!({"model": model, "steering": {"acquisition": "expected_improvement"}}));
    e.tell(json!([{"x": 0.5, "y": 2, "variance": 0}]));
    let zero = |x: f64| json!({"x": x, "y": 0, "variance": 0.25 * variance / (variance - 0.25)});
    e.tell((0..10).map(|i| zero(0.9 - 0.02 * i as f64)).collect());
    let values = numbers(&e.post("/acquisition", json!({"points": [near_best, 0.9]})).ok()["values"]);
    assert!((values[0] - 0.153).abs() < 1e-3 && (values[1] - 3.6e-6).abs() < 1e-7, "{values:?}");

    e.tell(json!([{"x": 0.1, "y": 100, "variance": 0}]));
    assert_eq!(e.positions(json!({"candidates": [0.9, near_best, 0.8]})), [[near_best]]);
}

#[test]
fn three_candidates_without_repeats_give_three_points_and_then_none() {
    let e = experiment(json!({"candidates": [[0], [0.5], [1]], "steering": {"repeats": false}}));
    let measure = |_| {
        let x = e.positions(json!({})).remove(0);
        e.tell(json!([{"x": x, "y": x[0]}]));
        x
    };
    assert_eq!(closest_pair(&(0..3).map(measure).collect::<Vec<_>>()), 0.5);
    e.post("/ask", json!({})).problem(409, "exhausted");
}

#[test]
fn four_at_once_or_one_after_another_spread_out() {
    let (batch, singles) = (with_three_readings(json!({})), with_three_readings(json!({})));
    for positions in [batch.positions(json!({"n": 4})), (0..4).flat_map(|_| singles.positions(json!({}))).collect()] {
        assert!(positions.len() == 4 && closest_pair(&positions) > 0.08, "{positions:?}");
    }
}

#[test]
fn twenty_asks_at_once_over_two_replicas_all_differ() {
    let database = new_database();
    let replicas = [Replica::start(&database, &[]), Replica::start(&database, &[])];
    let name = replicas[0].create(json!({})).name;
    replicas[0].open(&name).tell(three_readings());
    let positions = at_once(20, |client| {
        let suggestion = replicas[client % 2].open(&name).ask();
        let stored = replicas[1 - client % 2].open(&name).items("/suggestions?status=pending");
        assert!(stored.iter().any(|row| row["id"] == suggestion["id"] && row["x"] == suggestion["x"]));
        numbers(&suggestion["x"])
    });
    assert!(closest_pair(&positions) > 1e-3, "{positions:?}");
}

#[test]
fn failed_spots_are_not_suggested_again_and_invent_no_reading() {
    let e = with_three_readings(json!({}));
    let (mut failed, mut measured) = (vec![], 3);
    for _ in 0..30 {
        let suggestion = e.ask();
        let x = numbers(&suggestion["x"]);
        if (0.6..=0.7).contains(&x[0]) {
            assert_eq!(e.post(&format!("/suggestions/{}/fail", suggestion["id"]), json!({})).ok()["status"], "failed");
            failed.push(x);
        } else {
            e.tell(json!([{"suggestion": suggestion["id"], "y": (6.0 * x[0]).sin(), "variance": 0.01}]));
            measured += 1;
        }
    }
    assert!((1..15).contains(&failed.len()) && closest_pair(&failed) > 1e-3, "{failed:?}");
    assert_eq!(e.state()["observations"], measured);
}

#[test]
fn a_fine_map_takes_linear_memory_and_its_covariance_is_refused() {
    let service = Process::serve(&["--database-url", &new_database()]);
    let e = service.create(json!({"inputs": plane()}));
    e.tell(map_readings(0..200));
    e.posterior(json!({"grid": [2, 2]}));
    let before = service.peak_mib();
    assert_eq!(shape(&e.posterior(json!({"grid": [500, 500]}))["variance"]), [250_000]);
    let refusal =
        e.post("/posterior", json!({"grid": [500, 500], "include": ["covariance"]})).problem(413, "too_large");
    assert!(refusal.replace(',', "").contains("4000000"), "{refusal}");
    // The matrix between grid and readings alone would take 400 MB.
    assert!(service.peak_mib() <= before.map(|mib| mib + 200), "{before:?} to {:?} MiB", service.peak_mib());
}

#[test]
fn a_lease_expires_across_a_restart_and_its_late_reading_counts_once() {
    let database = new_database();
    let first = Replica::start(&database, &[]);
    let e = first.create(json!({"steering": {"lease_seconds": 2}}));
    let suggestion = e.ask();
    drop(first);
    let second = Replica::start(&database, &[]);
    let e = second.open(&e.name);
    eventually("the lease ends", || e.state()["pending"] == 0);
    assert_eq!(e.items("/suggestions?")[0]["status"], "expired");
    for _ in 0..2 {
        assert_eq!(e.tell(json!([{"suggestion": suggestion["id"], "y": 1, "key": "late"}]))["ids"], json!([1]));
    }
    assert_eq!((&e.observations()[0]["x"], &e.state()["observations"]), (&suggestion["x"], &json!(1)));
    assert_eq!(e.items("/suggestions?")[0]["status"], "told");
}

#[test]
fn a_new_experiment_gives_eleven_well_spread_points() {
    let answer = experiment(json!({})).answer(json!({"n": 11}));
    let suggestions = answer["suggestions"].as_array().unwrap();
    assert!(suggestions.len() == 11 && suggestions.iter().all(|suggestion| suggestion["reason"] == "initial"));
    assert!(closest_pair(&suggestions.iter().map(|suggestion| numbers(&suggestion["x"])).collect::<Vec<_>>()) > 0.03);
}
