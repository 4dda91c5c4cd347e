//! Loops that the compiler turns into vector code for the processor found at run time.

/// Points are handled this many at a time, so that inner loops have a fixed length and no remainder.
pub const LANES: usize = 64;

/// One number for each of [`LANES`] points.
pub type Lane = [f64; LANES];

/// Compiles a block for AVX-512, AVX2, NEON and plain code, and runs the best that the processor has.
/// Only what is inlined into the block benefits.
#[macro_export]
macro_rules! vectorized {
    ($body:block) => {
        $crate::math::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub use crate::vectorized;

/// The bound makes the closure `FnOnce` and no more. Otherwise pulp would reach it through an adapter that is not
/// inlined, and it would be compiled for the oldest processor alone.
#[inline(always)]
pub fn dispatch<T>(body: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(body)
}

/// eˣ within 2 ulp, with no branch or call, so that loops over it vectorise. It is 0 below −708 and stops growing at
/// 709. It is quick only inside [`vectorized`], where a fused multiply-add is one instruction.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Adding 1.5·2⁵² rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    // ln 2 in two parts, the first short enough that its multiples are exact.
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const TAYLOR: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut order = 1;
        while order < 14 {
            terms[order] = terms[order - 1] / order as f64;
            order += 1;
        }
        terms
    };
    let capped = if x > 709.0 { 709.0 } else { x };
    let rounded = capped.mul_add(std::f64::consts::LOG2_E, ROUNDER);
    let doublings = rounded - ROUNDER;
    let r = doublings.mul_add(-LN_2_LOW, doublings.mul_add(-LN_2_HIGH, capped));
    // Estrin's scheme: independent products keep the processor's pipelines full.
    let r2 = r * r;
    let four_terms = |first: usize| {
        let [a, b, c, d] = [TAYLOR[first], TAYLOR[first + 1], TAYLOR[first + 2], TAYLOR[first + 3]];
        d.mul_add(r, c).mul_add(r2, b.mul_add(r, a))
    };
    let tail = four_terms(10).mul_add(r2 * r2, four_terms(6)).mul_add(r2 * r2, four_terms(2));
    let series = 1.0 + tail.mul_add(r2, r);
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    if x < -708.0 { 0.0 } else { series * power_of_two }
}

/// ln x within 3 ulp for a positive, normal x, with no branch or call. It is about −709 at 0.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    // x = m·2ᵉ with m in [√½, √2), and ln m = 2 atanh((m − 1)/(m + 1)).
    const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    let shifted = x.to_bits().wrapping_add(1_f64.to_bits() - ROOT_HALF);
    let exponent = f64::from_bits(TWO_TO_52.to_bits() | (shifted >> 52)) - (TWO_TO_52 + 1023.0);
    let m = f64::from_bits((shifted & ((1 << 52) - 1)) + ROOT_HALF);
    let s = (m - 1.0) / (m + 1.0);
    let (s2, mut tail) = (s * s, 0.0);
    for odd in [21.0, 19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0] {
        tail = (tail + 2.0 / odd) * s2;
    }
    exponent * std::f64::consts::LN_2 + (2.0 * s + s * tail)
}

/// The sum of a lane, folded in halves so that it vectorises.
#[inline(always)]
pub fn total(lane: &Lane) -> f64 {
    let mut sums = [0.0; 8];
    for chunk in lane.as_chunks::<8>().0 {
        for (sum, value) in sums.iter_mut().zip(chunk) {
            *sum += value;
        }
    }
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

/// The lane whose entry `l` is `value(l)`.
#[inline(always)]
pub fn lane(mut value: impl FnMut(usize) -> f64) -> Lane {
    let mut lane = [0.0; LANES];
    for (l, entry) in lane.iter_mut().enumerate() {
        *entry = value(l);
    }
    lane
}

/// sum += scale · values
#[inline(always)]
pub fn add_scaled(sum: &mut [f64], scale: f64, values: &[f64]) {
    // By index, since `zip` is not always inlined, and then a lane's fixed length is lost.
    let length = sum.len().min(values.len());
    for index in 0..length {
        sum[index] += scale * values[index];
    }
}

/// Σ aᵢbᵢ over the shorter of two slices. The compiler would not vectorise this sum by itself.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    struct Dot<'a>(&'a [f64], &'a [f64]);
    impl pulp::WithSimd for Dot<'_> {
        type Output = f64;

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, simd: S) -> f64 {
            let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(self.0), S::as_simd_f64s(self.1));
            let ((a_fours, a_vectors), (b_fours, b_vectors)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
            let mut sums = [simd.splat_f64s(0.0); 4];
            for (a, b) in a_fours.iter().zip(b_fours) {
                for part in 0..4 {
                    sums[part] = simd.mul_add_e_f64s(a[part], b[part], sums[part]);
                }
            }
            let mut sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
            for (&a, &b) in a_vectors.iter().zip(b_vectors) {
                sum = simd.mul_add_e_f64s(a, b, sum);
            }
            a_rest.iter().zip(b_rest).fold(simd.reduce_sum_f64s(sum), |sum, (a, b)| sum + a * b)
        }
    }
    let length = a.len().min(b.len());
    pulp::Arch::new().dispatch(Dot(&a[..length], &b[..length]))
}

/// The squared distance from the features `a` to each of the tile `b`.
#[inline(always)]
pub fn squared_distances(a: &[f64], b: &[Lane]) -> Lane {
    let mut r2 = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for (r2, b) in r2.iter_mut().zip(b) {
            *r2 += (a - b) * (a - b);
        }
    }
    r2
}

/// Adds the derivatives of Σ d_r2·[`squared_distances`] to `d_a` and `d_b`.
#[inline(always)]
pub fn squared_distances_back(a: &[f64], b: &[Lane], d_r2: &Lane, d_a: &mut [f64], d_b: &mut [Lane]) {
    for ((a, b), (d_a, d_b)) in a.iter().zip(b).zip(d_a.iter_mut().zip(d_b)) {
        let pull = lane(|l| 2.0 * d_r2[l] * (a - b[l]));
        *d_a += total(&pull);
        add_scaled(d_b, -1.0, &pull);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_is_within_two_ulp() {
        for step in 0..4000 {
            let x = lane(|l| -708.0 + (step * LANES + l) as f64 * (1417.0 / (4000 * LANES) as f64));
            let ours = vectorized!({ lane(|l| exp(x[l])) });
            for (x, ours) in x.iter().zip(ours) {
                assert!(ours.to_bits().abs_diff(x.exp().to_bits()) <= 2, "exp({x}) = {ours}");
            }
        }
        assert_eq!([exp(0.0), exp(-1e300), exp(f64::NEG_INFINITY)], [1.0, 0.0, 0.0]);
    }

    #[test]
    fn dot_takes_every_length() {
        let numbers: Vec<f64> = (1..=100).map(f64::from).collect();
        for n in 0..=100 {
            assert_eq!(dot(&numbers[..n], &numbers), (n * (n + 1) * (2 * n + 1) / 6) as f64);
        }
    }

    #[test]
    fn ln_is_within_three_ulp() {
        let near_one = (0..20_000).map(|step| 0.5 + f64::from(step) * 1e-4);
        for x in near_one.chain((-7000..7000).map(|step| (f64::from(step) / 10.0).exp())) {
            assert!(ln(x).to_bits().abs_diff(x.ln().to_bits()) <= 3, "ln({x}) = {}", ln(x));
        }
    }
}
