//! Previewing a scan file, and telling its rows.

use std::collections::{BTreeMap, HashSet};

use gp::{LARGEST_NUMBER, Outputs, Space};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::tell::Receipt;
use crate::error::{Code, Error, Result};
use crate::experiments::Experiments;
use crate::experiments::wire::readings::{Batch, Row};
use crate::experiments::wire::shapes::Notice;
use crate::scans::{self, Cell, Choices, DecimalMark, Extraction, Fault, Format, Mapping, Quantity, ReadOptions};
use crate::scans::{Scan, ScanError, SkippedRow, Target, TargetOutputs, UsedColumns};
use crate::store::observations;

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
    /// The scan, as the preview names it, or `last`. A file of one scan, or with a NeXus default, needs none.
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
    extraction: Extraction,
    keys: Vec<String>,
}

impl Experiments {
    pub async fn preview(&self, bytes: Vec<u8>, options: PreviewOptions) -> Result<FilePreview> {
        let options = ReadOptions { encoding: options.encoding, decimal: options.decimal, ..ReadOptions::default() };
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
        let Parsed { format, scan, columns, extraction, keys } = parsed;

        let known = observations::known_keys(&mut self.store.connection().await?, snapshot.head.id, &keys).await?;
        let definition = snapshot.definition.clone();
        let work = move || Ok((untold(&extraction, known, &definition.space)?, extraction));
        let ((batch, already_told), extraction) = self.reading_files.run(work).await?;

        let mut receipt = match batch.is_empty() {
            true => Receipt { ids: Vec::new(), stored: 0, revision: snapshot.head.revision, notices: Vec::new() },
            false => self.tell_batch(&snapshot, batch, super::tell::Telling::Upload).await?,
        };
        // They would point into a JSON body that the client never wrote.
        receipt.notices.iter_mut().for_each(|notice| notice.pointer = None);
        receipt.notices.extend(notices(&extraction.notices));
        let (told, skipped) = (extraction.rows() - already_told, extraction.skipped.count);
        let skipped_rows = extraction.skipped.examples;
        Ok(ScanReceipt { receipt, format, scan, columns, told, already_told, skipped, skipped_rows })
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
        rows: scan.row_count(),
        first: last.map(|_| scan.row(0).map(shown).collect()),
        last: last.map(|last| scan.row(last).map(shown).collect()),
        skipped: scan.skipped.count,
        skipped_rows: scan.skipped.examples.clone(),
        notices: notices(&scan.notes).collect(),
    }
}

fn parse(bytes: &[u8], space: &Space, options: ScanOptions, capacity: usize) -> Result<Parsed> {
    let ScanOptions { scan, x, y, exposure, error, variance, channel, decimal, encoding } = options;
    if let Some(input) = space.inputs.iter().find(|input| !input.choices.is_empty()) {
        let rule = "has `choices`, but a scan file gives only numbers. Send a CSV table to `observations` instead.";
        return Err(Error::invalid("", format!("The input {:?} {rule}", input.name)));
    }
    let inputs = space.inputs.iter().map(|input| Quantity { name: input.name.clone(), unit: input.unit.clone() });
    let (outputs, output_names) = match &space.outputs {
        Outputs::Tasks(names) => (TargetOutputs::Tasks(names.clone()), &names[..]),
        Outputs::Axis { name, values, .. } => {
            (TargetOutputs::Axis { name: name.clone(), values: values.clone() }, std::slice::from_ref(name))
        }
    };
    let target = Target { inputs: inputs.collect(), outputs };
    let chosen =
        [&x, &y, &exposure, &error, &variance, &channel].into_iter().flatten().flat_map(|list| list.split(','));
    let own = space.inputs.iter().map(|input| &input.name).chain(output_names).map(String::as_str);
    let expected_names = chosen.chain(own).map(String::from).collect();

    let file = scans::read(bytes, &ReadOptions { encoding, decimal, expected_names })?;
    let (scan, choices) = (file.scan(scan.as_deref())?, Choices { x, y, error, variance, exposure, channel });
    let rearranged = scan.rearranged(&target, &choices);
    let mapping = Mapping::new(rearranged.as_ref().unwrap_or(scan), &target, &choices)?;
    let extraction = mapping.extract(LARGEST_NUMBER, capacity)?;
    let keys = extraction.keys().collect();
    Ok(Parsed { format: file.format, scan: scan.id.clone(), columns: mapping.used_columns(), extraction, keys })
}

/// The readings whose keys are not `known`, and the count of rows whose keys are.
fn untold(extraction: &Extraction, known: Vec<String>, space: &Space) -> Result<(Batch, usize)> {
    let known: HashSet<String> = known.into_iter().collect();
    let (readings, already_told) = extraction.untold(|key| known.contains(key));
    let with_gaps = |values: &[Option<f64>]| values.iter().map(|value| value.unwrap_or(f64::NAN)).collect::<Vec<_>>();
    let mut batch = Batch::new(space);
    for reading in readings {
        let (y, variance) = (with_gaps(&reading.y), with_gaps(&reading.variance));
        let variance = reading.variance.iter().any(Option::is_some).then_some(&variance[..]);
        let (x, key) = (Some(&reading.x[..]), Some(&*reading.key));
        batch
            .push(Row { x, y: &y, variance, exposure: reading.exposure, key, ..Row::default() })
            .map_err(|error| Error::new(error.code, format!("On line {}: {}", reading.line, error.detail)))?;
    }
    Ok((batch, already_told))
}
