//! A scan's rows as readings, each with a key that is the same whenever the file is sent.

use std::collections::HashMap;

use sha2::{Digest, Sha256};

use super::columns::simplify;
use super::error::{Fault, ScanError, quoted};
use super::mapping::{Axis, Mapping, TargetOutputs};
use super::scan::{Cell, MOST_ROWS, Skipped};

#[derive(Debug, Clone, PartialEq)]
pub struct Reading {
    pub key: String,
    pub x: Vec<f64>,
    /// One for each output; None where it was not measured.
    pub y: Vec<Option<f64>>,
    pub variance: Vec<Option<f64>>,
    pub exposure: Option<f64>,
    /// The file's line, or the first of them.
    pub line: usize,
}

/// The usable rows of a scan, gathered into readings.
#[derive(Debug)]
pub struct Extraction {
    pub skipped: Skipped,
    pub notices: Vec<String>,
    outputs: usize,
    groups: Vec<Group>,
}

/// The rows of one reading: one, or in a long table one for each output.
#[derive(Debug)]
struct Group {
    x: Vec<f64>,
    exposure: Option<f64>,
    rows: Vec<Row>,
}

#[derive(Debug)]
struct Row {
    /// Stands for this row and those before it in its group, so a spectrum that was told in part can be completed.
    key: Key,
    line: usize,
    values: Vec<Value>,
}

#[derive(Debug)]
struct Value {
    output: usize,
    y: f64,
    variance: Option<f64>,
}

type Key = [u8; 16];

fn key_text(key: &Key) -> String {
    format!("scan-{:032x}", u128::from_be_bytes(*key))
}

impl Extraction {
    /// The count of usable rows.
    pub fn rows(&self) -> usize {
        self.groups.iter().map(|group| group.rows.len()).sum()
    }

    /// Every key under which a part of this scan may have been told.
    pub fn keys(&self) -> impl Iterator<Item = String> {
        self.groups.iter().flat_map(|group| &group.rows).map(|row| key_text(&row.key))
    }

    /// The readings that are yet to be told, and the count of rows that have been.
    pub fn untold(&self, is_told: impl Fn(&str) -> bool) -> (Vec<Reading>, usize) {
        let (mut readings, mut told_rows) = (Vec::new(), 0);
        for group in &self.groups {
            let told = group.rows.iter().rposition(|row| is_told(&key_text(&row.key))).map_or(0, |last| last + 1);
            told_rows += told;
            let rows = &group.rows[told..];
            let (Some(first), Some(last)) = (rows.first(), rows.last()) else { continue };
            let (mut y, mut variance) = (vec![None; self.outputs], vec![None; self.outputs]);
            for value in rows.iter().flat_map(|row| &row.values) {
                (y[value.output], variance[value.output]) = (Some(value.y), value.variance);
            }
            let (key, x) = (key_text(&last.key), group.x.clone());
            readings.push(Reading { key, x, y, variance, exposure: group.exposure, line: first.line });
        }
        (readings, told_rows)
    }
}

/// Why a row gives no reading.
enum Unusable {
    Skip(String),
    Refuse(ScanError),
}

impl Mapping<'_> {
    /// Rows with a cell that cannot be used are skipped and counted. A number past `largest` is such a cell.
    pub fn extract(&self, largest: f64, most_readings: usize) -> Result<Extraction, ScanError> {
        let scan = self.scan;
        let outputs = self.target.outputs.count();
        check_count(
            scan.row_count(),
            "rows",
            if self.channel.is_some() { MOST_ROWS } else { MOST_ROWS.min(most_readings) },
        )?;
        let mut reader = RowReader::new(self, largest);
        let mut skipped = scan.skipped.clone();
        let mut notices = [&scan.notes[..], &self.notices].concat();
        notices.extend(self.expects_exposure.then(|| self.unused_exposures()).flatten());
        for row in 0..scan.row_count() {
            let line = scan.line_of(row);
            if scan.open_ended && row + 1 == scan.row_count() && self.uses(scan.columns.len() - 1) {
                // Instruments end every line, and people often do not.
                if scan.decimal_marks.is_none() {
                    skipped.add(line, || "it has no line end, so it may still be being written".into());
                    continue;
                }
                notices.push(format!("Line {line} has no line end. If the file was cut there, so is its last value."));
            }
            match reader.read(row) {
                Ok(()) => {}
                Err(Unusable::Skip(reason)) => skipped.add(line, || reason),
                Err(Unusable::Refuse(error)) => return Err(error),
            }
        }
        check_count(reader.groups.len(), "readings", most_readings)?;
        skipped.examples.sort_by_key(|example| example.line);
        // A lone row that is still being written is no fault of the file.
        let waiting = scan.open_ended && skipped.count == 1;
        if let Some(first) = skipped.examples.first().filter(|_| reader.groups.is_empty() && !waiting) {
            let detail = format!(
                "None of the {} rows can be used. Line {}: {}. Check the choice of columns.",
                skipped.count, first.line, first.reason
            );
            return Err(ScanError::new(Fault::Invalid, detail));
        }
        Ok(Extraction { skipped, notices, outputs, groups: reader.groups })
    }
}

fn check_count(count: usize, what: &str, most: usize) -> Result<(), ScanError> {
    if count <= most {
        return Ok(());
    }
    let detail = format!("The scan has {count} {what}, and the limit for this experiment is {most}. Send it in parts.");
    Err(ScanError::new(Fault::TooLarge, detail))
}

/// The output that a cell of a long table's channel column names.
enum Channels {
    Axis(Axis),
    /// By exact and by simplified name.
    Tasks(HashMap<String, usize>),
}

struct RowReader<'a> {
    mapping: &'a Mapping<'a>,
    largest: f64,
    channels: Channels,
    identity: Key,
    columns_by_label: Vec<usize>,
    groups: Vec<Group>,
    /// How often a row's content has come, so that a true repeat is a reading of its own.
    repeats: HashMap<Key, u64>,
    /// In a long table: the groups at each place, and how many of them hold each output.
    groups_at: HashMap<Key, Vec<usize>>,
    filled: HashMap<(Key, usize), usize>,
}

impl<'a> RowReader<'a> {
    fn new(mapping: &'a Mapping, largest: f64) -> Self {
        let channels = match &mapping.target.outputs {
            TargetOutputs::Axis { values, .. } => Channels::Axis(Axis::new(values)),
            TargetOutputs::Tasks(names) => {
                let exact = names.iter().cloned().zip(0..);
                Channels::Tasks(names.iter().map(|name| simplify(name)).zip(0..).chain(exact).collect())
            }
        };
        let identity = hash(&[mapping.scan.identity.as_bytes()]);
        let mut columns_by_label: Vec<usize> = (0..mapping.scan.labels.len()).collect();
        columns_by_label.sort_by_cached_key(|&column| simplify(&mapping.scan.labels[column]));
        let (groups, repeats, groups_at, filled) = Default::default();
        Self { mapping, largest, channels, identity, columns_by_label, groups, repeats, groups_at, filled }
    }

    fn read(&mut self, row: usize) -> Result<(), Unusable> {
        let mapping = self.mapping;
        if mapping.retracted.is_some_and(|column| mapping.scan.text(row, column).eq_ignore_ascii_case("true")) {
            return Err(Unusable::Skip("it is marked as retracted".into()));
        }
        let x = mapping.x.iter().map(|&column| self.required(row, column)).collect::<Result<Vec<_>, _>>()?;
        let exposure = mapping.exposure.map(|column| self.required(row, column)).transpose()?;
        let values = self.values(row)?;
        if let (Some(column), Some(exposure)) = (mapping.exposure, exposure) {
            let in_range = |v: &Value| {
                v.y.abs() / exposure <= self.largest && v.variance.unwrap_or(0.0) / exposure / exposure <= self.largest
            };
            if exposure <= 0.0 || !values.iter().all(in_range) {
                return Err(self.skip(row, column, "cannot be an exposure"));
            }
        }

        let place = hash(&[&bytes_of(x.iter().copied().chain(exposure))]);
        let content = values.iter().flat_map(|value| [value.output as f64, value.y, value.variance.unwrap_or(-1.0)]);
        let content = hash(&[&self.origin(row), &place, &bytes_of(content)]);
        let repeat = *self.repeats.entry(content).and_modify(|count| *count += 1).or_default();

        let index = match mapping.channel {
            Some(_) => self.group_with_room(place, values[0].output),
            None => self.groups.len(),
        };
        if index == self.groups.len() {
            self.groups.push(Group { x, exposure, rows: Vec::with_capacity(1) });
        }
        let rows = &mut self.groups[index].rows;
        let key = hash(&[&rows.last().map_or(Key::default(), |before| before.key), &content, &repeat.to_le_bytes()]);
        rows.push(Row { key, line: mapping.scan.line_of(row), values });
        Ok(())
    }

    /// What sets a row apart from an equal reading in another file: an instrument's scan, or a table's other cells,
    /// such as a time. The order of a table's columns does not count.
    fn origin(&self, row: usize) -> Key {
        let scan = self.mapping.scan;
        if scan.decimal_marks.is_none() {
            return self.identity;
        }
        let mut bytes = Vec::new();
        for &column in &self.columns_by_label {
            match scan.cell(row, column) {
                Cell::Number(value) => bytes.extend(bytes_of([value])),
                Cell::Text(text) | Cell::Ambiguous(text) => bytes.extend(text.as_bytes()),
                Cell::Missing(_) => {}
            }
            bytes.push(b'\n');
        }
        hash(&[&bytes])
    }

    /// The first group at this place that lacks this output; a new one is the next index.
    fn group_with_room(&mut self, place: Key, output: usize) -> usize {
        let nth = *self.filled.entry((place, output)).and_modify(|count| *count += 1).or_default();
        let groups = self.groups_at.entry(place).or_default();
        if nth == groups.len() {
            groups.push(self.groups.len());
        }
        groups[nth]
    }

    /// At least one.
    fn values(&self, row: usize) -> Result<Vec<Value>, Unusable> {
        let mapping = self.mapping;
        let channel = mapping.channel.map(|column| self.channel(row, column)).transpose()?;
        let mut values = Vec::new();
        for (index, column) in mapping.y.iter().enumerate().filter_map(|(index, column)| Some((index, (*column)?))) {
            let y = if mapping.y.len() == 1 { Some(self.required(row, column)?) } else { self.number(row, column)? };
            if let Some(y) = y {
                values.push(Value { output: channel.unwrap_or(index), y, variance: self.variance(row, index)? });
            }
        }
        if values.is_empty() { Err(Unusable::Skip("it has no value for any output".into())) } else { Ok(values) }
    }

    /// None where the file gives none: the model's own noise then applies.
    fn variance(&self, row: usize, index: usize) -> Result<Option<f64>, Unusable> {
        let (columns, power) =
            if self.mapping.error.is_empty() { (&self.mapping.variance, 1) } else { (&self.mapping.error, 2) };
        let Some(&Some(column)) = columns.get(index) else { return Ok(None) };
        match self.number(row, column)? {
            Some(given) if given < 0.0 => Err(self.skip(row, column, "is negative")),
            Some(given) if given.powi(power) > self.largest => Err(self.skip(row, column, "is too large")),
            given => Ok(given.map(|given| given.powi(power))),
        }
    }

    fn channel(&self, row: usize, column: usize) -> Result<usize, Unusable> {
        let text = self.mapping.scan.text(row, column);
        let found = match &self.channels {
            Channels::Axis(axis) => axis.channel(self.required(row, column)?),
            Channels::Tasks(tasks) => tasks.get(&*text).or_else(|| tasks.get(&simplify(&text))).copied(),
        };
        found.ok_or_else(|| self.skip(row, column, "is not one of the experiment's outputs"))
    }

    fn required(&self, row: usize, column: usize) -> Result<f64, Unusable> {
        self.number(row, column)?.ok_or_else(|| self.skip(row, column, "is not a number"))
    }

    fn number(&self, row: usize, column: usize) -> Result<Option<f64>, Unusable> {
        let scan = self.mapping.scan;
        match scan.cell(row, column) {
            Cell::Number(value) if value.abs() > self.largest => Err(self.skip(row, column, "is too large")),
            Cell::Number(value) => Ok(Some(value)),
            Cell::Missing(_) => Ok(None),
            Cell::Text(_) => Err(self.skip(row, column, "is not a number")),
            Cell::Ambiguous(text) => {
                let detail = format!(
                    "On line {}, {text} in column {} could have a decimal mark or a thousands separator, and the file \
                     does not show which. Set `decimal` to point or comma.",
                    scan.line_of(row),
                    quoted(&scan.columns[column])
                );
                Err(Unusable::Refuse(ScanError::new(Fault::Ambiguous, detail).about("decimal")))
            }
        }
    }

    fn skip(&self, row: usize, column: usize, problem: &str) -> Unusable {
        let scan = self.mapping.scan;
        Unusable::Skip(format!(
            "{} in column {} {problem}",
            quoted(&scan.text(row, column)),
            quoted(&scan.columns[column])
        ))
    }
}

/// Minus zero counts as zero, as it does after a pass through a spreadsheet.
fn bytes_of(numbers: impl IntoIterator<Item = f64>) -> Vec<u8> {
    numbers.into_iter().flat_map(|number| (number + 0.0).to_le_bytes()).collect()
}

/// Keys are stored, so this must never change.
fn hash(parts: &[&[u8]]) -> Key {
    let digest = parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part)).finalize();
    std::array::from_fn(|index| digest[index])
}
