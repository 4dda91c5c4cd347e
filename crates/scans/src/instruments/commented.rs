//! Formats whose header is `#` comments, one of which holds the labels: HFIR SPICE, NICOS and NIST ICE.

use super::{first_word, push_fields, words};
use crate::error::{ScanError, shortened};
use crate::number;
use crate::scan::{Collector, MOST_COLUMNS, Scan};
use crate::text::lines;

/// `# key = value`
pub(super) fn spice_field(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.strip_prefix('#')?.split_once('=')?;
    Some((key.trim(), value.trim()))
}

/// The labels follow `# col_headers =`. Errors and a summary stand as comments among and below the rows.
pub(crate) fn read_spice(text: &str) -> Result<Vec<Scan>, ScanError> {
    let mut scans = Collector::default();
    let mut labels_next = false;
    for line in lines(text) {
        let content = line.text.trim();
        let Some(comment) = content.strip_prefix('#') else {
            push_fields(&mut scans.current, line);
            continue;
        };
        if std::mem::take(&mut labels_next) {
            scans.set_labels(line.number, &words(comment))?;
            continue;
        }
        match spice_field(content) {
            Some(("scan", number)) => {
                scans.ensure_header(line.number)?;
                scans.set_number(number);
            }
            Some(("command", command)) => scans.set_title(command),
            Some(("date" | "time" | "experiment_number", value)) => scans.identify_by(value),
            Some(("col_headers", "")) => labels_next = true,
            Some(("col_headers", labels)) => scans.set_labels(line.number, &words(labels))?,
            _ if comment.contains("scan stopped") => scans.current.note(&shortened(comment.trim())),
            _ => {}
        }
    }
    Ok(scans.finish())
}

/// `### Scan data` is followed by labels, units and rows. A column of `;` stands between devices and detectors.
pub(crate) fn read_nicos(text: &str) -> Result<Vec<Scan>, ScanError> {
    enum Next {
        Field,
        Labels,
        Units,
    }
    let mut scans = Collector::default();
    let (mut next, mut tabs) = (Next::Field, true);
    for line in lines(text) {
        let expected = std::mem::replace(&mut next, Next::Field);
        let Some(comment) = line.text.trim_start().strip_prefix('#') else {
            let mut cells = nicos_cells(line.text, tabs);
            // The names of image files may follow the last labelled column.
            while cells.len() > scans.current.columns.len() && cells.pop_if(|cell| !number::is_number(cell)).is_some() {
            }
            scans.current.push(line, &cells);
            continue;
        };
        match (comment.strip_prefix("##").map(str::trim), expected) {
            (Some("Scan data"), _) => next = Next::Labels,
            (Some(heading), _) if heading.starts_with("NICOS data file") => {
                scans.begin(line.number)?;
                scans.identify_by(heading);
            }
            (Some(_), _) => {}
            (None, Next::Labels) => {
                tabs = comment.trim().contains('\t');
                scans.set_labels(line.number, &nicos_cells(comment.trim(), tabs))?;
                next = Next::Units;
            }
            (None, Next::Units) => {
                let units = nicos_cells(comment, tabs);
                if units.len() == scans.current.columns.len() {
                    scans.current.units = units.into_iter().map(str::to_owned).collect();
                }
            }
            (None, Next::Field) => match comment.split_once(':').map(|(key, value)| (key.trim(), value)) {
                Some(("number", number)) => scans.set_number(number),
                Some(("info" | "Info", command)) => scans.set_title(command),
                _ => {}
            },
        }
    }
    Ok(scans.finish())
}

/// Tabs part the cells, which may then be empty or hold spaces; an editor may have turned them into spaces.
fn nicos_cells(text: &str, tabs: bool) -> Vec<&str> {
    let mut cells = if tabs { text.split('\t').map(str::trim).take(MOST_COLUMNS + 1).collect() } else { words(text) };
    cells.retain(|cell| *cell != ";");
    cells
}

/// The labels follow `#Columns`. `#Ncolumns` is not to be trusted, and some cells are words.
pub(crate) fn read_ice(text: &str) -> Result<Vec<Scan>, ScanError> {
    let mut scans = Collector::default();
    for line in lines(text) {
        match first_word(line.text) {
            ("#ICE", _) => scans.ensure_header(line.number)?,
            ("#Filename", name) => {
                scans.ensure_header(line.number)?;
                scans.set_title(name);
            }
            ("#Date" | "#Epoch", start) => scans.identify_by(start),
            ("#Columns", labels) => scans.set_labels(line.number, &words(labels))?,
            (key, _) if key.starts_with('#') => {}
            _ => scans.current.push(line, &ice_cells(line.text)),
        }
    }
    Ok(scans.finish())
}

/// Words, but a vector such as `[1.0, 0.0, 2.0]` is one cell.
fn ice_cells(text: &str) -> Vec<&str> {
    let mut in_vector = false;
    let parts_cells = |c: char| {
        in_vector = (in_vector || c == '[') && c != ']';
        c.is_ascii_whitespace() && !in_vector
    };
    text.split(parts_cells).filter(|cell| !cell.is_empty()).take(MOST_COLUMNS + 1).collect()
}
