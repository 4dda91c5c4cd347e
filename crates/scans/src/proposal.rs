//! The inputs and outputs of an experiment that would take a scan, with a guess at the columns that nobody chose.

use std::collections::HashSet;

use super::course::{distinct, range};
use super::error::{Fault, ScanError, quoted};
use super::guess::Guess;
use super::mapping::{Choices, Quantity, Target, TargetOutputs};
use super::scan::Scan;

/// Fewer columns that are labelled by numbers are more likely detectors than channels.
const FEWEST_CHANNELS: usize = 3;

pub struct Proposal {
    pub target: Target,
    /// The least and greatest value of each input.
    pub ranges: Vec<[f64; 2]>,
    /// Of a spectrum's axis.
    pub axis_unit: Option<String>,
    /// Those given, and the guesses.
    pub choices: Choices,
}

impl Proposal {
    pub fn new(scan: &Scan, mut choices: Choices) -> Result<Self, ScanError> {
        // A binary file says which of its columns are a spectrum. In a table, they are labelled by numbers.
        let stored = scan.spectrum(choices.y.as_deref()).filter(|_| choices.channel.is_none());
        let columns = |list: &Option<String>, parameter| {
            let of_columns = list.as_ref().filter(|list| scan.spectrum(Some(list)).is_none());
            of_columns.map(|list| named(scan, list, parameter)).transpose()
        };
        let (x, y) = (columns(&choices.x, "x")?, columns(&choices.y, "y")?);
        let channel = columns(&choices.channel, "channel")?.and_then(|list| list.first().copied());
        let mut taken: HashSet<usize> = x.iter().chain(&y).flatten().copied().chain(channel).collect();
        for (list, parameter) in
            [(&choices.exposure, "exposure"), (&choices.error, "error"), (&choices.variance, "variance")]
        {
            taken.extend(columns(list, parameter)?.into_iter().flatten());
        }
        taken.extend((0..scan.columns.len()).filter_map(|column| scan.errors_of(column)));
        let is_channel = |&column: &usize| {
            scan.view.as_ref().map_or(scan.label_value(column).is_some(), |view| view.channel(column).is_some())
        };
        let unused = (0..scan.columns.len()).filter(|column| !taken.contains(column));
        let (channels, others): (Vec<_>, Vec<_>) = unused.partition(is_channel);
        let is_wide = y.is_none() && channel.is_none() && scan.view.is_none() && channels.len() >= FEWEST_CHANNELS;
        let guess = Guess::new(scan, &others);
        let mut signals = Vec::new();

        let names = |list: &[usize]| list.iter().map(|&column| scan.exact_name(column)).collect::<Vec<_>>().join(",");
        let (outputs, axis_unit) = if let Some(stored) = stored {
            let numbered = || (0..stored.columns.len()).map(|channel| channel as f64).collect();
            let field = scan.view.as_ref().and_then(|view| view.arrays.channel_field());
            let name = field.map_or("channel", |field| &field.name).into();
            let values =
                stored.axis.map_or_else(numbered, |axis| axis.iter().copied().filter(|at| !at.is_nan()).collect());
            (TargetOutputs::Axis { name, values }, field.and_then(|field| field.unit.as_deref()))
        } else if is_wide {
            let unit =
                scan.columns[channels[0]].split_once(' ').map(|(_, unit)| unit.trim_matches([' ', '(', ')', '[', ']']));
            let values = channels.iter().filter_map(|&column| scan.label_value(column)).collect();
            (TargetOutputs::Axis { name: "channel".into(), values }, unit)
        } else {
            let y = y.map_or_else(|| guess.signal().map(|signal| vec![signal]), Ok)?;
            if y.is_empty() {
                return Err(unnamed("y"));
            }
            signals.clone_from(&y);
            choices.y = Some(names(&y));
            match channel {
                Some(column) => {
                    let (name, values) = (scan.bare_name(column).into(), distinct(scan, column));
                    (TargetOutputs::Axis { name, values }, scan.unit(column))
                }
                None => (TargetOutputs::Tasks(y.iter().map(|&column| scan.bare_name(column).into()).collect()), None),
            }
        };
        let x = x.map_or_else(|| guess.positions(&signals), Ok)?;
        if x.is_empty() {
            return Err(unnamed("x"));
        }
        choices.x = Some(names(&x));
        let input = |&column: &usize| Quantity {
            name: scan.bare_name(column).into(),
            unit: scan.unit(column).map(String::from),
            choices: Vec::new(),
        };
        let ranges = x.iter().map(|&column| range(scan, column).ok_or_else(|| unvarying(scan, column)));
        Ok(Self {
            target: Target { inputs: x.iter().map(input).collect(), outputs },
            ranges: ranges.collect::<Result<_, _>>()?,
            axis_unit: axis_unit.map(String::from),
            choices,
        })
    }
}

/// The columns of a list parted by commas.
fn named(scan: &Scan, list: &str, parameter: &'static str) -> Result<Vec<usize>, ScanError> {
    let names = scan.names_in(list).into_iter().filter(|name| !name.is_empty());
    if names.clone().count() > scan.columns.len() {
        let detail = format!("`{parameter}` names more columns than the scan's {}.", scan.columns.len());
        return Err(ScanError::new(Fault::Invalid, detail).about(parameter));
    }
    names.map(|name| scan.column(name).map_err(|error| error.about(parameter))).collect()
}

fn unnamed(parameter: &'static str) -> ScanError {
    ScanError::new(Fault::Invalid, format!("`{parameter}` names no column. Choose one or more.")).about(parameter)
}

fn unvarying(scan: &Scan, column: usize) -> ScanError {
    let name = quoted(&scan.columns[column]);
    let detail = format!("Column {name} does not hold two different numbers, so it has no range. Choose another.");
    ScanError::new(Fault::Invalid, detail).about("x")
}
