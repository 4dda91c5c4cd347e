//! The bookkeeping of one ask: what is taken, where the motors will be, and the order of the answer.

use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::region::Region;
use crate::math::linalg::slice;
use crate::math::neighbours::{MOST_SCANNED, NEIGHBOURS};
use crate::math::tree::{Among, Tree};
use crate::policy::Cost;
use crate::steer::ask::{Ask, Suggestion};
use crate::{Error, ErrorKind, Result, Space};

/// Whatever made a spot fail is taken to reach about this fraction of the range from it.
const FAILURE_REACH: f64 = 0.04;

pub struct Batch<'a> {
    pub region: Region<'a>,
    pub measured: ArrayView2<'a, f64>,
    pub ask: &'a Ask,
    pub picks: Vec<Suggestion>,
    /// `measured` by position, if there is a model.
    pub places: Option<&'a Tree>,
    /// Whether to order the picks into a short route even if travel is free.
    pub routed: bool,
}

impl<'a> Batch<'a> {
    pub fn new(region: Region<'a>, measured: ArrayView2<'a, f64>, ask: &'a Ask) -> Self {
        Self { region, measured, ask, picks: Vec::new(), places: None, routed: false }
    }

    pub fn space(&self) -> &'a Space {
        &self.region.design.space
    }

    pub fn is_full(&self) -> bool {
        self.picks.len() >= self.ask.n
    }

    pub fn is_late(&self) -> bool {
        self.ask.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Where the motors are now.
    fn start(&self) -> Option<&[f64]> {
        self.ask.position.as_deref().or_else(|| self.measured.outer_iter().next_back().map(slice))
    }

    /// Where they are after the picks so far.
    pub fn position(&self) -> Option<&[f64]> {
        self.picks.last().map(|pick| &pick.x[..]).or_else(|| self.start())
    }

    /// The positions that are pending, have failed or have been picked.
    pub fn taken(&self) -> impl Iterator<Item = &[f64]> {
        let picks = self.picks.iter().map(|pick| &pick.x);
        self.ask.failed.iter().chain(&self.ask.pending).chain(picks).map(Vec::as_slice)
    }

    pub fn is_move_limited(&self) -> bool {
        !self.region.design.steering.constraints.max_move.is_empty() && self.position().is_some()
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
        let same = |other: &[f64]| self.space().same_position(x, other);
        self.can_reach(x) && !self.taken().any(same) && (self.region.design.steering.repeats || !self.is_measured(x))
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

    /// Up to `count` open positions, drawn afresh.
    pub fn draw(&self, count: usize) -> Array2<f64> {
        let limits = &self.region.design.steering.constraints.max_move;
        let reach = |input| {
            limits.iter().filter(|limit| limit.0 == input).fold(f64::INFINITY, |reach, limit| limit.1.min(reach))
        };
        let near = self.position().filter(|_| !limits.is_empty()).map(|from| self.region.around(from, reach));
        near.as_ref().unwrap_or(&self.region).draw(count, self.stream(), |x| self.is_open(x))
    }

    /// A number for seeding that changes with every reading and every pick.
    pub fn stream(&self) -> u64 {
        ((self.measured.nrows() as u64) << 24) + self.taken().count() as u64
    }

    /// The logarithm of the chance that `x` can be measured, going by the failures near it.
    pub fn log_chance(&self, x: &[f64]) -> f64 {
        let nearness =
            self.ask.failed.iter().map(|spot| self.space().separation(x, spot) / (2.0 * FAILURE_REACH.powi(2)));
        nearness.filter(|&nearness| nearness < 12.0).map(|nearness| (1e-9 - (-nearness).exp_m1()).ln()).sum()
    }

    /// The seconds that measuring at `x` takes, from the nearest place that the route will pass; None without a cost.
    pub fn seconds(&self, x: &[f64]) -> Option<f64> {
        let cost = self.region.design.steering.cost.as_ref()?;
        let stops = self.start().into_iter().chain(self.picks.iter().rev().take(32).map(|pick| &pick.x[..]));
        stops.map(|from| cost.seconds(self.space(), from, x)).reduce(f64::min)
    }

    /// The picks in the order in which to measure them.
    pub fn finish(mut self) -> Result<Vec<Suggestion>> {
        if self.picks.is_empty() {
            self.region.sample(1)?;
            let detail = "No position is left to suggest: every one within reach has been measured, is pending or has \
                          failed. Tell or abandon pending suggestions, allow repeats, or widen the bounds, candidates \
                          or max_move.";
            return Err(Error::new(ErrorKind::Exhausted, detail));
        }
        let (steering, mut picks) = (&self.region.design.steering, std::mem::take(&mut self.picks));
        // With a limit on each move, the order in which they were picked is the one known to keep it.
        let even = self.routed.then(|| Cost::even(self.space()));
        if let Some(cost) =
            steering.cost.as_ref().or(even.as_ref()).filter(|_| steering.constraints.max_move.is_empty())
        {
            cost.route(self.space(), self.start(), &mut picks, |pick| &pick.x);
        }
        Ok(picks)
    }
}
