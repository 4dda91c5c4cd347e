//! How readings lie in the gaps that a map has to bridge. Repeats and the pixels of a line are far closer to each other than
//! that, so predicting one from the next says nothing of the map.

use crate::math::linalg::from_rows;
use crate::math::stats::{quantile, sobol, sorted, subset};
use crate::math::tree::{Among, Tree};
use crate::{Input, Readings, Space};
use ndarray::ArrayView1;

/// Positions, and readings, at which the gaps are measured.
const PROBES: usize = 128;
/// Readings are in clusters if most have another within this share of the usual gap.
const CLUSTERED: f64 = 1.0 / 3.0;
/// With fewer, a fold would hold out too few.
const FEWEST_CLUSTERS: usize = 30;

pub struct Spacing {
    /// The usual squared distance to the nearest reading, from positions within the readings' span.
    pub gap: f64,
    is_clustered: bool,
}

impl Spacing {
    pub fn of(space: &Space, readings: &Readings) -> Self {
        let (positions, places) = (readings.positions(), space.places(readings.positions()));
        let span =
            |values: ArrayView1<f64>| values.fold([f64::MAX, f64::MIN], |[low, high], &x| [low.min(x), high.max(x)]);
        let spans = Vec::from_iter(positions.columns().into_iter().map(span));
        let from_probe = |probe: usize| {
            let coordinate = |(index, input): (usize, &Input)| {
                let [low, high] = spans[index].map(|end| input.to_unit(end));
                input.moved(input.min, low + (high - low) * sobol(probe, index, 0))
            };
            let features = space.unit_features(&Vec::from_iter(space.inputs.iter().enumerate().map(coordinate)));
            places.nearest(&features, 1, Among::ALL).first().map_or(0.0, |nearest| nearest.0)
        };
        let from_reading =
            |row: usize| places.nearest(places.point(row), 2, Among::ALL).last().map_or(0.0, |other| other.0);
        let gap = quantile(&sorted((0..PROBES).map(from_probe)), 0.5);
        let apart = quantile(&sorted(subset(places.len(), PROBES, 0).into_iter().map(from_reading)), 0.5);
        Self { gap, is_clustered: apart < CLUSTERED * CLUSTERED * gap }
    }

    /// For each of some of the readings' `places`, the number of its cluster, which reaches twice the usual gap from its first
    /// reading. Unless readings are in clusters, each is its own.
    pub fn clusters(&self, space: &Space, places: &Tree) -> Vec<usize> {
        let mut leaders = space.places(from_rows(&[], space.inputs.len()).view());
        let mut cluster = |row: usize| match leaders.nearest(places.point(row), 1, Among::ALL)[..] {
            [(distance, leader)] if distance <= 4.0 * self.gap => leader,
            _ => {
                leaders.push(places.point(row));
                leaders.len() - 1
            }
        };
        let clusters = Vec::from_iter((0..places.len()).filter(|_| self.is_clustered).map(&mut cluster));
        if leaders.len() >= FEWEST_CLUSTERS { clusters } else { (0..places.len()).collect() }
    }
}
