//! The default: measure where a reading would remove the most of the map's squared error.
//!
//! That is the error expected at the position, as the map will be viewed; times the share of it that one noisy reading
//! removes; times the room that the reading would speak for. Without the last, a jump is refined for ever.
//!
//! On a map of yes-or-no readings, the error is the chance that the position is put on the wrong side of a boundary.

use super::flanking::disagreement;
use ndarray::Array1;

use super::function::{AcquisitionFunction, Probe};
use crate::counting::noise_of_a_second;
use crate::loo_error::LooErrorScale;
use crate::neighbours::NearestReadings;
use crate::objective::Objective;
use crate::survey::Survey;
use gp::math::linalg::slice;
use gp::math::neighbours::Nearest;
use gp::math::stats::normal_cdf;
use gp::model::Doubted;
use gp::observe::{Spread, Transform, View};
use gp::policy::{Exposure, Lines};
use gp::{Model, Result, Space};
use rayon::prelude::*;

/// The weights of a score's parts.
#[derive(Clone, Copy)]
struct Weights {
    /// What may hide in a gap as wide as a raster's spacing, over the mean gain. It grows with the cube of the gap.
    unseen: f64,
    /// The error with no saturation counts this much of that with it, over the whole map. So the top of a narrow peak is
    /// resolved too, but cannot take the run.
    unsaturated: f64,
    /// The same for the [`disagreement`] of the readings on either side.
    flanking: f64,
    /// The share of a reading's noise that limits what it removes.
    noise: f64,
    /// The room is the squared gap to this power.
    room: f64,
}

/// `benches/savings.py` measures the first, and `benches/lines.py` the second. A pixel shares its noise with those beside it,
/// and its room reaches only across the line.
const OF_POINTS: Weights = Weights { unseen: 0.15, unsaturated: 0.3, flanking: 0.0, noise: 1.0, room: 0.75 };
const OF_LINES: Weights = Weights { unseen: 0.06, unsaturated: 0.1, flanking: 0.6, noise: 0.4, room: 0.6 };
/// How much the score is raised right beside a doubted reading.
const CHECK_URGENCY: f64 = 100.0;

pub struct Adaptive {
    scale: LooErrorScale,
    /// The view with its extremes saturated, and without; and the weight of the second.
    views: [View; 2],
    unsaturated: f64,
    cutoffs: [f64; 2],
    transform: Transform,
    /// Where counting times are advised: their range, and the overhead of a point.
    counting: Option<(Exposure, f64)>,
    /// The squared spacing of a raster with as many readings.
    spacing: f64,
    /// [`Weights::unseen`] times the mean gain, over the [`looks`].
    unseen: f64,
    /// The factor on the disagreement.
    flanking: f64,
    weights: Weights,
}

/// On a plane, the squared spacing of a raster of so many readings. It grows with the inputs as gaps do.
pub fn squared_spacing(model: &Model, readings: usize) -> f64 {
    let inputs = model.design().space.dimensions() as f64;
    (0.5 * inputs).max(1.0) * (readings as f64).powf(-2.0 / inputs)
}

/// The same between the rows of a raster of whole lines.
fn squared_row_spacing(model: &Model, lines: Lines) -> f64 {
    let space = &model.design().space;
    let rows = model.readings().len() as f64 * lines.step / space.inputs[lines.along].range();
    rows.max(1.0).powf(-2.0 / (space.dimensions() - 1).max(1) as f64)
}

/// At how many images a feature could have been found, beyond what the nearest readings take into account.
fn looks(model: &Model) -> usize {
    let prior = &model.process.prior;
    prior.images.as_ref().filter(|_| prior.symmetry.is_none()).map_or(1, |group| group.elements.len())
}

impl Adaptive {
    pub fn new(objective: &Objective, survey: &mut Survey) -> Result<Self> {
        let model = objective.model;
        let (view, transform) = (model.design().view(model.readings()), model.recipe.transform);
        let scale = LooErrorScale::new(objective, view, &mut survey.left_out)?;
        let steering = &model.design().steering;
        let mut own = Self {
            scale,
            views: [view; 2],
            unsaturated: 0.0,
            cutoffs: steering.cutoffs,
            transform,
            counting: steering.exposure.map(|range| (range, steering.overhead())),
            spacing: steering.lines.map_or_else(
                || squared_spacing(model, model.readings().len()),
                |lines| squared_row_spacing(model, lines),
            ),
            unseen: 0.0,
            flanking: 0.0,
            weights: if steering.lines.is_some() { OF_LINES } else { OF_POINTS },
        };
        if model.readings().outputs() == 1 {
            let (pool, moments) = survey.moments(model)?;
            let volumes = pool.volumes(model);

            own.views[0] = view.saturating(
                moments.mean.iter().zip(&volumes).map(|(&mean, &volume)| (transform.undo(mean).0, volume)).collect(),
            );
            let gains = moments.mean.iter().zip(&moments.variance).zip(pool.near.iter()).zip(&volumes);
            let gains = gains.map(|(((&mean, &variance), nearest), volume)| {
                own.gains(mean, variance, nearest).map(|gain| gain * volume)
            });
            let [total, unsaturated] = gains.fold([0.0; 2], |sums, gains| [sums[0] + gains[0], sums[1] + gains[1]]);
            own.unsaturated = own.weights.unsaturated * (total / unsaturated).min(1.0);
            own.unseen = (own.weights.unseen * total / looks(model) as f64).max(1e-250);
            if own.weights.flanking > 0.0 {
                let each = pool.points.outer_iter().zip(pool.near.iter()).zip(&volumes);
                let all: f64 = each
                    .map(|((x, nearest), volume)| volume * disagreement(model, own.views[0], slice(x), nearest))
                    .sum();
                own.flanking = Some(own.weights.flanking * total / all).filter(|own| own.is_finite()).unwrap_or(0.0);
            }
        }
        Ok(own)
    }

    /// The squared error in each view that a reading would remove at its own position.
    fn gains(&self, mean: f64, variance: f64, nearest: &Nearest) -> [f64; 2] {
        let variance = variance.max(1e-280);
        if self.transform == Transform::PROBIT {
            return [normal_cdf(-mean.abs() / variance.sqrt()); 2];
        }
        let (factor, noise) = self.scale.near(nearest);
        let removed = self.counting.map_or(variance / (variance + noise * self.weights.noise), |(range, overhead)| {
            // In the time of the overhead, by which the search divides.
            let noise = noise_of_a_second(&self.transform, mean, variance);
            let seconds = range.best(overhead, variance, noise);
            variance / (variance + noise / seconds) * overhead / (overhead + seconds)
        });
        let latent = Spread { mean, variance: factor * variance };
        View::variances(self.views, self.cutoffs, &self.transform, latent).map(|error| error * removed)
    }

    /// The squared distance to the nearest reading over the squared spacing, and the urgency of checking that reading.
    fn gap(&self, nearest: &Nearest) -> (f64, f64) {
        let squared =
            |rank: usize| f64::from(nearest[..=rank].iter().rfind(|own| own.0.is_finite()).map_or(1.0, |own| own.0));
        let check = self.scale.checks.iter().find(|check| check.row == nearest[0].1 as usize);
        let (distance, urgency) = match check.map(|check| 1.0 - squared(0) / check.reach.powi(2)) {
            // The doubted reading speaks for no room.
            Some(closeness) if closeness > 0.0 => (squared(3), 1.0 + CHECK_URGENCY * closeness),
            // A repeat is still worth a little.
            _ => (squared(0) + 0.002 * squared(7) + 1e-20, 1.0),
        };
        ((distance / self.spacing).min(1e6), urgency)
    }

    /// The share of the room around `x` that lies within the bounds. The variance is highest on a face, and with many
    /// inputs nearly all readings would go there.
    fn inside(&self, space: &Space, x: &[f64], gap: f64) -> f64 {
        // The room reaches half way to the nearest reading. With many inputs, most of a box is near a face, so further.
        let (inputs, gap) = (space.dimensions() as f64, (gap * self.spacing).sqrt());
        let reach = (inputs / 6.0).clamp(0.5, 1.0) * gap.min(1.2 * (self.spacing / (0.5 * inputs).max(1.0)).sqrt());
        let share = |unit: f64| 0.5 + 0.5 * (unit.min(1.0 - unit) / reach).clamp(0.0, 1.0);
        space.inputs.iter().zip(x).filter(|own| own.0.has_faces()).map(|(input, &x)| share(input.to_unit(x))).product()
    }
}

impl AcquisitionFunction for Adaptive {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let (model, points) = (probe.objective.model, probe.points);
        let found = probe.near.is_none().then(|| NearestReadings::new(model, points));
        let near = probe.near.or(found.as_ref()).into_iter().flat_map(NearestReadings::iter);
        let is_single = model.readings().outputs() == 1;
        let (means, variances) = match is_single {
            true => probe.moments().map(|own| (own.mean.column(0).to_owned(), own.variance.column(0).to_owned()))?,
            false => (Array1::zeros(0), probe.weighted_variance()?),
        };
        let score = |(place, nearest): (usize, &Nearest)| {
            let (gap, urgency) = self.gap(nearest);
            let room = gap.powf(self.weights.room);
            let gain = if is_single {
                let [gain, unsaturated] = self.gains(means[place], variances[place], nearest);
                let flanking = if self.flanking > 0.0 {
                    self.flanking * disagreement(model, self.views[0], slice(points.row(place)), nearest)
                } else {
                    0.0
                };
                gain + flanking + self.unsaturated * unsaturated + self.unseen * room * room
            } else {
                // The mean of every output at every position would cost too much, so the view is in the residuals alone.
                variances[place] * self.scale.near(nearest).0
            };
            (gain * room * urgency * self.inside(&model.design().space, slice(points.row(place)), gap)).ln()
        };
        Ok(Vec::from_iter(near).into_par_iter().enumerate().with_min_len(256).map(score).collect::<Vec<_>>().into())
    }

    /// What may hide in a gap does not.
    fn fades_with_variance(&self) -> bool {
        self.unseen == 0.0
    }

    /// Exploring gains little from the exact top of a hill.
    fn effort(&self, inputs: usize) -> (usize, usize) {
        (1, inputs.min(10) - 1)
    }

    fn readings_to_check(&self) -> &[Doubted] {
        &self.scale.checks
    }
}
