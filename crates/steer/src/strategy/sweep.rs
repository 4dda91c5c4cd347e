//! Lines for a fly scan. The gain of a reading is sampled along many tracks, and each pick is the run of pixels with the most
//! gain a second.

use gp::Result;
use gp::math::budget;
use gp::math::linalg::{from_rows, slice};
use gp::math::stats::sobol;
use gp::policy::Lines;
use ndarray::{ArrayView2, s};
use rayon::prelude::*;
use std::ops::Range;

use super::interface::Strategy;
use crate::ask::Reason;
use crate::feasible::batch::Batch;
use crate::feasible::tracks::{Stretch, Track, Tracks};
use crate::search::crowd::{share_left, squared_gap};

/// The gain is sampled at about so many positions, which sets the time of an ask; on so many tracks if there are as many, and
/// within these counts on each.
const SAMPLES: usize = 2048;
const TRACKS: usize = 192;
const CELLS: [usize; 2] = [8, 48];
/// The tracks that are about to be picked are sampled as finely as any, up to so many for a pick and for an ask.
const SECOND_LOOKS: [usize; 2] = [3, 12];
/// Lines are chosen as if starting one took so many times as long. What is left out beside the very best pixels would soon be
/// wanted too, and then cost a start of its own.
const FORESIGHT: f64 = 4.0;

/// The gain of a reading at each of some positions.
type Gains<'a> = Box<dyn FnMut(ArrayView2<f64>) -> Result<Vec<f64>> + 'a>;

pub struct Sweep<'a> {
    lines: Lines,
    /// Without them, it fills the space.
    gains: Option<Gains<'a>>,
    reason: Reason,
    /// The lowest gain, if they can be negative.
    baseline: Option<f64>,
}

impl<'a> Sweep<'a> {
    pub fn blind(lines: Lines, reason: Reason) -> Self {
        Self { lines, gains: None, reason, baseline: None }
    }

    pub fn steered(lines: Lines, gains: impl FnMut(ArrayView2<f64>) -> Result<Vec<f64>> + 'a) -> Self {
        Self { lines, gains: Some(Box::new(gains)), reason: Reason::Acquisition, baseline: None }
    }
}

/// Some pixels of a track, which are taken to gain as much as one of them.
struct Cell {
    pixels: Stretch,
    x: Vec<f64>,
    gain: f64,
    /// The squared distances to the nearest reading, and to the nearest line that is taken.
    to_reading: f64,
    to_taken: f64,
}

impl Strategy for Sweep<'_> {
    fn fill(mut self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let region = batch.region.clone();
        while !batch.is_full() && (self.gains.is_none() || !batch.is_late()) {
            let (before, most) = (batch.picks().len(), TRACKS.max(2 * (batch.ask.n - batch.picks().len())));
            let drawn = batch.within_reach().draw(8 * most, batch.stream(), |x| batch.can_travel_to(x));
            let mut tracks = Tracks::through(&region, self.lines, drawn.outer_iter().map(slice), most);
            if !region.design.steering.repeats {
                let earlier = batch.before.into_iter().flat_map(|before| before.0.positions().into_outer_iter());
                batch
                    .measured
                    .into_outer_iter()
                    .map(slice)
                    .chain(earlier.map(slice))
                    .for_each(|x| tracks.close([x; 2]));
            }
            batch.spans().for_each(|ends| tracks.close(ends));
            let mut plan = Plan {
                best: vec![None; tracks.all.len()],
                cells: self.cells(&tracks.all, batch)?,
                tracks,
                fine: Vec::new(),
            };
            batch.spans().for_each(|ends| plan.keep_clear(0..plan.cells.len(), ends, batch));
            while !batch.is_full()
                && let Some((index, (rate, ends))) = self.next(&mut plan, batch)?
            {
                let pick = plan.tracks.all[index].line(ends, self.gains.is_some().then_some(rate), self.reason);
                let (ends, is_taken) = (pick.ends().map(<[f64]>::to_vec), batch.offer_named(pick));
                plan.tracks.close([&ends[0], &ends[1]]);
                plan.best[index] = None;
                if is_taken && batch.is_move_limited() {
                    break;
                } else if is_taken {
                    plan.keep_clear(0..plan.cells.len(), [&ends[0], &ends[1]], batch);
                }
            }
            if batch.picks().len() == before {
                break;
            }
        }
        Ok(())
    }

    fn crowds(&self) -> bool {
        false
    }
}

/// A line's gain a second, with [`FORESIGHT`], and its first and last pixel.
type Rated = (f64, [i64; 2]);

/// What is known of some tracks.
struct Plan<'a> {
    tracks: Tracks<'a>,
    cells: Vec<Vec<Cell>>,
    /// The best line of each, while that is up to date.
    best: Vec<Option<Option<Rated>>>,
    /// Those that have had a second look.
    fine: Vec<usize>,
}

impl Plan<'_> {
    /// Lowers the gains of some `tracks` near a line that is taken.
    fn keep_clear(&mut self, tracks: Range<usize>, [from, to]: [&[f64]; 2], batch: &Batch) {
        let mut nearest = from.to_vec();
        for (cells, best) in self.cells[tracks.clone()].iter_mut().zip(&mut self.best[tracks]) {
            for cell in cells.iter_mut() {
                (0..nearest.len()).for_each(|input| {
                    nearest[input] = cell.x[input].clamp(from[input].min(to[input]), from[input].max(to[input]))
                });
                let distance = batch.space().separation(&cell.x, &nearest);
                if distance < cell.to_taken {
                    (cell.to_taken, *best) = (distance, None);
                }
            }
            best.take_if(|_| batch.region.design.steering.cost.is_some());
        }
    }
}

impl Sweep<'_> {
    /// The best line, and its track. The best of coarse samples is partly luck, so after second looks it is one of those.
    fn next(&mut self, plan: &mut Plan, batch: &Batch) -> Result<Option<(usize, Rated)>> {
        let leader = |own: &Self, plan: &mut Plan, among: &mut dyn Iterator<Item = usize>| {
            let rated = among.filter_map(|index| {
                let best = plan.best[index]
                    .get_or_insert_with(|| own.best_line(&plan.tracks.all[index], &plan.cells[index], batch));
                Some((index, (*best)?))
            });
            rated.reduce(|best, other| if other.1.0 > best.1.0 { other } else { best })
        };
        let (count, looks) = (plan.cells.len(), SECOND_LOOKS[0].min(SECOND_LOOKS[1] - plan.fine.len()));
        if self.gains.is_none() || looks == 0 {
            return Ok(leader(self, plan, &mut (0..count)));
        }
        for _ in 0..looks {
            let Some((index, _)) = leader(self, plan, &mut (0..count)).filter(|best| !plan.fine.contains(&best.0))
            else {
                break;
            };
            (plan.cells[index], plan.best[index]) =
                (self.cells(&plan.tracks.all[index..=index], batch)?.remove(0), None);
            batch.spans().for_each(|ends| plan.keep_clear(index..index + 1, ends, batch));
            plan.fine.push(index);
        }
        let fine = plan.fine.clone();
        Ok(leader(self, plan, &mut fine.into_iter()).or_else(|| leader(self, plan, &mut (0..count))))
    }

    /// For each track, its open pixels in cells. They line up from track to track, so that those are compared alike.
    fn cells(&mut self, tracks: &[Track], batch: &Batch) -> Result<Vec<Vec<Cell>>> {
        let Some([first, last]) =
            tracks.first().map(|track| track.pixels_within(batch.region.bounds[self.lines.along]))
        else {
            return Ok(Vec::new());
        };
        let count = (SAMPLES / tracks.len()).clamp(CELLS[0], CELLS[1]).min((last - first + 1).max(1) as usize) as i64;
        let (edge, phase) =
            (|cell: i64| first + cell * (last - first + 1) / count, sobol(batch.measured.nrows(), 0, 0));
        let (space, latest) = (batch.space(), batch.measured.nrows().saturating_sub(budget::LINEAR));
        let own_places = batch.places.is_none().then(|| space.places(batch.measured.slice(s![latest.., ..])));
        let places = batch.places.or(own_places.as_ref());
        let of_track = |track: &Track| {
            let cell = |[from, to]: Stretch| {
                let wanted = from + (phase * (to - from + 1) as f64) as i64;
                let open = track
                    .open
                    .iter()
                    .filter(|own| own[0] <= to && from <= own[1])
                    .map(|own| wanted.clamp(own[0], own[1]));
                let x = track.position(open.min_by_key(|pixel| pixel.abs_diff(wanted))?);
                let to_reading = places.map_or(1.0, |places| squared_gap(places, &space.unit_features(&x)));
                Some(Cell { pixels: [from, to], x, gain: 0.0, to_reading, to_taken: f64::INFINITY })
            };
            Vec::from_iter((0..count).filter_map(|own| cell([edge(own), edge(own + 1) - 1])))
        };
        let mut cells: Vec<Vec<Cell>> = tracks.par_iter().map(of_track).collect();
        let points = from_rows(&Vec::from_iter(cells.iter().flatten().map(|cell| cell.x.clone())), space.inputs.len());
        let gains = match &mut self.gains {
            Some(gains) if !points.is_empty() => gains(points.view())?,
            _ => cells.iter_mut().flatten().map(|cell| blind_gain(cell, self.lines.along, batch)).collect(),
        };
        // Scores that can be negative count from the lowest. Where nothing is to be gained, the widest gaps are filled.
        let lowest = *self.baseline.get_or_insert(gains.iter().fold(0.0, |lowest: f64, gain| lowest.min(*gain)));
        for ((cell, gain), chance) in cells.iter_mut().flatten().zip(gains).zip(batch.log_chances(points.view())) {
            cell.gain = (((gain - lowest).clamp(0.0, 1e250) + 1e-200 * cell.to_reading) * chance.exp()).max(0.0);
        }
        Ok(cells)
    }

    /// The gain a second of a track's best line, with its first and last pixel.
    fn best_line(&self, track: &Track, cells: &[Cell], batch: &Batch) -> Option<Rated> {
        let ([fewest, most], along) = (self.lines.points.map(|count| count as i64), self.lines.along);
        let gains = Vec::from_iter(cells.iter().map(|cell| cell.gain * share_left(cell.to_taken, cell.to_reading)));
        let mut sums = vec![0.0];
        cells.iter().zip(&gains).for_each(|(cell, gain)| {
            sums.push(sums[sums.len() - 1] + gain * (cell.pixels[1] - cell.pixels[0] + 1) as f64)
        });
        let gain_before = |pixel: i64| {
            let cell = cells.partition_point(|cell| cell.pixels[1] < pixel);
            sums[cell] + cells.get(cell).map_or(0.0, |own| gains[cell] * (pixel - own.pixels[0]).max(0) as f64)
        };
        let travel = batch.position().map_or(0.0, |x| batch.travel_seconds(&track.position(track.pixel(x[along]))));
        let overhead = FORESIGHT * travel + (FORESIGHT - 1.0) * self.lines.seconds(0);
        let reach = batch.is_move_limited().then(|| track.pixels_within(batch.within_reach().bounds[along]));
        // Unless the start matters, the route turns a line round as it needs.
        let ways: &[i64] = match self.lines.direction {
            Some(way) if way < 0.0 => &[-1],
            None if reach.is_some() => &[1, -1],
            _ => &[1],
        };
        let mut best: Option<Rated> = None;
        for (&[first, last], &way) in track.open.iter().flat_map(|open| ways.iter().map(move |way| (open, way))) {
            let within =
                Vec::from_iter(cells.iter().map(|cell| cell.pixels).filter(|own| own[0] <= last && first <= own[1]));
            let room = if way > 0 { [first, last - fewest + 1] } else { [first + fewest - 1, last] };
            let starts = reach.map_or(room, |reach| [room[0].max(reach[0]), room[1].min(reach[1])]);
            let (entry, exit) = (usize::from(way < 0), usize::from(way > 0));
            for start in
                within.iter().filter(|_| starts[0] <= starts[1]).map(|own| own[entry].clamp(starts[0], starts[1]))
            {
                for end in within.iter().map(|own| own[exit].clamp(first, last)).filter(|end| way * (end - start) >= 0)
                {
                    let points = (way * (end - start) + 1).clamp(fewest, most);
                    let end = start + way * (points - 1);
                    let gain = gain_before(start.max(end) + 1) - gain_before(start.min(end));
                    let rate = gain / (self.lines.seconds(points as usize) + overhead);
                    best = best.filter(|best| best.0 >= rate).or(Some((rate, [start, end])));
                }
            }
        }
        best
    }
}

/// It grows with the gap. A face that lines run beside counts as a reading somewhat beyond it.
fn blind_gain(cell: &mut Cell, along: usize, batch: &Batch) -> f64 {
    let inputs = batch.space().inputs.iter().zip(&batch.region.bounds).zip(&cell.x).enumerate();
    let beside = inputs.filter(|(index, ((input, [low, high]), _))| *index != along && low < high && input.has_faces());
    let to_faces = beside.flat_map(|(_, ((input, ends), &x))| ends.map(|end| input.unit_distance(x, end)));
    cell.to_reading = cell.to_reading.min((3.0 * to_faces.fold(f64::INFINITY, f64::min) + 0.01).powi(2));
    cell.to_reading * cell.to_reading.sqrt()
}
