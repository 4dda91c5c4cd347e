//! Excel workbooks (`.xlsx`). Each sheet is written out as a table of text, so that its header is found as a CSV's is.

use std::fmt::Display;
use std::io::{self, Cursor, Read, Seek, SeekFrom};

use calamine::{DataRef, Reader, Xlsx};
use zip::ZipArchive;

use super::error::{Fault, ScanError, quoted, shortened};
use super::number::{self, Written};
use super::scan::{Collector, MOST_COLUMNS, Scan};
use super::{ReadOptions, table};

const MOST_UNPACKED_MIB: u64 = 256;
/// Real sheets pack about tenfold. Past this, a small upload would take memory out of all proportion.
const MOST_PACKING: u64 = 40;
const ALWAYS_UNPACKED_MIB: u64 = 16;
/// The parts that are held whole, by the ends of their names, with their limits in MiB. A style takes a hundred times
/// more memory than its XML, and a shared string five times.
const HELD_PARTS: [(&str, u64); 4] = [("styles.xml", 8), ("sharedstrings.xml", 32), ("workbook.xml", 8), (".rels", 8)];
const MOST_PARTS: usize = 10_000;
const MOST_SHEET_ROWS: u32 = 1 << 20;
/// For all sheets written out as text, empty cells included.
const MOST_TEXT_MIB: usize = 128;

pub(super) fn recognise(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

pub(super) fn damaged(cause: impl Display) -> ScanError {
    let cause = shortened(&cause.to_string());
    ScanError::new(Fault::Unreadable, format!("The workbook is truncated or damaged ({cause}). Save or copy it again."))
}

fn too_large(what: impl Display) -> ScanError {
    ScanError::new(Fault::TooLarge, format!("The workbook is too large: {what}. Save the table as CSV."))
}

pub(super) fn read(bytes: &[u8], options: &ReadOptions) -> Result<Vec<Scan>, ScanError> {
    let unpacked = check_archive(bytes)?;
    let source = Metered { bytes: Cursor::new(bytes), allowance: 4 * bytes.len() + (16 << 20) };
    let mut workbook = Xlsx::new(source).map_err(damaged)?;
    // A cell's text is shorter than its XML, unless many cells share one long string.
    let text_mib = MOST_TEXT_MIB.min((ALWAYS_UNPACKED_MIB + (unpacked >> 20)) as usize);
    let (mut scans, mut room) = (Collector::default(), text_mib << 20);
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == calamine::SheetType::WorkSheet);
    let names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).take(MOST_PARTS).collect();
    for name in &names {
        let text = sheet_text(&mut workbook, name, &mut room, text_mib)?;
        for scan in table::read_tabbed(&text, options)? {
            scans.adopt(name, scan)?;
        }
    }
    let scans = scans.finish();
    if scans.is_empty() {
        let detail =
            "No sheet of the workbook has rows of numbers. Formulas count only once Excel has saved their values.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    Ok(scans)
}

/// Holds the stated sizes against the limits, and then the true sizes and checksums against the stated ones. Gives
/// their sum.
fn check_archive(bytes: &[u8]) -> Result<u64, ScanError> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.len() > MOST_PARTS {
        return Err(too_large(format!("it has {} parts, and the limit is {MOST_PARTS}", archive.len())));
    }
    let (mut unpacked, mut is_workbook) = (0_u64, false);
    for index in 0..archive.len() {
        let part = archive.by_index_raw(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        is_workbook |= name.contains("workbook") && name.ends_with(".xml");
        unpacked = unpacked.saturating_add(part.size());
        if let Some((kind, most)) =
            HELD_PARTS.iter().find(|(end, most)| name.ends_with(end) && part.size() > most << 20)
        {
            return Err(too_large(format!("its part {kind} unpacks to more than {most} MiB")));
        }
    }
    let most = MOST_UNPACKED_MIB.min(ALWAYS_UNPACKED_MIB + ((MOST_PACKING * bytes.len() as u64) >> 20));
    if unpacked > most << 20 {
        return Err(too_large(format!(
            "it unpacks to {} MiB, and the limit for a file of its size is {most}",
            unpacked >> 20
        )));
    }
    if !is_workbook {
        let detail = "The file is a ZIP archive, but no .xlsx workbook. Unpack it, or save the sheet as .xlsx or CSV.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let stated = part.size();
        if io::copy(&mut part.take(stated + 1), &mut io::sink()).map_err(damaged)? != stated {
            return Err(damaged("a part does not have its stated size"));
        }
    }
    Ok(unpacked)
}

/// Ends the reading of a workbook whose sheets are all the same large part.
struct Metered<'a> {
    bytes: Cursor<&'a [u8]>,
    allowance: usize,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(buffer)?;
        self.allowance = self.allowance.checked_sub(length).ok_or(io::Error::other("its sheets share their parts"))?;
        Ok(length)
    }
}

impl Seek for Metered<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.bytes.seek(position)
    }
}

/// A line for each row, so that lines keep the sheet's numbers, with tabs between the columns that hold anything.
fn sheet_text(
    workbook: &mut Xlsx<Metered>,
    name: &str,
    room: &mut usize,
    limit_mib: usize,
) -> Result<String, ScanError> {
    let mut spend = |bytes: usize| {
        let refusal = || too_large(format!("with sheet {}, its cells come to over {limit_mib} MiB", quoted(name)));
        room.checked_sub(bytes).map(|left| *room = left).ok_or_else(refusal)
    };
    // Each cell as its row, its column and where its text ends.
    let (mut cells, mut texts) = (Vec::<(u32, u32, usize)>::new(), String::new());
    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), cell_text(cell.get_value()));
        if text.is_empty() {
            continue;
        }
        let in_order = cells.last().is_none_or(|last| (last.0, last.1) < (row, column));
        if !in_order || row >= MOST_SHEET_ROWS || column as usize >= MOST_COLUMNS {
            return Err(damaged(format!("a cell of sheet {} is out of place", quoted(name))));
        }
        spend(text.len())?;
        texts.push_str(&text);
        cells.push((row, column, texts.len()));
    }
    let mut columns: Vec<u32> = cells.iter().map(|cell| cell.1).collect();
    columns.sort_unstable();
    columns.dedup();

    let (mut text, mut lines, mut start) = (String::new(), 0, 0);
    for row in cells.chunk_by(|a, b| a.0 == b.0) {
        let blank = (row[0].0 - lines) as usize;
        spend(blank + columns.len())?;
        text.extend(std::iter::repeat_n('\n', blank));
        let mut filled = row.iter().peekable();
        for column in &columns {
            if let Some(&(_, _, end)) = filled.next_if(|cell| cell.1 == *column) {
                text.push_str(&texts[std::mem::replace(&mut start, end)..end]);
            }
            text.push('\t');
        }
        text.pop();
        text.push('\n');
        lines = row[0].0 + 1;
    }
    Ok(text)
}

fn cell_text(value: &DataRef) -> String {
    let words = |text: &str| {
        let text: String = text.chars().take(1000).map(|c| if c.is_control() { ' ' } else { c }).collect();
        if text.contains('"') { format!("\"{}\"", text.replace('"', "\"\"")) } else { text.trim().to_owned() }
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(value) => value.to_string(),
        DataRef::Float(value) => {
            let text =
                if value.abs() < 1e15 && value.fract() == 0.0 { value.to_string() } else { format!("{value:?}") };
            // One more digit, so that nothing can take the point of 1.234 for a thousands separator.
            if matches!(number::written(&text), Written::Either { .. }) { text + "0" } else { text }
        }
        DataRef::SharedString(text) => words(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => words(text),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
        DataRef::Error(error) => error.to_string(),
    }
}
