//! Readings that lie on another hill, by nearest-better clustering (Preuss, 2010) with a test for a valley.
//!
//! Each reading belongs to the hill of the nearest higher one, unless that is far away and lower readings lie on the way
//! to its summit. Then it is a summit itself. By distance alone, every sparse part of a flank would be climbed in vain.

use super::surrogates::Criterion;
use crate::surface::Sample;
use gp::math::stats::{highest, quantile, sorted};

/// A summit is at least this share of the median distance between surveying readings from any higher reading.
const FAR: f64 = 0.5;
/// A valley lies below a reading by this share of its height above the lowest, which noise seldom does.
const DEPTH: f64 = 0.1;
/// The first step from a summit is at most this share of its distance from a higher reading, so that it stays on its own
/// hill. Each step that gains nothing shortens the next by the second factor, since the hill may be narrow.
const STEP: f64 = 0.35;
const SHORTER: f64 = 0.8;
/// Nor does a step go beyond this share of the way to the lower readings that surround the summit.
const ROOM: f64 = 0.7;
/// A summit has been climbed once so many later readings near it have failed to beat it, or so many crowd on it, for
/// each of the d + 1 readings that fix a slope. With 1.5 and 4, one narrow peak in six is given up.
const MOST_TRIES: f64 = 2.5;
const LARGEST_CROWD: usize = 6;

/// A summit that is not the highest, and has not been climbed.
pub struct OtherPeak {
    /// The criterion as it would be if there were only this hill.
    pub criterion: Criterion,
    /// The half-diagonal of the region in which to climb, as a share of the range.
    pub reach: f64,
}

/// The likeliest rival above `floor`: high, far from any higher reading, and beyond a wide valley.
pub fn rival(criterion: &Criterion, floor: f64) -> Option<OtherPeak> {
    let (sample, survey) = (&criterion.sample, &criterion.background.survey);
    let gap = |&place: &usize| {
        let others = survey.iter().filter(|&&other| other != place);
        others.map(|&other| sample.distance(other, sample.point(place))).fold(f64::INFINITY, f64::min)
    };
    let spacing = quantile(&sorted(survey.iter().map(gap)), 0.5);
    let (ranked, mut summits) = (highest(&sample.values, sample.len()), (0..sample.len()).collect::<Vec<_>>());
    let (simplex, mut likeliest) = (sample.dimensions + 1, None::<(f64, usize, f64)>);
    for (rank, &place) in ranked.iter().enumerate().skip(1).take_while(|own| sample.values[*own.1] > floor) {
        let away = |other: usize| sample.distance(other, sample.point(place));
        let (distance, higher) =
            ranked[..rank].iter().map(|&own| (away(own), own)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let valley = if distance > FAR * spacing { valley(criterion, place, summits[higher]) } else { 0.0 };
        if valley == 0.0 {
            summits[place] = summits[higher];
            continue;
        }
        let tries = (place + 1..sample.len()).filter(|&later| away(later) < 0.5 * distance).count();
        let crowd = (0..sample.len()).filter(|&other| away(other) < 0.25 * distance).count();
        let is_open = tries as f64 <= MOST_TRIES * simplex as f64 && crowd <= LARGEST_CROWD * simplex;
        let lower = survey.iter().filter(|&&other| sample.values[other] < sample.values[place]).count();
        let promise = distance * valley * lower as f64;
        if is_open && likeliest.is_none_or(|known| promise > known.0) {
            let room = sample.neighbours(place, simplex).last().map_or(distance, |&other| away(other));
            likeliest = Some((promise, place, (STEP * distance * SHORTER.powi(tries as i32)).min(ROOM * room)));
        }
    }
    let (_, summit, reach) = likeliest?;
    Some(OtherPeak { criterion: criterion.elsewhere(hill_of(sample, summit))?, reach })
}

/// About the share of the surveying readings between `place` and a `summit` that are clearly lower than both.
fn valley(criterion: &Criterion, place: usize, summit: usize) -> f64 {
    let sample = &criterion.sample;
    let (ends, span) = ([place, summit].map(|end| sample.point(end)), sample.distance(summit, sample.point(place)));
    let lowest = sample.values.iter().copied().fold(f64::INFINITY, f64::min);
    let level = sample.values[place] - DEPTH * (sample.values[place] - lowest);
    let is_between = |other: &&usize| ends.iter().all(|end| sample.distance(**other, end) < span);
    let between: Vec<f64> =
        criterion.background.survey.iter().filter(is_between).map(|&own| sample.values[own]).collect();
    between.iter().filter(|value| **value < level).count() as f64 / (between.len() + 1) as f64
}

/// A summit with the lower readings that are nearer to it than to any higher one; or, of too few, those most nearly so.
fn hill_of(sample: &Sample, summit: usize) -> Sample {
    let (lower, higher): (Vec<usize>, Vec<usize>) =
        (0..sample.len()).partition(|&place| place == summit || sample.values[place] < sample.values[summit]);
    let lead = |&place: &usize| {
        let away = |&other: &usize| sample.distance(other, sample.point(place));
        higher.iter().map(away).fold(f64::MAX, f64::min) - away(&summit)
    };
    let leads: Vec<f64> = lower.iter().map(lead).collect();
    let count = leads.iter().filter(|lead| **lead > 0.0).count().max(2 * (sample.dimensions + 1));
    let mut places: Vec<usize> = highest(&leads, count).into_iter().map(|own| lower[own]).collect();
    places.sort_unstable();
    sample.select(&places)
}
