//! Finds a table's separator, width and header among titles, comments and export details.
//!
//! Each separator is tried on the top of the file with each width that is common there. The winner has many rows,
//! mostly of numbers, names above them, and goes on to the end.

use std::collections::HashMap;

use super::split::{Cells, Separator, comment, label_splits, records};
use crate::scans::number::{is_missing, is_number};
use crate::scans::text::Line;

pub(super) struct Layout {
    pub separator: Separator,
    pub header: Option<Header>,
    /// The line on which rows may begin.
    pub body_line: usize,
    /// For each column, whether it is mostly numbers.
    pub numeric: Vec<bool>,
    score: f64,
}

pub(super) struct Header {
    pub line: usize,
    /// As many as the table is wide; some may be empty.
    pub labels: Vec<String>,
    pub units: Vec<String>,
}

struct Record<'a> {
    line: usize,
    /// Without the comment mark, if it has one.
    text: &'a str,
    commented: bool,
    cells: Cells<'a>,
    numbers: Vec<bool>,
}

pub(super) fn find(text: &str) -> Option<Layout> {
    let sample = sample(text);
    let mut best: Option<Layout> = None;
    for separator in Separator::ALL {
        let records: Vec<Record> = sample.iter().map(|line| Record::new(*line, separator)).collect();
        for width in common_widths(&records) {
            let Some(layout) = lay_out(&records, separator, width) else { continue };
            if best.as_ref().is_none_or(|best| layout.score > best.score) {
                best = Some(layout);
            }
        }
    }
    best
}

/// The top of the file. Of a run of comments only the last few are kept, since only they can be the header.
fn sample(text: &str) -> Vec<Line<'_>> {
    const LINES: std::ops::Range<usize> = 12..2000;
    const BYTES: usize = 100_000;
    const COMMENTS: usize = 4;
    let (mut sample, mut bytes, mut comments) = (Vec::<Line>::new(), 0, 0);
    for line in records(text) {
        comments = if comment(line.text).is_some() { comments + 1 } else { 0 };
        if comments > COMMENTS {
            bytes -= sample.remove(sample.len() - COMMENTS).text.len();
        }
        sample.push(line);
        bytes += line.text.len();
        if sample.len() >= LINES.end || (sample.len() >= LINES.start && bytes > BYTES) {
            break;
        }
    }
    sample
}

impl<'a> Record<'a> {
    fn new(line: Line<'a>, separator: Separator) -> Self {
        let remark = comment(line.text);
        let text = remark.unwrap_or(line.text);
        let cells = separator.split(text);
        let numbers = cells.iter().map(|cell| is_number(cell)).collect();
        Self { line: line.number, text, commented: remark.is_some(), cells, numbers }
    }

    fn could_be_row(&self) -> bool {
        !self.commented && self.numbers.contains(&true)
    }

    /// Whether numbers, and nothing but numbers and gaps, stand where numbers belong.
    fn is_clean_row(&self, numeric: &[bool]) -> bool {
        let mut places = numeric.iter().enumerate().filter(|(_, numeric)| **numeric).map(|(column, _)| column);
        self.could_be_row()
            && self.cells.len() == numeric.len()
            && places.clone().any(|column| self.numbers[column])
            && places.all(|column| self.numbers[column] || is_missing(&self.cells[column]))
    }

    /// Its cells as one label for each column, if they can be.
    fn as_labels(&self, separator: Separator, numeric: &[bool]) -> Option<Vec<String>> {
        let width = numeric.len();
        let mut cells = match separator {
            Separator::Spaces => label_splits(self.text).into_iter().rev().find(|labels| labels.len() == width)?,
            Separator::Character(_) => self.cells.clone(),
        };
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // Rows often end in a separator where the header does not. But were it short of a name for a column of
        // numbers, nothing would say which.
        let fits = cells.len() <= width && !numeric.iter().skip(self.cells.len()).any(|&numeric| numeric);
        let padding = std::iter::repeat(String::new());
        fits.then(|| cells.into_iter().map(String::from).chain(padding).take(width).collect())
    }
}

fn common_widths(records: &[Record]) -> Vec<usize> {
    let mut counts = HashMap::<usize, usize>::new();
    for record in records.iter().filter(|record| record.could_be_row()) {
        *counts.entry(record.cells.len()).or_default() += 1;
    }
    let mut widths: Vec<usize> = counts.keys().copied().collect();
    widths.sort_by_key(|width| std::cmp::Reverse((counts[width], *width)));
    widths.truncate(4);
    widths
}

fn lay_out(records: &[Record], separator: Separator, width: usize) -> Option<Layout> {
    let rows: Vec<&Record> = records.iter().filter(|r| r.could_be_row() && r.cells.len() == width).collect();
    // The later rows decide, since export details padded to the table's width may come first.
    let later = &rows[rows.len() / 2..];
    let numbers_in = |column: usize| later.iter().filter(|row| row.numbers[column]).count();
    let words_in = |column: usize| later.iter().filter(|r| !r.numbers[column] && !is_missing(&r.cells[column])).count();
    let counts: Vec<(usize, usize)> = (0..width).map(|column| (numbers_in(column), words_in(column))).collect();
    let numeric: Vec<bool> = counts.iter().map(|&(numbers, words)| numbers > 0 && numbers >= words).collect();

    let numeric_count = numeric.iter().filter(|&&numeric| numeric).count();
    let well_filled = |record: &Record| 2 * record.numbers.iter().filter(|&&number| number).count() > numeric_count;
    let clean = || records.iter().enumerate().filter(|(_, record)| record.is_clean_row(&numeric));
    let (first_row, _) = clean().find(|(_, record)| well_filled(record)).or_else(|| clean().next())?;
    let (header, body_line) = match find_header(&records[..first_row], separator, &numeric) {
        Some((header, body_line)) => (Some(header), body_line),
        None => (None, clean().next()?.1.line),
    };

    let (numbers, words) = counts.iter().fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1));
    let mut score = rows.iter().filter(|row| row.line >= body_line).count() as f64;
    score *= (numbers as f64 / (numbers + words) as f64).powi(2);
    score *= if header.is_some() { 4.0 } else { 1.0 };
    score *= if records.iter().rfind(|record| record.could_be_row())?.cells.len() == width { 3.0 } else { 1.0 };
    // With any separator that the file lacks, `1,5` is one column of decimal commas.
    score *= if width == 1 { 0.01 } else { 1.0 };
    Some(Layout { separator, header, body_line, numeric, score })
}

/// The header among the records above the first clean row, and the line on which the body begins.
fn find_header(above: &[Record], separator: Separator, numeric: &[bool]) -> Option<(Header, usize)> {
    const REACH: usize = 30;
    let width = numeric.len();
    let candidates = |commented: bool| -> Vec<(usize, Vec<String>)> {
        let near = above.iter().rev().take(REACH).filter(|record| record.commented == commented);
        let worded = near.filter(|record| record.text.contains(|c: char| c.is_alphanumeric() || "%°".contains(c)));
        worded.filter_map(|record| Some((record.line, record.as_labels(separator, numeric)?))).collect()
    };
    // An index column is often left without a name.
    let unnamed = |labels: &[String]| (1..width).filter(|&column| numeric[column] && labels[column].is_empty()).count();
    let has_number = |labels: &[String]| labels.iter().any(|label| is_number(label));
    let has_word = |labels: &[String]| labels.iter().any(|label| !is_number(label) && !is_missing(label));
    let nearest_first = [false, true].map(candidates);

    let choose = |candidates: &[(usize, Vec<String>)]| {
        let words_only = |labels: &[String]| has_word(labels) && !has_number(labels);
        let find = |fits: &dyn Fn(&[String]) -> bool| candidates.iter().position(|(_, labels)| fits(labels));
        find(&|labels| unnamed(labels) == 0 && (words_only(labels) || names_channels(labels)))
            // Nothing is above it, so it is a header such as `x, 900` rather than a row with a word in it.
            .or_else(|| candidates.iter().rposition(|(_, labels)| unnamed(labels) == 0 && has_word(labels)))
            .or_else(|| find(&|labels| words_only(labels) && 2 * unnamed(labels) < width - 1))
    };
    let (candidates, mut chosen) = nearest_first.iter().find_map(|list| Some((list, choose(list)?)))?;
    if let Some((_, upper)) = candidates.get(chosen + 1) {
        let share = unit_share(&candidates[chosen].1);
        if share > 0.5 && share > unit_share(upper) && unnamed(upper) == 0 {
            chosen += 1;
        }
    }
    let (line, labels) = candidates[chosen].clone();
    let units = chosen.checked_sub(1).map(|below| &candidates[below]).filter(|(_, units)| unit_share(units) > 0.5);
    let body_line = units.map_or(line, |(line, _)| *line) + 1;
    let units = units.map(|(_, units)| units.iter().map(|unit| unit.trim_matches(['(', ')', '[', ']']).into()));
    Some((Header { line, labels, units: units.into_iter().flatten().collect() }, body_line))
}

/// Names of positions and then an ordered axis, as in `x, y, 900, 910, 920`: too regular for a damaged row.
fn names_channels(labels: &[String]) -> bool {
    let names = labels.iter().take_while(|label| !is_number(label)).count();
    let values: Vec<f64> = labels[names..].iter().map_while(|label| label.replace(',', ".").parse().ok()).collect();
    let ordered = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
    ordered && names + values.len() == labels.len() && ((names >= 2 && values.len() >= 3) || values.len() >= 8)
}

/// The share of the cells that look like units, empty ones aside.
fn unit_share(cells: &[String]) -> f64 {
    const UNITS: &str = "s ms us ns sec seconds min m cm mm um µm μm nm pm A Å K mK C T mT Oe V mV mA eV meV keV THz Hz \
        kHz MHz GHz deg degrees rad mrad rlu r.l.u. r.l.u cts counts cps a.u. au arb arb. units unit kg g mg Pa kPa \
        MPa GPa bar mbar W mW J N ppm px pixel 1 -";
    let is_unit = |cell: &str| {
        cell.starts_with(['(', '[', '°', '%'])
            || ["1/", "cm-1", "cm^", "cm⁻", "Å", "A^", "A-1", "arb"].iter().any(|start| cell.starts_with(start))
            || cell.split('/').all(|part| UNITS.split(' ').any(|unit| unit == part))
    };
    let filled = cells.iter().filter(|cell| !cell.is_empty());
    if filled.clone().all(|cell| is_number(cell) || is_missing(cell)) {
        return 0.0;
    }
    filled.clone().filter(|cell| is_unit(cell)).count() as f64 / filled.count() as f64
}
