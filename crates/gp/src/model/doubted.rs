//! Readings that a fit took for spurious. The map passes them by, but only a second reading can tell a spike from a narrow
//! peak, so until then the error bars around each one hold it.

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::Model;
use crate::math::linalg::slice;
use crate::math::tree::Among;

/// A doubted reading is checked by another within this share of the distance to its fourth nearest, and within this
/// fraction of the range. The next pixel at the end of a row is at a quarter.
const CHECK_SHARE: f64 = 0.249;
const CHECK_REACH: f64 = 0.02;

/// Distances have each input's range as their unit.
#[derive(Clone, Copy)]
pub struct Doubted {
    pub row: usize,
    /// How near a reading must be to check it.
    pub reach: f64,
    /// The nearest other reading, and how far that is.
    nearest: usize,
    gap: f64,
}

impl Doubted {
    pub fn is_checked(&self) -> bool {
        self.gap <= self.reach
    }
}

impl Model {
    /// In order of id.
    pub fn doubted(&self) -> impl DoubleEndedIterator<Item = Doubted> {
        let rows = self.recipe.outliers.ids().filter_map(|id| self.readings.ids().binary_search(&id).ok());
        rows.filter_map(|row| self.doubted_at(row))
    }

    fn doubted_at(&self, row: usize) -> Option<Doubted> {
        self.recipe.outliers.contains(self.readings.ids()[row]).then_some(())?;
        let others = self.places.nearest(self.places.point(row), 4, Among { except: [row, row + 1], ..Among::ALL });
        let reach = (CHECK_SHARE * others.get(3)?.0.sqrt()).min(CHECK_REACH);
        Some(Doubted { row, reach, nearest: others[0].1, gap: others[0].0.sqrt() })
    }

    /// A peak may be a single step wide, so where motors move in steps, only a reading at the same position refutes it.
    fn is_refuted(&self, doubted: &Doubted) -> bool {
        let (space, [x, other]) =
            (&self.design.space, [doubted.row, doubted.nearest].map(|row| self.readings.position(row)));
        let has_steps = self.design.candidates.is_some() || space.inputs.iter().any(|input| input.step.is_some());
        doubted.is_checked() && (!has_steps || space.same_position(x, other))
    }

    /// The ids of the doubted readings that no other has refuted.
    pub fn unrefuted(&self) -> Vec<i64> {
        self.doubted()
            .filter(|doubted| !self.is_refuted(doubted))
            .map(|doubted| self.readings.ids()[doubted.row])
            .collect()
    }

    /// The `points` to which such a reading is the nearest.
    pub(super) fn held(&self, points: ArrayView2<f64>) -> Vec<Held> {
        if self.recipe.outliers.is_empty() || !self.fitted().is_some_and(|fitted| fitted.holds_doubted) {
            return Vec::new();
        }
        let held = |point: usize| {
            let features = self.design.space.unit_features(slice(points.row(point)));
            let (squared, row) = *self.places.nearest(&features, 1, Among::ALL).first()?;
            let doubted = self.doubted_at(row).filter(|doubted| !self.is_refuted(doubted))?;
            let share = (2.0 - 2.0 * squared.sqrt() / doubted.gap).min(1.0);
            (share > 0.0).then_some(Held { point, row, share })
        };
        (0..points.nrows()).into_par_iter().with_min_len(1024).filter_map(held).collect()
    }
}

/// A point whose error bar must reach this `share` of the way to the value of a doubted reading: all of it up to half way to
/// the reading's nearest neighbour, and none from there on.
pub struct Held {
    pub point: usize,
    pub row: usize,
    pub share: f64,
}
