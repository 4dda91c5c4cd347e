//! Finding runs of readings that are far below those around them.

use std::ops::Range;

use super::darkness::{CONTRAST, Level, STRONG, Sample};
use super::witnesses::{Intensity, Witnesses};
use gp::Model;
use gp::math::stats::stride;

/// Runs are sought among the latest readings: as many as hold so many values, within these counts.
const SEARCHED_VALUES: usize = 1 << 14;
const SEARCHED: [usize; 2] = [64, 1024];
/// So much makes a suspect: three strong readings, or more weak ones. It takes twice that if all could be in one dark patch.
const SUSPECT: f64 = 8.5;
/// Of a longer run, an even sample of about this many is judged.
const JUDGED: usize = 16;
/// A run that ended among the readings that an earlier search has `seen` has changed only by later witnesses. So it is judged
/// again only once in so many readings.
const REVIEWED_EVERY: usize = 16;

/// The rows among which runs are sought.
pub fn searched(model: &Model) -> Range<usize> {
    let readings = model.readings();
    readings.len().saturating_sub((SEARCHED_VALUES / readings.outputs()).clamp(SEARCHED[0], SEARCHED[1]))
        ..readings.len()
}

/// The suspect runs within some `rows`, the longest first. No reading before the row `since` is a witness.
pub fn suspects<'a>(
    model: &'a Model,
    intensity: &'a Intensity,
    rows: Range<usize>,
    since: usize,
    seen: usize,
) -> impl Iterator<Item = Witnesses<'a>> {
    let sizes: Vec<f64> = rows.clone().map(|row| intensity.of(model.readings(), row).abs()).collect();
    let mut runs = valleys(&sizes);
    if seen <= rows.end && seen / REVIEWED_EVERY == rows.end / REVIEWED_EVERY {
        runs.retain(|run| rows.start + run.end + REVIEWED_EVERY >= seen);
    }
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    let witnesses =
        move |run: Range<usize>| Witnesses { model, intensity, earlier: since.min(run.start)..run.start, run };
    let runs = runs.into_iter().map(move |run| witnesses(rows.start + run.start..rows.start + run.end));
    runs.filter_map(move |all| Some(witnesses(first_in_doubt(&all)?..all.run.end))).filter(is_intensity)
}

/// Each stretch that is entered and left by a size over twice its highest, or else lies at an end. NaN parts them.
fn valleys(sizes: &[f64]) -> Vec<Range<usize>> {
    let size = |place: usize| sizes.get(place).copied().filter(|size| !size.is_nan()).unwrap_or(f64::INFINITY);
    let (mut found, mut falling) = (Vec::new(), Vec::<usize>::new());
    for end in 0..=sizes.len() {
        while let Some(top) = falling.pop_if(|top| size(*top) <= size(end)) {
            let (start, wall) = falling.last().map_or((0, f64::INFINITY), |&before| (before + 1, size(before)));
            if wall.min(size(end)) > 2.0 * size(top) && (end - start) as f64 * STRONG >= SUSPECT {
                found.push(start..end);
            }
        }
        falling.push(end);
    }
    found
}

/// If the run is suspect, the first of its rows at which a signal is missing. Those before may be of a dark place.
fn first_in_doubt(witnesses: &Witnesses) -> Option<usize> {
    let (run, readings, space) = (&witnesses.run, witnesses.model.readings(), &witnesses.model.design().space);
    let judged = run.clone().rev().step_by(run.len().div_ceil(JUDGED));
    let found: Vec<(usize, (Sample, f64))> = judged.filter_map(|row| Some((row, witnesses.sample(row)?))).collect();
    let samples: Vec<Sample> = found.iter().map(|(_, (sample, _))| *sample).collect();
    let level = Level::of(Some(&samples).filter(|samples| !samples.is_empty())?, witnesses.intensity.is_count);
    let missing = || found.iter().filter(|(_, (sample, _))| level.evidence(sample, STRONG) > 0.0);
    let is_scattered = missing().any(|(a, (_, reach_a))| {
        missing().any(|(b, (_, reach_b))| {
            space.separation(readings.position(*a), readings.position(*b)) > 4.0 * reach_a.max(*reach_b)
        })
    });
    let evidence: f64 = samples.iter().map(|sample| level.evidence(sample, STRONG)).sum();
    // A climb keeps to one place, and there a needless check costs less than a top that is spoilt.
    let is_climbing = witnesses.model.design().steering.acquisition.goal().is_some();
    if evidence < if is_scattered || is_climbing { SUSPECT } else { 2.0 * SUSPECT } || !level.holds(&samples[0]) {
        return None;
    }
    let sample = |row: usize| witnesses.sample(row).map(|(sample, _)| sample);
    let sure = run.clone().find(|&row| sample(row).is_some_and(|sample| level.evidence(&sample, STRONG) > 0.0))?;
    // Witnesses that are far off prove no outage, but once it is likely they can say how far back it reaches.
    (run.start..sure)
        .rev()
        .take_while(|&row| sample(row).is_some_and(|sample| level.lacks_signal(&sample)))
        .last()
        .or(Some(sure))
}

/// A signal that goes well below 0 merely passes through it.
fn is_intensity(witnesses: &Witnesses) -> bool {
    let count = witnesses.model.readings().len();
    let rates = (0..count).step_by(stride(count)).map(|row| witnesses.rate(row));
    let [least, most] = rates.fold([0.0_f64; 2], |[least, most], rate| [least.min(rate), most.max(rate)]);
    -least < most / CONTRAST
}
