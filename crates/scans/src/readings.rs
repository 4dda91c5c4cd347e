//! A scan's usable rows, gathered into readings.

use super::error::{Fault, ScanError};
use super::keys::{Digest, Unended};
use super::mapping::Mapping;
use super::rows::{Group, RowReader, Unusable};
use super::scan::{MOST_ROWS, Skipped};

#[derive(Debug, Clone, PartialEq)]
pub struct Reading {
    pub x: Vec<f64>,
    /// One for each output; None where it was not measured.
    pub y: Vec<Option<f64>>,
    pub variance: Vec<Option<f64>>,
    pub exposure: Option<f64>,
    /// The file's line, or the first of them.
    pub line: usize,
}

#[derive(Debug)]
pub struct Extraction {
    pub skipped: Skipped,
    pub notices: Vec<String>,
    /// What the user must choose before any of the rows is stored.
    pub question: Option<ScanError>,
    pub(super) outputs: usize,
    pub(super) groups: Vec<Group>,
    /// False for an instrument's scan, whose header tells it from every other.
    pub(super) is_table: bool,
    /// See [`super::keys::Origin`].
    pub(super) source: u32,
    /// A table's usable rows as they were written, end to end, with the end and the group of each.
    written: String,
    written_rows: Vec<(usize, usize)>,
    /// The last row, if it has no line end, and its group.
    pub(super) unended: Option<(Unended, usize)>,
}

impl Extraction {
    /// The count of usable rows.
    pub fn rows(&self) -> usize {
        self.groups.iter().map(|group| group.rows.len()).sum()
    }

    pub fn readings(&self) -> Vec<Reading> {
        (0..self.groups.len()).map(|group| self.reading(group, 0)).collect()
    }

    /// A group's reading, from its row `first` on.
    pub(super) fn reading(&self, group: usize, first: usize) -> Reading {
        let Group { x, exposure, rows } = &self.groups[group];
        let (mut y, mut variance) = (vec![None; self.outputs], vec![None; self.outputs]);
        for value in rows[first..].iter().flat_map(|row| &row.values) {
            (y[value.output], variance[value.output]) = (Some(value.y), value.variance);
        }
        Reading { x: x.clone(), y, variance, exposure: *exposure, line: rows[first].line }
    }

    /// Each row's digest, its group, and its place in that.
    pub(super) fn digests(&self) -> impl Iterator<Item = (Digest, usize, usize)> {
        let groups = self.groups.iter().enumerate();
        groups.flat_map(|(index, group)| group.rows.iter().enumerate().map(move |(at, row)| (row.digest, index, at)))
    }

    /// The group of the row that was cut short like this when the file was sent before.
    pub(super) fn continuation_of(&self, cut: Unended) -> Option<usize> {
        let index = cut.index as usize;
        let &(end, group) = self.written_rows.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.written_rows[before].0);
        cut.is_start_of(&self.written[start..end]).then_some(group)
    }
}

impl Mapping<'_> {
    /// Rows with a cell that cannot be used are skipped and counted. A number past `largest` is such a cell.
    pub fn extract(&self, largest: f64, most_readings: usize) -> Result<Extraction, ScanError> {
        let scan = self.scan;
        check_count(
            scan.row_count(),
            "rows",
            if self.channel.is_some() { MOST_ROWS } else { MOST_ROWS.min(most_readings) },
        )?;
        let is_table = scan.decimal_marks.is_some();
        let mut reader = RowReader::new(self, largest);
        let mut skipped = scan.skipped.clone();
        let mut notices = [&scan.notes[..], &self.notices].concat();
        let (mut written, mut written_rows, mut unended) = (String::new(), Vec::new(), None);
        for row in 0..scan.row_count() {
            let line = scan.line_of(row);
            let is_unended = scan.open_ended && row + 1 == scan.row_count();
            if is_unended && self.uses(scan.columns.len() - 1) {
                // Instruments end every line, and people often do not.
                if !is_table {
                    skipped.add(line, || "it has no line end, so it may still be being written".into());
                    continue;
                }
                notices.push(format!(
                    "Line {line} has no line end. If the file was cut there, send it again whole: the full row then \
                     takes this one's place."
                ));
            }
            match reader.read(row) {
                Ok(group) if is_table => {
                    let start = written.len();
                    for column in 0..scan.columns.len() {
                        // A cell that is cut short inside its quotes keeps the first of them.
                        written.extend(["\t", scan.written(row, column).trim_start_matches('"')]);
                    }
                    unended = is_unended.then(|| (Unended::new(written_rows.len(), &written[start..]), group));
                    written_rows.push((written.len(), group));
                }
                Ok(_) => {}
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
        let needed_exposure = self.needed_exposure().map(|needed| needed.question(scan));
        notices.extend(self.unused_exposures().filter(|_| needed_exposure.is_none()));
        Ok(Extraction {
            skipped,
            notices,
            question: self.question.clone().or(needed_exposure),
            outputs: self.target.outputs.count(),
            source: reader.source(),
            groups: reader.groups,
            is_table,
            written,
            written_rows,
            unended,
        })
    }
}

fn check_count(count: usize, what: &str, most: usize) -> Result<(), ScanError> {
    if count <= most {
        return Ok(());
    }
    let detail = format!("The scan has {count} {what}, and the limit for this experiment is {most}. Send it in parts.");
    Err(ScanError::new(Fault::TooLarge, detail))
}
