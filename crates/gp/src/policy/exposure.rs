//! Counting times.
//!
//! Counting for t seconds gives the noise variance s²/t, and so removes the share σ²/(σ² + s²/t) of the error around a
//! position of variance σ². With an overhead T, that share a second is greatest at t = √(T s²/σ²). But a second saved
//! is spent at the end of the run, where it gains less, so the time is √(3T s²/σ²).

use crate::Result;
use crate::spec::{self, At};

#[derive(Debug, Clone, Copy)]
pub struct Exposure {
    min: f64,
    max: f64,
}

impl Exposure {
    pub fn new(node: &At<spec::ExposureRange>) -> Result<Self> {
        let (min, max) = (node.min.0, node.max.0);
        if max < min {
            return Err(node.max().refuse(format!("it must be at least `min`, which is {min}")));
        }
        if min < 1.0 / crate::LARGEST_NUMBER {
            return Err(node.min().refuse("it must be at least 1e-100, as the exposure of a reading must"));
        }
        Ok(Self { min, max })
    }

    /// For when nothing is known of the signal. Counting for as long as the overhead is never less than half as
    /// efficient as the best time.
    pub fn blind(&self, overhead: f64) -> f64 {
        self.nearest(rounded(overhead))
    }

    /// The allowed time that is nearest to so many `seconds`.
    pub fn nearest(&self, seconds: f64) -> f64 {
        seconds.clamp(self.min, self.max)
    }

    /// The best time for a position of this `variance`, where a second of counting has this `noise` variance.
    pub fn best(&self, overhead: f64, variance: f64, noise: f64) -> f64 {
        let best = (3.0 * overhead * noise / variance).sqrt();
        if best.is_nan() { self.blind(overhead) } else { best.clamp(self.min, self.max) }
    }

    /// The same to two digits, and no longer than `longest` unless the overhead is.
    pub fn advised(&self, overhead: f64, variance: f64, noise: f64, longest: f64) -> f64 {
        rounded(self.best(overhead, variance, noise).min(longest.max(overhead))).clamp(self.min, self.max)
    }
}

fn rounded(seconds: f64) -> f64 {
    format!("{seconds:.1e}").parse().unwrap_or(seconds)
}
