//! The Matérn profile of any order.
//!
//! It is a mixture of squared exponentials, ∫ t^(ν−1) e⁻ᵗ exp(−ν r²/2t) dt / Γ(ν). In s = ln t the integrand falls off
//! so fast that the trapezoid rule is exact to rounding. Unlike a Bessel routine, that vectorises, stays positive
//! definite whatever its error, and has a derivative in ν.

use super::profile::{Point, Points, Profile};
use crate::math::simd::{LANES, Lane, exp, lane};
use crate::spec::{self, Hyper};

/// Distances below the root of this count as none.
const NEAREST: f64 = 1e-200;

#[derive(Debug)]
pub struct AnyMatern {
    /// The lowest order that a fit may give it.
    pub least_nu: f64,
}

/// Calls `add(ln t, 1/t, weight)` for each node that matters at these distances.
#[inline(always)]
fn for_each_node(r2: &Lane, nu: f64, mut add: impl FnMut(f64, f64, f64)) {
    let nearest = r2.iter().fold(1e200, |nearest: f64, &r2| if r2 > NEAREST { nearest.min(r2) } else { nearest });
    // The slope's integrand has one power of t fewer, so its tail is the longer.
    let tail = if nu > 1.0 { nu.ln() - 37.0 / (nu - 1.0) - 9.0 / nu.sqrt() } else { f64::MIN };
    let (lowest, highest) = ((nu * nearest / 72.0).ln().max(tail), (nu + 9.0 * nu.sqrt() + 36.0).ln());
    let step = 1.0 / (12.0 + 2.0 * nu).sqrt();
    let (count, log_norm) = (((highest - lowest) / step + 2.0) as usize, step.ln() - libm::lgamma(nu));
    for first in (0..count).step_by(LANES) {
        let s = lane(|l| highest - (first + l) as f64 * step);
        let (inverse, weight) = (lane(|l| exp(-s[l])), lane(|l| exp(nu * s[l] - exp(s[l]) + log_norm)));
        for node in 0..LANES.min(count - first) {
            add(s[node], inverse[node], weight[node]);
        }
    }
}

/// Γ′(x)/Γ(x), by its asymptotic series ten steps further on.
fn digamma(x: f64) -> f64 {
    let (far, skipped) = (x + 10.0, (0..10).map(|k| 1.0 / (x + f64::from(k))).sum::<f64>());
    let series = [1.0 / 132.0, -1.0 / 240.0, 1.0 / 252.0, -1.0 / 120.0, 1.0 / 12.0];
    far.ln() - 0.5 / far - series.iter().fold(0.0, |sum, term| (sum + term) / (far * far)) - skipped
}

impl Profile for AnyMatern {
    const COST: usize = 25;

    fn describe(base: spec::Distance, shape: Hyper) -> spec::Kernel {
        spec::Kernel::Matern(spec::Matern { base, nu: shape })
    }

    fn differentiable(&self) -> bool {
        self.least_nu > 1.0
    }

    fn at(&self, r2: f64, nu: f64) -> Point {
        let points = self.weighted(&[r2; LANES], nu, &[1.0; LANES]);
        Point { value: points.value[0], slope: points.slope[0], shape_slope: points.shape_slope[0] }
    }

    #[inline(always)]
    fn values(&self, r2: &Lane, nu: f64) -> Lane {
        let mut sum = [0.0; LANES];
        for_each_node(
            r2,
            nu,
            #[inline(always)]
            |_, inverse, weight| {
                for l in 0..LANES {
                    sum[l] += weight * exp(-0.5 * nu * inverse * r2[l]);
                }
            },
        );
        lane(|l| if r2[l] <= NEAREST { 1.0 } else { sum[l] })
    }

    #[inline(always)]
    fn weighted(&self, r2: &Lane, nu: f64, weights: &Lane) -> Points {
        let ([mut sum, mut over_t, mut by_log], mean_log) = ([[0.0; LANES]; 3], digamma(nu));
        for_each_node(
            r2,
            nu,
            #[inline(always)]
            |log, inverse, weight| {
                for l in 0..LANES {
                    let term = weight * exp(-0.5 * nu * inverse * r2[l]);
                    sum[l] += term;
                    over_t[l] += term * inverse;
                    by_log[l] += term * (log - mean_log);
                }
            },
        );
        let apart = lane(|l| if r2[l] <= NEAREST { 0.0 } else { weights[l] });
        Points {
            value: lane(|l| if r2[l] <= NEAREST { weights[l] } else { weights[l] * sum[l] }),
            slope: lane(|l| -0.5 * nu * apart[l] * over_t[l]),
            shape_slope: lane(|l| apart[l] * (by_log[l] - 0.5 * r2[l] * over_t[l])),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::stationary::profile::Matern;

    #[test]
    fn it_agrees_with_the_closed_forms_at_every_distance() {
        let closed: [fn(f64) -> Point; 3] =
            [|r2| Matern::<1>.at(r2, 0.0), |r2| Matern::<3>.at(r2, 0.0), |r2| Matern::<5>.at(r2, 0.0)];
        for (nu, closed) in [0.5, 1.5, 2.5].into_iter().zip(closed) {
            for r2 in (-40..12).map(|step| 10_f64.powf(f64::from(step) / 2.0)) {
                let (found, expected) = (AnyMatern { least_nu: nu }.at(r2, nu), closed(r2));
                assert!((found.value - expected.value).abs() < 1e-12, "{nu} {r2}: {}", found.value);
                assert!((found.slope - expected.slope).abs() < 1e-11 * (1.0 - expected.slope), "{nu} {r2}");
            }
        }
    }

    #[test]
    fn it_agrees_with_scipy_at_other_orders() {
        // 2^(1 − ν)/Γ(ν)·uᵛ·kv(ν, u) at r = 0.7
        for (nu, expected) in [
            (0.02, 0.08048299710017627),
            (1.0, 0.6061478437438632),
            (3.7, 0.7323219707932324),
            (40.0, 0.7784436652234195),
        ] {
            let found = AnyMatern { least_nu: nu }.at(0.49, nu).value;
            assert!((found - expected).abs() < 1e-12, "{nu}: {found}");
        }
        assert!((AnyMatern { least_nu: 1e6 }.at(0.49, 1e6).value - (-0.245_f64).exp()).abs() < 1e-6);
    }
}
