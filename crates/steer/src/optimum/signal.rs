//! Whether there is anything to climb.

use crate::surface::{Background, PEAK, Sample, is_smooth};

/// So many times the scatter is a signal, however poorly the scatter is known.
const UNMISTAKABLE: f64 = 30.0;
/// The log density by which a smooth landscape must beat noise.
const SMOOTH: f64 = 3.0;

/// Whether the readings are more than noise: one stands out, or near ones agree.
pub fn has_signal(sample: &Sample, background: &Background) -> bool {
    let top = sample.top();
    let excess = background.excess(sample.values[top]);
    // A peak that could be an error in the scatter is followed only while it leads to higher readings.
    let is_fresh = sample.len() - top <= sample.dimensions + 2;
    excess > if is_fresh { PEAK } else { UNMISTAKABLE }
        || (background.excess(sample.values.iter().copied().fold(f64::MAX, f64::min)) < excess
            && is_smooth(sample, background, SMOOTH).unwrap_or(false))
}
