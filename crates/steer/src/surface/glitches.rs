//! Readings that are faults of the instrument: spikes, and dropouts on a peak.
//!
//! The first touch of a narrow beam looks just like a spike, so a high reading is only dropped once its position has
//! been measured again.

use super::sample::{Background, Sample};
use gp::math::stats::{highest, quantile, sorted};

/// Readings nearer than this share of the range are taken to be of one position.
pub const TWIN: f64 = 0.002;
/// A motor may not come back so closely. Then so many readings within this share of the range stand in for one.
const SLIPPED: (usize, f64) = (3, 0.01);
/// So many of the highest readings are examined. A lower spike misleads nobody.
const EXAMINED: usize = 8;

/// The sample less its glitches.
pub fn believed(sample: Sample) -> Sample {
    if sample.len() < 4 {
        return sample;
    }
    let background = Background::of(&sample);
    let tops = highest(&sample.values, EXAMINED);
    let mut suspects = [sample.neighbours(tops[0], 8 * sample.dimensions), tops].concat();
    suspects.retain(|&place| is_refuted(&sample, &background, place) || is_dropout(&sample, &background, place));
    sample.without(&suspects)
}

/// The readings of the same position.
fn twins(sample: &Sample, place: usize) -> Vec<usize> {
    let within = |reach: f64, first: usize| {
        Vec::from_iter(
            (first..sample.len())
                .filter(|&other| other != place && sample.distance(other, sample.point(place)) <= reach),
        )
    };
    let (exact, loose) = (within(TWIN, 0), within(SLIPPED.1 * (sample.dimensions as f64).sqrt(), place));
    let values = sorted(loose.iter().map(|&other| sample.values[other]));
    // On a narrow peak they would differ among themselves.
    let are_alike =
        || 4.0 * (values[values.len() - 1] - values[0]) < (sample.values[place] - quantile(&values, 0.5)).abs();
    if exact.is_empty() && loose.len() >= SLIPPED.0 && are_alike() { loose } else { exact }
}

/// Whether its position has been measured again, or tried often enough.
pub fn is_repeated(sample: &Sample, place: usize) -> bool {
    let is_near =
        |&other: &usize| sample.distance(other, sample.point(place)) <= SLIPPED.1 * (sample.dimensions as f64).sqrt();
    !twins(sample, place).is_empty() || (place + 1..sample.len()).filter(is_near).count() > SLIPPED.0
}

/// Whether another reading of its position differs grossly, and agrees better with those around.
fn is_refuted(sample: &Sample, background: &Background, place: usize) -> bool {
    let around = sorted(sample.neighbours(place, sample.dimensions + 3).iter().map(|&other| sample.values[other]));
    let (own, usual) = (sample.values[place], quantile(&around, 0.5));
    twins(sample, place).into_iter().map(|twin| sample.values[twin]).any(|other| {
        let gross = (0.25 * (own.max(other) - background.level)).max(4.0 * background.scatter);
        (own - other).abs() > gross && (other - usual).abs() < 0.5 * (own - usual).abs()
    })
}

/// Whether it lies amid readings that are all alike and far higher.
fn is_dropout(sample: &Sample, background: &Background, place: usize) -> bool {
    let others = sample.select(&sample.neighbours(place, sample.dimensions + 3));
    let (values, centroid) = (sorted(others.values.iter().copied()), others.points.mean_axis(ndarray::Axis(0)));
    let Some(centroid) = centroid.map(|centroid| centroid.to_vec()) else { return false };
    let radius = (0..others.len()).map(|other| others.distance(other, &centroid)).fold(0.0, f64::max);
    let (lowest, range) = (values[0], values[values.len() - 1] - values[0]);
    let depth = lowest - sample.values[place];
    sample.distance(place, &centroid) <= radius && depth > (3.0 * range).max(0.5 * (lowest - background.level))
}

/// Whether it towers over the readings around it, so that nothing bears it out.
pub fn is_lone(sample: &Sample, background: &Background, place: usize) -> bool {
    let around = sorted(sample.neighbours(place, 2 * sample.dimensions + 4).iter().map(|&other| sample.values[other]));
    let [lowest, .., highest] = around[..] else { return false };
    let lead = sample.values[place] - highest;
    lead > (3.0 * (highest - lowest)).max(0.2 * (sample.values[place] - background.level))
}
