//! Columns that look like a counting time or a monitor. Readings taken for unequal times mislead unless divided by one.

use super::error::quoted;
use super::mapping::Mapping;
use super::scan::{Cell, Scan};

/// A timer's jitter stays below this share of its value.
const NOTABLE_CHANGE: f64 = 0.01;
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

#[derive(Clone, Copy, PartialEq)]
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

/// The least and the greatest value, if they differ notably and the column could be an exposure of this kind.
fn variation(scan: &Scan, column: usize, kind: Kind) -> Option<[f64; 2]> {
    let numbers = || {
        (0..scan.row_count()).filter_map(|row| match scan.cell(row, column) {
            Cell::Number(value) => Some(value),
            _ => None,
        })
    };
    let (least, greatest) = (numbers().reduce(f64::min)?, numbers().reduce(f64::max)?);
    let is_clock = || kind == Kind::TimeOrClock && (least == 0.0 || numbers().is_sorted_by(|a, b| a < b));
    (least >= 0.0 && greatest - least > NOTABLE_CHANGE * greatest && !is_clock()).then_some([least, greatest])
}

impl Mapping<'_> {
    /// A notice of those that vary and are not used. An exposure that varies is taken to account for the others.
    pub(super) fn unused_exposures(&self) -> Option<String> {
        let scan = self.scan;
        if self.exposure.is_some_and(|column| variation(scan, column, Kind::Monitor).is_some()) {
            return None;
        }
        let names = |column: usize| [&scan.labels[column]].into_iter().chain(scan.aliases(column));
        let likely = (0..scan.columns.len())
            .filter_map(|column| Some((column, names(column).find_map(|name| kind(name))?)))
            // Where counting goes on to a set monitor, the time varies and does not matter.
            .filter(|&(_, kind)| self.exposure.is_none() || kind == Kind::Monitor)
            .filter(|&(column, _)| !self.uses(column));
        let describe = |(column, kind)| {
            let [least, greatest] = variation(scan, column, kind)?;
            let what = if kind == Kind::Monitor { "a monitor" } else { "a counting time" };
            Some(format!(
                "{} looks like {what}, and varies from {least:?} to {greatest:?}",
                quoted(&scan.columns[column])
            ))
        };
        let found: Vec<String> = likely.take(MOST_CHECKED).filter_map(describe).take(3).collect();
        (!found.is_empty()).then(|| {
            format!(
                "The unused column {}. If the values are not yet divided by it, retract these readings and tell the \
                 file again, naming it with `exposure`.",
                found.join("; ")
            )
        })
    }
}
