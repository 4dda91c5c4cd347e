//! The numbers of a local model that hold everywhere, from which its knots depart.

use super::rotations::Fields;
use crate::fit::optimize::hierarchy::{Hierarchy, Variable};
use crate::kernel::paciorek::entry;

/// Logarithms. Deviations are in units of the readings' own, and lengths in the `units` of the inputs.
pub struct Shared {
    pub fields: Fields,
    /// The broad kernel's deviation, and its lengths.
    pub broad: Variable,
    pub broad_lengths: Vec<Variable>,
}

/// The change in such a number under which the likelihood of so many readings bends about as much as for a knot's.
pub fn step(readings: usize) -> f64 {
    3.0 / (readings as f64).sqrt()
}

impl Shared {
    /// With its prior, for so many `readings`. The `units` are shares of the inputs' ranges, and change the meaning of no place.
    pub fn new(hierarchy: &mut Hierarchy, readings: usize, units: &[f64], is_noisy: bool) -> Self {
        let mut normal = |mean: f64, deviation: f64| {
            let standard = hierarchy.normal((step(readings) / deviation).min(1.0));
            hierarchy.sum(mean, [(standard, deviation)])
        };
        let (amplitude, noise, broad) =
            (normal(-0.3, 1.5), normal(if is_noisy { -1.0 } else { -2.0 }, 2.0), normal(-1.0, 1.5));
        let length = if is_noisy { 0.3 } else { (2.0 * (readings as f64).powf(-1.0 / units.len() as f64)).min(0.3) };
        let (size, broad_size) = (normal(length.ln(), 1.2), normal(-0.7, 0.2));
        // Both kernels share their aspect. Two scales that are stretched in different directions would take the inputs to act
        // separately, and steering by that leaves most of the map unseen.
        let axes: Vec<_> = (0..units.len())
            .map(|i| (normal(0.0, 0.47), normal(0.0, 0.25), Vec::from_iter((0..i).map(|_| normal(0.0, 0.35)))))
            .collect();
        let (mut fields, mut broad_lengths) = (vec![amplitude], Vec::new());
        for (i, ((aspect, further, tilts), unit)) in axes.into_iter().zip(units).enumerate() {
            fields.extend(tilts);
            fields.push(hierarchy.sum(-unit.ln(), [(size, 1.0), (aspect, 1.0), (further, 1.0)]));
            broad_lengths.push(hierarchy.sum(-unit.ln(), [(broad_size, 1.0), (aspect, 1.0)]));
            debug_assert_eq!(fields.len(), entry(i, i) + 1);
        }
        fields.push(noise);
        Self { fields, broad, broad_lengths }
    }
}
