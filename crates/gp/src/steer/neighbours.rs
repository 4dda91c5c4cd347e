//! The readings nearest to each of some positions, kept up as readings arrive.

use std::f64::consts::TAU;

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::linalg::slice;
use crate::prior::Process;
use crate::simd::{LANES, Lane, squared_distances, vectorized};
use crate::{Model, Space};

pub const NEIGHBOURS: usize = 8;
/// Of a very large backlog only this many of the latest readings are looked at.
const MOST_READINGS: usize = 50_000;

/// Nearest first: the squared distance, with each input's range as its unit, and the reading's row.
/// While there are too few readings, the last distances are infinite.
pub type Nearest = [(f32, u32); NEIGHBOURS];

#[derive(Clone)]
struct Tile {
    features: Vec<Lane>,
    /// The distance of each position's farthest neighbour.
    reach: Lane,
    nearest: [Nearest; LANES],
}

#[derive(Clone)]
pub struct Neighbours {
    tiles: Vec<Tile>,
    positions: usize,
    readings: usize,
}

/// Coordinates in units of the range; a periodic input goes round a circle of that length.
fn features(space: &Space, x: &[f64]) -> Vec<f64> {
    let mut features = Vec::with_capacity(x.len());
    for (input, x) in space.inputs.iter().zip(x) {
        let unit = (x - input.min) / input.range();
        if input.periodic {
            features.extend([(TAU * unit).cos() / TAU, (TAU * unit).sin() / TAU]);
        } else {
            features.push(unit);
        }
    }
    features
}

impl Neighbours {
    /// Among the model's readings. Under a symmetry a reading is also at each of its images, since what it showed to be
    /// hard to predict is hard there too.
    pub fn new(model: &Model, positions: ArrayView2<f64>) -> Self {
        let mut neighbours = Self::none(&model.design().space, positions);
        neighbours.catch_up(model);
        neighbours
    }

    fn none(space: &Space, positions: ArrayView2<f64>) -> Self {
        let tile = |run: ArrayView2<f64>| {
            let rows: Vec<Vec<f64>> = run.outer_iter().map(|x| features(space, slice(x))).collect();
            let features =
                (0..rows[0].len()).map(|feature| std::array::from_fn(|l| rows[l.min(rows.len() - 1)][feature]));
            Tile {
                features: features.collect(),
                reach: [f64::INFINITY; LANES],
                nearest: [[(f32::INFINITY, 0); NEIGHBOURS]; LANES],
            }
        };
        let tiles = positions.axis_chunks_iter(ndarray::Axis(0), LANES).map(tile).collect();
        Self { tiles, positions: positions.nrows(), readings: 0 }
    }

    /// For each position, the rows of the nearest others, nearest first.
    pub fn among(space: &Space, positions: ArrayView2<f64>) -> Vec<Vec<usize>> {
        let others = |(row, nearest): (usize, &Nearest)| {
            let known = nearest.iter().filter(|near| near.0.is_finite());
            known.map(|near| near.1 as usize).filter(|&other| other != row).collect()
        };
        let mut neighbours = Self::none(space, positions);
        neighbours.add(&positions.outer_iter().map(|x| features(space, slice(x))).enumerate().collect::<Vec<_>>());
        neighbours.iter().enumerate().map(others).collect()
    }

    /// How many readings have been taken into account.
    pub fn readings(&self) -> usize {
        self.readings
    }

    /// Takes in the model's readings that are new.
    pub fn catch_up(&mut self, model: &Model) {
        let (space, readings, Process { prior, theta }) = (&model.design().space, model.readings(), &model.process);
        let places = |row: usize| match &prior.symmetry {
            Some(group) => group.images(theta, readings.position(row)).map(|x| (row, features(space, &x))).collect(),
            None => vec![(row, features(space, readings.position(row)))],
        };
        let first = self.readings.max(readings.len().saturating_sub(MOST_READINGS));
        self.add(&(first..readings.len()).flat_map(places).collect::<Vec<_>>());
        self.readings = readings.len();
    }

    /// Each of `new` is a reading's row and features.
    fn add(&mut self, new: &[(usize, Vec<f64>)]) {
        self.tiles.par_iter_mut().with_min_len(1 + 4096 / (1 + new.len())).for_each(|tile| {
            vectorized!({
                for (row, reading) in new {
                    let distances = squared_distances(reading, &tile.features);
                    let mut closer =
                        (0..LANES).fold(0_u64, |closer, l| closer | u64::from(distances[l] < tile.reach[l]) << l);
                    while closer != 0 {
                        let l = closer.trailing_zeros() as usize;
                        closer &= closer - 1;
                        let nearest = &mut tile.nearest[l];
                        let place =
                            nearest[..NEIGHBOURS - 1].iter().filter(|known| known.0 <= distances[l] as f32).count();
                        nearest.copy_within(place..NEIGHBOURS - 1, place + 1);
                        nearest[place] = (distances[l] as f32, *row as u32);
                        tile.reach[l] = f64::from(nearest[NEIGHBOURS - 1].0);
                    }
                }
            });
        });
    }

    /// For each position.
    pub fn iter(&self) -> impl Iterator<Item = &Nearest> {
        self.tiles.iter().flat_map(|tile| &tile.nearest).take(self.positions)
    }

    pub fn bytes(&self) -> usize {
        self.tiles.iter().map(|tile| size_of::<Tile>() + size_of::<Lane>() * tile.features.len()).sum()
    }
}
