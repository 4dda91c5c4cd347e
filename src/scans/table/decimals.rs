//! Settles whether `1,234` and `1.234` are a little over one or over a thousand.

use super::split::Separator;
use crate::scans::error::quoted;
use crate::scans::number::{DecimalMark, Written, written};
use crate::scans::scan::Scan;

/// What some cells show of the decimal mark.
#[derive(Default, Clone, Copy)]
struct Evidence<'a> {
    point: bool,
    comma: bool,
    /// A cell that reads both ways.
    open: Option<&'a str>,
}

/// The user decides; else the column's other cells; else the rest of the table; else what the separator implies.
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
        let own = (column.point, column.comma);
        let mark = match if own == (false, false) { table } else { own } {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            (false, false) if has_comma => semicolons.then_some(DecimalMark::Comma),
            (false, false) => Some(DecimalMark::Point),
            (true, true) => None,
        };
        if let Some(cell) = column.open.filter(|_| own == (false, false) || mark.is_none()) {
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
    for cell in (0..scan.row_count()).map(|row| scan.written(row, column)) {
        let has_comma = cell.contains(',');
        if !has_comma && (found.point || !cell.contains('.')) {
            continue;
        }
        match written(cell) {
            Written::Shows(DecimalMark::Point, _) => found.point = true,
            Written::Shows(DecimalMark::Comma, _) => found.comma = true,
            Written::Either { .. } if has_comma || found.open.is_none() => found.open = Some(cell),
            _ => {}
        }
    }
    found
}
