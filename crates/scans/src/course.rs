//! How a column's numbers move from row to row, which tells a scanned motor from one that jitters and from a detector.

use super::scan::{Cell, MOST_ROWS, Scan};

/// A readback that stands still wanders by less than this share of its value, or of its unit.
const JITTER: f64 = 2e-3;
const ROUNDING: f64 = 1e-12;
/// In fewer rows, some of a log's many columns are in order by chance.
pub(super) const FEW_ROWS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Motion {
    /// One way only.
    Line,
    /// Through the same levels in order, each for as long as the others: an axis of a mesh, or repeated passes.
    Raster,
    Scattered,
}

pub(super) struct Course {
    pub motion: Motion,
    /// Whether it is in steps of one size.
    pub is_even: bool,
    /// Whether it is a line in which each step is like the one before.
    pub is_gradual: bool,
    /// For each row, the rank of its level among them all. None for a gap.
    pub levels: Vec<Option<usize>>,
    pub level_count: usize,
    range: f64,
    magnitude: f64,
    /// The median change from one row to the next.
    usual_step: f64,
}

impl Course {
    pub fn of(scan: &Scan, column: usize) -> Self {
        let path: Vec<f64> = numbers(scan, column).collect();
        let values = distinct(scan, column);
        let steps: Vec<f64> = path.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let widest_gap = values.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
        // The least value of each level. A readback scatters about its levels, by much less than they are apart.
        let floors = |tolerance: f64| -> Vec<f64> {
            values.chunk_by(|below, above| above - below <= tolerance).map(|level| level[0]).collect()
        };
        let rank = |floors: &[f64], value: f64| floors.partition_point(|&floor| floor <= value) - 1;
        let is_ordered = |floors: &Vec<f64>| is_raster(path.iter().map(|&value| rank(floors, value)), floors.len());
        let (motion, floors) = match () {
            () if is_line(&steps) => (Motion::Line, floors(0.0)),
            () if let Some(floors) = [0.0, widest_gap / 4.0].into_iter().map(floors).find(is_ordered) => {
                (Motion::Raster, floors)
            }
            () => (Motion::Scattered, floors(0.0)),
        };
        let gaps: Vec<f64> = floors.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let usual_gap = median(gaps.clone());
        let is_like = |a: f64, b: f64| (a - b).abs() <= 0.1 * b.abs();
        let even_gaps = gaps.iter().filter(|&&gap| is_like(gap, usual_gap)).count();
        let gradual_steps = steps.windows(2).filter(|pair| is_like(pair[0], pair[1])).count();
        // A detector also scatters about two levels, on either side of an edge.
        let is_edge = floors.len() == 2 && values.len() > 2;
        let (least, greatest) = (values.first().copied().unwrap_or(0.0), values.last().copied().unwrap_or(0.0));
        Self {
            motion,
            is_even: motion != Motion::Scattered && !is_edge && 10 * even_gaps >= 9 * gaps.len(),
            is_gradual: motion == Motion::Line && 10 * gradual_steps >= 8 * steps.len(),
            levels: cells(scan, column).map(|value| Some(rank(&floors, value?))).collect(),
            level_count: floors.len(),
            range: greatest - least,
            magnitude: least.abs().max(greatest.abs()),
            usual_step: median(steps.iter().map(|step| step.abs()).collect()),
        }
    }

    pub fn is_stepped(&self) -> bool {
        self.motion != Motion::Scattered
    }

    /// Whether it only wanders a little about one value.
    pub fn jitters(&self) -> bool {
        self.is_rounding() || (!self.is_stepped() && self.is_slight())
    }

    /// Whether its order, if it has any, may be that of jitter by chance.
    pub fn may_jitter(&self) -> bool {
        self.is_slight() && (self.levels.len() < FEW_ROWS || self.level_count <= 2)
    }

    fn is_slight(&self) -> bool {
        self.range <= JITTER * self.magnitude.max(1.0)
    }

    /// Whether it varies by no more than arithmetic leaves in a constant.
    pub fn is_rounding(&self) -> bool {
        !self.is_even && self.range <= ROUNDING * self.magnitude.max(1.0)
    }

    /// Whether it usually stays near its last value, as a motor does in a mesh that is ragged or flown.
    pub fn is_smooth(&self) -> bool {
        self.usual_step <= self.range / 8.0
    }
}

/// A readback may stall or slip back now and then.
fn is_line(steps: &[f64]) -> bool {
    let (net, travel) = (steps.iter().sum::<f64>(), steps.iter().map(|step| step.abs()).sum::<f64>());
    let onward = steps.iter().filter(|step| **step * net.signum() > 0.0).count();
    net.abs() > 0.9 * travel && 10 * onward > 8 * steps.len()
}

/// Each move is to the next level, but for a turn or a jump back at either end. A snake stays twice as long at a turn.
fn is_raster(levels: impl Iterator<Item = usize>, count: usize) -> bool {
    let levels: Vec<usize> = levels.collect();
    let stays: Vec<(usize, usize)> = levels.chunk_by(|a, b| a == b).map(|stay| (stay[0], stay.len())).collect();
    let [(first, usual), ref between @ .., (_, last)] = stays[..] else { return false };
    let is_end = |level: usize| level == 0 || level + 1 == count;
    let is_move = |from: usize, to: usize| from.abs_diff(to) == 1 || (is_end(from) && is_end(to));
    is_end(first)
        && stays.windows(2).all(|pair| is_move(pair[0].0, pair[1].0))
        && stays.windows(3).all(|three| is_end(three[1].0) || three[0].0 != three[2].0)
        && between.iter().all(|&(level, rows)| rows == usual || (is_end(level) && rows == 2 * usual))
        && last <= usual
}

fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

fn cells(scan: &Scan, column: usize) -> impl Iterator<Item = Option<f64>> {
    (0..scan.row_count().min(MOST_ROWS)).map(move |row| match scan.cell(row, column) {
        Cell::Number(value) if value.abs() <= crate::LARGEST_NUMBER => Some(value),
        // It will be refused, with its remedy, once the column is read.
        Cell::Ambiguous(text) => text.replace(',', ".").parse().ok(),
        _ => None,
    })
}

fn numbers(scan: &Scan, column: usize) -> impl Iterator<Item = f64> {
    cells(scan, column).flatten()
}

/// None unless the column varies.
pub(super) fn range(scan: &Scan, column: usize) -> Option<[f64; 2]> {
    let ends = numbers(scan, column).fold([f64::MAX, f64::MIN], |[min, max], value| [min.min(value), max.max(value)]);
    (ends[0] < ends[1]).then_some(ends)
}

pub(super) fn distinct(scan: &Scan, column: usize) -> Vec<f64> {
    let mut values: Vec<f64> = numbers(scan, column).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}
