//! A simulated X-ray microscope, which sweeps lines. Its rival is a raster of evenly skipped rows.

use std::time::Duration;

use ndarray::Array2;
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::{Value, json};

use super::DemoArgs;
use super::client::Experiment;
use super::instrument::Instrument;
use super::report::verdict;
use super::score::Scorer;
use super::steer::{self, ask, median_map, wait_for_refit};

const START_SECONDS: f64 = 0.15;
const POINT_SECONDS: f64 = 0.005;
const USUAL_LINES: u32 = 30;

pub(super) fn definition(instrument: &Instrument, args: &DemoArgs) -> Value {
    let mut definition = steer::definition(instrument, args);
    if definition["steering"]["lines"].is_null() {
        let along = &instrument.inputs[1].name;
        definition["steering"]["lines"] =
            json!({"along": along, "start_seconds": START_SECONDS, "point_seconds": POINT_SECONDS});
    }
    definition
}

fn seconds(points: usize) -> f64 {
    START_SECONDS + POINT_SECONDS * points as f64
}

/// Sweeps `--steps` lines, prints how it went, and gives that for `--report`.
pub(super) fn sweep(experiment: &Experiment, instrument: &Instrument, args: &DemoArgs) -> anyhow::Result<Value> {
    let (scorer, mut rng) = (Scorer::new(instrument)?, StdRng::seed_from_u64(args.seed.into()));
    let (lines, mut visited, mut spent, mut fitted) = (args.steps.unwrap_or(USUAL_LINES) as usize, Vec::new(), 0.0, 0);
    println!("line   points   seconds so far");
    for count in 1..=lines {
        let line = ask(experiment, count, Vec::new())?;
        let (end, points) = (line.end.as_ref().unwrap_or(&line.x), line.points.unwrap_or(1));
        std::thread::sleep(Duration::from_millis(args.pause));
        let readings = Vec::from_iter((0..points).map(|point| {
            let share = point as f64 / (points - 1).max(1) as f64;
            let x = Vec::from_iter(line.x.iter().zip(end).map(|(from, to)| from + share * (to - from)));
            let y = instrument.measure(scorer.nearest(&x), &mut rng)[0];
            visited.push(x.clone());
            json!({"suggestion": line.id, "key": format!("{count}.{point}"), "x": x, "y": y})
        }));
        experiment.post::<Value>("observations", &json!({"observations": readings}))?;
        spent += seconds(points);
        println!("{count:4}{points:9}{spent:17.1}");
        if count == lines || count >= 4 && 2 * visited.len() >= 3 * fitted {
            wait_for_refit(experiment)?;
            fitted = visited.len();
        }
    }
    let (error, side) = (scorer.error(median_map(experiment, instrument)?.view()), instrument.position_count().isqrt());
    let measured = Vec::from_iter((0..side * side).map(|index| instrument.measure(index, &mut rng)[0]));
    let rows =
        (2..side).find(|&rows| scorer.error(between_rows(&measured, side, rows).view()) <= error).unwrap_or(side);
    let of_raster = rows as f64 * seconds(side);
    println!(
        "\n{lines} steered lines ({spent:.1} s of scanning) leave an error of {:.1}% of the map's spread.\nEven rows need \
         {of_raster:.1} s for the same error: {}.",
        100.0 * error,
        verdict(of_raster / spent, if rows == side { "at least " } else { "" })
    );
    Ok(json!({
        "instrument": instrument.name, "measurements": visited.len(), "lines": lines, "error": error,
        "scan_seconds": spent, "raster_seconds": of_raster, "saving": of_raster / spent, "steered_positions": visited,
    }))
}

/// A square map from so many of its `rows`, interpolated linearly.
fn between_rows(measured: &[f64], side: usize, rows: usize) -> Array2<f64> {
    let kept = Vec::from_iter((0..rows).map(|row| (row * (side - 1) + rows / 2 - 1) / (rows - 1)));
    Array2::from_shape_fn((side * side, 1), |(index, _)| {
        let (row, column) = (index / side, index % side);
        let next = kept.partition_point(|&kept| kept < row).clamp(1, rows - 1);
        let [low, high] = [kept[next - 1], kept[next]];
        let share = (row - low) as f64 / (high - low) as f64;
        (1.0 - share) * measured[low * side + column] + share * measured[high * side + column]
    })
}
