//! Learning the fields: first the same everywhere, then departing from that at each knot as far as the readings ask.

use std::array::from_fn;

use rand::Rng;

use super::layout::{Layout, Shares};
use super::vecchia::{Numbers, Sample, Vecchia};
use crate::fit::monitor::Monitor;
use crate::kernel::paciorek::{entry, width};
use crate::math::knots::Knots;
use crate::math::lbfgs::{Effort, maximize};
use crate::math::stats::rng;
use crate::{Error, Result};

/// Adam's steps, their first size, and its memories of the gradient and of its square.
const STEPS: usize = 40;
const RATE: f64 = 0.4;
const MEMORIES: [f64; 2] = [0.7, 0.9];
/// The likelihood is averaged over departures of this many prior deviations from each knot's numbers, as in variational
/// inference. At its bare maximum the fields trace the readings themselves, and half of all intervals miss.
const JITTER: f64 = 0.5;

/// The prior deviations of one knot's departures, all in logarithms.
#[derive(Clone, Copy)]
pub struct Freedom {
    pub amplitude: f64,
    pub noise: f64,
    /// Of the amplitude and the noise together.
    pub both: f64,
    pub length: f64,
    /// Of each entry of the stretch, less its trace.
    pub shape: f64,
    /// Whether the noise may jump from one knot's cell to the next, and the search starts from a smooth, noisy map.
    pub is_patchy: bool,
}

/// What was learned, in the units of the [`Sample`] that it was learned from.
pub struct Learned<const D: usize> {
    /// The unit of each coordinate of the knots.
    pub lengths: [f64; D],
    pub knots: Knots,
    /// Its `fields` are those of the knots.
    pub numbers: Numbers<D>,
}

/// The numbers that hold everywhere as one list: the fields, the broad deviation and lengths, and the mean.
struct Uniform<const D: usize> {
    center: Vec<f64>,
    /// The step in a number for a unit step of the search, under which the likelihood bends about as much as a knot's.
    unit: f64,
}

impl<const D: usize> Uniform<D> {
    const FIELDS: usize = Vecchia::<D>::FIELDS;
    const COUNT: usize = Self::FIELDS + D + 2;

    fn first_guess(readings: usize, is_noisy: bool) -> Self {
        let mut center = vec![0.0; Self::COUNT];
        (center[0], center[width(D)], center[Self::FIELDS]) = (-0.3, if is_noisy { -1.0 } else { -2.5 }, -1.0);
        let spacing = (readings as f64).powf(-1.0 / D as f64);
        for i in 0..D {
            center[entry(i, i)] = if is_noisy { 0.3 } else { (2.0 * spacing).min(0.3) }.ln();
            center[Self::FIELDS + 1 + i] = -0.7;
        }
        Self { center, unit: 3.0 / (readings as f64).sqrt() }
    }

    fn values(&self, place: &[f64]) -> Vec<f64> {
        self.center.iter().zip(place).map(|(center, place)| center + self.unit * place).collect()
    }

    /// With the fields repeated for so many `rows`.
    fn numbers(&self, place: &[f64], rows: usize) -> Numbers<D> {
        let values = self.values(place);
        let (fields, rest) = values.split_at(Self::FIELDS);
        Numbers {
            fields: fields.repeat(rows),
            broad: rest[0],
            broad_lengths: from_fn(|i| rest[1 + i]),
            mean: rest[D + 1],
        }
    }

    /// The log prior at `place`, and the gradient of that plus a likelihood whose derivatives are `d`.
    fn with_prior(&self, place: &[f64], d: &Numbers<D>) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; Self::FIELDS];
        d.fields.iter().enumerate().for_each(|(at, d)| gradient[at % Self::FIELDS] += d);
        gradient.extend([d.broad].into_iter().chain(d.broad_lengths).chain([d.mean]));
        let mut value = 0.0;
        // A normal prior on a linear combination of the numbers.
        let mut hold = |terms: &[(usize, f64)], deviation: f64| {
            let z = terms.iter().map(|&(at, factor)| factor * self.unit * place[at]).sum::<f64>() / deviation;
            value -= 0.5 * z * z;
            terms.iter().for_each(|&(at, factor)| gradient[at] -= factor * z / deviation);
        };
        [(0, 1.5), (width(D), 2.0), (Self::FIELDS, 1.5), (Self::COUNT - 1, 1.0)]
            .iter()
            .for_each(|own| hold(&[(own.0, 1.0)], own.1));
        let broad = |i: usize| Self::FIELDS + 1 + i;
        for i in 0..D {
            hold(&[(entry(i, i), 1.0)], 1.5);
            hold(&[(broad(i), 1.0)], 0.5);
            for j in 0..i {
                hold(&[(entry(i, j), 1.0)], 0.35);
                // Two scales that are stretched in different directions would take the inputs to act separately.
                hold(&[(entry(i, i), 1.0), (entry(j, j), -1.0), (broad(i), -1.0), (broad(j), 1.0)], 0.35);
            }
        }
        (value, gradient.iter().map(|slope| slope * self.unit).collect())
    }
}

impl Freedom {
    /// The matrix from a knot's standard normal numbers to its fields, a row for each number.
    fn loadings<const D: usize>(&self) -> Vec<Vec<f64>> {
        let row = |entries: Vec<(usize, f64)>| {
            let mut row = vec![0.0; width(D) + 1];
            entries.into_iter().for_each(|(field, loading)| row[field] += loading);
            row
        };
        let diagonal = |loading: f64| (0..D).map(move |i| (entry(i, i), loading));
        let mut rows = vec![
            row(vec![(0, self.amplitude)]),
            row(vec![(width(D), self.noise)]),
            row(vec![(0, self.both), (width(D), self.both)]),
            row(diagonal(self.length).collect()),
        ];
        for i in (0..D).filter(|_| D > 1) {
            rows.push(row(diagonal(-self.shape / D as f64).chain([(entry(i, i), self.shape)]).collect()));
            rows.extend((0..i).map(|j| row(vec![(entry(i, j), self.shape * std::f64::consts::FRAC_1_SQRT_2)])));
        }
        rows
    }
}

/// `sample` has each input's range as its unit.
pub fn learn<const D: usize>(
    mut sample: Sample<D>,
    freedom: Freedom,
    seed: u64,
    monitor: &dyn Monitor,
) -> Result<Learned<D>> {
    let (count, fields) = (sample.x.len(), Uniform::<D>::FIELDS);
    let mut uniform = Uniform::<D>::first_guess(count, freedom.is_patchy);
    let mut place = learn_uniform(&sample, &uniform)?;
    // From here on the lengths that were found are the units, so that neighbours and knots respect them.
    let logs: [f64; D] = from_fn(|i| uniform.values(&place)[entry(i, i)]);
    for (i, log) in logs.iter().enumerate() {
        sample.x.iter_mut().for_each(|x| x[i] /= log.exp());
        uniform.center[entry(i, i)] -= log;
        uniform.center[fields + 1 + i] -= log;
    }

    let (vecchia, layout, loadings) = (Vecchia::new(&sample), Layout::new(&sample.x), freedom.loadings::<D>());
    let knots = layout.knots.widths.len();
    let at_knots = |place: &[f64]| {
        let mut numbers = uniform.numbers(place, knots);
        let mixed = layout.to_knots.times(&place[Uniform::<D>::COUNT..], loadings.len());
        for (own, mixed) in numbers.fields.chunks_mut(fields).zip(mixed.chunks(loadings.len())) {
            mixed.iter().zip(&loadings).for_each(|(&z, row)| crate::math::simd::add_scaled(own, z, row));
        }
        numbers
    };
    let is_patchy = freedom.is_patchy;
    let noise_of = |row: usize| (row + 1) * fields - 1;
    let gradient = |place: &[f64]| {
        let of_knots = at_knots(place);
        let mut numbers = Numbers { fields: layout.to_readings.times(&of_knots.fields, fields), ..of_knots };
        for (row, &knot) in layout.cells.iter().enumerate().filter(|_| is_patchy) {
            numbers.fields[noise_of(row)] = of_knots.fields[noise_of(knot)];
        }
        let (value, mut d) = vecchia.evaluate(&numbers);
        let mut gradient = uniform.with_prior(place, &d).1;
        let d_noises: Vec<f64> =
            (0..if is_patchy { count } else { 0 }).map(|row| std::mem::take(&mut d.fields[noise_of(row)])).collect();
        let mut d_knots = layout.to_readings.transposed_times(&d.fields, fields, knots);
        layout.cells.iter().zip(d_noises).for_each(|(&knot, d)| d_knots[noise_of(knot)] += d);
        let along = |d: &[f64], row: &Vec<f64>| d.iter().zip(row).map(|(d, loading)| d * loading).sum::<f64>();
        let d_mixed: Vec<f64> =
            d_knots.chunks(fields).flat_map(|d| loadings.iter().map(move |row| along(d, row))).collect();
        gradient.extend(layout.to_knots.transposed_times(&d_mixed, loadings.len(), layout.sources));
        (value + gradient.iter().sum::<f64>()).is_finite().then_some(gradient)
    };
    place.resize(Uniform::<D>::COUNT + layout.sources * loadings.len(), 0.0);
    let mut numbers = at_knots(&climb(place, Uniform::<D>::COUNT, &gradient, seed, monitor)?);
    // A knot's noise will hold all around it, so where the field is smooth it is its value there, and not its own.
    let shares = Shares(layout.knots.centers.iter().map(|center| layout.knots.shares(center, 0.0)).collect());
    let smoothed = shares.times(&numbers.fields, fields);
    (0..knots).filter(|_| !is_patchy).for_each(|knot| numbers.fields[noise_of(knot)] = smoothed[noise_of(knot)]);
    Ok(Learned { lengths: logs.map(f64::exp), numbers, knots: layout.knots })
}

fn learn_uniform<const D: usize>(sample: &Sample<D>, uniform: &Uniform<D>) -> Result<Vec<f64>> {
    let vecchia = Vecchia::new(sample);
    let hill = |place: &[f64]| {
        let (value, d) = vecchia.evaluate(&uniform.numbers(place, sample.x.len()));
        let (prior, gradient) = uniform.with_prior(place, &d);
        let is_finite = (value + gradient.iter().sum::<f64>()).is_finite();
        is_finite.then_some((value + prior, gradient)).ok_or_else(|| Error::numerical("The likelihood"))
    };
    let bounds = vec![[-7.0 / uniform.unit, 7.0 / uniform.unit]; Uniform::<D>::COUNT];
    let effort = Effort { iterations: 25, tolerance: 0.1, curvature: 10.0 };
    Ok(maximize(&hill, &vec![0.0; bounds.len()], &bounds, effort)?.0)
}

/// Adam, from `place`. The numbers from `first_knot` on have a standard normal prior, and are jittered in antithetic
/// pairs. The answer is the mean of the last quarter of the steps.
fn climb(
    mut place: Vec<f64>,
    first_knot: usize,
    gradient: &dyn Fn(&[f64]) -> Option<Vec<f64>>,
    seed: u64,
    monitor: &dyn Monitor,
) -> Result<Vec<f64>> {
    let [mut jitter, mut first, mut second, mut mean] = from_fn(|_| vec![0.0; place.len()]);
    let (mut rng, kept) = (rng(seed, 11), STEPS / 4);
    for step in 0..STEPS {
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        for own in &mut jitter[first_knot..] {
            *own = if step % 2 == 1 {
                -*own
            } else if rng.random() {
                JITTER
            } else {
                -JITTER
            };
        }
        let jittered: Vec<f64> = place.iter().zip(&jitter).map(|(place, jitter)| place + jitter).collect();
        let slopes = gradient(&jittered).ok_or_else(|| Error::numerical("The likelihood"))?;
        let (rate, warmed) =
            (RATE * (1.0 - 0.7 * step as f64 / STEPS as f64), MEMORIES.map(|own| 1.0 - own.powi(step as i32 + 1)));
        for (at, slope) in slopes.into_iter().enumerate() {
            let slope = if at < first_knot { slope } else { slope - place[at] };
            first[at] += (1.0 - MEMORIES[0]) * (slope - first[at]);
            second[at] += (1.0 - MEMORIES[1]) * (slope * slope - second[at]);
            // The constant keeps a number that the readings hardly touch from taking full steps.
            place[at] += rate * first[at] / warmed[0] / ((second[at] / warmed[1]).sqrt() + 0.3);
            mean[at] += if step + kept >= STEPS { place[at] / kept as f64 } else { 0.0 };
        }
    }
    Ok(mean)
}
