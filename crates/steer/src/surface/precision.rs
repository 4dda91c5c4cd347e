//! Readings of unequal precision, such as brief and long counts.
//!
//! A surface weighs each by its variance. But which is the highest, whether there is a signal and what is a glitch go by
//! the values alone, and among those a lucky brief count would be the best. So an imprecise value is first moved towards
//! its neighbours', by as much as its noise can account for (a limited translation, Efron and Morris, 1971).

use gp::Model;
use gp::math::stats::{highest, quantile, sorted};

use super::sample::Sample;
use super::target::Target;

/// A reading with so many times the variance of the most precise high one is imprecise.
const IMPRECISE: f64 = 4.0;
/// In standard deviations. More hides the first touch of a beam, and less lets luck through.
const LUCK: f64 = 2.5;

pub fn steadied(mut sample: Sample, model: &Model, target: &Target) -> Sample {
    let high = highest(&sample.values, sample.len().div_ceil(4));
    let least = |of: &[f64]| high.iter().map(|&place| of[place]).filter(|own| *own > 0.0).fold(f64::INFINITY, f64::min);
    let is_timed = sample.brevities.iter().any(|brevity| *brevity > IMPRECISE);
    let (noises, reference) =
        if is_timed { (sample.brevities.clone(), 1.0) } else { (sample.variances.clone(), least(&sample.variances)) };
    if sample.len() < 2 || noises.iter().all(|noise| *noise <= IMPRECISE * reference) {
        return sample;
    }
    let neighbours = Vec::from_iter((0..sample.len()).map(|place| sample.neighbours(place, sample.dimensions + 2)));
    let (raw, counts) = (sample.values.clone(), count_sizes(&sample, model, target));
    let jump = |place: usize| {
        let nearest = neighbours[place][0];
        (raw[place] - raw[nearest]).powi(2) / (sample.brevities[place] + sample.brevities[nearest])
    };
    // The median of a χ² of one degree is 0.455.
    let unit_variance = quantile(&sorted((0..sample.len()).map(jump)), 0.5) / 0.455;
    for place in 0..sample.len() {
        let weight = |other: usize| {
            1.0 / noises[other].max(reference) / (sample.distance(other, sample.point(place)).powi(2) + 1e-6)
        };
        let sums = neighbours[place]
            .iter()
            .fold([0.0; 2], |sums, &other| [sums[0] + weight(other) * raw[other], sums[1] + weight(other)]);
        let around = Some(sums[0] / sums[1]).filter(|mean| mean.is_finite()).unwrap_or(raw[place]);
        // A count of 0 is not free of noise.
        let counted = counts.as_ref().map(|sizes| sizes[place] * (around.abs().max(raw[place].abs()) + sizes[place]));
        sample.variances[place] = sample.variances[place].max(counted.unwrap_or(0.0));
        if noises[place] > IMPRECISE * reference {
            let variance = Some(sample.variances[place])
                .filter(|known| *known > 0.0)
                .unwrap_or(unit_variance * sample.brevities[place]);
            let luck = LUCK * (variance * (1.0 - reference / noises[place])).sqrt();
            sample.values[place] = around.max(raw[place] - luck).min(raw[place] + luck);
        }
    }
    sample
}

/// What one count adds to each value, if they are counts.
fn count_sizes(sample: &Sample, model: &Model, target: &Target) -> Option<Vec<f64>> {
    let ((output, weight), readings) = (target.single()?, model.readings());
    let is_count = |&row: &usize| {
        readings.told(row, output).fract() == 0.0
            && readings.told(row, output) >= 0.0
            && readings.rate_variance(row, output).is_nan()
    };
    sample
        .rows
        .iter()
        .all(is_count)
        .then(|| sample.rows.iter().map(|&row| weight.abs() / readings.exposure(row)).collect())
}
