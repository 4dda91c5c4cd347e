//! One input's function given all the others: a Gaussian chain over its knots, with its evidence and exact draws.

use rand::Rng;
use rand_distr::StandardNormal;

use super::knots::Datum;
use crate::kernel::Step;
use crate::math::linalg::{Pair, Square};

/// A constant, and the value and the slope at each knot.
#[derive(Debug, Clone)]
pub struct Function {
    pub offset: f64,
    pub states: Vec<Pair>,
}

impl Function {
    /// The point at `angle` on the ellipse about `centre` through this function and `other`.
    pub fn turned(&self, centre: &Self, other: &Self, angle: f64) -> Self {
        let (sin, cos) = angle.sin_cos();
        let states = self.states.iter().zip(&other.states).zip(&centre.states);
        Self {
            offset: centre.offset + (self.offset - centre.offset) * cos + (other.offset - centre.offset) * sin,
            states: states.map(|((&own, &other), &mid)| mid + (own - mid) * cos + (other - mid) * sin).collect(),
        }
    }
}

/// A normal distribution of the offset, which may be a single point.
#[derive(Debug, Clone, Copy)]
pub struct Offset {
    pub mean: f64,
    pub variance: f64,
}

impl Offset {
    /// After readings with this total `precision`, and this `pull`: the sum of precision × their excess over the mean.
    pub fn given(self, precision: f64, pull: f64) -> Self {
        let variance = self.variance / (1.0 + self.variance * precision);
        Self { mean: self.mean + variance * pull, variance }
    }

    pub fn draw(self, normal: f64) -> f64 {
        self.mean + self.variance.sqrt() * normal
    }
}

pub struct Line {
    /// For each knot.
    pub data: Vec<Vec<Datum>>,
    pub offset: Offset,
}

pub fn normal(rng: &mut impl Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// Takes a datum into a covariance. Gives the gain, and the datum's variance over that of its noise.
#[inline(always)]
fn absorb(covariance: &mut Square, datum: &Datum) -> (Pair, f64) {
    let along = *covariance * datum.looks_at;
    let ratio = 1.0 + datum.precision * along.dot(datum.looks_at).max(0.0);
    let gain = along * (datum.precision / ratio);
    *covariance = *covariance - gain.outer(along);
    (gain, ratio)
}

impl Line {
    /// The log likelihood with the function integrated out, up to a constant, and the posterior of the offset.
    /// There is a step to each knot, the first from nothing.
    pub fn evidence(&self, steps: &[Step]) -> (f64, Offset) {
        let (mut values, mut levels, mut covariance) = (Pair::default(), Pair::default(), Square::default());
        let (mut sums, mut logs, mut ratios) = (Square::default(), 0.0, 1.0_f64);
        for (step, data) in steps.iter().zip(&self.data) {
            (values, levels) = (step.carry * values, step.carry * levels);
            covariance = step.carry.around(covariance) + step.fresh;
            for datum in data {
                let (gain, ratio) = absorb(&mut covariance, datum);
                let value = datum.value - datum.level * self.offset.mean;
                let errors = Pair(value - datum.looks_at.dot(values), datum.level - datum.looks_at.dot(levels));
                (values, levels) = (values + gain * errors.0, levels + gain * errors.1);
                sums += errors.outer(errors) * (datum.precision / ratio);
                // One logarithm serves many ratios.
                ratios *= ratio;
                if ratios > 1e100 {
                    logs += std::mem::replace(&mut ratios, 1.0).ln();
                }
            }
        }
        let (Square(Pair(squares, pull), Pair(_, precision)), prior) = (sums, self.offset);
        let offset = prior.given(precision, pull);
        let logs = logs + ratios.ln() + (prior.variance * precision).ln_1p();
        (-0.5 * (squares - offset.variance * pull * pull + logs), offset)
    }

    /// A function from the posterior if `normal` gives standard normal numbers, and the mean if it gives 0. It is a
    /// draw from the prior, moved by the smoothed differences between the data and data simulated from that draw.
    pub fn draw(&self, steps: &[Step], mut normal: impl FnMut() -> f64) -> Function {
        let offset = self.evidence(steps).1.draw(normal());
        let (mut state, mut covariance) = (Pair::default(), Square::default());
        let (mut forecasts, mut updates) = (Vec::with_capacity(steps.len()), Vec::new());
        for (step, data) in steps.iter().zip(&self.data) {
            // The prior draw and the filter's correction to it move alike, so one state holds their sum.
            state = step.carry * state + step.fresh.root() * Pair(normal(), normal());
            covariance = step.carry.around(covariance) + step.fresh;
            forecasts.push((state, covariance));
            for datum in data {
                let (gain, ratio) = absorb(&mut covariance, datum);
                let simulated = datum.looks_at.dot(state) + datum.level * offset + normal() / datum.precision.sqrt();
                state += gain * (datum.value - simulated);
                updates.push((gain, (datum.value - simulated) * datum.precision / ratio));
            }
        }
        let (mut pull, mut updates, mut states) = (Pair::default(), updates.into_iter().rev(), Vec::new());
        for ((step, data), (state, covariance)) in steps.iter().zip(&self.data).zip(forecasts).rev() {
            for (datum, (gain, weighted)) in data.iter().rev().zip(&mut updates) {
                pull += datum.looks_at * (weighted - gain.dot(pull));
            }
            states.push(state + covariance * pull);
            pull = pull * step.carry;
        }
        states.reverse();
        Function { offset, states }
    }
}
