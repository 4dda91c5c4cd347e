//! After any history, the model that a server has kept up equals the one that a new server builds.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::harness::*;

/// An experiment, the fit that it uses, and the engines that it must pass through.
struct Case {
    definition: Value,
    fit: Value,
    engines: &'static [&'static str],
}

fn cases() -> Vec<Case> {
    let (line, strings) = (json!([{"name": "t", "min": 0, "max": 1}]), |on| json!({"string": {"on": [on]}}));
    let square = json!([{"name": "t", "min": 0, "max": 1}, {"name": "s", "min": 0, "max": 1}]);
    let (tasks, axis) =
        (json!({"tasks": ["a", "b"]}), json!({"axis": {"name": "w", "values": (0..14).collect::<Vec<_>>()}}));
    let (plain, mcmc) = (json!({}), json!({"method": "mcmc", "starts": 2, "iterations": 40}));
    let jumps = json!({"method": "reversible_jump", "starts": 1, "iterations": 32});
    let case = |definition, fit: &Value, engines| Case { definition, fit: fit.clone(), engines };
    vec![
        case(json!({"inputs": square}), &plain, &["exact"]),
        case(json!({"inputs": square, "model": {"noise": "poisson"}}), &mcmc, &["exact"]),
        case(json!({"inputs": square, "model": {"engine": "vecchia"}}), &plain, &["vecchia"]),
        case(json!({"inputs": square, "outputs": tasks, "model": {"engine": "vecchia"}}), &plain, &["vecchia"]),
        case(json!({"inputs": line}), &plain, &["markov"]),
        case(json!({"inputs": square, "outputs": tasks}), &mcmc, &["kronecker", "exact"]),
        case(json!({"inputs": square, "outputs": axis}), &plain, &["kronecker"]),
        case(
            json!({"inputs": square, "model": {"kernel": {"sum": [strings("t"), strings("s")]}}}),
            &jumps,
            &["markov"],
        ),
    ]
}

fn readings(e: &Experiment, count: usize, gap: bool, rng: &mut StdRng) -> Value {
    let state = e.state();
    let outputs = state["outputs"]["tasks"].as_array().or(state["outputs"]["axis"]["values"].as_array()).unwrap().len();
    let reading = |_| {
        let x: Vec<f64> = state["inputs"].as_array().unwrap().iter().map(|_| rng.random()).collect();
        let signal = |output: usize| 30.0 + 20.0 * (4.0 * x.iter().sum::<f64>() + 0.2 * output as f64).sin();
        let mut y: Vec<Value> = (0..outputs).map(|output| json!(signal(output) + rng.random::<f64>())).collect();
        if gap && outputs > 1 {
            y[rng.random_range(0..outputs)] = Value::Null;
        }
        json!({"x": x, "y": y})
    };
    (0..count).map(reading).collect()
}

#[test]
fn the_live_model_equals_one_built_afresh() {
    let database = new_database();
    let live = Replica::start(&database, &[]);
    for (seed, case) in cases().into_iter().enumerate() {
        let (mut rng, mut engines) = (StdRng::seed_from_u64(seed as u64), Vec::new());
        let e = live.create(with(case.definition, json!({"refit": {"automatic": false}})));
        let query = json!({"grid": vec![4; e.state()["inputs"].as_array().unwrap().len()]});
        e.tell(readings(&e, 12, false, &mut rng));
        // Every history has a gap straight after a fit, which takes two tasks from one engine to another.
        let steps: Vec<u32> = [0, 4, 0, 1].into_iter().chain((0..10).map(|_| rng.random_range(0..5))).collect();
        for (place, &step) in steps.iter().enumerate() {
            match step {
                0 | 1 => drop(e.tell(readings(&e, rng.random_range(1..4), step == 1, &mut rng))),
                2 => drop(e.delete(&format!("/observations/{}", rng.random_range(1..12))).ok()),
                3 => drop(e.patch("", json!({"steering": {"lease_seconds": rng.random_range(10..99)}})).ok()),
                _ => assert_eq!(e.post("/fits?wait=60", case.fit.clone()).ok()["status"], "done"),
            }
            let kept = e.posterior(query.clone());
            let fresh = Replica::start(&database, &["--workers", "0"]);
            let [own, other] = [&e, &fresh.open(&e.name)].map(|e| e.get("/model").ok()["engine"].take());
            assert_eq!(own, other, "case {seed} after {:?}", &steps[..=place]);
            let built = fresh.open(&e.name).posterior(query.clone());
            ["mean", "variance"].iter().for_each(|key| assert_close(&kept[key], &built[key], 1e-6));
            engines.push(own);
        }
        assert!(case.engines.iter().all(|engine| engines.contains(&json!(engine))), "case {seed}: {engines:?}");
    }
}
