//! One row as a position and values, with a digest that is the same whenever the file is sent.

use std::collections::HashMap;

use super::columns::{Names, simplify};
use super::error::{Fault, ScanError, quoted};
use super::keys::{Digest, bytes_of, digest, short_digest};
use super::mapping::{Axis, Mapping, TargetOutputs};
use super::number;
use super::scan::Cell;
use super::units::times_power_of_ten;

/// The rows of one reading: one, or in a long table one for each output.
#[derive(Debug)]
pub(super) struct Group {
    pub x: Vec<f64>,
    pub exposure: Option<f64>,
    pub rows: Vec<Row>,
}

#[derive(Debug)]
pub(super) struct Row {
    /// Stands for this row and those before it in its group, so a spectrum that was told in part can be completed.
    /// It is stored in keys, so what goes into it must never change.
    pub digest: Digest,
    pub line: usize,
    pub values: Vec<Value>,
}

#[derive(Debug)]
pub(super) struct Value {
    pub output: usize,
    pub y: f64,
    pub variance: Option<f64>,
}

/// Why a row gives no reading.
pub(super) enum Unusable {
    Skip(String),
    Refuse(ScanError),
}

/// The output that a cell of a long table's channel column names.
enum Channels {
    Axis(Axis),
    Tasks(Names),
}

pub(super) struct RowReader<'a> {
    mapping: &'a Mapping<'a>,
    largest: f64,
    channels: Channels,
    /// For each input its choices, if it has any.
    choices: Vec<Option<Names>>,
    identity: Digest,
    columns_by_label: Vec<usize>,
    pub groups: Vec<Group>,
    /// How often a row's content has come, so that a true repeat is a reading of its own.
    repeats: HashMap<Digest, u64>,
    /// In a long table: the groups at each place, and how many of them hold each output.
    groups_at: HashMap<Digest, Vec<usize>>,
    filled: HashMap<(Digest, usize), usize>,
}

impl<'a> RowReader<'a> {
    pub fn new(mapping: &'a Mapping, largest: f64) -> Self {
        let channels = match &mapping.target.outputs {
            TargetOutputs::Axis { values, .. } => Channels::Axis(Axis::new(values)),
            TargetOutputs::Tasks(names) => Channels::Tasks(Names::new(names)),
        };
        let inputs = mapping.target.inputs.iter();
        let choices = inputs.map(|input| (!input.choices.is_empty()).then(|| Names::new(&input.choices))).collect();
        let identity = digest(&[mapping.scan.identity.as_bytes()]);
        let mut columns_by_label: Vec<usize> = (0..mapping.scan.labels.len()).collect();
        columns_by_label.sort_by_cached_key(|&column| simplify(&mapping.scan.labels[column]));
        let (groups, repeats, groups_at, filled) = Default::default();
        Self { mapping, largest, channels, choices, identity, columns_by_label, groups, repeats, groups_at, filled }
    }

    /// Stands for an instrument's scan, or for a table's columns and the choice among them.
    pub fn source(&self) -> u32 {
        let Mapping { scan, x, y, error, variance, exposure, .. } = self.mapping;
        if scan.decimal_marks.is_none() {
            return short_digest(&self.identity);
        }
        let chosen = x.iter().chain([y, error, variance].into_iter().flatten().flatten()).chain(exposure);
        let labels = self.columns_by_label.iter().chain(chosen).map(|&column| simplify(&scan.labels[column]));
        short_digest(labels.collect::<Vec<_>>().join("\n").as_bytes())
    }

    /// Gives the index of the row's group.
    pub fn read(&mut self, row: usize) -> Result<usize, Unusable> {
        let mapping = self.mapping;
        if mapping.retracted.is_some_and(|column| mapping.scan.text(row, column).eq_ignore_ascii_case("true")) {
            return Err(Unusable::Skip("it is marked as retracted".into()));
        }
        let x = (0..mapping.x.len()).map(|input| self.coordinate(row, input)).collect::<Result<Vec<_>, _>>()?;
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

        let place = digest(&[&bytes_of(x.iter().copied().chain(exposure))]);
        let content = values.iter().flat_map(|value| [value.output as f64, value.y, value.variance.unwrap_or(-1.0)]);
        let content = digest(&[&self.origin(row), &place, &bytes_of(content)]);
        let repeat = *self.repeats.entry(content).and_modify(|count| *count += 1).or_default();

        let index = match mapping.channel {
            Some(_) => self.group_with_room(place, values[0].output),
            None => self.groups.len(),
        };
        if index == self.groups.len() {
            self.groups.push(Group { x, exposure, rows: Vec::with_capacity(1) });
        }
        let rows = &mut self.groups[index].rows;
        let before = rows.last().map_or(Digest::default(), |before| before.digest);
        let line = mapping.scan.line_of(row);
        rows.push(Row { digest: digest(&[&before, &content, &repeat.to_le_bytes()]), line, values });
        Ok(index)
    }

    /// In the input's unit, or the index of its choice.
    fn coordinate(&self, row: usize, input: usize) -> Result<f64, Unusable> {
        let (scan, column) = (self.mapping.scan, self.mapping.x[input]);
        if let Some(choices) = &self.choices[input] {
            let found = choices.find(&scan.text(row, column), scan.cell(row, column));
            let problem = "is not one of the input's choices";
            return found.map(|index| index as f64).ok_or_else(|| self.skip(row, column, problem));
        }
        let value = times_power_of_ten(self.required(row, column)?, self.mapping.exponents[input]);
        if value.abs() > self.largest { Err(self.skip(row, column, "is too large")) } else { Ok(value) }
    }

    /// What sets a row apart from an equal reading in another file: an instrument's scan, or a table's other cells,
    /// such as a time. The order of a table's columns does not count.
    fn origin(&self, row: usize) -> Digest {
        let scan = self.mapping.scan;
        if scan.decimal_marks.is_none() {
            return self.identity;
        }
        let mut bytes = Vec::new();
        for &column in &self.columns_by_label {
            let text = scan.written(row, column);
            match scan.cell(row, column) {
                // The digests that are stored have `55%` as text, and an unsettled `1.200` as 1.2.
                Cell::Number(_) if text.ends_with('%') => bytes.extend(text.as_bytes()),
                Cell::Ambiguous(_) if let Some(value) = number::plain(text) => bytes.extend(bytes_of([value])),
                Cell::Number(value) => bytes.extend(bytes_of([value])),
                Cell::Text(text) | Cell::Ambiguous(text) => bytes.extend(text.as_bytes()),
                Cell::Missing(_) => {}
            }
            bytes.push(b'\n');
        }
        digest(&[&bytes])
    }

    /// The first group at this place that lacks this output; a new one is the next index.
    fn group_with_room(&mut self, place: Digest, output: usize) -> usize {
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
        let scan = self.mapping.scan;
        let found = match &self.channels {
            Channels::Axis(axis) => axis.channel(self.required(row, column)?),
            Channels::Tasks(tasks) => tasks.find(&scan.text(row, column), scan.cell(row, column)),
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
