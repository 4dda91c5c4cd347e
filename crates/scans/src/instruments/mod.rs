//! The formats that instrument control programs write.

mod commented;
mod fio;
mod ill;
mod spec;
mod xdi;

pub(super) use commented::{read_ice, read_nicos, read_spice};
pub(super) use fio::read_fio;
pub(super) use ill::read_ill;
pub(super) use spec::read_spec;
pub(super) use xdi::read_xdi;

use super::Format;
use super::error::{Fault, ScanError};
use super::number;
use super::scan::{MOST_COLUMNS, Scan};
use super::text::{Line, lines};

/// The format of the first line that only that format writes; a table if there is none.
pub(super) fn recognise(text: &str) -> Format {
    // Marks that a table's comments could hold by chance count only in pairs.
    let (mut spec_opening, mut spice_opening, mut ice_opening, mut ill_opening) = (false, false, false, false);
    let mut fio_opening = false;
    for line in lines(text) {
        let line = line.text.trim();
        if xdi::is_version_line(line) {
            return Format::Xdi;
        }
        let is_section = ["%c", "%p", "%d"].contains(&line);
        if fio_opening && (is_section || fio::column(line).is_some()) {
            return Format::Fio;
        }
        fio_opening |= is_section || line == "! Comments";
        if line.starts_with("RRRRRRRRRRRRRRRRRRRR") || (ill_opening && line.starts_with("DATA_:")) {
            return Format::Ill;
        }
        ill_opening |= line.starts_with("INSTR:") || line.starts_with("COMND:");
        if !line.starts_with('#') {
            continue;
        }
        if line.starts_with("### NICOS data file") || line == "### Scan data" {
            return Format::Nicos;
        }
        match commented::spice_field(line) {
            Some(("col_headers", "")) => return Format::Spice,
            Some(("builtin_command" | "def_x", _)) if spice_opening => return Format::Spice,
            Some(("scan", _)) => spice_opening = true,
            _ => {}
        }
        let (key, rest) = first_word(line);
        let numbered = rest.starts_with(|c: char| c.is_ascii_digit());
        match key {
            "#ICE" if numbered => return Format::Ice,
            "#Columns" if ice_opening => return Format::Ice,
            "#Ncolumns" | "#InstrName" | "#ICE" => ice_opening = true,
            "#L" | "#E" | "#D" | "#N" if spec_opening => {
                return if spec::labels_its_rows(text) { Format::Spec } else { Format::Table };
            }
            "#S" if numbered => spec_opening = true,
            "#F" => spec_opening = true,
            _ => {}
        }
    }
    Format::Table
}

/// A line's first word, and the rest, trimmed.
fn first_word(line: &str) -> (&str, &str) {
    let line = line.trim();
    line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// At most one more than a scan can have, so that an endless line is refused without being held.
fn words(text: &str) -> Vec<&str> {
    text.split_ascii_whitespace().take(MOST_COLUMNS + 1).collect()
}

/// Writers of these formats write whole rows, so a last line that stops short means that the file was cut.
fn check_whole(format: &str, line: Line, cells: usize, columns: usize) -> Result<(), ScanError> {
    if line.ended || cells >= columns {
        return Ok(());
    }
    let detail = format!(
        "The {format} file is truncated: its last line, {}, stops after {cells} of {columns} cells. Send it again \
         whole, or without that line.",
        line.number
    );
    Err(ScanError::new(Fault::Unreadable, detail))
}

/// Adds a row of fixed-width fields, where a wide value can touch the one before it.
fn push_fields(scan: &mut Scan, line: Line) {
    let mut cells = words(line.text);
    if cells.len() < scan.columns.len() {
        let parted: Vec<&str> = cells.iter().flat_map(|word| part_touching(word)).collect();
        if parted.len() == scan.columns.len() {
            cells = parted;
        }
    }
    scan.push(line, &cells);
}

/// `12.50-118.79` as two numbers, and `12.50*****` as a number and an overflow; any other word stays whole.
fn part_touching(word: &str) -> Vec<&str> {
    let starts_field = |pair: &[u8]| match (pair[0], pair[1]) {
        (b'0'..=b'9' | b'.', b'-' | b'*') => true,
        (b'*', next) => next.is_ascii() && next != b'*',
        _ => false,
    };
    let cuts = word.as_bytes().windows(2).enumerate().filter(|(_, pair)| starts_field(pair)).map(|(at, _)| at + 1);
    let edges: Vec<usize> = [0].into_iter().chain(cuts.take(MOST_COLUMNS)).chain([word.len()]).collect();
    let parts: Vec<&str> = edges.windows(2).map(|edge| &word[edge[0]..edge[1]]).collect();
    let is_field = |part: &&str| number::plain(part).is_some() || part.bytes().all(|byte| byte == b'*');
    // Without a decimal point or an overflow it is more likely a date.
    if word.contains(['.', '*']) && parts.iter().all(is_field) { parts } else { vec![word] }
}
