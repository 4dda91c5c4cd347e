//! Which columns of a scan hold an experiment's positions, values, errors and exposure.

use serde::Serialize;
use utoipa::ToSchema;

use super::arrays::Spectrum;
use super::columns::Finder;
use super::error::{Fault, ScanError, listed, quoted};
use super::number;
use super::scan::Scan;
use super::units::Units;

/// What an experiment takes.
#[derive(Debug, Clone)]
pub struct Target {
    pub inputs: Vec<Quantity>,
    pub outputs: TargetOutputs,
}

#[derive(Debug, Clone)]
pub struct Quantity {
    pub name: String,
    pub unit: Option<String>,
    /// If it has any, its value is the index of one.
    pub choices: Vec<String>,
}

#[derive(Debug, Clone)]
pub enum TargetOutputs {
    Tasks(Vec<String>),
    Axis { name: String, values: Vec<f64> },
}

impl TargetOutputs {
    pub fn count(&self) -> usize {
        match self {
            Self::Tasks(names) => names.len(),
            Self::Axis { values, .. } => values.len(),
        }
    }
}

/// The columns that the user named, each a list parted by commas. An empty name stands for no column.
#[derive(Debug, Clone, Default)]
pub struct Choices {
    pub x: Option<String>,
    pub y: Option<String>,
    /// Standard deviations.
    pub error: Option<String>,
    pub variance: Option<String>,
    pub exposure: Option<String>,
    /// In a long table, the column that says which output a row holds.
    pub channel: Option<String>,
    pub units: Option<Units>,
}

/// The columns that were read, as the preview names them.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct UsedColumns {
    pub x: Vec<String>,
    /// One for each output, null where the file has none; only one in a long table.
    pub y: Vec<Option<String>>,
    pub error: Vec<Option<String>>,
    pub variance: Vec<Option<String>>,
    pub exposure: Option<String>,
    pub channel: Option<String>,
}

pub struct Mapping<'a> {
    pub(super) scan: &'a Scan,
    pub(super) target: &'a Target,
    pub(super) x: Vec<usize>,
    /// For each input, the power of ten that brings its column to its unit.
    pub(super) exponents: Vec<i32>,
    pub(super) y: Vec<Option<usize>>,
    /// As long as `y`, or empty.
    pub(super) error: Vec<Option<usize>>,
    pub(super) variance: Vec<Option<usize>>,
    pub(super) exposure: Option<usize>,
    pub(super) channel: Option<usize>,
    /// As in our own CSV export.
    pub(super) retracted: Option<usize>,
    /// False if the user said that there is none.
    pub(super) expects_exposure: bool,
    pub(super) notices: Vec<String>,
    /// What the user must choose before any row is stored.
    pub(super) question: Option<ScanError>,
    pub(super) finder: Finder<'a>,
}

impl<'a> Mapping<'a> {
    pub fn new(scan: &'a Scan, target: &'a Target, choices: &Choices) -> Result<Self, ScanError> {
        let (x, exponents, y, error, variance, notices, question) = Default::default();
        let finder = Finder::new(scan);
        let (exposure, channel, retracted) = (None, None, finder.find("retracted").ok().flatten());
        let expects_exposure = choices.exposure.as_deref() != Some("");
        let mut mapping = Self {
            scan,
            target,
            x,
            exponents,
            y,
            error,
            variance,
            exposure,
            channel,
            retracted,
            expects_exposure,
            notices,
            question,
            finder,
        };
        mapping.map_positions(choices.x.as_deref())?;
        mapping.map_channel(choices)?;
        mapping.exposure = mapping.optional("exposure", choices.exposure.as_deref())?;
        mapping.map_values(choices)?;
        mapping.map_noise(choices)?;
        mapping.match_units(choices.units)?;
        Ok(mapping)
    }

    pub fn used_columns(&self) -> UsedColumns {
        let name = |column: usize| self.scan.columns[column].clone();
        let names = |columns: &[Option<usize>]| columns.iter().map(|column| column.map(name)).collect();
        UsedColumns {
            x: self.x.iter().copied().map(name).collect(),
            y: names(&self.y),
            error: names(&self.error),
            variance: names(&self.variance),
            exposure: self.exposure.map(name),
            channel: self.channel.map(name),
        }
    }

    pub(super) fn uses(&self, column: usize) -> bool {
        let optional = [&self.y[..], &self.error, &self.variance, &[self.exposure, self.channel]];
        self.x.contains(&column) || optional.iter().any(|columns| columns.contains(&Some(column)))
    }

    /// A table is long if it has a column named like the axis, or `task`, and one column of values.
    fn map_channel(&mut self, choices: &Choices) -> Result<(), ScanError> {
        let name = match &self.target.outputs {
            TargetOutputs::Tasks(names) if names.len() == 1 && choices.channel.is_none() => return Ok(()),
            TargetOutputs::Tasks(_) => "task",
            TargetOutputs::Axis { name, .. } => name,
        };
        self.channel = match &choices.channel {
            Some(chosen) => self.named("channel", chosen, 1)?[0],
            None if choices.y.as_ref().is_some_and(|list| self.scan.names_in(list).len() > 1) => None,
            None if !self.scan.spectrum_names().is_empty() => None,
            None => self.finder.find(name).map_err(|error| error.about("channel"))?,
        };
        Ok(())
    }

    fn map_values(&mut self, choices: &Choices) -> Result<(), ScanError> {
        let outputs = &self.target.outputs;
        let is_axis = matches!(outputs, TargetOutputs::Axis { .. });
        let spectrum = self.scan.spectrum(choices.y.as_deref()).filter(|_| is_axis || choices.y.is_some());
        self.y = match (&choices.y, self.channel, outputs) {
            (_, None, _) if let Some(spectrum) = spectrum => self.spectrum_columns(&spectrum)?,
            (Some(list), Some(_), _) => self.named("y", list, 1)?,
            (Some(list), None, _) => self.named("y", list, outputs.count())?,
            (None, Some(_), _) => vec![self.signal().or_else(|| self.only_spare_column(choices))],
            (None, None, TargetOutputs::Axis { values, .. }) => {
                let scan = self.scan;
                self.channel_columns(values, 0..scan.columns.len(), |column| number::leading(&scan.labels[column]))?
            }
            (None, None, TargetOutputs::Tasks(names)) if let ([name], Some(signal)) = (&names[..], self.signal()) => {
                // A motor may well be called `y`, as an unnamed output is.
                let named = self.unused(name).map_err(|error| error.about("y"))?;
                let named = named.filter(|column| !self.scan.axes().contains(column));
                if named.is_none() && name != "y" {
                    let (name, signal) = (quoted(name), quoted(&self.scan.columns[signal]));
                    self.notices.push(format!("No column is called {name}, so the file's signal, {signal}, was read."));
                }
                vec![named.or(Some(signal))]
            }
            (None, None, TargetOutputs::Tasks(names)) => {
                let found = names.iter().map(|name| self.unused(name).map_err(|error| error.about("y")));
                found.collect::<Result<_, _>>()?
            }
        };
        let absent = self.y.iter().filter(|column| column.is_none()).count();
        if absent == self.y.len() {
            let wanted = match (self.channel, outputs) {
                (Some(_), _) => "plainly holds the values".to_owned(),
                (None, TargetOutputs::Tasks(names)) => format!("is called {}", listed(names.iter().map(|n| quoted(n)))),
                (None, TargetOutputs::Axis { name, .. }) => format!("is called {}, or by a value of it", quoted(name)),
            };
            let detail = format!("No column {wanted}. {} Name the values' column with `y`.", self.finder.inventory());
            return Err(ScanError::new(Fault::Invalid, detail).about("y"));
        }
        if absent > 0 && choices.y.is_none() {
            self.notices.push(format!("The file has no column for {absent} of the {} outputs.", self.y.len()));
        }
        Ok(())
    }

    fn map_noise(&mut self, choices: &Choices) -> Result<(), ScanError> {
        let count = self.y.len();
        let stated: Vec<Option<usize>> = self.y.iter().map(|column| self.scan.errors_of((*column)?)).collect();
        match (&choices.error, &choices.variance) {
            (Some(_), Some(_)) => {
                return Err(ScanError::new(Fault::Invalid, "Give `error` or `variance`, not both.").about("variance"));
            }
            (Some(list), None) if !list.is_empty() => self.error = self.beside_values("error", list)?,
            (None, Some(list)) if !list.is_empty() => self.variance = self.beside_values("variance", list)?,
            (None, None) if stated.iter().any(Option::is_some) => self.error = stated,
            (None, None) if count == 1 => self.variance.extend(self.optional("variance", None)?.map(Some)),
            (None, None) if self.scan.labels.iter().any(|label| label.starts_with("variance ")) => {
                let beside = |column: usize| self.finder.find(&format!("variance {}", self.scan.labels[column]));
                let found = self.y.iter().map(|column| column.map_or(Ok(None), beside)).collect::<Result<_, _>>();
                self.variance = found.map_err(|error| error.about("variance"))?;
            }
            _ => {}
        }
        // Unlike `variance`, the word is also used for standard errors, relative errors and fault codes.
        if choices.error.is_none()
            && self.error.is_empty()
            && self.variance.is_empty()
            && matches!(self.unused("error"), Ok(Some(_)))
        {
            self.notices.push(
                "The column \"error\" was not used. If it holds standard deviations, name it with `error`.".into(),
            );
        }
        Ok(())
    }

    fn signal(&self) -> Option<usize> {
        self.scan.signal().filter(|&column| !self.uses(column))
    }

    /// A column for each of `y`: those listed, or the same channels of another spectrum.
    fn beside_values(&self, parameter: &'static str, list: &str) -> Result<Vec<Option<usize>>, ScanError> {
        let (Some(spectrum), Some(view)) = (self.scan.spectrum(Some(list)), &self.scan.view) else {
            return self.named(parameter, list, self.y.len());
        };
        Ok(self.y.iter().map(|column| Some(spectrum.columns.start + view.channel((*column)?)?)).collect())
    }

    /// For each output its channel: by the values of the file's axis, and without one by order or by number.
    fn spectrum_columns(&mut self, spectrum: &Spectrum) -> Result<Vec<Option<usize>>, ScanError> {
        let (outputs, Spectrum { columns, axis, .. }) = (&self.target.outputs, spectrum);
        let value = |channel: usize| axis.map_or(channel as f64, |axis| axis[channel]);
        let found = match outputs {
            TargetOutputs::Axis { values, .. } if axis.is_some() || values.len() != columns.len() => {
                self.channel_columns(values, columns.clone(), |column| vec![value(column - columns.start)])?
            }
            _ if outputs.count() == columns.len() => columns.clone().map(Some).collect(),
            _ => Vec::new(),
        };
        // Numbers of channels that match only in part do so by chance.
        let is_matched = if axis.is_some() { found.iter().any(Option::is_some) } else { !found.contains(&None) };
        if found.is_empty() || !is_matched {
            let detail = format!(
                "{} is a spectrum of {} channels from {:?} to {:?}, which are not the experiment's {} outputs. Give the \
                 experiment that axis, or name single channels with `y`, such as {}.",
                quoted(spectrum.name),
                columns.len(),
                value(0),
                value(columns.len() - 1),
                outputs.count(),
                quoted(&self.scan.columns[columns.start])
            );
            return Err(ScanError::new(Fault::Invalid, detail).about("y"));
        }
        Ok(found)
    }

    /// The column that the user chose, or else the one named like the option.
    fn optional(&self, parameter: &'static str, chosen: Option<&str>) -> Result<Option<usize>, ScanError> {
        match chosen {
            Some(name) => Ok(self.named(parameter, name, 1)?[0]),
            None if matches!(&self.target.outputs, TargetOutputs::Tasks(names) if names.iter().any(|n| n == parameter)) => {
                Ok(None)
            }
            None => self.unused(parameter).map_err(|error| error.about(parameter)),
        }
    }

    fn unused(&self, name: &str) -> Result<Option<usize>, ScanError> {
        Ok(self.finder.find(name)?.filter(|&column| !self.uses(column)))
    }

    pub(super) fn named(
        &self,
        parameter: &'static str,
        list: &str,
        count: usize,
    ) -> Result<Vec<Option<usize>>, ScanError> {
        let mut names = self.scan.names_in(list);
        if names.len() < count {
            names = list.split(',').map(str::trim).collect();
        }
        if names.len() != count {
            let detail = format!("`{parameter}` names {} columns, and this experiment takes {count}.", names.len());
            return Err(ScanError::new(Fault::Invalid, detail).about(parameter));
        }
        let column = |name: &str| (!name.is_empty()).then(|| self.finder.require(name)).transpose();
        names.into_iter().map(column).collect::<Result<_, _>>().map_err(|error| error.about(parameter))
    }

    fn only_spare_column(&self, choices: &Choices) -> Option<usize> {
        let noise = [choices.error.as_deref().unwrap_or("error"), choices.variance.as_deref().unwrap_or("variance")];
        let noise = noise.map(|name| self.finder.find(name).ok().flatten());
        let mut spare = (0..self.scan.columns.len()).filter(|&c| !self.uses(c) && !noise.contains(&Some(c)));
        let only = spare.next().filter(|_| spare.next().is_none());
        only.or_else(|| ["y", "value"].into_iter().find_map(|name| self.unused(name).ok().flatten()))
    }

    /// For each value of the axis, the column `among` these that stands for it.
    fn channel_columns(
        &mut self,
        values: &[f64],
        among: std::ops::Range<usize>,
        stands_for: impl Fn(usize) -> Vec<f64>,
    ) -> Result<Vec<Option<usize>>, ScanError> {
        let axis = Axis::new(values);
        let (mut columns, mut strangers) = (vec![None; values.len()], Vec::new());
        for column in among.filter(|&column| !self.uses(column)) {
            let (label, readings) = (&self.scan.labels[column], stands_for(column));
            match readings.iter().find_map(|&value| axis.channel(value)) {
                Some(channel) => match columns[channel].replace(column) {
                    Some(first)
                        if (0..self.scan.row_count())
                            .any(|r| self.scan.cell(r, first) != self.scan.cell(r, column)) =>
                    {
                        let detail = format!(
                            "Columns {} and {} both stand for {}, and their values differ. Remove one, or list the \
                             columns with `y`.",
                            first + 1,
                            column + 1,
                            values[channel]
                        );
                        return Err(ScanError::new(Fault::Ambiguous, detail).about("y"));
                    }
                    _ => {}
                },
                None if !readings.is_empty() => strangers.push(label),
                None => {}
            }
        }
        if !strangers.is_empty() {
            self.notices.push(format!("These columns are not on the experiment's axis: {}.", listed(strangers)));
        }
        Ok(columns)
    }
}

/// A spectrum's values in order, each with its channel.
pub(super) struct Axis(Vec<(f64, usize)>);

impl Axis {
    pub fn new(values: &[f64]) -> Self {
        let mut sorted: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(sorted)
    }

    /// The channel at this value. Files round, so it may be off by a fiftieth of the way to the next channel.
    pub fn channel(&self, value: f64) -> Option<usize> {
        let above = self.0.partition_point(|(known, _)| *known < value);
        (above.saturating_sub(1)..self.0.len().min(above + 1)).find_map(|index| {
            let (known, channel) = self.0[index];
            let neighbours =
                [index.checked_sub(1), Some(index + 1)].into_iter().flatten().filter_map(|i| self.0.get(i));
            let spacing = neighbours.map(|(other, _)| (other - known).abs()).reduce(f64::min);
            ((value - known).abs() <= spacing.map_or(1e-6 * known.abs(), |spacing| spacing / 50.0)).then_some(channel)
        })
    }
}
