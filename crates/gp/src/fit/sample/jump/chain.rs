//! One chain of the sampler. An iteration visits each input, and given all others moves its change-points and
//! kernels with its function integrated out, then draws the function. Each visit is two passes over the readings.

use std::f64::consts::TAU;

use rand::Rng;
use rand::rngs::StdRng;
use rayon::prelude::*;

use super::knots::Sums;
use super::line::{Function, Line, Offset, normal};
use super::partition::{Axis, Partition, Tally};
use super::targets::Targets;
use crate::kernel::Link;
use crate::math::linalg::Pair;

/// Readings are shared among threads in runs of this many, whose sums are added in order, so that the result does not
/// depend on the threads.
const RUN: usize = 1 << 15;
/// Moves of the change-points and kernels at each visit to an input.
const MOVES: usize = 20;
/// An elliptical slice that has shrunk so many times stays where it was.
const MOST_SHRINKS: usize = 50;

/// How far the burn-in has come.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    /// Only the functions are drawn, until they share out the signal.
    Settling,
    /// Counts are taken for their targets, which are still far from the posterior.
    Approaching,
    /// The moves are exact, but the targets of counts still follow the chain.
    Tuning,
    Sampling,
}

pub struct Chain<'a> {
    axes: &'a [Axis<'a>],
    link: Link,
    offset_prior: Offset,
    pub targets: Targets<'a>,
    pub partitions: Vec<Partition<'a>>,
    /// For each input, at its knots.
    pub states: Vec<Vec<Pair>>,
    pub offset: f64,
    /// The link of the inputs' functions at each reading; during a visit, of the other inputs' alone.
    signal: Vec<f64>,
    pub tally: Tally,
    rng: StdRng,
}

impl<'a> Chain<'a> {
    pub fn new(
        axes: &'a [Axis<'a>],
        link: Link,
        offset: Offset,
        targets: Targets<'a>,
        number: usize,
        mut rng: StdRng,
    ) -> Self {
        Self {
            partitions: axes.iter().map(|axis| axis.start(number, &mut rng)).collect(),
            states: axes.iter().map(|axis| vec![Pair(link.neutral(), 0.0); axis.knots.t.len()]).collect(),
            signal: vec![link.neutral(); targets.values.len()],
            offset: offset.mean,
            offset_prior: offset,
            tally: Tally::default(),
            axes,
            link,
            targets,
            rng,
        }
    }

    pub fn iterate(&mut self, phase: Phase) {
        (0..self.axes.len()).for_each(|input| self.visit(input, phase));
        let latent = |row: usize| self.offset + self.signal[row];
        self.targets.draw_noise(latent, &mut self.rng);
        self.targets.draw_behind_labels(latent, &mut self.rng);
        if phase < Phase::Sampling {
            self.targets.recentre(latent, if phase < Phase::Tuning { 0.4 } else { 0.1 });
        }
    }

    pub fn log_likelihood(&self) -> f64 {
        self.targets.log_likelihood(|row| self.offset + self.signal[row])
    }

    fn visit(&mut self, input: usize, phase: Phase) {
        let (axis, line) = (&self.axes[input], self.take_out(input));
        let corrected = !self.targets.is_exact() && phase >= Phase::Tuning;
        let moves = if phase == Phase::Settling { 0 } else { MOVES };
        let partition = axis.wander(&self.partitions[input], &line, moves, &mut self.tally, &mut self.rng);
        let drawn = line.draw(&axis.steps(&partition), || normal(&mut self.rng));
        let mut own = Function { offset: self.offset, states: std::mem::take(&mut self.states[input]) };
        // The moves and the draw are reversible under the targets, so together they are a proposal for the counts.
        if !corrected || self.rng.random::<f64>().ln() < self.shortfall(input, &drawn) - self.shortfall(input, &own) {
            (self.partitions[input], own) = (partition, drawn);
        }
        if corrected {
            let steps = axis.steps(&self.partitions[input]);
            let other = line.draw(&steps, || normal(&mut self.rng));
            own = self.slice(input, own, &line.draw(&steps, || 0.0), &other);
        }
        if self.link == Link::Product && input + 1 == self.axes.len() {
            let offset = self.offset_given(input, &own);
            let [centre, other] =
                [0.0, normal(&mut self.rng)].map(|z| Function { offset: offset.draw(z), ..own.clone() });
            own = if corrected { self.slice(input, own, &centre, &other) } else { other };
        }
        self.put_back(input, own);
    }

    /// Takes an input's function out of the signal, and gives what the readings then say of it.
    fn take_out(&mut self, input: usize) -> Line {
        let (knots, states, targets) = (&self.axes[input].knots, &self.states[input], &self.targets);
        // A sum's offset is drawn with each function, since the two can trade a constant.
        let (link, held) = (self.link, if self.link == Link::Sum { 0.0 } else { self.offset });
        let of_run = |(run, signal): (usize, &mut [f64])| {
            let mut sums = vec![Sums::default(); knots.t.len()];
            for (row, signal) in (run * RUN..).zip(signal) {
                let (own, precision, target) = (knots.value(states, row), targets.precisions[row], targets.values[row]);
                if link == Link::Sum {
                    *signal -= own;
                    knots.add(&mut sums, row, precision, precision * (target - *signal));
                } else {
                    *signal = if own == 0.0 { 0.0 } else { *signal / own };
                    knots.add(&mut sums, row, precision * *signal * *signal, precision * *signal * (target - held));
                }
            }
            sums
        };
        let runs: Vec<Vec<Sums>> = self.signal.par_chunks_mut(RUN).enumerate().map(of_run).collect();
        let of_knot = |knot: usize| {
            let mut data = knots.data(Sums(std::array::from_fn(|sum| runs.iter().map(|run| run[knot].0[sum]).sum())));
            data.iter_mut().filter(|_| link == Link::Product).for_each(|datum| datum.level = 0.0);
            data
        };
        let offset = if link == Link::Sum { self.offset_prior } else { Offset { mean: held, variance: 0.0 } };
        Line { data: (0..knots.t.len()).map(of_knot).collect(), offset }
    }

    fn put_back(&mut self, input: usize, Function { offset, states }: Function) {
        let (knots, link) = (&self.axes[input].knots, self.link);
        self.signal.par_chunks_mut(RUN).enumerate().for_each(|(run, signal)| {
            (run * RUN..).zip(signal).for_each(|(row, signal)| *signal = link.join(*signal, knots.value(&states, row)));
        });
        (self.offset, self.states[input]) = (offset, states);
    }

    /// Σ term(row, latent value) with `function` in the place of an input that was taken out.
    fn total(&self, input: usize, function: &Function, term: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
        let knots = &self.axes[input].knots;
        let of_run = |(run, others): (usize, &[f64])| -> f64 {
            let latent = |row, others| function.offset + self.link.join(others, knots.value(&function.states, row));
            (run * RUN..).zip(others).map(|(row, &others)| term(row, latent(row, others))).sum()
        };
        self.signal.par_chunks(RUN).enumerate().map(of_run).collect::<Vec<f64>>().iter().sum()
    }

    fn shortfall(&self, input: usize, function: &Function) -> f64 {
        self.total(input, function, |row, f| self.targets.shortfall(row, f))
    }

    fn offset_given(&self, input: usize, function: &Function) -> Offset {
        let (Targets { values, precisions, .. }, lift) = (&self.targets, function.offset - self.offset_prior.mean);
        let pull = self.total(input, function, |row, f| precisions[row] * (values[row] - f + lift));
        self.offset_prior.given(precisions.iter().sum(), pull)
    }

    /// An elliptical slice step from `own`. The ellipse is that of the posterior under the targets, which has this
    /// `centre` and gave `other`: about the prior's, well-counted readings would allow only tiny steps.
    fn slice(&mut self, input: usize, own: Function, centre: &Function, other: &Function) -> Function {
        let level = self.shortfall(input, &own) + self.rng.random::<f64>().ln();
        let mut angle = TAU * self.rng.random::<f64>();
        let mut bracket = [angle - TAU, angle];
        for _ in 0..MOST_SHRINKS {
            let proposed = own.turned(centre, other, angle);
            if self.shortfall(input, &proposed) > level {
                return proposed;
            }
            bracket[usize::from(angle > 0.0)] = angle;
            angle = bracket[0] + (bracket[1] - bracket[0]) * self.rng.random::<f64>();
        }
        own
    }
}
