//! Settles whether `1,234` and `1.234` are a little over one or over a thousand, and what `55%` is.

use super::split::Separator;
use crate::error::quoted;
use crate::number::{DecimalMark, Written, is_number, written};
use crate::scan::Scan;

/// What some cells show of the decimal mark.
#[derive(Default, Clone, Copy)]
struct Evidence<'a> {
    point: bool,
    comma: bool,
    /// A cell that reads both ways.
    open: Option<&'a str>,
    /// `1.200` beside `980`: whatever kept those zeros after a decimal point would have written `980.000`.
    padded: bool,
    whole: bool,
}

/// The user decides; else the column's other cells; else the rest of the table; else what the separator implies.
/// Semicolons and tabs are also written where a point groups thousands.
pub(super) fn settle(scan: &mut Scan, separator: Separator, chosen: Option<DecimalMark>) {
    let width = scan.columns.len();
    if chosen.is_some() {
        scan.decimal_marks = Some(vec![chosen; width]);
        return;
    }
    let columns: Vec<Evidence> = (0..width).map(|column| evidence(scan, column)).collect();
    let table = (columns.iter().any(|column| column.point), columns.iter().any(|column| column.comma));
    let semicolons = separator == Separator::Character(';');
    let (mut marks, mut notes) = (Vec::new(), Vec::new());
    for (column, name) in columns.iter().zip(&scan.columns) {
        let has_comma = column.open.is_some_and(|cell| cell.contains(','));
        let looks_grouped = column.padded && column.whole && separator != Separator::Character(',');
        let shown = (column.point, column.comma);
        let mark = match if shown == (false, false) { table } else { shown } {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            (false, false) if has_comma => semicolons.then_some(DecimalMark::Comma),
            (false, false) if column.open.is_some() && (semicolons || looks_grouped) => None,
            (false, false) => Some(DecimalMark::Point),
            (true, true) => None,
        };
        if let Some(cell) = column.open.filter(|_| shown == (false, false) || mark.is_none()) {
            let is_decimal = mark == Some(if has_comma { DecimalMark::Comma } else { DecimalMark::Point });
            let verdict = match mark {
                None => Some("could have a decimal mark or a thousands separator"),
                Some(_) if !is_decimal => Some("is read as having a thousands separator"),
                Some(_) if semicolons && table == (false, false) => Some("is read as having a decimal mark"),
                Some(_) => None,
            };
            notes.extend(verdict.map(|verdict| {
                format!("In column {}, {cell} {verdict}; `decimal` (point or comma) decides.", quoted(name))
            }));
        }
        marks.push(mark);
    }
    scan.decimal_marks = Some(marks);
    notes.iter().for_each(|note| scan.note(note));
}

fn evidence(scan: &Scan, column: usize) -> Evidence<'_> {
    let mut found = Evidence::default();
    for row in 0..scan.row_count() {
        let cell = scan.written(row, column);
        let has_comma = cell.contains(',');
        // A last cell with no line end may be cut short.
        let is_ended = !scan.open_ended || row + 1 < scan.row_count() || column + 1 < scan.columns.len();
        found.whole |= is_ended && cell.parse::<i16>().is_ok_and(|whole| whole != 0);
        if !has_comma && (found.point || !cell.contains('.')) {
            continue;
        }
        match written(cell) {
            Written::Shows(DecimalMark::Point, _) => found.point = true,
            Written::Shows(DecimalMark::Comma, _) => found.comma = true,
            Written::Either { .. } => {
                found.padded |= cell.ends_with('0');
                found.open = found.open.filter(|_| !has_comma).or(Some(cell));
            }
            _ => {}
        }
    }
    found
}

/// Gives a column of cells such as `55,2%` its unit, and says how they are read.
pub(super) fn note_percentages(scan: &mut Scan) {
    for column in 0..scan.columns.len() {
        let cells = || (0..scan.row_count()).map(|row| scan.written(row, column));
        let Some(example) = cells().find(|cell| cell.ends_with('%') && is_number(cell)) else { continue };
        let note = format!(
            "In column {}, cells such as {} are read in per cent, not as fractions.",
            quoted(&scan.columns[column]),
            quoted(example)
        );
        // A last row with no line end may have lost its sign.
        let ended = scan.row_count() - usize::from(scan.open_ended);
        let is_mixed = cells().take(ended).any(|cell| !cell.ends_with('%') && cell != "0" && is_number(cell));
        scan.partly_percent.extend(is_mixed.then_some(column));
        if scan.unit(column).is_none() {
            scan.units.resize(scan.columns.len(), String::new());
            scan.units[column] = "%".into();
        }
        scan.note(&note);
    }
}
