//! The ILL's triple-axis format, also written at HZB, PSI and MLZ: `KEY__:` lines, then `DATA_:`, labels and rows.

use super::{push_fields, words};
use crate::error::{Fault, ScanError};
use crate::scan::{Collector, Scan};
use crate::text::lines;

const BLOCKS_NOTE: &str = "The multi-detector blocks are not read.";

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Header,
    Labels,
    Rows,
    /// Between `flat:` and `endflat`, after each row.
    FlatCone,
    /// After `MULTI:`, below all rows.
    Multi,
}

pub(crate) fn read_ill(text: &str) -> Result<Vec<Scan>, ScanError> {
    if !lines(text).any(|line| line.text.starts_with("VVVVVVVV") || keyword(line.text).is_some()) {
        let detail = "The file opens like the ILL's, but has no triple-axis header or DATA_: table. \
                      If it is from another kind of instrument, export the scan as a table.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    let mut scans = Collector::default();
    let mut section = Section::Header;
    for line in lines(text) {
        let content = line.text.trim();
        section = match (keyword(content), section) {
            _ if content.starts_with("RRRRRRRRRR") => {
                scans.begin(line.number)?;
                Section::Header
            }
            (Some(("DATA_", _)), _) => Section::Labels,
            (Some(("MULTI", _)), Section::Rows | Section::FlatCone) => {
                scans.current.note(BLOCKS_NOTE);
                Section::Multi
            }
            (Some(("INSTR", _)), _) | (Some(_), Section::Header) => {
                scans.ensure_header(line.number)?;
                match keyword(content) {
                    Some(("FILE_", number)) => scans.set_number(number),
                    Some(("COMND", command)) => scans.set_title(command),
                    Some(("DATE_", date)) => scans.identify_by(date),
                    _ => {}
                }
                Section::Header
            }
            (Some(_), _) | (None, Section::Header | Section::Multi) => section,
            (None, Section::Labels) => {
                scans.set_labels(line.number, &words(content))?;
                Section::Rows
            }
            _ if content.ends_with("endflat") || content.starts_with("Finished") => Section::Rows,
            _ if content.starts_with("flat:") => {
                scans.current.note(BLOCKS_NOTE);
                Section::FlatCone
            }
            // A block holds only whole counts, so a decimal point is a row even where `endflat` was lost.
            (None, Section::FlatCone) if !content.contains('.') => Section::FlatCone,
            (None, Section::Rows | Section::FlatCone) => {
                push_fields(&mut scans.current, line);
                Section::Rows
            }
        };
    }
    Ok(scans.finish())
}

/// `COMND: sc qh 1` as its five-letter key and its value.
fn keyword(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.trim().split_once(':')?;
    (key.len() == 5 && key.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_')).then_some((key, value))
}
