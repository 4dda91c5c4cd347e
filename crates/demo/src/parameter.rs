//! A simulated search for a number: the temperature at which a magnetic Bragg peak vanishes.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson};
use serde_json::{Map, Value, json};

use super::DemoArgs;
use super::client::Experiment;
use super::steer::{ask, experiment_name};

pub(super) const DESCRIPTION: &str =
    "A magnetic Bragg peak fades as the sample warms; wanted is the temperature at which it vanishes";
const MOST_STEPS: u32 = 100;
/// In kelvin.
const GOAL: f64 = 0.05;

pub(super) fn definition(args: &DemoArgs) -> Value {
    let parameters = json!({
        "Tc": {"min": 20, "max": 140, "unit": "K"},
        "beta": {"min": 0.2, "max": 0.6},
        "height": {"min": 200, "max": 5000, "scale": "log"},
        "background": {"min": 10, "max": 200},
    });
    let formula = json!("background + height * max(1 - T / Tc, 0)^(2 * beta)");
    let mut model = Map::from_iter([
        ("formula".into(), formula),
        ("parameters".into(), parameters),
        ("noise".into(), json!("poisson")),
    ]);
    let mut steering =
        Map::from_iter([("parameters".into(), json!(["Tc"])), ("stop".into(), json!({"parameter_std": {"Tc": GOAL}}))]);
    model.extend(args.model.clone().unwrap_or_default());
    steering.extend(args.steering.clone().unwrap_or_default());
    json!({
        "name": experiment_name("parameter"),
        "inputs": [{"name": "T", "min": 5, "max": 150, "unit": "K"}],
        "outputs": {"tasks": ["counts"]},
        "model": model,
        "steering": steering,
        "seed": args.seed,
    })
}

/// Steers until stopping is advised, prints how it went, and gives that for `--report`.
pub(super) fn estimate(experiment: &Experiment, args: &DemoArgs) -> anyhow::Result<Value> {
    let mut rng = StdRng::seed_from_u64(args.seed.into());
    let (transition, mut untold, mut visited) = (rng.random_range(50.0..110.0), Vec::new(), Vec::new());
    println!("measurement   kelvin   counts");
    for count in 1..=args.steps.unwrap_or(MOST_STEPS) as usize {
        let next = ask(experiment, count, std::mem::take(&mut untold))?;
        std::thread::sleep(Duration::from_millis(args.pause));
        let kelvin = next.x.first().copied().unwrap_or_default();
        let counts =
            Poisson::new(60.0 + 1800.0 * f64::max(1.0 - kelvin / transition, 0.0).powf(0.68))?.sample(&mut rng);
        println!("{count:11}{kelvin:9.2}{counts:9}");
        untold.push(json!({"suggestion": next.id, "key": count.to_string(), "y": counts}));
        visited.push(next.x);
        if next.stop_advised {
            break;
        }
    }
    experiment.post::<Value>("observations", &json!({"observations": untold}))?;
    let answer: Value = experiment.get("parameters")?;
    let [mean, std] = ["mean", "std"].map(|field| answer["parameters"]["Tc"][field].as_f64().unwrap_or(f64::NAN));
    println!(
        "\nAfter {} measurements the transition is at {mean:.2} ± {std:.2} K. It is truly at {transition:.2} K.",
        visited.len()
    );
    Ok(json!({
        "instrument": "parameter",
        "measurements": visited.len(),
        "steered_positions": visited,
        "parameters": answer["parameters"],
        "truth": transition,
    }))
}
