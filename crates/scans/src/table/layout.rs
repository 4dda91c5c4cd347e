//! Finds a table's separator, width and header among titles, comments and export details.
//!
//! Each separator is tried on the top of the file with each width that is common there. The winner has many rows,
//! mostly of numbers, names above them, and goes on to the end.

use std::collections::{HashMap, HashSet};

use super::header::{Header, find_header, header_over_row_names, possible_names};
use super::record::Record;
use super::split::{Dialect, Separator, records};
use crate::number::{is_missing, is_number};
use crate::text::Line;

pub(super) struct Layout {
    pub dialect: Dialect,
    pub header: Option<Header>,
    /// Where there is no header; see [`possible_names`].
    pub possible_names: Vec<String>,
    /// The line on which rows may begin.
    pub body_line: usize,
    /// For each column, whether it is mostly numbers.
    pub numeric: Vec<bool>,
    score: f64,
}

pub(super) fn find(text: &str, separators: &[Separator]) -> Option<Layout> {
    let sample = sample(text);
    let split = |dialect| sample.iter().map(|line| Record::new(*line, dialect)).collect::<Vec<_>>();
    let mut best: Option<Layout> = None;
    for &separator in separators {
        let mut dialect = Dialect { separator, has_names: true };
        let mut records = split(dialect);
        dialect.has_names = starts_with_names(&records);
        if !dialect.has_names && records.iter().any(|record| record.text.trim_start().starts_with('#')) {
            records = split(dialect);
        }
        for width in common_widths(&records) {
            let Some(layout) = lay_out(&records, dialect, width) else { continue };
            if best.as_ref().is_none_or(|best| layout.score > best.score) {
                best = Some(layout);
            }
        }
    }
    let best = best?;
    Some(earlier_region(&split(best.dialect), &best).unwrap_or(best))
}

/// The top of the file. Of a long run of comments only the last are kept, since only they can name the columns.
fn sample(text: &str) -> Vec<Line<'_>> {
    const LINES: std::ops::Range<usize> = 12..2000;
    const BYTES: usize = 100_000;
    const COMMENTS: std::ops::Range<usize> = 4..300;
    let is_comment = |line: &Line| {
        let text = line.text.trim_start();
        Dialect { separator: Separator::Spaces, has_names: false }.comment(text).is_some()
            && !text.get(1..).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    let (mut sample, mut bytes, mut comments) = (Vec::<Line>::new(), 0, 0);
    for line in records(text) {
        comments = if is_comment(&line) { comments + 1 } else { 0 };
        sample.push(line);
        bytes += line.text.len();
        while comments > COMMENTS.end || (comments > COMMENTS.start && bytes > BYTES / 2) {
            bytes -= sample.remove(sample.len() - comments).text.len();
            comments -= 1;
        }
        if sample.len() >= LINES.end || (sample.len() >= LINES.start && bytes > BYTES && comments == 0) {
            break;
        }
    }
    sample
}

/// Whether the later rows are mostly led by something other than a number.
fn starts_with_names(records: &[Record]) -> bool {
    let rows: Vec<&Record> = records.iter().filter(|record| record.could_be_row()).collect();
    let later = &rows[rows.len() / 2..];
    2 * later.iter().filter(|row| !row.numbers[0]).count() > later.len()
}

/// A region of another width above the one that was found, if it is too long for a table of settings.
fn earlier_region(records: &[Record], found: &Layout) -> Option<Layout> {
    const FEWEST_ROWS: usize = 20;
    let above = &records[..records.partition_point(|record| record.line < found.body_line)];
    let are_alike =
        |a: &Record, b: &Record| a.is_mostly_numbers() && b.is_mostly_numbers() && a.cells.len() == b.cells.len();
    let rows = above.chunk_by(are_alike).find(|rows| rows.len() >= FEWEST_ROWS && rows[0].cells.len() > 1)?;
    let end = above.partition_point(|record| record.line <= rows[rows.len() - 1].line);
    lay_out(&above[..end], found.dialect, rows[0].cells.len())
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

fn lay_out(records: &[Record], dialect: Dialect, width: usize) -> Option<Layout> {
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
    let table_row = below_settings(records, first_row, dialect.separator, &numeric);
    let header = header_over_row_names(records, table_row, &numeric);
    let (header, body_line) = match header.or_else(|| find_header(&records[..table_row], dialect.separator, &numeric)) {
        Some((header, body_line)) => (Some(header), body_line),
        None if table_row > first_row => (None, records[table_row].line),
        None => (None, clean().next()?.1.line),
    };
    let possible_names = if header.is_none() { possible_names(&records[..table_row], width) } else { Vec::new() };

    let (numbers, words) = counts.iter().fold((0, 0), |sum, count| (sum.0 + count.0, sum.1 + count.1));
    let mut score = rows.iter().filter(|row| row.line >= records[table_row].line).count() as f64;
    score *= (numbers as f64 / (numbers + words) as f64).powi(2);
    score *= if header.is_some() { 4.0 } else { 1.0 };
    score *= if records.iter().rfind(|record| record.could_be_row())?.cells.len() == width { 3.0 } else { 1.0 };
    // With any separator that the file lacks, `1,5` is one column of decimal commas.
    score *= if width == 1 { 0.01 } else { 1.0 };
    Some(Layout { dialect, header, possible_names, body_line, numeric, score })
}

/// The table's first row, past the lines that only look like rows: gains or offsets, a few to a block, with no header
/// of their own and with text between them and a longer block.
fn below_settings(records: &[Record], mut first_row: usize, separator: Separator, numeric: &[bool]) -> usize {
    const MOST_BLOCKS: usize = 12;
    // Beside a column of names, any `key, value` looks like a row.
    let most_lines = if numeric[0] { 3 } else { 100 };
    let is_row = |record: &Record| record.is_clean_row(numeric);
    let longest = records.split(|record| !is_row(record)).map(<[Record]>::len).max().unwrap_or(0);
    for _ in 0..MOST_BLOCKS {
        let (above, below) = records.split_at(first_row);
        let lines = below.iter().take_while(|record| is_row(record)).count();
        let Some(distance) = below[lines..].iter().position(is_row).filter(|_| lines <= most_lines) else { break };
        let between = &below[lines..lines + distance];
        let is_captioned = above.last().is_some_and(|caption| caption.text.trim_end().ends_with(':'));
        let has_text = between.iter().any(|record| !record.commented && record.is_remark(numeric.len()));
        let is_headed = find_header(between, separator, numeric).is_some_and(|(header, _)| {
            (is_captioned || !header.is_comment) && !header.labels.iter().any(|label| is_number(label))
        });
        // Then they are two regions.
        let captions: HashSet<String> = above.iter().filter_map(Record::caption).collect();
        let recurs = between.iter().filter_map(Record::caption).any(|caption| captions.contains(&caption));
        let has_header = !(is_captioned && lines == 1) && find_header(above, separator, numeric).is_some();
        let is_setting = is_headed || (has_text && !above.is_empty() && (lines < longest || is_captioned));
        if !is_setting || recurs || has_header {
            break;
        }
        first_row += lines + distance;
    }
    first_row
}
