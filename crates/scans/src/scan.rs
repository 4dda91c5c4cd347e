//! One scan's table, and the collector that readers fill line by line.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::arrays::{Arrays, Element, View};
use super::error::{Fault, ScanError, shortened};
use super::number::{self, DecimalMark, Written};
use super::text::Line;

/// Room for 4,096 outputs with their errors, several times over.
pub(super) const MOST_COLUMNS: usize = 20_000;
/// A file takes fewer bytes for a row than JSON does, and each takes some hundreds in memory.
pub(super) const MOST_ROWS: usize = 2_000_000;
const MOST_SCANS: usize = 50_000;
const MOST_LABELS_IN_A_FILE: usize = 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell<'a> {
    Number(f64),
    /// Empty, or a marker such as `NaN` or `N/A`.
    Missing(&'a str),
    Text(&'a str),
    /// `1,234`, where nothing shows which mark is the decimal one.
    Ambiguous(&'a str),
}

/// Rows that were left out, and why.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Skipped {
    pub count: usize,
    /// The first few.
    pub examples: Vec<SkippedRow>,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct SkippedRow {
    /// The file's line, or in a binary file the row, counted from 1.
    pub line: usize,
    #[serde(serialize_with = "crate::serialize_printable")]
    pub reason: String,
}

impl Skipped {
    pub(super) fn add(&mut self, line: usize, reason: impl FnOnce() -> String) {
        const EXAMPLES: usize = 10;
        self.count += 1;
        if self.examples.len() < EXAMPLES {
            self.examples.push(SkippedRow { line, reason: reason() });
        }
    }
}

/// How a scan ranks among those of its file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Standing {
    /// The file names it as the one to show.
    Default,
    #[default]
    Main,
    /// Another table of a NeXus entry that has its main one.
    Further,
}

#[derive(Debug, Default)]
pub struct Scan {
    /// The scan's number or name; `2.2` for the second use of number 2.
    pub id: String,
    /// The command or title that the file gives it.
    pub title: Option<String>,
    /// The labels; `Time#2` for the second column labelled `Time`.
    pub columns: Vec<String>,
    /// One per column if the file has a line of units, else none.
    pub units: Vec<String>,
    /// Lines that stand where rows do, and are not whole rows.
    pub skipped: Skipped,
    /// What else a user should know about how it was read.
    pub notes: Vec<String>,
    /// Its values are a model's, in a map that this service wrote.
    pub is_model_map: bool,
    pub(super) number: String,
    pub(super) line: usize,
    pub(super) labels: Vec<String>,
    /// For each column the further names that find it, if any column has some.
    pub(super) other_names: Vec<Vec<String>>,
    pub(super) standing: Standing,
    /// Its group in an HDF5 file, which also finds it.
    pub(super) path: Option<String>,
    /// The cells of a binary file. Those of a text file are in `cells`.
    pub(super) view: Option<View>,
    /// What tells this run of an instrument from any other: its number, command and start. A table has none.
    pub(super) identity: String,
    /// By column, where known. Instruments write plain numbers only, and have no such list.
    pub(super) decimal_marks: Option<Vec<Option<DecimalMark>>>,
    /// The columns that have numbers with a per cent sign and numbers without.
    pub(super) partly_percent: Vec<usize>,
    /// The last row has no line end, so its last cell may be cut short.
    pub(super) open_ended: bool,
    occurrence: usize,
    // All cells share one string, so that memory stays a small multiple of the file's size.
    cells: String,
    cell_ends: Vec<u32>,
    row_lines: Vec<u32>,
}

impl Scan {
    pub fn row_count(&self) -> usize {
        self.view.as_ref().map_or(self.row_lines.len(), View::rows)
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let text = match self.element(row, column) {
            Element::Number(value) if value.is_finite() => return Cell::Number(value),
            Element::Number(value) if value.is_nan() => return Cell::Missing("NaN"),
            Element::Number(value) => return Cell::Text(if value > 0.0 { "inf" } else { "-inf" }),
            Element::Text(text) => text,
        };
        let value = match &self.decimal_marks {
            None => number::plain(text),
            Some(marks) => match (number::written(text), marks[column]) {
                (Written::NotNumber, _) => None,
                (Written::Neutral(value) | Written::Shows(_, value), _) => Some(value),
                (Written::Either { point, .. }, Some(DecimalMark::Point)) => Some(point),
                (Written::Either { comma, .. }, Some(DecimalMark::Comma)) => Some(comma),
                (Written::Either { .. }, None) => return Cell::Ambiguous(text),
            },
        };
        match value {
            Some(value) => Cell::Number(value),
            None if number::is_missing(text) => Cell::Missing(text),
            None => Cell::Text(text),
        }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = Cell<'_>> {
        (0..self.columns.len()).map(move |column| self.cell(row, column))
    }

    fn element(&self, row: usize, column: usize) -> Element<'_> {
        self.view.as_ref().map_or_else(|| Element::Text(self.written(row, column)), |view| view.element(row, column))
    }

    pub(super) fn text(&self, row: usize, column: usize) -> Cow<'_, str> {
        self.element(row, column).text()
    }

    pub(super) fn row_texts(&self, row: usize) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.columns.len()).map(move |column| self.text(row, column))
    }

    /// A cell of a text file.
    pub(super) fn written(&self, row: usize, column: usize) -> &str {
        let index = row * self.columns.len() + column;
        let start = index.checked_sub(1).map_or(0, |before| self.cell_ends[before]);
        &self.cells[start as usize..self.cell_ends[index] as usize]
    }

    pub(super) fn line_of(&self, row: usize) -> usize {
        self.row_lines.get(row).map_or(row + 1, |&line| line as usize)
    }

    /// The same arrays, seen long or wide.
    pub(super) fn viewed(&self, wide: bool) -> Self {
        let (id, identity, notes) = (self.id.clone(), self.identity.clone(), self.notes.clone());
        let mut scan = Self { id, identity, notes, ..Self::default() };
        self.view.iter().for_each(|view| scan.set_view(view.arrays.clone(), wide));
        scan
    }

    fn set_view(&mut self, arrays: Arc<Arrays>, wide: bool) {
        let view = View::new(arrays, wide, MOST_COLUMNS);
        self.label(view.labels());
        let fields =
            || (0..self.labels.len()).map(|column| Some(view.field(column)).filter(|_| view.channel(column).is_none()));
        self.other_names = fields().map(|field| field.map_or(Vec::new(), |field| field.aliases.clone())).collect();
        self.units = fields().map(|field| field.and_then(|field| field.unit.clone()).unwrap_or_default()).collect();
        self.view = Some(view);
    }

    fn label(&mut self, labels: Vec<String>) {
        let occurrences = count_occurrences(labels.iter().map(String::as_str));
        let name = |(label, nth): (&String, usize)| if nth == 1 { label.clone() } else { format!("{label}#{nth}") };
        self.columns = labels.iter().zip(occurrences).map(name).collect();
        self.labels = labels;
        self.units.clear();
        self.other_names.clear();
    }

    /// `2.1` for the first scan numbered 2.
    pub(super) fn full_id(&self) -> String {
        format!("{}.{}", self.number, self.occurrence)
    }

    pub(super) fn note(&mut self, note: &str) {
        const MOST_NOTES: usize = 10;
        if self.notes.len() < MOST_NOTES && !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.to_owned());
        }
    }

    /// Adds a row, or counts it as skipped if it does not have one cell for each column.
    pub(super) fn push(&mut self, line: Line, cells: &[impl AsRef<str>]) {
        let (found, expected) = (cells.len(), self.columns.len());
        if expected == 0 {
            return self.skipped.add(line.number, || "no line of column names comes before it".into());
        }
        if found != expected {
            return self.skipped.add(line.number, || format!("it has {found} cells, and there are {expected} columns"));
        }
        if !cells.iter().any(|cell| number::is_number(cell.as_ref())) {
            return self.skipped.add(line.number, || "it holds no number".into());
        }
        if u32::try_from(self.cells.len() + line.text.len() + line.number).is_err() {
            return self.skipped.add(line.number, || "the scan is past 4 GiB".into());
        }
        for cell in cells {
            self.cells.push_str(cell.as_ref());
            self.cell_ends.push(self.cells.len() as u32);
        }
        self.row_lines.push(line.number as u32);
        self.open_ended = !line.ended;
    }
}

pub(super) fn without_leading_zeros(number: &str) -> &str {
    let zeros = number.as_bytes().windows(2).take_while(|pair| pair[0] == b'0' && pair[1].is_ascii_digit()).count();
    &number[zeros..]
}

/// A file's scans as they are read, within limits on their count and width.
#[derive(Default)]
pub(super) struct Collector {
    finished: Vec<Scan>,
    /// Lines that come before the first scan land in one that is never kept.
    pub current: Scan,
    begun: bool,
    labels: usize,
}

impl Collector {
    pub fn begin(&mut self, line: usize) -> Result<(), ScanError> {
        if self.finished.len() + 1 >= MOST_SCANS {
            let detail = format!("The file holds more than {MOST_SCANS} scans. Send a part of it.");
            return Err(ScanError::new(Fault::TooLarge, detail));
        }
        let previous = std::mem::replace(&mut self.current, Scan { line, ..Scan::default() });
        if std::mem::replace(&mut self.begun, true) {
            self.finished.push(previous);
        }
        Ok(())
    }

    /// Begins a scan unless one is still in its header, so that files joined end to end read as several scans.
    pub fn ensure_header(&mut self, line: usize) -> Result<(), ScanError> {
        if !self.begun || !self.current.columns.is_empty() { self.begin(line) } else { Ok(()) }
    }

    pub fn set_number(&mut self, number: &str) {
        self.current.number = shortened(without_leading_zeros(number.trim()));
        self.identify_by(number);
    }

    pub fn set_title(&mut self, title: &str) {
        self.current.title = Some(title.trim().to_owned()).filter(|title| !title.is_empty());
        self.identify_by(title);
    }

    /// Only the header counts, so that the identity stays the same while the file grows.
    pub fn identify_by(&mut self, text: &str) {
        if self.current.columns.is_empty() {
            self.current.identity.extend([text.trim(), "\n"]);
        }
    }

    /// Other labels after rows start another scan of the same number: its rows must not land under the old ones.
    pub fn set_labels(&mut self, line: usize, labels: &[impl AsRef<str>]) -> Result<(), ScanError> {
        self.count_labels(&format!("Line {line}"), labels.len())?;
        let labels: Vec<String> = labels.iter().map(|label| label.as_ref().to_owned()).collect();
        if labels == self.current.labels {
            return Ok(());
        }
        if !self.begun || self.current.row_count() > 0 {
            let number = self.current.number.clone();
            let identity = format!("{}{line}", shortened(&self.current.identity));
            self.begin(line)?;
            (self.current.number, self.current.identity) = (number, identity);
        }
        self.current.label(labels);
        Ok(())
    }

    /// Gives the present scan its cells as arrays.
    pub fn set_arrays(&mut self, arrays: Arrays, wide: bool) -> Result<(), ScanError> {
        self.current.set_view(Arc::new(arrays), wide);
        self.count_labels("A scan", self.current.columns.len())
    }

    /// Adds a finished scan under a name, such as its sheet's.
    pub fn adopt(&mut self, name: &str, scan: Scan) -> Result<(), ScanError> {
        self.begin(scan.line)?;
        self.current = Scan { number: name.to_owned(), ..scan };
        self.count_labels("A scan", self.current.columns.len())
    }

    fn count_labels(&mut self, place: &str, count: usize) -> Result<(), ScanError> {
        self.labels += count;
        if count > MOST_COLUMNS || self.labels > MOST_LABELS_IN_A_FILE {
            let detail = format!(
                "{place} brings too many columns: the limits are {MOST_COLUMNS} in a scan and \
                 {MOST_LABELS_IN_A_FILE} in a file. Send a part of it."
            );
            return Err(ScanError::new(Fault::TooLarge, detail));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Vec<Scan> {
        let mut scans = self.finished;
        scans.extend(self.begun.then_some(std::mem::take(&mut self.current)));
        for (index, scan) in scans.iter_mut().enumerate().filter(|(_, scan)| scan.number.is_empty()) {
            scan.number = (index + 1).to_string();
        }
        let occurrences = count_occurrences(scans.iter().map(|scan| scan.number.as_str()));
        for (scan, occurrence) in scans.iter_mut().zip(occurrences) {
            scan.occurrence = occurrence;
            scan.id = if occurrence == 1 { scan.number.clone() } else { scan.full_id() };
        }
        scans
    }
}

/// For each name, how many times it has come so far, itself included.
fn count_occurrences<'a>(names: impl Iterator<Item = &'a str>) -> Vec<usize> {
    let mut seen = HashMap::new();
    names.map(|name| *seen.entry(name).and_modify(|count| *count += 1).or_insert(1)).collect()
}
