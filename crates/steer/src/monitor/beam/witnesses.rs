//! What earlier readings promise at a position.
//!
//! They are the judge, and not the posterior, which has already been told the dark readings, and whose refit would explain
//! those as noise or as fine detail.

use gp::math::budget;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::darkness::{Expected, Sample, WITNESSES};
use gp::math::knots::squared_distance;
use gp::math::stats::{highest, quantile, sorted};
use gp::math::tree::Among;
use gp::{Design, Model, Outputs, Readings, Space};

/// Witnesses within this share of the range count however close together they are.
const BESIDE: f64 = 0.05;

/// The one number by which a reading shows the beam.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Intensity {
    pub is_count: bool,
    /// For each task, 1 over its usual size, since tasks may be in any units. Empty if the outputs are simply added.
    weights: Vec<f64>,
    /// Whether a reading must have every output. One task cannot stand in for another, as a spectrum's channels can.
    needs_all: bool,
}

impl Intensity {
    /// As some `rows` of the readings show it to be.
    pub fn new(design: &Design, readings: &Readings, rows: Range<usize>) -> Self {
        let column = |output| rows.clone().map(move |row| (readings.rate(row, output), readings.told(row, output)));
        let is_count = |(_, told): (f64, f64)| {
            told.is_nan() || told >= 0.0 && (design.counting.is_some() || (told - told.round()).abs() <= 1e-9 * told)
        };
        let is_count = (0..readings.outputs()).flat_map(column).all(is_count);
        let needs_all = matches!(design.space.outputs, Outputs::Tasks(_));
        let weight = |output| {
            let size: f64 = column(output).map(|(rate, _)| rate.abs()).filter(|size| !size.is_nan()).sum();
            if size > 1e-100 { rows.len() as f64 / size } else { 0.0 }
        };
        let is_weighted = needs_all && !is_count && readings.outputs() > 1;
        Self { is_count, needs_all, weights: (0..readings.outputs()).filter(|_| is_weighted).map(weight).collect() }
    }

    /// NaN for a reading that cannot be judged.
    pub fn of(&self, readings: &Readings, row: usize) -> f64 {
        let weighted = |output: usize| readings.rate(row, output) * self.weights.get(output).unwrap_or(&1.0);
        (0..readings.outputs()).map(weighted).filter(|rate| self.needs_all || !rate.is_nan()).sum()
    }
}

/// The readings of a model that may be compared with a run of dark ones.
pub struct Witnesses<'a> {
    pub model: &'a Model,
    pub intensity: &'a Intensity,
    /// The rows before the run, from the last change of the signal's strength on.
    pub earlier: Range<usize>,
    pub run: Range<usize>,
}

impl Witnesses<'_> {
    pub fn rate(&self, row: usize) -> f64 {
        self.intensity.of(self.model.readings(), row)
    }

    /// What is expected at a reading, and the squared distance to the farthest witness of that. Outside the run, the
    /// reading is one of them.
    pub fn at(&self, row: usize) -> Option<(Expected, f64)> {
        let (places, readings) = (&self.model.places, self.model.readings());
        let among = match self.earlier.start {
            0 => Among { except: [self.run.start, self.run.end], ..Among::ALL },
            first => Among { except: [0, first], before: self.run.start, ..Among::ALL },
        };
        let nearest = places.nearest(places.point(row), WITNESSES[1], among);
        let rates: Vec<[f64; 2]> = nearest.iter().map(|near| [self.rate(near.1), readings.exposure(near.1)]).collect();
        let is_enough = rates.len() >= WITNESSES[0] - usize::from(self.earlier.start > 0);
        if !is_enough || !rates.iter().take(WITNESSES[0]).all(|rate| rate[0].is_finite()) {
            return None;
        }
        let (expected, nearest) =
            (Expected::of(&rates, self.intensity.is_count), &nearest[..rates.len().min(WITNESSES[0])]);
        // Readings that crowd on a distant peak promise nothing here.
        let apart = |a: usize, b: usize| squared_distance(places.point(a), places.point(b));
        let spread = nearest.iter().flat_map(|a| nearest.iter().map(|b| apart(a.1, b.1))).fold(0.0, f64::max);
        let is_distant = nearest[0].0 > spread.max(BESIDE * BESIDE);
        let least = if is_distant { expected.least.min(0.0) } else { expected.least };
        Some((Expected { least, ..expected }, nearest[nearest.len() - 1].0))
    }

    pub fn sample(&self, row: usize) -> Option<(Sample, f64)> {
        let (readings, rate, (expected, reach)) = (self.model.readings(), self.rate(row), self.at(row)?);
        let sample = Sample { id: readings.ids()[row], rate, exposure: readings.exposure(row), expected };
        rate.is_finite().then_some((sample, reach))
    }

    pub fn outline(&self) -> Outline {
        let readings = self.model.readings();
        let rows = self.earlier.clone().step_by(self.earlier.len().div_ceil(budget::HURRIED).max(1));
        let entry = |row: usize| (readings.position(row).to_vec(), [self.rate(row), readings.exposure(row)]);
        Outline(rows.map(entry).filter(|(_, [rate, _])| rate.is_finite()).collect())
    }
}

/// An even sample of the earlier readings, for a tell, which has no model: each one's position, rate and exposure.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outline(Vec<(Vec<f64>, [f64; 2])>);

impl Outline {
    pub fn at(&self, space: &Space, x: &[f64], is_count: bool) -> Expected {
        let nearness: Vec<f64> = self.0.iter().map(|(other, _)| -space.separation(x, other)).collect();
        let rates: Vec<[f64; 2]> = highest(&nearness, WITNESSES[1]).into_iter().map(|place| self.0[place].1).collect();
        Expected::of(&rates, is_count)
    }

    /// The rate of the dimmest tenth.
    pub fn floor(&self) -> f64 {
        if self.0.is_empty() { 0.0 } else { quantile(&sorted(self.0.iter().map(|(_, [rate, _])| *rate)), 0.1) }
    }
}
