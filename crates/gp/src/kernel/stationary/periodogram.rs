//! The strongest plane waves in scattered readings, from which periods and frequencies start.
//!
//! A wave's power is the sum of squares that it explains beside a constant (the periodogram of Lomb and Scargle, with
//! a floating mean). Each wave found is subtracted before the next is sought, so that neither its side lobes nor a
//! trend pass for further peaks.

use std::f64::consts::TAU;

use crate::math::simd::{dot, vectorized};
use crate::math::stats::{mean_and_variance, quantile, rng, sorted};
use crate::observe::Observed;
use crate::space::{Frame, lattice};

/// Of more values, so many are taken at random.
const MOST_VALUES: usize = 2048;
const MOST_CYCLES: f64 = 512.0;
const MOST_WAVES: usize = 12;
/// A wave with fewer cycles across the readings is a trend, and shows no period.
const FEWEST_CYCLES: f64 = 1.5;

#[derive(Debug, Clone)]
pub struct Wave {
    /// Cycles per unit of each coordinate.
    pub frequency: Vec<f64>,
    /// The fraction of the readings' variance that it explains.
    pub share: f64,
}

/// Waves, in the order in which they were found: the strongest first.
#[derive(Debug, Clone, Default)]
pub struct Periodogram {
    pub waves: Vec<Wave>,
    /// The width of the readings along each coordinate.
    spans: Vec<f64>,
    /// The share below which a wave could be noise, as a fraction of what was left before it.
    noise: f64,
}

impl Periodogram {
    /// Up to `count` waves in the coordinates `on`. For some of the readings, pass `observed.select(rows)`.
    pub fn of(observed: &Observed, frame: &Frame, on: &[usize], count: usize) -> Self {
        let Some((mut samples, spans)) = Samples::of(observed, frame, on) else { return Self::default() };
        let (total, values, mut waves) = (dot(&samples.y, &samples.y), samples.y.len(), Vec::new());
        // Each wave uses up an amplitude, a phase and its frequencies.
        for _ in 0..count.min(MOST_WAVES).min((values - 1) / (2 + on.len())) {
            let cycles = samples.refined(samples.scan());
            let share = samples.subtract(&cycles) / total;
            if share.is_nan() || share < 1e-9 {
                break;
            }
            waves.push(Wave { frequency: cycles.iter().zip(&spans).map(|(n, span)| n / span).collect(), share });
        }
        Self { waves, spans, noise: 1.0 - (100.0 * values as f64).powf(-2.0 / values as f64) }
    }

    /// The periods along one of `on`, likeliest first. A harmonic stands for its fundamental, if that shows too.
    pub fn periods(&self, axis: usize) -> Vec<f64> {
        let (mut left, mut seen) = (1.0, Vec::new());
        for wave in &self.waves {
            let cycles = wave.frequency[axis].abs() * self.spans[axis];
            seen.extend((cycles >= FEWEST_CYCLES).then_some((cycles, wave.share > self.noise * left)));
            left -= wave.share;
        }
        let is_multiple = |high: f64, low: f64| (high - low * (high / low).round().clamp(1.0, 6.0)).abs() < 0.25;
        let mut fundamentals: Vec<f64> = Vec::new();
        for &(cycles, _) in &seen {
            if !fundamentals.iter().any(|&known| is_multiple(cycles, known)) {
                let below = seen.iter().filter(|&&(low, clear)| clear && low > 3.0 && is_multiple(cycles, low));
                let order = below.map(|low| (cycles / low.0).round()).filter(|order| *order <= 3.0).fold(1.0, f64::max);
                fundamentals.push(cycles / order);
            }
        }
        fundamentals.iter().map(|cycles| self.spans[axis] / cycles).collect()
    }
}

/// Values about their mean, at positions scaled to [0, 1]. Frequencies are then counts of cycles.
struct Samples {
    /// A list for each coordinate.
    x: Vec<Vec<f64>>,
    y: Vec<f64>,
    /// The most cycles that the spacing resolves along each coordinate.
    resolved: Vec<f64>,
}

/// The cosine and the sine of a wave's phase at each sample.
type Phases = (Vec<f64>, Vec<f64>);

impl Samples {
    /// With the width of the readings along each coordinate; None if there are too few to show a wave.
    fn of(observed: &Observed, frame: &Frame, on: &[usize]) -> Option<(Self, Vec<f64>)> {
        let (size, outputs) = (observed.values.len(), observed.values.ncols());
        let mut chosen = rand::seq::index::sample(&mut rng(0, 0), size, size.min(MOST_VALUES)).into_vec();
        chosen.sort_unstable();
        let mut cells: Vec<(usize, usize)> = chosen.iter().map(|cell| (cell / outputs, cell % outputs)).collect();
        cells.retain(|&cell| !observed.values[cell].is_nan());
        if cells.len() < 6 {
            return None;
        }
        let mean = |values: ndarray::ArrayView1<f64>| mean_and_variance(values.iter().copied()).0;
        let means: Vec<f64> = observed.values.columns().into_iter().map(mean).collect();
        let mut y: Vec<f64> = cells.iter().map(|&cell| observed.values[cell] - means[cell.1]).collect();
        let (level, variance) = mean_and_variance(y.iter().copied());
        y.iter_mut().for_each(|y| *y = (*y - level) / variance.sqrt().max(f64::MIN_POSITIVE));
        // Scattered over several coordinates, n points resolve far fewer cycles than their gaps along one suggest.
        let most = (4.0 * (y.len() as f64).powf(1.0 / frame.inputs().max(on.len()) as f64)).min(MOST_CYCLES);
        let (mut samples, mut spans) = (Self { x: Vec::new(), y, resolved: Vec::new() }, Vec::new());
        for &c in on {
            let at = |&(row, output): &(usize, usize)| *observed.x.get([row, c]).unwrap_or(&frame.outputs[output]);
            let order = sorted(cells.iter().map(at));
            let span = Some(order[order.len() - 1] - order[0]).filter(|span| *span > 0.0).unwrap_or(1.0);
            let gaps = sorted(order.windows(2).map(|pair| (pair[1] - pair[0]) / span).filter(|gap| *gap > 1e-6));
            samples.resolved.push(if gaps.is_empty() { 0.0 } else { (0.5 / quantile(&gaps, 0.5)).min(most) });
            samples.x.push(cells.iter().map(|cell| (at(cell) - order[0]) / span).collect());
            spans.push(span);
        }
        Some((samples, spans))
    }

    fn phases(&self, cycles: &[f64]) -> Phases {
        let phase = |sample: usize| TAU * self.x.iter().zip(cycles).map(|(x, cycles)| x[sample] * cycles).sum::<f64>();
        (0..self.y.len()).map(|sample| phase(sample).sin_cos()).map(|(sin, cos)| (cos, sin)).unzip()
    }

    /// The power of a wave, and the amplitudes of its cosine and its sine.
    #[inline(always)]
    fn fit(&self, (cos, sin): &Phases, ones: &[f64]) -> (f64, [f64; 2]) {
        let (count, c, s, squares) = (ones.len() as f64, dot(cos, ones), dot(sin, ones), dot(cos, cos));
        // On an even raster, the sine of the highest frequency vanishes at every point.
        let slack = 1e-7 * count;
        let (cc, ss) = (squares - c * c / count + slack, count - squares - s * s / count + slack);
        let (cs, yc, ys) = (dot(cos, sin) - c * s / count, dot(&self.y, cos), dot(&self.y, sin));
        let amplitudes = [ss * yc - cs * ys, cc * ys - cs * yc].map(|top| top / (cc * ss - cs * cs));
        (amplitudes[0] * yc + amplitudes[1] * ys, amplitudes)
    }

    /// The strongest wave from `from` on along one axis, with its power. Each phase is the last one turned a little.
    fn scan_line(&self, from: &[f64], axis: usize, step: f64, last: f64) -> (f64, Vec<f64>) {
        let turn: Vec<f64> = (0..from.len()).map(|other| if other == axis { step } else { 0.0 }).collect();
        let (mut phases, (turn_cos, turn_sin)) = (self.phases(from), self.phases(&turn));
        let (ones, mut best) = (vec![1.0; self.y.len()], (0.0, from.to_vec()));
        vectorized!({
            for count in 0..=((last - from[axis]) / step + 1e-6) as usize {
                let power = self.fit(&phases, &ones).0;
                if power > best.0 {
                    (best.0, best.1[axis]) = (power, from[axis] + count as f64 * step);
                }
                for ((cos, sin), (c, s)) in phases.0.iter_mut().zip(&mut phases.1).zip(turn_cos.iter().zip(&turn_sin)) {
                    (*cos, *sin) = (*cos * c - *sin * s, *sin * c + *cos * s);
                }
            }
        });
        best
    }

    /// The strongest wave along any one axis or, in two or three coordinates, on a lattice over all directions.
    fn scan(&self) -> Vec<f64> {
        let size = self.x.len();
        let along = |axis: usize| self.scan_line(&vec![0.0; size], axis, 0.25, self.resolved[axis]);
        let mut found: Vec<_> = (0..size).map(along).collect();
        if let 2 | 3 = size {
            let reach = |axis: usize| self.resolved[axis].min(if size == 2 { 24.0 } else { 5.0 });
            let steps = |axis: usize| if axis == 0 { 0 } else { (2.0 * reach(axis) + 1e-6) as i32 };
            let halves = |axis: usize| (-steps(axis)..=steps(axis)).map(|step| f64::from(step) / 2.0).collect();
            let starts = lattice(&(0..size).map(halves).collect::<Vec<_>>());
            found.extend(starts.outer_iter().map(|from| self.scan_line(&from.to_vec(), 0, 0.5, reach(0))));
        }
        found
            .into_iter()
            .reduce(|best, next| if next.0 > best.0 * (1.0 + 1e-9) { next } else { best })
            .unwrap_or_default()
            .1
    }

    /// The top of the peak near `cycles`.
    fn refined(&self, mut cycles: Vec<f64>) -> Vec<f64> {
        let ones = vec![1.0; self.y.len()];
        let power = |cycles: &[f64]| self.fit(&self.phases(cycles), &ones).0;
        let mut best = power(&cycles);
        for step in (0..8).map(|halvings| 0.2 * 0.5_f64.powi(halvings)) {
            for (axis, sign) in (0..cycles.len()).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
                let mut moved = cycles.clone();
                moved[axis] += sign * step;
                let found = power(&moved);
                if found > best * (1.0 + 1e-9) && moved[axis].abs() <= self.resolved[axis] {
                    (best, cycles) = (found, moved);
                }
            }
        }
        cycles
    }

    /// Takes a wave out of the values, and gives its power.
    fn subtract(&mut self, cycles: &[f64]) -> f64 {
        let phases = self.phases(cycles);
        let (power, [a, b]) = self.fit(&phases, &vec![1.0; self.y.len()]);
        let wave: Vec<f64> = phases.0.iter().zip(&phases.1).map(|(cos, sin)| a * cos + b * sin).collect();
        let level = mean_and_variance(wave.iter().copied()).0;
        self.y.iter_mut().zip(wave).for_each(|(y, wave)| *y -= wave - level);
        power
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::testing::{design, sampled};

    fn of(inputs: usize, count: usize, signal: impl Fn(&[f64]) -> f64) -> Periodogram {
        let design = design(inputs, serde_json::json!({ "transform": "none" }), Value::Null);
        let readings = sampled(&design, count, 0.1, signal);
        let observed = design.first_recipe(&readings).observe(&design, &readings, 0..count);
        Periodogram::of(&observed, &design.frame, &(0..inputs).collect::<Vec<_>>(), 6)
    }

    #[test]
    fn a_period_shows_through_a_trend_and_its_own_stronger_harmonic() {
        let wave = |x: f64, period: f64| (TAU * x / period).sin();
        let signal =
            |x: &[f64]| 30.0 * x[0] * x[0] + 0.5 * wave(x[0], 0.09) + wave(x[0], 0.045) + 0.4 * wave(x[0], 0.027);
        let periods = of(1, 200, signal).periods(0);
        assert!((periods[0] / 0.09 - 1.0).abs() < 0.01 && (periods[1] / 0.027 - 1.0).abs() < 0.01, "{periods:?}");
    }

    #[test]
    fn an_oblique_wave_is_found() {
        let wave = &of(2, 150, |x| (TAU * (3.3 * x[0] - 5.1 * x[1])).cos()).waves[0];
        assert!((wave.frequency[0] - 3.3).abs() < 0.05 && (wave.frequency[1] + 5.1).abs() < 0.05, "{wave:?}");
        assert!(wave.share > 0.9);
    }

    #[test]
    fn too_few_readings_show_nothing() {
        assert!(of(1, 5, |x| x[0]).periods(0).is_empty());
    }
}
