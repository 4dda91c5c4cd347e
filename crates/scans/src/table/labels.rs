//! The labels that a line holds, or several lines with one each.

use std::collections::BTreeMap;

use super::record::Record;
use super::split::{Cells, Separator, label_splits};
use crate::number::is_number;

/// What shows that a line's words are labels, rather than a title that happens to have as many.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    /// Single spaces part them, or there are only two.
    Count,
    /// Three or more are parted as cells are.
    Separators,
    /// It says so, as in `Labels: energy counts`.
    Declaration,
}

/// One label for each column, if the line can be read so.
pub(super) fn of_line(record: &Record, separator: Separator, numeric: &[bool]) -> Option<(Vec<String>, Evidence)> {
    let width = numeric.len();
    if let Some(labels) = declared(record.text).and_then(|list| exactly(width, list, &Separator::ALL)) {
        return Some((labels, Evidence::Declaration));
    }
    let parted = if width >= 3 { Evidence::Separators } else { Evidence::Count };
    let (labels, evidence) = match separator {
        Separator::Spaces => {
            let others = [Separator::Character(','), Separator::Character(';')];
            let is_word = |label: &String| !label.contains([' ', '\t']);
            match exactly(width, record.text, &others).filter(|labels| width > 1 && labels.iter().all(is_word)) {
                Some(labels) => (labels, parted),
                None => {
                    let splits = label_splits(record.text).map(|split| without_tag(record, split, width));
                    let evidence = if splits[0].len() == width { parted } else { Evidence::Count };
                    (owned(splits.into_iter().rev().find(|labels| labels.len() == width)?), evidence)
                }
            }
        }
        Separator::Character(_) => {
            let tabbed = without_tag(record, Separator::Character('\t').split(record.text), width);
            let fitted = || fitted(without_tag(record, record.cells.clone(), width), numeric);
            (if tabbed.len() == width { Some(owned(tabbed)) } else { fitted() }?, parted)
        }
    };
    let is_prose = separator == Separator::Spaces || record.commented;
    (!is_setting(record.text, &labels, is_prose, numeric[0])).then_some((labels, evidence))
}

/// The words of a line, if there are as many as columns.
pub(super) fn loosely_of_line(record: &Record, width: usize) -> Option<Vec<String>> {
    exactly(width, record.text, &Separator::ALL).filter(|labels| !is_setting(record.text, labels, true, true))
}

fn owned(cells: Cells) -> Vec<String> {
    cells.into_iter().map(String::from).collect()
}

/// Words only, under the first of these separators that gives so many.
fn exactly(width: usize, text: &str, separators: &[Separator]) -> Option<Vec<String>> {
    let splits = separators.iter().flat_map(|separator| match separator {
        Separator::Spaces => label_splits(text).into(),
        Separator::Character(_) => vec![separator.split(text.trim())],
    });
    let fits =
        |labels: &Cells| labels.len() == width && labels.iter().all(|label| !label.is_empty() && !is_number(label));
    splits.into_iter().find(fits).map(owned)
}

fn fitted(mut cells: Cells, numeric: &[bool]) -> Option<Vec<String>> {
    // Rows often end in a separator where the header does not. But were it short of a name for a column of numbers,
    // nothing would say which.
    let is_short = numeric.iter().skip(cells.len()).any(|&numeric| numeric);
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    let padding = std::iter::repeat(String::new());
    (cells.len() <= numeric.len() && !is_short)
        .then(|| owned(cells).into_iter().chain(padding).take(numeric.len()).collect())
}

/// Drops what is left of a comment's mark, as in `#(1)` or `#L`, where it makes one cell too many.
fn without_tag<'t>(record: &Record, mut cells: Cells<'t>, width: usize) -> Cells<'t> {
    let is_tag = |cell: &str| cell == "L" || (!cell.contains(char::is_alphabetic) && !is_number(cell));
    if record.commented && cells.len() == width + 1 && is_tag(&cells[0]) && !cells[width].is_empty() {
        cells.remove(0);
    }
    cells
}

fn announces_labels(caption: &str) -> bool {
    let caption = caption.to_lowercase();
    ["labels", "columns", "fields", "headings", "headers", "column names"].iter().any(|word| caption.contains(word))
}

fn declared(text: &str) -> Option<&str> {
    const LONGEST_CAPTION: usize = 24;
    let (caption, list) = text.split_once([':', '='])?;
    let caption = caption.trim();
    (caption.len() <= LONGEST_CAPTION && !caption.contains([',', ';', '\t']) && announces_labels(caption))
        .then_some(list)
}

/// `Mono: Si(111)`, `gain = 3`, `[Data 1]`, `Dark currents:`, a rule with a word in it, or a template not filled in.
fn is_setting(text: &str, labels: &[String], is_prose: bool, starts_with_numbers: bool) -> bool {
    let (text, with_colon) = (text.trim(), labels.iter().filter(|label| label.ends_with(':')).count());
    let has_key = (1..labels.len()).contains(&with_colon);
    let is_section = text.starts_with('[') && text.ends_with(']') && text.matches('[').count() == 1;
    let is_joint = |label: &String| {
        label == "=" || label.contains(": ") || (label.len() >= 3 && label.chars().all(|c| "-=*#~".contains(c)))
    };
    let is_assigned = labels.first().is_some_and(|first| first.trim_start_matches(['\'', '=']).contains('='));
    labels.iter().any(|label| label.starts_with("$("))
        || (has_key && starts_with_numbers && labels[0].ends_with(':'))
        || (is_prose && (has_key || is_section || is_assigned || labels.iter().any(is_joint)))
}

/// Labels one to a line, directly above the rows and below a line such as `Data:`. Gives the index of the first.
pub(super) fn listed(above: &[&Record], separator: Separator, numeric: &[bool]) -> Option<(usize, Vec<String>)> {
    let first = above.len().checked_sub(numeric.len())?;
    let (caption, lines) = (above[first.checked_sub(1)?].text.trim(), &above[first..]);
    let is_caption = caption == "loop_"
        || (caption.ends_with(':') && (announces_labels(caption) || caption.to_lowercase().contains("data")));
    let is_label = |record: &&Record| {
        let text = record.text.trim();
        !text.ends_with(':')
            && !text.split_whitespace().all(is_number)
            && (separator == Separator::Spaces || record.cells.len() == 1)
    };
    let is_header = |record: &&Record| of_line(record, separator, numeric).is_some();
    (is_caption && lines.iter().all(is_label) && !lines.iter().all(is_header))
        .then(|| (first, lines.iter().map(|record| record.text.trim().to_owned()).collect()))
}

/// A legend such as `Column 2: I0`, or `1) Energy  2) I0`, that names every column and no other.
pub(super) fn numbered(above: &[Record], width: usize) -> Option<Vec<String>> {
    let complete = |legend: BTreeMap<usize, &str>| {
        legend.keys().copied().eq(1..=width).then(|| legend.into_values().map(String::from).collect())
    };
    complete(above.iter().filter_map(|record| column_line(record.text)).collect())
        .or_else(|| complete(above.iter().flat_map(|record| bracketed_numbers(record.text)).collect()))
}

fn column_line(text: &str) -> Option<(usize, &str)> {
    let text = text.trim();
    let after = |word: &str| text.split_at_checked(word.len()).filter(|(start, _)| start.eq_ignore_ascii_case(word));
    let rest = after("column").or_else(|| after("col"))?.1.trim_start_matches([' ', '.', '#', '_']);
    let (number, label) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
    let label = label.trim_start_matches([' ', '\t', ':', '=', ')']);
    Some((number.parse().ok()?, label)).filter(|_| !label.is_empty())
}

fn bracketed_numbers(text: &str) -> Vec<(usize, &str)> {
    let offset = |word: &str| word.as_ptr().addr() - text.as_ptr().addr();
    let number = |word: &str| word.strip_suffix(')')?.parse::<usize>().ok();
    if text.split_whitespace().next().and_then(number).is_none() {
        return Vec::new();
    }
    let marks: Vec<(usize, &str)> = text.split_whitespace().filter_map(|word| Some((number(word)?, word))).collect();
    let ends = marks.iter().skip(1).map(|(_, word)| offset(word)).chain([text.len()]);
    marks.iter().zip(ends).map(|(&(number, word), end)| (number, text[offset(word) + word.len()..end].trim())).collect()
}
