//! The readings as a formula sees them, and their likelihood.

use crate::formula::{Formula, Stack, columns};
use crate::math::stats::mean_and_variance;
use crate::spec::{self, Each, Hyperparameter};
use crate::{Error, ErrorKind, LARGEST_NUMBER, Readings, Result};

/// Every draw is tried on every reading some hundred times.
pub const MOST_READINGS: usize = 20_000;
/// Beyond so many standard deviations a reading's pull grows no further (Huber), so that a spike cannot carry the fit off.
const HUBER: f64 = 5.0;
/// The loss of a reading where the formula has no value. Where no draw gives it one, it is the same for all, and does nothing.
const UNDEFINED: f64 = 1e6;
/// A noise that has to be learned is at least about this share of the readings' spread.
const LEAST_NOISE: f64 = 1e-4;

#[derive(Clone, Copy)]
enum Noise {
    /// With ln(count) − 1, times the count.
    Counted { count: f64, constant: f64 },
    /// One over the standard deviation of the rate.
    Known(f64),
    /// The same for all such readings, and integrated out under Jeffreys's prior.
    Unknown,
}

pub struct Data<'a> {
    pub formula: &'a Formula,
    pub readings: &'a Readings,
    /// Those of the readings that have a value.
    pub rows: Vec<usize>,
    pub columns: Vec<Vec<f64>>,
    pub rates: Vec<f64>,
    exposures: Vec<f64>,
    noises: Vec<Noise>,
    is_counted: bool,
    stated_variance: Option<f64>,
    least_squares: f64,
}

impl<'a> Data<'a> {
    pub fn new(formula: &'a Formula, model: &spec::Model, readings: &'a Readings) -> Result<Self> {
        if readings.len() > MOST_READINGS {
            let detail = format!(
                "A formula is fitted to at most {MOST_READINGS} readings, and there are {}. Bin them, or retract some.",
                readings.len()
            );
            return Err(Error::new(ErrorKind::TooLarge, detail));
        }
        let is_counted = matches!(model.noise, Some(spec::Noise::Poisson(_)));
        let stated_variance = match &model.noise {
            Some(spec::Noise::Gaussian(spec::GaussianNoise {
                variance: Each::One(Some(Hyperparameter::Fixed(variance))),
            })) => Some(*variance),
            _ => None,
        };
        let rows = Vec::from_iter((0..readings.len()).filter(|&row| readings.rate(row, 0).is_finite()));
        let rates = Vec::from_iter(rows.iter().map(|&row| readings.rate(row, 0)));
        let least_squares = (LEAST_NOISE * LEAST_NOISE * mean_and_variance(rates.iter().copied()).1).max(1e-200);
        // A variance of 0 mostly comes from the root of a count of 0.
        let least_told = readings.least_variance().unwrap_or(least_squares);
        let noise = |&row: &usize| match (readings.rate_variance(row, 0), readings.told(row, 0).max(0.0)) {
            (told, _) if told > 0.0 => Noise::Known(told.sqrt().recip()),
            (_, count) if is_counted => Noise::Counted { count, constant: count * (count.max(1e-300).ln() - 1.0) },
            (0.0, _) => Noise::Known(readings.exposure(row) / least_told.sqrt()),
            _ => stated_variance
                .map_or(Noise::Unknown, |variance| Noise::Known(variance.max(least_squares).sqrt().recip())),
        };
        Ok(Self {
            formula,
            readings,
            columns: columns(readings.positions().select(ndarray::Axis(0), &rows).view()),
            exposures: rows.iter().map(|&row| readings.exposure(row)).collect(),
            noises: rows.iter().map(noise).collect(),
            rows,
            rates,
            is_counted,
            stated_variance,
            least_squares,
        })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The log likelihood of the `first` so many readings, and that of all, each less what no formula changes.
    pub fn log_likelihoods(&self, shares: &[f64], first: usize, stack: &mut Stack) -> [f64; 2] {
        let expected = self.formula.rates(&self.columns, shares, stack);
        let (mut loss, mut squares, mut unknown) = (0.0, self.least_squares, 0.0);
        [0..first, first..self.len()].map(|places| {
            for place in places {
                let miss = self.rates[place] - expected[place];
                let half_deviance = match self.noises[place] {
                    Noise::Unknown if miss.abs() <= LARGEST_NUMBER => {
                        (squares, unknown) = (squares + miss * miss, unknown + 1.0);
                        continue;
                    }
                    Noise::Counted { count, constant } if miss.abs() <= LARGEST_NUMBER => {
                        let mean = (expected[place] * self.exposures[place]).max(1e-9);
                        mean + constant - count * mean.ln()
                    }
                    Noise::Known(precision) if miss.abs() <= LARGEST_NUMBER => {
                        0.5 * (miss * precision).powi(2).min(1e200)
                    }
                    _ => {
                        loss += UNDEFINED;
                        continue;
                    }
                };
                let knee = 0.5 * HUBER * HUBER;
                loss += if half_deviance <= knee { half_deviance } else { 2.0 * (knee * half_deviance).sqrt() - knee };
            }
            -loss - 0.5 * unknown * squares.ln()
        })
    }

    /// Whether some reading's noise has to be learned.
    pub fn learns_noise(&self) -> bool {
        self.noises.iter().any(|noise| matches!(noise, Noise::Unknown))
    }

    /// The standard deviation of each rate, where these are `expected`.
    pub fn deviations(&self, expected: &[f64]) -> Vec<f64> {
        let unknown = (0..self.len()).filter(|&place| matches!(self.noises[place], Noise::Unknown));
        let squares = Vec::from_iter(
            unknown.map(|place| (self.rates[place] - expected[place]).powi(2)).filter(|square| square.is_finite()),
        );
        let learned = ((squares.iter().sum::<f64>() + self.least_squares)
            / squares.len().saturating_sub(self.formula.free.len()).max(1) as f64)
            .sqrt();
        let of = |place: usize| match self.noises[place] {
            // Below a count, Pearson's residual has a long tail.
            Noise::Counted { .. } => (expected[place] * self.exposures[place]).max(1.0).sqrt() / self.exposures[place],
            Noise::Known(precision) => precision.recip(),
            Noise::Unknown => learned,
        };
        (0..self.len()).map(of).collect()
    }

    /// What turns a rate into a number that a further reading would give with a noise of 1, given the `deviations` of those so
    /// far. None while nothing says how noisy it would be.
    pub fn stabilizer(&self, deviations: &[f64], exposure: f64) -> Option<impl Fn(f64) -> f64 + Sync + use<>> {
        let (is_counted, latest) = (self.is_counted, deviations.iter().rev().take(16).copied());
        let is_learned = !self.learns_noise() || self.len() > self.formula.free.len() + 2;
        let usual = Some(mean_and_variance(latest).0).filter(|usual| usual.is_finite() && is_learned);
        let deviation = usual.or(self.stated_variance.map(f64::sqrt)).or(is_counted.then_some(1.0))?.max(1e-100);
        Some(
            move |rate: f64| {
                if is_counted { 2.0 * (rate * exposure + 0.375).max(0.0).sqrt() } else { rate / deviation }
            },
        )
    }
}
