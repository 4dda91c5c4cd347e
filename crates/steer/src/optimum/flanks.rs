//! Whether readings have come down every side of a top.
//!
//! A climb arrives from one side and crowds on the highest point that it knows. A surface of such readings can be sure of
//! a top that is only a shoulder, or the corner of a plateau. So, whatever the surface says, a top is not believed until
//! readings on its flanks surround it.

use gp::Space;
use gp::math::linalg::{slice, symmetric_eigen};
use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::criterion::Criterion;
use crate::surface::{Sample, Surface};

/// A reading is on the flank between these shares of the hill's worth below its top, and one is aimed at the middle one.
const DEPTHS: [f64; 3] = [0.12, 0.4, 0.9];
/// A lower one counts too if a high one is within this share of its distance from the top, as on either side of a cliff.
const CLIFF: f64 = 0.25;
/// A direction is covered by a reading at an angle with this cosine, times 1/√d. At 1 it would take readings along all
/// 2d half-axes. More delays the stop in a bent valley, and less lets it come on a slope there.
const COVERED: f64 = 0.45;
/// The share of the hill's worth that a side without a reading is taken to hide.
const HIDDEN: f64 = 0.05;

pub struct Flanks {
    top: Array1<f64>,
    /// Makes the flank readings' offsets from the top as round as can be, so that angles do not depend on the hill's shape.
    whitening: Array2<f64>,
    /// Those offsets, whitened, and stretched to where a dome would have the depth that is aimed at.
    offsets: Array2<f64>,
    least_cosine: f64,
    /// The latent value that is aimed at, and how far the top rises above that.
    level: f64,
    rise: f64,
    worth: f64,
}

impl Flanks {
    /// Of a top at these [`Space::unit_features`], which has this `value`.
    pub fn of(hill: &Criterion, surface: &Surface, top: Vec<f64>, value: f64) -> Option<Self> {
        let (sample, worth) = (&hill.sample, hill.worth());
        let depth = |place: usize| (value - sample.values[place]) / worth;
        let is_cliff = |place: usize| {
            let reach = CLIFF * sample.distance(place, &top);
            (0..sample.len())
                .any(|other| depth(other) < DEPTHS[1] && sample.distance(other, sample.point(place)) < reach)
        };
        let is_high = |place: usize| depth(place) < DEPTHS[2] || is_cliff(place);
        let flank = sample.filter(|place| depth(place) > DEPTHS[0] && is_high(place));
        let high = sample.filter(is_high);
        let (top, level) = (Array1::from(top), surface.warp.latent(value - DEPTHS[1] * worth));

        // On a dome, these would all lie on one contour.
        let on_contour = |part: &Sample| {
            let radii = Array1::from_iter(
                part.values.iter().map(|own| (((value - own) / worth).clamp(DEPTHS[0], 1.0) / DEPTHS[1]).sqrt()),
            );
            (&part.points - &top) / radii.insert_axis(Axis(1))
        };
        let contour = on_contour(&high);
        let (variances, axes) = symmetric_eigen(contour.t().dot(&contour).view()).ok()?;
        let whitening = axes / (variances.abs() + 1e-4 * variances.sum() + 1e-12).sqrt();
        let (offsets, rise) = (on_contour(&flank).dot(&whitening), surface.warp.latent(value) - level);
        let least_cosine = COVERED / (sample.dimensions as f64).sqrt();
        (rise > 1e-9).then_some(Self { top, whitening, offsets, least_cosine, level, rise, worth })
    }

    /// What a reading at each position is worth, in data units: much where the flank is expected on an uncovered side, else nothing.
    pub fn log_gains(&self, space: &Space, surface: &Surface, points: ArrayView2<f64>) -> Vec<f64> {
        let of = |(x, [mean, _]): (ndarray::ArrayView1<f64>, [f64; 2])| {
            let direction = (Array1::from(space.unit_features(slice(x))) - &self.top).dot(&self.whitening);
            // A reading that falls short covers less: if all lie near one plane, none says how far the hill reaches out of it.
            let length = direction.dot(&direction).sqrt().max(1e-300);
            let cover = |offset: ndarray::ArrayView1<f64>| {
                offset.dot(&direction) / length / length.max(offset.dot(&offset).sqrt())
            };
            let cosine = self.offsets.outer_iter().map(cover).fold(0.0, f64::max);
            let z = (mean - self.level) / (0.3 * self.rise);
            (HIDDEN * self.worth).ln() - 1.6 * (cosine / self.least_cosine).powi(2) - 0.5 * z * z
        };
        points.outer_iter().zip(surface.predict(space, points)).map(of).collect()
    }
}
