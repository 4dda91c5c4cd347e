//! Readings at positions that were measured before.

use crate::math::budget;
use crate::math::tree::{Among, Tree};
use crate::{Readings, Space};

/// However wide the inputs' tolerance, a repeat lies within the first share of the range. On one input without steps it is the
/// second, since steering there resolves detail finer than the usual tolerance.
const FARTHEST: [f64; 2] = [0.02, 1e-4];

/// For each of the latest readings that is a repeat: its row, and that of the first reading at its position.
#[derive(Debug, Clone, Default)]
pub struct Repeats(pub Vec<(usize, usize)>);

impl Repeats {
    /// Takes in the `readings` from the row `first` on, whose `places` are known.
    pub fn extended(mut self, space: &Space, readings: &Readings, places: &Tree, first: usize) -> Self {
        let oldest = readings.len().saturating_sub(budget::CUBIC);
        let farthest =
            FARTHEST[usize::from(space.dimensions() == 1 && space.inputs.iter().all(|input| input.step.is_none()))];
        for row in first.max(oldest)..readings.len() {
            let is_same = |&(squared, other): &(f64, usize)| {
                squared <= farthest * farthest && space.same_position(readings.position(row), readings.position(other))
            };
            let earlier = places.nearest(places.point(row), 1, Among { before: row, ..Among::ALL });
            if let Some((_, twin)) = earlier.into_iter().find(is_same) {
                let first = self.0.binary_search_by_key(&twin, |repeat| repeat.0).map_or(twin, |place| self.0[place].1);
                self.0.push((row, first));
            }
        }
        self.0.retain(|repeat| repeat.0 >= oldest);
        self
    }
}
