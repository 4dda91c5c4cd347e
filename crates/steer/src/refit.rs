//! Fits of an experiment whose world may have changed. The readings before its latest change become earlier maps.

use std::ops::Range;
use std::sync::Arc;

use gp::math::budget;
use gp::model::{FIRST_FIT, Repeats};
use gp::{Design, EarlierMap, ErrorKind, FitOptions, Fitted, Model, Monitor, Past, Readings, Result, Timeline};

use crate::monitor::changes::gaps::Gaps;
use crate::monitor::changes::locate::Found;
use crate::monitor::changes::rounds::{Rounds, Verdict};
use crate::monitor::changes::trace::{Trace, checks_for_changes};
use crate::pilot::Pilot;

/// An experiment's readings, and the changes among them.
pub struct History<'a> {
    pub design: &'a Arc<Design>,
    pub readings: &'a Readings,
    pub previous: Option<&'a Fitted>,
    /// The id of the first reading after each change, rising.
    pub changes: Vec<i64>,
    /// See [`Timeline::vouched`].
    pub vouched: i64,
    pub monitor: &'a dyn Monitor,
}

/// A side fit, which is not the experiment's.
struct Aside<'a>(&'a dyn Monitor);

impl Monitor for Aside<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}

impl History<'_> {
    pub fn timeline(&self) -> Timeline {
        Timeline { latest: self.changes.last().copied().unwrap_or(0), vouched: self.vouched }
    }

    /// Adds the change that the repeats show, if they show one.
    pub fn look_for_change(&mut self) -> Result<Option<Found>> {
        if !checks_for_changes(self.design) {
            return Ok(None);
        }
        let (space, readings) = (&self.design.space, self.readings);
        let outliers = self.previous.map(|fitted| fitted.recipe.outliers.clone()).unwrap_or_default();
        let repeats = Repeats::default().extended(space, readings, &space.places(readings.positions()), 0);
        let (trace, gap) = (Trace::new(self.design, readings, &outliers, self.timeline()), Gaps::of(readings).latest);
        let Rounds { verdict: Verdict::Changed, open: Some(round), agreed, .. } = Rounds::of(&trace, &repeats, gap)
        else {
            return Ok(None);
        };
        let shown = Found::by(&round, &trace);
        // It came after the readings that disagree with their repeats, and after the last round that agreed.
        let suspects = round.spots.iter().filter(|spot| spot.is_suspect);
        let start =
            suspects.map(|spot| spot.early + 1).fold(agreed, usize::max).max(round.first.saturating_sub(budget::CUBIC));
        let rows = readings.row_from(self.timeline().latest).max(start.saturating_sub(budget::LINEAR))..start;
        let located = self.model_of(rows, self.previous.and_then(|fitted| fitted.past.clone())).and_then(|before| {
            shown.clone().located(&round, &trace, &before, start..readings.len().min(round.last + budget::CUBIC), gap)
        });
        let found = unless_cancelled(located)?.unwrap_or(shown);
        self.changes.push(found.observation);
        Ok(Some(found))
    }

    /// The design with what came before the latest change, and the readings since. A change counts once a fit could follow it.
    pub fn present(&self) -> Result<Option<(Arc<Design>, Readings)>> {
        let (readings, starts) = (self.readings, self.changes.iter().map(|&id| (id, self.readings.row_from(id))));
        let starts = Vec::from_iter(starts.filter(|start| start.1 > 0 && start.1 + FIRST_FIT <= readings.len()));
        let Some(&(since, observations)) = starts.last() else { return Ok(None) };
        let ends = Vec::from_iter([0].into_iter().chain(starts.iter().map(|start| start.1)));
        let mut stretches =
            Vec::from_iter(ends.windows(2).map(|ends| ends[0]..ends[1]).filter(|rows| rows.len() >= FIRST_FIT));
        // The last is the most alike, and the longest of the others knows most.
        let (last, mut maps) = (stretches.pop(), Vec::new());
        for rows in stretches.into_iter().max_by_key(Range::len).into_iter().chain(last) {
            let map = self.map_of(rows, &maps);
            maps.extend(unless_cancelled(map)?);
        }
        Ok(Some((
            self.design.after(Arc::new(Past { since, observations, maps }))?,
            readings.select(observations..readings.len()),
        )))
    }

    /// Of some `rows`, which follow the `older` maps. That of the previous fit is kept while it is of the same readings.
    fn map_of(&self, rows: Range<usize>, older: &[Arc<EarlierMap>]) -> Result<Arc<EarlierMap>> {
        let (ids, past) = (&self.readings.ids()[rows.clone()], self.previous.and_then(|fitted| fitted.past.clone()));
        let name = format!("readings {} to {}", ids[0], ids[ids.len() - 1]);
        if let Some(known) =
            past.iter().flat_map(|past| &past.maps).find(|map| map.name == name && map.observations == ids.len())
        {
            return Ok(Arc::clone(known));
        }
        let older = (!older.is_empty())
            .then(|| Arc::new(Past { since: ids[0], observations: rows.start, maps: older.to_vec() }));
        let past = past.filter(|past| self.readings.row_from(past.since) == rows.start).or(older);
        self.model_of(rows, past)?.frozen(&name, self.design).map(Arc::new)
    }

    fn model_of(&self, rows: Range<usize>, past: Option<Arc<Past>>) -> Result<Model> {
        let (design, readings) = (
            past.map_or_else(|| Ok(Arc::clone(self.design)), |past| self.design.after(past))?,
            self.readings.select(rows),
        );
        gp::fit(&design, &readings, None, &FitOptions::default(), &Aside(self.monitor))?.model(&design, &readings)
    }

    /// Of the present, with the error of its map.
    pub fn fit(&self, options: &FitOptions) -> Result<Fitted> {
        let present = self.present()?;
        let (design, readings) =
            present.as_ref().map_or((self.design, self.readings), |(design, readings)| (design, readings));
        self.assessed(gp::fit(design, readings, self.previous_of(design), options, self.monitor)?, design, readings)
    }

    /// The previous fit, unless it is of another time than a `design`.
    pub fn previous_of(&self, design: &Design) -> Option<&Fitted> {
        let since = |past: &Option<Arc<Past>>| past.as_ref().map(|past| past.since);
        self.previous.filter(|fitted| since(&fitted.past) == since(&design.frame.past))
    }

    pub fn assessed(&self, fitted: Fitted, design: &Arc<Design>, readings: &Readings) -> Result<Fitted> {
        assessed(Fitted { timeline: self.timeline(), past: design.frame.past.clone(), ..fitted }, design, readings)
    }
}

fn unless_cancelled<T>(attempt: Result<T>) -> Result<Option<T>> {
    match attempt {
        Err(error) if error.kind == ErrorKind::Cancelled => Err(error),
        attempt => Ok(attempt.ok()),
    }
}

/// A new fit, with the error of its map.
pub fn assessed(mut fitted: Fitted, design: &Arc<Design>, readings: &Readings) -> Result<Fitted> {
    // Its own bound must not take in the earlier ones, or none would ever lapse.
    let earlier = std::mem::take(&mut fitted.error_bounds);
    let progress = Pilot::default().map_error(&fitted.model(design, readings)?)?;
    fitted.relative_error = progress.relative_error;
    fitted.error_bounds = [vec![(fitted.observations, progress.relative_error_bound.unwrap_or(1.0))], earlier].concat();
    Ok(fitted)
}
