//! The way back from a latent posterior to the units of the readings.
//!
//! The exact mean of g⁻¹(f) grows with the latent variance v: by v under a square root, and by exp(v/2) under a logarithm.
//! It is set by a tail that no reading has tested, so where v is large it is a poor map, or an absurd one. A `robust`
//! transform gives the median as its mean, with the root-mean-square distance from that as its standard deviation. Its
//! logarithm also goes on linearly above the highest reading, as any does below its floor.

use super::{Family, Spread, Transform};

#[derive(Debug, Clone, Copy)]
pub struct Inverse {
    transform: Transform,
    /// The highest latent value of a reading, before any reflection. Infinite where it plays no part.
    top: f64,
}

impl Inverse {
    pub const NONE: Self = Self { transform: Transform::NONE, top: f64::INFINITY };

    /// `latent` has the lowest and the highest latent value of the readings.
    pub fn new(transform: Transform, [lowest, highest]: [f64; 2]) -> Self {
        let has_top = transform.robust && transform.family == Family::Log && lowest <= highest;
        let top = if transform.reflected { -lowest } else { highest };
        Self { transform, top: if has_top { top } else { f64::INFINITY } }
    }

    pub fn is_none(&self) -> bool {
        self.transform == Transform::NONE
    }

    /// `f` as its part up to the top, and the excess.
    fn split(&self, f: f64) -> (f64, f64) {
        let sign = self.transform.sign();
        let within = sign * (sign * f).min(self.top);
        (within, f - within)
    }

    /// g⁻¹(f) and its derivative.
    pub fn undo(&self, f: f64) -> (f64, f64) {
        let (within, excess) = self.split(f);
        let (value, slope) = self.transform.undo(within);
        (value + slope * excess, slope)
    }

    /// The latent value that a robust mean stands for, and its derivative by the latent mean. A rise above all readings is
    /// believed as far as it is certain: it is shrunk as by a prior of variance 1, which is a factor e.
    fn center(&self, Spread { mean, variance }: Spread) -> (f64, f64) {
        let (within, excess) = self.split(mean);
        let kept = if excess == 0.0 { 1.0 } else { 1.0 / (1.0 + variance) };
        (within + kept * excess, kept)
    }

    pub fn moments(&self, latent: Spread) -> Spread {
        if !self.transform.robust {
            return self.transform.moments(latent.mean, latent.variance);
        }
        // By the three-point Gauss-Hermite rule.
        let (mean, reach) = (self.undo(self.center(latent).0).0, (3.0 * latent.variance).sqrt());
        let squared = |step: f64| (self.undo(latent.mean + step).0 - mean).clamp(-1e150, 1e150).powi(2);
        Spread { mean, variance: (squared(-reach) + 4.0 * squared(0.0) + squared(reach)) / 6.0 }
    }

    /// Of two values that have this latent `covariance`. A robust transform keeps their correlation.
    pub fn covariance(&self, [a, b]: [Spread; 2], covariance: f64) -> f64 {
        if !self.transform.robust {
            return self.transform.covariance([a.mean, b.mean], [a.variance, b.variance], covariance);
        }
        let gain = |latent: Spread| self.moments(latent).variance.sqrt() / latent.variance.sqrt().max(1e-150);
        gain(a) * (gain(b) * covariance)
    }

    /// The moments of the slope of the value, from those of `f`, of its `slope`, and their `covariance`, which is half the
    /// slope of its variance.
    pub fn slope_moments(&self, f: Spread, slope: Spread, covariance: f64) -> Spread {
        if !self.transform.robust {
            return self.transform.slope_moments(f, slope, covariance);
        }
        let (center, kept) = self.center(f);
        let (gain, shrinking) = (self.undo(center).1, 2.0 * covariance * kept * kept * self.split(f.mean).1);
        Spread { mean: gain * (kept * slope.mean - shrinking), variance: gain * gain * slope.variance }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inverses(family: Family, reflected: bool) -> [Inverse; 2] {
        [false, true]
            .map(|robust| Inverse::new(Transform { family, offset: 0.5, floor: 0.01, reflected, robust }, [-4.0, 4.0]))
    }

    #[test]
    fn robust_moments_are_the_exact_ones_while_the_variance_is_small() {
        for (family, reflected) in [(Family::Log, false), (Family::Log, true), (Family::Sqrt, false)] {
            let latent = Spread { mean: if reflected { -2.0 } else { 2.0 }, variance: 1e-3 };
            let [exact, robust] = inverses(family, reflected).map(|inverse| inverse.moments(latent));
            assert!(
                (robust.mean / exact.mean - 1.0).abs() < 1e-3 && (robust.variance / exact.variance - 1.0).abs() < 1e-2
            );
        }
    }

    #[test]
    fn the_slope_is_that_of_the_mean_below_and_above_the_highest_reading() {
        for (mean, reflected) in [(1.0, false), (7.0, false), (-7.0, true)] {
            let robust = inverses(Family::Log, reflected)[1];
            let at = |x: f64| robust.moments(Spread { mean: mean + 0.7 * x, variance: 3.0 + 0.4 * x }).mean;
            let slope = robust.slope_moments(Spread { mean, variance: 3.0 }, Spread { mean: 0.7, variance: 1.0 }, 0.2);
            assert!((slope.mean - (at(1e-6) - at(-1e-6)) / 2e-6).abs() < 1e-6);
        }
    }
}
