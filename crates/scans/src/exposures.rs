//! Columns that look like a counting time or a monitor. Readings taken for unequal times mislead unless divided by one.

use ndarray::aview1;

use super::error::{Fault, ScanError, quoted};
use super::mapping::{Choices, Mapping, Target};
use super::scan::{Cell, Scan};

/// A timer's jitter stays below this share of its value.
const NOTABLE_CHANGE: f64 = 0.01;
/// Up to this ratio a monitor may only be following a ring's current, and a notice will do. Past it, it shapes the map.
const MISLEADING_RATIO: f64 = 1.5;
/// Fewer values follow a monitor too often by chance.
const FEWEST_COMPARED: usize = 5;
const MOST_CHECKED: usize = 20;

/// Anywhere in a name, once spaces, underscores and letter case are dropped.
const COUNTING_TIMES: [&str; 14] = [
    "counttime",
    "countingtime",
    "cnttime",
    "sampletime",
    "exposure",
    "exptime",
    "livetime",
    "realtime",
    "dwell",
    "acqtime",
    "acquiretime",
    "acquisitiontime",
    "inttime",
    "integrationtime",
];

/// In order of preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Monitor,
    CountingTime,
    /// A counting time, unless it only ever rises.
    TimeOrClock,
}

/// Whether it names a monitor, a counting time or a clock.
pub(super) fn is_exposure(name: &str) -> bool {
    kind(name).is_some()
}

/// Whether it names a time, and does not say that it is a counting time.
pub(super) fn is_any_time(name: &str) -> bool {
    kind(name) == Some(Kind::TimeOrClock)
}

fn kind(name: &str) -> Option<Kind> {
    // The ILL's monitors. In lower case, or as part of a name, `m1` is a motor.
    if name == "M1" || name == "M2" {
        return Some(Kind::Monitor);
    }
    let name = name.split(['(', '[']).next()?.to_lowercase();
    let words: Vec<&str> = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let stems: Vec<&str> = words.iter().map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit())).collect();
    let has = |wanted: &[&str]| stems.iter().any(|stem| wanted.contains(stem));
    let joined = words.concat();
    if joined.contains("monitor") || has(&["mon", "moni", "izero"]) || words.contains(&"i0") {
        Some(Kind::Monitor)
    } else if COUNTING_TIMES.iter().any(|time| joined.contains(time)) || has(&["timer"]) {
        Some(Kind::CountingTime)
    } else {
        // DESY's timers are called like `eh1_t01`.
        let is_timer = matches!(stems[..], ["eh" | "exp", "t"]);
        let is_time = has(&["time", "sec", "secs", "seconds", "duration"]) && !has(&["dead", "epoch", "stamp"]);
        (is_timer || is_time).then_some(Kind::TimeOrClock)
    }
}

fn numbers(scan: &Scan, column: usize) -> impl Iterator<Item = f64> {
    (0..scan.row_count()).filter_map(move |row| match scan.cell(row, column) {
        Cell::Number(value) => Some(value),
        _ => None,
    })
}

/// A column that could be an exposure.
pub(super) struct Exposure {
    column: usize,
    kind: Kind,
    least: f64,
    greatest: f64,
}

impl Exposure {
    fn new(scan: &Scan, column: usize, kind: Kind) -> Option<Self> {
        let (least, greatest) = (numbers(scan, column).reduce(f64::min)?, numbers(scan, column).reduce(f64::max)?);
        let is_clock = kind == Kind::TimeOrClock && (least == 0.0 || numbers(scan, column).is_sorted_by(|a, b| a < b));
        (least >= 0.0 && greatest > 0.0 && !is_clock).then_some(Self { column, kind, least, greatest })
    }

    fn varies(&self) -> bool {
        self.greatest - self.least > NOTABLE_CHANGE * self.greatest
    }

    /// Whether these values are clearly steadier once divided by it, as counts less a dark current are.
    fn steadies(&self, scan: &Scan, values: usize) -> bool {
        const CLEARLY: f64 = 0.7;
        let pair = |row| match (scan.cell(row, values), scan.cell(row, self.column)) {
            (Cell::Number(value), Cell::Number(exposure)) if exposure > 0.0 => Some((value, value / exposure)),
            _ => None,
        };
        let (raw, divided): (Vec<f64>, Vec<f64>) = (0..scan.row_count()).filter_map(pair).unzip();
        let spread = |values: &[f64]| aview1(values).mean().map_or(f64::NAN, |mean| aview1(values).std(0.0) / mean);
        raw.len() >= FEWEST_COMPARED
            && raw.iter().all(|value| *value >= 0.0)
            && spread(&divided) < CLEARLY * spread(&raw)
    }

    fn describe(&self, scan: &Scan) -> String {
        let Self { least, greatest, .. } = self;
        let what = if self.kind == Kind::Monitor { "a monitor" } else { "a counting time" };
        format!("{} looks like {what}, and varies from {least:?} to {greatest:?}", quoted(&scan.columns[self.column]))
    }

    pub fn question(&self, scan: &Scan) -> ScanError {
        let detail = format!(
            "The values look like raw counts, and the unused column {}. Name it with `exposure` to divide by it, or send an empty \
             `exposure=` to store the counts as they are.",
            self.describe(scan)
        );
        ScanError::new(Fault::Ambiguous, detail).about("exposure")
    }
}

impl Mapping<'_> {
    /// The unused columns that could be an exposure, unless the user said that there is none.
    fn possible_exposures(&self) -> impl Iterator<Item = Exposure> {
        let scan = self.scan;
        let names = |column: usize| [&scan.labels[column]].into_iter().chain(scan.aliases(column));
        (0..if self.expects_exposure { scan.columns.len() } else { 0 })
            .filter_map(move |column| Some((column, names(column).find_map(|name| kind(name))?)))
            .filter(|&(column, _)| !self.uses(column))
            .take(MOST_CHECKED)
            .filter_map(|(column, kind)| Exposure::new(scan, column, kind))
    }

    /// The column that raw counts mean little without, if no exposure is in use.
    pub(super) fn needed_exposure(&self) -> Option<Exposure> {
        let found: Vec<Exposure> = self.possible_exposures().filter(|_| self.exposure.is_none()).collect();
        // Counting went on to a set monitor, so that the time, and a monitor behind the sample, do not matter.
        if found.iter().any(|exposure| exposure.kind == Kind::Monitor && !exposure.varies()) {
            return None;
        }
        let misleading = found.into_iter().filter(|exposure| exposure.greatest > MISLEADING_RATIO * exposure.least);
        let needed = misleading.min_by_key(|exposure| exposure.kind)?;
        let mut values = self.y.iter().flatten().flat_map(|&column| numbers(self.scan, column));
        let are_counts = values.all(|value| value >= 0.0 && value.fract() == 0.0);
        (are_counts || needed.steadies(self.scan, *self.y.iter().flatten().next()?)).then_some(needed)
    }

    /// A notice of those that vary and are not used. An exposure that varies is taken to account for the others.
    pub(super) fn unused_exposures(&self) -> Option<String> {
        let scan = self.scan;
        if self.exposure.and_then(|column| Exposure::new(scan, column, Kind::Monitor)).is_some_and(|used| used.varies())
        {
            return None;
        }
        // Where counting goes on to a set monitor, the time varies and does not matter.
        let matters = |found: &Exposure| found.varies() && (self.exposure.is_none() || found.kind == Kind::Monitor);
        let found: Vec<String> =
            self.possible_exposures().filter(matters).take(3).map(|found| found.describe(scan)).collect();
        (!found.is_empty()).then(|| {
            format!(
                "The unused column {}. If the values are not yet divided by it, send the file again, naming it with \
                 `exposure`, and with `overlap=replace`.",
                found.join("; ")
            )
        })
    }
}

impl Choices {
    /// Adds the monitor or counting time that the counts need, and gives a notice of it. A column that may be a clock
    /// is left for the user to judge.
    pub fn propose_exposure(&mut self, scan: &Scan, target: &Target) -> Result<Option<String>, ScanError> {
        let Some(needed) = Mapping::new(scan, target, self)?.needed_exposure() else { return Ok(None) };
        if needed.kind == Kind::TimeOrClock {
            return Err(needed.question(scan));
        }
        self.exposure = Some(scan.exact_name(needed.column));
        Ok(Some(format!("The column {}, so it is proposed as the `exposure`.", needed.describe(scan))))
    }
}
