//! Guesses which columns of a file are the map, where the flags do not say.

use anyhow::{Context, ensure};

use super::MapArgs;
use super::score::sorted;
use scans::{Cell, Format, Scan};

/// In order of preference. A name counts with digits after it too.
const SIGNALS: [&str; 9] = ["intensity", "counts", "cnts", "detector", "signal", "det", "ctr", "absorbance", "value"];
const EXPOSURES: [&str; 4] = ["exposure", "efficiency", "monitor", "mon"];
const AXES: [&str; 2] = ["wavenumber", "wavelength"];
const BOOKKEEPING: [&str; 15] = [
    "pt.",
    "pnt",
    "pal",
    "point",
    "index",
    "id",
    "seq_num",
    "epoch",
    "timestamp",
    "timer",
    "seconds",
    "error",
    "err",
    "sigma",
    "variance",
];

pub(super) struct MapColumns {
    pub x: Vec<usize>,
    pub values: Values,
    pub exposure: Option<usize>,
}

pub(super) enum Values {
    Single(usize),
    /// A column for each of these values of the axis.
    Wide(Vec<f64>),
    Long {
        channel: usize,
        y: usize,
        axis: Vec<f64>,
    },
}

pub(super) fn choose(scan: &Scan, format: Format, args: &MapArgs) -> anyhow::Result<MapColumns> {
    let given = |name: &Option<String>| name.as_deref().filter(|name| !name.is_empty()).map(|name| scan.column(name));
    let mut x = args.x.iter().map(|name| scan.column(name)).collect::<Result<Vec<_>, _>>()?;
    ensure!(x.len() <= 2, "--x names {} columns, and a map has one or two", x.len());
    let (y, error) = (given(&args.y).transpose()?, given(&args.error).transpose()?);
    let (exposure, channel) = (given(&args.exposure).transpose()?, given(&args.channel).transpose()?);

    let taken: Vec<usize> = x.iter().copied().chain([y, error, exposure, channel].into_iter().flatten()).collect();
    let mut free = Free::new(scan, &taken);
    let exposure = if args.exposure.is_some() { exposure } else { free.take_named(&EXPOSURES) };
    let axis = free.take_axis();
    let wide = y.is_none() && !axis.is_empty();
    let channel = channel.or_else(|| free.take_channel());
    let y =
        if wide { None } else { y.or_else(|| free.take(scan.signal()).pop()).or_else(|| free.take_named(&SIGNALS)) };
    if x.is_empty() && scan.axes().len() <= 2 {
        x = free.take(scan.axes());
    }
    if x.is_empty() {
        x = free.take_positions(format, usize::from(y.is_none() && !wide));
    }

    let unclear = || format!("its columns are {}. Name the map's with --x and --y", scan.columns.join(", "));
    ensure!(!x.is_empty(), "no column that varies is left for the position: {}", unclear());
    if wide {
        return Ok(MapColumns { x, values: Values::Wide(axis), exposure });
    }
    // SPEC writes the detector last.
    let spare = if format == Format::Spec { free.columns.last() } else { free.columns.first() };
    let y = y
        .or(spare.copied())
        .with_context(|| format!("no column that varies is left for the reading: {}", unclear()))?;
    let values = match channel {
        Some(channel) => Values::Long { channel, y, axis: distinct(numbers(scan, channel)) },
        None => Values::Single(y),
    };
    Ok(MapColumns { x, values, exposure })
}

/// The columns of numbers that vary and have no role yet, in the file's order.
struct Free<'a> {
    scan: &'a Scan,
    columns: Vec<usize>,
}

impl<'a> Free<'a> {
    fn new(scan: &'a Scan, taken: &[usize]) -> Self {
        let mut free = Self { scan, columns: Vec::new() };
        let of_use = |&column: &usize| {
            let mut values = numbers(scan, column);
            let varies = values.next().is_some_and(|first| values.any(|value| value != first));
            varies && !taken.contains(&column) && !BOOKKEEPING.iter().any(|name| free.is_called(column, name))
        };
        let mut columns: Vec<usize> = (0..scan.columns.len()).filter(of_use).collect();
        // A clock or an unnamed row number is a position only where nothing else can be.
        if columns.len() + taken.len() > 2 {
            let counts_rows = |column| numbers(scan, column).is_sorted_by(|a, b| *b == a + 1.0);
            columns.retain(|&column| {
                !(free.is_called(column, "time") || (free.is_called(column, "column") && counts_rows(column)))
            });
        }
        free.columns = columns;
        free
    }

    fn is_called(&self, column: usize, name: &str) -> bool {
        let label = self.scan.columns[column].split(['(', '[', '#']).next().unwrap_or_default();
        label.trim_end_matches(|c: char| c.is_ascii_digit() || c == ' ').eq_ignore_ascii_case(name)
    }

    fn named(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.columns.iter().copied().find(|&column| self.is_called(column, name)))
    }

    /// Those of the `wanted` that are free.
    fn take(&mut self, wanted: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let taken: Vec<usize> = wanted.into_iter().filter(|column| self.columns.contains(column)).collect();
        self.columns.retain(|column| !taken.contains(column));
        taken
    }

    /// Takes the first of these, and sets aside the others: a second monitor is not a position.
    fn take_named(&mut self, names: &[&str]) -> Option<usize> {
        let first = self.named(names);
        while let Some(found) = self.named(names) {
            self.columns.retain(|&column| column != found);
        }
        first
    }

    /// An axis is a spectrum's only if its values come again, at other positions.
    fn take_channel(&mut self) -> Option<usize> {
        let repeats = |&column: &usize| 4 * distinct(numbers(self.scan, column)).len() <= self.scan.row_count();
        self.named(&AXES).filter(repeats).and_then(|_| self.take_named(&AXES))
    }

    /// The values of the columns that are labelled by a number, if there are several.
    fn take_axis(&mut self) -> Vec<f64> {
        let axis = distinct((0..self.scan.columns.len()).filter_map(|column| self.scan.label_value(column)));
        if axis.len() < 2 {
            return Vec::new();
        }
        self.columns.retain(|&column| self.scan.label_value(column).is_none());
        axis
    }

    /// The first two that span a plane, or the one that was scanned. `reserved` columns must be left over.
    fn take_positions(&mut self, format: Format, reserved: usize) -> Vec<usize> {
        const LEADING: usize = 4;
        let leading = &self.columns[..self.columns.len().saturating_sub(reserved).min(LEADING)];
        let values: Vec<Vec<f64>> = leading.iter().map(|&column| numbers(self.scan, column).collect()).collect();
        // A table may be sorted by a position, but an instrument writes rows as it takes them.
        let monotonic = |values: &Vec<f64>| values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
        let scanned = values.iter().position(monotonic).filter(|_| format != Format::Table);
        let second = (1..values.len()).find(|&other| spans_plane(&values[0], &values[other]));
        let chosen: Vec<usize> = match (scanned, second) {
            (Some(scanned), _) => vec![leading[scanned]],
            (None, Some(second)) => vec![leading[0], leading[second]],
            (None, None) => leading.first().copied().into_iter().collect(),
        };
        self.columns.retain(|column| !chosen.contains(column));
        chosen
    }
}

fn numbers(scan: &Scan, column: usize) -> impl Iterator<Item = f64> {
    (0..scan.row_count()).filter_map(move |row| match scan.cell(row, column) {
        Cell::Number(value) => Some(value),
        // It will be refused, with its remedy, once the column is read.
        Cell::Ambiguous(text) => text.replace(',', ".").parse().ok(),
        Cell::Missing(_) | Cell::Text(_) => None,
    })
}

fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values = sorted(values);
    values.dedup();
    values
}

/// False for a motor and its set point, or two motors that move together.
fn spans_plane(first: &[f64], second: &[f64]) -> bool {
    let centred = |values: &[f64]| {
        let values = ndarray::aview1(&values[..first.len().min(second.len())]);
        &values - values.mean().unwrap_or_default()
    };
    let (a, b) = (centred(first), centred(second));
    a.dot(&b).abs() < 0.99 * a.dot(&a).sqrt() * b.dot(&b).sqrt()
}
