//! Instrument files and tables into scans, and a scan's rows into an experiment's readings.
//!
//! [`read`] decodes a file, tells its format by content and keeps every cell as written. It refuses only what holds
//! no table at all; ambiguity waits until a scan or a column is asked for, so that a preview can show it.

mod arrange;
mod arrays;
mod columns;
mod course;
mod error;
mod exposures;
mod guess;
mod hdf5;
mod instruments;
mod keys;
mod mapping;
mod mda;
mod number;
mod positions;
mod printable;
mod proposal;
mod readings;
mod rows;
mod scan;
mod table;
mod text;
mod units;
mod upload;
mod workbook;

#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use error::{Fault, ScanError};
pub use hdf5::no_scratch_file;
pub use keys::{KEY_PREFIX, SUPERSEDED_MARK};
pub use mapping::{Choices, Mapping, Quantity, Target, TargetOutputs, UsedColumns};
pub use number::DecimalMark;
pub use printable::{printable, serialize_printable};
pub use proposal::Proposal;
pub use readings::{Extraction, Reading};
pub use scan::{Cell, Scan, Skipped, SkippedRow};
pub use units::Units;
pub use upload::{Comparison, Overlap, StoredRow, Upload};

use error::{listed, quoted};
use scan::Standing;

/// The largest position that an experiment takes.
pub const LARGEST_NUMBER: f64 = 1e100;

/// The kind of file, told by its content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ScanFormat)]
pub enum Format {
    Spec,
    Ill,
    Spice,
    Nicos,
    Ice,
    Fio,
    Xdi,
    Mda,
    /// NeXus, or any other HDF5.
    Nexus,
    Xlsx,
    Table,
}

/// What a file may leave open, for the user to settle.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// A WHATWG label such as `windows-1252`, for a file without a byte-order mark.
    pub encoding: Option<String>,
    pub decimal: Option<DecimalMark>,
    /// Whether a table's regions are read as one scan, as far as they have the same columns.
    pub joined: bool,
}

impl ReadOptions {
    /// For a file of which this `scan` is wanted.
    pub fn new(scan: Option<&str>, encoding: Option<String>, decimal: Option<DecimalMark>) -> Self {
        Self { encoding, decimal, joined: scan.map(str::trim) == Some(ALL_REGIONS) }
    }
}

const ALL_REGIONS: &str = "all";

#[derive(Debug)]
pub struct ScanFile {
    pub format: Format,
    /// `binary` for a file that is not text.
    pub encoding: &'static str,
    pub scans: Vec<Scan>,
}

pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<ScanFile, ScanError> {
    let binary = |format, scans| Ok(ScanFile { format, encoding: "binary", scans });
    if hdf5::recognise(bytes) {
        return binary(Format::Nexus, through_library(|| hdf5::read(bytes), hdf5::damaged)?);
    }
    if workbook::recognise(bytes) {
        return binary(Format::Xlsx, through_library(|| workbook::read(bytes, options), workbook::damaged)?);
    }
    if mda::recognise(bytes) {
        return binary(Format::Mda, mda::read(bytes)?);
    }
    let (text, encoding) = text::decode(bytes, options.encoding.as_deref())?;
    let format = instruments::recognise(&text);
    // Only in a table can a no-break space be part of a number. Elsewhere it comes from a paste.
    let text = if format == Format::Table { text } else { text.replace('\u{A0}', " ") };
    let scans = match format {
        Format::Spec => instruments::read_spec(&text),
        Format::Ill => instruments::read_ill(&text),
        Format::Spice => instruments::read_spice(&text),
        Format::Nicos => instruments::read_nicos(&text),
        Format::Ice => instruments::read_ice(&text),
        Format::Fio => instruments::read_fio(&text),
        Format::Xdi => instruments::read_xdi(&text),
        Format::Table | Format::Mda | Format::Nexus | Format::Xlsx => table::read(&text, options),
    }?;
    Ok(ScanFile { format, encoding, scans })
}

/// A library that panics on a file has met damage that it did not expect, and the file is refused for that.
fn through_library(
    read: impl FnOnce() -> Result<Vec<Scan>, ScanError> + std::panic::UnwindSafe,
    damaged: impl FnOnce(&'static str) -> ScanError,
) -> Result<Vec<Scan>, ScanError> {
    std::panic::catch_unwind(read).unwrap_or_else(|_| Err(damaged(CONTRADICTORY)))
}

const CONTRADICTORY: &str = "its parts contradict each other";

impl ScanFile {
    /// The scan that the file itself names as the one to show.
    pub fn default_scan(&self) -> Option<&Scan> {
        self.scans.iter().find(|scan| scan.standing == Standing::Default)
    }

    /// The scan with this id, or `last`. A file of one scan, or with a default, needs none; a number used twice needs
    /// its `.1` or `.2`.
    pub fn scan(&self, wanted: Option<&str>) -> Result<&Scan, ScanError> {
        let refuse = |fault, detail| Err(ScanError::new(fault, detail).about("scan"));
        let ids = || listed(self.scans.iter().map(|scan| &scan.id));
        let Some(last) = self.scans.iter().rfind(|scan| scan.standing != Standing::Further) else {
            return refuse(Fault::Invalid, "The file holds no scan yet. Send it again once one has begun.".into());
        };
        let is_table = matches!(self.format, Format::Table | Format::Xlsx);
        let wanted = match wanted.map(str::trim) {
            None | Some("" | "last") if self.default_scan().unwrap_or(last).is_model_map => {
                let detail = "The file is a map that beampilot wrote, and its values are a model's, not readings. \
                              Choose `scan=entry/readings` for the readings behind it, or `scan=entry/map` for the map.";
                return refuse(Fault::Ambiguous, detail.into());
            }
            None | Some("") if let Some(default) = self.default_scan() => return Ok(default),
            None | Some("") if self.scans.len() > 1 => {
                let is_region = |scan: &Scan| {
                    scan.labels == last.labels && (self.format == Format::Table || scan.number == last.number)
                };
                let or_all = if is_table && self.scans.iter().all(is_region) { ", or all with `scan=all`" } else { "" };
                let (count, ids) = (self.scans.len(), ids());
                let detail = format!("The file holds {count} scans: {ids}. Choose one with `scan`{or_all}.");
                return refuse(Fault::Ambiguous, detail);
            }
            Some(ALL_REGIONS) if is_table && self.scans.len() == 1 => return Ok(last),
            None | Some("" | "last") => return Ok(last),
            Some(wanted) if self.format == Format::Nexus && wanted != "/" => wanted.trim_matches('/'),
            Some(wanted) if matches!(self.format, Format::Nexus | Format::Xlsx) => wanted,
            Some(wanted) => scan::without_leading_zeros(wanted),
        };
        let numbered: Vec<&Scan> = self.scans.iter().filter(|scan| scan.number == wanted).collect();
        match numbered[..] {
            [only] => Ok(only),
            [] => match self.scans.iter().find(|scan| scan.full_id() == wanted || scan.path.as_deref() == Some(wanted))
            {
                Some(scan) => Ok(scan),
                None => refuse(Fault::Invalid, format!("The file has no scan {}. It holds {}.", quoted(wanted), ids())),
            },
            _ => {
                let uses =
                    numbered.iter().map(|s| format!("{} (line {}, {} rows)", s.full_id(), s.line, s.row_count()));
                let detail = format!(
                    "The scan number {wanted} is used {} times in this file. Choose one with `scan`: {}.",
                    numbered.len(),
                    listed(uses)
                );
                refuse(Fault::Ambiguous, detail)
            }
        }
    }
}
