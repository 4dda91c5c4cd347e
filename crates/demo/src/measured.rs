//! A measured map from a file, as an instrument.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use ndarray::{Array1, Array2};
use serde_json::Map;

use super::MapArgs;
use super::instrument::{Input, Instrument, Noise, Outputs};
use super::map_columns::{self, MapColumns, Values};
use super::score::{quantile, sorted};
use scans::printable;
use scans::{self, Choices, Mapping, Quantity, ReadOptions, Reading, Scan, Target, TargetOutputs};

pub(super) fn load(path: &Path, args: &MapArgs) -> anyhow::Result<Instrument> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    from_bytes(&name, &std::fs::read(path)?, args)
}

pub(super) fn from_bytes(name: &str, bytes: &[u8], args: &MapArgs) -> anyhow::Result<Instrument> {
    let file = scans::read(bytes, &ReadOptions::new(args.scan.as_deref(), args.encoding.clone(), args.decimal))?;
    let scan = match file.default_scan().or(file.scans.iter().max_by_key(|scan| scan.row_count())) {
        Some(likeliest) if args.scan.is_none() => likeliest,
        _ => file.scan(args.scan.as_deref())?,
    };
    ensure!(scan.row_count() >= FEWEST_POSITIONS, too_few(scan.row_count()));
    let columns = map_columns::choose(scan, file.format, args)?;
    let (target, choices, outputs) = plan(scan, &columns, args);
    let extraction = Mapping::new(scan, &target, &choices)?.extract(1e100, usize::MAX)?;
    let mut readings = extraction.readings();
    let all = readings.len();
    readings.retain(|reading| reading.y.iter().all(Option::is_some));
    let spots = pool(&readings);
    ensure!(spots.len() >= FEWEST_POSITIONS, too_few(spots.len()));

    let positions = Array2::from_shape_fn((spots.len(), columns.x.len()), |(spot, axis)| spots[spot].x[axis]);
    let truth = Array2::from_shape_fn((spots.len(), target.outputs.count()), |(spot, output)| {
        spots[spot].sum[output] / spots[spot].exposure
    });
    let logarithmic = args.log_scale.unwrap_or_else(|| spans_decades(&truth));

    let mut description = format!("A measured map of {} positions, {name}", spots.len());
    if file.scans.len() > 1 {
        write!(description, ", scan {} of {} (--scan)", scan.id, file.scans.len())?;
    }
    write!(description, ".\n{}", describe(scan, &columns, args, logarithmic))?;
    if spots.len() < readings.len() {
        write!(description, "\nReadings of the same position are pooled: there were {}.", readings.len())?;
    }
    if readings.len() < all {
        write!(description, "\nSpectra left out for their gaps: {}.", all - readings.len())?;
    }
    if let Some(first) = extraction.skipped.examples.first() {
        write!(
            description,
            "\nRows skipped: {}. The first is line {}: {}.",
            extraction.skipped.count, first.line, first.reason
        )?;
    }
    extraction.notices.iter().try_for_each(|notice| write!(description, "\n{notice}"))?;
    let description = description.lines().map(printable).collect::<Vec<_>>().join("\n");

    let noise = Noise::Measured(spots.iter().map(|spot| Some(spot.variance? / spot.exposure.powi(2))).collect());
    let inputs = inputs(scan, &columns, &positions)?;
    let (symmetry, model) = (Vec::new(), Map::new());
    Ok(Instrument {
        name: name.into(),
        description,
        inputs,
        outputs,
        positions,
        truth,
        noise,
        symmetry,
        model,
        logarithmic,
    })
}

const FEWEST_POSITIONS: usize = 4;

fn too_few(found: usize) -> String {
    format!("a map needs at least {FEWEST_POSITIONS} positions, and this has {found}")
}

/// What to ask of the reader, and the experiment's outputs.
fn plan(scan: &Scan, columns: &MapColumns, args: &MapArgs) -> (Target, Choices, Outputs) {
    let name = |column: usize| scan.columns[column].clone();
    let axis = |name: String, values: &[f64]| Outputs::Axis { name, unit: None, values: values.to_vec() };
    let (outputs, y, channel) = match &columns.values {
        Values::Single(y) => (Outputs::Tasks([name(*y)]), Some(*y), None),
        Values::Wide(values) => (axis("channel".into(), values), None, None),
        Values::Long { channel, y, axis: values } => (axis(name(*channel), values), Some(*y), Some(*channel)),
    };
    let target = Target {
        inputs: columns
            .x
            .iter()
            .map(|&column| Quantity { name: scan.exact_name(column), unit: None, choices: Vec::new() })
            .collect(),
        outputs: match outputs.clone() {
            Outputs::Tasks(names) => TargetOutputs::Tasks(names.into()),
            Outputs::Axis { name, values, .. } => TargetOutputs::Axis { name, values },
        },
    };
    let or_none = |column: Option<usize>| Some(column.map(|column| scan.exact_name(column)).unwrap_or_default());
    let choices = Choices {
        y: y.map(|column| scan.exact_name(column)),
        error: Some(args.error.clone().unwrap_or_default()),
        exposure: or_none(columns.exposure),
        channel: or_none(channel),
        ..Choices::default()
    };
    (target, choices, outputs)
}

fn describe(scan: &Scan, columns: &MapColumns, args: &MapArgs, logarithmic: bool) -> String {
    let name = |column: &usize| scan.columns[*column].as_str();
    let reading = match &columns.values {
        Values::Single(y) => name(y).to_owned(),
        Values::Wide(axis) => format!("a spectrum of {} columns, {} to {}", axis.len(), axis[0], axis[axis.len() - 1]),
        Values::Long { channel, y, axis } => format!("{} at {} values of {}", name(y), axis.len(), name(channel)),
    };
    let lines = [
        ("--x", "position", columns.x.iter().map(name).collect::<Vec<_>>().join(", ")),
        ("--y", "reading", reading),
        ("--exposure", "divided by", columns.exposure.as_ref().map_or("nothing", name).into()),
        ("--error", "error bars", args.error.clone().unwrap_or("learned".into())),
        ("--log-scale", "scored on", if logarithmic { "a log scale" } else { "a linear scale" }.into()),
    ];
    lines.map(|(flag, role, choice)| format!("  {role:11}{choice} ({flag})")).join("\n")
}

fn inputs(scan: &Scan, columns: &MapColumns, positions: &Array2<f64>) -> anyhow::Result<Vec<Input>> {
    let input = |(&column, values): (&usize, ndarray::ArrayView1<f64>)| {
        let (name, values) = (scan.columns[column].clone(), sorted(values.iter().copied()));
        let (min, max) = (quantile(&values, 0.0), quantile(&values, 1.0));
        let unit = scan.unit(column).map(Into::into);
        let constant =
            format!("the column {name} is {min} throughout, so it cannot be a position. Choose others with --x");
        (min < max).then_some(Input { name, min, max, unit, step: None }).context(constant)
    };
    columns.x.iter().zip(positions.columns()).map(input).collect()
}

/// The readings of one position, summed.
struct Spot {
    x: Vec<f64>,
    sum: Array1<f64>,
    exposure: f64,
    variance: Option<f64>,
}

fn pool(readings: &[Reading]) -> Vec<Spot> {
    let (mut spots, mut index_of) = (Vec::new(), HashMap::new());
    for reading in readings {
        let place: Vec<u64> = reading.x.iter().map(|value| (value + 0.0).to_bits()).collect();
        let index = *index_of.entry(place).or_insert(spots.len());
        if index == spots.len() {
            let variance = (reading.y.len() == 1).then_some(0.0);
            spots.push(Spot { x: reading.x.clone(), sum: Array1::zeros(reading.y.len()), exposure: 0.0, variance });
        }
        let spot = &mut spots[index];
        spot.sum += &reading.y.iter().flatten().copied().collect::<Array1<f64>>();
        spot.exposure += reading.exposure.unwrap_or(1.0);
        spot.variance = spot.variance.zip(reading.variance[0]).map(|(sum, variance)| sum + variance);
    }
    spots
}

/// Positive throughout, with peaks (and not just one spike) a hundred times the usual value.
fn spans_decades(truth: &Array2<f64>) -> bool {
    let values = sorted(truth.iter().copied());
    values[0] > 0.0 && quantile(&values, 0.999) >= 100.0 * quantile(&values, 0.5)
}
