//! Positions in the gaps among the readings, which are as dense as the readings are.

use gp::math::budget;
use ndarray::{Array2, s};
use rand::Rng;

use crate::feasible::region::Region;
use gp::Model;
use gp::math::linalg::{from_rows, slice};
use gp::math::stats::{highest, quantile, rng, sorted};

/// What a pool holds beside its even sample, and how many.
#[derive(Clone, Copy)]
pub enum Extra {
    None,
    /// Beside any reading.
    Gaps(usize),
    /// Mostly beside the readings that are furthest from the median.
    Extremes(usize),
}

impl Extra {
    /// They follow the readings of the fit alone, so that they are the same whenever they are drawn.
    pub fn positions(self, model: &Model, region: &Region) -> Array2<f64> {
        let (space, readings) = (&model.design().space, model.readings());
        let fitted = model.fitted().map_or(0, |fitted| fitted.observations.min(readings.len()));
        let (Self::Gaps(count) | Self::Extremes(count), 2..) = (self, fitted) else {
            return Array2::zeros((0, space.inputs.len()));
        };
        let first = fitted.saturating_sub(budget::LINEAR);
        let positions = readings.positions().slice_move(s![first..fitted, ..]);
        let values = model.observed.values.slice(s![first..fitted, 0]);
        let median = quantile(&sorted(values.iter().copied()), 0.5);
        let departures: Vec<f64> = values.iter().map(|value| (value - median).abs().max(0.0)).collect();
        let (ranked, others) = (highest(&departures, departures.len()), space.neighbours_among(positions));
        let mut rng = rng(model.design().seed, 13);
        let draw = |index: usize| {
            let share = (index as f64 + 0.5) / count as f64;
            let share = if matches!(self, Self::Extremes(_)) { share.powi(3) } else { share };
            let row = ranked[(share * ranked.len() as f64) as usize];
            let (own, others) = (slice(positions.row(row)), &others[row]);
            // The farther neighbours tell how wide the gaps are, even beside a close pair.
            let reach =
                space.separation(own, slice(positions.row(*others.get(2 * own.len() - 1).or(others.last())?))).sqrt();
            let mut x: Vec<f64> = space
                .inputs
                .iter()
                .zip(own)
                .map(|(input, &x)| input.moved(x, reach * rng.random_range(-0.7..0.7)))
                .collect();
            region.settle(&mut x).then_some(x)
        };
        from_rows(&(0..count).filter_map(draw).collect::<Vec<_>>(), space.inputs.len())
    }
}
