//! Limits on what is measured: how likely a position is to keep them, and where it is safe to go.

use gp::math::budget;
use ndarray::{ArrayView2, aview1};

use crate::surface::{Background, Purpose, Sample, Surface, Target, learn};
use gp::math::linalg::slice;
use gp::math::stats::log_normal_cdf;
use gp::policy::OutputLimit;
use gp::{Design, Model, Readings, Result};

/// A safe position is predicted this many standard deviations within its limits. A run has hundreds of suggestions, and
/// the best of them press against the limit, so 3 would not be enough.
const SAFE_MARGIN: f64 = 4.0;
/// How far from a reading within the limits a safe position may be, as a share of the range: at first, and at most.
/// Until readings have shown the slopes, no model can be trusted to extrapolate.
const STRIDES: [f64; 2] = [0.02, 0.15];
/// The stride grows by this factor over as many readings as there are inputs and one more.
const STRIDE_GROWTH: f64 = 2.0;

struct Learned {
    limit: OutputLimit,
    /// None until its output has a reading.
    surface: Option<Surface>,
}

pub struct OutputLimits<'a> {
    model: &'a Model,
    learned: Vec<Learned>,
    /// The readings that kept every safe limit.
    footholds: Vec<&'a [f64]>,
}

/// In a safe run, the positions of the latest readings that kept every safe limit, newest first.
pub fn footholds<'a>(design: &Design, readings: &'a Readings) -> Vec<&'a [f64]> {
    let limits = || design.steering.constraints.outputs.iter().filter(|limit| limit.safe);
    let kept = |&row: &usize| limits().all(|limit| limit.sign * readings.rate(row, limit.output) <= limit.most);
    let rows = (0..readings.len())
        .rev()
        .take_while(|_| design.steering.constraints.is_safe())
        .filter(kept)
        .take(budget::CUBIC);
    rows.map(|row| readings.position(row)).collect()
}

impl<'a> OutputLimits<'a> {
    pub fn new(model: &'a Model) -> Result<Self> {
        let (limits, readings) = (&model.design().steering.constraints.outputs, model.readings());
        let of = |&limit: &OutputLimit| {
            let sample = Sample::of(model, &Target::Sum(vec![(limit.output, limit.sign)]));
            let surface =
                (sample.len() > 0).then(|| learn(&sample, &Background::of(&sample), None, Purpose::Limit(limit.most)));
            Ok(Learned { limit, surface: surface.transpose()? })
        };
        let footholds = footholds(model.design(), readings);
        Ok(Self { model, learned: limits.iter().map(of).collect::<Result<_>>()?, footholds })
    }

    /// Whether a reading broke none. A gap breaks none.
    pub fn were_kept(&self, row: usize) -> bool {
        let is_broken =
            |own: &Learned| own.limit.sign * self.model.readings().rate(row, own.limit.output) > own.limit.most;
        !self.learned.iter().any(is_broken)
    }

    /// Newest first.
    pub fn footholds(&self) -> &[&'a [f64]] {
        &self.footholds
    }

    pub fn stride(&self) -> f64 {
        let rounds =
            self.footholds.len().saturating_sub(1) as f64 / (self.model.design().space.dimensions() + 1) as f64;
        (STRIDES[0] * STRIDE_GROWTH.powf(rounds.min(20.0))).min(STRIDES[1])
    }

    /// For each position, the logarithm of the chance that it keeps all limits; NaN if it is not safe.
    pub fn log_chances(&self, points: ArrayView2<f64>) -> Vec<f64> {
        let (design, stride) = (self.model.design(), self.stride());
        let is_near = |x: &[f64]| self.footholds.iter().any(|from| design.space.move_between(x, from) <= stride);
        let is_safe = design.steering.constraints.is_safe();
        let mut chances: Vec<f64> =
            points.outer_iter().map(|x| if !is_safe || is_near(slice(x)) { 0.0 } else { f64::NAN }).collect();
        if chances.iter().all(|chance| chance.is_nan()) {
            return chances;
        }
        for (limit, margins) in self.margins(points) {
            for (chance, margin) in chances.iter_mut().zip(margins) {
                *chance += if limit.safe && margin < SAFE_MARGIN { f64::NAN } else { log_normal_cdf(margin) };
            }
        }
        chances
    }

    pub fn log_chance(&self, x: &[f64]) -> f64 {
        if self.learned.is_empty() { 0.0 } else { self.log_chances(aview1(x).insert_axis(ndarray::Axis(0)))[0] }
    }

    /// For each position, by how many standard deviations it keeps the limit that it comes nearest to breaking.
    pub fn least_margins(&self, points: ArrayView2<f64>) -> Vec<f64> {
        self.margins(points).fold(vec![f64::INFINITY; points.nrows()], |least, (_, margins)| {
            least.into_iter().zip(margins).map(|(least, own)| least.min(own)).collect()
        })
    }

    fn margins(&self, points: ArrayView2<f64>) -> impl Iterator<Item = (OutputLimit, Vec<f64>)> {
        self.surfaces().map(move |(limit, surface)| {
            let most = surface.warp.latent(limit.most);
            // What is safe must also be measured as such, so its noise counts.
            let noise = if limit.safe { surface.noise } else { 0.0 };
            let predictions = surface.predict(&self.model.design().space, points);
            (limit, predictions.into_iter().map(|[mean, std]| (most - mean) / std.hypot(noise)).collect())
        })
    }

    /// Each is of its limit's sign times the output.
    pub fn surfaces(&self) -> impl Iterator<Item = (OutputLimit, &Surface)> {
        self.learned.iter().filter_map(|own| Some((own.limit, own.surface.as_ref()?)))
    }
}
