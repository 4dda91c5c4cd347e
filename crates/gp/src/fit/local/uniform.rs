//! The numbers of a local model that hold everywhere, from which its knots depart.

use std::array::from_fn;

use super::features::fields;
use super::vecchia::{Numbers, Sample, Vecchia};
use crate::kernel::paciorek::{entry, width};
use crate::math::lbfgs::{Effort, maximize};
use crate::{Error, Result};

/// As one list: the fields, the broad deviation and lengths, and the mean.
pub struct Uniform<const D: usize> {
    pub center: Vec<f64>,
    /// The step in a number for a unit step of the search, under which the likelihood bends about as much as a knot's.
    pub unit: f64,
}

impl<const D: usize> Uniform<D> {
    const FIELDS: usize = fields(D);
    pub const COUNT: usize = Self::FIELDS + D + 2;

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
    pub fn numbers(&self, place: &[f64], rows: usize) -> Numbers<D> {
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
    pub fn with_prior(&self, place: &[f64], d: &Numbers<D>) -> (f64, Vec<f64>) {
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

    /// The numbers that suit `sample` best, as a place. `sample` has each input's range as its unit.
    pub fn learned(sample: &Sample<D>, is_noisy: bool) -> Result<(Self, Vec<f64>)> {
        let (uniform, vecchia) = (Self::first_guess(sample.x.len(), is_noisy), Vecchia::new(sample));
        let hill = |place: &[f64]| {
            let (value, d) = vecchia.evaluate(&uniform.numbers(place, sample.x.len()));
            let (prior, gradient) = uniform.with_prior(place, &d);
            let is_finite = (value + gradient.iter().sum::<f64>()).is_finite();
            is_finite.then_some((value + prior, gradient)).ok_or_else(|| Error::numerical("The likelihood"))
        };
        let bounds = vec![[-7.0 / uniform.unit, 7.0 / uniform.unit]; Self::COUNT];
        let effort = Effort { iterations: 25, tolerance: 0.1, curvature: 10.0 };
        let place = maximize(&hill, &vec![0.0; bounds.len()], &bounds, effort)?.0;
        Ok((uniform, place))
    }

    /// The local kernel's lengths at `place`.
    pub fn lengths(&self, place: &[f64]) -> [f64; D] {
        from_fn(|i| self.values(place)[entry(i, i)].exp())
    }

    /// Makes `lengths` the units of `sample`, so that neighbours and knots respect them. A place keeps its meaning.
    pub fn rescale(&mut self, sample: &mut Sample<D>, lengths: [f64; D]) {
        for (i, length) in lengths.iter().enumerate() {
            sample.x.iter_mut().for_each(|x| x[i] /= length);
            self.center[entry(i, i)] -= length.ln();
            self.center[Self::FIELDS + 1 + i] -= length.ln();
        }
    }
}
