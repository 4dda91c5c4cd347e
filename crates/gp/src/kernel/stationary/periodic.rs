//! exp(−2 Σ sin²(πΔ/p)/ℓ²): a squared exponential of points on circles of radius 1/ℓ. And how any period is learned.

use std::f64::consts::TAU;

use super::distance::{self, Geometry};
use super::periodogram::Periodogram;
use super::profile::{Point, Profile, SquaredExponential};
use crate::Result;
use crate::kernel::{Builder, Kernel};
use crate::math::simd::{LANES, Lane};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Each, Hyper};

#[derive(Debug)]
struct Periodic;

impl Profile for Periodic {
    fn describe(base: spec::Distance, _: Hyper) -> spec::Kernel {
        let spec::Distance { on, variance, lengthscale, period, .. } = base;
        let period = Each::List(period.0.into_iter().map(|entry| entry.1).collect());
        spec::Kernel::Periodic(spec::Periodic { base: spec::Plain { on, variance }, period, lengthscale })
    }

    #[inline(always)]
    fn at(&self, r2: f64, shape: f64) -> Point {
        SquaredExponential.at(r2, shape)
    }
}

#[derive(Debug)]
struct Circles {
    on: Vec<usize>,
    origin: Vec<f64>,
    periods: Vec<Param>,
    lengths: Vec<Param>,
}

/// The periods that the readings show, for the kernels that learn one.
#[derive(Debug, Default)]
pub struct Periods {
    /// By the coordinates that were searched.
    found: Vec<(Vec<usize>, Periodogram)>,
    /// The coordinate, the place in the model and the start of each period so far.
    taken: Vec<(usize, String, f64)>,
}

/// How to learn the period at `node`, along `on[axis]`: from the likeliest one in the readings that lies within the
/// user's bounds, and that no other kernel starts from.
pub fn period_prior(node: &At<Hyper>, on: &[usize], axis: usize, builder: &mut Builder) -> HyperPrior {
    let (extent, Periods { found, taken }) = (builder.frame.coordinates[on[axis]].extent, &mut builder.periods);
    let mut start = node.fixed_value().or(node.bounds().start).map(f64::abs);
    if start.is_none() {
        let known = found.iter().position(|known| known.0 == on).unwrap_or_else(|| {
            found.push((on.to_vec(), Periodogram::of(builder.data.observed, builder.frame, on, 6)));
            found.len() - 1
        });
        let allowed = node.bounds().min.unwrap_or(0.0)..=node.bounds().max.unwrap_or(f64::MAX);
        let others = || taken.iter().filter(|other| other.0 == on[axis] && other.1 != node.pointer());
        let is_free = |period: &f64| others().all(|other| (period / other.2 - 1.0).abs() > 0.02);
        start = found[known].1.periods(axis).into_iter().filter(is_free).find(|period| allowed.contains(period));
    }
    let start = start.filter(|start| *start > 0.0).unwrap_or(extent / (2 + taken.len()) as f64);
    taken.push((on[axis], node.pointer().to_owned(), start));
    HyperPrior::positive(start, (1e-3 * extent).min(start / 10.0), (10.0 * extent).max(start), 1.0)
}

pub fn read(node: &At<spec::Periodic>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, written, each) = (builder.frame, node.period(), "coordinate in `on`, or one number for all");
    let (on, variance) = (frame.on(&node.base().on())?, builder.amplitude(&node.base().variance())?);
    written.check_length(on.len(), each)?;
    let mut periods = Vec::new();
    for (axis, &c) in on.iter().enumerate() {
        let entry = written.entry(axis);
        periods.push(match frame.coordinates[c].period.filter(|_| entry.is_none()) {
            Some(turn) => builder.params.unnamed(turn),
            None => {
                let hyperprior = period_prior(&entry, &on, axis, builder);
                builder.number(&entry, hyperprior)?
            }
        });
    }
    let length = HyperPrior::positive((on.len() as f64).sqrt(), 0.01, 100.0, 1.0);
    let lengths = builder.numbers(&node.lengthscale(), &vec![length; on.len()], each)?;
    let origin = on.iter().map(|&c| frame.coordinates[c].middle()).collect();
    Ok(distance::kernel(Periodic, None, variance, &on, Box::new(Circles { on: on.clone(), origin, periods, lengths })))
}

impl Circles {
    fn phases(&self, axis: usize, theta: &Theta, x: &[Lane]) -> Lane {
        x[self.on[axis]].map(|x| TAU * (x - self.origin[axis]) / theta[self.periods[axis]])
    }
}

impl Geometry for Circles {
    fn width(&self) -> usize {
        2 * self.on.len()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        for (axis, &length) in self.lengths.iter().enumerate() {
            let turns = self.phases(axis, theta, x).map(f64::sin_cos);
            features[2 * axis] = turns.map(|(_, cos)| cos / theta[length]);
            features[2 * axis + 1] = turns.map(|(sin, _)| sin / theta[length]);
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        for (axis, (&length, &period)) in self.lengths.iter().zip(&self.periods).enumerate() {
            let phases = self.phases(axis, theta, x);
            for l in 0..LANES {
                let (sin, cos) = phases[l].sin_cos();
                let [d_cos, d_sin] = [0, 1].map(|part| d_features[2 * axis + part][l] / theta[length]);
                let along = (d_sin * cos - d_cos * sin) / theta[period];
                d_theta[length] -= (d_cos * cos + d_sin * sin) / theta[length];
                d_theta[period] -= along * phases[l];
                d_x[self.on[axis]][l] += along * TAU;
            }
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame, options: &mut spec::Distance) {
        options.period = frame.named(self.on.iter().zip(&self.periods).map(|(&c, &period)| (c, theta.fixed(period))));
        options.lengthscale = theta.fixed_list(&self.lengths);
    }
}
