//! What a kernel takes from an earlier map. Nothing in it depends on that map's units.

use std::ops::Deref;

use crate::math::stats::{mean_and_variance, quantile, sorted};
use crate::spec::EarlierScale;

use super::lattice::Lattice;

/// Each list has a value for every node.
#[derive(Debug)]
pub struct Guides {
    /// The components less their medians, each with a variance of 1, and then any grain in the units of the first.
    pub maps: Vec<Vec<f64>>,
    /// Those of the first along each axis that has several nodes. Together they have a mean square of 1.
    pub slopes: Vec<Vec<f64>>,
    /// In the units of the first.
    pub deviation: Vec<f64>,
    /// How steep the first is nearby, with a mean square of 1.
    pub detail: Vec<f64>,
}

impl Guides {
    pub fn new(
        lattice: &Lattice,
        components: &[impl Deref<Target = [f64]>],
        deviation: &[f64],
        grain: &[f64],
        scale: EarlierScale,
    ) -> Self {
        let (first, curve) =
            (&components[0], curve(&components[0], if components.len() == 1 { scale } else { EarlierScale::Linear }));
        let (leading, unit) = standardized(first.iter().map(|&value| curve(value)).collect());
        let rise = |(&value, &by): (&f64, &f64)| (curve(value + by) - curve(value)) * unit;
        let (deviation, grain): (Vec<f64>, Vec<f64>) =
            (first.iter().zip(deviation).map(rise).collect(), first.iter().zip(grain).map(rise).collect());
        let axes = Vec::from_iter((0..lattice.axes.len()).filter(|&axis| lattice.axes[axis].len() > 1));
        let along = |&axis: &usize| {
            let slope =
                |[before, after]: [usize; 2]| (leading[after] - leading[before]) * lattice.axes[axis].len() as f64;
            Vec::from_iter((0..leading.len()).map(|node| slope(lattice.beside(node, axis))))
        };
        let mut slopes: Vec<Vec<f64>> = axes.iter().map(along).collect();
        let size =
            (slopes.iter().flatten().map(|slope| slope * slope).sum::<f64>() / leading.len() as f64).sqrt().max(1e-100);
        slopes.iter_mut().flatten().for_each(|slope| *slope /= size);
        let squares = Vec::from_iter(
            (0..leading.len()).map(|node| slopes.iter().map(|slopes| slopes[node].powi(2)).sum::<f64>()),
        );
        // The top of a peak is as much a part of it as the flanks.
        let blurred = axes.iter().fold(squares, |squares, &axis| {
            let mean = |node: usize| {
                (squares[node] + lattice.beside(node, axis).map(|other| squares[other]).iter().sum::<f64>()) / 3.0
            };
            (0..squares.len()).map(mean).collect()
        });
        let others = components[1..].iter().map(|component| standardized(component.to_vec()).0);
        let maps = [leading].into_iter().chain(others).chain((!grain.is_empty()).then_some(grain)).collect();
        Self { maps, slopes, deviation, detail: blurred.into_iter().map(f64::sqrt).collect() }
    }
}

/// The `scale`, with a floor that suits the `values`.
fn curve(values: &[f64], scale: EarlierScale) -> impl Fn(f64) -> f64 + use<> {
    let lowest = values.iter().copied().fold(f64::MAX, f64::min);
    let least = values.iter().copied().filter(|value| *value > 0.0).reduce(f64::min).unwrap_or(1.0).max(-lowest);
    move |value| match scale {
        EarlierScale::Linear => value,
        EarlierScale::Sqrt => (value - lowest.min(0.0)).max(0.0).sqrt(),
        EarlierScale::Log => value.max(least).ln(),
    }
}

/// With the factor that was applied. A level map has 0.
fn standardized(mut values: Vec<f64>) -> (Vec<f64>, f64) {
    let (median, variance) =
        (quantile(&sorted(values.iter().copied()), 0.5), mean_and_variance(values.iter().copied()).1);
    let factor =
        if variance.is_normal() && variance.sqrt() > 1e-12 * median.abs() { variance.sqrt().recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value = (*value - median) * factor);
    (values, factor)
}
