//! The normal distribution in its tails, order statistics, and seeded randomness.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use errorfunctions::RealErrorFunctions;
use ndarray::Array2;
use rand::{Rng, SeedableRng, rngs::StdRng};

pub fn log_normal_density(z: f64) -> f64 {
    -0.5 * (z * z + (2.0 * PI).ln())
}

pub fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// ln Φ(z), finite however far out z is.
pub fn log_normal_cdf(z: f64) -> f64 {
    if z > -1.0 { normal_cdf(z).ln() } else { log_normal_density(z) + mills_ratio(-z).ln() }
}

/// ln E[max(Z + z, 0)] = ln(φ(z) + z Φ(z)), finite however far out z is.
pub fn log_expected_excess(z: f64) -> f64 {
    if z > -1.0 {
        (log_normal_density(z).exp() + z * normal_cdf(z)).ln()
    } else if z > -1e3 {
        log_normal_density(z) + (z * mills_ratio(-z)).ln_1p()
    } else {
        // 1 + z·R(−z) cancels to nothing out here; its series is z⁻² (1 − 3z⁻² + …).
        log_normal_density(z) - 2.0 * (-z).ln() + (-3.0 / (z * z)).ln_1p()
    }
}

/// (1 − Φ(z)) / φ(z)
fn mills_ratio(z: f64) -> f64 {
    (PI / 2.0).sqrt() * (z * FRAC_1_SQRT_2).erfcx()
}

/// Φ⁻¹(p), by Newton's method on ln Φ, which is concave and so converges from any start.
pub fn normal_quantile(p: f64) -> f64 {
    if p > 0.5 {
        return -normal_quantile(1.0 - p);
    }
    let target = p.max(1e-300).ln();
    let step = |z: f64| (log_normal_cdf(z) - target) * (log_normal_cdf(z) - log_normal_density(z)).exp();
    (0..8).fold(-(-2.0 * target).sqrt(), |z, _| z - step(z))
}

/// ln(eᵃ + eᵇ)
pub fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// The values that are not NaN, in rising order.
pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// The value a `fraction` of the way up a sorted list; NaN for an empty one.
pub fn quantile(sorted: &[f64], fraction: f64) -> f64 {
    let rank = (fraction * sorted.len().saturating_sub(1) as f64).round();
    sorted.get(rank as usize).copied().unwrap_or(f64::NAN)
}

/// For each of some `fractions`, the lowest of the (value, weight) pairs up to which so much of the weight lies. A NaN
/// value is left out, and the answer is NaN if none is left.
pub fn weighted_quantiles<const N: usize>(mut values: Vec<(f64, f64)>, fractions: [f64; N]) -> [f64; N] {
    values.retain(|own| !own.0.is_nan());
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut total = 0.0;
    for (_, weight) in &mut values {
        total += *weight;
        *weight = total;
    }
    fractions.map(|fraction| {
        let found = values.iter().find(|own| own.1 >= fraction * total).filter(|_| fraction < 1.0);
        found.or(values.last()).map_or(f64::NAN, |own| own.0)
    })
}

/// The mean and the variance about it of the values that are not NaN; NaN if there are none.
pub fn mean_and_variance(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let (mut count, mut mean, mut squares) = (0.0, 0.0, 0.0);
    for value in values.into_iter().filter(|value| !value.is_nan()) {
        count += 1.0;
        let offset = value - mean;
        mean += offset / count;
        squares += offset * (value - mean);
    }
    if count == 0.0 { (f64::NAN, f64::NAN) } else { (mean, squares / count) }
}

/// The same of values with weights.
pub fn weighted_mean_and_variance(values: &[(f64, f64)]) -> (f64, f64) {
    let known = || values.iter().filter(|(value, _)| !value.is_nan());
    let mean_of = |of: &dyn Fn(f64) -> f64| {
        known().map(|(value, weight)| weight * of(*value)).sum::<f64>() / known().map(|pair| pair.1).sum::<f64>()
    };
    let mean = mean_of(&|value| value);
    (mean, mean_of(&|value| (value - mean).powi(2)))
}

/// The places of the `count` highest scores, best first, leaving out NaN. Ties go to the earlier.
pub fn highest(scores: &[f64], count: usize) -> Vec<usize> {
    let mut places: Vec<usize> = (0..scores.len()).filter(|&place| !scores[place].is_nan()).collect();
    let order = |a: &usize, b: &usize| scores[*b].total_cmp(&scores[*a]).then(a.cmp(b));
    if count < places.len() {
        places.select_nth_unstable_by(count, order);
        places.truncate(count);
    }
    places.sort_unstable_by(order);
    places
}

/// A generator for one `stream` of a seed.
pub fn rng(seed: u64, stream: u64) -> StdRng {
    StdRng::seed_from_u64(seed ^ stream.wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// `count` of `available` rows at random, in order.
pub fn subset(available: usize, count: usize, seed: u64) -> Vec<usize> {
    let mut rows = rand::seq::index::sample(&mut rng(seed, 2), available, count.min(available)).into_vec();
    rows.sort_unstable();
    rows
}

/// Every how many of so many readings to take for a statistic that is needed at each step: all, up to a few thousand.
pub fn stride(readings: usize) -> usize {
    1 + readings / 4096
}

pub fn standard_normals(shape: (usize, usize), rng: &mut impl Rng) -> Array2<f64> {
    Array2::from_shape_simple_fn(shape, || rng.sample(rand_distr::StandardNormal))
}

/// One coordinate, in (0, 1), of a point of a scrambled Sobol sequence.
pub fn sobol(index: usize, dimension: usize, seed: u32) -> f64 {
    // The library has 2¹⁶ points of 256 dimensions; further ones come from other scramblings.
    let seed = seed.wrapping_add((index >> 16) as u32).wrapping_add(((dimension >> 8) as u32) << 16);
    f64::from(sobol_burley::sample(index as u32 & 0xffff, dimension as u32 & 0xff, seed)) + 1e-8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantile_inverts_the_distribution() {
        assert!((normal_quantile(0.975) - 1.959_963_984_540_054).abs() < 1e-13);
        for p in [1e-200, 1e-9, 0.01, 0.3, 0.5, 0.9] {
            assert!((normal_cdf(normal_quantile(p)) / p - 1.0).abs() < 1e-11, "{p}");
        }
    }

    #[test]
    fn expected_excess_is_continuous_where_its_formula_changes() {
        for z in [-1.0, -1e3] {
            let (below, above) = (log_expected_excess(z * (1.0 + 1e-15)), log_expected_excess(z * (1.0 - 1e-15)));
            assert!((below - above).abs() < 1e-7, "{below} {above}");
        }
        assert!(log_expected_excess(-1e9) < log_expected_excess(-1e8));
    }
}
