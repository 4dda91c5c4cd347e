//! A file's rows beside the tables that were told before: by their keys, and where those differ by their values.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use crate::keys::{Digest, Key, Origin, short_digest};
use crate::readings::Extraction;

/// The values compared of each table, which bounds the work of an upload after many passes.
const SAMPLED_VALUES: usize = 4096;
const SAMPLED_READINGS: std::ops::RangeInclusive<usize> = 4..=256;
/// Passes of low counts agree by chance, but only in their zeros, ones and twos.
const TELLING_VALUES: usize = 4;

/// A stored reading that came from a file.
pub struct StoredRow {
    id: i64,
    revision: i64,
    key: Key,
    place: u64,
    retracted: bool,
}

impl StoredRow {
    /// None if the key is not one of a file's.
    pub fn new(id: i64, revision: i64, key: &str, x: &[f64], retracted: bool) -> Option<Self> {
        Some(Self { id, revision, key: Key::parse(key)?, place: place(x), retracted })
    }
}

fn place(x: &[f64]) -> u64 {
    let mut hasher = DefaultHasher::new();
    x.iter().for_each(|value| hasher.write_u64((value + 0.0).to_bits()));
    hasher.finish()
}

/// The first `count` rows of one of the file's groups.
pub(super) struct Rows {
    pub group: usize,
    pub count: usize,
}

/// How a stored reading compares with the file's at its position.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    NotCompared,
    /// They have no output in common.
    Apart,
    Different,
    /// In the outputs that both have, though not in their gaps, errors or exposure.
    SameValues,
    Same,
    /// The stored one is the file's with gaps, or cut short.
    FirstForm,
}

/// A stored reading whose row is not in the file.
pub(super) struct Lacking {
    pub id: i64,
    pub retracted: bool,
    /// The file's group that stands in its position.
    pub counterpart: Option<usize>,
    pub likeness: Likeness,
}

/// The readings of one file, however often it was sent.
#[derive(Default)]
pub(super) struct Table {
    /// That of its latest row. None up to release 0.2.0, where each sending is a table of its own.
    pub origin: Option<Origin>,
    /// The id of its first reading.
    pub first: i64,
    pub shared: Vec<Rows>,
    /// Rows of the file that it once had.
    pub superseded: Vec<Rows>,
    pub lacking: Vec<Lacking>,
    /// A few of the distinct values in which lacking rows agree with their counterparts.
    agreeing: HashSet<u64>,
}

impl Table {
    pub fn has_source(&self, source: u32) -> bool {
        self.origin.is_some_and(|origin| origin.source == source)
    }

    /// How many of its readings the file has, as they were or completed.
    pub fn rows_held(&self) -> usize {
        self.shared.len() + self.lacking.iter().filter(|row| row.likeness == Likeness::FirstForm).count()
    }

    pub fn is_held_whole(&self) -> bool {
        self.lacking.iter().all(|row| row.likeness == Likeness::FirstForm)
    }
}

pub struct Comparison {
    pub(super) extraction: Arc<Extraction>,
    pub(super) run: u32,
    /// Those with a row or a position in common with the file.
    pub(super) tables: Vec<Table>,
    /// By id, the table and the index among its lacking rows of each reading whose values are awaited.
    awaited: HashMap<i64, (usize, usize)>,
}

impl Comparison {
    /// A file with the name of a `run` is compared only with those told under that name.
    pub fn new(extraction: Arc<Extraction>, stored: Vec<StoredRow>, run: Option<&str>) -> Self {
        let run = run.filter(|name| !name.is_empty()).map(|name| short_digest(name.as_bytes()).max(1));
        let mut by_table = BTreeMap::<(Option<u32>, i64), Vec<StoredRow>>::new();
        for row in stored {
            let table = row.key.origin.map_or((None, row.revision), |origin| (Some(origin.run), origin.table));
            if run.is_none() || run == table.0 {
                by_table.entry(table).or_default().push(row);
            }
        }
        let mut tables = Vec::new();
        if !by_table.is_empty() {
            let index = Index::new(&extraction);
            tables.extend(by_table.into_values().filter_map(|rows| index.table(rows)));
        }
        Self { extraction, run: run.unwrap_or(0), tables, awaited: HashMap::new() }
    }

    /// The ids of the readings to pass to [`Self::compare`] next. It is to be asked until it names none.
    ///
    /// The first rows of each table show how it relates to the file. The rest matter only if the file completes those,
    /// or if they were retracted and the file `replaces` them.
    pub fn wanted(&mut self, replaces: bool) -> Vec<i64> {
        let sample =
            (SAMPLED_VALUES / self.extraction.outputs).clamp(*SAMPLED_READINGS.start(), *SAMPLED_READINGS.end());
        self.awaited.clear();
        for (index, table) in self.tables.iter().enumerate() {
            let paired = || table.lacking.iter().enumerate().filter(|(_, row)| row.counterpart.is_some());
            let is_completed = paired().take(sample).all(|(_, row)| row.likeness == Likeness::FirstForm);
            for (nth, (at, row)) in paired().enumerate() {
                if row.likeness == Likeness::NotCompared && (nth < sample || is_completed || replaces && row.retracted)
                {
                    self.awaited.insert(row.id, (index, at));
                }
            }
        }
        // So that a reading which the store no longer has is not asked for again.
        for &(table, at) in self.awaited.values() {
            self.tables[table].lacking[at].likeness = Likeness::Apart;
        }
        self.awaited.keys().copied().collect()
    }

    /// Takes a stored reading's values, in which NaN is a gap.
    pub fn compare(&mut self, id: i64, y: &[f64], variance: Option<&[f64]>, exposure: f64) {
        let Some((table, at)) = self.awaited.remove(&id) else { return };
        let table = &mut self.tables[table];
        let Some(group) = table.lacking[at].counterpart else { return };
        let reading = self.extraction.reading(group, 0);
        let given = |value: &f64| Some(*value).filter(|value| !value.is_nan());
        let values = || y.iter().map(given).zip(reading.y.iter().copied());
        let variances = reading
            .variance
            .iter()
            .enumerate()
            .map(|(output, new)| (variance.and_then(|variance| variance.get(output)).and_then(given), *new));
        let pairs: Vec<(Option<f64>, Option<f64>)> =
            values().chain(variances).chain([(Some(exposure), reading.exposure.or(Some(1.0)))]).collect();
        let common = || values().filter_map(|(old, new)| old.zip(new));
        let likeness = match () {
            () if common().next().is_none() => Likeness::Apart,
            () if common().any(|(old, new)| old != new) => Likeness::Different,
            () if pairs.iter().all(|(old, new)| old == new) => Likeness::Same,
            () if pairs.iter().all(|(old, new)| old.is_none() || old == new) => Likeness::FirstForm,
            () => Likeness::SameValues,
        };
        table.lacking[at].likeness = likeness;
        for (value, _) in common().filter(|_| likeness != Likeness::Different) {
            if table.agreeing.len() < TELLING_VALUES {
                table.agreeing.insert(value.to_bits());
            }
        }
    }

    /// How many readings the file has in common with this table: by their rows, or failing that by their values, if
    /// so many agree that it may be the same table with other columns or other spellings, or by their
    /// positions, if it may be the same file read in another way.
    pub(super) fn in_common(&self, table: &Table) -> usize {
        if !table.shared.is_empty() || table.is_held_whole() {
            return table.rows_held();
        }
        let in_model = || table.lacking.iter().filter(|row| !row.retracted);
        let count = |kinds: &[Likeness]| in_model().filter(|row| kinds.contains(&row.likeness)).count();
        let agree = count(&[Likeness::Same, Likeness::SameValues, Likeness::FirstForm]);
        let compared = agree + count(&[Likeness::Different]);
        let is_beyond_chance = 10 * agree >= 9 * compared && table.agreeing.len() >= TELLING_VALUES;
        let is_copy = match (self.extraction.is_table, table.has_source(self.extraction.source)) {
            // Another scan of an instrument is another measurement, whatever its values. Older keys name no scan.
            (false, false) => table.origin.is_none() && is_beyond_chance,
            // With the same columns, times or run numbers tell it apart, unless a spreadsheet has respelled them.
            (true, true) => is_beyond_chance,
            (true, false) | (false, true) => 2 * agree >= compared,
        };
        let paired = in_model().filter(|row| row.counterpart.is_some()).count();
        // The same scan with other values, or other columns at all the same positions, is more likely the same file with
        // another choice of `y` than a second pass.
        let is_read_anew = match (self.extraction.is_table, table.has_source(self.extraction.source)) {
            (true, false) => table.origin.is_some() && paired == in_model().count(),
            (is_table, is_same_source) => !is_table && is_same_source,
        };
        match () {
            () if is_copy && agree > 0 => (paired * agree).div_ceil(compared),
            () if is_read_anew && compared > 0 => paired,
            () => 0,
        }
    }
}

/// Finds the file's rows by digest and by position.
struct Index<'a> {
    extraction: &'a Extraction,
    rows: HashMap<Digest, (usize, usize)>,
    groups_at: HashMap<u64, Vec<usize>>,
}

impl<'a> Index<'a> {
    fn new(extraction: &'a Extraction) -> Self {
        let rows = extraction.digests().map(|(digest, group, at)| (digest, (group, at + 1))).collect();
        let mut groups_at = HashMap::<u64, Vec<usize>>::new();
        for (index, group) in extraction.groups.iter().enumerate() {
            groups_at.entry(place(&group.x)).or_default().push(index);
        }
        Self { extraction, rows, groups_at }
    }

    /// None if it has nothing to do with the file.
    fn table(&self, mut stored: Vec<StoredRow>) -> Option<Table> {
        stored.sort_unstable_by_key(|row| row.id);
        let mut table = Table { origin: stored.last()?.key.origin, first: stored.first()?.id, ..Table::default() };
        let mut lacking = Vec::new();
        for row in stored {
            match (self.rows.get(&row.key.row), row.key.superseded) {
                (Some(&(group, count)), false) => table.shared.push(Rows { group, count }),
                (Some(&(group, count)), true) => table.superseded.push(Rows { group, count }),
                (None, false) => lacking.push(row),
                (None, true) => {}
            }
        }
        // Where a position comes several times, the other rows of the two are paired in order.
        let shared: HashSet<usize> = table.shared.iter().map(|rows| rows.group).collect();
        let mut unpaired = HashMap::new();
        for StoredRow { id, key, place, retracted, .. } in lacking {
            let is_same_source = key.origin.is_some_and(|origin| origin.source == self.extraction.source);
            let continued = key.unended.filter(|_| is_same_source).and_then(|cut| self.extraction.continuation_of(cut));
            let counterpart = continued.or_else(|| {
                let groups = self.groups_at.get(&place)?;
                unpaired.entry(place).or_insert_with(|| groups.iter()).find(|group| !shared.contains(group)).copied()
            });
            let likeness = if continued.is_some() { Likeness::FirstForm } else { Likeness::NotCompared };
            table.lacking.push(Lacking { id, retracted, counterpart, likeness });
        }
        let is_near = table.lacking.iter().any(|row| row.counterpart.is_some());
        (is_near || !table.shared.is_empty() || !table.superseded.is_empty()).then_some(table)
    }
}
