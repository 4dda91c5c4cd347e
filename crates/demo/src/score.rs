//! How wrong a map is, and how many points a raster scan needs to do as well.

use anyhow::ensure;
use ndarray::{Array2, ArrayView2, Axis, aview1};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::prelude::*;

use super::instrument::Instrument;
use super::interpolate::Points;

pub(super) struct Scorer<'a> {
    instrument: &'a Instrument,
    /// The instrument's positions, scaled.
    points: Points,
    /// For each output, the ends of its colour scale.
    limits: Vec<[f64; 2]>,
    /// The true map as that scale shows it, and its variance.
    seen: Array2<f64>,
    variance: f64,
    /// From coarse to fine. The error is the least so far, which gives the raster the benefit of a lucky grid.
    ladder: Vec<Rung>,
}

struct Rung {
    side: usize,
    points: usize,
    error: f64,
}

/// A regular scan, linearly interpolated.
pub(super) struct Raster {
    pub visited: Vec<usize>,
    pub map: Array2<f64>,
}

/// The size of a raster that gives some error.
pub(super) struct Equivalent {
    pub points: f64,
    /// Not even the finest raster is as good.
    pub at_least: bool,
}

pub(super) fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

pub(super) fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values
}

impl<'a> Scorer<'a> {
    pub fn new(instrument: &'a Instrument) -> anyhow::Result<Self> {
        let points = Points::new(instrument.positions.outer_iter().map(|at| instrument.scaled(at)).collect());
        let limits = instrument.truth.columns().into_iter().map(|column| {
            let values = sorted(column.iter().copied().filter(|&value| value > 0.0 || !instrument.logarithmic));
            ensure!(!values.is_empty(), "a map without positive values has no logarithmic scale");
            let (low, high) = (quantile(&values, 0.005), quantile(&values, 0.99));
            // Peaks are what a log scale is for, and may be all that a sparse map has.
            Ok([low, if instrument.logarithmic || high == low { quantile(&values, 1.0) } else { high }])
        });
        let limits = limits.collect::<anyhow::Result<_>>()?;
        let (seen, ladder) = Default::default();
        let mut scorer = Self { instrument, points, limits, seen, variance: 0.0, ladder };
        scorer.seen = scorer.as_seen(instrument.truth.view());
        scorer.variance = scorer.seen.var_axis(Axis(0), 0.0).mean().unwrap_or_default();
        ensure!(scorer.variance > 0.0, "the map is the same everywhere, so there is nothing to steer by");
        scorer.ladder = scorer.climb();
        Ok(scorer)
    }

    pub fn nearest(&self, position: &[f64]) -> usize {
        self.points.nearest(self.instrument.scaled(aview1(position)))
    }

    /// The RMS difference from the true map over that map's standard deviation. Both are first clipped to the true
    /// map's 0.5th and 99th percentiles, as a colour scale would be, so that one spurious spike does not decide it.
    pub fn error(&self, map: ArrayView2<f64>) -> f64 {
        ((self.as_seen(map) - &self.seen).pow2().mean().unwrap_or_default() / self.variance).sqrt()
    }

    /// The error of a raster of this many points.
    pub fn raster_error(&self, points: usize) -> f64 {
        along(self.ladder.iter().map(|rung| (rung.points as f64, rung.error)), points as f64)
    }

    pub fn raster_for(&self, error: f64) -> Equivalent {
        let points = along(self.ladder.iter().map(|rung| (-rung.error, rung.points as f64)), -error);
        Equivalent { points, at_least: self.ladder.iter().all(|rung| rung.error > error) }
    }

    /// A raster of about this many points.
    pub fn raster_of(&self, points: usize) -> Raster {
        let side = along(self.ladder.iter().map(|rung| (rung.points as f64, rung.side as f64)), points as f64);
        self.raster(side.round() as usize)
    }

    fn as_seen(&self, map: ArrayView2<f64>) -> Array2<f64> {
        let mut seen = map.to_owned();
        for (mut column, &[low, high]) in seen.columns_mut().into_iter().zip(&self.limits) {
            column.mapv_inplace(|value| value.clamp(low, high));
        }
        if self.instrument.logarithmic { seen.ln() } else { seen }
    }

    fn climb(&self) -> Vec<Rung> {
        const RUNGS: i32 = 24;
        let finest = (self.instrument.position_count() as f64).powf(1.0 / self.instrument.inputs.len() as f64).max(2.0);
        let side = |rung| (2.0 * (finest / 2.0).powf(f64::from(rung) / f64::from(RUNGS))).round() as usize;
        let mut sides: Vec<usize> = (0..=RUNGS).map(side).collect();
        sides.dedup();
        let rung = |side| {
            let raster = self.raster(side);
            Rung { side, points: raster.visited.len(), error: self.error(raster.map.view()) }
        };
        let mut ladder = sides.into_par_iter().map(rung).collect::<Vec<Rung>>();
        ladder.sort_by_key(|rung| rung.points);
        let mut least = f64::INFINITY;
        for rung in &mut ladder {
            least = least.min(rung.error);
            rung.error = least;
        }
        ladder
    }

    /// Each node of the grid goes to the nearest reachable position, unless that is outside its cell.
    fn raster(&self, side: usize) -> Raster {
        let (dimensions, spacing) = (self.instrument.inputs.len(), 1.0 / (side - 1) as f64);
        let nodes = (0..side.pow(dimensions as u32)).map(|node| [node % side, node / side].map(|k| k as f64 * spacing));
        let reached = |node: [f64; 2]| {
            let index = self.points.nearest(node);
            (0..2).all(|axis| (self.points[index][axis] - node[axis]).abs() <= 0.501 * spacing).then_some(index)
        };
        let mut visited: Vec<usize> = nodes.filter_map(reached).collect();
        visited.sort_unstable();
        visited.dedup();
        if visited.is_empty() {
            visited.push(self.points.nearest([0.5, 0.5]));
        }

        let mut rng = StdRng::seed_from_u64(0);
        let readings: Vec<Vec<f64>> = visited.iter().map(|&index| self.instrument.measure(index, &mut rng)).collect();
        let readings = Array2::from_shape_fn((visited.len(), self.seen.ncols()), |(row, output)| readings[row][output]);
        let measured = Points::new(visited.iter().map(|&index| self.points[index]).collect());
        Raster { visited, map: measured.interpolate(readings.view(), &self.points) }
    }
}

/// The first value at `x` of the broken line through `nodes`, whose x never falls; constant beyond its ends.
fn along(nodes: impl Iterator<Item = (f64, f64)>, x: f64) -> f64 {
    let mut before: Option<(f64, f64)> = None;
    for (node_x, node_y) in nodes {
        if node_x >= x {
            return before
                .map_or(node_y, |(from_x, from_y)| from_y + (node_y - from_y) * (x - from_x) / (node_x - from_x));
        }
        before = Some((node_x, node_y));
    }
    before.map_or(0.0, |(_, last)| last)
}
