//! What a file adds to the readings that earlier files left in an experiment.
//!
//! Each stored key names its row and its table. A file that lies wholly in one table is a retry. One that holds whole
//! tables has grown from them. Any other overlap could be a second pass or a correction, and the user must say which.

mod comparison;

pub use comparison::{Comparison, StoredRow};

use std::cmp::Reverse;
use std::collections::HashSet;

use serde::Deserialize;
use utoipa::ToSchema;

use super::error::{Fault, ScanError};
use super::keys::{Key, Origin};
use super::readings::Reading;
use comparison::{Likeness, Table};

/// What a file is that has some rows in common with one told before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    /// Another measurement, whose rows are equal by chance.
    NewPass,
    /// A correction of the earlier one.
    Replace,
    /// Another stretch of the same measurement.
    Merge,
}

#[derive(Debug, Default)]
pub struct Upload {
    /// The readings to store, each with its key.
    pub new: Vec<(String, Reading)>,
    /// The ids of the stored readings whose place they take.
    pub superseded: Vec<i64>,
    /// Indices in `new` of readings that equal one which the user had retracted.
    pub retracted: Vec<usize>,
    /// A count of rows.
    pub already_told: usize,
    pub notice: Option<String>,
}

impl Upload {
    pub fn changes_nothing(&self) -> bool {
        self.new.is_empty() && self.superseded.is_empty()
    }
}

impl Comparison {
    /// `unused_table` must be a number that no table of the experiment has.
    pub fn upload(&self, overlap: Option<Overlap>, unused_table: i64) -> Result<Upload, ScanError> {
        let replaces = overlap == Some(Overlap::Replace);
        if !replaces && let Some(retry) = self.retry() {
            return Ok(retry);
        }
        let upload = self.earlier_forms(overlap).map(|earlier| self.continuing(&earlier, replaces, unused_table));
        match &self.extraction.question {
            Some(question) if !upload.as_ref().is_ok_and(Upload::changes_nothing) => Err(question.clone()),
            _ => upload,
        }
    }

    fn retry(&self) -> Option<Upload> {
        let groups = &self.extraction.groups;
        let hold_all = |tables: &[&Table]| {
            let rows = tables.iter().flat_map(|table| table.shared.iter().chain(&table.superseded));
            let whole = rows.filter(|row| row.count == groups[row.group].rows.len());
            whole.map(|row| row.group).collect::<HashSet<_>>().len() == groups.len()
        };
        let holders = self.tables.iter().filter(|&table| hold_all(&[table]));
        let left = holders.map(|table| table.lacking.iter().filter(|row| !row.retracted).count()).min();
        // Up to release 0.2.0, a row that several tables had was stored for the first alone.
        let unnumbered: Vec<&Table> = self.tables.iter().filter(|table| table.origin.is_none()).collect();
        let left = left.or(hold_all(&unnumbered).then_some(0))?;
        let notice = (left > 0).then(|| {
            format!(
                "All these rows were told before, in a file with {left} more readings, which stay in the model. If \
                 this file corrects that one, send it with `overlap=replace`."
            )
        });
        Some(Upload { already_told: self.extraction.rows(), notice, ..Upload::default() })
    }

    /// The stored tables that the file carries on, the closest first.
    fn earlier_forms(&self, overlap: Option<Overlap>) -> Result<Vec<&Table>, ScanError> {
        let mut related: Vec<&Table> = self.tables.iter().filter(|table| self.in_common(table) > 0).collect();
        related.sort_by_cached_key(|table| (Reverse(self.in_common(table)), table.lacking.len(), Reverse(table.first)));
        let grown_from = || disjoint(related.iter().copied().filter(|table| table.is_held_whole()));
        let earlier = match overlap {
            Some(Overlap::NewPass) => return Ok(grown_from()),
            Some(Overlap::Merge) if related.iter().all(|table| table.rows_held() > 0) => return Ok(related),
            Some(Overlap::Replace) => match disjoint(related.iter().copied().filter(|table| self.is_akin(table))) {
                akin if !akin.is_empty() => return Ok(akin),
                _ if related.is_empty() => return self.at_the_same_positions(),
                none => none,
            },
            Some(Overlap::Merge) | None => grown_from(),
        };
        let told = self.rows_told(&earlier);
        let is_rival = |table: &&&Table| match table.rows_held() {
            0 => earlier.is_empty(),
            _ => {
                table.shared.iter().any(|row| row.count > told[row.group])
                    || (earlier.is_empty() && !table.is_held_whole())
            }
        };
        related.iter().find(is_rival).map_or(Ok(earlier.clone()), |rival| Err(self.ambiguity(rival)))
    }

    /// A correction may leave no value as it was, such as one of the unit. Then only the positions show what it mends.
    fn at_the_same_positions(&self) -> Result<Vec<&Table>, ScanError> {
        let is_overwritten = |table: &&Table| {
            (self.extraction.is_table || table.has_source(self.extraction.source))
                && table.lacking.iter().all(|row| row.counterpart.is_some())
                && table.lacking.iter().any(|row| !row.retracted && row.likeness == Likeness::Different)
        };
        let found: Vec<&Table> = self.tables.iter().filter(is_overwritten).collect();
        let found_apart = disjoint(found.iter().copied());
        if found_apart.len() == found.len() {
            return Ok(found);
        }
        let detail = format!(
            "{} files were told at these positions, and this one has no row in common with any. Retract the readings \
             that it corrects, and send it without `overlap`.",
            found.len()
        );
        Err(ScanError::new(Fault::Ambiguous, detail).about("overlap"))
    }

    /// Whether the two have enough in common for one to be a correction of the other.
    fn is_akin(&self, table: &Table) -> bool {
        let at_same_positions = table.lacking.iter().filter(|row| row.counterpart.is_some()).count();
        let size = table.shared.len() + table.lacking.len();
        2 * (table.shared.len() + at_same_positions) >= size.min(self.extraction.groups.len()) || table.is_held_whole()
    }

    /// For each group, how many of its rows these tables have.
    fn rows_told(&self, tables: &[&Table]) -> Vec<usize> {
        let mut told = vec![0; self.extraction.groups.len()];
        for row in tables.iter().flat_map(|table| &table.shared) {
            told[row.group] = row.count.max(told[row.group]);
        }
        told
    }

    fn continuing(&self, earlier: &[&Table], replaces: bool, unused_table: i64) -> Upload {
        let extraction = &self.extraction;
        let lacking = || earlier.iter().flat_map(|table| &table.lacking);
        let superseded = lacking().filter(|row| replaces || row.likeness == Likeness::FirstForm);
        let was_retracted = lacking().filter(|row| replaces && row.retracted && row.likeness == Likeness::Same);
        let was_retracted: HashSet<usize> = was_retracted.filter_map(|row| row.counterpart).collect();
        let (table, run) = match earlier.iter().find_map(|table| table.origin) {
            Some(origin) => (origin.table, origin.run),
            None => (unused_table, self.run),
        };
        let origin = Some(Origin { table, source: extraction.source, run });

        let told = self.rows_told(earlier);
        let mut upload = Upload { superseded: superseded.map(|row| row.id).collect(), ..Upload::default() };
        upload.already_told = told.iter().sum();
        for (index, group) in extraction.groups.iter().enumerate() {
            let Some(last) = group.rows[told[index]..].last() else { continue };
            let unended = extraction.unended.filter(|&(_, group)| group == index).map(|(unended, _)| unended);
            let key = Key { row: last.digest, origin, unended, superseded: false };
            upload.retracted.extend(was_retracted.contains(&index).then_some(upload.new.len()));
            upload.new.push((key.to_string(), extraction.reading(index, told[index])));
        }
        upload
    }

    fn ambiguity(&self, rival: &Table) -> ScanError {
        let (readings, first) = (self.extraction.groups.len(), rival.first);
        let lacking = rival.lacking.iter().filter(|row| !row.retracted).count();
        let common = match rival.rows_held() {
            0 => "This file repeats the positions or the readings".to_owned(),
            held => format!("{held} of this file's {readings} readings equal those"),
        };
        let replace =
            format!(" `overlap=replace` if it corrects that one, of which {lacking} readings are then retracted;");
        let merge = " `overlap=merge` to add only its other rows;";
        let detail = format!(
            "{common} of a file told before (from reading {first} on), but it is not that file with rows added. Send \
             it with{}{} `overlap=new_pass` if it was measured separately, to store all its rows.",
            if self.is_akin(rival) { &replace } else { "" },
            if rival.rows_held() > 0 { merge } else { "" },
        );
        ScanError::new(Fault::Ambiguous, detail).about("overlap")
    }
}

/// Each table that has none of the file's rows which an earlier one has. Two passes are never both a file's past.
fn disjoint<'a>(tables: impl Iterator<Item = &'a Table>) -> Vec<&'a Table> {
    let (mut taken, mut claimed) = (Vec::new(), HashSet::new());
    for table in tables {
        let claims = || {
            let counterparts = table.lacking.iter().filter_map(|row| Some((row.counterpart?, 1)));
            table.shared.iter().map(|row| (row.group, row.count)).chain(counterparts)
        };
        if !claims().any(|claim| claimed.contains(&claim)) {
            claimed.extend(claims());
            taken.push(table);
        }
    }
    taken
}
