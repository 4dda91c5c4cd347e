//! Limits on what is measured: how likely a position is to keep them, and where it is safe to go.

use gp::math::budget;
use gp::math::linalg::{from_rows, slice};
use gp::math::stats::log_normal_cdf;
use gp::policy::OutputLimit;
use gp::{Design, Model, Readings, Result};
use ndarray::{ArrayView2, aview1};

use super::margin::{Margin, STEEPEST_WALL};

/// A safe position is predicted this many standard deviations within its limits. A run has hundreds of suggestions, and
/// the best of them press against the limit, so 3 would not be enough.
const SAFE_MARGIN: f64 = 4.0;
/// How far from a reading within the limits a safe position may be, as a share of the range, however flat and quiet the
/// readings are. Over it the steepest wall rises a hundredfold, so rounding to 1 % of the headroom hides none.
pub const LONGEST_STRIDE: f64 = 0.12;

pub struct OutputLimits<'a> {
    model: &'a Model,
    /// Of the limits whose outputs have a reading.
    margins: Vec<Margin>,
    /// The readings that kept every safe limit.
    footholds: Vec<&'a [f64]>,
}

/// In a safe run, the positions of the latest readings that kept every safe limit, newest first.
pub fn footholds<'a>(design: &Design, readings: &'a Readings) -> Vec<&'a [f64]> {
    let limits = || design.steering.constraints.outputs.iter().filter(|limit| limit.safe);
    let kept = |&row: &usize| limits().all(|limit| limit.sign * readings.rate(row, limit.output) <= limit.most);
    let rows = (0..readings.len())
        .rev()
        .take_while(|_| design.steering.constraints.is_safe())
        .filter(kept)
        .take(budget::CUBIC);
    rows.map(|row| readings.position(row)).collect()
}

impl<'a> OutputLimits<'a> {
    pub fn new(model: &'a Model) -> Result<Self> {
        let learn = |&limit: &OutputLimit| Margin::learn(model, limit).transpose();
        let margins = model.design().steering.constraints.outputs.iter().filter_map(learn).collect::<Result<_>>()?;
        Ok(Self { model, margins, footholds: footholds(model.design(), model.readings()) })
    }

    /// Whether a reading broke none.
    pub fn were_kept(&self, row: usize) -> bool {
        !self.margins.iter().any(|margin| margin.limit.is_broken(self.model.readings(), row))
    }

    /// Newest first.
    pub fn footholds(&self) -> &[&'a [f64]] {
        &self.footholds
    }

    /// For each position, the logarithm of the chance that it keeps all limits; NaN if it is not safe.
    pub fn log_chances(&self, points: ArrayView2<f64>) -> Vec<f64> {
        let Design { space, steering, .. } = &**self.model.design();
        let is_near = |x: &[f64]| self.footholds.iter().any(|from| space.move_between(x, from) <= LONGEST_STRIDE);
        let is_safe = steering.constraints.is_safe();
        let mut chances =
            Vec::from_iter(points.outer_iter().map(|x| if !is_safe || is_near(slice(x)) { 0.0 } else { f64::NAN }));
        if chances.iter().all(|chance| chance.is_nan()) {
            return chances;
        }
        let waypoints = Vec::from_iter(points.outer_iter().filter_map(|x| steering.constraints.waypoint(slice(x))));
        for margin in &self.margins {
            let (mut deviations, safe) = (margin.deviations(space, points), margin.limit.safe);
            if safe && !waypoints.is_empty() {
                let on_the_way = margin.smooth_deviations(space, from_rows(&waypoints, points.ncols()).view());
                deviations.iter_mut().zip(on_the_way).for_each(|(least, other)| *least = least.min(other));
            }
            for (chance, deviations) in chances.iter_mut().zip(deviations) {
                *chance += if safe && deviations < SAFE_MARGIN { f64::NAN } else { log_normal_cdf(deviations) };
            }
        }
        chances
    }

    /// The same, were the way to each position clear and every safe limit as smooth as it has been so far.
    pub fn log_hopes(&self, points: ArrayView2<f64>) -> Vec<f64> {
        self.margins.iter().fold(vec![0.0; points.nrows()], |hopes, margin| {
            let (deviations, least) = (
                margin.smooth_deviations(&self.model.design().space, points),
                SAFE_MARGIN * f64::from(margin.limit.safe),
            );
            hopes
                .into_iter()
                .zip(deviations)
                .map(|(hope, deviations)| hope + log_normal_cdf(deviations - least))
                .collect()
        })
    }

    /// About how far a safe step could go on from each position, once that has been measured.
    pub fn strides(&self, points: ArrayView2<f64>) -> Vec<f64> {
        self.margins.iter().filter(|margin| margin.limit.safe).fold(
            vec![LONGEST_STRIDE; points.nrows()],
            |strides, margin| {
                let of = |deviations: f64| STEEPEST_WALL * (deviations / SAFE_MARGIN).max(1.0).ln();
                let deviations = margin.smooth_deviations(&self.model.design().space, points);
                strides.into_iter().zip(deviations).map(|(stride, deviations)| stride.min(of(deviations))).collect()
            },
        )
    }

    pub fn log_chance(&self, x: &[f64]) -> f64 {
        if self.margins.is_empty() { 0.0 } else { self.log_chances(aview1(x).insert_axis(ndarray::Axis(0)))[0] }
    }

    /// For each position, by how many standard deviations it keeps the limit that it comes nearest to breaking.
    pub fn least_margins(&self, points: ArrayView2<f64>) -> Vec<f64> {
        self.margins.iter().fold(vec![f64::INFINITY; points.nrows()], |least, margin| {
            let deviations = margin.deviations(&self.model.design().space, points);
            least.into_iter().zip(deviations).map(|(least, other)| least.min(other)).collect()
        })
    }

    pub fn margins(&self) -> &[Margin] {
        &self.margins
    }
}
