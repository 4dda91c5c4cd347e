//! What the readings say of one limit on an output.

use gp::math::stats::sorted;
use gp::policy::OutputLimit;
use gp::{Model, Result, Space};
use ndarray::ArrayView2;

use crate::surface::{Background, PEAK, Purpose, Sample, Surface, Target, Walls, classify, learn};

/// A safe run allows for an output that rises by a factor of e over this share of the range, from below its noise.
pub const STEEPEST_WALL: f64 = 0.025;
/// The readings that keep a limit give no warning of it, if it is so many times their spread away from them all.
const ABRUPT: f64 = 3.0;

/// The share of a reading's noise that is added to the doubt about any other limit. Readings that crowd against one leave a
/// surface surer of it than it should be.
const NOISE_COUNTED: f64 = 0.3;

pub struct Margin {
    pub limit: OutputLimit,
    surface: Surface,
    /// None unless the limit is safe.
    walls: Option<Walls>,
    /// The surface is of this times the output. None if it is only of the side that a reading is on.
    sign: Option<f64>,
    /// How many readings have surveyed the region.
    pub surveyed: usize,
}

impl Margin {
    /// None until its output has a reading.
    pub fn learn(model: &Model, limit: OutputLimit) -> Result<Option<Self>> {
        let [load, room] =
            [limit.sign, -limit.sign].map(|sign| Sample::of(model, &Target::Sum(vec![(limit.output, sign)])));
        if load.len() == 0 {
            return Ok(None);
        }
        let (usual, kept) =
            (Background::of(&room), sorted(load.values.iter().copied().filter(|value| *value <= limit.most)));
        let is_abrupt = matches!(kept[..], [least, .., most] if limit.most - most > ABRUPT * (most - least))
            && kept.len() < load.len();
        // It is kept only on a beam, as a least flux is.
        let is_beam = usual.level < -limit.most && usual.excess(room.values[room.top()]) > PEAK;
        let (surface, sign) = if is_abrupt && !limit.safe {
            let latest = load.filter(|place| place + gp::math::budget::HURRIED >= load.len());
            (classify(&latest, |place| latest.values[place] <= limit.most, None)?, None)
        } else if is_beam && !limit.safe {
            (learn(&room, &usual, None, Purpose::Hill(room.top()))?, Some(-limit.sign))
        } else {
            (learn(&load, &Background::of(&load), None, Purpose::Limit(limit.most))?, Some(limit.sign))
        };
        let walls = limit.safe.then(|| Walls::new(&surface, STEEPEST_WALL));
        Ok(Some(Self { limit, surface, walls, sign, surveyed: usual.survey.len() }))
    }

    /// By how many standard deviations each position keeps the limit. A safe one allows for a wall that the readings have
    /// not shown yet, so a stride grows with the logarithm of the headroom over what they leave unexplained.
    pub fn deviations(&self, space: &Space, points: ArrayView2<f64>) -> Vec<f64> {
        let Some(walls) = &self.walls else { return self.smooth_deviations(space, points) };
        let [cone, plane] =
            walls.predict(&self.surface, space, points).map(|predictions| self.standardized(predictions));
        cone.into_iter().zip(plane).map(|(cone, plane)| cone.min(plane)).collect()
    }

    /// The same, going by the surface alone.
    pub fn smooth_deviations(&self, space: &Space, points: ArrayView2<f64>) -> Vec<f64> {
        self.standardized(self.surface.predict(space, points))
    }

    fn standardized(&self, predictions: Vec<[f64; 2]>) -> Vec<f64> {
        let (side, level) = self.sign.map_or((-1.0, 0.0), |sign| {
            let side = sign * self.limit.sign;
            (side, self.surface.warp.latent(side * self.limit.most))
        });
        // What is safe must also be measured as such, so all of its noise counts.
        let noise = |mean: f64| self.surface.noise_at(mean) * if self.limit.safe { 1.0 } else { NOISE_COUNTED };
        predictions.into_iter().map(|[mean, std]| side * (level - mean) / std.hypot(noise(mean))).collect()
    }

    /// The surface of the output, and what that is multiplied by in it.
    pub fn surface(&self) -> Option<(f64, &Surface)> {
        Some((self.sign?, &self.surface))
    }
}
