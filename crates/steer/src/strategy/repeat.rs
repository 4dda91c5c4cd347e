//! Checks for a change, by measuring known positions again.

use gp::math::stats::{quantile, sorted};
use gp::{Model, Result};

use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::monitor::changes::rounds::LAG;
use crate::monitor::changes::{Watch, spots};

/// A round is due at first after so many readings, and then after a fifth as many again, within these limits. A climb keeps
/// to the least.
const FIRST_ROUND: usize = 40;
const BETWEEN_ROUNDS: [usize; 2] = [20, 400];

pub struct Repeat<'a> {
    pub model: &'a Model,
}

impl Repeat<'_> {
    /// Whether a round should begin, or go on. Each cause lapses within a few readings, the `patience`, so that repeats which
    /// are not made cannot hold up the run.
    fn is_due(&self, watch: &Watch, now: f64, patience: usize) -> bool {
        let (first, count) = (watch.trace.first, self.model.readings().len());
        let is_open = watch.rounds.open.as_ref().is_some_and(|round| round.last + patience >= count);
        let most = if self.model.design().steering.acquisition.goal().is_some() {
            BETWEEN_ROUNDS[0]
        } else {
            BETWEEN_ROUNDS[1]
        };
        let between = |count: usize| (count / 5).clamp(BETWEEN_ROUNDS[0], most);
        let marks =
            std::iter::successors(Some(FIRST_ROUND), |mark| Some(mark + between(*mark))).map(|mark| first + mark);
        let (before, mark) =
            marks.take_while(|mark| *mark <= count).fold((None, None), |(_, before), mark| (before, Some(mark)));
        // Readings that were told all at once have had no time to change since, so a whole interval follows them.
        let came_at_once =
            |row: usize| self.model.readings().times(first).received >= self.model.readings().times(row).received;
        let is_scheduled = mark.is_some_and(|mark| {
            watch.rounds.agreed + LAG / 2 <= mark
                && count < mark + patience
                && !came_at_once(before.unwrap_or(mark - 1))
        });
        let is_surprised = || {
            let is_rested = count >= first + 2 * LAG && count >= watch.rounds.agreed + between(count - first) / 2;
            is_rested
                && quantile(&sorted(self.model.engine.innovations(count - 3).into_iter().map(f64::abs)), 0.0) > 2.5
        };
        let is_stale = watch.gaps.fresh_until.is_some_and(|until| now > until);
        !watch.has_changed() && (is_open || is_stale || watch.awaits_gap() || is_scheduled || is_surprised())
    }
}

impl Strategy for Repeat<'_> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let (watch, readings, space) = (Watch::of(self.model), self.model.readings(), batch.space());
        if !self.is_due(&watch, batch.ask.now, 1 + 2 * batch.ask.n + batch.ask.pending.len()) {
            return Ok(());
        }
        let spots = watch.rounds.open.as_ref().map_or(&[][..], |round| &round.spots);
        let mut suspects = Vec::from_iter(spots.iter().filter(|spot| spot.is_suspect));
        suspects.sort_by_key(|spot| (spot.late.len(), spot.late.last().copied()));
        let rows = if suspects.len() >= 2 {
            suspects.iter().map(|spot| spot.early).collect()
        } else {
            let before_gap = watch.gaps.latest.filter(|_| watch.awaits_gap()).or(watch
                .gaps
                .fresh_until
                .filter(|until| batch.ask.now > *until)
                .map(|_| readings.len()));
            let start = watch.rounds.open.as_ref().map_or(readings.len(), |round| round.first);
            let mut rows = spots::telling(self.model, &watch.trace, before_gap.unwrap_or(start.saturating_sub(LAG)));
            rows.retain(|&row| {
                spots.iter().all(|spot| !space.same_position(readings.position(row), readings.position(spot.early)))
            });
            // Rounds take turns among the best, since a drift along a contour does not show.
            let turn = if spots.is_empty() { watch.rounds.count % 3 } else { 0 }.min(rows.len());
            rows.rotate_left(turn);
            // A change shows best beside where it has shown.
            if let Some(suspect) = suspects.first() {
                let away = |row: usize| space.separation(readings.position(row), readings.position(suspect.early));
                rows.sort_by(|a, b| away(*a).total_cmp(&away(*b)));
            }
            rows
        };
        let wanted = if suspects.len() >= 2 { 2 } else { 1 };
        let is_out = |&&row: &&usize| batch.ask.pending.iter().any(|x| space.same_position(x, readings.position(row)));
        let mut left = usize::saturating_sub(wanted, rows.iter().filter(is_out).count());
        for at in rows.into_iter().map(|row| readings.position(row)) {
            if left == 0 || batch.is_full() {
                break;
            }
            let x = batch.region.nearest(at).filter(|x| space.same_position(x, at) && batch.log_chance(x) > -1.0);
            left -= usize::from(x.is_some_and(|x| batch.offer(Suggestion::new(x, None, Reason::Check))));
        }
        Ok(())
    }

    fn crowds(&self) -> bool {
        false
    }
}
