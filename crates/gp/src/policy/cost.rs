//! The time that a measurement takes, travel included.

use crate::spec::{self, At};
use crate::{Result, Space};

#[derive(Debug, Clone)]
pub struct Cost {
    /// In the input's units a second. An input that is not listed moves at once.
    speeds: Vec<(usize, f64)>,
    pub(super) measure_seconds: f64,
}

impl Cost {
    pub fn new(node: &At<spec::Cost>, space: &Space) -> Result<Self> {
        let speeds = space.by_input(&node.speeds())?.iter().map(|(input, speed)| (*input, speed.0)).collect();
        Ok(Self { speeds, measure_seconds: node.measure_seconds.map_or(1.0, |seconds| seconds.0) })
    }

    /// Every motor crosses its range in a second.
    pub fn even(space: &Space) -> Self {
        Self {
            speeds: space.inputs.iter().map(|input| input.range()).enumerate().filter(|own| own.1 > 0.0).collect(),
            measure_seconds: 0.0,
        }
    }

    /// The motors move together, so the slowest decides.
    fn travel(&self, space: &Space, from: &[f64], to: &[f64]) -> f64 {
        let seconds =
            self.speeds.iter().map(|&(input, speed)| space.inputs[input].distance(from[input], to[input]) / speed);
        seconds.fold(0.0, f64::max)
    }

    /// Never 0, or standing still would be worth more than any gain.
    pub fn seconds(&self, space: &Space, from: &[f64], to: &[f64]) -> f64 {
        let crossing =
            self.speeds.iter().map(|&(input, speed)| space.inputs[input].range() / speed).fold(1e-100, f64::max);
        self.measure_seconds.max(1e-2 * crossing) + self.travel(space, from, to)
    }

    /// Orders `stops` into a short route from `start`: nearest first, then stretches are reversed while that helps.
    pub fn route<T>(&self, space: &Space, start: Option<&[f64]>, stops: &mut [T], place: impl Fn(&T) -> &[f64]) {
        let leg = |stops: &[T], after: usize, to: usize| {
            let from = after.checked_sub(1).map(|previous| place(&stops[previous])).or(start);
            from.zip(stops.get(to)).map_or(0.0, |(from, to)| self.travel(space, from, place(to)))
        };
        for next in 0..stops.len() {
            let nearest = (next..stops.len()).min_by(|&a, &b| leg(stops, next, a).total_cmp(&leg(stops, next, b)));
            stops.swap(next, nearest.unwrap_or(next));
        }
        for _ in 0..10 {
            let mut improved = false;
            for first in 0..stops.len() {
                for last in first + 1..stops.len() {
                    let present = leg(stops, first, first) + leg(stops, last + 1, last + 1);
                    if leg(stops, first, last) + leg(stops, first + 1, last + 1) < present * (1.0 - 1e-9) {
                        stops[first..=last].reverse();
                        improved = true;
                    }
                }
            }
            if !improved {
                return;
            }
        }
    }
}
