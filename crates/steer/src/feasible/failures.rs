//! What failed suggestions say about where measuring works.

use gp::math::budget;
use ndarray::ArrayView2;

use gp::Space;
use gp::math::linalg::slice;

/// Whatever made a spot fail is taken to reach about this fraction of the range from it.
const REACH: f64 = 0.04;
/// How sharply the chance falls across the boundary between failures and readings.
const SHARPNESS: i32 = 8;
/// The chance is even at 1/√2 as far from a reading as from the failures. Midway, the unknown beyond the boundary is
/// attractive enough that a third of all tries fail.
const CAUTION: f64 = 2.0;

/// The logarithm of the chance that `x` can be measured.
///
/// Each failure repels close by. Beyond that, the odds are (f²/(`CAUTION` m²))^`SHARPNESS`, f and m being the distances
/// to the nearest failures and the nearest reading. f is the geometric mean of the two nearest, so that one failure
/// alone, which may have been bad luck, closes no region.
pub fn log_chance(space: &Space, failed: &[Vec<f64>], measured: ArrayView2<f64>, x: &[f64]) -> f64 {
    let (mut repulsion, mut nearest) = (0.0, [f64::INFINITY; 2]);
    for separation in failed.iter().map(|spot| space.separation(x, spot)) {
        let nearness = separation / (2.0 * REACH * REACH);
        repulsion += if nearness < 12.0 { (1e-9 - (-nearness).exp_m1()).ln() } else { 0.0 };
        nearest = [nearest[0].min(separation), nearest[1].min(nearest[0].max(separation))];
    }
    if failed.len() < 2 || measured.nrows() == 0 {
        return repulsion;
    }
    let readings = measured.outer_iter().rev().take(budget::CUBIC);
    let to_reading = readings.map(|other| space.separation(x, slice(other))).fold(f64::MAX, f64::min);
    let ratio = CAUTION * to_reading / (nearest[0] * nearest[1]).sqrt().max(1e-12);
    repulsion - ratio.min(1e3).powi(SHARPNESS).ln_1p()
}
