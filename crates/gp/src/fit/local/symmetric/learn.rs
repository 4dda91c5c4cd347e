//! Learning the symmetric part and the remainder together, with the distortion and the brightness.
//!
//! The climb starts from a plain guess. Fields that were first fitted as the same everywhere would make the symmetric part
//! smooth and leave all detail to the remainder, and the knots would not undo that.

use super::brightness::Brightness;
use super::geometry::Geometry;
use super::images::{OverImages, conditioning};
use crate::Result;
use crate::fit::local::adam::climb;
use crate::fit::local::departures::{Departures, STRUCTURE};
use crate::fit::local::features::fields;
use crate::fit::local::layout::{LEAST_SHARE, READINGS_A_KNOT, Shares};
use crate::fit::local::learn::Learned;
use crate::fit::local::turns::Turns;
use crate::fit::local::uniform::Uniform;
use crate::fit::local::vecchia::{Numbers, Sample, Vecchia};
use crate::fit::monitor::Monitor;
use crate::math::knots::Knots;
use crate::math::simd::{add_scaled, dot};

/// A knot of the symmetric part covers so many readings, which come from all its images.
const READINGS_A_SYMMETRIC_KNOT: usize = 2 * READINGS_A_KNOT;
/// The remainder's fields follow those of the symmetric part, and have this share of the usual freedom besides.
const OWN_FREEDOM: f64 = 0.35;
/// The logarithm of the remainder's amplitude starts so far below that of the symmetric part.
const HEAD_START: f64 = 0.3;
/// The steps of each kind of [`Shared`] number, over those of the [`Uniform`]. None exceeds a prior deviation.
const STEPS: [f64; 3] = [1.0, 3.0, 4.0];

/// What was learned of the symmetric part.
pub struct SymmetricPart {
    /// In undistorted coordinates, with their images.
    pub knots: Knots,
    pub fields: Vec<f64>,
    /// The standard normal numbers of the [`Geometry`] and of the [`Brightness`].
    pub geometry: Vec<f64>,
    pub brightness: Vec<f64>,
}

/// Standard normal numbers. A place has those of the [`Uniform`], then these in turn, and then those of the knots.
struct Shared {
    /// How the symmetric part's fields differ everywhere from their first guess.
    fields: Vec<f64>,
    geometry: Vec<f64>,
    brightness: Vec<f64>,
}

pub struct Learner<'a, const D: usize> {
    /// That of the remainder.
    uniform: &'a Uniform<D>,
    geometry: &'a Geometry<D>,
    vecchia: Vecchia<'a, D>,
    symmetric: Departures<D>,
    remainder: Departures<D>,
    /// From the knots of the symmetric part to those of the remainder.
    to_remainder: Shares,
    /// From the heights of the brightness: to the readings, and to the remainder's knots.
    brightness: [Shares; 2],
}

/// Adds to the amplitude among the fields of each point.
fn brighten<const D: usize>(of_points: &mut [f64], to_points: &Shares, heights: &[f64]) {
    of_points.iter_mut().step_by(fields(D)).zip(to_points.times(heights, 1)).for_each(|(own, more)| *own += more);
}

/// From the derivatives by the fields of some points to those by the heights of the brightness.
fn brighten_back<const D: usize>(d_fields: &[f64], to_points: &Shares) -> Vec<f64> {
    let d_amplitudes: Vec<f64> = d_fields.iter().step_by(fields(D)).copied().collect();
    to_points.transposed_times(&d_amplitudes, 1, Brightness::<D>::COUNT)
}

/// The sum of the rows of `all`, which are fields, times a `factor`.
fn summed<const D: usize>(all: &[f64], factor: f64) -> Vec<f64> {
    let mut sum = vec![0.0; fields(D)];
    all.chunks(fields(D)).for_each(|own| add_scaled(&mut sum, factor, own));
    sum
}

impl<'a, const D: usize> Learner<'a, D> {
    const SHARED: [usize; 3] = [fields(D), Geometry::<D>::COUNT, Brightness::<D>::COUNT];
    /// How many numbers belong to no knot.
    const COUNT: usize = Uniform::<D>::COUNT + Self::SHARED[0] + Self::SHARED[1] + Self::SHARED[2];

    /// Neighbours and knots are laid out as if there were no distortion.
    pub fn new(sample: &'a Sample<D>, uniform: &'a Uniform<D>, geometry: &'a Geometry<D>) -> Self {
        let none = vec![0.0; Geometry::<D>::COUNT];
        let points = geometry.undistorted(&none, &sample.x);
        let symmetric = Departures::new(&points, geometry.turns.clone(), READINGS_A_SYMMETRIC_KNOT, STRUCTURE);
        let remainder = Departures::new(&sample.x, Turns::none(), READINGS_A_KNOT, STRUCTURE);
        let centers = &remainder.layout.knots.centers;
        Self {
            vecchia: Vecchia { sample, conditioning: conditioning(&points, &geometry.turns) },
            to_remainder: Shares::at(&symmetric.layout.knots, &geometry.undistorted(&none, centers), LEAST_SHARE),
            brightness: [Brightness::at(&sample.x, geometry.lengths), Brightness::at(centers, geometry.lengths)],
            uniform,
            geometry,
            symmetric,
            remainder,
        }
    }

    pub fn start(&self) -> Vec<f64> {
        let mut place = vec![0.0; Self::COUNT + self.symmetric.count() + self.remainder.count()];
        place[0] = -HEAD_START / self.uniform.unit;
        place
    }

    fn steps(&self) -> [f64; 3] {
        STEPS.map(|step| (step * self.uniform.unit).min(1.0))
    }

    fn shared(&self, place: &[f64]) -> Shared {
        let (mut rest, steps) = (place[Uniform::<D>::COUNT..].iter(), self.steps());
        let [fields, geometry, brightness] =
            [0, 1, 2].map(|kind| rest.by_ref().take(Self::SHARED[kind]).map(|own| steps[kind] * own).collect());
        Shared { fields, geometry, brightness }
    }

    /// The fields at the knots of the symmetric part, and the numbers of the remainder at its own.
    fn at_knots(&self, place: &[f64], shared: &Shared) -> (Vec<f64>, Numbers<D>) {
        let (of_symmetric, of_remainder) = place[Self::COUNT..].split_at(self.symmetric.count());
        let mut symmetric = self.symmetric.at_knots(of_symmetric);
        let mut remainder = self.uniform.numbers(place, self.to_remainder.0.len());
        add_scaled(&mut remainder.fields, OWN_FREEDOM, &self.remainder.at_knots(of_remainder));
        add_scaled(&mut remainder.fields, 1.0, &self.to_remainder.times(&symmetric, fields(D)));
        brighten::<D>(&mut remainder.fields, &self.brightness[1], &shared.brightness);
        // Only their mean over the group can hold everywhere.
        let (turns, mut uniform) = (&self.geometry.turns, shared.fields.clone());
        add_scaled(&mut uniform, 1.0, &self.uniform.center);
        let invariant = summed::<D>(&turns.fields(&uniform), 1.0 / turns.len() as f64);
        symmetric.chunks_mut(fields(D)).for_each(|own| add_scaled(own, 1.0, &invariant));
        (symmetric, remainder)
    }

    /// That of the numbers that belong to no knot.
    pub fn log_prior(&self, place: &[f64]) -> f64 {
        let Shared { fields, geometry, brightness } = self.shared(place);
        let normals = [fields, geometry, brightness].concat();
        self.uniform.with_prior(place, &self.uniform.numbers(place, 0)).0 - 0.5 * dot(&normals, &normals)
    }

    /// The log likelihood plus [`Self::log_prior`], and its gradient.
    pub fn evaluate(&self, place: &[f64]) -> (f64, Vec<f64>) {
        let (shared, turns, positions) = (self.shared(place), &self.geometry.turns, &self.vecchia.sample.x);
        let (symmetric, mut remainder) = self.at_knots(place, &shared);
        let mut symmetric = self.symmetric.at_readings(&symmetric);
        remainder.fields = self.remainder.at_readings(&remainder.fields);
        brighten::<D>(&mut symmetric, &self.brightness[0], &shared.brightness);
        let images = turns.images(&self.geometry.undistorted(&shared.geometry, positions));
        let (over_images, pairs) = (OverImages::new(turns, &images, &symmetric), &self.vecchia.conditioning.pairs);
        let (found, d_remainder) = self.vecchia.evaluate_beside(&remainder, over_images.covariances(pairs));

        let (d_points, d_symmetric) = over_images.back(pairs, &found.weights);
        let mut gradient = self.uniform.with_prior(place, &d_remainder).1;
        let (mut d_knots, d_own) =
            (self.symmetric.to_knots(&d_symmetric), self.remainder.to_knots(&d_remainder.fields));
        let followed = self.to_remainder.transposed_times(&d_own, fields(D), d_knots.len() / fields(D));
        add_scaled(&mut d_knots, 1.0, &followed);
        let mut d_brightness = brighten_back::<D>(&d_symmetric, &self.brightness[0]);
        add_scaled(&mut d_brightness, 1.0, &brighten_back::<D>(&d_own, &self.brightness[1]));
        let d_invariant = summed::<D>(&d_symmetric, 1.0 / turns.len() as f64);
        let kinds = [
            (&shared.fields, turns.fields_back(&d_invariant.repeat(turns.len()))),
            (&shared.geometry, self.geometry.back(&shared.geometry, positions, &d_points)),
            (&shared.brightness, d_brightness),
        ];
        for ((normals, slopes), step) in kinds.into_iter().zip(self.steps()) {
            gradient.extend(normals.iter().zip(slopes).map(|(normal, slope)| step * (slope - normal)));
        }
        gradient.extend(self.symmetric.back(&d_knots));
        gradient.extend(self.remainder.back(&d_own).iter().map(|slope| OWN_FREEDOM * slope));
        (found.value + self.log_prior(place), gradient)
    }

    pub fn climb(&self, seed: u64, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        climb(self.start(), Self::COUNT, &|place| self.evaluate(place), seed, monitor)
    }

    /// The symmetric part and the remainder at a `place`.
    pub fn parts(self, place: &[f64]) -> (SymmetricPart, Learned<D>) {
        let shared = self.shared(place);
        let ((fields, numbers), Shared { geometry, brightness, .. }) = (self.at_knots(place, &shared), shared);
        let remainder = Learned { lengths: self.geometry.lengths, knots: self.remainder.layout.knots, numbers };
        (
            SymmetricPart { knots: self.symmetric.layout.knots, fields, geometry, brightness },
            remainder.with_smooth_noise(),
        )
    }
}
