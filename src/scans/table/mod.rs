//! Tables in CSV, TSV or spaces, as programs, spreadsheets and people save them.

mod decimals;
mod header;
mod layout;
mod record;
mod split;

pub(super) use split::label_splits;

use std::collections::HashSet;

use super::error::{Fault, ScanError};
use super::number::{DecimalMark, is_missing, is_number};
use super::scan::{Collector, Scan};
use super::text::Line;
use layout::Layout;
use split::{Cells, Separator, comment, records};

pub(super) fn read(text: &str, decimal: Option<DecimalMark>) -> Result<Vec<Scan>, ScanError> {
    let Some(layout) = layout::find(text, &Separator::ALL) else {
        let detail = "The file has no rows of numbers. It should be an instrument's scan file, HDF5, a workbook, or a \
                      table with commas, semicolons, tabs or spaces between its columns. With curl, send it as \
                      --data-binary @FILE, since -d drops the line ends.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    };
    read_laid_out(text, &layout, decimal)
}

/// A table that is known to have tabs between its cells. It gives no scan if it has no rows of numbers.
pub(super) fn read_tabbed(text: &str, decimal: Option<DecimalMark>) -> Result<Vec<Scan>, ScanError> {
    layout::find(text, &[Separator::Character('\t')])
        .map_or(Ok(Vec::new()), |layout| read_laid_out(text, &layout, decimal))
}

fn read_laid_out(text: &str, layout: &Layout, decimal: Option<DecimalMark>) -> Result<Vec<Scan>, ScanError> {
    let mut body = Body::new(layout)?;
    let (mut lines_above, mut last_above) = (0, None);
    for line in records(text) {
        if line.number >= layout.body_line {
            body.read(line)?;
        } else if comment(line.text).is_none() && layout.header.as_ref().is_none_or(|header| line.number < header.line)
        {
            (lines_above, last_above) = (lines_above + 1, Some(line));
        }
    }
    let mut scans = body.finish();
    for scan in &mut scans {
        scan.identity.clear();
        decimals::settle(scan, layout.separator, decimal);
        if layout.header.is_none() {
            let width = layout.numeric.len();
            scan.note(&format!("No line names the {width} columns, so they are called column1, column2 and so on."));
            if let Some(line) = last_above {
                let found = layout.separator.split(line.text).len();
                scan.note(&format!(
                    "If line {} is the header, it has {found} cells where rows have {width}.",
                    line.number
                ));
            }
        }
    }
    if let Some(first) = scans.first_mut().filter(|_| lines_above > 0) {
        first.note(&format!("Lines above the table that were not read: {lines_above}."));
    }
    Ok(scans)
}

/// Reads what lies below the header.
struct Body<'a> {
    layout: &'a Layout,
    scans: Collector,
    /// The present header's cells. Columns beyond `width` come only from a separator at the end of each line.
    labels: Vec<String>,
    width: usize,
    /// A line of other names: the header of another table if a row follows, and otherwise a remark.
    next_header: Option<(usize, Vec<String>)>,
}

impl<'a> Body<'a> {
    fn new(layout: &'a Layout) -> Result<Self, ScanError> {
        let labels = layout.header.as_ref().map_or(vec![String::new(); layout.numeric.len()], |h| h.labels.clone());
        let in_use = |&column: &usize| layout.numeric[column] || !labels[column].is_empty();
        let width = match layout.header {
            Some(_) => (0..labels.len()).rfind(in_use).map_or(0, |last| last + 1),
            None => labels.len(),
        };
        let mut body = Self { layout, scans: Collector::default(), labels: Vec::new(), width, next_header: None };
        body.begin(layout.header.as_ref().map_or(layout.body_line, |header| header.line), labels)?;
        body.scans.current.units = layout.header.iter().flat_map(|h| h.units.iter().take(width)).cloned().collect();
        if let Some(header) = &layout.header {
            let others = |column: usize| {
                header.other_lines.iter().map(|line| line[column].clone()).filter(|name| !name.is_empty()).collect()
            };
            body.scans.current.other_names = (0..width).map(others).collect();
            if header.lacks_first_name {
                body.scans
                    .current
                    .note("The header is one name short, so the first column was taken for R's row names.");
            }
        }
        Ok(body)
    }

    fn begin(&mut self, line: usize, labels: Vec<String>) -> Result<(), ScanError> {
        // Spreadsheets put an apostrophe before text that would pass for a formula, and so does our own export.
        let name = |(index, label): (usize, &String)| match label.strip_prefix('\'') {
            _ if label.is_empty() => format!("column{}", index + 1),
            Some(rest) if rest.starts_with(['=', '+', '-', '@']) => rest.to_owned(),
            _ => label.replace('（', "(").replace('）', ")"),
        };
        self.scans.set_labels(line, &labels.iter().take(self.width).enumerate().map(name).collect::<Vec<_>>())?;
        self.labels = labels;
        Ok(())
    }

    fn read(&mut self, line: Line) -> Result<(), ScanError> {
        if let Some(remark) = comment(line.text) {
            let cells = self.cells(remark);
            if self.reorders_header(&cells) {
                self.begin(line.number, cells.into_iter().map(String::from).collect())?;
            }
            return Ok(());
        }
        // Bare separators, or a rule under the header.
        if line.text.chars().all(|c| c.is_whitespace() || ",;|\"-=_+:".contains(c)) {
            return Ok(());
        }
        let cells = self.without_units(self.cells(line.text));
        let repeats = |known: &[String]| known.len() >= self.width && cells.iter().eq(&known[..self.width]);
        if repeats(&self.labels) || repeats(&self.scans.current.units) {
            return Ok(());
        }
        if self.could_be_header(&cells) {
            self.drop_next_header();
            self.next_header = Some((line.number, cells.into_iter().map(String::from).collect()));
        } else if is_summary(&cells) {
            self.scans.current.skipped.add(line.number, || "it sums up other rows".into());
        } else {
            if let Some((line, labels)) = self.next_header.take_if(|_| cells.iter().any(|cell| is_number(cell))) {
                self.begin(line, labels)?;
            }
            self.scans.current.push(line, &cells);
        }
        Ok(())
    }

    fn cells<'t>(&self, text: &'t str) -> Cells<'t> {
        let mut cells = self.layout.separator.split(text);
        if self.layout.separator == Separator::Spaces {
            cells.truncate(cells.iter().position(|cell| cell == "#").unwrap_or(cells.len()));
        }
        // Past the last column stand empty cells or remarks. A number there may mean that the row has slipped.
        let spare = |cell: &str, column: usize| cell.is_empty() || (column < self.labels.len() && !is_number(cell));
        while cells.len() > self.width && cells.last().is_some_and(|cell| spare(cell, cells.len() - 1)) {
            cells.pop();
        }
        cells
    }

    /// `0.5 mm` is 0.5 in a column of millimetres. In another unit it is no number, since none is converted.
    fn without_units<'t>(&self, mut cells: Cells<'t>) -> Cells<'t> {
        let ends_in_a_word = |cell: &str| cell.ends_with(|last: char| !last.is_ascii_digit());
        for (column, cell) in cells.iter_mut().enumerate().take(self.width).filter(|own| ends_in_a_word(own.1)) {
            let bare = self.scans.current.unit(column).and_then(|unit| cell.strip_suffix(unit)).map(str::trim_end);
            if let Some(number) = bare.filter(|bare| is_number(bare)) {
                *cell = number.to_owned().into();
            }
        }
        cells
    }

    /// Distinct words for every column, some of which the present header has too, in whatever letter case.
    fn could_be_header(&self, cells: &Cells) -> bool {
        if cells.len() != self.width || cells.iter().any(|cell| is_number(cell) || is_missing(cell)) {
            return false;
        }
        let names: HashSet<String> = cells.iter().map(|cell| cell.to_lowercase()).collect();
        names.len() == self.width && self.labels.iter().any(|label| names.contains(&label.to_lowercase()))
    }

    fn reorders_header(&self, cells: &Cells) -> bool {
        let labels = &self.labels[..self.width];
        cells.len() == self.width
            && !cells.iter().eq(labels)
            && cells.iter().map(AsRef::as_ref).collect::<HashSet<&str>>() == labels.iter().map(AsRef::as_ref).collect()
    }

    fn drop_next_header(&mut self) {
        if let Some((line, _)) = self.next_header.take() {
            self.scans.current.skipped.add(line, || "it holds no number".into());
        }
    }

    fn finish(mut self) -> Vec<Scan> {
        self.drop_next_header();
        self.scans.finish()
    }
}

fn is_summary(cells: &Cells) -> bool {
    let first = cells.iter().find(|cell| !cell.is_empty()).map_or("", |cell| cell.trim_end_matches(':'));
    ["total", "totals", "grand total"].iter().any(|word| word.eq_ignore_ascii_case(first))
}
