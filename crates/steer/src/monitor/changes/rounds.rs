//! Verdicts on repeats.
//!
//! A round starts with one repeat, and ends there if that agrees. Otherwise a second spot is repeated, and then both in
//! turn. The noise is the scatter of those late readings alone, which takes in the motors' and the beam's own, and which no
//! change has inflated. It takes two spots to show a change, since the early reading of one may have been a spike.

use crate::monitor::beam::checks_the_beam;
use gp::math::stats::{mean_and_variance, quantile, sorted};
use gp::model::Repeats;

use super::trace::{Trace, checks_for_changes};

/// A repeat tests a reading that is at least so many rows older, or that lies before a gap.
pub const LAG: usize = 10;
/// The chance at which steady readings pass for changed, each time that a round is judged. A run has about a dozen rounds.
const FALSE_ALARM: f64 = 0.001;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Verdict {
    #[default]
    Agrees,
    Open,
    Changed,
}

/// A position, by the rows of its readings.
pub struct Spot {
    pub early: usize,
    pub late: Vec<usize>,
    pub is_suspect: bool,
}

impl Spot {
    pub fn late_value(&self, trace: &Trace) -> f64 {
        mean_and_variance(self.late.iter().map(|&row| trace.value(row))).0
    }
}

pub struct Round {
    /// The rows of its first and last repeat.
    pub first: usize,
    pub last: usize,
    pub spots: Vec<Spot>,
}

#[derive(Default)]
pub struct Rounds {
    pub count: usize,
    /// The row after the latest round that agreed.
    pub agreed: usize,
    /// On the latest round.
    pub verdict: Verdict,
    /// That round, unless it agreed.
    pub open: Option<Round>,
}

impl Rounds {
    /// `gap` is the row after the latest long wait.
    pub fn of(trace: &Trace, repeats: &Repeats, gap: Option<usize>) -> Self {
        let (mut rounds, mut earliest) = (Self::default(), std::collections::BTreeMap::new());
        let mut scatters = Vec::new();
        for &(row, first) in
            repeats.0.iter().filter(|repeat| repeat.0 >= trace.first && checks_for_changes(trace.design))
        {
            let early = if first >= trace.first { first } else { *earliest.entry(first).or_insert(row) };
            let is_after_gap = gap.is_some_and(|gap| early < gap && rounds.agreed <= gap && gap <= row);
            rounds
                .open
                .take_if(|round| round.last + 8 * LAG < row || gap.is_some_and(|gap| round.first < gap && gap <= row));
            let first = rounds.open.as_ref().map_or(row, |round| round.first);
            if early + LAG > first && !is_after_gap
                || trace.is_doubted(early)
                || (trace.value(row) + trace.value(early)).is_nan()
            {
                continue;
            }
            rounds.count += usize::from(rounds.open.is_none());
            let round = rounds.open.get_or_insert(Round { first, last: row, spots: Vec::new() });
            round.add(early, row);
            // Where repeats abound, the rounds share the chance that a few would have. A few readings may agree by luck, so the
            // noise is no less than earlier rounds usually showed.
            let (chance, usual) =
                (FALSE_ALARM * (8.0 / rounds.count as f64).min(1.0), quantile(&sorted(scatters.iter().copied()), 0.49));
            rounds.verdict = round.judge(
                trace,
                chance,
                if scatters.len() >= 2 { usual } else { 0.0 },
                1 + usize::from(is_after_gap),
            );
            scatters.extend(
                Some(round.scatter(trace))
                    .filter(|own| own.1 > 0.0 && rounds.verdict == Verdict::Agrees)
                    .map(|own| own.0),
            );
            match rounds.verdict {
                Verdict::Agrees => (rounds.agreed, rounds.open) = (row + 1, None),
                Verdict::Open => {}
                Verdict::Changed => break,
            }
        }
        rounds
    }
}

impl Round {
    fn add(&mut self, early: usize, row: usize) {
        self.last = row;
        match self.spots.iter_mut().find(|spot| spot.early == early) {
            Some(spot) => spot.late.push(row),
            None => self.spots.push(Spot { early, late: vec![row], is_suspect: false }),
        }
    }

    /// The variance of the late readings about their spots' means, and its degrees of freedom.
    fn scatter(&self, trace: &Trace) -> (f64, f64) {
        let freedom = self.spots.iter().map(|spot| spot.late.len() - 1).sum::<usize>() as f64;
        let squares =
            |spot: &Spot| spot.late.len() as f64 * mean_and_variance(spot.late.iter().map(|&row| trace.value(row))).1;
        (self.spots.iter().map(squares).sum::<f64>() / freedom.max(1.0), freedom)
    }

    /// It takes the `fewest` spots to agree.
    fn judge(&mut self, trace: &Trace, chance: f64, least_noise: f64, fewest: usize) -> Verdict {
        let (scatter, freedom) = self.scatter(trace);
        let (scatter, readings) = (scatter.max(least_noise), freedom as usize + self.spots.len());
        let mut repeated = Vec::new();
        for spot in &mut self.spots {
            let (before, after, count) = (trace.value(spot.early), spot.late_value(trace), spot.late.len() as f64);
            let late_noise = spot.late.iter().map(|&row| trace.variance(row)).sum::<f64>() / count;
            let squared_t =
                (after - before).powi(2) / (scatter.max(trace.variance(spot.early)) + scatter.max(late_noise) / count);
            spot.is_suspect = squared_t > 6.0 && trace.is_material(before, after);
            repeated.extend((spot.is_suspect && count > 1.0).then_some(squared_t));
        }
        // The tail of Fisher's F(2, ν), at the second largest t².
        let tail = sorted(repeated)
            .iter()
            .rev()
            .nth(1)
            .map_or(1.0, |second| (1.0 + 2.0 * second / freedom).powf(-0.5 * freedom));
        // A lost beam is no change, and the watch for that needs more readings.
        let is_dark = |spot: &Spot| spot.late_value(trace).abs() < 0.15 * trace.value(spot.early).abs();
        let is_early = readings < 8
            && checks_the_beam(trace.design)
            && self.spots.iter().filter(|spot| spot.is_suspect).all(is_dark);
        match self.spots.iter().filter(|spot| spot.is_suspect).count() {
            _ if tail < chance && !is_early => Verdict::Changed,
            0 if self.spots.len() >= fewest => Verdict::Agrees,
            1 if self.spots.len() >= 3 => Verdict::Agrees,
            _ if readings >= LAG => Verdict::Agrees,
            _ => Verdict::Open,
        }
    }
}
