//! The normal approximation to the hyperparameters' posterior, on their search scales: intervals for the learned
//! numbers, and what a model pays in evidence for having them.

use ndarray::Array2;
use serde_json::{Map, Value, json};

use crate::engine::{Engine, cost};
use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::optimize::objective::Objective;
use crate::fit::optimize::search::final_parts;
use crate::math::linalg::{cholesky, solve_rows, symmetric_eigen};
use crate::math::stats::{normal_cdf, normal_quantile};
use crate::observe::Observed;
use crate::params::Learned;
use crate::prior::Process;
use crate::{Error, Result};

/// The probability inside an interval.
pub const LEVEL: f64 = 0.95;
/// The operations allowed for differences of gradients, with an engine that has no quicker way to the information.
const PROBING_WORK: f64 = 5e8;
/// So many numbers are probed whatever that costs.
const FEWEST_PROBED: usize = 6;
/// The information about more numbers than this would take longer to factor than it is worth.
const MOST_JOINT: usize = 1200;

pub struct Laplace<'a> {
    process: &'a Process,
    /// The numbers that it covers: all, unless there are very many.
    covered: Vec<&'a Learned>,
    /// L with LLᵀ the posterior precision, each number being measured in its prior's standard deviations.
    root: Array2<f64>,
    /// L⁻ᵀ, which turns standard normals into draws.
    inverse: Array2<f64>,
    /// How many values were observed.
    values: usize,
}

impl<'a> Laplace<'a> {
    /// About the hyperparameters of `process`. `engine` is that process given `observed`.
    pub fn new(process: &'a Process, engine: &dyn Engine, observed: &Observed, monitor: &dyn Monitor) -> Result<Self> {
        let mut covered: Vec<&Learned> = process.prior.params.learned().iter().collect();
        covered.sort_by_key(|learned| learned.per_output);
        covered.truncate(MOST_JOINT);
        let step = |learned: &&Learned| (learned.param, learned.spread * learned.value(place(process, learned)).1);
        let known = match covered.iter().map(step).collect::<Vec<_>>() {
            steps if steps.is_empty() => Some(Array2::zeros((0, 0))),
            steps => engine.information(&steps),
        };
        let mut root = match known {
            Some(information) => information,
            None => {
                let affordable = PROBING_WORK / cost(&process.prior, observed.len()).work;
                covered.truncate(FEWEST_PROBED.max(affordable as usize));
                probed_information(process, &covered, observed, monitor)?
            }
        };
        root.diag_mut().mapv_inplace(|information| information * (1.0 + 1e-9) + 1.0);
        let mut inverse = Array2::eye(covered.len());
        if !covered.is_empty() {
            cholesky(root.view_mut()).map_err(|_| Error::numerical("The uncertainty of the learned numbers"))?;
            solve_rows(root.view(), inverse.view_mut());
        }
        Ok(Self { process, covered, root, inverse, values: observed.cells().count() })
    }

    /// Each covered number, its place, and the standard deviation of that with the other numbers integrated out.
    fn marginals(&self) -> impl Iterator<Item = (&'a Learned, f64, f64)> {
        let rows = self.covered.iter().zip(self.inverse.rows());
        rows.map(|(&learned, row)| (learned, place(self.process, learned), learned.spread * row.dot(&row).sqrt()))
    }

    /// `{"value", "low", "high"}` by name.
    pub fn intervals(&self) -> Map<String, Value> {
        let reach = normal_quantile(0.5 + LEVEL / 2.0);
        let interval = |(learned, place, deviation): (&Learned, f64, f64)| {
            let [low, high] = [-reach, reach].map(|reach| learned.value(place + reach * deviation).0);
            let value = self.process.theta[learned.param];
            (learned.name.clone(), json!({ "value": value, "low": low.min(value), "high": high.max(value) }))
        };
        self.marginals().map(interval).collect()
    }

    /// What turns the log likelihood at the best hyperparameters into the log of its average over their prior.
    pub fn log_occam_factor(&self) -> f64 {
        let learned = self.process.prior.params.learned();
        let prior: f64 = learned.iter().map(|one| -0.5 * (place(self.process, one) / one.spread).powi(2)).sum();
        // The prior is cut off at the bounds, and so is the posterior.
        let within_bounds = |(learned, place, deviation): (&Learned, f64, f64)| {
            let [low, high] = [learned.place(learned.min) - 1e-9, learned.place(learned.max) + 1e-9];
            let mass = |mean: f64, spread: f64| normal_cdf((high - mean) / spread) - normal_cdf((low - mean) / spread);
            (mass(place, deviation).max(1e-300) / mass(0.0, learned.spread).max(1e-300)).ln()
        };
        // A number that is not covered is taken to be as well determined as a variance with its share of the values.
        let each_other = 0.5 * (4.0 * self.values as f64 / learned.len().max(1) as f64).ln_1p();
        prior - self.root.diag().mapv(f64::ln).sum() + self.marginals().map(within_bounds).sum::<f64>()
            - (learned.len() - self.covered.len()) as f64 * each_other
    }

    /// R with RRᵀ the covariance of the places of all the learned numbers, in their order.
    pub fn covariance_root(&self) -> Array2<f64> {
        let learned = self.process.prior.params.learned();
        let (mut root, mut spare) = (Array2::zeros((learned.len(), learned.len())), self.covered.len()..);
        for (one, mut row) in learned.iter().zip(root.rows_mut()) {
            match self.covered.iter().position(|covered| covered.param == one.param) {
                Some(index) => {
                    row.iter_mut().zip(self.inverse.row(index)).for_each(|(to, from)| *to = one.spread * from)
                }
                None => spare
                    .next()
                    .into_iter()
                    .for_each(|own| row[own] = (learned.len() as f64 / self.values as f64).sqrt()),
            }
        }
        root
    }
}

fn place(process: &Process, learned: &Learned) -> f64 {
    learned.place(process.theta[learned.param])
}

/// The likelihood's negated Hessian in some `numbers`, from differences of its gradient, less any negative part.
pub fn probed_information(
    process: &Process,
    numbers: &[&Learned],
    observed: &Observed,
    monitor: &dyn Monitor,
) -> Result<Array2<f64>> {
    let parts = final_parts(process, observed);
    let objective = Objective::new(&process.prior, &parts, monitor);
    let index = |number: &&Learned| objective.free.iter().position(|free| free.param == number.param);
    let indices: Vec<usize> = numbers.iter().filter_map(index).collect();
    let (center, bounds) = (objective.place(&process.theta), objective.bounds());
    let slopes = objective.evaluate(&center)?.1;
    let mut hessian = Array2::zeros((numbers.len(), numbers.len()));
    for (row, &moved) in indices.iter().enumerate() {
        let step = if center[moved] + 1e-4 > bounds[moved][1] { -1e-4 } else { 1e-4 };
        let mut place = center.clone();
        place[moved] += step;
        let Some((_, there)) = tolerate(objective.evaluate(&place))? else { continue };
        for (column, &other) in indices.iter().enumerate() {
            let spreads = numbers[row].spread * numbers[column].spread;
            hessian[[row, column]] = spreads * (slopes[other] - there[other]) / step - f64::from(row == column);
        }
    }
    let (sizes, directions) = symmetric_eigen(((&hessian + &hessian.t()) / 2.0).view())?;
    Ok((&directions * &sizes.mapv(|size| size.max(0.0))).dot(&directions.t()))
}
