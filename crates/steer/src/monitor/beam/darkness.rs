//! Telling dark from dim. Without a beam a detector reads one level wherever it looks, and with a weaker beam it still
//! follows the map. So readings are dark if they are zeros within their noise, or flat where the map is not.
//!
//! Counts are compared by 2√y, whose variance is about 1. The noise of any other signal is taken from the readings.

use serde::{Deserialize, Serialize};

use gp::math::stats::{quantile, sorted};

/// A reading is missing its signal if this many times as much is expected.
pub const CONTRAST: f64 = 5.0;
/// The most evidence that a reading at a new position gives, since the map may be dark just there.
pub const STRONG: f64 = 3.0;
/// So many of the nearest readings say what is expected at a position, and so many give its range.
pub const WITNESSES: [usize; 2] = [3, 7];
/// A reading is as expected from this share of what is expected.
const PASS_SHARE: f64 = 0.3;
/// A dark reading is within so many standard deviations of the level: for counts, and for other signals.
const DEVIATIONS: [f64; 2] = [3.3, 5.0];
/// A level of so many counts passes for zero, and one of the second many is a signal, since a counter has no offset.
const FEW_COUNTS: f64 = 2.0;
const CLEAR_COUNTS: f64 = 10.0;
/// In between, it passes for zero if this many times as much was expected.
const FAR_BELOW: f64 = 50.0;
/// The lead in χ² that shows readings to be flat, and that shows them to follow the map. The second is tested at each
/// reading of a long wait, and so is stricter.
const DECISIVE: [f64; 2] = [16.0, 25.0];
/// The map may lie beyond the range of the readings around a position by this factor.
const SLACK: f64 = 1.15;

/// The rate that the nearest earlier readings promise at a position.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Expected {
    pub least: f64,
    pub usual: f64,
    /// The lowest and the highest of more readings. Those of another strength, such as an upload's, can make a flat map look
    /// uneven, but seldom agree over so many.
    pub range: [f64; 2],
}

impl Expected {
    /// From the rate and the exposure of each of the `nearest`, in order. Counts that differ only by chance are pooled.
    pub fn of(nearest: &[[f64; 2]], is_count: bool) -> Self {
        let witnesses = &nearest[..nearest.len().min(WITNESSES[0])];
        let usual = pooled(witnesses.iter().copied());
        let chi_squared: f64 = witnesses.iter().map(|[rate, exposure]| (rate - usual).powi(2) * exposure / usual).sum();
        let agree = is_count && chi_squared <= 2.0 * witnesses.len() as f64;
        let least = if agree { usual } else { witnesses.iter().fold(usual, |least, [rate, _]| least.min(*rate)) };
        let range = nearest.iter().fold([usual; 2], |[low, high], [rate, _]| [low.min(*rate), high.max(*rate)]);
        Self { least, usual, range }
    }
}

/// The mean of some rates, each weighted by its exposure.
fn pooled(rates: impl Iterator<Item = [f64; 2]>) -> f64 {
    let [sum, time] = rates.fold([0.0; 2], |[sum, time], [rate, exposure]| [sum + rate * exposure, time + exposure]);
    if time > 0.0 { sum / time } else { 0.0 }
}

/// A reading beside what was expected where it was taken.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub id: i64,
    pub rate: f64,
    pub exposure: f64,
    pub expected: Expected,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    Dark,
    /// Flat, at the level that the map has at its dimmest. That is a detector's offset, or else the sample has moved away.
    Background,
    Dim,
    Undecided,
}

/// The rate that most of some readings share, with its noise.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    rate: f64,
    /// The standard deviation of a [`Self::residual`]: as found, and as large as it may be, given how few readings show it.
    scatter: f64,
    widest: f64,
    is_count: bool,
}

impl Level {
    /// There must be a sample. Up to a quarter of them may lie elsewhere.
    pub fn of(samples: &[Sample], is_count: bool) -> Self {
        let rate = quantile(&sorted(samples.iter().map(|sample| sample.rate)), 0.5);
        let mut level = Self { rate, scatter: 1.0, widest: 1.0, is_count };
        // Whole numbers may scatter more than counts do, but a few counts cannot show it.
        if !is_count || samples.iter().all(|sample| rate * sample.exposure > 2.0 * CLEAR_COUNTS) {
            // Three quarters of a normal variable lie within 1.15 σ.
            let found = quantile(&sorted(samples.iter().map(|sample| level.residual(sample, rate).abs())), 0.75) / 1.15;
            let least = if is_count { 1.0 } else { 1e-9 * rate.abs() };
            level.scatter = found.max(least);
            level.widest = (found * (1.0 + 4.0 / samples.len() as f64)).max(least);
        }
        if is_count {
            level.rate = pooled(level.members(samples).map(|sample| [sample.rate, sample.exposure]));
        }
        level
    }

    fn residual(&self, sample: &Sample, rate: f64) -> f64 {
        let root = |rate: f64| (rate * sample.exposure).max(0.0).sqrt();
        if self.is_count { 2.0 * (root(sample.rate) - root(rate)) } else { sample.rate - rate }
    }

    /// The highest rate that a reading of this exposure has by chance.
    pub fn ceiling(&self, exposure: f64) -> f64 {
        match self.is_count {
            true => ((self.rate * exposure).max(0.0).sqrt() + 0.5 * DEVIATIONS[0] * self.widest).powi(2) / exposure,
            false => self.rate + DEVIATIONS[1] * self.widest,
        }
    }

    /// Whether the reading shows nothing above the level.
    pub fn holds(&self, sample: &Sample) -> bool {
        sample.rate <= self.ceiling(sample.exposure)
    }

    /// Whether the reading is far below the level.
    pub fn dwarfs(&self, sample: &Sample) -> bool {
        self.rate > CONTRAST * sample.rate.abs()
    }

    fn members<'a>(&self, samples: &'a [Sample]) -> impl Iterator<Item = &'a Sample> + Clone + use<'a> {
        let level = *self;
        samples.iter().filter(move |sample| level.holds(sample))
    }

    /// The size of a usual reading.
    fn size(&self) -> f64 {
        self.rate.abs() + if self.is_count { 0.0 } else { self.scatter }
    }

    /// Whether more is expected of the reading than the level. Elsewhere it does no harm, beam or no beam.
    pub fn tells_of(&self, sample: &Sample) -> bool {
        sample.expected.usual > 2.0 * self.size()
    }

    /// Whether the reading is at the level, where more was expected.
    pub fn lacks_signal(&self, sample: &Sample) -> bool {
        let usual = sample.expected.usual;
        let is_nearer = if self.is_count { self.log_odds(sample, usual) > 0.0 } else { usual > 2.0 * sample.rate };
        self.holds(sample) && self.tells_of(sample) && is_nearer
    }

    /// ln of how much likelier a count is at this level than at a higher `rate`.
    fn log_odds(&self, sample: &Sample, rate: f64) -> f64 {
        let [count, dark, bright] = [sample.rate, self.rate, rate].map(|rate| rate * sample.exposure);
        // Zeros so far do not rule out a stray count.
        bright - dark - count * (bright / dark.max(0.05)).ln().max(0.5)
    }

    pub fn is_as_expected(&self, sample: &Sample) -> bool {
        let least = sample.expected.least;
        !self.holds(sample) && least > 2.0 * self.size() && sample.rate >= PASS_SHARE * least
    }

    /// ln of how much likelier the reading is at this level than with the beam, up to `most` in size.
    pub fn evidence(&self, sample: &Sample, most: f64) -> f64 {
        if sample.expected.least <= CONTRAST * self.size() {
            0.0
        } else if !self.holds(sample) {
            -most
        } else if self.is_count {
            self.log_odds(sample, sample.expected.least).clamp(-most, most)
        } else if sample.expected.least > CONTRAST * sample.rate.abs() {
            most
        } else {
            0.0
        }
    }

    /// Whether the level is 0 within the noise. Only negative readings show that the scatter of a signal is noise.
    pub fn is_zero(&self, samples: &[Sample]) -> bool {
        let mut members = self.members(samples);
        match self.is_count {
            true => {
                let counts = members.clone().map(|sample| sample.rate * sample.exposure).sum::<f64>();
                let is_far_below = members.clone().any(|sample| sample.expected.least >= FAR_BELOW * self.rate);
                counts <= if is_far_below { CLEAR_COUNTS } else { FEW_COUNTS } * members.count() as f64
            }
            false => members.any(|sample| sample.rate <= 0.0 && self.size() <= -DEVIATIONS[1] * sample.rate),
        }
    }

    /// What the `samples` at this level are. `floor` is the rate of the dimmest part of the map.
    pub fn finding(&self, samples: &[Sample], floor: f64) -> Finding {
        let members: Vec<Sample> = self.members(samples).copied().collect();
        let flat = self.chi_squared(&members, |_| self.rate);
        let scaled = |gain: f64| self.chi_squared(&members, |sample| gain * sample.expected.usual);
        let scaled_loosely = |gain: f64| {
            self.chi_squared(&members, |sample| {
                let [least, most] = self.range(sample);
                sample.rate.min(gain * most).max(gain * least)
            })
        };
        if flat - least_over_gains(scaled) > DECISIVE[1] {
            Finding::Dim
        } else if self.is_zero(samples) {
            Finding::Dark
        } else if self.is_count && members.iter().any(|sample| self.rate * sample.exposure >= CLEAR_COUNTS) {
            Finding::Dim
        } else if least_over_gains(scaled_loosely) - flat <= DECISIVE[0] {
            Finding::Undecided
        } else if CONTRAST * self.rate < floor {
            Finding::Dark
        } else {
            Finding::Background
        }
    }

    fn chi_squared(&self, samples: &[Sample], rate: impl Fn(&Sample) -> f64) -> f64 {
        let deviation = self.widest.max(1e-150);
        samples.iter().map(|sample| (self.residual(sample, rate(sample)) / deviation).powi(2).min(1e100)).sum()
    }

    /// All that the rate may have been where a sample was taken.
    fn range(&self, Sample { expected, exposure, .. }: &Sample) -> [f64; 2] {
        let [least, most] = expected.range;
        let noise =
            |rate: f64| if self.is_count { 2.0 * ((rate * exposure).max(0.0) + 1.0).sqrt() / exposure } else { 0.0 };
        [(least / SLACK - noise(least)).max(0.0), most.max(0.0) * SLACK + noise(most)]
    }
}

/// The least of a function that has one valley over gains from 10⁻¹² to 1, by ternary search on their logarithm.
fn least_over_gains(misfit: impl Fn(f64) -> f64) -> f64 {
    let mut ends = [1e-12_f64.ln(), 0.0];
    for _ in 0..40 {
        let [low, high] = [1.0, 2.0].map(|thirds| ends[0] + (ends[1] - ends[0]) * thirds / 3.0);
        ends = if misfit(low.exp()) < misfit(high.exp()) { [ends[0], high] } else { [low, ends[1]] };
    }
    misfit(ends[0].exp())
}
