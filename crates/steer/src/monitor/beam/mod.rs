//! Noticing that the beam is lost, setting aside the readings that show none, and waiting for it.
//!
//! An ask, which has the model, finds `runs` of dark readings and plans `checks`. A tell, which has none, passes each reading
//! to the `watch`, which holds all that a verdict needs.

mod checks;
mod darkness;
mod runs;
mod watch;
mod witnesses;

pub use checks::Check;
use checks::Planner;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use watch::WINDOW;
use watch::{Ruling, Stage, Verdict, Watch};
use witnesses::{Intensity, Witnesses};

use crate::ask::Ask;
use crate::feasible::{batch::Batch, region::Region};
use gp::{Acquisition, Design, Model, Readings};

/// `checking`: checks are being made. `down`: the beam is lost, and dark readings are being set aside. `over`: they are set
/// aside, and steering goes on. `cleared`: the readings stand.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BeamState {
    Checking,
    Down,
    Over,
    #[default]
    Cleared,
}

/// The latest run of unexpectedly dark readings.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BeamReport {
    pub state: BeamState,
    /// The ids of its first and last reading.
    pub first: i64,
    pub last: i64,
    /// How many readings are retracted for it.
    pub set_aside: usize,
}

/// All that is remembered of the beam from one request to the next.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Beam {
    pub report: BeamReport,
    /// No reading up to this id is suspected again.
    judged: i64,
    /// Readings before this id had another strength, and promise nothing.
    #[serde(default)]
    since: i64,
    /// The id of the reading that ended the last outage.
    #[serde(default)]
    last_seen: i64,
    /// None once there is a verdict, and while only a monitor of 0 says that the beam is down.
    #[serde(default)]
    watch: Option<Watch>,
}

/// What some new readings change.
#[derive(Debug, Default)]
pub struct Review {
    /// The ids of readings, new or earlier, that leave the model, and of those that come back.
    pub set_aside: Vec<i64>,
    pub restored: Vec<i64>,
    /// Readings that are far weaker than the others, but stay: the id of the first, and of the last if they have ended.
    pub dim: Option<(i64, Option<i64>)>,
}

/// By default where the signal is mapped or maximised under a model that learns, and no limit makes a spot unsafe.
pub fn checks_the_beam(design: &Design) -> bool {
    let steering = &design.steering;
    let seeks_signal = matches!(steering.acquisition, Acquisition::Adaptive | Acquisition::Optimum(1.0))
        && steering.objectives.iter().all(|objective| objective.1 > 0.0);
    let is_usual = design.learns() && !design.takes_labels() && !steering.constraints.is_safe();
    steering.beam_check.unwrap_or(seeks_signal && is_usual)
}

impl Beam {
    /// Whether the beam is down or in doubt.
    pub fn is_open(&self) -> bool {
        matches!(self.report.state, BeamState::Checking | BeamState::Down)
    }

    /// Whether checks decide that, and not a monitor.
    pub fn is_watched(&self) -> bool {
        self.watch.is_some()
    }

    /// The check that was last handed out.
    pub fn check(&self) -> Option<&Check> {
        self.watch.as_ref()?.check.as_ref()
    }

    /// The same, if no reading has answered it.
    pub fn unanswered_check(&self) -> Option<&Check> {
        self.watch.as_ref().filter(|watch| !watch.is_answered)?.check.as_ref()
    }

    /// Lets the readings up to the id `last` stand.
    pub fn dismiss(&mut self, last: i64) {
        (self.report.state, self.judged, self.watch) = (BeamState::Cleared, last, None);
    }

    /// The same on the word of someone who says that the beam is there, so that the run is how the map now looks.
    pub fn overrule(&mut self, last: i64) {
        self.since = if self.is_open() { self.report.first } else { self.since };
        self.dismiss(last);
    }

    /// The beam with the check that `ask` should hand out: the next of an open outage, or the first of a run that the model
    /// now shows. A suspicion that no check can settle is dropped. None if nothing changes. An earlier call may have `seen`
    /// so many of the model's readings, and found nothing.
    pub fn with_next_check(&self, model: &Model, ask: &Ask, seen: usize) -> Option<Self> {
        let (design, readings) = (model.design(), model.readings());
        if !checks_the_beam(design) || self.report.state == BeamState::Down && self.watch.is_none() {
            return None;
        }
        let row_of = |id: i64| readings.ids().partition_point(|other| *other < id);
        let planned = |mut watch: Watch, witnesses: &Witnesses| {
            let ask = ask.in_context(design, readings.positions());
            let mut batch = Batch::new(Region::new(design, &ask).ok()?, readings.positions(), &ask);
            batch.places = Some(&model.places);
            let is_open = |check: &Check| batch.region.contains(&check.x) && batch.is_free(&check.x);
            let is_recent = |&row: &usize| witnesses.earlier.contains(&row) && row + WINDOW >= witnesses.run.start;
            let last_seen = Some(row_of(self.last_seen)).filter(|row| self.last_seen > 0 && is_recent(row));
            let planner = Planner { witnesses, batch: &batch, level: watch.level() };
            let unanswered = watch.check.take().filter(|check| !watch.is_answered && is_open(check));
            watch.check = Some(unanswered.or_else(|| watch.next_check(&planner, last_seen))?);
            watch.is_answered = false;
            Some(watch)
        };
        if let Some(watch) = &self.watch {
            let run = row_of(self.report.first)..row_of(self.report.last + 1);
            let earlier = row_of(self.since.max(model.timeline().latest)).min(run.start)..run.start;
            let watch = planned(watch.clone(), &Witnesses { model, intensity: &watch.intensity, earlier, run });
            let cleared = BeamReport { state: BeamState::Cleared, ..self.report };
            return match watch {
                Some(_) => Some(Self { watch, ..*self }),
                None => (self.report.state == BeamState::Checking).then_some(Self { report: cleared, watch, ..*self }),
            };
        }
        let searched = runs::searched(model);
        let intensity = Intensity::new(design, readings, searched.clone());
        let unjudged = searched.start.max(row_of(self.judged + 1))..searched.end;
        runs::suspects(model, &intensity, unjudged, row_of(self.since.max(model.timeline().latest)), seen).find_map(
            |witnesses| {
                let run = witnesses.run.clone();
                let stage = if run.end == readings.len() { Stage::Ongoing } else { Stage::Ended };
                let samples = run.clone().filter_map(|row| Some(witnesses.sample(row)?.0)).collect::<Vec<_>>();
                let [first, last] = [samples.first()?.id, samples.last()?.id];
                let watch = Watch::new(stage, intensity.clone(), witnesses.outline(), samples);
                let report = BeamReport { state: BeamState::Checking, first, last, set_aside: 0 };
                Some(Self { report, watch: Some(planned(watch, &witnesses)?), ..*self })
            },
        )
    }

    /// Takes in the instrument's latest `readings`, of which the one with the id `check` closes the suggestion of the check.
    /// An exposure of 0 is a monitor that saw no beam.
    pub fn review(&mut self, design: &Design, readings: &Readings, check: Option<i64>) -> Review {
        if !checks_the_beam(design) && self.watch.is_some() {
            self.dismiss(self.report.last);
        }
        let mut review = Review::default();
        for (row, &id) in readings.ids().iter().enumerate() {
            let is_down = self.report.state == BeamState::Down;
            if readings.exposure(row) == 0.0 {
                if !is_down && self.watch.is_none() {
                    self.report = BeamReport { state: BeamState::Down, first: id, last: id, set_aside: 0 };
                }
                if self.watch.as_ref().is_none_or(|watch| watch.stage != Stage::Ended) {
                    (self.report.last, self.report.set_aside) = (id, self.report.set_aside + 1);
                }
            } else if let Some(watch) = &mut self.watch {
                let is_growing = watch.stage != Stage::Ended;
                let ruling = watch.review(&design.space, readings, row, check == Some(id));
                if is_growing && ruling.verdict.is_none_or(|verdict| verdict == Verdict::Lost) {
                    self.report.last = id;
                }
                self.follow(ruling, id, &mut review);
            } else if self.is_open() {
                self.report.state = if is_down { BeamState::Over } else { BeamState::Cleared };
            }
        }
        review
    }

    /// Carries out the ruling on the reading `id`.
    fn follow(&mut self, Ruling { verdict, set_aside, mut restored }: Ruling, id: i64, review: &mut Review) {
        self.report.set_aside = (self.report.set_aside + set_aside.len()).saturating_sub(restored.len());
        self.report.last = set_aside.iter().fold(self.report.last, |last, id| last.max(*id));
        match verdict {
            None => {}
            Some(Verdict::Lost) => self.report.state = BeamState::Down,
            Some(Verdict::HasEnded) => self.dismiss(self.judged),
            Some(Verdict::Stands) => self.dismiss(id),
            Some(Verdict::Dim(first)) => {
                self.dismiss(id);
                (self.since, review.dim) = (first, Some((first, None)));
            }
            Some(Verdict::WasDim) => {
                self.dismiss(id);
                review.dim = Some((self.report.first, Some(self.report.last)));
            }
            Some(Verdict::Moved(seen)) => {
                self.dismiss(id);
                (self.last_seen, self.report.set_aside, restored) = (seen, 0, (self.report.first..=id).collect());
            }
            Some(Verdict::Back(seen)) => {
                self.dismiss(id);
                (self.last_seen, self.report.state) = (seen, BeamState::Over);
            }
            Some(Verdict::BackDim(first)) => {
                self.dismiss(id);
                (self.since, review.dim, self.report.state) = (first, Some((first, None)), BeamState::Over);
            }
        }
        review.set_aside.extend(set_aside);
        if !restored.is_empty() {
            review.set_aside.retain(|id| restored.binary_search(id).is_err());
            review.restored.extend(restored);
        }
    }
}
