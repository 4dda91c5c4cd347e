//! What positions that are taken leave of the gain around them, going by distances alone. It stands in for fantasies where
//! those would take too long.

use gp::Space;
use gp::math::linalg::from_rows;
use gp::math::tree::{Among, Tree};

/// The share that is left at a position, from its squared distances to the nearest one that is `taken` and to the nearest
/// `reading`. On a random walk, a second reading as near as the first leaves a third.
pub fn share_left(taken: f64, reading: f64) -> f64 {
    let share = 1.0 / (1.0 + (reading + 1e-20) / (taken + 1e-30));
    share * share.sqrt()
}

/// The squared distance from some features to the nearest of some `places`; 1 for each feature if there are none.
pub fn squared_gap(places: &Tree, features: &[f64]) -> f64 {
    places.nearest(features, 1, Among::ALL).first().map_or(features.len() as f64, |nearest| nearest.0)
}

pub struct Crowd<'a> {
    space: &'a Space,
    taken: Tree,
    readings: &'a Tree,
}

impl<'a> Crowd<'a> {
    pub fn new(space: &'a Space, taken: &[Vec<f64>], readings: &'a Tree) -> Self {
        Self { space, taken: space.places(from_rows(taken, space.inputs.len()).view()), readings }
    }

    /// The squared distance from `x` to the nearest `reading` may be known.
    pub fn log_share_left(&self, x: &[f64], reading: Option<f64>) -> f64 {
        let features = self.space.unit_features(x);
        share_left(
            squared_gap(&self.taken, &features),
            reading.unwrap_or_else(|| squared_gap(self.readings, &features)),
        )
        .ln()
    }
}
