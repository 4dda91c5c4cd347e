//! A run of dark readings, from suspicion to verdict.

use gp::math::budget;
use serde::{Deserialize, Serialize};

use super::checks::{Check, Planner};
use super::darkness::{CONTRAST, Expected, Finding, Level, STRONG, Sample};
use super::witnesses::{Intensity, Outline};
use gp::{Readings, Space};

/// The checks' evidence that condemns a run, and the most that one of them gives.
const CONDEMNING: f64 = 9.0;
/// After so many checks without a verdict, or so many other readings, the run stands. A wait likewise ends after so many
/// checks in a row from which nothing is missing, and after as many it starts to look elsewhere.
const MOST_CHECKS: usize = 8;

/// While the beam is down, the dark level is that of so many of the latest readings. The one that ended an outage
/// is the first check of a run that starts within as many.
pub const WINDOW: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The run is over, and one of its positions is read again.
    Ended,
    /// It reaches to the latest reading, and bright spots are read again.
    Ongoing,
    Down,
    /// The same, at a level that could also be the background of a sample that has moved.
    DownOrMoved,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// The beam is there now, so the run is still to be judged as one that has ended.
    HasEnded,
    Stands,
    /// The readings from this id on are weaker than those before, but have a signal.
    Dim(i64),
    /// The run was weaker than its positions are now, but may have had a signal.
    WasDim,
    Lost,
    /// The reading with this id showed the beam.
    Back(i64),
    /// The same, far weaker than before.
    BackDim(i64),
    /// The reading with this id found the signal elsewhere, so the run was of the background.
    Moved(i64),
}

/// What a reading changes.
#[derive(Debug, Default)]
pub struct Ruling {
    pub verdict: Option<Verdict>,
    pub set_aside: Vec<i64>,
    pub restored: Vec<i64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    pub stage: Stage,
    pub intensity: Intensity,
    /// The one that was last handed out.
    pub check: Option<Check>,
    /// Whether a reading has answered it.
    pub is_answered: bool,
    outline: Outline,
    /// The run; once it is condemned, its latest readings.
    samples: Vec<Sample>,
    /// The ids of those of them that are set aside, and of those that were checks at bright spots.
    set_aside: Vec<i64>,
    at_bright_spots: Vec<i64>,
    /// The checks of this stage, and how many of the latest lacked nothing.
    checks: usize,
    idle_checks: usize,
    /// A reading with some signal, which the next check must bear out.
    hint: Option<Sample>,
}

impl Watch {
    pub fn new(stage: Stage, intensity: Intensity, outline: Outline, samples: Vec<Sample>) -> Self {
        let (set_aside, at_bright_spots) = (Vec::new(), Vec::new());
        let (check, is_answered, checks, idle_checks, hint) = (None, true, 0, 0, None);
        Self {
            stage,
            intensity,
            check,
            is_answered,
            outline,
            samples,
            set_aside,
            at_bright_spots,
            checks,
            idle_checks,
            hint,
        }
    }

    pub fn level(&self) -> Level {
        Level::of(&self.samples, self.intensity.is_count)
    }

    fn finding(&self) -> Finding {
        self.level().finding(&self.samples, self.outline.floor())
    }

    /// `last_seen` is the row of a recent reading that showed the beam. It is tried first, since the spots that were bright
    /// before it may have gone dark for good.
    pub fn next_check(&self, planner: &Planner, last_seen: Option<usize>) -> Option<Check> {
        let (turn, is_odd) = (self.checks, !self.checks.is_multiple_of(2));
        match self.stage {
            Stage::Ended => planner.within_the_run(),
            Stage::Ongoing if turn == 0 => last_seen.and_then(|row| planner.again(row)).or_else(|| planner.bright(0)),
            Stage::Ongoing if self.level().is_zero(&self.samples) => planner.bright(turn),
            Stage::Ongoing => is_odd.then(|| planner.dim()).flatten().or_else(|| planner.bright(turn / 2)),
            _ if self.hint.is_some() => planner.bright(0).or_else(|| planner.elsewhere(turn)),
            _ if turn < MOST_CHECKS => planner.bright(turn).or_else(|| planner.elsewhere(turn)),
            _ if is_odd => planner.elsewhere(turn).or_else(|| planner.bright(turn)),
            _ => planner.bright(turn / 2).or_else(|| planner.elsewhere(turn)),
        }
    }

    /// Takes in a new reading, which may close the suggestion of the check.
    pub fn review(&mut self, space: &Space, readings: &Readings, row: usize, closes_check: bool) -> Ruling {
        let (x, rate) = (readings.position(row), self.intensity.of(readings, row));
        let answers = |check: &&Check| {
            closes_check || space.same_position(x, &check.x) || space.separation(x, &check.x) <= check.reach
        };
        let check = self.check.as_ref().filter(answers).cloned();
        self.checks += usize::from(check.is_some());
        self.is_answered |= check.is_some();
        if rate.is_nan() {
            let is_futile = self.checks >= MOST_CHECKS && matches!(self.stage, Stage::Ended | Stage::Ongoing);
            return Ruling { verdict: is_futile.then_some(Verdict::Stands), ..Ruling::default() };
        }
        let promised = check.as_ref().and_then(|check| check.expected);
        let expected = promised.unwrap_or_else(|| self.outline.at(space, x, self.intensity.is_count));
        let sample = Sample { id: readings.ids()[row], rate, exposure: readings.exposure(row), expected };
        let at_bright_spot = check.as_ref().is_some_and(|check| check.is_bright);
        match self.stage {
            Stage::Ended => self.after_the_run(&sample, check.is_some()),
            Stage::Ongoing => self.during_the_run(sample, at_bright_spot),
            Stage::Down | Stage::DownOrMoved => self.while_down(sample, check.is_some(), at_bright_spot),
        }
    }

    fn after_the_run(&mut self, sample: &Sample, is_check: bool) -> Ruling {
        let level = self.level();
        let has_signal = level.is_as_expected(sample) || sample.rate > CONTRAST * level.ceiling(sample.exposure);
        let is_dark = || matches!(self.finding(), Finding::Dark | Finding::Background);
        let (verdict, set_aside) = match is_check {
            true if has_signal && is_dark() => (Some(Verdict::Back(sample.id)), self.lacking(&level)),
            true if has_signal => (Some(Verdict::WasDim), Vec::new()),
            true => (Some(Verdict::Stands), Vec::new()),
            false => {
                ((sample.id - self.samples[0].id > 2 * budget::QUADRATIC as i64).then_some(Verdict::Stands), Vec::new())
            }
        };
        Ruling { verdict, set_aside, restored: Vec::new() }
    }

    fn during_the_run(&mut self, sample: Sample, at_bright_spot: bool) -> Ruling {
        let ruling = |verdict| Ruling { verdict, ..Ruling::default() };
        // A reading as bright as the run should have been shows the beam wherever it is taken.
        let least = self.samples.iter().map(|earlier| earlier.expected.least).fold(sample.expected.least, f64::max);
        let (level, as_the_run) = (self.level(), Sample { expected: Expected { least, ..sample.expected }, ..sample });
        if level.is_as_expected(&sample) || level.is_as_expected(&as_the_run) {
            return ruling(Some(Verdict::HasEnded));
        }
        self.samples.push(sample);
        if !at_bright_spot && self.checks < MOST_CHECKS {
            return ruling((self.samples.len() > budget::QUADRATIC).then_some(Verdict::Stands));
        }
        self.at_bright_spots.extend(at_bright_spot.then_some(sample.id));
        self.forget_a_brighter_start();
        let (level, finding) = (self.level(), self.finding());
        let checks = || self.samples.iter().filter(|sample| self.at_bright_spots.contains(&sample.id));
        let evidence: f64 = checks().map(|check| level.evidence(check, CONDEMNING)).sum();
        let is_condemned = evidence >= CONDEMNING && level.holds(&sample);
        match finding {
            Finding::Dark | Finding::Background if is_condemned => {
                self.stage = if finding == Finding::Dark { Stage::Down } else { Stage::DownOrMoved };
                (self.set_aside, self.checks) = (self.lacking(&level), 1);
                let set_aside = self.set_aside.clone();
                self.forget_the_oldest();
                Ruling { verdict: Some(Verdict::Lost), set_aside, restored: Vec::new() }
            }
            // A check that is far below the run may be the start of its second fall.
            _ if level.dwarfs(&sample) && self.checks < MOST_CHECKS => ruling(None),
            _ if finding == Finding::Dim || checks().filter(|check| !level.holds(check)).count() >= 2 => {
                ruling(Some(Verdict::Dim(self.samples[0].id)))
            }
            _ if self.checks < MOST_CHECKS => ruling(None),
            Finding::Undecided => ruling(Some(Verdict::Dim(self.samples[0].id))),
            _ => ruling(Some(Verdict::Stands)),
        }
    }

    fn while_down(&mut self, sample: Sample, is_check: bool, at_bright_spot: bool) -> Ruling {
        let level = self.level();
        let lacks_signal = level.lacks_signal(&sample);
        self.idle_checks = if lacks_signal { 0 } else { self.idle_checks + usize::from(is_check) };
        self.samples.push(sample);
        let verdict = self.return_shown_by(sample, &level, at_bright_spot);
        let verdict = verdict.or((self.idle_checks >= MOST_CHECKS).then_some(Verdict::Back(sample.id)));
        if verdict.is_none() && self.finding() == Finding::Dim {
            // Each is too weak to tell from the dark, but together they follow the map.
            let first = self.samples.iter().find(|sample| sample.rate > 0.0).map_or(sample.id, |first| first.id);
            let restored = self.set_aside.iter().copied().filter(|id| *id >= first).collect();
            return Ruling { verdict: Some(Verdict::BackDim(first)), set_aside: Vec::new(), restored };
        }
        let set_aside = Vec::from_iter(lacks_signal.then_some(sample.id));
        self.set_aside.extend(&set_aside);
        // The level is known better by now than it was for the first readings.
        let is_wronged = |sample: &&Sample| self.set_aside.contains(&sample.id) && !level.lacks_signal(sample);
        let restored: Vec<i64> = self.samples.iter().filter(is_wronged).map(|sample| sample.id).collect();
        self.set_aside.retain(|id| !restored.contains(id));
        self.forget_the_oldest();
        Ruling { verdict, set_aside, restored }
    }

    /// One reading that is as expected ends the wait. Any other signal may be a spike, and needs a second.
    fn return_shown_by(&mut self, sample: Sample, level: &Level, at_bright_spot: bool) -> Option<Verdict> {
        let is_telling = at_bright_spot || self.stage == Stage::Down;
        if level.holds(&sample) {
            let hint = self.hint.take_if(|_| at_bright_spot)?;
            let is_strong = hint.rate > CONTRAST * level.ceiling(hint.exposure);
            is_strong.then_some(if self.stage == Stage::Down {
                Verdict::Back(hint.id)
            } else {
                Verdict::Moved(hint.id)
            })
        } else if is_telling && level.is_as_expected(&sample) {
            Some(Verdict::Back(sample.id))
        } else if let Some(hint) = self.hint.filter(|_| is_telling) {
            Some(Verdict::BackDim(hint.id))
        } else {
            self.hint = Some(self.hint.filter(|hint| hint.rate > sample.rate).unwrap_or(sample));
            None
        }
    }

    /// The ids to set aside. A signal has low readings by chance, so they come after the last that speaks for the beam.
    fn lacking(&self, level: &Level) -> Vec<i64> {
        let is_weak = |sample: &Sample| level.holds(sample) && level.tells_of(sample) && !level.lacks_signal(sample);
        let run = self.samples.rsplit(|sample| !level.holds(sample)).next().unwrap_or_default();
        let first_sure = run.iter().position(|sample| level.evidence(sample, STRONG) >= STRONG);
        let first = run[..first_sure.unwrap_or(0)].iter().rposition(is_weak).map_or(0, |last| last + 1);
        run[first..].iter().filter(|sample| level.lacks_signal(sample)).map(|sample| sample.id).collect()
    }

    /// A run that falls again, as when an attenuator goes in and then the beam trips, is judged by its last part.
    fn forget_a_brighter_start(&mut self) {
        let falls_at = |&place: &usize| {
            let (before, after) = self.samples.split_at(place);
            let highest = after.iter().map(|sample| sample.rate.abs() + self.one_count(sample)).fold(0.0, f64::max);
            before[place - 2..].iter().all(|sample| sample.rate > CONTRAST * highest)
        };
        if let Some(place) = (2..self.samples.len().saturating_sub(1)).rfind(falls_at) {
            let later = self.samples.split_off(place);
            self.at_bright_spots.retain(|id| *id >= later[0].id);
            (self.samples, self.checks) = (later, self.at_bright_spots.len());
        }
    }

    fn one_count(&self, sample: &Sample) -> f64 {
        if self.intensity.is_count { sample.exposure.recip() } else { 0.0 }
    }

    fn forget_the_oldest(&mut self) {
        self.samples.drain(..self.samples.len().saturating_sub(WINDOW));
        let first = self.samples[0].id;
        self.set_aside.retain(|id| *id >= first);
    }
}
