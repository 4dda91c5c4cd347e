//! Finding the top of a smooth score, which on a narrow ridge no even sample would.

use crate::search::refine::NUDGE;
use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use crate::feasible::region::Region;
use gp::math::lbfgs::{Effort, maximize};
use gp::math::linalg::{from_rows, slice};
use gp::math::stats::highest;
use gp::{Error, Result};

/// Positions drawn in the whole region, and at each of the `REACHES` around the centres together.
const DRAWN: [usize; 2] = [384, 96];
/// In radii of the surface.
const REACHES: [f64; 4] = [1.0, 0.4, 0.12, 0.03];
const STARTS: usize = 4;

/// NaN where a position is ruled out.
pub type Score<'a> = &'a (dyn Fn(ArrayView2<f64>) -> Vec<f64> + Sync);

pub struct Search<'a> {
    pub region: Region<'a>,
    pub score: Score<'a>,
    pub is_open: &'a (dyn Fn(&[f64]) -> bool + Sync),
    /// Seeds the draws.
    pub stream: u64,
}

impl Search<'_> {
    /// The best position that is found, with its score. The search is closest around the `centers`.
    pub fn best(&self, centers: &[Vec<f64>], radius: f64) -> Option<(Vec<f64>, f64)> {
        let listed = if self.region.candidates.is_some() { 8 } else { 1 };
        let mut points = self.region.draw(listed * DRAWN[0], self.stream, |_| true);
        for (place, center) in centers.iter().enumerate() {
            for (rung, reach) in REACHES.into_iter().enumerate() {
                let near = self.region.near_in_any_choice(center, reach * radius);
                let stream = self.stream + (((1 + rung + place * REACHES.len()) as u64) << 12);
                let drawn = near.draw_quickly(DRAWN[1].div_ceil(centers.len()), stream);
                points.append(Axis(0), drawn.view()).expect("both have a column for each input");
            }
        }
        let scores = (self.score)(points.view());
        let open = highest(&scores, scores.len()).into_iter().filter(|&place| (self.is_open)(slice(points.row(place))));
        let starts: Vec<_> = open.take(STARTS).map(|place| (points.row(place).to_vec(), scores[place])).collect();
        starts.into_par_iter().map(|start| self.refined(start)).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Climbs along the linear constraints, as if all else were allowed, then steps back towards the start as far as need be.
    fn refined(&self, (start, score): (Vec<f64>, f64)) -> (Vec<f64>, f64) {
        let (inputs, bounds) = (&self.region.design.space.inputs, &self.region.bounds);
        let is_free = |&input: &usize| bounds[input][0] < bounds[input][1] && inputs[input].choices.is_empty();
        let free: Vec<usize> = (0..inputs.len()).filter(is_free).collect();
        if self.region.candidates.is_some() || free.is_empty() {
            return (start, score);
        }
        let moved = |moves: &[f64], share: f64| {
            let mut x = start.clone();
            free.iter().zip(moves).for_each(|(&input, by)| x[input] = inputs[input].moved(x[input], share * by));
            x
        };
        let hill = |moves: &[f64]| -> Result<(f64, Vec<f64>)> {
            let x = moved(moves, 1.0);
            let mut nudged = Array2::from_shape_fn((free.len() + 1, x.len()), |(row, input)| {
                if free.get(row) == Some(&input) { inputs[input].moved(x[input], NUDGE) } else { x[input] }
            });
            let design = self.region.design;
            for row in nudged.outer_iter_mut() {
                design.steering.constraints.project(
                    &design.space,
                    row.into_slice().expect("it is stored by row"),
                    bounds,
                );
            }
            let scores = (self.score)(nudged.view());
            let own = scores[free.len()];
            let gradient: Vec<f64> = scores[..free.len()].iter().map(|nearby| (nearby - own) / NUDGE).collect();
            if gradient.iter().all(|slope| slope.is_finite()) {
                Ok((own, gradient))
            } else {
                Err(Error::numerical("A score"))
            }
        };
        let room =
            |&input: &usize| bounds[input].map(|end| inputs[input].to_unit(end) - inputs[input].to_unit(start[input]));
        let room: Vec<[f64; 2]> = free.iter().map(room).collect();
        let steepest =
            hill(&vec![0.0; free.len()]).map_or(1.0, |own| own.1.iter().fold(1.0, |most, slope| slope.abs().max(most)));
        // The first step is a fiftieth of the range.
        let effort = Effort { iterations: 20 + 2 * free.len(), tolerance: 1e-4, curvature: 50.0 * steepest };
        let Ok((moves, _)) = maximize(&hill, &vec![0.0; free.len()], &room, effort) else { return (start, score) };
        let mut trials: Vec<Vec<f64>> = [1.0, 0.9, 0.75, 0.5, 0.25].map(|share| moved(&moves, share)).into();
        trials.retain_mut(|x| self.region.slide(x) && (self.is_open)(x));
        let scores = (self.score)(from_rows(&trials, inputs.len()).view());
        let best = highest(&scores, 1).into_iter().find(|&place| scores[place] > score);
        best.map_or((start.clone(), score), |place| (trials[place].clone(), scores[place]))
    }
}
