//! A simulated alignment: four coupled mirror motors, a dark start, and counting noise.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::DemoArgs;
use super::client::Experiment;
use super::steer::{ask, experiment_name};

pub(super) const DESCRIPTION: &str = "Four mirror motors steer a beam through a pinhole; most settings give no light";
const MOTORS: [&str; 4] = ["pitch_1", "yaw_1", "pitch_2", "yaw_2"];
const MOST_STEPS: u32 = 150;
/// Counts.
const PEAK: f64 = 10_000.0;
const DARK: f64 = 20.0;

pub(super) fn definition(args: &DemoArgs) -> Value {
    let mut steering =
        Map::from_iter([("acquisition".into(), json!("optimum")), ("stop".into(), json!({"gain": 0.01}))]);
    steering.extend(args.steering.clone().unwrap_or_default());
    json!({
        "name": experiment_name("alignment"),
        "inputs": MOTORS.map(|name| json!({"name": name, "min": -1, "max": 1, "unit": "mrad"})),
        "outputs": {"tasks": ["flux"]},
        "model": args.model.clone().unwrap_or_default(),
        "steering": steering,
        "seed": args.seed,
    })
}

/// The share of the beam that passes. The second mirror undoes the first, so each pair has a narrow diagonal ridge.
fn transmission(x: &[f64], aligned: &[f64; 4]) -> f64 {
    let off = |motor: usize| x.get(motor).map_or(0.0, |x| x - aligned[motor]);
    let plane =
        |first: usize| ((off(first) + off(first + 2)) / 0.18).powi(2) + ((off(first) - off(first + 2)) / 0.6).powi(2);
    (-0.5 * (plane(0) + plane(1))).exp()
}

#[derive(Deserialize)]
struct Best {
    x: Vec<f64>,
    mean: f64,
    std: f64,
    settled: bool,
}

/// Steers until stopping is advised, prints how it went, and gives that for `--report`.
pub(super) fn align(experiment: &Experiment, args: &DemoArgs) -> anyhow::Result<Value> {
    let mut rng = StdRng::seed_from_u64(args.seed.into());
    let aligned = [(); 4].map(|()| rng.random_range(-0.5..0.5));
    let (mut untold, mut visited, mut record) = (Vec::new(), Vec::new(), 0.0);
    println!("measurement   record counts");
    for count in 1..=args.steps.unwrap_or(MOST_STEPS) as usize {
        let next = ask(experiment, count, std::mem::take(&mut untold))?;
        std::thread::sleep(Duration::from_millis(args.pause));
        let counts = Poisson::new(DARK + PEAK * transmission(&next.x, &aligned))?.sample(&mut rng);
        untold.push(json!({"suggestion": next.id, "key": count.to_string(), "y": counts}));
        visited.push(next.x);
        if counts > record {
            record = counts;
            println!("{count:11}{counts:16}");
        }
        if next.stop_advised {
            break;
        }
    }
    experiment.post::<Value>("observations", &json!({"observations": untold}))?;
    let Best { x, mean, std, settled } = experiment.get("best")?;
    let (share, state) = (transmission(&x, &aligned), if settled { "settled" } else { "not yet settled" });
    let motors: Vec<String> = MOTORS.iter().zip(&x).map(|(name, x)| format!("{name} {x:.3}")).collect();
    println!("\nAfter {} measurements the best position ({state}) is {}.", visited.len(), motors.join(", "));
    println!("It is expected to give {mean:.0} ± {std:.0} counts, and passes {:.1}% of the beam.", 100.0 * share);
    Ok(json!({
        "instrument": "alignment", "measurements": visited.len(), "steered_positions": visited, "best": x,
        "settled": settled, "transmission": share,
    }))
}
