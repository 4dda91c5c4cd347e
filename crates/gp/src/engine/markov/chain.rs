//! The Kalman filter along the readings in order of coordinate, and the backward pass that completes it.
//!
//! The values and the mean's basis functions are filtered side by side, as columns. The backward pass is in the form
//! that inverts no matrix, so a gap of 0 or nearly 0 is no special case.

use std::f64::consts::TAU;

use crate::kernel::Strand;
use crate::math::linalg::{Pair, Square};
use crate::params::{Param, Theta};
use crate::prior::{Mean, Process};
use crate::{Error, Result};

/// The fractions of a string's variance that are added to each reading's noise in turn, until none is redundant.
const JITTERS: [f64; 3] = [0.0, 1e-9, 1e-5];
/// A reading that is predicted to within this fraction of its string's variance is redundant: rounding decides.
const REDUNDANT: f64 = 1e-14;

/// A number for the values, for the constant, and for the linear term.
pub type Columns<T = f64> = [T; 3];

#[derive(Debug, Clone, Copy)]
pub enum Event {
    /// `source` is the hyperparameter within `noise`, if there is one.
    Reading {
        row: usize,
        value: f64,
        noise: f64,
        source: Option<Param>,
    },
    Edge(Param),
}

/// A place on the chain.
#[derive(Debug, Clone, Copy)]
pub struct Stop {
    pub t: f64,
    /// The string that runs on from here.
    pub string: usize,
    pub event: Event,
}

/// What the stops before one say of it.
#[derive(Debug, Clone, Copy)]
pub struct Forecast {
    /// From the stop before.
    pub carry: Square,
    pub means: Columns<Pair>,
    pub covariance: Square,
    pub errors: Columns,
    /// One over the errors' variance; 0 at an edge.
    pub precision: f64,
    /// The share of that variance that is noise.
    kept: f64,
}

/// What a stop and those after it say: the derivative of the log likelihood by the forecast's means, and minus the
/// second derivative.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hindsight {
    pub pulls: Columns<Pair>,
    pub firmness: Square,
    /// This stop's entries of C⁻¹ × each column, and of the diagonal of C⁻¹.
    pub weights: Columns,
    pub precision: f64,
}

impl Forecast {
    fn gain(&self) -> Pair {
        self.covariance.0 * self.precision
    }

    /// The matrix that turns the state's error before this stop's reading into that after it.
    pub fn update(&self) -> Square {
        Square(Pair(self.kept, 0.0), Pair(-self.gain().1, 1.0))
    }

    /// The means and the covariance once this stop's reading is known too.
    #[inline(always)]
    pub fn filtered(&self) -> (Columns<Pair>, Square) {
        let (gain, Square(top, bottom)) = (self.gain(), self.covariance);
        let means = std::array::from_fn(|column| self.means[column] + gain * self.errors[column]);
        (means, Square(top * self.kept, Pair(top.1 * self.kept, (bottom.1 - gain.1 * top.1).max(0.0))))
    }
}

/// Columns are mixed so that the first is the residual from the best mean, and the others are the basis functions
/// whose coefficients are independent with variance 1.
pub struct Chain {
    pub stops: Vec<Stop>,
    pub forecasts: Vec<Forecast>,
    /// What was taken from the values.
    pub reference: f64,
    /// How many of the mean's coefficients the readings determine.
    pub integrated: usize,
    /// The fraction of its string's variance that was added to each reading's noise.
    pub jitter: f64,
    mixing: Columns<Columns>,
    /// ln|C| + ln|HᵀC⁻¹H|
    log_determinants: f64,
    /// rᵀC⁻¹r
    pub squares: f64,
    /// The number of residuals in `squares`.
    pub freedom: usize,
}

impl Chain {
    /// `stops` are in order.
    pub fn new(process: &Process, strand: &Strand, stops: Vec<Stop>) -> Result<Self> {
        let readings = || {
            stops.iter().filter_map(|stop| match stop.event {
                Event::Reading { value, .. } => Some((stop.t, value)),
                Event::Edge(_) => None,
            })
        };
        let (prior, count) = (&process.prior, readings().count());
        let extent = prior.frame.coordinates[0].extent;
        let average = || readings().map(|reading| reading.1 / count as f64).sum();
        let reference = prior.mean.stated(&process.theta, 0).unwrap_or_else(average);
        let integrated = match readings().next().zip(readings().next_back()).filter(|_| prior.mean.is_flat()) {
            Some((first, last)) if last.0 - first.0 > 1e-6 * extent => prior.mean.terms(&prior.frame),
            ends => usize::from(ends.is_some()),
        };
        let attempt = |&jitter: &f64| Some((jitter, filter(process, strand, &stops, reference, jitter)?));
        let (jitter, mut forecasts) =
            JITTERS.iter().find_map(attempt).ok_or_else(|| Error::numerical("The covariance of the readings"))?;
        let (mixing, of_mean) = unmix(&forecasts, integrated);
        let (mut squares, mut log_determinants) =
            (0.0, of_mean + if integrated == 2 { 2.0 * extent.ln() } else { 0.0 });
        for forecast in &mut forecasts {
            let Forecast { means, errors, precision, .. } = *forecast;
            forecast.means = mixing.map(|row| means[0] * row[0] + means[1] * row[1] + means[2] * row[2]);
            forecast.errors = mixed(&mixing, errors);
            squares += forecast.errors[0].powi(2) * precision;
            log_determinants -= if precision > 0.0 { precision.ln() } else { 0.0 };
        }
        if !(squares + log_determinants).is_finite() {
            return Err(Error::numerical("The posterior"));
        }
        let freedom = count - integrated;
        Ok(Self { stops, forecasts, reference, integrated, jitter, mixing, log_determinants, squares, freedom })
    }

    /// The mixed columns of a value of 0 with these two basis functions.
    pub fn basis(&self, constant: f64, linear: f64) -> Columns {
        mixed(&self.mixing, [0.0, constant, linear])
    }

    /// With the covariance multiplied by `scale`.
    pub fn log_likelihood(&self, scale: f64) -> f64 {
        -0.5 * (self.squares / scale + self.log_determinants + self.freedom as f64 * (TAU * scale).ln())
    }

    /// Each stop's index and hindsight, from the last to the first.
    pub fn backwards(&self) -> impl Iterator<Item = (usize, Hindsight)> {
        let (mut pulls, mut firmness) = ([Pair::default(); 3], Square::default());
        self.forecasts.iter().enumerate().rev().map(move |(index, forecast)| {
            let (gain, own) = (forecast.gain(), forecast.precision);
            let weights: Columns = std::array::from_fn(|c| forecast.errors[c] * own - gain.dot(pulls[c]));
            let hindsight = Hindsight {
                pulls: std::array::from_fn(|c| pulls[c] + Pair(weights[c], 0.0)),
                firmness: forecast.update().t().around(firmness) + Square(Pair(own, 0.0), Pair::default()),
                weights,
                precision: own + gain.dot(firmness * gain),
            };
            pulls = hindsight.pulls.map(|pull| pull * forecast.carry);
            firmness = forecast.carry.t().around(hindsight.firmness);
            (index, hindsight)
        })
    }

    /// The gradient of [`Self::log_likelihood`], short of what the kernel derives.
    pub fn gradient(&self, process: &Process, strand: &Strand, scale: f64) -> Theta {
        let (theta, mut gradient, shares) = (process.theta.as_ref(), process.theta.zeroed(), [1.0 / scale, 1.0, 1.0]);
        let outer = |a: Columns<Pair>, b: Columns<Pair>| {
            (0..3).fold(Square::default(), |sum, column| sum + a[column].outer(b[column] * shares[column]))
        };
        for (index, Hindsight { pulls, firmness, weights, precision }) in self.backwards() {
            let (stop, fresh) = (self.stops[index], (outer(pulls, pulls) - firmness) * 0.5);
            if let Event::Reading { source, .. } = stop.event {
                let d_noise = 0.5 * ((0..3).map(|c| shares[c] * weights[c].powi(2)).sum::<f64>() - precision);
                source.into_iter().for_each(|source| gradient[source] += d_noise);
                if self.jitter > 0.0 {
                    strand.pieces[stop.string].value_back(theta, 0.0, self.jitter * d_noise, &mut gradient);
                }
                if let Mean::Value(values) = &process.prior.mean {
                    gradient[values[0]] += weights[0] / scale;
                }
            }
            let Some(before) = index.checked_sub(1) else {
                strand.pieces[0].between_back(theta, 0.0, fresh, &mut gradient);
                break;
            };
            let (from, (means, covariance)) = (self.stops[before], self.forecasts[before].filtered());
            let carry = outer(pulls, means) + fresh * self.forecasts[index].carry * covariance * 2.0;
            let weights = crate::kernel::Step { carry, fresh };
            let d_gap = strand.pieces[from.string].step_back(theta, stop.t - from.t, weights, &mut gradient);
            for (end, sign) in [(stop.event, 1.0), (from.event, -1.0)] {
                if let Event::Edge(edge) = end {
                    gradient[edge] += sign * d_gap;
                }
            }
        }
        gradient
    }
}

fn mixed(mixing: &Columns<Columns>, columns: Columns) -> Columns {
    mixing.map(|row| row[0] * columns[0] + row[1] * columns[1] + row[2] * columns[2])
}

/// None if a reading is redundant.
fn filter(process: &Process, strand: &Strand, stops: &[Stop], reference: f64, jitter: f64) -> Option<Vec<Forecast>> {
    let theta = process.theta.as_ref();
    let variances: Vec<f64> = strand.pieces.iter().map(|piece| piece.value(theta, 0.0)).collect();
    let (mut means, mut covariance) = ([Pair::default(); 3], strand.pieces[0].between(theta, 0.0));
    let (mut forecasts, mut from) = (Vec::with_capacity(stops.len()), stops.first());
    for stop in stops {
        let before = from.replace(stop)?;
        let step = strand.pieces[before.string].step(theta, stop.t - before.t);
        let mut forecast = Forecast {
            carry: step.carry,
            means: means.map(|mean| step.carry * mean),
            covariance: step.carry.around(covariance) + step.fresh,
            errors: [0.0; 3],
            precision: 0.0,
            kept: 1.0,
        };
        if let Event::Reading { value, noise, .. } = stop.event {
            let noise = noise + jitter * variances[stop.string];
            let variance = forecast.covariance.0.0 + noise;
            if variance.is_nan() || variance <= REDUNDANT * variances[stop.string] {
                return None;
            }
            let columns = [value - reference, 1.0, Mean::basis(&process.prior.frame, 1, &[stop.t])];
            forecast.errors = std::array::from_fn(|column| columns[column] - forecast.means[column].0);
            (forecast.precision, forecast.kept) = (1.0 / variance, noise / variance);
        }
        (means, covariance) = forecast.filtered();
        forecasts.push(forecast);
    }
    Some(forecasts)
}

/// The mixing of the columns, by Gram-Schmidt on their whitened errors, and ln|HᵀC⁻¹H|.
fn unmix(forecasts: &[Forecast], integrated: usize) -> (Columns<Columns>, f64) {
    let (mut mixing, mut log_determinant) = ([[1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]], 0.0);
    (1..=integrated).for_each(|column| mixing[column][column] = 1.0);
    for column in 1..=integrated {
        let mut products = [0.0; 3];
        for forecast in forecasts {
            let errors = mixed(&mixing, forecast.errors);
            crate::math::simd::add_scaled(&mut products, errors[column] * forecast.precision, &errors);
        }
        let (own, size) = (mixing[column], products[column]);
        for other in (0..3).filter(|&other| other == 0 || other > column) {
            crate::math::simd::add_scaled(&mut mixing[other], -products[other] / size, &own);
        }
        mixing[column] = own.map(|entry| entry / size.sqrt());
        log_determinant += size.ln();
    }
    (mixing, log_determinant)
}
