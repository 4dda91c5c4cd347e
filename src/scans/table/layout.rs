//! Finds a table's separator, width and header among titles, comments and export details.
//!
//! Each separator is tried on the top of the file with each width that is common there. The winner has many rows,
//! mostly of numbers, names above them, and goes on to the end.

use std::collections::HashMap;

use super::header::{Header, find_header, header_over_row_names};
use super::record::Record;
use super::split::{Separator, comment, records};
use crate::scans::number::is_missing;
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

pub(super) fn find(text: &str, separators: &[Separator]) -> Option<Layout> {
    let sample = sample(text);
    let mut best: Option<Layout> = None;
    for &separator in separators {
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
    let header = header_over_row_names(records, first_row, &numeric);
    let (header, body_line) = match header.or_else(|| find_header(&records[..first_row], separator, &numeric)) {
        Some((header, body_line)) => (Some(header), body_line),
        None => (None, clean().next()?.1.line),
    };

    let (numbers, words) = counts.iter().fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1));
    let mut score = rows.iter().filter(|row| row.line >= records[first_row].line).count() as f64;
    score *= (numbers as f64 / (numbers + words) as f64).powi(2);
    score *= if header.is_some() { 4.0 } else { 1.0 };
    score *= if records.iter().rfind(|record| record.could_be_row())?.cells.len() == width { 3.0 } else { 1.0 };
    // With any separator that the file lacks, `1,5` is one column of decimal commas.
    score *= if width == 1 { 0.01 } else { 1.0 };
    Some(Layout { separator, header, body_line, numeric, score })
}
