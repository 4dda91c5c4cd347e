//! The posterior as a cloud of draws, by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).
//!
//! New readings are let in by degrees, as a rising power of their likelihood. After each the draws are resampled, and moved
//! by Metropolis steps along their own differences (ter Braak, 2006). No gradient and no single optimum is assumed, so it is
//! right at a kink and keeps rival solutions.

use ndarray::{Array2, Axis};
use rand::Rng;
use rand::rngs::StdRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::data::Data;
use crate::formula::Stack;
use crate::math::linalg::slice;
use crate::math::stats::{highest, rng, sobol};
use crate::{Error, ErrorKind, Readings, Result};

/// Fewer lose a rival solution now and then, and more slow an ask. Many readings get a quarter as many.
const DRAWS: usize = 1024;
const MANY_READINGS: usize = 1000;
/// Each degree leaves this share of the draws effective.
const KEPT: f64 = 0.5;
/// Sweeps go on until each draw has moved this often for each parameter, within the bounds that follow.
const MOVES: f64 = 0.4;
const SWEEPS: [usize; 2] = [3, 24];
/// After so many degrees the rest comes in at once.
const MOST_DEGREES: usize = 120;
/// Draws that share a generator.
const CHUNK: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cloud {
    /// The draws one after another, each with a share of the range for each parameter.
    shares: Vec<f64>,
    parameters: usize,
    /// How many readings it knows of, and the id of the last.
    readings: usize,
    last: i64,
    /// Up to what no formula changes.
    pub log_evidence: f64,
}

#[derive(Clone)]
struct Draw {
    shares: Vec<f64>,
    /// Of the readings that the cloud knew, and of all.
    log_likelihoods: [f64; 2],
}

impl Draw {
    fn log_density(&self, power: f64) -> f64 {
        self.log_likelihoods[0] + power * self.surprise()
    }

    fn surprise(&self) -> f64 {
        self.log_likelihoods[1] - self.log_likelihoods[0]
    }
}

impl Cloud {
    pub fn prior(parameters: usize, seed: u64) -> Self {
        let shares =
            (0..DRAWS * parameters).map(|entry| sobol(entry / parameters, entry % parameters, seed as u32)).collect();
        Self { shares, parameters, readings: 0, last: i64::MIN, log_evidence: 0.0 }
    }

    /// Indexed [draw, parameter]. Any first few are a fair sample.
    pub fn draws(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.shares.len() / self.parameters, self.parameters), |(draw, parameter)| {
            self.shares[draw * self.parameters + parameter]
        })
    }

    /// Whether the `readings` begin with those that it knows of, and it has so many `parameters`.
    pub fn leads_to(&self, readings: &Readings, parameters: usize) -> bool {
        let is_sound = self.parameters == parameters
            && self.shares.len() >= CHUNK * parameters
            && self.shares.iter().all(|share| (0.0..=1.0).contains(share));
        is_sound
            && self.shares.len().is_multiple_of(parameters)
            && self.readings.checked_sub(1).is_none_or(|last| readings.ids().get(last) == Some(&self.last))
    }

    /// Given all the `data`, to which it must lead.
    pub fn updated(&self, data: &Data, seed: u64, is_cancelled: &dyn Fn() -> bool) -> Result<Self> {
        let known = data.rows.partition_point(|&row| row < self.readings);
        if known == data.len() {
            return Ok(self.clone());
        }
        let count = if data.len() > MANY_READINGS { DRAWS / 4 } else { DRAWS };
        let start = self.shares.par_chunks(self.parameters).take(count).with_min_len(CHUNK);
        let evaluated = |stack: &mut Stack, shares: &[f64]| Draw {
            shares: shares.to_vec(),
            log_likelihoods: data.log_likelihoods(shares, known, stack),
        };
        let mut draws: Vec<Draw> = start.map_init(Stack::default, evaluated).collect();
        let (mut power, mut log_evidence, mut generator) =
            (0.0, self.log_evidence, rng(seed, (data.len() as u64) << 20 | known as u64));
        for degree in 1..=MOST_DEGREES {
            if is_cancelled() {
                return Err(Error::new(ErrorKind::Cancelled, "The work was cancelled."));
            }
            let most = draws.iter().map(Draw::surprise).fold(f64::MIN, f64::max);
            let surprises = Vec::from_iter(draws.iter().map(|draw| draw.surprise() - most));
            let rise = if degree == MOST_DEGREES { 1.0 - power } else { longest_rise(&surprises, 1.0 - power) };
            let weights = Vec::from_iter(surprises.iter().map(|surprise| (rise * surprise).exp()));
            log_evidence += rise * most + (weights.iter().sum::<f64>() / weights.len() as f64).ln();
            let is_last = rise == 1.0 - power;
            (draws, power) = (resampled(&draws, &weights, draws.len(), &mut generator), power + rise);
            // After so small a change, one sweep parts the copies.
            let sweeps = if is_last && degree == 1 { 1 } else { SWEEPS[1] };
            spread(&mut draws, data, known, power, sweeps, &mut generator);
            if is_last {
                break;
            }
        }
        let shares = draws.into_iter().flat_map(|draw| draw.shares).collect();
        let last = data.readings.ids().last().copied().unwrap_or(i64::MIN);
        Ok(Self { shares, parameters: self.parameters, readings: data.readings.len(), last, log_evidence })
    }

    /// With another of the same readings. Each counts by its evidence, so one that has missed the best solution gives way.
    pub fn pooled(&self, other: &Self, seed: u64) -> Self {
        let (most, count) = (self.log_evidence.max(other.log_evidence), self.shares.len() / self.parameters);
        let evidences = [self, other].map(|cloud| (cloud.log_evidence - most).exp());
        let each = [self, other]
            .into_iter()
            .zip(evidences)
            .flat_map(|(cloud, evidence)| cloud.shares.chunks(self.parameters).map(move |draw| (draw, evidence)));
        let (draws, weights): (Vec<&[f64]>, Vec<f64>) = each.unzip();
        let squares: f64 = evidences.iter().map(|evidence| evidence * evidence).sum();
        let log_evidence = most + (squares / evidences.iter().sum::<f64>()).ln();
        Self { shares: resampled(&draws, &weights, count, &mut rng(seed, 1)).concat(), log_evidence, ..*self }
    }

    /// The likeliest of its first draws.
    pub fn best(&self, data: &Data) -> Vec<f64> {
        let (draws, mut stack) = (self.draws(), Stack::default());
        let each =
            draws.axis_iter(Axis(0)).take(DRAWS / 2).map(|draw| data.log_likelihoods(slice(draw), 0, &mut stack)[1]);
        draws.row(highest(&Vec::from_iter(each), 1).first().copied().unwrap_or(0)).to_vec()
    }
}

/// The largest rise of the power, up to what is `left`, that keeps enough of the draws effective.
fn longest_rise(surprises: &[f64], left: f64) -> f64 {
    let keeps_enough = |rise: f64| {
        let sums = surprises
            .iter()
            .map(|surprise| (rise * surprise).exp())
            .fold([0.0; 2], |sums, weight| [sums[0] + weight, sums[1] + weight * weight]);
        sums[0] * sums[0] >= KEPT * surprises.len() as f64 * sums[1]
    };
    if keeps_enough(left) {
        return left;
    }
    let halved = |[low, high]: [f64; 2], _| {
        if keeps_enough((low * high).sqrt()) { [(low * high).sqrt(), high] } else { [low, (low * high).sqrt()] }
    };
    (0..12).fold([1e-18 * left, left], halved)[0]
}

/// Systematically, and then shuffled.
fn resampled<T: Clone>(items: &[T], weights: &[f64], count: usize, generator: &mut StdRng) -> Vec<T> {
    let (spacing, mut chosen) = (weights.iter().sum::<f64>() / count as f64, Vec::with_capacity(count));
    let (mut place, mut ahead) = (0, spacing * generator.random::<f64>());
    for _ in 0..count {
        while ahead >= weights[place] && place + 1 < items.len() {
            (ahead, place) = (ahead - weights[place], place + 1);
        }
        chosen.push(items[place].clone());
        ahead += spacing;
    }
    rand::seq::SliceRandom::shuffle(&mut chosen[..], generator);
    chosen
}

/// Moves the draws by Metropolis steps that keep the posterior at this `power`.
fn spread(draws: &mut [Draw], data: &Data, known: usize, power: f64, sweeps: usize, generator: &mut StdRng) {
    let (guides, parameters) = (Vec::from_iter(draws.iter().map(|draw| draw.shares.clone())), draws[0].shares.len());
    let (mut moves, wanted) = (0, (MOVES * parameters as f64).max(1.0) * draws.len() as f64);
    for sweep in 0..sweeps {
        if sweep >= SWEEPS[0] && moves as f64 >= wanted {
            break;
        }
        let seed: u64 = generator.random();
        let of_chunk = |(chunk, draws): (usize, &mut [Draw])| {
            let (mut generator, mut stack, mut moves) = (rng(seed, chunk as u64), Stack::default(), 0);
            for draw in draws {
                let shares = proposal(&draw.shares, &guides, &mut generator);
                if shares.iter().all(|share| (0.0..=1.0).contains(share)) {
                    let tried = Draw { log_likelihoods: data.log_likelihoods(&shares, known, &mut stack), shares };
                    if generator.random::<f64>().ln() < tried.log_density(power) - draw.log_density(power) {
                        (*draw, moves) = (tried, moves + 1);
                    }
                }
            }
            moves
        };
        moves += draws.par_chunks_mut(CHUNK).enumerate().map(of_chunk).sum::<usize>();
    }
}

/// Each kind is symmetric.
fn proposal(from: &[f64], guides: &[Vec<f64>], generator: &mut StdRng) -> Vec<f64> {
    let [a, b] = [(); 2].map(|()| &guides[generator.random_range(0..guides.len())]);
    let (mut to, one, usual) = (from.to_vec(), generator.random_range(0..from.len()), 1.7 / (from.len() as f64).sqrt());
    let (kind, chance): (f64, f64) = generator.random();
    match kind {
        // Anywhere in one range, which finds a solution that no draw has.
        ..0.05 => to[one] = chance,
        // Along one parameter, where the others differ from solution to solution.
        ..0.15 => to[one] += (a[one] - b[one]) * 0.01_f64.powf(chance * chance),
        _ => {
            // A whole difference leads from one solution to another, and a small part of one stays within a narrow solution.
            let share = match kind {
                ..0.22 => 1.0,
                ..0.4 => usual * 0.3 * 0.01_f64.powf(chance),
                _ => usual * 0.3_f64.powf(chance),
            };
            to.iter_mut()
                .zip(a.iter().zip(b))
                .for_each(|(to, (a, b))| *to += share * (a - b) + 1e-12 * (generator.random::<f64>() - 0.5));
        }
    }
    to
}
