//! Noticing that the beam may have been lost: a run of readings far below all those around them.
//!
//! The judge is the neighbouring readings and not the posterior, which has already been told the run, and whose refit
//! would explain it as noise or as fine detail.

use std::ops::Range;

use super::ask::Ask;
use super::feasible::{batch::Batch, region::Region};
use crate::math::linalg::slice;
use crate::math::stats::{highest, stride};
use crate::math::tree::Among;
use crate::{Acquisition, Design, Model, Readings};

/// Runs are sought among the latest readings: as many as hold so many values, within these counts.
const SEARCHED_VALUES: usize = 1 << 14;
const SEARCHED: [usize; 2] = [64, 1024];
/// A reading is missing its signal if each of its nearest others is this many times the brightest of the run.
const CONTRAST: f64 = 5.0;
const WITNESSES: usize = 3;
/// If they are counts, the witnesses must promise the first many, and the spot of a check the second.
const LEAST_COUNTS: [f64; 2] = [5.0, 15.0];
/// So many such readings make a suspect if they lie apart, and so many if they could all be in one dark patch.
const FEWEST: [usize; 2] = [3, 6];
/// Of a longer run, an even sample of about this many is judged.
const JUDGED: usize = 16;
/// A check shows the beam if it reads this share of what is expected, and is clear of the run.
const PASS_SHARE: f64 = 0.3;
/// So many of the brightest readings are considered for a check.
const BRIGHTEST: usize = 32;

/// A run of readings in doubt, and the one reading that will settle it.
#[derive(Debug, Clone, PartialEq)]
pub struct DarkRun {
    /// The ids of its first and last reading.
    pub ids: [i64; 2],
    /// Whether it reaches to the latest reading. The check is then at a bright spot, and a dark reading condemns the run.
    /// Otherwise the check repeats a position of the run, and a bright one does.
    pub is_ongoing: bool,
    pub check: Vec<f64>,
    /// That with which the spot was seen to be bright.
    pub exposure: f64,
    /// A [`Readings::intensity`] from this on is bright.
    pub threshold: f64,
}

impl Design {
    /// By default where the signal is mapped or maximised under the default model, and no limit makes a spot unsafe.
    pub fn checks_the_beam(&self) -> bool {
        let steering = &self.steering;
        let seeks_signal = matches!(steering.acquisition, Acquisition::Adaptive | Acquisition::Optimum(1.0))
            && steering.objectives.iter().all(|objective| objective.1 > 0.0);
        let is_usual = self.model.kernel.is_none() && !self.takes_labels() && !steering.constraints.is_safe();
        steering.beam_check.unwrap_or(seeks_signal && is_usual)
    }
}

/// The longest suspect run that starts after the reading `judged`, if `ask` may hand out a check for it.
pub fn dark_run(model: &Model, ask: &Ask, judged: i64) -> Option<DarkRun> {
    let (design, readings) = (model.design(), model.readings());
    if !design.checks_the_beam() {
        return None;
    }
    let first = readings.len().saturating_sub((SEARCHED_VALUES / readings.outputs()).clamp(SEARCHED[0], SEARCHED[1]));
    let levels: Vec<f64> = (first..readings.len()).map(|row| readings.intensity(row).abs()).collect();
    let mut runs: Vec<Run> = (valleys(&levels).into_iter())
        .map(|(rows, ceiling)| Run { model, rows: first + rows.start..first + rows.end, ceiling })
        .filter(|run| readings.ids()[run.rows.start] > judged)
        .collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.rows.len()));
    runs.iter().find_map(|run| run.suspected(ask))
}

/// Each stretch that is entered, and unless it is the last also left, by a level over twice its highest; and that highest.
fn valleys(levels: &[f64]) -> Vec<(Range<usize>, f64)> {
    let (mut found, mut falling) = (Vec::new(), Vec::<usize>::new());
    for end in 0..=levels.len() {
        let next = levels.get(end).copied().unwrap_or(f64::INFINITY);
        while let Some(top) = falling.pop_if(|top| levels[*top] <= next) {
            let walls = falling.last().filter(|&&before| levels[before].min(next) > 2.0 * levels[top]);
            found.extend(walls.map(|before| (before + 1..end, levels[top])).filter(|own| own.0.len() >= FEWEST[0]));
        }
        falling.push(end);
    }
    found
}

struct Run<'a> {
    model: &'a Model,
    rows: Range<usize>,
    /// The size of its brightest reading.
    ceiling: f64,
}

/// A row, the least that its nearest readings outside the run read, and the squared distance to the farthest of those.
struct Expectation {
    row: usize,
    level: f64,
    reach: f64,
}

impl Run<'_> {
    fn suspected(&self, ask: &Ask) -> Option<DarkRun> {
        let (readings, space) = (self.model.readings(), &self.model.design().space);
        let judged = self.rows.clone().step_by(self.rows.len().div_ceil(JUDGED));
        let missing: Vec<Expectation> =
            judged.filter_map(|row| self.expected(row)).filter(|own| self.stands_out(own, LEAST_COUNTS[0])).collect();
        let is_apart = |a: &Expectation, b: &Expectation| {
            space.separation(readings.position(a.row), readings.position(b.row)) > 4.0 * a.reach.max(b.reach)
        };
        let is_scattered = missing.iter().any(|a| missing.iter().any(|b| is_apart(a, b)));
        if missing.len() < FEWEST[usize::from(!is_scattered)] || !self.is_intensity() {
            return None;
        }
        let ask = ask.in_context(self.model.design(), readings.positions());
        let mut batch = Batch::new(Region::new(self.model.design(), &ask).ok()?, readings.positions(), &ask);
        batch.places = Some(&self.model.places);
        let is_ongoing = self.rows.end == readings.len();
        let mut spots = if is_ongoing { self.bright_spots() } else { missing };
        spots.retain(|spot| self.stands_out(spot, LEAST_COUNTS[1]));
        spots.sort_by(|a, b| b.level.total_cmp(&a.level));
        let (spot, check) = spots.iter().find_map(|spot| Some((spot, self.open_position(&batch, spot)?)))?;
        let as_before = readings.exposure(spot.row);
        Some(DarkRun {
            ids: [readings.ids()[self.rows.start], readings.ids()[self.rows.end - 1]],
            is_ongoing,
            check,
            exposure: self.model.design().steering.exposure.map_or(as_before, |range| range.nearest(as_before)),
            threshold: (PASS_SHARE * spot.level).max(0.5 * CONTRAST * self.ceiling),
        })
    }

    /// For a row outside the run, its own reading is one of the witnesses.
    fn expected(&self, row: usize) -> Option<Expectation> {
        let (places, outside) = (&self.model.places, Among { except: [self.rows.start, self.rows.end], ..Among::ALL });
        let witnesses = places.nearest(places.point(row), WITNESSES, outside);
        let level = witnesses.iter().map(|near| self.model.readings().intensity(near.1)).fold(f64::INFINITY, f64::min);
        Some(Expectation { row, level, reach: witnesses.get(WITNESSES - 1)?.0 })
    }

    fn stands_out(&self, own: &Expectation, least_counts: f64) -> bool {
        let readings = self.model.readings();
        let is_count = self.model.design().counting.is_some() || is_whole(readings, self.rows.start - 1);
        own.level > CONTRAST * self.ceiling && (!is_count || own.level * readings.exposure(own.row) >= least_counts)
    }

    /// A signal that goes well below 0 merely passes through it.
    fn is_intensity(&self) -> bool {
        let readings = self.model.readings();
        let levels = (0..readings.len()).step_by(stride(readings.len())).map(|row| readings.intensity(row));
        let [least, most] = levels.fold([0.0_f64; 2], |[least, most], level| [least.min(level), most.max(level)]);
        -least < most / CONTRAST
    }

    /// Bright readings among bright ones, with no reading of the run nearby: that may be the edge of a beam stop.
    fn bright_spots(&self) -> Vec<Expectation> {
        let (readings, places) = (self.model.readings(), &self.model.places);
        let rows: Vec<usize> = (0..self.rows.start).step_by(stride(self.rows.start)).collect();
        let levels: Vec<f64> = rows.iter().map(|&row| readings.intensity(row)).collect();
        let is_clear = |&row: &usize| {
            places.nearest(places.point(row), WITNESSES + 1, Among::ALL).iter().all(|near| !self.rows.contains(&near.1))
        };
        let brightest = highest(&levels, BRIGHTEST).into_iter().map(|place| rows[place]);
        brightest.filter(is_clear).filter_map(|row| self.expected(row)).collect()
    }

    /// The spot itself. Where that may not be repeated, a bright spot is stood in for by an open position among its witnesses.
    fn open_position(&self, batch: &Batch, spot: &Expectation) -> Option<Vec<f64>> {
        let (space, center) = (batch.space(), self.model.readings().position(spot.row));
        let is_allowed = |x: &[f64]| batch.is_free(x) && space.separation(x, center) <= spot.reach;
        if let Some(x) = batch.region.nearest(center).filter(|x| space.same_position(x, center) && is_allowed(x)) {
            return Some(x);
        }
        if self.rows.contains(&spot.row) {
            return None;
        }
        let around = batch.region.around(center, |input| space.inputs[input].reach(center[input], spot.reach.sqrt()));
        let drawn = around.draw_quickly(64, 0);
        let nearer = |a: &&[f64], b: &&[f64]| space.separation(a, center).total_cmp(&space.separation(b, center));
        drawn.outer_iter().map(slice).filter(|x| is_allowed(x)).min_by(nearer).map(<[f64]>::to_vec)
    }
}

fn is_whole(readings: &Readings, row: usize) -> bool {
    let told = readings.intensity(row) * readings.exposure(row);
    (told - told.round()).abs() < 1e-9 * told.abs()
}
