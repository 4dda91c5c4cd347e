//! Text files with lines of numbers that are no rows of a table. Read as rows, they would give wrong readings.

use crate::error::{Fault, ScanError};
use crate::scan::{Cell, Scan};
use crate::text::lines;

const REMEDY: &str = "Export it as a table, with a column of positions and a column of values";

pub(super) fn check_text(text: &str) -> Result<(), ScanError> {
    const HEADER_LINES: usize = 500;
    let whole = text.trim();
    let has_line = |fits: fn(&str) -> bool| lines(text).take(HEADER_LINES).any(|line| fits(line.text.trim()));
    let is_json = || {
        let mut values = serde_json::Deserializer::from_str(whole).into_iter::<serde::de::IgnoredAny>();
        whole.starts_with(['{', '[']) && values.all(|value| value.is_ok()) && whole.ends_with(['}', ']'])
    };
    let kind = if whole.starts_with("<?xml") || (whole.starts_with('<') && whole.ends_with('>') && whole.contains("</"))
    {
        "XML or HTML"
    } else if is_json() {
        "JSON"
    } else if whole.starts_with("VAMAS Surface Chemical Analysis") {
        "VAMAS"
    } else if has_line(|line| line.starts_with("##") && line.contains("++(")) {
        "JCAMP-DX with several values to a line"
    } else if has_line(|line| line.starts_with("BANK ") && line.contains(" CONS") && !line.contains("FXY")) {
        "GSAS's, with several counts to a line"
    } else {
        return Ok(());
    };
    Err(ScanError::new(Fault::Unreadable, format!("The file is {kind}, and has no rows of numbers to read. {REMEDY}.")))
}

/// Refuses a scan with no header whose lines are one series of counts, wrapped: its columns are then all alike, and the
/// first is no position.
pub(super) fn check_not_wrapped(scan: &Scan, has_heading: bool) -> Result<(), ScanError> {
    const SAMPLED_ROWS: usize = 200;
    /// Fewer values are in order too often by chance.
    const FEWEST_SORTED: usize = 8;
    let (width, rows) = (scan.columns.len(), scan.row_count().min(SAMPLED_ROWS));
    if width < 5 - usize::from(has_heading) || rows < 3 - usize::from(has_heading) {
        return Ok(());
    }
    let number = |row, column| if let Cell::Number(value) = scan.cell(row, column) { Some(value) } else { None };
    // A separator at the end of each line leaves an empty column.
    let filled = (0..width).filter(|&column| number(0, column).is_some() || column + 1 < width);
    let columns = filled.map(|column| (0..rows).map(|row| number(row, column)).collect::<Option<Vec<f64>>>());
    let Some(columns) = columns.collect::<Option<Vec<_>>>() else { return Ok(()) };

    let (first, last) = (&columns[0], &columns[columns.len() - 1]);
    let step = first[1] - first[0];
    let is_even =
        rows > 2 && step != 0.0 && first.windows(2).all(|pair| ((pair[1] - pair[0]) / step - 1.0).abs() < 0.01);
    let is_sorted = |values: &[f64]| values.is_sorted() || values.is_sorted_by(|a, b| a >= b);
    let is_ramp =
        is_sorted(&(0..rows).flat_map(|row| columns.iter().map(move |column| column[row])).collect::<Vec<_>>());
    let is_position = (is_even && !is_ramp) || (rows >= FEWEST_SORTED && is_sorted(first) && !is_sorted(last));
    let medians = columns.iter().map(|column| {
        let mut sorted = column.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[(rows - 1) / 2]
    });
    let (least, greatest) = medians.fold((f64::MAX, f64::MIN), |(min, max), median| (min.min(median), max.max(median)));
    let are_counts = columns.iter().flatten().all(|value| value.fract() == 0.0);
    let are_alike = least >= 0.0 && greatest <= 3.0 * least + if are_counts { 3.0 } else { 0.0 };
    if is_position || !are_alike || !(are_counts || (has_heading && width >= 8)) {
        return Ok(());
    }
    let detail = format!(
        "From line {} on, the file seems to hold one series of counts, {} to a line, with no positions. {REMEDY}. If \
         these are columns, put a line of their names above them.",
        scan.line_of(0),
        columns.len()
    );
    Err(ScanError::new(Fault::Unreadable, detail))
}
