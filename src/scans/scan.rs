//! One scan's table, and the collector that readers fill line by line.

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::error::{Fault, ScanError, shortened};
use super::number::{self, DecimalMark, Written};
use super::text::Line;

/// Room for 4,096 outputs with their errors, several times over.
pub(super) const MOST_COLUMNS: usize = 20_000;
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
    /// The file's line, counted from 1.
    pub line: usize,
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

#[derive(Debug, Default)]
pub struct Scan {
    /// The scan's number; `2.2` for the second use of number 2.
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
    pub(super) number: String,
    pub(super) line: usize,
    pub(super) labels: Vec<String>,
    /// What tells this run of an instrument from any other: its number, command and start. A table has none.
    pub(super) identity: String,
    /// By column, where known. Instruments write plain numbers only, and have no such list.
    pub(super) decimal_marks: Option<Vec<Option<DecimalMark>>>,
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
        self.row_lines.len()
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let text = self.text(row, column);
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

    pub(super) fn text(&self, row: usize, column: usize) -> &str {
        let index = row * self.columns.len() + column;
        let start = index.checked_sub(1).map_or(0, |before| self.cell_ends[before]);
        &self.cells[start as usize..self.cell_ends[index] as usize]
    }

    pub(super) fn line_of(&self, row: usize) -> usize {
        self.row_lines[row] as usize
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
        self.labels += labels.len();
        if labels.len() > MOST_COLUMNS || self.labels > MOST_LABELS_IN_A_FILE {
            let detail = format!(
                "Line {line} brings too many columns: the limits are {MOST_COLUMNS} in a scan and \
                 {MOST_LABELS_IN_A_FILE} in a file. Send a part of it."
            );
            return Err(ScanError::new(Fault::TooLarge, detail));
        }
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
        let occurrences = count_occurrences(labels.iter().map(String::as_str));
        let name = |(label, nth): (&String, usize)| if nth == 1 { label.clone() } else { format!("{label}#{nth}") };
        self.current.columns = labels.iter().zip(occurrences).map(name).collect();
        self.current.labels = labels;
        self.current.units.clear();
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
