//! Previewing a scan file, and telling its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use gp::{LARGEST_NUMBER, Outputs, Space};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::tell::Receipt;
use super::uploads::Sending;
use crate::error::{Code, Error, Result};
use crate::experiments::Experiments;
use crate::experiments::wire::readings::Batch;
use crate::experiments::wire::shapes::Notice;
use scans::{Cell, Choices, DecimalMark, Fault, Format, Mapping, Quantity, ReadOptions};
use scans::{Overlap, Scan, ScanError, SkippedRow, Target, TargetOutputs, Units, UsedColumns};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct PreviewOptions {
    /// The decimal mark, where the file does not show it.
    #[param(inline)]
    decimal: Option<DecimalMark>,
    /// The encoding of a file without a byte-order mark, such as `windows-1252`.
    encoding: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ScanOptions {
    /// The scan, as the preview names it; `last`; or `all` for a table's regions together. A file of one scan, or
    /// with a NeXus default, needs none.
    pub(super) scan: Option<String>,
    /// A column for each input, parted by commas. By default, those named like the inputs.
    pub(super) x: Option<String>,
    /// A column for each output, parted by commas. By default, those named like the outputs, or a NeXus
    /// file's signal. One name stands for all channels of a spectrum.
    pub(super) y: Option<String>,
    /// The column of times or monitor counts. By default, one named `exposure`; empty for none.
    pub(super) exposure: Option<String>,
    /// A column of standard deviations for each of `y`. By default, a NeXus file's errors; empty for none.
    pub(super) error: Option<String>,
    /// A column of variances for each of `y`. By default, as the CSV export names them; empty for none.
    pub(super) variance: Option<String>,
    /// In a long table, the column that says which output a row holds. By default, one named like the axis, or `task`.
    pub(super) channel: Option<String>,
    /// The decimal mark, where the file does not show it.
    #[param(inline)]
    pub(super) decimal: Option<DecimalMark>,
    /// The encoding of a file without a byte-order mark, such as `windows-1252`.
    pub(super) encoding: Option<String>,
    /// For a column whose unit is not its input's: `convert` it by a power of ten, or `ignore` its unit.
    #[param(inline)]
    pub(super) units: Option<Units>,
    /// For a file that has some rows in common with one told before: it is a `new_pass`, and all its rows are stored;
    /// it is to `replace` that one; or only its other rows are stored, to `merge` the two.
    #[param(inline)]
    pub(super) overlap: Option<Overlap>,
    /// A name for this pass. The file is then compared only with those that were told under the same name.
    pub(super) run: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct FilePreview {
    format: Format,
    /// `binary` for a file that is not text.
    encoding: &'static str,
    /// The scan that the file names as its default. It is listed first.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    default: Option<String>,
    scans: Vec<ScanPreview>,
}

#[derive(Serialize, ToSchema)]
struct ScanPreview {
    /// The scan's number, or the name of its entry or sheet; `2.2` for the second use of number 2.
    scan: String,
    /// The command that made it.
    #[schema(required)]
    title: Option<String>,
    /// `Time#2` is the second column labelled `Time`.
    columns: Vec<String>,
    /// One for each column, if the file has a line of units.
    units: Vec<String>,
    /// Further names that find a column, by column.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(required = false)]
    aliases: BTreeMap<String, Vec<String>>,
    /// The columns that the file says were scanned.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    axes: Vec<String>,
    /// The column that the file says is the reading.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    signal: Option<String>,
    /// The fields that have a column for each channel. `y` takes one of these names for all its columns.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    spectra: Vec<String>,
    /// True for a map that this service wrote, whose values are a model's and not readings.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    model_map: bool,
    rows: usize,
    /// The first row: numbers, the text of other cells, and null for empty ones. Null if there are no rows.
    #[schema(required)]
    first: Option<Vec<Value>>,
    #[schema(required)]
    last: Option<Vec<Value>>,
    /// Lines among the rows that are not whole rows.
    skipped: usize,
    /// The first ten of them.
    skipped_rows: Vec<SkippedRow>,
    notices: Vec<Notice>,
}

/// Every row of the scan is counted once: as `told`, `already_told` or `skipped`.
#[derive(Serialize, ToSchema)]
pub struct ScanReceipt {
    /// The new readings.
    #[serde(flatten)]
    pub receipt: Receipt,
    format: Format,
    scan: String,
    columns: UsedColumns,
    /// Rows told now. In a long table, several make one reading.
    told: usize,
    already_told: usize,
    /// The ids of the readings that were retracted, because this file completes or corrects their rows.
    replaced: Vec<i64>,
    skipped: usize,
    /// The first ten of them.
    skipped_rows: Vec<SkippedRow>,
}

impl From<ScanError> for Error {
    fn from(error: ScanError) -> Self {
        let code = match error.fault {
            Fault::Unreadable => Code::Unreadable,
            Fault::Ambiguous => Code::Ambiguous,
            Fault::Invalid => Code::Invalid,
            Fault::TooLarge => Code::TooLarge,
            Fault::Ours => Code::Unavailable,
        };
        Self { code, pointer: error.parameter.map(|parameter| format!("/{parameter}")), detail: error.detail }
    }
}

/// A file read for one experiment.
struct Parsed {
    format: Format,
    scan: String,
    columns: UsedColumns,
    sending: Sending,
}

impl Experiments {
    pub async fn preview(&self, bytes: Vec<u8>, options: PreviewOptions) -> Result<FilePreview> {
        let options = ReadOptions::new(None, options.encoding, options.decimal);
        let work = move || {
            let file = scans::read(&bytes, &options)?;
            let default = file.default_scan().map(|scan| scan.id.clone());
            let mut scans: Vec<ScanPreview> = file.scans.iter().map(preview).collect();
            scans.sort_by_key(|scan| Some(&scan.scan) != default.as_ref());
            Ok(FilePreview { format: file.format, encoding: file.encoding, default, scans })
        };
        self.reading_files.run(work).await
    }

    pub async fn tell_scan(&self, name: &str, bytes: Vec<u8>, options: ScanOptions) -> Result<ScanReceipt> {
        let snapshot = self.snapshot(name).await?;
        snapshot.check_writable()?;
        let (definition, capacity) = (snapshot.definition.clone(), Batch::capacity(snapshot.space(), &self.limits));
        let parsed = self.reading_files.run(move || parse(&bytes, &definition.space, options, capacity)).await?;
        let Parsed { format, scan, columns, sending } = parsed;

        let (mut receipt, upload) = self.store_upload(&snapshot, &sending).await?;
        let (extraction, already_told, mut replaced) = (&sending.extraction, upload.already_told, upload.superseded);
        replaced.sort_unstable();
        // They would point into a JSON body that the client never wrote.
        receipt.notices.iter_mut().for_each(|notice| notice.pointer = None);
        receipt.notices.extend(notices(&extraction.notices).chain(notices(upload.notice.as_slice())));
        let (told, skipped) = (extraction.rows() - already_told, extraction.skipped.count);
        let skipped_rows = extraction.skipped.examples.clone();
        Ok(ScanReceipt { receipt, format, scan, columns, told, already_told, replaced, skipped, skipped_rows })
    }
}

pub(super) fn notices(details: &[String]) -> impl Iterator<Item = Notice> {
    details.iter().map(|detail| Notice { code: "file", pointer: None, detail: detail.clone() })
}

fn preview(scan: &Scan) -> ScanPreview {
    let shown = |cell| match cell {
        Cell::Number(value) => Value::from(value),
        Cell::Missing("") => Value::Null,
        Cell::Missing(text) | Cell::Text(text) | Cell::Ambiguous(text) => text.into(),
    };
    let last = scan.row_count().checked_sub(1);
    let name = |column: usize| scan.columns[column].clone();
    let aliased = (0..scan.columns.len()).filter(|&column| !scan.aliases(column).is_empty());
    ScanPreview {
        scan: scan.id.clone(),
        title: scan.title.clone(),
        columns: scan.columns.clone(),
        units: scan.units.clone(),
        aliases: aliased.map(|column| (name(column), scan.aliases(column).to_vec())).collect(),
        axes: scan.axes().into_iter().map(name).collect(),
        signal: scan.signal().map(name),
        spectra: scan.spectrum_names(),
        model_map: scan.is_model_map,
        rows: scan.row_count(),
        first: last.map(|_| scan.row(0).map(shown).collect()),
        last: last.map(|last| scan.row(last).map(shown).collect()),
        skipped: scan.skipped.count,
        skipped_rows: scan.skipped.examples.clone(),
        notices: notices(&scan.notes).collect(),
    }
}

fn parse(bytes: &[u8], space: &Space, options: ScanOptions, capacity: usize) -> Result<Parsed> {
    let ScanOptions { scan, x, y, exposure, error, variance, channel, decimal, encoding, units, overlap, run } =
        options;
    let inputs = space.inputs.iter().map(|input| Quantity {
        name: input.name.clone(),
        unit: input.unit.clone(),
        choices: input.choices.clone(),
    });
    let outputs = match &space.outputs {
        Outputs::Tasks(names) => TargetOutputs::Tasks(names.clone()),
        Outputs::Axis { name, values, .. } => TargetOutputs::Axis { name: name.clone(), values: values.clone() },
    };
    let target = Target { inputs: inputs.collect(), outputs };

    let file = scans::read(bytes, &ReadOptions::new(scan.as_deref(), encoding, decimal))?;
    let (scan, choices) = (file.scan(scan.as_deref())?, Choices { x, y, error, variance, exposure, channel, units });
    let rearranged = scan.rearranged(&target, &choices);
    let mapping = Mapping::new(rearranged.as_ref().unwrap_or(scan), &target, &choices)?;
    let sending = Sending { extraction: Arc::new(mapping.extract(LARGEST_NUMBER, capacity)?), overlap, run };
    Ok(Parsed { format: file.format, scan: scan.id.clone(), columns: mapping.used_columns(), sending })
}
