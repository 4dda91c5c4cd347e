//! Previewing a scan file, and telling its rows.

use std::collections::HashSet;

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
    /// The scan, as the preview names it, or `last`. A file of one scan needs none.
    scan: Option<String>,
    /// A column for each input, parted by commas. By default, those named like the inputs.
    x: Option<String>,
    /// A column for each output, parted by commas. By default, those named like the outputs.
    y: Option<String>,
    /// The column of times or monitor counts. By default, one named `exposure`; empty for none.
    exposure: Option<String>,
    /// A column of standard deviations for each of `y`.
    error: Option<String>,
    /// A column of variances for each of `y`. By default, as the CSV export names them; empty for none.
    variance: Option<String>,
    /// In a long table, the column that says which output a row holds. By default, one named like the axis, or `task`.
    channel: Option<String>,
    /// The decimal mark, where the file does not show it.
    #[param(inline)]
    decimal: Option<DecimalMark>,
    /// The encoding of a file without a byte-order mark, such as `windows-1252`.
    encoding: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct FilePreview {
    format: Format,
    encoding: &'static str,
    scans: Vec<ScanPreview>,
}

#[derive(Serialize, ToSchema)]
struct ScanPreview {
    /// The scan's number; `2.2` for the second use of number 2.
    scan: String,
    /// The command that made it.
    #[schema(required)]
    title: Option<String>,
    /// `Time#2` is the second column labelled `Time`.
    columns: Vec<String>,
    /// One for each column, if the file has a line of units.
    units: Vec<String>,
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
            let scans = file.scans.iter().map(preview).collect();
            Ok(FilePreview { format: file.format, encoding: file.encoding, scans })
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
            false => self.tell_batch(&snapshot, batch, false).await?,
        };
        // They would point into a JSON body that the client never wrote.
        receipt.notices.iter_mut().for_each(|notice| notice.pointer = None);
        receipt.notices.extend(notices(&extraction.notices));
        let (told, skipped) = (extraction.rows() - already_told, extraction.skipped.count);
        let skipped_rows = extraction.skipped.examples;
        Ok(ScanReceipt { receipt, format, scan, columns, told, already_told, skipped, skipped_rows })
    }
}

fn notices(details: &[String]) -> impl Iterator<Item = Notice> {
    details.iter().map(|detail| Notice { code: "file", pointer: None, detail: detail.clone() })
}

fn preview(scan: &Scan) -> ScanPreview {
    let shown = |cell| match cell {
        Cell::Number(value) => Value::from(value),
        Cell::Missing("") => Value::Null,
        Cell::Missing(text) | Cell::Text(text) | Cell::Ambiguous(text) => text.into(),
    };
    let last = scan.row_count().checked_sub(1);
    ScanPreview {
        scan: scan.id.clone(),
        title: scan.title.clone(),
        columns: scan.columns.clone(),
        units: scan.units.clone(),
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
    let scan = file.scan(scan.as_deref())?;
    let mapping = Mapping::new(scan, &target, &Choices { x, y, error, variance, exposure, channel })?;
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
