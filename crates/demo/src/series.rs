//! The spin wave at several temperatures. Each map after the first is made with `next`, and takes fewer measurements.

use serde_json::{Value, json};

use super::DemoArgs;
use super::client::{Client, Experiment};
use super::instrument::Instrument;
use super::report::{Checkpoint, Report, verdict};
use super::score::Scorer;
use super::simulated::Simulated;
use super::steer::{self, step_count};

pub(super) const KELVIN: [u32; 4] = [5, 20, 30, 40];
/// Where the magnetic order ends.
const NEEL_KELVIN: f64 = 70.0;

pub(super) fn sample_at(kelvin: u32) -> Instrument {
    Simulated::Series.spin_wave((f64::from(kelvin) / NEEL_KELVIN).powi(2))
}

/// How many measurements each map gets.
pub(super) fn step_counts(first: usize) -> [usize; KELVIN.len()] {
    std::array::from_fn(|place| if place == 0 { first } else { (first / 5).max(4) })
}

/// Steers each map in turn, prints how it went, and gives that for `--report`. Each experiment is added to `made`.
pub(super) fn measure(client: &Client, made: &mut Vec<Experiment>, args: &DemoArgs) -> anyhow::Result<Value> {
    let samples = KELVIN.map(sample_at);
    let (stem, counts) = (steer::experiment_name(&samples[0].name), step_counts(step_count(&samples[0], args.steps)));
    let (mut maps, mut lasts) = (Vec::new(), Vec::new());
    for (place, (kelvin, sample)) in KELVIN.iter().zip(&samples).enumerate() {
        let (name, metadata) = (json!(format!("{stem}-{kelvin}K")), json!({"kelvin": kelvin}));
        let experiment = match made.last() {
            Some(earlier) => earlier.next(&json!({"name": name, "metadata": metadata}))?,
            None => {
                let mut definition = steer::definition(sample, args);
                (definition["name"], definition["metadata"]) = (name, metadata);
                client.create(&definition)?
            }
        };
        println!("\nAt {kelvin} K. Experiment: {}\n", experiment.name);
        made.push(experiment);

        // Each map has noise of its own.
        let own =
            DemoArgs { steps: Some(counts[place] as u32), seed: args.seed.wrapping_add(place as u32), ..args.clone() };
        let run = steer::steer(&made[place], sample, &Scorer::new(sample)?, &own)?;
        let report = Report::new(sample, &run);
        lasts.push(report.last.clone());
        let mut map = serde_json::to_value(report)?;
        map["kelvin"] = json!(kelvin);
        maps.push(map);
    }
    println!("\n{}", summary(&lasts));
    let total = Total::of(&lasts);
    Ok(json!({
        "instrument": samples[0].name, "measurements": total.measurements, "raster_points": total.raster_points,
        "saving": total.saving(), "maps": maps,
    }))
}

struct Total {
    measurements: usize,
    raster_points: f64,
}

impl Total {
    fn of(lasts: &[Checkpoint]) -> Self {
        Self {
            measurements: lasts.iter().map(|last| last.measurements).sum(),
            raster_points: lasts.iter().map(|last| last.raster_points).sum(),
        }
    }

    fn saving(&self) -> f64 {
        self.raster_points / self.measurements as f64
    }
}

/// From the last checkpoint of each map.
pub(super) fn summary(lasts: &[Checkpoint]) -> String {
    let rows: String = KELVIN.iter().zip(lasts).map(|(kelvin, last)| format!("{kelvin:9} K   {last}\n")).collect();
    let total = Total::of(lasts);
    let more = if lasts.iter().any(|last| last.beyond_finest_raster) { "more than " } else { "" };
    format!(
        "temperature   {}\n{rows}\nThe series took {} steered measurements. Rasters need {more}{:.0} for the same \
         errors: {}.",
        Checkpoint::HEADING,
        total.measurements,
        total.raster_points,
        verdict(total.saving(), more)
    )
}
