//! The measuring loop: ask, measure, tell.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use ndarray::{Array2, Axis};
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::DemoArgs;
use super::client::Experiment;
use super::instrument::{Instrument, Outputs};
use super::report::{Checkpoint, rows_of};
use super::score::{Raster, Scorer};

pub(super) struct Run {
    /// The instrument's positions, in the order measured.
    pub visited: Vec<usize>,
    pub checkpoints: Vec<Checkpoint>,
    pub map: Array2<f64>,
    /// A raster of about as many points.
    pub raster: Raster,
    pub seconds: f64,
}

pub(super) fn experiment_name(instrument: &str) -> String {
    let allowed = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
    let label: String = instrument.chars().map(allowed).take(60).collect();
    format!("demo-{label}-{}", chrono::Local::now().format("%Y%m%d-%H%M%S%.3f"))
}

pub(super) fn definition(instrument: &Instrument, args: &DemoArgs) -> Value {
    let mut model = instrument.model.clone();
    if args.symmetry && !instrument.symmetry.is_empty() {
        model.insert("symmetry".into(), json!(instrument.symmetry));
    }
    model.extend(args.model.clone().unwrap_or_default());
    // A replayed position would give the same value again.
    let mut steering = Map::from_iter([("repeats".into(), json!(false))]);
    steering.extend(args.steering.clone().unwrap_or_default());

    let mut definition = json!({
        "name": experiment_name(&instrument.name),
        "inputs": instrument.inputs,
        "outputs": instrument.outputs,
        "model": model,
        "steering": steering,
        // A real measurement outlasts a refit, and a simulated one does not: the loop asks for each and waits.
        "refit": {"automatic": false},
        "seed": args.seed,
    });
    if instrument.inputs.iter().any(|input| input.step.is_none()) {
        definition["candidates"] = json!(rows_of(instrument.positions.view()));
    }
    definition
}

/// A default leaves most positions unmeasured, or there would be nothing to choose.
pub(super) fn step_count(instrument: &Instrument, asked: Option<u32>) -> usize {
    let usual = match (&instrument.outputs, instrument.inputs.len()) {
        (_, 1) => 60,
        (Outputs::Axis { .. }, _) => 120,
        (Outputs::Tasks(_), _) => 300,
    };
    let positions = instrument.position_count();
    asked.map_or(usual.min(positions / 3).max(4), |steps| steps as usize).min(positions)
}

pub(super) fn steer(
    experiment: &Experiment,
    instrument: &Instrument,
    scorer: &Scorer,
    args: &DemoArgs,
) -> anyhow::Result<Run> {
    let steps = step_count(instrument, args.steps);
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} {elapsed} {msg}")?;
    let bar = ProgressBar::new(steps as u64).with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(250));
    bar.suspend(|| println!("{}", Checkpoint::HEADING));

    let started = Instant::now();
    let mut rng = StdRng::seed_from_u64(args.seed.into());
    let (mut visited, mut checkpoints, mut map) = (Vec::new(), Vec::new(), Array2::default((0, 0)));
    let (mut untold, mut next_refit) = (Vec::new(), 14);
    for count in 1..=steps {
        let Suggestion { id, x, .. } = ask(experiment, count, std::mem::take(&mut untold))?;
        ensure!(x.len() == instrument.inputs.len(), "the server suggested a position of {} numbers", x.len());
        let index = scorer.nearest(&x);
        std::thread::sleep(Duration::from_millis(args.pause));
        let y = instrument.measure(index, &mut rng);
        let y = if y.len() == 1 { json!(y[0]) } else { json!(y) };
        untold
            .push(json!({"suggestion": id, "key": count.to_string(), "y": y, "variance": instrument.variance(index)}));
        visited.push(index);
        bar.inc(1);

        // One refit just before the last would be wasted.
        let refit = count == steps || (count == next_refit && count * 10 < steps * 9);
        if refit || args.score_every.is_some_and(|every| count % every as usize == 0) {
            experiment.post::<Value>("observations", &json!({"observations": std::mem::take(&mut untold)}))?;
            if refit {
                bar.set_message("refitting");
                wait_for_refit(experiment)?;
                next_refit = count * 3 / 2;
            }
            map = median_map(experiment, instrument)?;
            let checkpoint = Checkpoint::new(scorer, count, scorer.error(map.view()));
            bar.set_message("");
            bar.suspend(|| println!("{checkpoint}"));
            checkpoints.push(checkpoint);
        }
    }
    Ok(Run { visited, checkpoints, map, seconds: started.elapsed().as_secs_f64(), raster: scorer.raster_of(steps) })
}

#[derive(Deserialize)]
pub(super) struct Suggestion {
    pub id: i64,
    pub x: Vec<f64>,
    pub end: Option<Vec<f64>>,
    pub points: Option<usize>,
    #[serde(skip)]
    pub stop_advised: bool,
}

/// Tells the last reading and asks for the next position in one round trip.
pub(super) fn ask(experiment: &Experiment, count: usize, observations: Vec<Value>) -> anyhow::Result<Suggestion> {
    #[derive(Deserialize)]
    struct Answer {
        suggestions: Vec<Suggestion>,
        stop: Value,
        #[serde(default)]
        paused: bool,
    }
    // No beam is waiting, so a busy machine need not fall back to filling space.
    let mut body = json!({"key": count.to_string(), "deadline_seconds": 60, "pausable": true});
    if !observations.is_empty() {
        body["observations"] = observations.into();
    }
    let mut answer: Answer = experiment.post("ask", &body)?;
    while answer.paused {
        std::thread::sleep(std::time::Duration::from_secs(1));
        answer = experiment.post("ask", &body)?;
    }
    let suggestion = answer.suggestions.into_iter().next().context("the server suggested nothing")?;
    Ok(Suggestion { stop_advised: answer.stop["advised"] == true, ..suggestion })
}

pub(super) fn wait_for_refit(experiment: &Experiment) -> anyhow::Result<()> {
    let fit: Value = experiment.post("fits?wait=600", &json!({}))?;
    let cause = fit["error"].as_str().unwrap_or("Does the server have a worker?");
    ensure!(fit["status"] == "done", "a refit is {} instead of done. {cause}", fit["status"]);
    Ok(())
}

/// The posterior median at every position, asked for in parts that stay well within the limit on an answer.
pub(super) fn median_map(experiment: &Experiment, instrument: &Instrument) -> anyhow::Result<Array2<f64>> {
    const VALUES_IN_A_PART: usize = 1_000_000;
    let outputs = instrument.truth.ncols();
    let mut values = Vec::new();
    for points in instrument.positions.axis_chunks_iter(Axis(0), VALUES_IN_A_PART.div_ceil(outputs)) {
        let answer: Value = experiment.post("posterior", &json!({"points": rows_of(points), "include": ["median"]}))?;
        for entry in answer["median"].as_array().into_iter().flatten() {
            values.extend(
                entry.as_array().map_or(std::slice::from_ref(entry), Vec::as_slice).iter().filter_map(Value::as_f64),
            );
        }
    }
    Array2::from_shape_vec(instrument.truth.dim(), values).context("the server's map lacks values")
}
