//! The bookkeeping of one ask: what is taken, where the motors will be, and the order of the answer.

use super::tracks::Track;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::failures;
use super::limits::{LONGEST_STRIDE, OutputLimits};
use super::region::Region;
use crate::ask::{Ask, Reason, Suggestion};
use gp::math::linalg::{from_rows, slice};
use gp::math::neighbours::{MOST_SCANNED, NEIGHBOURS};
use gp::math::stats::subset;
use gp::math::tree::{Among, Tree};
use gp::policy::Cost;
use gp::{Error, ErrorKind, Result, Space};

/// Positions that are out at once keep this share of the range apart, where all would go to one optimum.
const APART: f64 = 0.01;
/// A safe draw is around so many of the readings that kept the limits.
const FOOTHOLDS: usize = 32;
/// It is within these shares of the longest stride.
const STRIDES: [f64; 5] = [1.5, 0.7, 0.3, 0.1, 0.03];
/// A motor step within this share of the range from a reading is as safe as that.
const BESIDE: f64 = 1e-3;

/// Of failures, and on the way to an optimum of pending positions too, this many get a fantasy. More would slow every pick.
pub const MOST_FANTASIES: usize = 96;

pub struct Batch<'a> {
    pub region: Region<'a>,
    pub measured: ArrayView2<'a, f64>,
    pub ask: &'a Ask,
    picks: Vec<Suggestion>,
    /// `measured` by position, if there is a model.
    pub places: Option<&'a Tree>,
    /// The readings before the latest change, and their places.
    pub before: Option<&'a (gp::Readings, Tree)>,
    /// Whether to order the picks into a short route even if travel is free.
    pub routed: bool,
    /// Whether the picks keep [`APART`].
    pub keeps_apart: bool,
    /// None without a model.
    pub limits: Option<&'a OutputLimits<'a>>,
}

impl<'a> Batch<'a> {
    pub fn new(region: Region<'a>, measured: ArrayView2<'a, f64>, ask: &'a Ask) -> Self {
        Self {
            region,
            measured,
            ask,
            picks: Vec::new(),
            places: None,
            before: None,
            routed: false,
            keeps_apart: false,
            limits: None,
        }
    }

    pub fn space(&self) -> &'a Space {
        &self.region.design.space
    }

    pub fn picks(&self) -> &[Suggestion] {
        &self.picks
    }

    /// Whether the motors may go there next. Every suggestion passes this test.
    pub fn is_feasible(&self, x: &[f64]) -> bool {
        self.region.contains(x) && self.can_reach(x) && self.can_travel_to(x)
    }

    /// Takes a strategy's pick if it is feasible, not taken and, under a safe limit, known to be safe.
    pub fn offer(&mut self, pick: Suggestion) -> bool {
        let is_safe = !self.is_safe() || self.limits.is_some_and(|limits| !limits.log_chance(&pick.x).is_nan());
        is_safe && self.is_free(&pick.x) && self.offer_named(pick)
    }

    /// Takes a feasible position that a person named, or that is on the way to one. It may have been measured before.
    /// Among lines, it becomes the shortest through it. This also takes a line that is known to be open.
    pub fn offer_named(&mut self, pick: Suggestion) -> bool {
        let pick = match self.region.design.steering.lines {
            Some(lines) => {
                let track = Track::new(&self.region, lines, pick.x.clone());
                let line = if pick.line.is_some() { Some(pick) } else { track.shortest(pick.reason) };
                line.filter(|line| track.allows(line.ends()) && self.can_travel_to(line.ends()[1]))
            }
            None => Some(pick),
        };
        pick.filter(|pick| self.is_feasible(&pick.x)).map(|pick| self.picks.push(pick)).is_some()
    }

    pub fn is_full(&self) -> bool {
        self.picks.len() >= self.ask.n
    }

    pub fn is_late(&self) -> bool {
        self.ask.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Where the motors are now.
    fn start(&self) -> Option<&[f64]> {
        let latest = self.measured.outer_iter().next_back().map(slice);
        self.ask.position.as_deref().or(latest).or(self.region.design.steering.start.as_deref())
    }

    /// Picks `steering.start` if nothing has been measured or suggested yet.
    pub fn begin(&mut self) {
        if self.measured.nrows() == 0 && self.taken().next().is_none() {
            let start = self.region.design.steering.start.as_ref().and_then(|start| self.revisited(start));
            start.map(|x| self.offer_named(Suggestion::new(x, None, Reason::Initial)));
        }
    }

    /// An earlier position with the context as it now is.
    pub fn in_context(&self, x: &[f64]) -> Vec<f64> {
        let inputs = self.space().inputs.iter().zip(&self.region.bounds);
        x.iter()
            .zip(inputs)
            .map(|(x, (input, [low, _]))| if input.context || input.is_parked() { *low } else { *x })
            .collect()
    }

    /// The same, if the motors may go there next.
    fn revisited(&self, x: &[f64]) -> Option<Vec<f64>> {
        Some(self.in_context(x)).filter(|x| self.is_feasible(x))
    }

    /// Where a safe run goes when nothing new is known to be safe: to the start, or else to the latest reading within reach
    /// that kept the limits, or else straight towards the start.
    fn retreat(&self) -> Option<Vec<f64>> {
        let steering = &self.region.design.steering;
        let start = self.in_context(steering.start.as_ref()?);
        let footholds = self.limits.into_iter().flat_map(|limits| limits.footholds().iter().copied());
        let known = [&start[..]].into_iter().chain(footholds).chain(self.ask.footholds.iter().map(Vec::as_slice));
        let on_steps = |x: &[f64]| self.region.nearest(x).filter(|near| self.space().move_between(near, x) < BESIDE);
        let mut known = known
            .filter_map(|x| self.revisited(x).and_then(|near| if x == start { Some(near) } else { on_steps(&near) }));
        known.next().or_else(|| {
            let from = self.position().filter(|_| self.region.contains(&start))?;
            let share = |&(input, most): &(usize, f64)| most / (start[input] - from[input]).abs();
            let share = steering.constraints.max_move.iter().map(share).fold(1.0, f64::min);
            let step: Vec<f64> = from.iter().zip(&start).map(|(from, to)| from + share * (to - from)).collect();
            self.within_reach().nearest(&step).and_then(|x| self.revisited(&x))
        })
    }

    pub fn is_safe(&self) -> bool {
        self.region.design.steering.constraints.is_safe()
    }

    /// Where they are after the picks so far.
    pub fn position(&self) -> Option<&[f64]> {
        self.picks.last().map(|pick| pick.ends()[1]).or_else(|| self.start())
    }

    /// The positions that are pending, have failed or have been picked.
    pub fn taken(&self) -> impl Iterator<Item = &[f64]> {
        let picks = self.picks.iter().map(|pick| &pick.x);
        self.ask.failed.iter().chain(&self.ask.pending).chain(picks).map(Vec::as_slice)
    }

    /// The ends of those. A single position is both.
    pub fn spans(&self) -> impl Iterator<Item = [&[f64]; 2]> {
        let points = self.ask.failed.iter().chain(&self.ask.pending).map(|x| [&x[..]; 2]);
        points
            .chain(self.ask.lines.iter().map(|[from, to]| [&from[..], to]))
            .chain(self.picks.iter().map(Suggestion::ends))
    }

    pub fn is_move_limited(&self) -> bool {
        !self.region.design.steering.constraints.max_move.is_empty() && self.position().is_some()
    }

    /// Runs `fill` as if there were only this part of the region.
    pub fn within<T>(&mut self, part: Region<'a>, fill: impl FnOnce(&mut Self) -> T) -> T {
        let whole = std::mem::replace(&mut self.region, part);
        let outcome = fill(self);
        self.region = whole;
        outcome
    }

    /// Whether the next pick may be this far from the last. Motors outside the bounds count as at the nearest one.
    pub fn can_reach(&self, x: &[f64]) -> bool {
        let within = |from: &[f64], &(index, most): &(usize, f64)| {
            let input = &self.space().inputs[index];
            let from = if input.periodic { from[index] } else { from[index].clamp(input.min, input.max) };
            input.distance(from, x[index]) <= most * (1.0 + 1e-12)
        };
        let limits = &self.region.design.steering.constraints.max_move;
        limits.is_empty() || self.position().is_none_or(|from| limits.iter().all(|limit| within(from, limit)))
    }

    /// Whether a position of the region may be picked next.
    pub fn is_open(&self, x: &[f64]) -> bool {
        self.can_reach(x) && self.is_free(x)
    }

    /// The same, however long the move.
    pub fn is_free(&self, x: &[f64]) -> bool {
        let same = |other: &[f64]| self.space().same_position(x, other);
        let crowds = |other: &[f64]| self.space().separation(x, other) < APART * APART;
        let is_crowded = self.keeps_apart && self.taken().skip(self.ask.failed.len()).any(crowds);
        !is_crowded
            && self.can_travel_to(x)
            && !self.taken().any(same)
            && (self.region.design.steering.repeats || !self.is_measured(x) && !self.was_measured(x))
    }

    pub fn can_travel_to(&self, x: &[f64]) -> bool {
        self.ask.travel.as_ref().is_none_or(|travel| travel.reaches(self.space(), x))
    }

    fn was_measured(&self, x: &[f64]) -> bool {
        self.before.filter(|before| !before.0.is_empty()).is_some_and(|(readings, places)| {
            let near = places.nearest(&self.space().unit_features(x), NEIGHBOURS, Among::ALL);
            near.iter().any(|near| self.space().same_position(x, readings.position(near.1)))
        })
    }

    fn is_measured(&self, x: &[f64]) -> bool {
        let same = |row: usize| self.space().same_position(x, slice(self.measured.row(row)));
        match self.places.filter(|places| places.len() > MOST_SCANNED) {
            Some(places) => places
                .nearest(&self.space().unit_features(x), 4 * NEIGHBOURS, Among::ALL)
                .iter()
                .any(|near| same(near.1)),
            None => (0..self.measured.nrows()).any(same),
        }
    }

    /// The part of the region that `max_move` allows next.
    pub fn within_reach(&self) -> Region<'a> {
        let limits = &self.region.design.steering.constraints.max_move;
        let reach = |input| {
            limits.iter().filter(|limit| limit.0 == input).fold(f64::INFINITY, |reach, limit| limit.1.min(reach))
        };
        let near = self.position().filter(|_| !limits.is_empty()).map(|from| self.region.around(from, reach));
        near.unwrap_or_else(|| self.region.clone())
    }

    /// Up to `count` open positions, drawn afresh. With a safe limit they are near readings that kept it.
    pub fn draw(&self, count: usize) -> Array2<f64> {
        let (region, inputs) = (self.within_reach(), &self.space().inputs);
        if !self.is_safe() {
            let drawn = region.draw(count, self.stream(), |x| self.is_open(x));
            let Some(travel) = self.ask.travel.as_ref().filter(|_| drawn.nrows() == 0) else { return drawn };
            // What the table reaches is too small to hit by chance.
            let nodes = travel.reached().filter_map(|x| region.nearest(x)).filter(|x| self.is_open(x));
            return from_rows(&nodes.take(count).collect::<Vec<_>>(), inputs.len());
        }
        let footholds = self.limits.map_or(&[][..], OutputLimits::footholds);
        let chosen = subset(footholds.len(), FOOTHOLDS, self.stream());
        let mut found = Vec::new();
        for (place, from) in chosen.iter().map(|&place| (place, footholds[place])) {
            for (rung, share) in STRIDES.into_iter().enumerate() {
                let near = region.near(from, share * LONGEST_STRIDE / (inputs.len() as f64).sqrt());
                let drawn = near.draw_quickly(
                    count.div_ceil(STRIDES.len() * chosen.len()),
                    self.stream() + (((STRIDES.len() * place + rung) as u64) << 12),
                );
                found.extend(drawn.outer_iter().map(slice).filter(|x| self.is_open(x)).map(<[f64]>::to_vec));
            }
        }
        from_rows(&found, inputs.len())
    }

    /// A number for seeding that changes with every reading and every pick.
    pub fn stream(&self) -> u64 {
        ((self.measured.nrows() as u64) << 24) + self.taken().count() as u64
    }

    /// The logarithm of the chance that `x` can be measured, going by the failures.
    pub fn log_chance_of_working(&self, x: &[f64]) -> f64 {
        failures::log_chance(self.space(), &self.ask.failed, self.measured, x)
    }

    /// The same, and that it keeps the limits on the outputs; NaN if it is not safe, or cannot be travelled to.
    pub fn log_chance(&self, x: &[f64]) -> f64 {
        self.with_failures(x, self.limits.map_or(0.0, |limits| limits.log_chance(x)))
    }

    pub fn log_chances(&self, points: ArrayView2<f64>) -> Vec<f64> {
        let of_limits = self.limits.map_or_else(|| vec![0.0; points.nrows()], |limits| limits.log_chances(points));
        points.outer_iter().zip(of_limits).map(|(x, chance)| self.with_failures(slice(x), chance)).collect()
    }

    fn with_failures(&self, x: &[f64], log_chance: f64) -> f64 {
        if self.can_travel_to(x) { self.log_chance_of_working(x) + log_chance } else { f64::NAN }
    }

    /// The seconds that measuring at `x` takes besides advised counting: by the ask's table, or else from the nearest
    /// place that the route will pass. None without a table or a cost.
    pub fn seconds(&self, x: &[f64]) -> Option<f64> {
        if let Some(travel) = &self.ask.travel {
            return Some(self.region.design.steering.overhead() + travel.seconds(self.space(), x));
        }
        let cost = self.region.design.steering.cost.as_ref()?;
        let stops = self.start().into_iter().chain(self.picks.iter().rev().take(32).map(|pick| pick.ends()[1]));
        stops.map(|from| cost.seconds(self.space(), from, x)).reduce(f64::min)
    }

    /// The part of that which is travel.
    pub fn travel_seconds(&self, x: &[f64]) -> f64 {
        self.seconds(x).map_or(0.0, |seconds| (seconds - self.region.design.steering.overhead()).max(0.0))
    }

    /// The picks in the order in which to measure them.
    pub fn finish(mut self) -> Result<Vec<Suggestion>> {
        if self.picks.is_empty() && self.is_safe() {
            // The instrument must not wait.
            self.retreat().map(|x| self.offer_named(Suggestion::new(x, None, Reason::Fallback)));
        }
        if self.picks.is_empty() {
            self.region.sample(1)?;
            let detail = "No position is left to suggest: every one within reach has been measured, is pending or has \
                          failed. Tell or abandon pending suggestions, allow repeats, or widen the bounds, candidates, \
                          max_move or what `travel` reaches.";
            return Err(Error::new(ErrorKind::Exhausted, detail));
        }
        let (steering, mut picks) = (&self.region.design.steering, std::mem::take(&mut self.picks));
        // With a limit on each move, the order in which they were picked is the one known to keep it.
        let even = (self.routed || steering.lines.is_some()).then(|| Cost::even(self.space()));
        if let Some(cost) =
            steering.cost.as_ref().or(even.as_ref()).filter(|_| steering.constraints.max_move.is_empty())
        {
            let can_turn = steering.lines.is_none_or(|lines| lines.direction.is_none());
            cost.route(
                self.space(),
                self.start(),
                &mut picks,
                Suggestion::ends,
                can_turn.then_some(Suggestion::turn_round),
            );
        }
        for next in 0..picks.len() {
            let from = next.checked_sub(1).map(|last| &picks[last].x[..]).or(self.start());
            let by_speeds = steering.cost.as_ref().zip(from).filter(|_| self.ask.travel.is_none());
            let by_speeds = by_speeds.map(|(cost, from)| cost.seconds(self.space(), from, &picks[next].x));
            let overhead = by_speeds.or_else(|| self.seconds(&picks[next].x)).unwrap_or(0.0).max(steering.overhead());
            (picks[next].overhead, picks[next].exposure) = (overhead, steering.exposure.map(|own| own.blind(overhead)));
        }
        Ok(picks)
    }
}
