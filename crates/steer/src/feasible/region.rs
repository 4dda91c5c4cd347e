//! The positions that an ask may suggest: a box or a list, within the constraints and on the motors' steps.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::ask::Ask;
use gp::json::child;
use gp::math::linalg::{select_rows, slice};
use gp::math::stats::{rng, sobol};
use gp::space::lattice;
use gp::{Design, Error, Input, Model, Result};

/// A box of motor steps with no more positions than this is treated as the list of them.
pub const LARGEST_LIST: usize = 16_384;
/// How many positions in a box are tried before it is taken to have no room.
const TRIES: usize = 1 << 16;

/// A survey is not worth its readings in moves shorter than this share of the range.
const WALK: f64 = 0.2;

#[derive(Clone)]
pub struct Region<'a> {
    pub design: &'a Design,
    /// For each input; both ends are equal for one that is fixed.
    pub bounds: Vec<[f64; 2]>,
    pub candidates: Option<Arc<Array2<f64>>>,
    /// The field to blame if there is no room.
    pointer: &'static str,
}

impl<'a> Region<'a> {
    pub fn new(design: &'a Design, ask: &Ask) -> Result<Self> {
        let (inputs, mut bounds) = (&design.space.inputs, design.space.bounds());
        let mut candidates = ask.candidates.clone().or_else(|| design.candidates.clone());
        let outside = |field: &str, input: usize, given: String| {
            let Input { name, min, max, .. } = &inputs[input];
            let detail = format!(
                "/{field} has {given} for {name:?}, but it must lie within [{min}, {max}], the lower end first."
            );
            Error::invalid(child(&format!("/{field}"), name), detail)
        };
        for &(input, [low, high]) in &ask.bounds {
            bounds[input] = [low.max(inputs[input].min), high.min(inputs[input].max)];
            if bounds[input][0] > bounds[input][1] {
                return Err(outside("bounds", input, format!("[{low}, {high}]")));
            }
        }
        for &(input, value) in &ask.fixed {
            if inputs[input].context {
                // It is whatever it is, so every candidate gets it, and it may have left its range.
                candidates.iter_mut().for_each(|list| Arc::make_mut(list).column_mut(input).fill(value));
                bounds[input] = [value; 2];
                continue;
            }
            if !(inputs[input].min..=inputs[input].max).contains(&value) {
                return Err(outside("fixed", input, value.to_string()));
            }
            let slack = if candidates.is_some() { inputs[input].tolerance_at(value) } else { 0.0 };
            bounds[input] = [value - slack, value + slack];
        }
        design.steering.constraints.tighten(&mut bounds);
        let causes = [
            (ask.candidates.is_some(), "/candidates"),
            (!ask.fixed.is_empty(), "/fixed"),
            (!ask.bounds.is_empty(), "/bounds"),
            (!design.steering.constraints.is_empty(), "/steering/constraints"),
        ];
        let pointer = causes.iter().find(|cause| cause.0).map_or("/candidates", |cause| cause.1);
        Ok(Self { design, bounds, candidates, pointer })
    }

    /// All of it, with each context as the latest reading has it.
    pub fn present(model: &'a Model) -> Result<Self> {
        Self::new(model.design(), &Ask::default().in_context(model.design(), model.readings().positions()))
    }

    /// The part within `reach` of `center` along each input, in the input's units.
    pub fn around(&self, center: &[f64], reach: impl Fn(usize) -> f64) -> Self {
        self.narrowed(center, |input, center| [center - reach(input), center + reach(input)])
    }

    /// The part within a `share` of each range from `center`, on the input's own scale. It has the centre's choices.
    pub fn near(&self, center: &[f64], share: f64) -> Self {
        self.narrowed(center, |input, center| match &self.design.space.inputs[input] {
            input if input.choices.is_empty() => [-share, share].map(|by| input.moved(center, by)),
            _ => [center; 2],
        })
    }

    pub fn near_in_any_choice(&self, center: &[f64], share: f64) -> Self {
        self.narrowed(center, |input, center| match &self.design.space.inputs[input] {
            input if input.choices.is_empty() => [-share, share].map(|by| input.moved(center, by)),
            input => [input.min, input.max],
        })
    }

    fn narrowed(&self, center: &[f64], ends: impl Fn(usize, f64) -> [f64; 2]) -> Self {
        let narrowed = self.bounds.iter().zip(center).enumerate().map(|(input, (&[low, high], &center))| {
            let [from, to] = ends(input, center.max(low).min(high));
            let wraps = self.design.space.inputs[input].periodic && (from < low || to > high);
            if wraps { [low, high] } else { [low.max(from), high.min(to)] }
        });
        Self { bounds: narrowed.collect(), ..self.clone() }
    }

    /// If `max_move` is so short that crossing the region is a long walk: the shortest, as a share of its range.
    pub fn pace(&self) -> Option<f64> {
        let share = |&(input, most): &(usize, f64)| most / self.design.space.inputs[input].range();
        self.design.steering.constraints.max_move.iter().map(share).reduce(f64::min).filter(|pace| *pace < WALK)
    }

    pub fn contains(&self, x: &[f64]) -> bool {
        self.bounds.iter().zip(x).all(|([low, high], x)| low <= x && x <= high)
            && self.design.steering.constraints.allow(x)
    }

    /// A sample less the points that [`Self::draw`] piles on the faces, which an average would count too much.
    pub fn evenly(&self, sample: ArrayView2<f64>) -> Array2<f64> {
        let inputs = &self.design.space.inputs;
        let piles = |input: usize| {
            self.candidates.is_none() && inputs[input].step.is_none() && self.bounds[input][0] < self.bounds[input][1]
        };
        let on_face = |row: usize| {
            (0..inputs.len()).any(|input| piles(input) && self.bounds[input].contains(&sample[[row, input]]))
        };
        let inside: Vec<usize> = (0..sample.nrows()).filter(|&row| !on_face(row)).collect();
        if inside.is_empty() { sample.to_owned() } else { select_rows(sample, &inside) }
    }

    /// The first and last motor step within an input's bounds; None if it moves freely or is fixed.
    fn steps(&self, index: usize) -> Option<[f64; 2]> {
        let [low, high] = self.bounds[index];
        self.design.space.inputs[index].step.filter(|_| low != high).map(|_| self.steps_within(index, [low, high]))
    }

    /// The first and last step of an input that has some, between two values.
    pub fn steps_within(&self, index: usize, [low, high]: [f64; 2]) -> [f64; 2] {
        let input = &self.design.space.inputs[index];
        let step = input.step.unwrap_or(1.0);
        let slack = 1e-9 + 4.0 * f64::EPSILON * input.min.abs().max(input.max.abs()) / step;
        [((low - input.min) / step - slack).ceil(), ((high - input.min) / step + slack).floor()]
    }

    pub fn at_step(&self, index: usize, count: f64) -> f64 {
        let (input, [low, high]) = (&self.design.space.inputs[index], self.bounds[index]);
        (input.min + count * input.step.unwrap_or(0.0)).max(low).min(high)
    }

    /// Brings `x` into the box and onto the motors' steps, and tells whether it may then be suggested.
    pub fn settle(&self, x: &mut [f64]) -> bool {
        for (index, (x, input)) in x.iter_mut().zip(&self.design.space.inputs).enumerate() {
            let [low, high] = self.bounds[index];
            *x = x.max(low).min(high);
            if let (Some([first, last]), Some(step)) = (self.steps(index), input.step) {
                if first > last {
                    return false;
                }
                *x = self.at_step(index, ((*x - input.min) / step).round().clamp(first, last));
            }
            if input.periodic && *x == input.max && low == input.min {
                *x = low;
            }
        }
        self.contains(x)
    }

    /// As [`Self::settle`], sliding along any linear constraint that is in the way.
    pub fn slide(&self, x: &mut [f64]) -> bool {
        self.settle(x) || {
            self.design.steering.constraints.project(&self.design.space, x, &self.bounds);
            self.settle(x)
        }
    }

    /// The candidate or motor step that is nearest to `wanted`, if it may be suggested.
    pub fn nearest(&self, wanted: &[f64]) -> Option<Vec<f64>> {
        let Some(candidates) = &self.candidates else {
            let mut x = wanted.to_vec();
            return self.settle(&mut x).then_some(x);
        };
        self.closest(candidates.view(), wanted).filter(|x| self.contains(x))
    }

    pub fn closest(&self, rows: ArrayView2<f64>, goal: &[f64]) -> Option<Vec<f64>> {
        let measured = rows.outer_iter().map(slice).map(|x| (self.design.space.separation(x, goal), x));
        measured.min_by(|a, b| a.0.total_cmp(&b.0)).map(|nearest| nearest.1.to_vec())
    }

    /// Every position that there is, if they can be listed.
    pub fn listed(&self) -> Option<Arc<Array2<f64>>> {
        if self.candidates.is_some() {
            return self.candidates.clone();
        }
        let ends =
            |input: usize| self.steps(input).or((self.bounds[input][0] == self.bounds[input][1]).then_some([0.0; 2]));
        let ends: Vec<[f64; 2]> = (0..self.bounds.len()).map(ends).collect::<Option<_>>()?;
        let counts = || ends.iter().map(|[first, last]| (last - first + 1.0).max(0.0));
        if counts().map(|count| count.max(1.0)).product::<f64>() > LARGEST_LIST as f64 {
            return None;
        }
        let axes = counts().enumerate().map(|(index, count)| {
            let input = &self.design.space.inputs[index];
            let values = (0..count as usize).map(|k| self.at_step(index, ends[index][0] + k as f64));
            values
                .filter(|&value| !(input.periodic && value == input.max && self.bounds[index][0] == input.min))
                .collect()
        });
        Some(Arc::new(lattice(&axes.collect::<Vec<_>>())))
    }

    /// Up to `count` positions, one per row, or an error if there are none. Any first few are evenly spread.
    pub fn sample(&self, count: usize) -> Result<Array2<f64>> {
        let found = self.draw(count, 0, |_| true);
        if found.nrows() > 0 {
            return Ok(found);
        }
        let detail = "The bounds, steps, candidates and constraints together leave no room: no position meets them all. \
                      Loosen or remove one of them.";
        Err(Error::invalid(self.pointer, detail))
    }

    /// Up to `count` of the positions that `accept` takes. Each `stream` gives others.
    pub fn draw(&self, count: usize, stream: u64, accept: impl Fn(&[f64]) -> bool) -> Array2<f64> {
        self.draw_among(TRIES, count, stream, accept)
    }

    /// The same for a part that may well be empty, and is not worth a long search.
    pub fn draw_quickly(&self, count: usize, stream: u64) -> Array2<f64> {
        self.draw_among(4 * count, count, stream, |_| true)
    }

    fn draw_among(&self, tries: usize, count: usize, stream: u64, accept: impl Fn(&[f64]) -> bool) -> Array2<f64> {
        let (inputs, mut rng) = (self.bounds.len(), rng(self.design.seed, stream + 3));
        let mut found: Vec<f64> = Vec::new();
        if let Some(list) = self.listed() {
            let mut inside: Vec<&[f64]> = list.rows().into_iter().map(slice).filter(|x| self.contains(x)).collect();
            inside.shuffle(&mut rng);
            found.extend(inside.into_iter().filter(|x| accept(x)).take(count).flatten());
        } else if self.bounds.iter().all(|[low, high]| low <= high) {
            let scrambling = rng.random();
            // A little of the sequence falls outside and lands on the faces, where uncertainty is often greatest.
            let overhang = 0.02 / inputs as f64;
            let point = |index: usize| -> Vec<f64> {
                let unit = |input| sobol(index, input, scrambling) * (1.0 + 2.0 * overhang) - overhang;
                (0..inputs)
                    .map(|input| {
                        self.design.space.inputs[input].moved_within(
                            self.bounds[input],
                            self.bounds[input][0],
                            unit(input),
                        )
                    })
                    .collect()
            };
            let allowed = |mut x: Vec<f64>| (self.settle(&mut x) && accept(&x)).then_some(x);
            found.extend((0..tries.min(1024 + 32 * count)).map(point).filter_map(allowed).take(count).flatten());
            if found.len() < count * inputs / 8 || found.is_empty() {
                // Too thin to hit by chance, as a simplex in many inputs is: slide onto it, and mix such points.
                let mut edge: Vec<Vec<f64>> =
                    (0..count.max(64)).map(point).filter_map(|mut x| self.slide(&mut x).then_some(x)).collect();
                for index in 1..edge.len() {
                    let (other, share) = (edge[rng.random_range(0..index)].clone(), rng.random::<f64>());
                    edge.push(edge[index].iter().zip(other).map(|(a, b)| a + share * (b - a)).collect());
                }
                let further = (1024..tries).map(point);
                let missing = count - found.len() / inputs;
                found.extend(edge.into_iter().rev().chain(further).filter_map(allowed).take(missing).flatten());
            }
        }
        Array2::from_shape_vec((found.len() / inputs, inputs), found).expect("whole positions were added")
    }
}
