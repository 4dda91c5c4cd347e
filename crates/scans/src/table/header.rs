//! Picks out the names and units among the lines above a table's rows.

use std::collections::HashSet;

use super::labels::{self, Evidence};
use super::record::Record;
use super::split::Separator;
use crate::number::{is_missing, is_number};

/// How many lines above the rows are looked at for a line of labels.
const REACH: usize = 30;

#[derive(Clone, Default)]
pub(super) struct Header {
    pub line: usize,
    pub is_comment: bool,
    /// As many as the table is wide; some may be empty.
    pub labels: Vec<String>,
    pub units: Vec<String>,
    /// Other lines of the header, such as Origin's short names and comments. Their cells find a column too.
    pub other_lines: Vec<Vec<String>>,
    /// As in R's tables, whose rows begin with a name of their own.
    pub lacks_first_name: bool,
}

/// R's `write.table` begins each row with its name, and gives that column no label. The names are in quotes, or count
/// from 1, or are words.
pub(super) fn header_over_row_names(records: &[Record], first_row: usize, numeric: &[bool]) -> Option<(Header, usize)> {
    let width = numeric.len();
    let rows = || records.iter().filter(|row| !row.commented && row.cells.len() == width);
    // Rows with gaps in them may come before the first clean one.
    let line = records[..first_row].iter().rfind(|record| {
        record.commented
            || record.cells.len() != width
            || !record.numbers.contains(&true) && !record.cells.iter().any(|cell| cell == "NA")
    })?;
    let rows = || rows().filter(|row| row.line > line.line);
    let is_short = !line.commented && line.cells.len() + 1 == width && line.cells.iter().all(|cell| !cell.is_empty());
    if !is_short || line.numbers[0] || rows().any(|row| row.cells[width - 1].is_empty()) {
        return None;
    }
    let is_quoted = |record: &Record| record.text.trim_start().starts_with('"');
    let distinct = rows().map(|row| &row.cells[0]).collect::<HashSet<_>>().len() == rows().count();
    let quoted = is_quoted(line) && rows().all(is_quoted);
    // One or two rows could count so by chance.
    let counted = rows().count() > 2 && rows().zip(1_usize..).all(|(row, number)| row.cells[0].parse() == Ok(number));
    (distinct && (quoted || counted || (!numeric[0] && numeric[width - 1]))).then(|| {
        let labels = [String::new()].into_iter().chain(line.cells.iter().map(|cell| cell.to_string())).collect();
        (Header { line: line.line, labels, lacks_first_name: true, ..Header::default() }, line.line + 1)
    })
}

/// The header among the records above the first clean row, and the line on which the body begins.
pub(super) fn find_header(above: &[Record], separator: Separator, numeric: &[bool]) -> Option<(Header, usize)> {
    let worded: Vec<&Record> = above.iter().filter(|record| record.is_worded()).collect();
    let (mut header, body_line) = match labels::listed(&worded, separator, numeric) {
        Some((first, labels)) => {
            (Header { line: worded[first].line, labels, ..Header::default() }, worded.last()?.line + 1)
        }
        None => header_line(&worded, separator, numeric).or_else(|| {
            let (labels, line) = (labels::numbered(above, numeric.len())?, above.last()?.line);
            Some((Header { line, labels, ..Header::default() }, line + 1))
        })?,
    };
    header.is_comment = above.iter().any(|record| record.line == header.line && record.commented);
    Some((header, body_line))
}

/// Words of a line that is too far from the rows to be taken for their labels. They still find the columns.
pub(super) fn possible_names(above: &[Record], width: usize) -> Vec<String> {
    above.iter().rev().take(REACH).find_map(|record| labels::loosely_of_line(record, width)).unwrap_or_default()
}

/// The lines that may hold the labels, nearest first. Beyond a line of other text, a title or a setting is as likely
/// to have the right count of words, so more evidence is needed.
fn candidates(above: &[&Record], separator: Separator, numeric: &[bool], commented: bool) -> Vec<(usize, Vec<String>)> {
    let most_strays = if commented { 6 } else { 2 };
    let (mut found, mut strays) = (Vec::new(), 0);
    for record in above.iter().rev().take(REACH).filter(|record| commented || !record.commented) {
        match labels::of_line(record, separator, numeric).filter(|_| record.commented == commented) {
            Some((labels, Evidence::Declaration)) => return vec![(record.line, labels)],
            Some((labels, _)) if strays == 0 => found.push((record.line, labels)),
            Some((labels, Evidence::Separators)) if strays <= most_strays && !labels.iter().any(|l| is_number(l)) => {
                found.push((record.line, labels));
            }
            _ => {
                let is_units = unit_share(&record.text.split_whitespace().map(String::from).collect::<Vec<_>>()) > 0.5;
                let is_row =
                    record.is_mostly_numbers() || (record.could_be_row() && record.cells.len() == numeric.len());
                strays += usize::from(!is_units && !is_row);
            }
        }
    }
    found
}

fn header_line(above: &[&Record], separator: Separator, numeric: &[bool]) -> Option<(Header, usize)> {
    let width = numeric.len();
    // An index column is often left without a name.
    let unnamed = |labels: &[String]| (1..width).filter(|&column| numeric[column] && labels[column].is_empty()).count();
    let has_number = |labels: &[String]| labels.iter().any(|label| is_number(label));
    let has_word = |labels: &[String]| labels.iter().any(|label| !is_number(label) && !is_missing(label));
    let words = |labels: &[String]| labels.iter().filter(|label| !is_number(label)).count();
    // Between spaces, `Points 100` and `slit 40 open` are settings, as is any such comment.
    let may_mix = |line: usize, labels: &[String]| {
        let leading = labels.iter().take_while(|label| !is_number(label)).count();
        let is_top = above[0].line == line && width > 2;
        let is_comment = above.iter().any(|record| record.line == line && record.commented);
        separator != Separator::Spaces || (leading == words(labels) && (leading > 1 || is_top) && !is_comment)
    };
    let nearest_first = [false, true].map(|commented| candidates(above, separator, numeric, commented));

    let choose = |candidates: &[(usize, Vec<String>)]| {
        let words_only = |labels: &[String]| has_word(labels) && !has_number(labels);
        let find = |fits: &dyn Fn(&[String]) -> bool| candidates.iter().position(|(_, labels)| fits(labels));
        find(&|labels| unnamed(labels) == 0 && (words_only(labels) || names_channels(labels)))
            // A header such as `x, 900` has more words than the settings and damaged rows below it, or stands higher.
            .or_else(|| {
                let mixed = candidates
                    .iter()
                    .enumerate()
                    .filter(|(_, (line, labels))| unnamed(labels) == 0 && has_word(labels) && may_mix(*line, labels));
                mixed.max_by_key(|(_, (_, labels))| words(labels)).map(|(at, _)| at)
            })
            .or_else(|| find(&|labels| words_only(labels) && 2 * unnamed(labels) < width - 1))
    };
    if let Some(found) =
        nearest_first.iter().find(|list| !list.is_empty()).and_then(|list| stacked_header(list, numeric))
    {
        return Some(found);
    }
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
    let units = units.map_or(Vec::new(), |(_, units)| without_brackets(units));
    // It may be the names, over an empty line of units and a line of comments.
    let upper = candidates
        .get(chosen + 1)
        .filter(|(upper, labels)| upper + 2 >= line && unnamed(labels) == 0 && !has_number(labels));
    let other_lines = upper.map(|(_, labels)| labels.clone()).into_iter().collect();
    Some((Header { line, labels, units, other_lines, ..Header::default() }, body_line))
}

/// Origin's header: long names, then units, then comments and other lines, any of which may be blank. The `lines` come
/// nearest first. None unless something other than units stands below the names.
fn stacked_header(lines: &[(usize, Vec<String>)], numeric: &[bool]) -> Option<(Header, usize)> {
    const TALLEST: usize = 6;
    let (bottom, nearest) = lines.first()?;
    let stack = &lines[..lines.iter().take_while(|(line, _)| line + TALLEST > *bottom).count()];
    let of_numbers = |cells: &'_ [String]| -> Vec<String> {
        cells.iter().zip(numeric).filter(|(_, numeric)| **numeric).map(|(cell, _)| cell.clone()).collect()
    };
    let is_names = |cells: &[String]| {
        let names = of_numbers(cells);
        let distinct = names.iter().collect::<HashSet<_>>().len() == names.len();
        distinct && names.iter().all(|name| !name.is_empty() && !is_number(name))
    };
    let is_units = |at: usize| unit_share(&of_numbers(&stack[at].1)) >= 0.5;
    let titled = |title: &str| stack.iter().position(|(_, cells)| cells[0].eq_ignore_ascii_case(title));
    let over_units = || {
        let sits_on_units =
            |&at: &usize| stack[at].0 + 1 == stack[at - 1].0 && is_units(at - 1) && is_names(&stack[at].1);
        // Names such as `T` and `s` look like units too, under a line of group names.
        let is_sure = |&at: &usize| unit_share(&of_numbers(&stack[at - 1].1)) > unit_share(&of_numbers(&stack[at].1));
        (2..stack.len()).filter(sits_on_units).find(is_sure).filter(|_| !is_units(0) && !names_channels(nearest))
    };
    // With the units left blank, comments show by repeating themselves or by leaving columns out.
    let over_blank = || {
        Some(1).filter(|_| {
            stack.len() > 1
                && stack[1].0 + 2 == *bottom
                && is_names(&stack[1].1)
                && !is_names(nearest)
                && !nearest.iter().any(|cell| is_number(cell))
        })
    };
    let names = titled("Long Name").or_else(over_units).or_else(over_blank)?;
    let units = titled("Units").or(names.checked_sub(1).filter(|&below| is_units(below)));
    let others = (0..stack.len().min(names + 2)).filter(|&at| at != names && Some(at) != units);
    let header = Header {
        line: stack[names].0,
        labels: stack[names].1.clone(),
        units: units.map_or(Vec::new(), |at| without_brackets(&stack[at].1)),
        other_lines: others.map(|at| stack[at].1.clone()).collect(),
        ..Header::default()
    };
    Some((header, bottom + 1))
}

fn without_brackets(units: &[String]) -> Vec<String> {
    units.iter().map(|unit| unit.trim_matches(['(', ')', '[', ']']).into()).collect()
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
        MPa GPa bar mbar W mW J N ppm px pixel 1 - nA pA µA uA µV uV kV µs kOe emu Ohm Ω degC \
        Torr mol mM mL ml a.u urad µrad Angstrom";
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
