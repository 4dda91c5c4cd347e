//! How far the leave-one-out residuals near a position exceeded what the model expected.

use super::objective::Objective;
use crate::engine::Cache;
use crate::math::neighbours::Nearest;
use crate::math::stats::{quantile, sorted};
use crate::{Model, Result};

/// A doubted reading is checked by another within this fraction of the range, where the factor is raised so much.
pub const CHECK_REACH: f64 = 0.02;
const CHECK_URGENCY: f64 = 100.0;

/// For each reading, its squared leave-one-out residual in data units over the latent variance expected of it.
pub struct LooErrorScale {
    ratios: Vec<f64>,
    /// Added everywhere, so that no region is abandoned.
    floor: f64,
    /// The squared distance from every reading beyond which a position lies in a void. On a plane it is the spacing
    /// of a raster with as many readings.
    void: f64,
    /// The doubted readings that no other is close to.
    pub unchecked: Vec<u32>,
}

impl LooErrorScale {
    pub fn new(objective: &Objective, cache: &mut Cache) -> Result<Self> {
        let (model, weights) = (objective.model, &objective.on_variance);
        let (left_out, transform) = (model.engine.leave_one_out(cache)?, model.recipe.transform);
        let ratio = |reading: usize| {
            let (mut wrong, mut expected) = (0.0, 0.0);
            for (output, weight) in
                weights.iter().enumerate().filter(|entry| !left_out.residual[[reading, entry.0]].is_nan())
            {
                let (cell, value) = ((reading, output), model.observed.values[[reading, output]]);
                wrong += weight * (transform.undo(value).0 - transform.undo(value - left_out.residual[cell]).0).powi(2);
                // The doubt came from the reading's own value, so it is no part of what was expected.
                expected += weight
                    * (left_out.variance[cell] - model.observed.outlier_variance[cell])
                        .max(1e-9 * left_out.variance[cell]);
            }
            wrong / expected
        };
        let mut ratios: Vec<f64> = (0..model.observed.len()).map(ratio).collect();
        let known = sorted(ratios.iter().copied());
        let cap = quantile(&known, 0.9);
        let inputs = model.design().space.inputs.len() as f64;
        let void = 0.5 * inputs * (ratios.len() as f64).powf(-2.0 / inputs);
        let mean = known.iter().map(|ratio| ratio.min(cap)).sum::<f64>() / known.len() as f64;
        if !mean.is_normal() {
            return Ok(Self { ratios: vec![0.0; ratios.len()], floor: 1.0, void, unchecked: Vec::new() });
        }
        ratios.iter_mut().for_each(|ratio| *ratio = if ratio.is_nan() { mean } else { ratio.min(cap) });
        Ok(Self { ratios, floor: 0.1 * mean, void, unchecked: unchecked(model) })
    }

    /// [`Self::near`], raised in a void, where the variance stops growing but the unknown area does not; and beside a
    /// doubted reading, where only a second one can tell a spike from a narrow peak.
    pub fn urgency(&self, nearest: &Nearest) -> f64 {
        let closeness = 1.0 - f64::from(nearest[0].0) / CHECK_REACH.powi(2);
        let is_check = closeness > 0.0 && self.unchecked.contains(&nearest[0].1);
        (f64::from(nearest[0].0) / self.void).clamp(1.0, 1e6)
            * self.near(nearest)
            * if is_check { 1.0 + CHECK_URGENCY * closeness } else { 1.0 }
    }

    /// The factor on the latent variance at a position.
    pub fn near(&self, nearest: &Nearest) -> f64 {
        let known = nearest.iter().take_while(|neighbour| neighbour.0.is_finite());
        let width = known.clone().take(4).last().map_or(0.0, |fourth| fourth.0).max(f32::MIN_POSITIVE);
        let (mut sum, mut total) = (0.0, f64::MIN_POSITIVE);
        for &(distance, reading) in known {
            let weight = f64::from((-0.5 * distance / width).exp());
            sum += weight * self.ratios[reading as usize];
            total += weight;
        }
        sum / total + self.floor
    }
}

fn unchecked(model: &Model) -> Vec<u32> {
    let (readings, space) = (model.readings(), &model.design().space);
    let is_alone = |&row: &usize| {
        let is_close =
            |other: usize| space.separation(readings.position(row), readings.position(other)) < CHECK_REACH.powi(2);
        !(0..readings.len()).any(|other| other != row && is_close(other))
    };
    let doubted = model.recipe.outlier_variances.keys().filter_map(|id| readings.ids().binary_search(id).ok());
    doubted.filter(is_alone).map(|row| row as u32).collect()
}
