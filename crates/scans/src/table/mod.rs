//! Tables in CSV, TSV or spaces, as programs, spreadsheets and people save them.

mod body;
mod decimals;
mod header;
mod labels;
mod layout;
mod lookalikes;
mod record;
mod regions;
mod split;

pub(super) use split::label_splits;

use super::ReadOptions;
use super::error::{Fault, ScanError};
use super::scan::Scan;
use body::Body;
use layout::Layout;
use split::{Separator, records};

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Vec<Scan>, ScanError> {
    lookalikes::check_text(text)?;
    let Some(layout) = layout::find(text, &Separator::ALL) else {
        let detail = "The file has no rows of numbers. It should be an instrument's scan file, HDF5, a workbook, or a \
                      table with commas, semicolons, tabs or spaces between its columns. With curl, send it as \
                      --data-binary @FILE, since -d drops the line ends.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    };
    let scans = read_laid_out(text, &layout, options)?;
    if let (None, Some(first)) = (&layout.header, scans.first()) {
        lookalikes::check_not_wrapped(first, records(text).next().is_some_and(|top| top.number < layout.body_line))?;
    }
    Ok(scans)
}

/// A table that is known to have tabs between its cells. It gives no scan if it has no rows of numbers.
pub(super) fn read_tabbed(text: &str, options: &ReadOptions) -> Result<Vec<Scan>, ScanError> {
    layout::find(text, &[Separator::Character('\t')])
        .map_or(Ok(Vec::new()), |layout| read_laid_out(text, &layout, options))
}

fn read_laid_out(text: &str, layout: &Layout, options: &ReadOptions) -> Result<Vec<Scan>, ScanError> {
    let (dialect, width) = (layout.dialect, layout.numeric.len());
    let mut body = Body::new(layout, options.joined)?;
    let (mut lines_above, mut last_above) = (0, None);
    let mut lines = records(text).peekable();
    while let Some(line) = lines.next() {
        if line.number >= layout.body_line {
            body.read(line, lines.peek())?;
        } else if layout.header.as_ref().is_none_or(|header| line.number < header.line || header.is_comment) {
            body.read_above(line);
            if dialect.comment(line.text).is_none() {
                (lines_above, last_above) = (lines_above + 1, Some(line));
            }
        }
    }
    let mut scans = body.finish();
    for scan in &mut scans {
        scan.identity.clear();
        decimals::settle(scan, dialect.separator, options.decimal);
        decimals::note_percentages(scan);
    }
    let Some(first) = scans.first_mut() else { return Ok(scans) };
    if layout.header.is_none() {
        first.note(&format!("No line names the {width} columns, so they are called column1, column2 and so on."));
        let found = last_above.map(|line| (line.number, dialect.separator.split(line.text).len()));
        if let Some((line, found)) = found.filter(|&(_, found)| found != width) {
            first.note(&format!("If line {line} is the header, it has {found} cells where rows have {width}."));
        }
    }
    if lines_above > 0 {
        first.note(&format!("Lines above the table that were not read: {lines_above}."));
    }
    Ok(scans)
}
