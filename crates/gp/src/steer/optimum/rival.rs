//! Readings that may lie on another hill, by nearest-better clustering (Preuss, 2010): a high reading that is far from
//! any higher one.
//!
//! A climb from such a reading either nears a known hill, and then it is no longer far, or finds a hill of its own.

use super::study::Aim;
use crate::math::stats::{quantile, sorted};

/// A rival is at least this share of the median distance between surveying readings from any higher reading.
const FAR: f64 = 0.8;

/// The aim as it would be if the likeliest rival were the best reading, and its distance from a higher one. None if no
/// reading above `floor` is a rival.
pub fn rival(aim: &Aim, floor: f64) -> Option<(Aim, f64)> {
    let (sample, survey) = (&aim.sample, &aim.background.survey);
    let gap = |&place: &usize| {
        let others = survey.iter().filter(|&&other| other != place);
        others.map(|&other| sample.distance(other, sample.point(place))).fold(f64::INFINITY, f64::min)
    };
    let spacing = quantile(&sorted(survey.iter().map(gap)), 0.5);
    let promise = |place: usize| {
        let (value, point) = (sample.values[place], sample.point(place));
        let higher = (0..sample.len()).filter(|&other| sample.values[other] > value);
        let distance = higher.map(|other| sample.distance(other, point)).reduce(f64::min)?;
        // It has been climbed once more readings beside it have failed to beat it than a slope takes to fix.
        let tries = (place + 1..sample.len()).filter(|&later| sample.distance(later, point) < 0.5 * distance).count();
        let crowd = (0..sample.len()).filter(|&other| sample.distance(other, point) < 0.25 * distance).count();
        let is_open = tries <= sample.dimensions + 1 && crowd <= 4 * sample.dimensions + 4;
        let rank = survey.iter().filter(|&&other| sample.values[other] < value).count() as f64 / survey.len() as f64;
        (is_open && value > floor && distance > FAR * spacing).then_some([distance * rank, distance])
    };
    let found = (0..sample.len()).filter_map(|place| Some((place, promise(place)?)));
    let (place, [_, distance]) = found.filter(|own| own.1[0] > 0.0).max_by(|a, b| a.1[0].total_cmp(&b.1[0]))?;
    let lower: Vec<usize> =
        (0..sample.len()).filter(|&own| own == place || sample.values[own] < sample.values[place]).collect();
    let sample = sample.select(&lower);
    Some((Aim::new(aim.weights.clone(), sample)?, distance))
}
