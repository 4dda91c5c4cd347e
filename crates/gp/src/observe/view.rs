//! How a map will be looked at, and so which errors count.

use super::{Spread, Transform};
use crate::math::stats::weighted_quantiles;

/// A linear colour scale ends where this share of the map lies beyond it.
const SATURATED: f64 = 0.01;
/// Past an end, values count by their logarithm, on a scale of this share of the way from the median to that end.
const KNEE: f64 = 0.1;

#[derive(Debug, Clone, Copy)]
pub enum View {
    Linear,
    /// Linear between the `ends`. Beyond them it flattens, so that one bright speck does not outweigh all the rest.
    Saturating {
        ends: [f64; 2],
        knee: f64,
    },
    /// The logarithm, which tells nothing apart below the `floor`.
    Log {
        floor: f64,
    },
}

impl View {
    /// The logarithmic view of these `rates`. Negative ones show how deep the noise is, and nothing smaller is told
    /// apart. With no positive one the view is linear.
    pub fn logarithmic(rates: impl Iterator<Item = f64>) -> Self {
        let (least, depth) = rates.fold((f64::INFINITY, 0.0_f64), |(least, depth), rate| {
            if rate > 0.0 { (least.min(rate), depth) } else { (least, depth.max(-rate)) }
        });
        if least.is_finite() { Self::Log { floor: (0.5 * least).max(depth).max(1e-100) } } else { Self::Linear }
    }

    /// A linear view fitted to a map with these values, each with the share of the map that it stands for.
    pub fn saturating(self, values: Vec<(f64, f64)>) -> Self {
        let [least, low, median, high, most] = weighted_quantiles(values, [0.0, SATURATED, 0.5, 1.0 - SATURATED, 1.0]);
        let knee = KNEE * (high - median).max(median - low).max(1e-3 * (most - least));
        if matches!(self, Self::Linear) && knee.is_normal() {
            Self::Saturating { ends: [low, high], knee }
        } else {
            self
        }
    }

    pub fn of(&self, y: f64) -> f64 {
        match *self {
            Self::Saturating { ends: [_, high], knee } if y > high => high + knee * ((y - high) / knee).ln_1p(),
            Self::Saturating { ends: [low, _], knee } if y < low => low - knee * ((low - y) / knee).ln_1p(),
            Self::Log { floor } => y.max(floor).ln(),
            _ => y,
        }
    }

    /// About the variance in each view of a latent value with this mean and variance: a secant across three deviations,
    /// which unlike the slope sees a bend of the transform or of the view. Nothing beyond the `cutoffs` counts.
    pub fn variances<const N: usize>(
        views: [Self; N],
        cutoffs: [f64; 2],
        transform: &Transform,
        Spread { mean, variance }: Spread,
    ) -> [f64; N] {
        let reach = 1.5 * variance.max(0.0).sqrt();
        let [low, high] = [-reach, reach].map(|step| transform.undo(mean + step).0.clamp(cutoffs[0], cutoffs[1]));
        views.map(|view| ((view.of(high) - view.of(low)) / 3.0).powi(2))
    }
}
