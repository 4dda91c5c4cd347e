//! What a scan's counts are divided by, and which of them were taken with no beam.
//!
//! NICOS sends a monitor of 0 both when there is no monitor and when there is no beam, so no reading can be judged alone.

use serde::{Deserialize, Serialize};

/// A monitor of fewer counts is a stray pulse, or so noisy (20 %) that the time is the better measure.
const LEAST_MONITOR: f64 = 25.0;
/// Poisson deviations by which a count must exceed a flat background to be a signal.
const CLEAR: f64 = 5.0;
/// Below this mean, Poisson's tail is too long to be measured in deviations.
const LEAST_DARK_COUNTS: f64 = 3.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Count {
    pub detector: f64,
    pub monitor: f64,
    /// None for a reading that NICOS replays from an earlier scan.
    pub seconds: Option<f64>,
}

/// That of a scan's exposures: the last of these that any of its readings offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Point,
    Second,
    Monitor,
}

impl Count {
    pub fn new(detector: f64, monitor: f64, counting_time: Option<f64>) -> Self {
        Self { detector, monitor, seconds: counting_time.filter(|seconds| (1e-9..1e9).contains(seconds)) }
    }

    /// A monitor with a fraction is a current or the like, which may have any size.
    pub fn is_monitored(&self) -> bool {
        self.monitor >= LEAST_MONITOR || self.monitor.fract() > 0.0
    }
}

/// The usual point of a scan.
pub struct Usual {
    pub unit: Unit,
    /// The median. NICOS's cut-offs are counts at this exposure.
    pub exposure: f64,
    /// The exposure that a second brings.
    per_second: Option<f64>,
    /// The lower quartile of the detector's rate while the monitor counts: the background with the beam on.
    background: Option<f64>,
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get((share * sorted.len() as f64) as usize).copied()
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

impl Usual {
    pub fn of(counts: &[Count]) -> Self {
        let monitored = || counts.iter().filter(|count| count.is_monitored());
        // Replayed readings may have had another preset.
        let of_this_scan = median(monitored().filter(|count| count.seconds.is_some()).map(|count| count.monitor));
        let monitor = of_this_scan.or_else(|| median(monitored().map(|count| count.monitor)));
        let (unit, exposure, per_second) = match (monitor, median(counts.iter().filter_map(|count| count.seconds))) {
            (Some(monitor), _) => {
                (Unit::Monitor, monitor, median(monitored().filter_map(|count| Some(count.monitor / count.seconds?))))
            }
            (None, Some(seconds)) => (Unit::Second, seconds, Some(1.0)),
            (None, None) => (Unit::Point, 1.0, None),
        };
        let background = quantile(monitored().map(|count| count.detector / count.monitor), 0.25);
        Self { unit, exposure, per_second, background }
    }

    /// The monitor, else what the time usually brings, else the usual.
    pub fn exposure_of(&self, count: &Count) -> f64 {
        if count.is_monitored() {
            return count.monitor;
        }
        let by_time = count.seconds.zip(self.per_second).map(|(seconds, per_second)| seconds * per_second);
        by_time.unwrap_or(self.exposure).clamp(gp::LARGEST_NUMBER.recip(), gp::LARGEST_NUMBER)
    }

    /// For each of a scan's counts, whether it was taken with no beam: the scan's monitor stood still, and the
    /// detector does not contradict it.
    pub fn without_beam(&self, counts: &[Count]) -> Vec<bool> {
        let runs = counts.chunk_by(|a, b| a.is_monitored() == b.is_monitored());
        let judge = |run: &[Count]| {
            let is_dark = !run[0].is_monitored() && self.background.is_some_and(|lit| !self.shows_beam(run, lit));
            vec![is_dark; run.len()]
        };
        runs.flat_map(judge).collect()
    }

    /// With no beam, the detector's rate is the same everywhere, and no higher than its `background` with the beam.
    fn shows_beam(&self, run: &[Count], background: f64) -> bool {
        let exposure: f64 = run.iter().map(|count| self.exposure_of(count)).sum();
        let dark_rate = background.min(run.iter().map(|count| count.detector).sum::<f64>() / exposure);
        run.iter().any(|count| {
            let dark = (dark_rate * self.exposure_of(count)).max(LEAST_DARK_COUNTS);
            count.detector > dark + CLEAR * dark.sqrt()
        })
    }
}
