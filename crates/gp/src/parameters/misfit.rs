//! Whether a formula fits, and what its parameters may be if it does not.
//!
//! About the best fit, the residuals in standard deviations are z = Jδ + g + ε: a change δ of the parameters, a discrepancy g
//! (Kennedy and O'Hagan, 2001) and noise. Bayes factors weigh g = 0 against a bump at any reading, and against more noise.

use ndarray::{Array1, Array2, Axis};

use super::cloud::Cloud;
use super::data::Data;
use crate::Space;
use crate::formula::Stack;
use crate::math::budget;
use crate::math::linalg::{cholesky, slice, solve_rows, symmetric_eigen};
use crate::math::stats::{highest, log_add, subset};

/// The odds against a formula from which it does not fit. A right one reaches them less than once in so many runs.
const ODDS: f64 = 20.0;
/// Of a bump or of the discrepancy, as shares of the range.
const WIDTHS: [f64; 5] = [0.004, 0.012, 0.035, 0.1, 0.3];
/// Of a bump, in standard deviations of a reading.
const HEIGHTS: [f64; 2] = [1.5, 4.0];
/// Of the discrepancy, in units of the noise's.
const VARIANCES: [f64; 5] = [0.3, 1.5, 8.0, 50.0, 1000.0];
/// A reading so many standard deviations off is measured again. If that agrees with the formula, the first was a spike.
const SURPRISING: f64 = 3.0;
/// Readings this near, as a share of the range, are of one position.
const TWIN: f64 = 0.002;
/// The precision of a share whose prior is even.
const PRIOR_PRECISION: f64 = 12.0;

/// Those of the best draw. Each list has an entry for each of the [`Data::rows`].
pub struct Residuals<'a> {
    data: &'a Data<'a>,
    space: &'a Space,
    pub best: Vec<f64>,
    pub expected: Vec<f64>,
    pub deviations: Vec<f64>,
    /// In standard deviations; 0 where the formula has no value.
    pub standardized: Vec<f64>,
}

pub struct Misfit {
    /// The place of the reading about which it is worst.
    pub place: usize,
    /// Of each parameter's share, allowing for a discrepancy.
    pub means: Vec<f64>,
    pub deviations: Vec<f64>,
}

impl<'a> Residuals<'a> {
    pub fn new(data: &'a Data, space: &'a Space, cloud: &Cloud) -> Self {
        let best = cloud.best(data);
        let expected = data.formula.rates(&data.columns, &best, &mut Stack::default()).to_vec();
        let deviations = data.deviations(&expected);
        let standardized =
            (0..data.len()).map(|place| bounded((data.rates[place] - expected[place]) / deviations[place])).collect();
        Self { data, space, best, expected, deviations, standardized }
    }

    pub fn position(&self, place: usize) -> &'a [f64] {
        self.data.readings.position(self.data.rows[place])
    }

    fn separation(&self, a: usize, b: usize) -> f64 {
        self.space.separation(self.position(a), self.position(b))
    }

    fn twins(&self, place: usize) -> impl Iterator<Item = usize> {
        (0..self.data.len()).filter(move |&other| other != place && self.separation(place, other) <= TWIN * TWIN)
    }

    /// The places of the readings that are far off, the furthest first.
    fn surprising(&self) -> impl Iterator<Item = usize> {
        let sizes = Vec::from_iter(self.standardized.iter().map(|residual| residual.abs()));
        highest(&sizes, budget::HURRIED / 8).into_iter().filter(move |&place| sizes[place] > SURPRISING)
    }

    /// The position of the reading that is furthest off, if nothing says yet whether it is a spike.
    pub fn unconfirmed(&self) -> Option<&'a [f64]> {
        self.surprising().take(2).find(|&place| self.twins(place).next().is_none()).map(|place| self.position(place))
    }

    /// The slopes of the standardized rates by each parameter, indexed [reading, parameter]. They are taken over the cloud's
    /// own width, which matters at a kink.
    pub fn slopes(&self, cloud: &Cloud) -> Array2<f64> {
        let (mut slopes, mut stack) = (Array2::zeros((self.data.len(), self.best.len())), Stack::default());
        for (parameter, width) in cloud.draws().std_axis(Axis(0), 0.0).into_iter().enumerate() {
            let ends = [-1.0, 1.0].map(|side| (self.best[parameter] + side * width.clamp(1e-9, 0.02)).clamp(0.0, 1.0));
            let [below, above] = ends.map(|end| {
                let moved = [&self.best[..parameter], &[end], &self.best[parameter + 1..]].concat();
                self.data.formula.rates(&self.data.columns, &moved, &mut stack).to_vec()
            });
            for place in 0..self.data.len() {
                slopes[[place, parameter]] =
                    bounded((above[place] - below[place]) / self.deviations[place]) / (ends[1] - ends[0]);
            }
        }
        slopes
    }

    /// None if the formula fits, or if the readings are too few to say.
    pub fn misfit(&self, cloud: &Cloud) -> Option<Misfit> {
        let is_spike = |&place: &usize| {
            self.standardized[place].abs() > 1.5 * SURPRISING
                && self.twins(place).filter(|&twin| self.standardized[twin].abs() < 0.8 * SURPRISING).count() * 2
                    > self.twins(place).count()
        };
        let spikes = Vec::from_iter(self.surprising().filter(is_spike));
        let places = Vec::from_iter((0..self.data.len()).filter(|place| !spikes.contains(place)));
        let freedom = places.len().checked_sub(self.best.len() + 1).filter(|freedom| *freedom > 0)? as f64;
        let (slopes, residuals) = (
            self.slopes(cloud).select(Axis(0), &places),
            Array1::from_iter(places.iter().map(|&place| self.standardized[place])),
        );
        // With δ integrated out, the residuals have the precision I − AAᵀ.
        let (sizes, axes) = symmetric_eigen(slopes.t().dot(&slopes).view()).ok()?;
        let absorbing = slopes.dot(&axes) / (sizes.abs() + PRIOR_PRECISION).sqrt();
        let left = &residuals - &absorbing.dot(&residuals.dot(&absorbing));
        let (squares, learns_noise) = (left.dot(&residuals).max(1e-300), self.data.learns_noise());
        let centers = [subset(places.len(), budget::HURRIED, 0), highest(&left.abs().to_vec(), 8)].concat();
        let (mut total, mut worst) = (f64::NEG_INFINITY, (f64::NEG_INFINITY, 0));
        for &center in &centers {
            let separations = Array1::from_iter(places.iter().map(|&place| self.separation(place, places[center])));
            for width in WIDTHS {
                let bump = separations.mapv(|separation| (-0.5 * separation / (width * width)).exp());
                let (pull, precision) =
                    (bump.dot(&left), (bump.dot(&bump) - bump.dot(&absorbing).pow2().sum()).max(0.0));
                for height in HEIGHTS {
                    let explained = pull * pull / (precision + height.powi(-2));
                    let gain = if learns_noise {
                        -0.5 * freedom * (1.0 - explained / squares).max(1e-12).ln()
                    } else {
                        0.5 * explained
                    };
                    let log_odds = gain - 0.5 * (precision * height * height).ln_1p();
                    total = log_add(total, log_odds);
                    worst = if log_odds > worst.0 { (log_odds, places[center]) } else { worst };
                }
            }
        }
        let bumps = total - ((centers.len() * WIDTHS.len() * HEIGHTS.len()) as f64).ln();
        let noisier =
            |more: f64| 0.5 * (squares * more / (1.0 + more) - freedom * more.ln_1p()) - (VARIANCES.len() as f64).ln();
        let noisier = VARIANCES.into_iter().filter(|_| !learns_noise).map(noisier).fold(f64::NEG_INFINITY, log_add);
        (log_add(bumps, noisier) > (2.0 * ODDS).ln()).then(|| {
            let (means, deviations) = self
                .allowing_for_discrepancy(&places, &slopes, &residuals)
                .unwrap_or((self.best.clone(), vec![0.3; self.best.len()]));
            Misfit { place: worst.1, means, deviations }
        })
    }

    /// The means and deviations of the shares, under the Gaussian process for g that has the most evidence. Many readings
    /// are sampled, since it is then g and not the noise that limits what they say.
    fn allowing_for_discrepancy(
        &self,
        places: &[usize],
        slopes: &Array2<f64>,
        residuals: &Array1<f64>,
    ) -> Option<(Vec<f64>, Vec<f64>)> {
        let mut some = [subset(places.len(), budget::HURRIED, 0), highest(&residuals.abs().to_vec(), 16)].concat();
        some.sort_unstable();
        some.dedup();
        let distances = Array2::from_shape_fn((some.len(), some.len()), |(a, b)| {
            self.separation(places[some[a]], places[some[b]]).sqrt()
        });
        let mut rows = slopes.select(Axis(0), &some).t().as_standard_layout().into_owned();
        rows.push_row(residuals.select(Axis(0), &some).view()).ok()?;
        let (parameters, least) = (self.best.len(), residuals.pow2().mean()?.max(1.0));
        let attempt = |(width, variance): (f64, f64)| {
            let matern = |distance: f64| least * variance * (1.0 + distance / width) * (-distance / width).exp();
            let (mut lower, mut whitened) = (distances.mapv(matern) + Array2::<f64>::eye(some.len()), rows.clone());
            cholesky(lower.view_mut()).ok()?;
            solve_rows(lower.view(), whitened.view_mut());
            let (slopes, residuals) = (whitened.slice(ndarray::s![..parameters, ..]), whitened.row(parameters));
            let (sizes, axes) = symmetric_eigen(slopes.dot(&slopes.t()).view()).ok()?;
            let (precisions, pull) = (sizes.abs() + PRIOR_PRECISION, slopes.dot(&residuals));
            let covariance = (&axes / &precisions).dot(&axes.t());
            let shift = covariance.dot(&pull);
            let evidence =
                -0.5 * (residuals.dot(&residuals) - pull.dot(&shift) + precisions.ln().sum()) - lower.diag().ln().sum();
            let means =
                self.best.iter().zip(slice(shift.view())).map(|(best, shift)| (best + shift).clamp(0.0, 1.0)).collect();
            evidence.is_finite().then(|| (evidence, (means, covariance.diag().sqrt().to_vec())))
        };
        let options = WIDTHS.into_iter().flat_map(|width| VARIANCES.map(|variance| (width, variance)));
        options.filter_map(attempt).max_by(|a, b| a.0.total_cmp(&b.0)).map(|found| found.1)
    }
}

fn bounded(value: f64) -> f64 {
    if value.is_finite() { value.clamp(-1e12, 1e12) } else { 0.0 }
}
