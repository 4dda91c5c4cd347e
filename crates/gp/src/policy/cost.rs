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

    /// Orders `stops` into a short route from `start`: nearest first, then stretches are reversed while that helps. Each stop is
    /// entered at one of its `ends` and left at the other, and can be turned round if there is a `flip`.
    pub fn route<T>(
        &self,
        space: &Space,
        start: Option<&[f64]>,
        stops: &mut [T],
        ends: impl Fn(&T) -> [&[f64]; 2],
        flip: Option<fn(&mut T)>,
    ) {
        // From the end of the stop before `next` to one end of another.
        let leg = |stops: &[T], next: usize, to: usize, end: usize| {
            let from = next.checked_sub(1).map(|previous| ends(&stops[previous])[1]).or(start);
            from.zip(stops.get(to)).map_or(0.0, |(from, to)| self.travel(space, from, ends(to)[end]))
        };
        for next in 0..stops.len() {
            let entries =
                (next..stops.len()).flat_map(|to| (0..=usize::from(flip.is_some())).map(move |end| (to, end)));
            let nearest =
                entries.map(|(to, end)| (leg(stops, next, to, end), to, end)).min_by(|a, b| a.0.total_cmp(&b.0));
            let (_, to, end) = nearest.unwrap_or((0.0, next, 0));
            stops.swap(next, to);
            flip.filter(|_| end == 1).into_iter().for_each(|flip| flip(&mut stops[next]));
        }
        let Some(flip) = flip else { return };
        let count = stops.len();
        let mut legs = Vec::from_iter((0..=count).map(|next| leg(stops, next, next, 0)));
        for _ in 0..10 {
            let mut improved = false;
            for (first, last) in (0..count).flat_map(|first| (first..count).map(move |last| (first, last))) {
                let (present, into) = ((legs[first] + legs[last + 1]) * (1.0 - 1e-9), leg(stops, first, last, 1));
                let out =
                    || stops.get(last + 1).map_or(0.0, |to| self.travel(space, ends(&stops[first])[0], ends(to)[0]));
                if into < present && into + out() < present {
                    (legs[first], legs[last + 1], improved) = (into, out(), true);
                    legs[first + 1..=last].reverse();
                    stops[first..=last].reverse();
                    stops[first..=last].iter_mut().for_each(flip);
                }
            }
            if !improved {
                return;
            }
        }
    }
}
