//! Proposing an experiment for a scan file.

use gp::{LARGEST_NUMBER, Space};
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::scans::ScanOptions;
use crate::definition::language;
use crate::error::Result;
use crate::experiments::Experiments;
use crate::experiments::wire::readings::Batch;
use crate::experiments::wire::shapes::Notice;
use crate::limits::Limits;
use scans::{Choices, Mapping, Proposal, ReadOptions, TargetOutputs, UsedColumns};

#[derive(Serialize, ToSchema)]
pub struct ProposedExperiment {
    /// With the ranges and units of their columns. These, the `outputs` and a name make a definition.
    #[schema(value_type = Vec<language::Input>)]
    inputs: Value,
    #[schema(value_type = language::Outputs)]
    outputs: Value,
    /// With these, `POST scans` tells the file to that experiment.
    #[schema(value_type = BTreeMap<String, String>)]
    parameters: Map<String, Value>,
    columns: UsedColumns,
    /// The rows that would be told, and those that would not.
    rows: usize,
    skipped: usize,
    notices: Vec<Notice>,
}

impl Experiments {
    pub async fn propose(&self, bytes: Vec<u8>, options: ScanOptions) -> Result<ProposedExperiment> {
        let limits = self.limits;
        self.reading_files.run(move || propose(&bytes, options, &limits)).await
    }
}

fn propose(bytes: &[u8], options: ScanOptions, limits: &Limits) -> Result<ProposedExperiment> {
    let ScanOptions { scan, x, y, exposure, error, variance, channel, decimal, encoding, units, run, .. } = options;
    let file = scans::read(bytes, &ReadOptions::new(scan.as_deref(), encoding.clone(), decimal))?;
    let (scan_name, scan) = (&scan, file.scan(scan.as_deref())?);
    let Proposal { target, ranges, axis_unit, mut choices } =
        Proposal::new(scan, Choices { x, y, error, variance, exposure, channel, units })?;

    let inputs = target.inputs.iter().zip(ranges).map(|(input, [min, max])| {
        Value::Object(given(json!({"name": input.name, "min": min, "max": max, "unit": input.unit})))
    });
    let inputs: Value = inputs.collect();
    let outputs = match &target.outputs {
        TargetOutputs::Tasks(names) => json!({"tasks": names}),
        TargetOutputs::Axis { name, values } => {
            json!({"axis": given(json!({"name": name, "unit": axis_unit, "values": values}))})
        }
    };
    let rearranged = scan.rearranged(&target, &choices);
    let exposure_notice = choices.propose_exposure(rearranged.as_ref().unwrap_or(scan), &target)?;
    let mapping = Mapping::new(rearranged.as_ref().unwrap_or(scan), &target, &choices)?;
    let space = Space::read(&inputs, &outputs, &limits.for_gp())?;
    let mut extraction = mapping.extract(LARGEST_NUMBER, Batch::capacity(&space, limits))?;
    extraction.question.take().map_or(Ok(()), Err)?;
    extraction.notices.extend(exposure_notice);

    let Choices { x, y, error, variance, exposure, channel, units } = &choices;
    let parameters = given(json!({
        "scan": scan_name, "x": x, "y": y, "exposure": exposure, "error": error, "variance": variance,
        "channel": channel, "decimal": decimal, "encoding": encoding, "units": units, "run": run,
    }));
    let (rows, skipped) = (extraction.rows(), extraction.skipped.count);
    let notices = super::scans::notices(&extraction.notices).collect();
    Ok(ProposedExperiment { inputs, outputs, parameters, columns: mapping.used_columns(), rows, skipped, notices })
}

/// The fields that are not null.
fn given(object: Value) -> Map<String, Value> {
    let mut fields = object.as_object().cloned().unwrap_or_default();
    fields.retain(|_, value| !value.is_null());
    fields
}
