//! The inputs and outputs of an experiment that would take a scan, with a guess at the columns that nobody chose.

use std::collections::HashSet;

use super::columns::simplify;
use super::error::{Fault, ScanError, quoted};
use super::mapping::{Choices, Quantity, Target, TargetOutputs};
use super::scan::{Cell, MOST_ROWS, Scan};

/// Fewer columns that are labelled by numbers are more likely detectors than channels.
const FEWEST_CHANNELS: usize = 3;
/// Simplified names of columns that are neither a position nor a signal.
const BOOKKEEPING: [&str; 24] = [
    "id",
    "index",
    "#",
    "no",
    "pt",
    "pt.",
    "pnt",
    "point",
    "seqnum",
    "time",
    "epoch",
    "timestamp",
    "seconds",
    "sec",
    "counttime",
    "exposure",
    "monitor",
    "mon",
    "i0",
    "error",
    "errors",
    "variance",
    "suggestion",
    "revision",
];
const SIGNALS: [&str; 9] = ["mutrans", "mufluor", "detector", "det", "counts", "cnts", "intensity", "signal", "value"];

pub struct Proposal {
    pub target: Target,
    /// The least and greatest value of each input.
    pub ranges: Vec<[f64; 2]>,
    /// Of a spectrum's axis.
    pub axis_unit: Option<String>,
    /// Those given, and the guesses.
    pub choices: Choices,
}

impl Proposal {
    pub fn new(scan: &Scan, mut choices: Choices) -> Result<Self, ScanError> {
        // A binary file says which of its columns are a spectrum. In a table, they are labelled by numbers.
        let stored = scan.spectrum(choices.y.as_deref()).filter(|_| choices.channel.is_none());
        let columns = |list: &Option<String>, parameter| {
            let of_columns = list.as_ref().filter(|list| scan.spectrum(Some(list)).is_none());
            of_columns.map(|list| named(scan, list, parameter)).transpose()
        };
        let (x, y) = (columns(&choices.x, "x")?, columns(&choices.y, "y")?);
        let channel = columns(&choices.channel, "channel")?.and_then(|list| list.first().copied());
        let mut taken: HashSet<usize> = x.iter().chain(&y).flatten().copied().chain(channel).collect();
        for (list, parameter) in
            [(&choices.exposure, "exposure"), (&choices.error, "error"), (&choices.variance, "variance")]
        {
            taken.extend(columns(list, parameter)?.into_iter().flatten());
        }
        taken.extend((0..scan.columns.len()).filter_map(|column| scan.errors_of(column)));
        let is_channel = |&column: &usize| {
            scan.view.as_ref().map_or(scan.label_value(column).is_some(), |view| view.channel(column).is_some())
        };
        let unused = (0..scan.columns.len()).filter(|column| !taken.contains(column));
        let (channels, others): (Vec<_>, Vec<_>) = unused.partition(is_channel);
        let is_wide = y.is_none() && channel.is_none() && scan.view.is_none() && channels.len() >= FEWEST_CHANNELS;
        let axes: Vec<usize> =
            scan.axes().into_iter().filter(|axis| !taken.contains(axis) && range(scan, *axis).is_some()).collect();
        let is_useful = |column: &usize| {
            let is_bookkeeping = BOOKKEEPING.contains(&&*simplify(bare_name(scan, *column)));
            !is_bookkeeping && !axes.contains(column) && range(scan, *column).is_some()
        };
        let mut spare: Vec<usize> = others.into_iter().filter(is_useful).collect();

        let names = |list: &[usize]| list.iter().map(|&column| scan.exact_name(column)).collect::<Vec<_>>().join(",");
        let (outputs, axis_unit) = if let Some(stored) = stored {
            let numbered = || (0..stored.columns.len()).map(|channel| channel as f64).collect();
            let field = scan.view.as_ref().and_then(|view| view.arrays.channel_field());
            let name = field.map_or("channel", |field| &field.name).into();
            let values = stored.axis.map_or_else(numbered, <[f64]>::to_vec);
            (TargetOutputs::Axis { name, values }, field.and_then(|field| field.unit.as_deref()))
        } else if is_wide {
            let unit =
                scan.columns[channels[0]].split_once(' ').map(|(_, unit)| unit.trim_matches([' ', '(', ')', '[', ']']));
            let values = channels.iter().filter_map(|&column| scan.label_value(column)).collect();
            (TargetOutputs::Axis { name: "channel".into(), values }, unit)
        } else {
            let y = y.or_else(|| Some(vec![take_signal(scan, &mut spare)?])).filter(|y| !y.is_empty());
            let y = y.ok_or_else(|| unguessable("y", "values"))?;
            choices.y = Some(names(&y));
            match channel {
                Some(column) => {
                    let (name, values) = (bare_name(scan, column).into(), distinct(scan, column));
                    (TargetOutputs::Axis { name, values }, scan.unit(column))
                }
                None => (TargetOutputs::Tasks(y.iter().map(|&column| bare_name(scan, column).into()).collect()), None),
            }
        };
        let x = x.unwrap_or_else(|| motors(scan, if axes.is_empty() { &spare } else { &axes }));
        if x.is_empty() {
            return Err(unguessable("x", "positions"));
        }
        choices.x = Some(names(&x));
        let input = |&column: &usize| Quantity {
            name: bare_name(scan, column).into(),
            unit: scan.unit(column).map(String::from),
            choices: Vec::new(),
        };
        let ranges = x.iter().map(|&column| range(scan, column).ok_or_else(|| unvarying(scan, column)));
        Ok(Self {
            target: Target { inputs: x.iter().map(input).collect(), outputs },
            ranges: ranges.collect::<Result<_, _>>()?,
            axis_unit: axis_unit.map(String::from),
            choices,
        })
    }
}

/// The columns of a list parted by commas.
fn named(scan: &Scan, list: &str, parameter: &'static str) -> Result<Vec<usize>, ScanError> {
    let names = scan.names_in(list).into_iter().filter(|name| !name.is_empty());
    if names.clone().count() > scan.columns.len() {
        let detail = format!("`{parameter}` names more columns than the scan's {}.", scan.columns.len());
        return Err(ScanError::new(Fault::Invalid, detail).about(parameter));
    }
    names.map(|name| scan.column(name).map_err(|error| error.about(parameter))).collect()
}

/// The file's own signal, or the column named like one, or else the last.
fn take_signal(scan: &Scan, spare: &mut Vec<usize>) -> Option<usize> {
    let named = spare.iter().position(|&column| SIGNALS.contains(&&*simplify(bare_name(scan, column))));
    let stated = spare.iter().position(|&column| Some(column) == scan.signal());
    Some(spare.remove(stated.or(named).or(spare.len().checked_sub(1))?))
}

/// Instruments write their motors first. One that only ever moves one way makes a line; otherwise there are two, or
/// three if they make up a mesh.
fn motors(scan: &Scan, spare: &[usize]) -> Vec<usize> {
    let Some(&first) = spare.first() else { return vec![] };
    let path: Vec<f64> = numbers(scan, first).collect();
    let is_line = path.is_sorted_by(|a, b| a < b) || path.is_sorted_by(|a, b| a > b);
    let mesh_points = || spare.iter().take(3).map(|&column| distinct(scan, column).len() as f64).product::<f64>();
    let count = match () {
        () if is_line => 1,
        () if mesh_points() <= 1.5 * scan.row_count() as f64 => 3,
        () => 2,
    };
    spare.iter().copied().take(count).collect()
}

fn numbers(scan: &Scan, column: usize) -> impl Iterator<Item = f64> {
    (0..scan.row_count().min(MOST_ROWS)).filter_map(move |row| match scan.cell(row, column) {
        Cell::Number(value) if value.abs() <= gp::LARGEST_NUMBER => Some(value),
        // It will be refused, with its remedy, once the column is read.
        Cell::Ambiguous(text) => text.replace(',', ".").parse().ok(),
        _ => None,
    })
}

/// None unless the column varies.
fn range(scan: &Scan, column: usize) -> Option<[f64; 2]> {
    let ends = numbers(scan, column).fold([f64::MAX, f64::MIN], |[min, max], value| [min.min(value), max.max(value)]);
    (ends[0] < ends[1]).then_some(ends)
}

fn distinct(scan: &Scan, column: usize) -> Vec<f64> {
    let mut values: Vec<f64> = numbers(scan, column).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

/// `energy` for `energy (meV)`.
fn bare_name(scan: &Scan, column: usize) -> &str {
    let name = &scan.columns[column];
    let without =
        |unit| name.strip_suffix([')', ']'])?.trim_end().strip_suffix(unit)?.trim_end().strip_suffix(['(', '[']);
    scan.unit(column).and_then(without).map_or(name, str::trim_end)
}

fn unguessable(parameter: &'static str, what: &str) -> ScanError {
    let detail =
        format!("No column of varying numbers is left for the {what}. Choose their columns, with `{parameter}`.");
    ScanError::new(Fault::Invalid, detail).about(parameter)
}

fn unvarying(scan: &Scan, column: usize) -> ScanError {
    let name = quoted(&scan.columns[column]);
    let detail = format!("Column {name} does not hold two different numbers, so it has no range. Choose another.");
    ScanError::new(Fault::Invalid, detail).about("x")
}
