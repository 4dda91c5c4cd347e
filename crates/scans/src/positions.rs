//! The columns that hold an experiment's inputs, and whether they are in its units.

use super::error::{Fault, ScanError, listed, quoted};
use super::mapping::Mapping;
use super::number;
use super::units::{self, Units};

impl<'a> Mapping<'a> {
    pub(super) fn map_positions(&mut self, chosen: Option<&str>) -> Result<(), ScanError> {
        let inputs = &self.target.inputs;
        let names = || listed(inputs.iter().map(|input| &input.name));
        let with_remedy = |error: ScanError| {
            let detail = format!("{} Name the columns that hold {} with `x`.", error.detail, names());
            ScanError::new(error.fault, detail).about("x")
        };
        self.x = match chosen {
            Some(list) => self.named("x", list, inputs.len())?.into_iter().flatten().collect(),
            None => {
                let found = inputs.iter().map(|input| self.finder.require(&input.name));
                found.collect::<Result<_, _>>().map_err(with_remedy)?
            }
        };
        if (0..inputs.len()).any(|input| self.x.get(input).is_none_or(|column| self.x[..input].contains(column))) {
            let detail = format!("`x` must name a different column for each input: {}.", names());
            return Err(ScanError::new(Fault::Invalid, detail).about("x"));
        }
        Ok(())
    }

    /// Sets each input's power of ten, or the question that the user has yet to answer.
    pub(super) fn match_units(&mut self, chosen: Option<Units>) -> Result<(), ScanError> {
        self.exponents = vec![0; self.x.len()];
        if chosen == Some(Units::Ignore) {
            return Ok(());
        }
        for (index, input) in self.target.inputs.iter().enumerate() {
            let Some(wanted) = input.unit.as_deref().filter(|unit| !number::is_missing(unit)) else { continue };
            let Some(found) = self.unit_of(self.x[index], wanted) else { continue };
            let column = quoted(&self.scan.columns[self.x[index]]);
            let facts = format!(
                "Column {column} is in {}, and the input {} in {}.",
                quoted(found),
                quoted(&input.name),
                quoted(wanted)
            );
            let as_they_stand = "`units=ignore` to store the numbers as they stand";
            let (fault, detail) = match (units::exponent(found, wanted), chosen) {
                (Some(exponent), _) if exponent == 0 || chosen.is_some() => {
                    self.exponents[index] = exponent;
                    continue;
                }
                (Some(exponent), _) => (
                    Fault::Ambiguous,
                    format!(
                        "{facts} Send the file with `units=convert` to multiply it by 1e{exponent}, or {as_they_stand}."
                    ),
                ),
                (None, _) => (
                    if chosen.is_some() { Fault::Invalid } else { Fault::Ambiguous },
                    format!(
                        "{facts} Only powers of ten are converted. Convert the column, or send the file with {as_they_stand}."
                    ),
                ),
            };
            let error = ScanError::new(fault, detail).about("units");
            if fault == Fault::Invalid {
                return Err(error);
            }
            self.question.get_or_insert(error);
        }
        self.question = self.question.take().or_else(|| self.mixed_percentages());
        Ok(())
    }

    /// The unit that the file states, or else the end of a label such as `energy_keV`, if it is of the `wanted` kind.
    fn unit_of(&self, column: usize, wanted: &str) -> Option<&'a str> {
        let scan = self.scan;
        let ending = || scan.labels[column].rsplit_once([' ', '_', '/']).map(|(_, ending)| ending);
        let is_of_that_kind = |ending: &&str| ending.len() > 1 && units::exponent(ending, wanted).is_some();
        scan.unit(column).filter(|unit| !number::is_missing(unit)).or_else(|| ending().filter(is_of_that_kind))
    }

    /// `0.55` beside `55%` may be the same or a hundredth of it.
    fn mixed_percentages(&self) -> Option<ScanError> {
        let scan = self.scan;
        let &column = scan.partly_percent.iter().find(|&&column| self.uses(column))?;
        let detail = format!(
            "Column {} has numbers with a per cent sign and numbers without. Write them alike, or send the file with \
             `units=ignore` to read 55% as 55.",
            quoted(&scan.columns[column])
        );
        Some(ScanError::new(Fault::Ambiguous, detail).about("units"))
    }
}
