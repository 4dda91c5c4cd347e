//! Which columns were scanned and which is the detector: by what the file says, then by names, then by how they move.

use std::collections::{HashMap, HashSet};

use super::arrays::{Device, Role, Unread};
use super::columns::simplify;
use super::course::{Course, FEW_ROWS, Motion, range};
use super::error::{Fault, ScanError};
use super::exposures::{is_any_time, is_exposure};
use super::scan::Scan;

/// Simplified names of columns that are neither a position nor a signal.
const BOOKKEEPING: [&str; 18] = [
    "",
    "id",
    "index",
    "#",
    "no",
    "nr",
    "pt",
    "pt.",
    "ptno",
    "pnt",
    "point",
    "seqnum",
    "pointnb",
    "time",
    "sec",
    "seconds",
    "suggestion",
    "revision",
];
/// Words that mark such a column.
const BOOKKEEPING_WORDS: [&str; 10] =
    ["unnamed", "epoch", "timestamp", "timestamps", "error", "errors", "err", "std", "uncertainty", "variance"];
/// Simplified names of a signal.
const SIGNALS: [&str; 9] = ["mutrans", "mufluor", "detector", "det", "counts", "cnts", "intensity", "signal", "value"];
/// Words in the name of a detector, the surest first.
const DETECTOR_WORDS: [&[&str]; 2] = [
    &["counts", "cnts", "cts", "intensity", "signal", "sum", "total", "itrans", "ifluor"],
    &["detector", "det", "ctr", "counter", "roi", "diode", "photodiode", "apd", "fluo"],
];
/// How the name of a motor's set-point ends, simplified.
const SET_POINTS: [&str; 6] = ["usersetpoint", "setpoint", "valueset", "demand", "set", "sp"];
/// With more columns that vary, the file is an instrument's log of all that it reads, and most are of no account.
const FEW_COLUMNS: usize = 4;
const MOST_EXAMINED: usize = 100;

pub(super) struct Guess<'a> {
    scan: &'a Scan,
    /// The columns that the file says were scanned, and that vary.
    axes: Vec<usize>,
    /// The other columns that vary, but for bookkeeping and set-points.
    spare: Vec<usize>,
    /// Those of them that are known to be motors.
    motors: HashSet<usize>,
    /// A clock in the first column, which is what a scan of nothing runs along.
    clock: Option<usize>,
    signal: Option<usize>,
    is_log: bool,
}

impl<'a> Guess<'a> {
    /// Among these columns, in their order.
    pub fn new(scan: &'a Scan, unused: &[usize]) -> Self {
        let stated = scan.axes();
        let varying = unused.iter().copied().filter(|&column| range(scan, column).is_some());
        let (axes, mut spare): (Vec<usize>, Vec<usize>) = varying.partition(|column| stated.contains(column));
        let name = |column: usize| simplify(scan.bare_name(column));
        let columns: HashMap<String, usize> = (0..scan.columns.len()).map(|column| (name(column), column)).collect();
        let mut motors: HashSet<usize> =
            spare.iter().copied().filter(|&column| device(scan, column) == Some(Device::Positioner)).collect();
        let clock = spare.first().copied().filter(|&first| first == 0 && name(first).contains("time"));
        let is_log = spare.len() + axes.len() > 2 * FEW_COLUMNS;
        spare.retain(|&column| {
            let name = name(column);
            let readback = SET_POINTS.iter().find_map(|end| columns.get(name.strip_suffix(end)?));
            motors.extend(readback.or(name.ends_with("setpoint").then_some(&column)));
            readback.is_none() && !is_bookkeeping(scan, column, is_log)
        });
        let is_log = is_log || spare.len() > FEW_COLUMNS;
        Self {
            scan,
            axes,
            spare,
            motors,
            clock,
            signal: scan.signal().filter(|signal| unused.contains(signal)),
            is_log,
        }
    }

    /// The file's own signal, a column named like a detector, or else the last that does not move like a motor.
    pub fn signal(&self) -> Result<usize, ScanError> {
        let scan = self.scan;
        if let Some(signal) = self.signal {
            return Ok(signal);
        }
        self.refuse_if_unread(|unread| unread.role == Role::Signal, "The file's signal", "y")?;
        let candidates = || self.spare.iter().copied().filter(|column| !self.motors.contains(column));
        let is_reading = |column: &usize| {
            let course = self.course(*column);
            // In a log, what drifts gradually one way is a motor that follows the scanned one.
            !course.is_even && !(self.is_log && (course.is_gradual || is_steady(scan, *column)))
        };
        let is_worded = |column: usize, wanted: &[&str]| {
            let mut names = [&scan.labels[column]].into_iter().chain(scan.aliases(column));
            names.any(|name| words(name).iter().any(|word| wanted.contains(&word.as_str())))
        };
        let worded = |wanted: &&[&str]| {
            let named = candidates().filter(|&column| is_worded(column, wanted));
            named.take(MOST_EXAMINED).find(|&column| !self.course(column).is_even && !is_steady(scan, column))
        };
        let named = candidates().find(|&column| SIGNALS.contains(&&*simplify(scan.bare_name(column))));
        if let Some(named) = named.or_else(|| DETECTOR_WORDS.iter().find_map(worded)) {
            return Ok(named);
        }
        self.refuse_if_unread(|unread| unread.is_elsewhere, "What may be the signal", "y")?;
        let detectors = candidates().filter(|&column| device(scan, column) == Some(Device::Detector));
        (detectors.take(MOST_EXAMINED).find(is_reading))
            .or_else(|| candidates().rev().take(MOST_EXAMINED).find(is_reading))
            .or_else(|| candidates().next_back())
            .ok_or_else(|| refusal("No column of varying numbers is left for the values.", "y"))
    }

    /// As few columns as tell the rows apart. Of motors that move together, the first stands for all.
    pub fn positions(&self, values: &[usize]) -> Result<Vec<usize>, ScanError> {
        self.refuse_if_unread(|unread| unread.role == Role::Axis, "A scanned axis", "x")?;
        let others: Vec<usize> = self.spare.iter().copied().filter(|column| !values.contains(column)).collect();
        let others = &others[..others.len().min(MOST_EXAMINED)];
        let sure: Vec<usize> = others.iter().copied().filter(|&column| !self.course(column).may_jitter()).collect();
        let mut found = self.positions_among(&sure, values);
        let is_plain = found.is_complete() && found.columns.iter().all(|&column| self.course(column).is_even);
        if !is_plain && sure != others {
            found = self.positions_among(others, values);
        }
        found.columns.sort_unstable();
        let clock = self.clock.filter(|clock| !values.contains(clock) && self.course(*clock).motion == Motion::Line);
        match (found.columns.is_empty(), clock) {
            (false, _) => Ok(found.columns),
            (true, Some(clock)) => Ok(vec![clock]),
            (true, None) => {
                Err(refusal("No column looks scanned: those that are left stand still or only jitter.", "x"))
            }
        }
    }

    /// The file's axes, then those of the `others` that its command or their kind speaks for, then the rest.
    fn positions_among(&self, others: &[usize], values: &[usize]) -> Positions {
        let with_course = |&column: &usize| (column, self.course(column));
        let mut found = Positions::default();
        let axes = || self.axes.iter().take(MOST_EXAMINED).map(with_course).filter(|(_, course)| !course.is_rounding());
        axes().filter(|(_, course)| course.is_stepped()).for_each(|(axis, course)| found.add_if_telling(axis, &course));
        if !found.is_complete() {
            axes().filter(|(_, course)| !course.is_stepped()).for_each(|(axis, course)| found.add(axis, &course));
        }

        let motors: Vec<usize> = others.iter().copied().filter(|column| self.motors.contains(column)).collect();
        let leading = self.leading_columns(values);
        let is_credible = |column: usize, course: &Course| {
            column < leading || motors.contains(&column) || (course.is_even && self.scan.row_count() >= FEW_ROWS)
        };
        let command = self.scan.title.iter().flat_map(|title| title.split([' ', ',', '(', ')', '=', '\'']));
        let command: HashSet<String> = command.map(simplify).collect();
        let commanded = others.iter().filter(|&&column| command.contains(&simplify(self.scan.bare_name(column))));
        for (column, course) in commanded.chain(&motors).map(with_course) {
            if !found.is_complete() && course.is_stepped() && !course.jitters() && is_credible(column, &course) {
                found.add_if_telling(column, &course);
            }
        }
        if !found.is_complete() {
            let mut rest = if motors.is_empty() { others } else { &motors }.to_vec();
            // Where a person chose the columns and all are scattered, a narrow range is no sign of jitter.
            let has_better = self.is_log || rest.iter().any(|&column| self.course(column).is_stepped());
            rest.retain(|&column| {
                let course = self.course(column);
                let is_passed_over = found.columns.contains(&column) || has_better && course.jitters();
                !is_passed_over && is_credible(column, &course)
            });
            found.complete_from(self.scan, &rest);
        }
        found
    }

    /// How many columns come first, where the scanned motors are. In a log those are before the detector, and
    /// instruments also write them before their clocks and monitors.
    fn leading_columns(&self, values: &[usize]) -> usize {
        let scan = self.scan;
        let is_instruments = scan.title.is_some() && scan.view.is_none();
        let is_end = |column: &usize| values.contains(column) || (is_instruments && is_exposure(&scan.labels[*column]));
        (0..scan.columns.len()).find(is_end).filter(|_| self.is_log).unwrap_or(usize::MAX)
    }

    fn course(&self, column: usize) -> Course {
        Course::of(self.scan, column)
    }

    /// Another column must not silently stand in for one that cannot be read.
    fn refuse_if_unread(
        &self,
        matters: impl Fn(&Unread) -> bool,
        what: &str,
        parameter: &'static str,
    ) -> Result<(), ScanError> {
        let unread = self.scan.view.iter().flat_map(|view| &view.arrays.unread).find(|unread| matters(unread));
        let Some(unread) = unread else { return Ok(()) };
        let remedy =
            if unread.is_elsewhere { " Other files are never opened: copy its values into this one." } else { "" };
        Err(refusal(&format!("{what} is not read: {unread}.{remedy}"), parameter))
    }
}

/// The columns that are chosen so far, and the places that they make.
#[derive(Default)]
struct Positions {
    columns: Vec<usize>,
    /// For each row, the number of its place. None where a position is missing.
    places: Vec<Option<usize>>,
    place_count: usize,
}

impl Positions {
    /// Whether nearly every row has a place of its own.
    fn is_complete(&self) -> bool {
        !self.columns.is_empty() && 10 * self.place_count > 8 * self.places.iter().flatten().count()
    }

    fn places_with(&self, course: &Course) -> (Vec<Option<usize>>, usize) {
        let mut numbers = HashMap::new();
        let place = |(row, level): (usize, &Option<usize>)| {
            let (before, next) = (self.places.get(row).copied().unwrap_or(Some(0))?, numbers.len());
            Some(*numbers.entry((before, (*level)?)).or_insert(next))
        };
        (course.levels.iter().enumerate().map(place).collect(), numbers.len())
    }

    fn add(&mut self, column: usize, course: &Course) {
        (self.places, self.place_count) = self.places_with(course);
        self.columns.push(column);
    }

    fn add_if_telling(&mut self, column: usize, course: &Course) {
        if 10 * self.places_with(course).1 > 11 * self.place_count {
            self.add(column, course);
        }
    }

    /// With nothing to go by but the order of the columns.
    fn complete_from(&mut self, scan: &Scan, columns: &[usize]) {
        let course = |&column: &usize| (column, Course::of(scan, column));
        if self.columns.is_empty() && columns.first().is_some_and(|first| !course(first).1.is_stepped()) {
            // Scattered positions are taken for a plane, unless three make up a shuffled mesh.
            let first: Vec<_> = columns.iter().take(3).map(course).collect();
            let mesh_points: f64 = first.iter().map(|(_, course)| course.level_count as f64).product();
            let count = if mesh_points <= 1.5 * scan.row_count() as f64 { 3 } else { 2 };
            return first.iter().take(count).for_each(|(column, course)| self.add(*column, course));
        }
        let mut is_next = true;
        for (column, course) in columns.iter().map(course) {
            let count = self.columns.len();
            let makes_mesh = 2 * self.place_count * course.level_count <= 3 * scan.row_count();
            let is_plausible = match course.motion {
                Motion::Raster => true,
                // After repeated passes, a clock or a drift would tell the rows apart.
                Motion::Line => count == 0,
                Motion::Scattered => is_next && (course.is_smooth() || makes_mesh || columns.len() <= 2),
            };
            if is_plausible && !self.is_complete() {
                self.add_if_telling(column, &course);
            }
            is_next = self.columns.len() > count;
        }
    }
}

fn device(scan: &Scan, column: usize) -> Option<Device> {
    scan.view.as_ref()?.field(column).device
}

/// As a ring current or a temperature is, and no detector worth mapping.
fn is_steady(scan: &Scan, column: usize) -> bool {
    range(scan, column).is_none_or(|[least, greatest]| greatest - least <= 0.02 * greatest.abs().max(least.abs()))
}

fn is_bookkeeping(scan: &Scan, column: usize, is_log: bool) -> bool {
    let name = scan.bare_name(column);
    let (simple, words) = (simplify(name), words(name));
    let is_marked = words.iter().any(|word| BOOKKEEPING_WORDS.contains(&word.as_str()));
    if BOOKKEEPING.contains(&&*simple) || is_marked || simple.contains("ringcurrent") {
        return true;
    }
    // A delay time may be scanned, and a refractive index measured.
    if is_any_time(name) || words.iter().any(|word| word == "index") {
        let motion = Course::of(scan, column).motion;
        return motion == Motion::Line || (is_log && motion == Motion::Scattered);
    }
    is_exposure(name)
}

/// `xspress3roi0_sum` as `xspress`, `roi` and `sum`.
fn words(name: &str) -> Vec<String> {
    name.split(|mark: char| !mark.is_alphabetic()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

fn refusal(cause: &str, parameter: &'static str) -> ScanError {
    ScanError::new(Fault::Invalid, format!("{cause} To go on, choose the columns with `{parameter}`.")).about(parameter)
}
