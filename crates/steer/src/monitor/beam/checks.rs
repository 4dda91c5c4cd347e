//! Where to check the beam.

use serde::{Deserialize, Serialize};

use super::darkness::{Expected, Level, Sample};
use super::witnesses::Witnesses;
use crate::feasible::batch::Batch;
use gp::math::linalg::slice;
use gp::math::stats::{highest, stride};
use gp::math::tree::Among;

/// So many of the brightest or the dimmest readings are considered.
const CONSIDERED: usize = 32;
/// Checks go round so many bright spots.
const SPOTS: usize = 4;
/// A dark reading at a bright spot must be at least this much evidence.
const LEAST_EVIDENCE: f64 = 1.0;
/// A spot is passed over if it lies more than this share of the range outside the region.
const MOST_OUTSIDE: f64 = 0.05;
/// Positions tried in place of a spot that may not be repeated, and for a look elsewhere.
const TRIES: usize = 64;

/// A reading that is asked for in order to judge the beam.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub x: Vec<f64>,
    /// That with which the spot was seen before.
    pub exposure: f64,
    /// None for a look at a new position.
    pub(super) expected: Option<Expected>,
    pub(super) is_bright: bool,
    /// A reading within this squared distance answers it, since motors stop a little off.
    pub(super) reach: f64,
}

/// A reading, what is expected there, and the squared distance within which that holds.
struct Spot {
    row: usize,
    expected: Expected,
    reach: f64,
}

pub struct Planner<'a> {
    pub witnesses: &'a Witnesses<'a>,
    pub batch: &'a Batch<'a>,
    /// That of the dark readings.
    pub level: Level,
}

impl Planner<'_> {
    /// At one of the brightest spots, which lie apart. Every second `turn` has the brightest of all.
    pub fn bright(&self, turn: usize) -> Option<Check> {
        let (places, run) = (&self.witnesses.model.places, &self.witnesses.run);
        // A reading of the run nearby may mark the edge of a beam stop.
        let is_clear = |spot: &Spot| {
            places.nearest(places.point(spot.row), 4, Among::ALL).iter().all(|near| !run.contains(&near.1))
        };
        let mut spots: Vec<Spot> = self.extremes(1.0).filter(|spot| self.is_telling(spot)).collect();
        spots.sort_by(|a, b| is_clear(b).cmp(&is_clear(a)).then(b.expected.least.total_cmp(&a.expected.least)));
        let mut checks: Vec<Check> = Vec::new();
        for spot in &spots {
            let center = self.witnesses.model.readings().position(spot.row);
            let is_apart = |check: &Check| self.batch.space().separation(&check.x, center) > spot.reach;
            if checks.len() < SPOTS && checks.iter().all(is_apart) {
                checks.extend(self.at_or_beside(spot, true));
            }
        }
        let others = checks.len().saturating_sub(1).max(1);
        let place = if turn.is_multiple_of(2) { 0 } else { 1 + turn / 2 % others };
        checks.get(place).or(checks.first()).cloned()
    }

    /// Where the map is dimmest, which shows whether the readings still follow it.
    pub fn dim(&self) -> Option<Check> {
        let mut spots: Vec<Spot> = self.extremes(-1.0).collect();
        spots.sort_by(|a, b| a.expected.range[1].total_cmp(&b.expected.range[1]));
        spots.iter().find_map(|spot| self.at_or_beside(spot, false))
    }

    /// At an earlier reading, on its word alone.
    pub fn again(&self, row: usize) -> Option<Check> {
        let (rate, (around, reach)) = (self.witnesses.rate(row), self.witnesses.at(row)?);
        let spot = Spot { row, expected: Expected { least: rate, usual: rate, ..around }, reach };
        self.at(&spot, true).filter(|_| self.is_telling(&spot) && self.kept_the_limits(row))
    }

    /// At the reading of the run from which most is missing.
    pub fn within_the_run(&self) -> Option<Check> {
        let spots =
            self.witnesses.run.clone().filter(|&row| self.kept_the_limits(row)).filter_map(|row| self.spot(row));
        let mut spots: Vec<Spot> = spots.filter(|spot| self.is_telling(spot)).collect();
        spots.sort_by(|a, b| b.expected.least.total_cmp(&a.expected.least));
        spots.iter().find_map(|spot| self.at(spot, true))
    }

    /// Anywhere, in case the signal has moved. Not with limits on the outputs, which a map of the beam cannot judge.
    pub fn elsewhere(&self, turn: usize) -> Option<Check> {
        let (batch, readings) = (self.batch, self.witnesses.model.readings());
        if !batch.region.design.steering.constraints.outputs.is_empty() {
            return None;
        }
        let drawn = batch.region.draw_quickly(TRIES, batch.stream() + ((turn as u64) << 12));
        let x = drawn.outer_iter().map(slice).find(|x| batch.is_free(x) && batch.log_chance_of_working(x) > -1.0)?;
        let exposure = readings.exposure(readings.len().checked_sub(1)?);
        Some(Check { x: x.to_vec(), exposure, expected: None, is_bright: false, reach: 1e-4 })
    }

    /// The earlier readings within the region that are highest in `sign` times their rate.
    fn extremes(&self, sign: f64) -> impl Iterator<Item = Spot> {
        let (earlier, region) = (&self.witnesses.earlier, &self.batch.region);
        let is_within = |&row: &usize| {
            let x = self.witnesses.model.readings().position(row);
            let moved: Vec<f64> = x.iter().zip(&region.bounds).map(|(x, [low, high])| x.max(*low).min(*high)).collect();
            self.batch.space().separation(x, &moved) <= MOST_OUTSIDE.powi(2) && region.contains(&moved)
        };
        let rows = earlier.clone().step_by(stride(earlier.len())).filter(is_within);
        let rows: Vec<usize> = rows.filter(|&row| self.kept_the_limits(row)).collect();
        let rates: Vec<f64> = rows.iter().map(|&row| sign * self.witnesses.rate(row)).collect();
        highest(&rates, CONSIDERED).into_iter().filter_map(move |place| self.spot(rows[place]))
    }

    fn spot(&self, row: usize) -> Option<Spot> {
        self.witnesses.at(row).map(|(expected, reach)| Spot { row, expected, reach })
    }

    fn kept_the_limits(&self, row: usize) -> bool {
        let (model, limits) = (self.witnesses.model, &self.batch.region.design.steering.constraints.outputs);
        limits.iter().all(|limit| limit.sign * model.readings().rate(row, limit.output) <= limit.most)
    }

    /// Whether a dark reading there would say anything.
    fn is_telling(&self, spot: &Spot) -> bool {
        let dark = Sample { id: 0, rate: 0.0, exposure: self.exposure(spot), expected: spot.expected };
        self.level.evidence(&dark, LEAST_EVIDENCE) >= LEAST_EVIDENCE
    }

    fn exposure(&self, spot: &Spot) -> f64 {
        let as_before = self.witnesses.model.readings().exposure(spot.row);
        self.batch.region.design.steering.exposure.map_or(as_before, |range| range.nearest(as_before))
    }

    fn check(&self, spot: &Spot, x: Vec<f64>, is_bright: bool) -> Check {
        Check { x, exposure: self.exposure(spot), expected: Some(spot.expected), is_bright, reach: spot.reach / 16.0 }
    }

    fn at(&self, spot: &Spot, is_bright: bool) -> Option<Check> {
        let (batch, center) = (self.batch, self.witnesses.model.readings().position(spot.row));
        let x = batch.region.nearest(center).filter(|x| batch.space().same_position(x, center) && batch.is_free(x))?;
        Some(self.check(spot, x, is_bright))
    }

    /// Where a spot may not be repeated, an open position among its witnesses stands in for it.
    fn at_or_beside(&self, spot: &Spot, is_bright: bool) -> Option<Check> {
        let (batch, space) = (self.batch, self.batch.space());
        let center = self.witnesses.model.readings().position(spot.row);
        self.at(spot, is_bright).or_else(|| {
            let around = batch.region.near(center, spot.reach.sqrt());
            let drawn = around.draw_quickly(if batch.is_safe() { 0 } else { TRIES }, 0);
            let open = drawn.outer_iter().map(slice).filter(|x| space.separation(x, center) <= spot.reach);
            let nearer = |a: &&[f64], b: &&[f64]| space.separation(a, center).total_cmp(&space.separation(b, center));
            open.filter(|x| batch.is_free(x)).min_by(nearer).map(|x| self.check(spot, x.to_vec(), is_bright))
        })
    }
}
