//! What a climb keeps of other times: of an earlier experiment, of this one before a change, or of other values of a context.

use gp::math::linalg::from_rows;
use gp::math::stats::{highest, sorted};
use gp::{Model, Space};
use ndarray::Array2;

use super::signal::has_signal;
use crate::surface::{Background, DARK, Earlier, PEAK, Sample, Target, glitches, hill_radius, steadied};

/// Under a context, the present is the nearest so many readings for each of the d + 1 that fix a slope.
const PRESENT: usize = 6;

/// Readings of other times that show a signal.
#[derive(Clone)]
pub struct Memory {
    /// The most alike first.
    sample: Sample,
    pub background: Background,
    radius: f64,
    /// Where the best was, and how far above the background.
    pub best: Vec<f64>,
    pub height: f64,
    /// Whether they are another run's, so that their hill is moved and scaled onto the present one.
    pub is_foreign: bool,
}

/// A position with each context as it is `now`.
pub fn in_context(space: &Space, x: &[f64], now: &[(usize, f64)]) -> Vec<f64> {
    let mut x = x.to_vec();
    now.iter().filter(|own| space.inputs[own.0].context).for_each(|&(input, value)| x[input] = value);
    x
}

/// The readings of the present, and the memory of any others. `now` holds the value of each context.
pub fn recalled(model: &Model, target: &Target, now: &[(usize, f64)]) -> (Sample, Option<Memory>) {
    let (space, mut sample) = (&model.design().space, steadied(Sample::within_limits(model, target), model, target));
    let contexts = Vec::from_iter(now.iter().filter(|own| space.inputs[own.0].context));
    if contexts.is_empty() || sample.len() == 0 {
        return (glitches::believed(sample), Memory::of_runs(model, target, now));
    }
    let positions = Vec::from_iter(sample.rows.iter().map(|&row| model.readings().position(row)));
    let moved = Vec::from_iter(positions.iter().map(|x| in_context(space, x, now)));
    sample.points = from_rows(&Vec::from_iter(moved.iter().map(|x| space.unit_features(x))), sample.points.ncols());
    sample.dimensions = sample.dimensions.saturating_sub(contexts.len()).max(1);
    sample.ages = Array2::from_shape_fn((sample.len(), contexts.len()), |(place, kind)| {
        let (input, then, now) =
            (&space.inputs[contexts[kind].0], positions[place][contexts[kind].0], contexts[kind].1);
        let is_short_way = input.distance(then, now) == (then - now).abs();
        input.unit_distance(then, now) * (then - now).signum() * if is_short_way { 1.0 } else { -1.0 }
    });
    // Ages count in the span of the readings, so a context's range does not matter.
    for mut ages in sample.ages.columns_mut() {
        ages /= ages.fold(f64::MIN_POSITIVE, |most, age| age.abs().max(most));
    }
    let distances = Vec::from_iter(sample.ages.outer_iter().map(|ages| ages.dot(&ages).sqrt()));
    let (count, ranked) = (PRESENT * (sample.dimensions + 1), sorted(distances.iter().copied()));
    let reach = ranked[count.min(ranked.len()) - 1];
    sample.ages /= ranked.iter().copied().find(|distance| *distance >= reach && *distance > 1e-6).unwrap_or(1.0);
    let is_present = |&place: &usize| distances[place] <= reach || place + sample.dimensions + 2 >= sample.len();
    let (present, mut others): (Vec<usize>, Vec<usize>) = (0..sample.len()).partition(is_present);
    others.sort_by(|a, b| distances[*a].total_cmp(&distances[*b]));
    let memory = match others.is_empty() {
        true => Memory::of_runs(model, target, now),
        false => Memory::new(&sample, &moved, false).map(|memory| Memory { sample: sample.select(&others), ..memory }),
    };
    (glitches::believed(sample.select(&present)), memory)
}

impl Memory {
    /// None unless the `sample`, which is in the order of measuring and at these `positions`, shows a signal.
    fn new(sample: &Sample, positions: &[Vec<f64>], is_foreign: bool) -> Option<Self> {
        let sample = glitches::believed(Sample { rows: (0..sample.len()).collect(), ..sample.clone() });
        let (background, top) = ((sample.len() >= 4).then(|| Background::of(&sample))?, sample.top());
        let (height, radius, best) = (
            sample.values[top] - background.level,
            hill_radius(&sample, &background, top),
            positions[sample.rows[top]].clone(),
        );
        (height > 0.0 && has_signal(&sample, &background)).then_some(Self {
            sample,
            background,
            radius,
            best,
            height,
            is_foreign,
        })
    }

    /// A run that began at the best of the one before has seen no background, so the older ones stand behind it.
    fn of_runs(model: &Model, target: &Target, now: &[(usize, f64)]) -> Option<Self> {
        let (space, runs) = (&model.design().space, &model.earlier()?.runs);
        let limits = Vec::from_iter(
            model
                .design()
                .steering
                .constraints
                .outputs
                .iter()
                .filter(|limit| !target.outputs().contains(&limit.output)),
        );
        let of_run = |(age, run): (usize, &gp::space::Run)| {
            let readings = run.x.chunks(space.inputs.len()).zip(run.y.chunks(space.outputs.count()));
            let readings =
                readings.filter(|(_, y)| !limits.iter().any(|limit| limit.sign * y[limit.output] > limit.most));
            let readings = readings.map(|(x, y)| (in_context(space, x, now), target.of(|output| y[output])));
            let (positions, values): (Vec<Vec<f64>>, Vec<f64>) = readings.filter(|own| own.1.is_finite()).unzip();
            let points = from_rows(
                &Vec::from_iter(positions.iter().map(|x| space.unit_features(x))),
                space.unit_features(positions.first()?).len(),
            );
            let (count, contexts) = (values.len(), space.inputs.iter().filter(|input| input.context).count());
            // Each run is a kind of time of its own.
            let ages =
                Array2::from_shape_fn((count, contexts + runs.len()), |(_, kind)| f64::from(kind == contexts + age));
            let dimensions = space.dimensions().saturating_sub(contexts).max(1);
            Some((
                Sample {
                    rows: (0..count).collect(),
                    points,
                    values,
                    variances: vec![0.0; count],
                    brevities: vec![1.0; count],
                    dimensions,
                    ages,
                },
                positions,
            ))
        };
        let mut memory: Option<Self> = None;
        for (sample, positions) in runs.iter().enumerate().rev().filter_map(of_run) {
            let sample = glitches::believed(sample);
            let (positions, top) =
                (Vec::from_iter(sample.rows.iter().map(|&row| positions[row].clone())), sample.top());
            memory = match memory.filter(|older| older.is_met_by(&sample)) {
                Some(older) => {
                    let all = sample.with(&older.onto(&sample, &older.background).sample);
                    Some(Self {
                        sample: all,
                        best: positions[top].clone(),
                        height: sample.values[top] - older.background.level,
                        ..older
                    })
                }
                None => Self::new(&sample, &positions, true),
            };
        }
        memory
    }

    /// Whether the `present` readings are on a hill like its own, with too few elsewhere to show their own background.
    pub fn is_met_by(&self, present: &Sample) -> bool {
        let top = present.values[present.top()];
        let (share, is_surveyed) =
            ((top - self.background.level) / self.height, present.apart().len() >= 4 * (present.dimensions + 1));
        share <= 2.0 && (share >= 0.25 || self.background.excess(top) > 2.0 * PEAK) && !(self.is_foreign && is_surveyed)
    }

    /// Its readings for a surface of the `present` ones, which have this `background`.
    pub fn onto(&self, present: &Sample, background: &Background) -> Earlier {
        if !self.is_foreign {
            return Earlier { sample: self.sample.clone(), radius: self.radius, is_foreign: false };
        }
        let (own, top) = (self.sample.top(), present.top());
        let is_lit = |value: f64| {
            self.background.excess(self.sample.values[own]) <= PEAK || self.background.excess(value) > DARK
        };
        let nearness = (0..self.sample.len()).map(|place| {
            if is_lit(self.sample.values[place]) {
                -self.sample.distance(place, self.sample.point(own))
            } else {
                f64::NAN
            }
        });
        let mut sample = self.sample.select(&highest(&Vec::from_iter(nearness), self.sample.len()));
        sample.points += &(&present.points.row(top) - &self.sample.points.row(own));
        let gain = (present.values[top] - background.level).max(background.scatter)
            / (self.sample.values[own] - self.background.level);
        sample.values.iter_mut().for_each(|value| *value = background.level + gain * (*value - self.background.level));
        Earlier { sample, radius: self.radius, is_foreign: true }
    }
}
