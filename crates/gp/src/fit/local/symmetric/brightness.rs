//! The logarithm of a smooth brightness, as a lattice of overlapping bumps.

use std::array::from_fn;

use crate::fit::local::layout::Shares;

/// The prior deviation of the logarithm.
const DEVIATION: f64 = 0.5;
/// How many bumps there are along each input, for one to four inputs.
const ALONG: [usize; 4] = [8, 5, 4, 3];
/// A bump's width over their spacing.
const OVERLAP: f64 = 0.9;

/// In shares of each input's range.
pub struct Brightness<const D: usize>;

impl<const D: usize> Brightness<D> {
    pub const COUNT: usize = ALONG[D - 1].pow(D as u32);
    const SPACING: f64 = 1.0 / (ALONG[D - 1] - 1) as f64;
    pub const WIDTH: f64 = OVERLAP * Self::SPACING;

    pub fn center(bump: usize) -> [f64; D] {
        from_fn(|i| (bump / ALONG[D - 1].pow(i as u32) % ALONG[D - 1]) as f64 * Self::SPACING)
    }

    /// The prior deviation of a height. Along an input, the squares of the bumps add up to √π times their overlap.
    pub fn unit() -> f64 {
        DEVIATION / (std::f64::consts::PI.sqrt() * OVERLAP).powf(0.5 * D as f64)
    }

    /// From standard normal heights to the logarithm at some `points`, which have `lengths` as their units.
    pub fn at(points: &[impl AsRef<[f64]>], lengths: [f64; D]) -> Shares {
        let (centers, unit): (Vec<[f64; D]>, f64) = ((0..Self::COUNT).map(Self::center).collect(), Self::unit());
        let of = |point: &[f64]| {
            let squared = |center: &[f64; D]| (0..D).map(|i| (point[i] * lengths[i] - center[i]).powi(2)).sum::<f64>();
            centers
                .iter()
                .map(|center| unit * (-0.5 * squared(center) / Self::WIDTH.powi(2)).exp())
                .enumerate()
                .collect()
        };
        Shares(points.iter().map(|point| of(point.as_ref())).collect())
    }
}
