//! Reads what lies below a table's header: rows, and between them the lines that may begin another region.

use super::header::{Header, find_header};
use super::layout::Layout;
use super::record::Record;
use super::regions::{Gap, Region};
use super::split::{Cells, Dialect, Separator};
use crate::columns::without_apostrophes;
use crate::error::ScanError;
use crate::number::{self, is_missing, is_number};
use crate::scan::{Collector, Scan};
use crate::text::Line;

/// So many lines between two rows are no heading, and are not held any longer.
const LONGEST_GAP: usize = 2000;
const LARGEST_GAP_BYTES: usize = 1 << 20;
/// More lines than these under a header, each led by a word, are rows.
const MOST_SETTINGS: usize = 6;
/// So many lines of another width, under a heading, are a region of their own.
const FEWEST_OTHER_ROWS: usize = 3;

pub(super) struct Body<'a> {
    dialect: Dialect,
    joined: bool,
    scans: Collector,
    region: Region,
    /// The columns in use. Any beyond come only from a separator at the end of each line.
    width: usize,
    /// The lines since the last row, and their size.
    gap: Vec<Line<'a>>,
    gap_bytes: usize,
    last_row_line: usize,
}

impl<'a> Body<'a> {
    pub fn new(layout: &Layout, joined: bool) -> Result<Self, ScanError> {
        let (scans, region, width, gap, gap_bytes, last_row_line) = Default::default();
        let mut body = Self { dialect: layout.dialect, joined, scans, region, width, gap, gap_bytes, last_row_line };
        let line = layout.header.as_ref().map_or(layout.body_line, |header| header.line);
        body.begin(line, layout.header.as_ref(), layout.numeric.clone())?;
        if layout.header.is_none() {
            body.scans.current.other_names = layout.possible_names.iter().map(|name| vec![name.clone()]).collect();
        }
        Ok(body)
    }

    fn begin(&mut self, line: usize, header: Option<&Header>, numeric: Vec<bool>) -> Result<(), ScanError> {
        let labels = header.map_or(vec![String::new(); numeric.len()], |header| header.labels.clone());
        let in_use = |&column: &usize| header.is_none() || numeric[column] || !labels[column].is_empty();
        self.width = (0..labels.len()).rfind(in_use).map_or(0, |last| last + 1);
        let name = |(index, label): (usize, &String)| match label.is_empty() {
            true => format!("column{}", index + 1),
            false => without_apostrophes(label).replace('（', "(").replace('）', ")"),
        };
        self.scans.begin(line)?;
        self.scans.set_labels(line, &labels.iter().take(self.width).enumerate().map(name).collect::<Vec<_>>())?;
        if let Some(header) = header {
            let scan = &mut self.scans.current;
            scan.units = header.units.iter().take(self.width).cloned().collect();
            let others = |column: usize| {
                header.other_lines.iter().map(|line| line[column].clone()).filter(|name| !name.is_empty()).collect()
            };
            scan.other_names = (0..self.width).map(others).collect();
            if header.lacks_first_name {
                scan.note("The header is one name short, so the first column was taken for R's row names.");
            }
        }
        (self.region.header, self.region.labels, self.region.numeric) = (header.cloned(), labels, numeric);
        Ok(())
    }

    /// A line above the header. One that could pass for a row is counted, lest it be one.
    pub fn read_above(&mut self, line: Line) {
        let record = Record::new(line, self.dialect);
        if record.numbers[0] && record.is_clean_row(&self.region.numeric) {
            self.scans.current.skipped.add(line.number, || "it stands among the settings above the table".into());
        }
        if self.region.header.as_ref().is_none_or(|header| header.line != line.number) {
            self.region.note_caption(&record, &mut self.scans.current.title);
        }
    }

    pub fn read(&mut self, line: Line<'a>, next: Option<&Line>) -> Result<(), ScanError> {
        // Bare separators, or a rule under the header.
        if line.text.chars().all(|c| c.is_whitespace() || ",;|\"-=_+:".contains(c)) {
            return Ok(());
        }
        // In a heading, a line with no row below it that stands under `Gains:`, or has words among its numbers.
        let is_setting = |cells: &Cells| {
            let Some(above) = self.gap.last() else { return false };
            (above.text.trim_end().ends_with(':') || !self.is_clean(cells))
                && next.is_some_and(|next| self.row(next).is_none())
        };
        match self.row(&line).filter(|cells| !is_setting(cells)) {
            Some(cells) if self.gap.is_empty() => self.push(line, &cells),
            Some(_) => {
                self.close_gap(&Record::new(line, self.dialect))?;
                self.push(line, &self.cells(line.text));
            }
            None => {
                self.gap.push(line);
                self.gap_bytes += line.text.len();
                self.check_for_other_width()?;
                if self.gap.len() >= LONGEST_GAP || self.gap_bytes >= LARGEST_GAP_BYTES {
                    self.flush_gap(false);
                }
            }
        }
        Ok(())
    }

    /// The cells of a line that is plainly a row: as wide as the table, and led by no word where a number belongs.
    fn row<'t>(&self, line: &Line<'t>) -> Option<Cells<'t>> {
        let cells = self.dialect.comment(line.text).is_none().then(|| self.cells(line.text))?;
        let lead = cells.get(self.region.numeric.iter().position(|&numeric| numeric)?)?;
        let has_number = is_number(lead) || (is_missing(lead) && cells.iter().any(|cell| is_number(cell)));
        (cells.len() == self.width && has_number && !self.repeats_header(&cells)).then_some(cells)
    }

    /// Whether numbers, and nothing but numbers and gaps, stand where numbers belong.
    fn is_clean(&self, cells: &Cells) -> bool {
        let due = || cells.iter().zip(&self.region.numeric).filter(|(_, numeric)| **numeric).map(|(cell, _)| cell);
        cells.len() == self.width
            && due().any(|cell| is_number(cell))
            && due().all(|cell| is_number(cell) || is_missing(cell))
    }

    fn repeats_header(&self, cells: &Cells) -> bool {
        let repeats = |known: &[String]| known.len() >= self.width && cells.iter().eq(&known[..self.width]);
        repeats(&self.region.labels) || repeats(&self.scans.current.units)
    }

    fn push(&mut self, line: Line, cells: &Cells) {
        if is_summary(cells, self.region.numeric[0]) {
            self.scans.current.skipped.add(line.number, || "it sums up other rows".into());
        } else {
            self.scans.current.push(line, cells);
        }
        self.last_row_line = line.number;
    }

    /// At the `row` that ends a gap.
    fn close_gap(&mut self, row: &Record) -> Result<(), ScanError> {
        if self.scans.current.row_count() > 0 {
            let records: Vec<Record> = self.gap.iter().map(|&line| Record::new(line, self.dialect)).collect();
            let mut numeric = row.numbers.clone();
            numeric.resize(self.region.numeric.len(), false);
            let header = find_header(&records, self.dialect.separator, &numeric);
            let gap = Gap {
                records: &records,
                header: header.as_ref(),
                is_set_apart: records[0].line > self.last_row_line + 1,
                carries_on: self.carries_on(row),
            };
            if self.region.is_renamed_in(&gap, self.dialect.separator) || (!self.joined && self.region.ends_at(&gap)) {
                let (header, numeric) = match header {
                    Some((header, _)) if header.labels != self.region.labels => (Some(header), numeric),
                    _ => (self.region.header.clone(), self.region.numeric.clone()),
                };
                return self.begin_region(&records, header.as_ref(), numeric);
            }
        }
        self.flush_gap(false);
        Ok(())
    }

    /// Whether the first column goes on in the steps that it had.
    fn carries_on(&self, row: &Record) -> bool {
        let scan = &self.scans.current;
        let value = |text: &str| number::plain(&text.replace(',', "."));
        let back = |rows: usize| value(scan.written(scan.row_count().checked_sub(rows)?, 0));
        let (Some(before), Some(last), Some(next)) = (back(2), back(1), value(&row.cells[0])) else { return false };
        (0.5..=1.5).contains(&((next - last) / (last - before)))
    }

    fn check_for_other_width(&mut self) -> Result<(), ScanError> {
        let Some(start) = self.gap.len().checked_sub(FEWEST_OTHER_ROWS).filter(|&start| start > 0) else {
            return Ok(());
        };
        let record = |at: usize| Record::new(self.gap[at], self.dialect);
        let first = record(start);
        let is_like_first = |row: Record| row.is_mostly_numbers() && row.cells.len() == first.cells.len();
        let is_other = first.cells.len() > 1 && self.cells(first.text).len() != self.width;
        if !(is_other && (start..self.gap.len()).map(record).all(is_like_first))
            || record(start - 1).is_mostly_numbers()
        {
            return Ok(());
        }
        let records: Vec<Record> = (0..start).map(record).collect();
        let header = find_header(&records, self.dialect.separator, &first.numbers).map(|(header, _)| header);
        let rows = self.gap.split_off(start);
        self.begin_region(&records, header.as_ref(), first.numbers)?;
        for line in rows {
            self.push(line, &self.cells(line.text));
        }
        Ok(())
    }

    /// The gap's `records` are its heading.
    fn begin_region(
        &mut self,
        records: &[Record],
        header: Option<&Header>,
        numeric: Vec<bool>,
    ) -> Result<(), ScanError> {
        let is_header = |record: &&Record| header.is_some_and(|header| record.cells.iter().eq(&header.labels));
        for record in records.iter().filter(|record| !is_header(record)) {
            if record.is_mostly_numbers() || (record.could_be_row() && record.cells.len() == self.region.numeric.len())
            {
                self.scans.current.skipped.add(record.line, || "it stands between two regions".into());
            }
        }
        self.begin(records[0].line, header, numeric)?;
        for record in records.iter().filter(|record| !is_header(record)) {
            self.region.note_caption(record, &mut self.scans.current.title);
        }
        (self.gap, self.gap_bytes) = Default::default();
        Ok(())
    }

    /// Its lines belong to the present scan, as damaged rows, remarks or settings.
    fn flush_gap(&mut self, is_footer: bool) {
        let gap = std::mem::take(&mut self.gap);
        let holds_settings = is_footer || (self.scans.current.row_count() == 0 && gap.len() <= MOST_SETTINGS);
        self.gap_bytes = 0;
        for line in gap {
            if let Some(remark) = self.dialect.comment(line.text) {
                if self.is_clean(&self.cells(remark)) {
                    let reason = "it is marked as a comment; if the mark is part of a name, put the name in quotes";
                    self.scans.current.skipped.add(line.number, || reason.into());
                }
                continue;
            }
            let cells = self.cells(line.text);
            if self.repeats_header(&cells) {
                continue;
            }
            if holds_settings && self.region.numeric[0] && cells.len() == self.width && !is_number(&cells[0]) {
                let reason = "it stands above or below the rows and starts with a word, as a line of settings does";
                self.scans.current.skipped.add(line.number, || reason.into());
            } else {
                self.push(line, &cells);
            }
        }
    }

    fn cells<'t>(&self, text: &'t str) -> Cells<'t> {
        let separator = self.dialect.separator;
        let mut cells = separator.split(text);
        if separator == Separator::Spaces {
            cells.truncate(cells.iter().position(|cell| cell == "#").unwrap_or(cells.len()));
        }
        // Past the last column stand empty cells or remarks. A number there may mean that the row has slipped.
        let spare =
            |cell: &str, column: usize| cell.is_empty() || (column < self.region.labels.len() && !is_number(cell));
        while cells.len() > self.width && cells.last().is_some_and(|cell| spare(cell, cells.len() - 1)) {
            cells.pop();
        }
        self.without_units(cells)
    }

    /// `0.5 mm` is 0.5 in a column of millimetres. In another unit it is no number, since none is converted.
    fn without_units<'t>(&self, mut cells: Cells<'t>) -> Cells<'t> {
        let ends_in_a_word = |cell: &str| cell.ends_with(|last: char| !last.is_ascii_digit());
        for (column, cell) in cells.iter_mut().enumerate().take(self.width).filter(|(_, cell)| ends_in_a_word(cell)) {
            let bare = self.scans.current.unit(column).and_then(|unit| cell.strip_suffix(unit)).map(str::trim_end);
            if let Some(number) = bare.filter(|bare| is_number(bare)) {
                *cell = number.to_owned().into();
            }
        }
        cells
    }

    pub fn finish(mut self) -> Vec<Scan> {
        let is_footer = self.gap.first().is_some_and(|first| {
            first.number > self.last_row_line + 1
                || Record::new(*first, self.dialect).is_remark(self.region.numeric.len())
        });
        self.flush_gap(is_footer);
        self.scans.finish()
    }
}

/// In a column of names, `max` may well be one.
fn is_summary(cells: &Cells, starts_with_numbers: bool) -> bool {
    const TOTALS: [&str; 3] = ["total", "totals", "grand total"];
    const STATISTICS: [&str; 12] =
        ["sum", "mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "sd"];
    let first = cells.iter().find(|cell| !cell.is_empty()).map_or("", |cell| cell.trim_end_matches(':'));
    let is_among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(first));
    is_among(&TOTALS) || (starts_with_numbers && is_among(&STATISTICS))
}
