//! Where lines may run. A *track* is a value of every input but the one that is swept, and its *pixels* are the steps of that.

use std::ops::RangeInclusive;

use gp::policy::Lines;
use gp::{Input, Space};

use super::region::Region;
use crate::ask::{Line, Reason, Suggestion};

/// The first and the last of some adjacent pixels, counted from the input's `min`.
pub type Stretch = [i64; 2];

pub struct Track<'a> {
    region: &'a Region<'a>,
    lines: Lines,
    /// Any of its positions.
    pub x: Vec<f64>,
    /// Those that can be swept without leaving the region, between the pixels either. They rise.
    pub open: Vec<Stretch>,
}

impl<'a> Track<'a> {
    pub fn new(region: &'a Region<'a>, lines: Lines, x: Vec<f64>) -> Self {
        let mut track = Self { region, lines, x, open: Vec::new() };
        let (input, bounds) = (track.input(), region.bounds[lines.along]);
        for [from, to] in region.design.steering.constraints.stretches(&track.x, lines.along, bounds) {
            // Where two stretches meet, or a turn is complete, lies a pixel that is not theirs.
            let is_open = |pixel: i64| {
                let x = track.position(pixel);
                let is_within = from <= x[lines.along] && x[lines.along] <= to;
                is_within && region.contains(&x) && !(input.periodic && x[lines.along] == input.max)
            };
            let [first, last] = track.pixels_within([from, to]);
            let stretch = [first + i64::from(!is_open(first)), last - i64::from(!is_open(last))];
            track.open.extend((stretch[0] <= stretch[1]).then_some(stretch));
        }
        track
    }

    fn input(&self) -> &'a Input {
        &self.region.design.space.inputs[self.lines.along]
    }

    /// The pixel that is nearest to a value of the swept input.
    pub fn pixel(&self, value: f64) -> i64 {
        ((value - self.input().min) / self.lines.step).round().clamp(-1e15, 1e15) as i64
    }

    pub fn pixels_within(&self, ends: [f64; 2]) -> Stretch {
        self.region.steps_within(self.lines.along, ends).map(|count| count.clamp(-1e15, 1e15) as i64)
    }

    pub fn position(&self, pixel: i64) -> Vec<f64> {
        let mut x = self.x.clone();
        x[self.lines.along] = self.region.at_step(self.lines.along, pixel as f64);
        x
    }

    /// Whether `x` is on it, or would be at another value of the swept input.
    pub fn holds(&self, x: &[f64]) -> bool {
        let inputs = self.region.design.space.inputs.iter().zip(self.x.iter().zip(x)).enumerate();
        inputs
            .filter(|own| own.0 != self.lines.along)
            .all(|(_, (input, (&a, &b)))| input.distance(a, b) <= input.tolerance_at(a.min(b)))
    }

    pub fn close(&mut self, [first, last]: Stretch) {
        let met = self.open.partition_point(|own| own[1] < first)..self.open.partition_point(|own| own[0] <= last);
        if !met.is_empty() {
            let left = [[self.open[met.start][0], first - 1], [last + 1, self.open[met.end - 1][1]]];
            self.open.splice(met, left.into_iter().filter(|own| own[0] <= own[1]));
        }
    }

    /// Closes all but some `pixels`.
    pub fn keep_only(&mut self, mut pixels: Vec<i64>) {
        pixels.extend([i64::MIN / 2, i64::MAX / 2]);
        pixels.sort_unstable();
        pixels.windows(2).filter(|pair| pair[1] > pair[0] + 1).for_each(|pair| self.close([pair[0] + 1, pair[1] - 1]));
    }

    /// From one pixel to another.
    pub fn line(&self, [from, to]: [i64; 2], score: Option<f64>, reason: Reason) -> Suggestion {
        let line = Line { end: self.position(to), points: from.abs_diff(to) as usize + 1 };
        Suggestion { line: Some(line), ..Suggestion::new(self.position(from), score, reason) }
    }

    /// Whether a line between two of its positions is open, and one that the instrument can sweep.
    pub fn allows(&self, ends: [&[f64]; 2]) -> bool {
        let [from, to] = ends.map(|x| self.pixel(x[self.lines.along]));
        let lengths: RangeInclusive<usize> = self.lines.points[0]..=self.lines.points[1];
        lengths.contains(&(from.abs_diff(to) as usize + 1))
            && self.lines.direction.is_none_or(|way| way * (to - from) as f64 >= 0.0)
            && self.open.iter().any(|own| own[0] <= from.min(to) && from.max(to) <= own[1])
    }

    /// The shortest line through its own position. It starts there if there is room.
    pub fn shortest(&self, reason: Reason) -> Option<Suggestion> {
        let (pixel, length) = (self.pixel(self.x[self.lines.along]), self.lines.points[0] as i64 - 1);
        let &[first, last] =
            self.open.iter().find(|own| own[0] <= pixel && pixel <= own[1] && own[1] - own[0] >= length)?;
        let rises = self.lines.direction.map_or(pixel + length <= last, |way| way > 0.0);
        let start = if rises { pixel.min(last - length) } else { pixel.max(first + length) };
        Some(self.line([start, if rises { start + length } else { start - length }], None, reason))
    }
}

/// Some tracks, in an order in which those that hold a position are quickly found.
pub struct Tracks<'a> {
    pub all: Vec<Track<'a>>,
    space: &'a Space,
    /// The input that they are sorted by.
    key: Option<usize>,
}

impl<'a> Tracks<'a> {
    /// Those of the first of some `positions`, up to `most`.
    pub fn through<'p>(
        region: &'a Region<'a>,
        lines: Lines,
        positions: impl Iterator<Item = &'p [f64]>,
        most: usize,
    ) -> Self {
        let (space, mut seen) = (&region.design.space, std::collections::HashSet::new());
        let is_new = |x: &&[f64]| {
            seen.insert(Vec::from_iter(
                (0..x.len()).filter(|&input| input != lines.along).map(|input| x[input].to_bits()),
            ))
        };
        let mut all =
            Vec::from_iter(positions.filter(is_new).take(most).map(|x| Track::new(region, lines, x.to_vec())));
        let varies = |input: usize| region.bounds[input][0] < region.bounds[input][1];
        let key = (0..space.inputs.len())
            .find(|&input| input != lines.along && varies(input) && !space.inputs[input].periodic);
        key.into_iter().for_each(|key| all.sort_by(|a, b| a.x[key].total_cmp(&b.x[key])));
        let mut tracks = Self { all, space, key };
        if let Some(candidates) = &region.candidates {
            let mut listed = vec![Vec::new(); tracks.all.len()];
            for x in candidates.outer_iter().map(gp::math::linalg::slice) {
                tracks
                    .holding(x)
                    .into_iter()
                    .for_each(|track| listed[track].push(tracks.all[track].pixel(x[lines.along])));
            }
            tracks.all.iter_mut().zip(listed).for_each(|(track, pixels)| track.keep_only(pixels));
        }
        tracks
    }

    fn holding(&self, x: &[f64]) -> Vec<usize> {
        let near = self.key.map_or(0..self.all.len(), |key| {
            let tolerance = self.space.inputs[key].tolerance_at(x[key]);
            let below = |end: f64| self.all.partition_point(|track| track.x[key] < end);
            below(x[key] - 2.0 * tolerance)..below((x[key] + 2.0 * tolerance).next_up())
        });
        near.filter(|&track| self.all[track].holds(x)).collect()
    }

    /// Closes the pixels from one position to another, on whichever tracks hold both.
    pub fn close(&mut self, ends: [&[f64]; 2]) {
        for index in self.holding(ends[0]) {
            let track = &mut self.all[index];
            let [from, to] = ends.map(|x| track.pixel(x[track.lines.along]));
            track.close(if track.holds(ends[1]) { [from.min(to), from.max(to)] } else { [from; 2] });
        }
    }
}
