//! The readings along one coordinate, and a quick guess of where their character changes.
//!
//! Stretches are judged apart, each by a stand-in model whose cost for every stretch comes from running sums: a
//! Matérn 3/2 process with noise, or a sinusoid. The best cuts then follow by dynamic programming.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;

use ndarray::Array2;

use crate::kernel::markov_step;
use crate::math::linalg::{Pair, Square};
use crate::math::stats::mean_and_variance;
use crate::observe::Observed;
use crate::space::Frame;

/// About so many places are tried for a cut.
const PLACES: usize = 48;
/// Readings on one line stand for all once there are this many.
const LINE: usize = 24;
/// No stretch is taken to be fitted better than to this share of the variance.
const LEAST_RESIDUAL: f64 = 1e-8;

/// What a stretch is like. Variances are shares of that of the whole series.
#[derive(Debug, Clone, Copy, Default)]
pub struct Character {
    /// Minus the log likelihood, up to a constant for each reading.
    cost: f64,
    pub variance: f64,
    pub noise: f64,
    /// A lengthscale, or a period.
    pub length: f64,
}

pub struct Series {
    /// In rising order.
    pub t: Vec<f64>,
    /// With mean 0 and variance 1.
    y: Vec<f64>,
    /// That of the values as they were.
    pub variance: f64,
    /// The readings before which a cut is tried, with both ends.
    cuts: Vec<usize>,
}

/// The character of the stretch between any two cuts.
type Table = Array2<Option<Character>>;

fn offer(best: &mut Option<Character>, found: Character) {
    if found.cost.is_finite() && best.is_none_or(|best| found.cost < best.cost) {
        *best = Some(found);
    }
}

impl Series {
    /// None if the readings do not vary along the coordinate.
    pub fn along(observed: &Observed, frame: &Frame, coordinate: usize) -> Option<Self> {
        let mut pairs: Vec<(f64, f64)> = if coordinate == frame.inputs() {
            let averages = observed.values.columns().into_iter().map(|values| mean_and_variance(values.to_vec()).0);
            frame.outputs.iter().copied().zip(averages).collect()
        } else {
            let pair = |row: usize| (observed.x[[row, coordinate]], observed.values[[row, 0]]);
            liveliest_line(observed, coordinate).into_iter().map(pair).collect()
        };
        pairs.retain(|pair| !pair.1.is_nan());
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mean, variance) = mean_and_variance(pairs.iter().map(|pair| pair.1));
        let (t, y): (Vec<f64>, Vec<f64>) = pairs.iter().map(|&(t, y)| (t, (y - mean) / variance.sqrt())).unzip();
        let gaps: Vec<usize> = (1..t.len()).filter(|&row| t[row] > t[row - 1]).collect();
        let inner = gaps.iter().copied().step_by(gaps.len().div_ceil(PLACES).max(1));
        let cuts = [0].into_iter().chain(inner).chain([t.len()]).collect();
        (variance.is_normal() && !gaps.is_empty()).then_some(Self { t, y, variance, cuts })
    }

    /// The middle of the gap before a reading.
    pub fn before(&self, row: usize) -> f64 {
        self.t[row - 1] + (self.t[row] - self.t[row - 1]) / 2.0
    }

    /// The fewest readings that each of so many strings should have, so that none is spent on a few that agree by chance.
    pub fn fewest(&self, strings: usize) -> usize {
        (self.t.len() / (4 * strings)).clamp(3, 12)
    }

    fn span(&self, rows: &Range<usize>) -> f64 {
        self.t[rows.end - 1] - self.t[rows.start]
    }

    /// The best boundaries for strings that each do or do not oscillate; None if the readings are too few.
    pub fn boundaries(&self, oscillating: &[bool]) -> Option<Vec<f64>> {
        let tables = [false, true].map(|kind| oscillating.contains(&kind).then(|| self.table(kind, &self.cuts)));
        // The cheapest way to end the strings so far at each cut.
        let mut ways: Vec<Option<(f64, Vec<usize>)>> = vec![Some((0.0, vec![]))];
        for &kind in oscillating {
            let table = tables[usize::from(kind)].as_ref()?;
            let ending = |to: usize| {
                let onward = ways.iter().enumerate().filter_map(|(from, way)| {
                    let ((cost, _), stretch) = (way.as_ref()?, table[[from, to]]?);
                    (self.cuts[to] - self.cuts[from] >= self.fewest(oscillating.len()))
                        .then_some((cost + stretch.cost, from))
                });
                let (cost, from) = onward.min_by(|a, b| a.0.total_cmp(&b.0))?;
                Some((cost, [&ways[from].as_ref()?.1[..], &[self.cuts[from]]].concat()))
            };
            ways = (0..self.cuts.len()).map(ending).collect();
        }
        Some(ways.pop()??.1[1..].iter().map(|&row| self.before(row)).collect())
    }

    /// What the readings from `low` to `high` are like; None if they are too few to say.
    pub fn character(&self, [low, high]: [f64; 2], oscillating: bool) -> Option<Character> {
        let [start, end] = [low, high].map(|bound| self.t.partition_point(|&t| t < bound));
        // The cuts are only near the truth, and a few readings from beyond would spoil an exact period.
        let margin = if oscillating { (self.t.len() / PLACES + 1).min(end.saturating_sub(start) / 8) } else { 0 };
        let rows = start + margin..end.checked_sub(margin).filter(|end| *end >= start + margin + 3)?;
        let rough = self.table(oscillating, &[rows.start, rows.end])[[0, 1]]?;
        Some(if oscillating { self.sharpened(&rows, rough) } else { rough })
    }

    fn table(&self, oscillating: bool, cuts: &[usize]) -> Table {
        let (mut table, rows) = (Table::default((cuts.len(), cuts.len())), cuts[0]..cuts[cuts.len() - 1]);
        let (span, distinct) = (self.span(&rows), self.t[rows.clone()].chunk_by(|a, b| a == b).count());
        if span > 0.0 && oscillating {
            // From half a cycle over all to two readings a cycle, in steps of a sixth of a cycle.
            (3..3 * distinct.min(500)).for_each(|sixths| self.try_period(6.0 * span / sixths as f64, cuts, &mut table));
        } else if span > 0.0 {
            let lengths = std::iter::successors(Some(2.0 * span), |length| Some(length / 2.0));
            let resolved = lengths.take_while(|length| *length >= span / distinct as f64);
            resolved.for_each(|length| self.try_length(length, cuts, &mut table));
        }
        table
    }

    fn try_length(&self, length: f64, cuts: &[usize], table: &mut Table) {
        let gaps = (0..self.t.len()).map(|row| self.t[row] - self.t[row.saturating_sub(1)]);
        let steps: Vec<_> = gaps.map(|gap| markov_step(1.0, length, gap)).collect();
        for (from, noise) in
            (0..cuts.len()).flat_map(|from| [1e-5, 1e-3, 0.01, 0.1, 1.0, 10.0].map(|noise| (from, noise)))
        {
            // A constant is filtered beside the values, so that each stretch has its own mean.
            let (mut values, mut ones, mut sums, mut logs) = (Pair::default(), Pair::default(), Square::default(), 0.0);
            let mut covariance = Square(Pair(1.0, 0.0), Pair(0.0, 3.0 / (length * length)));
            for to in from + 1..cuts.len() {
                for (step, y) in steps.iter().zip(&self.y).take(cuts[to]).skip(cuts[to - 1]) {
                    (values, ones) = (step.carry * values, step.carry * ones);
                    covariance = step.carry.around(covariance) + step.fresh;
                    let (variance, errors) = (covariance.0.0 + noise, Pair(y - values.0, 1.0 - ones.0));
                    let gain = covariance.0 * (1.0 / variance);
                    (values, ones) = (values + gain * errors.0, ones + gain * errors.1);
                    covariance = covariance - gain.outer(covariance.0);
                    (sums, logs) = (sums + errors.outer(errors) * (1.0 / variance), logs + variance.ln());
                }
                let (freedom, mean) = ((cuts[to] - cuts[from] - 1) as f64, sums.0.1 / sums.1.1);
                let scale = (sums.0.0 - mean * sums.0.1).max(0.0) / freedom + LEAST_RESIDUAL / noise;
                let cost = 0.5 * (freedom * scale.ln() + logs + sums.1.1.ln());
                let found = Character { cost, variance: scale + mean * mean, noise: scale * noise, length };
                offer(&mut table[[from, to]], found);
            }
        }
    }

    fn try_period(&self, period: f64, cuts: &[usize], table: &mut Table) {
        let mut running = vec![[0.0; 8]];
        for ends in cuts.windows(2) {
            let mut sums = running[running.len() - 1];
            for row in ends[0]..ends[1] {
                let (y, (s, c)) = (self.y[row], (TAU * (self.t[row] - self.t[0]) / period).sin_cos());
                crate::math::simd::add_scaled(&mut sums, 1.0, &[y, c, s, y * y, y * c, y * s, c * c, c * s]);
            }
            running.push(sums);
        }
        for (from, to) in (0..cuts.len()).flat_map(|to| (0..to).map(move |from| (from, to))) {
            let count = (cuts[to] - cuts[from]) as f64;
            let [y, c, s, yy, yc, ys, cc, cs] = std::array::from_fn(|i| (running[to][i] - running[from][i]) / count);
            let (variance, yc, ys) = (yy - y * y, yc - y * c, ys - y * s);
            let (cc, cs, ss) = (cc - c * c, cs - c * s, 1.0 - cc - s * s);
            let determinant = cc * ss - cs * cs;
            if determinant > 1e-3 && count > 5.0 {
                let explained = (ss * yc * yc - 2.0 * cs * yc * ys + cc * ys * ys) / determinant;
                let noise = (variance - explained).max(0.0) + 1e-14;
                // Near enough is all that a coarse period can show, so exactness earns little.
                let cost = 0.5 * count * (noise + 1e-3 * variance + LEAST_RESIDUAL).ln() + 2.0 * count.ln();
                offer(&mut table[[from, to]], Character { cost, variance, noise, length: period });
            }
        }
    }

    /// With the period narrowed down from one of the coarse steps.
    fn sharpened(&self, rows: &Range<usize>, mut best: Character) -> Character {
        for halvings in 0..24 {
            let step = 0.1 / self.span(rows) * 0.5_f64.powi(halvings);
            for frequency in [1.0 / best.length - step, 1.0 / best.length + step] {
                let mut table = Table::default((2, 2));
                self.try_period(1.0 / frequency, &[rows.start, rows.end], &mut table);
                best = table[[0, 1]].filter(|found| found.noise < best.noise).unwrap_or(best);
            }
        }
        best
    }
}

/// The rows of the line along `coordinate` on which the values vary most; all rows if they form no lines.
fn liveliest_line(observed: &Observed, coordinate: usize) -> Vec<usize> {
    let mut lines: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    for row in 0..observed.len() {
        let others = observed.position(row).iter().enumerate().filter(|entry| entry.0 != coordinate);
        lines.entry(others.map(|entry| entry.1.to_bits()).collect()).or_default().push(row);
    }
    let spread = |rows: &Vec<usize>| mean_and_variance(rows.iter().map(|&row| observed.values[[row, 0]])).1;
    let moves =
        |rows: &Vec<usize>| rows.iter().any(|&row| observed.x[[row, coordinate]] != observed.x[[rows[0], coordinate]]);
    let long = lines.into_values().filter(|rows| rows.len() >= LINE && moves(rows));
    long.max_by(|a, b| spread(a).total_cmp(&spread(b))).unwrap_or_else(|| (0..observed.len()).collect())
}
