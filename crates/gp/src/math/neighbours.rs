//! The readings nearest to each of some positions, kept up as readings arrive.

use rayon::prelude::*;

use super::simd::{LANES, Lane, squared_distances, vectorized};

pub const NEIGHBOURS: usize = 8;
/// Up to this many readings, a vectorised scan is as quick as a search of a [`super::tree::Tree`].
pub const MOST_SCANNED: usize = 4000;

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
}

impl Neighbours {
    /// Of positions with these features, among no readings yet.
    pub fn new(positions: &[Vec<f64>]) -> Self {
        let tile = |rows: &[Vec<f64>]| {
            let features =
                (0..rows[0].len()).map(|feature| std::array::from_fn(|l| rows[l.min(rows.len() - 1)][feature]));
            Tile {
                features: features.collect(),
                reach: [f64::INFINITY; LANES],
                nearest: [[(f32::INFINITY, 0); NEIGHBOURS]; LANES],
            }
        };
        Self { tiles: positions.chunks(LANES).map(tile).collect(), positions: positions.len() }
    }

    /// As [`Self::new`], with the `nearest` already found for each.
    pub fn found(positions: &[Vec<f64>], nearest: &[Nearest]) -> Self {
        let mut all = Self::new(positions);
        for (tile, nearest) in all.tiles.iter_mut().zip(nearest.chunks(LANES)) {
            tile.nearest[..nearest.len()].copy_from_slice(nearest);
            tile.reach = tile.nearest.map(|own| f64::from(own[NEIGHBOURS - 1].0));
        }
        all
    }

    /// For each position, the rows of the nearest others, nearest first.
    pub fn among(positions: Vec<Vec<f64>>) -> Vec<Vec<usize>> {
        let others = |(row, nearest): (usize, &Nearest)| {
            let known = nearest.iter().filter(|near| near.0.is_finite());
            known.map(|near| near.1 as usize).filter(|&other| other != row).collect()
        };
        let mut neighbours = Self::new(&positions);
        neighbours.add(&positions.into_iter().enumerate().collect::<Vec<_>>());
        neighbours.iter().enumerate().map(others).collect()
    }

    /// Each of `new` is a reading's row and features.
    pub fn add(&mut self, new: &[(usize, Vec<f64>)]) {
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
