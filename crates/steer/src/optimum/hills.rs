//! Which hill each reading lies on, by nearest-better clustering (Preuss, 2010) with a test for a valley.
//!
//! Each reading belongs to the hill of the nearest higher one, unless that is far away and lower readings lie on the way
//! to its summit. Then it is a summit itself. By distance alone, every sparse part of a flank would be climbed in vain.

use super::criterion::Criterion;
use crate::surface::{DARK, PEAK, Purpose, Sample, Surface};
use gp::math::budget;
use gp::math::linalg::from_rows;
use gp::math::stats::{highest, quantile, sorted};
use gp::{Model, Result};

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

/// Beside a narrow ridge every survey finds valleys. So a summit is one only if it is above what the climbed hill predicts
/// there, by this share of its height above the lowest reading.
const UNEXPLAINED: f64 = 0.2;

#[derive(Clone)]
pub struct Hills {
    all: Criterion,
    /// The readings on the hill that is being climbed, and the dark ones.
    pub own: Criterion,
    /// The places of the summits but the highest, each with its distance from a higher reading and the width of its valley.
    summits: Vec<(usize, f64, f64)>,
}

impl Hills {
    /// With every reading on the one hill.
    pub fn one(all: Criterion) -> Self {
        Self { own: all.clone(), all, summits: Vec::new() }
    }

    /// With the surface of the hill that the model's reading in this `row` is on. Hills add up, so a reading on another
    /// one says only that this one is no higher there.
    pub fn around(model: &Model, all: Criterion, row: usize) -> Result<(Self, Surface)> {
        let place_in = |criterion: &Criterion| {
            criterion.sample.rows.binary_search(&row).unwrap_or_else(|_| criterion.sample.top())
        };
        let (sample, top) = (&all.sample, place_in(&all));
        // A hill that moves leaves a trail of readings, which valleys part as they would several hills.
        if sample.ages.ncols() > 0 {
            return all.surface(Purpose::Hill(top)).map(|surface| (Self::one(all), surface));
        }
        let (parents, mut summits) = cluster(&all);
        let fit = |summits: &[(usize, f64, f64)]| {
            let is_other = |summit: usize| {
                summit != parents[top] && (summit == sample.top() || summits.iter().any(|other| other.0 == summit))
            };
            let foreign = Vec::from_iter((0..sample.len()).filter(|&place| is_other(parents[place])));
            let own = all.restricted(sample.without(&foreign));
            own.surface(Purpose::Hill(place_in(&own))).map(|surface| (own, surface, sample.select(&foreign)))
        };
        let (mut own, mut surface, mut foreign) = fit(&summits)?;
        let (space, found) = (&model.design().space, summits.len());
        summits.retain(|&(place, ..)| {
            let x = from_rows(&[all.position(model, sample.rows[place])], space.inputs.len());
            surface.warp.value(surface.predict(space, x.view())[0][0]) < below(sample, place, UNEXPLAINED)
        });
        if summits.len() < found {
            (own, surface, foreign) = fit(&summits)?;
        }
        let near = foreign.select(&foreign.nearest(sample.point(top), budget::HURRIED / 4));
        let bounds = Vec::from_iter(
            (0..near.len()).map(|place| surface.bound(near.values[place], 1.0, near.variances[place].sqrt())),
        );
        surface.censor(near.points.view(), &bounds)?;
        Ok((Self { all, own, summits }, surface))
    }

    /// The rivals above `floor`, the likeliest first: high, far from any higher reading, and beyond a wide valley.
    pub fn rivals(&self, floor: f64) -> impl Iterator<Item = OtherPeak> {
        let (sample, survey) = (&self.all.sample, &self.all.background.survey);
        let (simplex, mut open) = (sample.dimensions + 1, Vec::new());
        for &(place, distance, valley) in self.summits.iter().filter(|summit| sample.values[summit.0] > floor) {
            let away = |other: usize| sample.distance(other, sample.point(place));
            let tries = (place + 1..sample.len()).filter(|&later| away(later) < 0.5 * distance).count();
            let crowd = (0..sample.len()).filter(|&other| away(other) < 0.25 * distance).count();
            let is_open = tries as f64 <= MOST_TRIES * simplex as f64 && crowd <= LARGEST_CROWD * simplex;
            let lower = survey.iter().filter(|&&other| sample.values[other] < sample.values[place]).count();
            let promise = distance * valley * lower as f64;
            if is_open {
                let room = sample.neighbours(place, simplex).last().map_or(distance, |&other| away(other));
                open.push((promise, place, (STEP * distance * SHORTER.powi(tries as i32)).min(ROOM * room)));
            }
        }
        open.sort_by(|a, b| b.0.total_cmp(&a.0));
        open.into_iter().filter_map(|(_, summit, reach)| {
            Some(OtherPeak { criterion: self.all.elsewhere(hill_of(sample, summit))?, reach })
        })
    }
}

/// The summit of each reading, and [`Hills::summits`].
fn cluster(criterion: &Criterion) -> (Vec<usize>, Vec<(usize, f64, f64)>) {
    let (sample, survey) = (&criterion.sample, &criterion.background.survey);
    let gap = |&place: &usize| {
        let others = survey.iter().filter(|&&other| other != place);
        others.map(|&other| sample.distance(other, sample.point(place))).fold(f64::INFINITY, f64::min)
    };
    let spacing = quantile(&sorted(survey.iter().map(gap)), 0.5);
    let (ranked, mut parents, mut summits) =
        (highest(&sample.values, sample.len()), Vec::from_iter(0..sample.len()), Vec::new());
    let floor = criterion.dark_floor();
    // Of dozens of dark readings some are above the floor, and climbing one wastes a dozen more.
    let clear = floor + PEAK - DARK * criterion.background.scatter;
    for (rank, &place) in ranked.iter().enumerate().skip(1).take_while(|(_, place)| sample.values[**place] > floor) {
        let higher = ranked[..rank].iter().map(|&other| (sample.distance(other, sample.point(place)), other));
        let Some((distance, higher)) = higher.min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
        let is_far = distance > FAR * spacing && sample.values[place] > clear;
        match if is_far { valley(criterion, place, parents[higher]) } else { 0.0 } {
            0.0 => parents[place] = parents[higher],
            valley => summits.push((place, distance, valley)),
        }
    }
    (parents, summits)
}

/// The value that is below a reading by this share of its height above the lowest.
fn below(sample: &Sample, place: usize, depth: f64) -> f64 {
    let lowest = sample.values.iter().copied().fold(f64::INFINITY, f64::min);
    sample.values[place] - depth * (sample.values[place] - lowest)
}

/// About the share of the surveying readings between `place` and a `summit` that are clearly lower than both.
fn valley(criterion: &Criterion, place: usize, summit: usize) -> f64 {
    let sample = &criterion.sample;
    let (ends, span) = ([place, summit].map(|end| sample.point(end)), sample.distance(summit, sample.point(place)));
    let level = below(sample, place, DEPTH);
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
