//! How readings lie in the gaps that a map has to bridge. Repeats and the pixels of a line are far closer to each other than
//! that, so predicting one from the next says nothing of the map.

use crate::math::stats::{quantile, sobol, sorted};
use crate::math::tree::{Among, Tree};
use crate::{Readings, Space};

/// Positions at which the gaps are measured.
const PROBES: usize = 128;
/// Readings are in clusters if most have another within this share of the usual gap.
const CLUSTERED: f64 = 1.0 / 3.0;
/// With fewer, a fold would hold out too few.
const FEWEST_CLUSTERS: usize = 30;

/// The usual squared distance to the nearest of the `readings`, from positions within their span.
pub fn usual_gap(space: &Space, readings: &Readings, places: &Tree) -> f64 {
    let spans = Vec::from_iter(
        readings
            .positions()
            .columns()
            .into_iter()
            .map(|values| values.fold([f64::MAX, f64::MIN], |[low, high], &x| [low.min(x), high.max(x)])),
    );
    let gap = |probe: usize| {
        let coordinate = |index: usize| {
            let ([low, high], input) =
                (spans[index].map(|end| space.inputs[index].to_model(end)), &space.inputs[index]);
            let x = low + (high - low) * sobol(probe, index, 0);
            if input.log { 10_f64.powf(x) } else { x }
        };
        let features = space.unit_features(&Vec::from_iter((0..spans.len()).map(coordinate)));
        places.nearest(&features, 1, Among::ALL).first().map_or(0.0, |nearest| nearest.0)
    };
    quantile(&sorted((0..PROBES).map(gap)), 0.5)
}

/// The number of each reading's cluster, which reaches twice the usual `gap` from its first reading. Unless readings are in
/// clusters, each is its own.
pub fn clusters(space: &Space, readings: &Readings, places: &Tree, gap: f64) -> Vec<usize> {
    let nearest = |row: usize| places.nearest(places.point(row), 2, Among::ALL).last().map_or(0.0, |other| other.0);
    if quantile(&sorted((0..places.len()).map(nearest)), 0.5) < CLUSTERED * CLUSTERED * gap {
        let mut leaders = space.places(readings.positions().slice(ndarray::s![..0, ..]));
        let clusters = Vec::from_iter((0..places.len()).map(|row| {
            let leader = leaders.nearest(places.point(row), 1, Among::ALL).pop().filter(|leader| leader.0 <= 4.0 * gap);
            leader.map_or_else(
                || {
                    leaders.push(places.point(row));
                    leaders.len() - 1
                },
                |leader| leader.1,
            )
        }));
        if leaders.len() >= FEWEST_CLUSTERS {
            return clusters;
        }
    }
    (0..places.len()).collect()
}
