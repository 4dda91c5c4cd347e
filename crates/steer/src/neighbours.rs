//! The readings of a model that are nearest to each of some positions.

use ndarray::ArrayView2;
use rayon::prelude::*;

use gp::Model;
use gp::math::linalg::slice;
use gp::math::neighbours::{MOST_SCANNED, NEIGHBOURS, Nearest, Neighbours};
use gp::math::tree::Among;
use gp::prior::Process;

#[derive(Clone)]
pub struct NearestReadings {
    pub neighbours: Neighbours,
    /// How many have been taken into account.
    pub readings: usize,
}

impl NearestReadings {
    pub fn new(model: &Model, positions: ArrayView2<f64>) -> Self {
        let features: Vec<_> = positions.outer_iter().map(|x| model.design().space.unit_features(slice(x))).collect();
        // A scan pays for each reading whatever the positions, and a search for each position.
        if model.readings().len() <= MOST_SCANNED.min(32 * features.len()).max(NEIGHBOURS) {
            let mut nearest = Self { neighbours: Neighbours::new(&features), readings: 0 };
            nearest.catch_up(model);
            return nearest;
        }
        // A reading's images are near a position as the position's images are near the reading.
        let (Process { prior, theta }, space) = (&model.process, &model.design().space);
        let (seen, positions) = (space.for_model(), space.to_model(positions.to_owned()));
        let search = |place: usize| -> Nearest {
            let images =
                prior.symmetry.iter().flat_map(|group| group.images(theta, slice(positions.row(place))).skip(1));
            let mut found = model.places.nearest(&features[place], NEIGHBOURS, Among::ALL);
            images.for_each(|x| found.extend(model.places.nearest(&seen.unit_features(&x), NEIGHBOURS, Among::ALL)));
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            std::array::from_fn(|rank| (found[rank].0 as f32, found[rank].1 as u32))
        };
        let found: Vec<Nearest> = (0..features.len()).into_par_iter().with_min_len(64).map(search).collect();
        Self { neighbours: Neighbours::found(&features, &found), readings: model.readings().len() }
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

        self.neighbours.add(&(self.readings..readings.len()).flat_map(places).collect::<Vec<_>>());
        self.readings = readings.len();
    }

    pub fn iter(&self) -> impl Iterator<Item = &Nearest> {
        self.neighbours.iter()
    }
}
