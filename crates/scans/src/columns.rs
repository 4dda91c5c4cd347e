//! Finds a column by the name that a user or an experiment has for it.

use std::collections::{HashMap, HashSet};

use super::arrays::{Role, Spectrum};
use super::error::{Fault, ScanError, listed, quoted};
use super::scan::{Cell, MOST_ROWS, Scan};
use super::{number, units};

impl Scan {
    /// The column of this name. Failing an exact match, letter case, spaces and then a unit in brackets are ignored.
    /// Several matches are as good as one if they hold the same values.
    pub fn column(&self, name: &str) -> Result<usize, ScanError> {
        Finder::new(self).require(name)
    }

    /// The names in a list parted by commas, where a label may hold commas itself.
    pub(super) fn names_in<'l>(&self, list: &'l str) -> Vec<&'l str> {
        const MOST_COMMAS: usize = 8;
        let known = self.columns.iter().chain(self.other_names.iter().flatten()).filter(|name| name.contains(','));
        let known: HashSet<String> = known.flat_map(|name| [simplify(name), simplify(split_unit(name).0)]).collect();
        let is_known = |name: &str| known.contains(&simplify(name.strip_suffix("#1").unwrap_or(name)));
        let (mut names, mut rest) = (Vec::new(), Some(list));
        while let Some(text) = rest {
            let mut ends = text.match_indices(',').map(|(at, _)| at).chain([text.len()]);
            let first = ends.next().unwrap_or_default();
            let longer = ends.take(if known.is_empty() { 0 } else { MOST_COMMAS });
            let end = longer.filter(|&end| is_known(&text[..end])).last().unwrap_or(first);
            names.push(text[..end].trim());
            rest = text.get(end + 1..);
        }
        names
    }

    /// A name that finds this column and no other: `Time#1` where there is a `Time#2`.
    pub fn exact_name(&self, column: usize) -> String {
        let (label, name) = (&self.labels[column], &self.columns[column]);
        if label == name && self.labels[column + 1..].contains(label) { format!("{label}#1") } else { name.clone() }
    }

    /// The number that labels a spectrum's column, as in `1650` or `1650,5 cm-1`.
    pub fn label_value(&self, column: usize) -> Option<f64> {
        let label = &self.labels[column];
        // A name such as `2theta` also starts with a number.
        let number = label.split(' ').next().filter(|word| number::is_number(word))?;
        number::leading(number).into_iter().reduce(|point, comma| if point.abs() < comma.abs() { point } else { comma })
    }

    /// Further names that find a column, such as a motor's process variable.
    pub fn aliases(&self, column: usize) -> &[String] {
        self.other_names.get(column).map_or(&[], Vec::as_slice)
    }

    /// The columns that the file says were scanned.
    pub fn axes(&self) -> Vec<usize> {
        self.view.iter().flat_map(|view| view.columns_of(Role::Axis)).collect()
    }

    /// The column that the file says is the reading.
    pub fn signal(&self) -> Option<usize> {
        self.view.as_ref()?.columns_of(Role::Signal).next()
    }

    /// The column that the file says holds this one's standard deviations.
    pub fn errors_of(&self, column: usize) -> Option<usize> {
        self.view.as_ref()?.errors_of(column)
    }

    /// The names of the fields that have a column for each channel.
    pub fn spectrum_names(&self) -> Vec<String> {
        self.view.iter().flat_map(|view| view.spectra()).map(|(_, spectrum)| spectrum.name.to_owned()).collect()
    }

    /// The spectrum of this name, or with none the main one.
    pub(super) fn spectrum(&self, name: Option<&str>) -> Option<Spectrum<'_>> {
        let view = self.view.as_ref()?;
        let Some(name) = name else { return view.main_spectrum() };
        let exact = view.spectra().find(|(field, _)| field.name == name);
        let mut alike = view.spectra().filter(|(field, _)| {
            field.aliases.iter().chain([&field.name]).any(|known| simplify(known) == simplify(name))
        });
        exact.or(alike.next().filter(|_| alike.next().is_none())).map(|(_, spectrum)| spectrum)
    }

    /// `energy` for `energy (meV)`.
    pub(super) fn bare_name(&self, column: usize) -> &str {
        let name = &self.columns[column];
        let without =
            |unit| name.strip_suffix([')', ']'])?.trim_end().strip_suffix(unit)?.trim_end().strip_suffix(['(', '[']);
        self.unit(column).and_then(without).map_or(name, str::trim_end)
    }

    /// From the line of units, or from a label such as `energy (meV)` or `energy, meV`.
    pub fn unit(&self, column: usize) -> Option<&str> {
        let stated = self.units.get(column).map(String::as_str).filter(|unit| !unit.is_empty());
        stated.or_else(|| split_unit(&self.labels[column]).1)
    }
}

/// Looks up many names in one scan.
pub(super) struct Finder<'a> {
    scan: &'a Scan,
    /// For each column its label simplified, with and without its unit.
    simplified: Vec<[String; 2]>,
}

impl<'a> Finder<'a> {
    pub fn new(scan: &'a Scan) -> Self {
        let simplified = scan.labels.iter().map(|label| [simplify(label), simplify(split_unit(label).0)]).collect();
        Self { scan, simplified }
    }

    pub fn find(&self, name: &str) -> Result<Option<usize>, ScanError> {
        let matches = self.matches(name);
        if let Some(&first) = matches.first() {
            let differs =
                |row: &usize| matches.iter().any(|&other| self.scan.cell(*row, other) != self.scan.cell(*row, first));
            let row = (0..if matches.len() > 1 { self.scan.row_count().min(MOST_ROWS) } else { 0 }).find(differs);
            return row.map_or(Ok(Some(first)), |row| Err(self.ambiguity(name, &matches, row)));
        }
        let nth =
            name.rsplit_once('#').and_then(|(label, nth)| Some((label, nth.parse::<usize>().ok()?.checked_sub(1)?)));
        Ok(nth.and_then(|(label, nth)| self.matches(label).get(nth).copied()))
    }

    pub fn require(&self, name: &str) -> Result<usize, ScanError> {
        self.find(name)?.ok_or_else(|| {
            let wanted = simplify(&super::error::shortened(name));
            let near = |column: &usize| {
                let label = &self.simplified[*column][1];
                label.len().abs_diff(wanted.len()) <= 2
                    && strsim::damerau_levenshtein(label, &wanted) <= wanted.len() / 3
            };
            let hint = (0..self.simplified.len()).find(near).map(|column| &self.scan.columns[column]);
            let hint = hint.map_or(String::new(), |near| format!(" Did you mean {}?", quoted(near)));
            ScanError::new(
                Fault::Invalid,
                format!("The file has no column {}.{hint} {}", quoted(name), self.inventory()),
            )
        })
    }

    /// What the scan does have, for the end of a refusal.
    pub fn inventory(&self) -> String {
        let columns = match self.scan.columns.is_empty() {
            true => "It names no columns.".to_owned(),
            false => format!("Its columns are {}.", listed(&self.scan.columns)),
        };
        let spectra = self.scan.spectrum_names();
        let columns =
            if spectra.is_empty() { columns } else { format!("{columns} Its spectra are {}.", listed(spectra)) };
        [&[columns], &self.scan.notes[..]].concat().join(" ")
    }

    pub fn matches(&self, name: &str) -> Vec<usize> {
        let simple = simplify(name);
        let tiers: [&dyn Fn(usize) -> bool; 6] = [
            &|column| self.scan.labels[column] == name,
            // A binary file states its aliases. A table's are other lines of its header, and count for less.
            &|column| self.scan.view.is_some() && self.scan.aliases(column).iter().any(|alias| alias == name),
            &|column| self.simplified[column][0] == simple,
            &|column| self.simplified[column][1] == simple,
            &|column| self.scan.aliases(column).iter().any(|alias| alias == name),
            &|column| self.scan.aliases(column).iter().any(|alias| simplify(alias) == simple),
        ];
        let columns =
            |tier: &dyn Fn(usize) -> bool| (0..self.simplified.len()).filter(|&c| tier(c)).collect::<Vec<_>>();
        tiers.into_iter().map(columns).find(|found| !found.is_empty()).unwrap_or_default()
    }

    fn ambiguity(&self, name: &str, matches: &[usize], row: usize) -> ScanError {
        let choice = |(nth, &column): (usize, &usize)| {
            format!("{name}#{} (column {}, {})", nth + 1, column + 1, self.scan.text(row, column))
        };
        let detail = format!(
            "{} columns are called {}, and their values differ on line {}. Choose one: {}. In a URL, write # as %23.",
            matches.len(),
            quoted(name),
            self.scan.line_of(row),
            listed(matches.iter().enumerate().map(choice))
        );
        ScanError::new(Fault::Ambiguous, detail)
    }
}

/// An input's choices or an experiment's tasks, to be found by what a cell holds.
pub(super) struct Names {
    exact: HashMap<String, usize>,
    /// None where two names are alike.
    simplified: HashMap<String, Option<usize>>,
}

impl Names {
    pub fn new(names: &[String]) -> Self {
        let mut simplified = HashMap::new();
        for (index, name) in names.iter().enumerate() {
            let simple = number::plain(name).map_or_else(|| simplify(name), |value| value.to_string());
            simplified.entry(simple).and_modify(|found| *found = None).or_insert(Some(index));
        }
        Self { exact: names.iter().cloned().zip(0..).collect(), simplified }
    }

    /// Failing an exact match, letter case and spaces are ignored, and so is how a number is spelled.
    pub fn find(&self, text: &str, cell: Cell) -> Option<usize> {
        let bare = without_apostrophes(text);
        self.exact.get(&bare).or_else(|| self.exact.get(text)).copied().or_else(|| {
            let by_value = if let Cell::Number(value) = cell { self.simplified.get(&value.to_string()) } else { None };
            *self.simplified.get(&simplify(&bare)).or(by_value)?
        })
    }
}

/// Spreadsheets put an apostrophe before text that would pass for a formula. So does our own export, also where a
/// semicolon or a tab could start a cell.
pub(super) fn without_apostrophes(text: &str) -> String {
    let is_guarded = |rest: &&str| {
        let start = rest.trim_start_matches(|c: char| c.is_whitespace() || "\"'".contains(c));
        start.is_empty() && !rest.is_empty() || start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    text.split_inclusive([';', '\t'])
        .map(|piece| piece.strip_prefix('\'').filter(is_guarded).unwrap_or(piece))
        .collect()
}

/// Lower case, without spaces or underscores.
pub(super) fn simplify(name: &str) -> String {
    name.chars().filter(|c| !c.is_whitespace() && *c != '_').flat_map(char::to_lowercase).collect()
}

fn split_unit(label: &str) -> (&str, Option<&str>) {
    let bracketed = |(open, close)| label.strip_suffix::<char>(close)?.rsplit_once::<char>(open);
    let after_comma = || label.rsplit_once(", ").filter(|(_, unit)| units::is_known(unit));
    match [('(', ')'), ('[', ']')].into_iter().find_map(bracketed).or_else(after_comma) {
        Some((name, unit)) if !name.trim().is_empty() => (name.trim(), Some(unit.trim())),
        _ => (label, None),
    }
}
