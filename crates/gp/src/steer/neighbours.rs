//! The readings of a model that are nearest to each of some positions.

use ndarray::ArrayView2;

use crate::Model;
use crate::math::linalg::slice;
use crate::math::neighbours::{Nearest, Neighbours};
use crate::prior::Process;

/// Of a very large backlog only this many of the latest readings are looked at.
const MOST_READINGS: usize = 50_000;

#[derive(Clone)]
pub struct NearestReadings {
    pub neighbours: Neighbours,
    /// How many have been taken into account.
    pub readings: usize,
}

impl NearestReadings {
    pub fn new(model: &Model, positions: ArrayView2<f64>) -> Self {
        let features: Vec<_> = positions.outer_iter().map(|x| model.design().space.unit_features(slice(x))).collect();
        let mut nearest = Self { neighbours: Neighbours::new(&features), readings: 0 };
        nearest.catch_up(model);
        nearest
    }

    /// Takes in the model's readings that are new. Under a symmetry a reading is also at each of its images, since what
    /// it showed to be hard to predict is hard there too.
    pub fn catch_up(&mut self, model: &Model) {
        let (space, readings, Process { prior, theta }) = (&model.design().space, model.readings(), &model.process);
        let seen = prior.symmetry.as_ref().map(|group| (group, space.for_model()));
        let places = |row: usize| match &seen {
            Some((group, seen)) => {
                group.images(theta, model.observed.position(row)).map(|x| (row, seen.unit_features(&x))).collect()
            }
            None => vec![(row, space.unit_features(readings.position(row)))],
        };
        let first = self.readings.max(readings.len().saturating_sub(MOST_READINGS));
        self.neighbours.add(&(first..readings.len()).flat_map(places).collect::<Vec<_>>());
        self.readings = readings.len();
    }

    pub fn iter(&self) -> impl Iterator<Item = &Nearest> {
        self.neighbours.iter()
    }
}
