//! Kernels of what earlier maps hold at a position.

use std::sync::Arc;

use crate::kernel::{Adjoint, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, dot, exp, lane, total, vectorized};
use crate::params::{Param, Theta};
use crate::space::{EarlierMap, Frame, Guides, Lattice, Simplex};
use crate::spec::{self, EarlierScale, Move};

/// √3 over the difference of heights, in the map's standard deviations, across which its contrast changes.
const CONTRAST_RATE: f64 = 1.15;

/// An earlier map in the model's coordinates.
#[derive(Debug)]
pub struct Placed {
    lattice: Lattice,
    pub guides: Arc<Guides>,
    /// For each input: the middle, and the start and length of any period.
    inputs: Vec<(f64, Option<[f64; 2]>)>,
    pub moved: Move,
}

impl Placed {
    pub fn new(map: &EarlierMap, frame: &Frame, scale: EarlierScale) -> Self {
        let inputs = &frame.coordinates[..frame.inputs()];
        Self {
            lattice: map.lattice(|axis| inputs[axis].is_log),
            guides: Arc::clone(map.guides(scale)),
            inputs: inputs
                .iter()
                .map(|input| (input.middle(), input.period.map(|period| [input.min, period])))
                .collect(),
            moved: Move { shift: vec![0.0; inputs.len()], stretch: vec![0.0; inputs.len()] },
        }
    }

    pub fn locate(&self, x: impl Fn(usize) -> f64, found: &mut Simplex) {
        let before_the_move = |axis: usize| {
            let (x, (middle, period)) = (x(axis), self.inputs[axis]);
            let x = x - self.moved.shift[axis] - self.moved.stretch[axis] * (x - middle);
            period.map_or(x, |[start, length]| start + (x - start).rem_euclid(length))
        };
        self.lattice.locate(before_the_move, found);
    }
}

/// Which of a map's guides are taken.
pub type Take = fn(&Guides) -> &[Vec<f64>];

/// With g the guides, variance·g·g′; or for a contrast, a Matérn 3/2 of g − g′.
#[derive(Debug)]
pub struct Guided {
    pub maps: Vec<Arc<Placed>>,
    pub take: Take,
    pub variance: Param,
    pub is_contrast: bool,
}

impl Guided {
    /// Calls `visit` with each feature, its map and its values, each lane, and where that lane's point lies.
    fn each(&self, x: &[Lane], mut visit: impl FnMut(usize, &Placed, &[f64], usize, &Simplex)) {
        let (mut first, mut found) = (0, Simplex::default());
        for map in &self.maps {
            let guides = (self.take)(&map.guides);
            (0..LANES).for_each(|l| {
                map.locate(|axis| x[axis][l], &mut found);
                guides.iter().enumerate().for_each(|(feature, guide)| visit(first + feature, map, guide, l, &found));
            });
            first += guides.len();
        }
    }

    /// The kernel over its variance. `a` gives a feature in a lane.
    #[inline(always)]
    fn values(&self, a: impl Fn(usize, usize) -> f64, b: &[Lane]) -> Lane {
        if self.is_contrast {
            let reach = lane(|l| CONTRAST_RATE * (a(0, l) - b[0][l]).abs());
            return lane(|l| (1.0 + reach[l]) * exp(-reach[l]));
        }
        let mut sum = [0.0; LANES];
        for (feature, b) in b[..self.width()].iter().enumerate() {
            sum = lane(|l| sum[l] + a(feature, l) * b[l]);
        }
        sum
    }

    /// The weighted slopes by one feature of each side.
    #[inline(always)]
    fn slopes(&self, variance: f64, a: impl Fn(usize) -> f64, b: &Lane, weights: &Lane) -> [Lane; 2] {
        if !self.is_contrast {
            return [lane(|l| variance * weights[l] * b[l]), lane(|l| variance * weights[l] * a(l))];
        }
        let reach = lane(|l| CONTRAST_RATE * (a(l) - b[l]));
        let by_b = lane(|l| variance * weights[l] * CONTRAST_RATE * reach[l] * exp(-reach[l].abs()));
        [lane(|l| -by_b[l]), by_b]
    }
}

impl Kernel for Guided {
    fn width(&self) -> usize {
        self.maps.iter().map(|map| (self.take)(&map.guides).len()).sum()
    }

    fn embed(&self, _: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.each(x, |feature, _, guide, l, found| features[feature][l] = found.value(|node| guide[node]));
    }

    fn embed_back(&self, _: &Theta, x: &[Lane], d_features: &[Lane], _: &mut Theta, d_x: &mut [Lane]) {
        self.each(x, |feature, map, guide, l, found| {
            for (axis, slope) in found.slopes(|node| guide[node]) {
                d_x[axis][l] += d_features[feature][l] * slope * (1.0 - map.moved.stretch[axis]);
            }
        });
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let variance = theta[self.variance];
        vectorized!({
            let values = self.values(|feature, _| a[feature], b);
            lane(|l| variance * values[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        vectorized!({
            adjoint.theta[self.variance] += dot(weights, &self.values(|feature, _| a[feature], b));
            for feature in 0..self.width() {
                let [by_a, by_b] = self.slopes(theta[self.variance], |_| a[feature], &b[feature], weights);
                adjoint.a[feature] += total(&by_a);
                add_scaled(&mut adjoint.b[feature], 1.0, &by_b);
            }
        });
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        self.values(|feature, l| a[feature][l], b).map(|value| theta[self.variance] * value)
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        adjoint.theta[self.variance] += dot(weights, &self.values(|feature, l| a[feature][l], b));
        for feature in 0..self.width() {
            let [by_a, by_b] = self.slopes(theta[self.variance], |l| a[feature][l], &b[feature], weights);
            add_scaled(&mut adjoint.a[feature], 1.0, &by_a);
            add_scaled(&mut adjoint.b[feature], 1.0, &by_b);
        }
    }

    fn describe(&self, _: &Theta, _: &Frame) -> spec::Kernel {
        unreachable!("it is described as a part of the model's `likeness`")
    }

    fn traits(&self) -> Traits {
        let inputs = self.maps.first().map_or(0, |map| map.inputs.len());
        Traits { stationary: false, differentiable: false, ..Traits::simple((0..inputs).collect(), self.variance) }
    }
}
