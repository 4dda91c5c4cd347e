//! The best boundaries and pieces for a given number of strings.

use std::sync::Arc;

use super::series::{Character, Series};
use crate::Result;
use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::optimize::objective::{Objective, Optimum};
use crate::kernel::{Shape, Strand};
use crate::math::lbfgs::Effort;
use crate::observe::Observed;
use crate::params::{Param, Theta};
use crate::prior::{Noise, Prior, Process};

/// Rounds of climbing and of jumps, which mostly end sooner.
const ROUNDS: usize = 8;
/// A round that gains less log likelihood than this is the last.
const WORTHWHILE: f64 = 0.5;
/// A boundary is tried in so many gaps spread between its neighbours, and in as many next to it.
const JUMPS: usize = 12;

/// A strand, and the readings along it.
pub type Laid<'a> = (&'a Strand, &'a Series);

pub struct Layout<'a> {
    pub prior: &'a Arc<Prior>,
    pub observed: &'a Observed,
    /// Those whose boundaries and periods may jump.
    pub strands: &'a [Laid<'a>],
    pub monitor: &'a dyn Monitor,
}

impl Layout<'_> {
    fn objective(&self) -> Objective<'_> {
        Objective::new(self.prior, std::slice::from_ref(self.observed), self.monitor)
    }

    /// Sets a hyperparameter as far as it is learned and its bounds allow.
    fn set(&self, theta: &mut Theta, param: Param, value: f64) {
        if let Some(learned) = self.prior.params.learning(param).filter(|_| value.is_finite()) {
            theta[param] = value.clamp(learned.min, learned.max);
        }
    }

    /// Puts the boundaries where the readings change, or if not `guessed` leaves them, and starts each piece from
    /// the readings on it.
    pub fn seeded(&self, mut theta: Theta, guessed: bool) -> Theta {
        let starts = self.prior.params.starts();
        for &(strand, series) in self.strands {
            let oscillating: Vec<bool> = strand.pieces.iter().map(|piece| piece.cycles().next().is_some()).collect();
            let guess = guessed.then(|| series.boundaries(&oscillating)).flatten();
            for (place, &boundary) in strand.boundaries.iter().enumerate() {
                self.set(&mut theta, boundary, guess.as_ref().map_or(starts[boundary], |guess| guess[place]));
            }
            let mut noises = Vec::new();
            for (string, ends) in ends(strand, &theta).windows(2).enumerate() {
                if let Some(character) = series.character([ends[0], ends[1]], oscillating[string]) {
                    self.seed_piece(&mut theta, strand, string, character);
                    noises.push((string, (character.noise + 1e-4 * character.variance) * series.variance));
                }
            }
            match &self.prior.noise {
                Noise::PerString(own) if own.strand.pointer == strand.pointer => {
                    noises.iter().for_each(|&(string, noise)| self.set(&mut theta, own.variances[string], noise));
                }
                noise if self.prior.strands.chain.is_some() => {
                    let mean = noises.iter().map(|noise| noise.1).sum::<f64>() / noises.len() as f64;
                    noise.variances().iter().for_each(|&variance| self.set(&mut theta, variance, mean));
                }
                _ => {}
            }
        }
        theta
    }

    fn seed_piece(&self, theta: &mut Theta, strand: &Strand, string: usize, character: Character) {
        let (piece, starts, length) = (&strand.pieces[string], self.prior.params.starts(), character.length);
        let (cycles, mut waves) = (piece.cycles().next().is_some(), 0.0);
        for term in &piece.terms {
            let share = character.variance / piece.terms.len() as f64;
            self.set(theta, term.variance, starts[term.variance] * share);
            match (term.form, term.shape, term.period) {
                (Shape::Wave, Some(frequency), _) => {
                    waves += 1.0;
                    self.set(theta, frequency, waves / length);
                    self.set(theta, term.width, 0.01 / length);
                }
                (_, _, Some(period)) => self.set(theta, period, length),
                _ if cycles => {}
                (Shape::Matern32, ..) => self.set(theta, term.width, length),
                // A smoother kernel turns as quickly with a shorter length.
                _ => self.set(theta, term.width, 0.6 * length),
            }
        }
    }

    /// Climbs from `theta`, and jumps over what a climb cannot cross, until neither gains.
    pub fn polished(&self, theta: &Theta) -> Result<Optimum> {
        let objective = self.objective();
        let mut best = objective.assess(&objective.place(theta))?;
        for _ in 0..ROUNDS {
            let before = best.value;
            best = self.climbed(&self.jumped(best)?.theta)?;
            if best.value < before + WORTHWHILE {
                break;
            }
        }
        Ok(best)
    }

    /// The best of some values for each boundary and period in turn.
    fn jumped(&self, mut best: Optimum) -> Result<Optimum> {
        let objective = self.objective();
        let attempt = |best: &mut Optimum, param: Param, values: Vec<f64>| -> Result<()> {
            for value in values.into_iter().filter(|_| self.prior.params.learning(param).is_some()) {
                let mut theta = best.theta.clone();
                self.set(&mut theta, param, value);
                let found = tolerate(objective.assess(&objective.place(&theta)))?;
                found.filter(|found| found.value > best.value).into_iter().for_each(|found| *best = found);
            }
            Ok(())
        };
        for &(strand, series) in self.strands {
            for &boundary in &strand.boundaries {
                let gaps = other_gaps(strand, series, &best.theta, best.theta[boundary]);
                attempt(&mut best, boundary, gaps)?;
            }
            // The strongest line of a signal may be a harmonic.
            for period in strand.pieces.iter().flat_map(|piece| &piece.terms).filter_map(|term| term.period) {
                let multiples = vec![2.0 * best.theta[period], 3.0 * best.theta[period]];
                attempt(&mut best, period, multiples)?;
            }
        }
        Ok(best)
    }

    fn climbed(&self, theta: &Theta) -> Result<Optimum> {
        let objective = self.objective();
        let (start, mut bounds, mut sharp) = (objective.place(theta), objective.bounds(), Vec::new());
        for (index, learned) in objective.free.iter().enumerate() {
            let is_boundary = |strand: &Strand| strand.boundaries.contains(&learned.param);
            let is_cycle =
                |strand: &Strand| strand.pieces.iter().flat_map(|piece| piece.cycles()).any(|p| p == learned.param);
            if matches!(&self.prior.noise, Noise::PerString(own) if is_boundary(&own.strand)) {
                // The likelihood jumps as a reading passes from one noise to another, so these move by jumps alone.
                bounds[index] = [start[index] - 1e-9, start[index] + 1e-9];
            } else if self.prior.strands.all.iter().any(|strand| is_boundary(strand) || is_cycle(strand)) {
                sharp.push(index);
            }
        }
        let effort = Effort { iterations: 30, tolerance: 0.05, curvature: 1.0 + self.observed.len() as f64 / 8.0 };
        objective.climb_ridge(&start, &sharp, &bounds, effort, &|_| {})
    }

    pub fn process(&self, optimum: Optimum) -> Process {
        Process::new(self.prior, optimum.theta)
    }
}

/// The boundaries in order, between two infinities.
fn ends(strand: &Strand, theta: &Theta) -> Vec<f64> {
    crate::math::stats::sorted(theta.values(&strand.boundaries).into_iter().chain([f64::NEG_INFINITY, f64::INFINITY]))
}

/// Where else the boundary now at `own` could lie, leaving enough readings to both its strings.
fn other_gaps(strand: &Strand, series: &Series, theta: &Theta, own: f64) -> Vec<f64> {
    let (ends, fewest) = (ends(strand, theta), series.fewest(strand.pieces.len()));
    let rank = ends.partition_point(|&end| end < own);
    let [low, here, high] = [rank - 1, rank, rank + 1].map(|end| series.t.partition_point(|&t| t < ends[end]));
    let gaps: Vec<usize> =
        (low + fewest..=high.saturating_sub(fewest)).filter(|&row| series.t[row] > series.t[row - 1]).collect();
    let (nearest, stride) = (gaps.partition_point(|&row| row < here), gaps.len().div_ceil(JUMPS));
    let tried = |place: &usize| place.is_multiple_of(stride) || place.abs_diff(nearest) <= JUMPS / 2;
    (0..gaps.len()).filter(tried).map(|place| series.before(gaps[place])).collect()
}
