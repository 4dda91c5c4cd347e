//! Universal kriging with a dense Cholesky factor, which grows by O(n²) for each value told.
//!
//! With C = K + noise = LLᵀ and the mean's basis H, all follows from z = L⁻¹y and G = L⁻¹H. At a point with
//! v = L⁻¹k and r = h − Gᵀv, the mean is vᵀz + rᵀβ and the variance k − vᵀv + rᵀ(GᵀG)⁻¹r.

mod backend;
mod information;
mod left_out;
mod likelihood;
mod moments;
mod slopes;
mod trend;

use super::{Predictor, Residuals};
use std::ops::Range;
use std::sync::Arc;

pub use backend::ExactBackend;
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;
use trend::Trend;

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments, new_lineage};
use crate::kernel::Sites;
use crate::math::linalg::{Factor, NotPositive, PANEL, add_product, product};
use crate::math::simd::LANES;
use crate::observe::Observed;
use crate::params::Param;
use crate::prior::{Prior, Process};
use crate::{Error, Result};

/// The fractions of its diagonal that are added to C in turn, until it factors.
const JITTERS: [f64; 6] = [0.0, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1];

/// One measured value: a row of C.
#[derive(Debug, Clone, Copy)]
struct Row {
    reading: usize,
    output: usize,
    value: f64,
    noise: f64,
    /// The hyperparameter within `noise`, if there is one.
    noise_param: Option<Param>,
    /// Cᵢᵢ before jitter.
    diagonal: f64,
}

#[derive(Clone)]
pub struct Exact {
    process: Process,
    lineage: u64,
    readings: usize,
    rows: Vec<Row>,
    /// The coordinates of each row.
    points: Array2<f64>,
    sites: Sites,
    /// An index into [`JITTERS`].
    rung: usize,
    factor: Factor,
    /// The rows z, then Gᵀ.
    whitened: Array2<f64>,
    trend: Trend,
    /// α = C⁻¹(y − Hβ), as a matrix of one row.
    weights: Array2<f64>,
    /// After a single new value: the last row of L⁻¹, then [`Self::mean_share`]. The next ask needs both, and they
    /// come from the pass over the factor that makes α.
    recent: Option<Array2<f64>>,
}

pub fn bytes_for(prior: &Prior, rows: usize) -> usize {
    let basis = prior.mean.terms(&prior.frame) * prior.frame.outputs.len();
    let per_row = 8 * (prior.kernel.width() + 2 * prior.frame.coordinates.len() + 3 * basis + 10);
    Factor::bytes_for(rows).saturating_add(rows.saturating_mul(per_row)).saturating_add(24 * basis * basis)
}

impl Exact {
    pub fn new(process: &Process, observed: &Observed) -> Result<Self> {
        let prior = &process.prior;
        prior.limits.check_memory(bytes_for(prior, 0), "The mean of this many outputs")?;
        let (points, trend) = (Array2::zeros((0, prior.frame.coordinates.len())), Trend::new(process));
        let mut engine = Self {
            process: process.clone(),
            lineage: new_lineage(),
            readings: 0,
            rows: Vec::new(),
            sites: process.gram().embed(points.view()),
            points,
            rung: 0,
            factor: Factor::default(),
            whitened: Array2::zeros((1 + trend.size(), 0)),
            trend,
            weights: Array2::zeros((1, 0)),
            recent: None,
        };
        engine.extend(observed)?;
        Ok(engine)
    }

    fn add_rows(&mut self, more: &Observed, cells: &[(usize, usize)]) {
        let (Process { prior, theta }, gram, old) = (&self.process, self.process.gram(), self.rows.len());
        let points = Array2::from_shape_fn((cells.len(), self.points.ncols()), |(row, c)| {
            let (reading, output) = cells[row];
            *more.position(reading).get(c).unwrap_or(&prior.frame.outputs[output])
        });
        gram.append(&mut self.sites, points.view());
        self.points.append(Axis(0), points.view()).expect("both have a column for each coordinate");
        for (&(reading, output), signal) in cells.iter().zip(gram.diagonal(&self.sites, old..old + cells.len())) {
            let (x, cell) = (more.position(reading), (reading, output));
            let noise_param = prior.noise.variance(theta, x, output).filter(|_| more.noise_variance[cell].is_nan());
            let noise =
                noise_param.map_or(more.noise_variance[cell], |param| theta[param]) + more.outlier_variance[cell];
            let (reading, value) = (self.readings + reading, more.values[cell]);
            self.trend.note(x, output, value);
            self.rows.push(Row { reading, output, value, noise, noise_param, diagonal: signal + noise });
        }
        self.readings += more.len();
    }

    /// What is added to a row's noise. A row with no variance at all gets a share of 1, since any will do.
    fn jitter(rung: usize, row: &Row) -> f64 {
        JITTERS[rung] * if row.diagonal > 0.0 { row.diagonal } else { 1.0 }
    }

    fn grow_factor(&mut self) -> std::result::Result<(), NotPositive> {
        let (gram, sites, rows, rung) = (self.process.gram(), &self.sites, &self.rows, self.rung);
        self.factor.append(rows.len() - self.factor.size(), |first, mut block| {
            let last = first + block.nrows();
            gram.fill(sites, first, sites, block.slice_mut(s![.., ..last]));
            for (place, row) in rows[first..last].iter().enumerate() {
                block[[place, first + place]] += row.noise + Self::jitter(rung, row);
            }
        })
    }

    /// Extends z and G from the first `solved` rows to all.
    fn whiten(&mut self, solved: usize) {
        let mut whitened = Array2::zeros((self.whitened.nrows(), self.rows.len()));
        whitened.slice_mut(s![.., ..solved]).assign(&self.whitened.slice(s![.., ..solved]));
        let basis = self.trend.basis(self.points.slice(s![solved.., ..]), |row| self.rows[solved + row].output);
        whitened.slice_mut(s![1.., solved..]).assign(&basis.t());
        for (place, row) in self.rows.iter().enumerate().skip(solved) {
            whitened[[0, place]] = row.value - self.trend.reference(row.output);
        }
        self.factor.resume_solve(whitened.view_mut(), solved);
        self.whitened = whitened;
    }

    /// z − Gβ
    fn residuals(&self) -> Array1<f64> {
        &self.whitened.row(0) - &self.trend.coefficients().dot(&self.whitened.slice(s![1.., ..]))
    }

    /// U with UᵀU = C⁻¹H (HᵀC⁻¹H)⁻¹ HᵀC⁻¹: what not knowing the mean takes from C⁻¹.
    fn mean_share(&self) -> Array2<f64> {
        if let Some(recent) = &self.recent {
            return recent.slice(s![1.., ..]).to_owned();
        }
        let mut share = product(self.trend.root(), self.whitened.slice(s![1.., ..]));
        self.factor.solve_transposed(share.view_mut());
        share
    }

    /// Rows of L⁻¹.
    fn inverse_rows(&self, range: Range<usize>) -> Array2<f64> {
        match &self.recent {
            Some(recent) if range == (self.rows.len() - 1..self.rows.len()) => recent.slice(s![..1, ..]).to_owned(),
            _ => self.factor.inverse_rows(range),
        }
    }

    fn solve_weights(&mut self, after_one_value: bool) {
        let mut rows = self.residuals().insert_axis(Axis(0));
        if after_one_value {
            let last = Array2::from_shape_fn(rows.dim(), |(_, row)| f64::from(row + 1 == self.rows.len()));
            let share = product(self.trend.root(), self.whitened.slice(s![1.., ..]));
            rows = concatenate![Axis(0), rows, last, share].as_standard_layout().into_owned();
        }
        self.factor.solve_transposed(rows.view_mut());
        self.weights = rows.slice(s![..1, ..]).to_owned();
        self.recent = after_one_value.then(|| rows.slice(s![1.., ..]).to_owned());
    }

    /// The (position, output) pairs with their features, and the mean's basis at each.
    fn query(&self, points: ArrayView2<f64>, outputs: &[usize]) -> (Sites, Array2<f64>) {
        let pairs = self.process.prior.frame.pairs(points, outputs);
        (self.process.gram().embed(pairs.view()), self.trend.basis(pairs.view(), |row| outputs[row % outputs.len()]))
    }

    /// Turns covariances with the readings, one row for each quantity, into v; and the quantities' `basis` into
    /// the u with uᵀu = rᵀ(GᵀG)⁻¹r.
    fn reduce(&self, covariances: &mut Array2<f64>, mut basis: Array2<f64>) -> Array2<f64> {
        let share = covariances.nrows().div_ceil(rayon::current_num_threads()).max(LANES);
        covariances.axis_chunks_iter_mut(Axis(0), share).into_par_iter().for_each(|rows| self.factor.solve(rows));
        add_product(basis.view_mut(), -1.0, covariances.view(), self.whitened.slice(s![1.., ..]).t());
        product(basis.view(), self.trend.root().t())
    }

    /// The diagonal of C⁻¹, as the sum of squares of the rows of L⁻¹, of which new readings only add more.
    fn precision_diagonal(&self, cache: &mut Cache) -> Array1<f64> {
        let size = self.rows.len();
        let known = cache.take::<(u64, Array1<f64>)>().filter(|known| known.0 == self.lineage && known.1.len() <= size);
        let known = known.map_or(Array1::zeros(0), |known| known.1);
        let padded = |part: &Array1<f64>| Array1::from_shape_fn(size, |row| *part.get(row).unwrap_or(&0.0));
        let firsts: Vec<usize> = (known.len()..size).step_by(PANEL).collect();
        let squares = |&first: &usize| self.inverse_rows(first..size.min(first + PANEL)).pow2().sum_axis(Axis(0));
        let parts: Vec<Array1<f64>> = firsts.par_iter().map(squares).collect();
        let diagonal = parts.iter().fold(padded(&known), |sum, part| sum + padded(part));
        cache.put((self.lineage, diagonal.clone()), 8 * size);
        diagonal
    }
}

impl Predictor for Exact {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.means(points, outputs)
    }

    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        self.tiled_moments(points, outputs, cache)
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let (gram, pairs) = (self.process.gram(), (a.nrows() + b.nrows()) * outputs.len());
        self.process.prior.limits.check_memory(8 * pairs * (self.rows.len() + self.trend.size()), "This covariance")?;
        let side = |points: ArrayView2<f64>| -> Result<_> {
            self.trend.check(points, outputs)?;
            let (sites, basis) = self.query(points, outputs);
            let mut explained = gram.matrix(&sites, &self.sites);
            let unknown_mean = self.reduce(&mut explained, basis);
            Ok((sites, explained, unknown_mean))
        };
        let (left, other) = (side(a)?, if a == b { None } else { Some(side(b)?) });
        let right = other.as_ref().unwrap_or(&left);
        let mut covariance = gram.matrix(&left.0, &right.0);
        add_product(covariance.view_mut(), -1.0, left.1.view(), right.1.t());
        add_product(covariance.view_mut(), 1.0, left.2.view(), right.2.t());
        Ok(covariance)
    }

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        self.slopes_of_mean(points, outputs)
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        self.slope_moments(points, outputs)
    }
}

impl Residuals for Exact {
    /// With P = C⁻¹ − UᵀU, the residual of row i is αᵢ/Pᵢᵢ and its variance 1/Pᵢᵢ.
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        if self.process.prior.frame.outputs.len() > 1 {
            return Ok(Arc::new(self.positions_left_out(cache)));
        }
        let (plain, share) = (self.precision_diagonal(cache), self.mean_share().pow2().sum_axis(Axis(0)));
        let blank = Array2::from_elem((self.readings, self.process.prior.frame.outputs.len()), f64::NAN);
        let mut found = LeaveOneOut { residual: blank.clone(), variance: blank.clone(), noise: blank };
        for (place, row) in self.rows.iter().enumerate() {
            let (cell, precision) = ((row.reading, row.output), plain[place] - share[place]);
            if precision > 1e-9 * plain[place] {
                found.residual[cell] = self.weights[[0, place]] / precision;
                found.variance[cell] = 1.0 / precision;
                found.noise[cell] = row.noise;
            }
        }
        Ok(Arc::new(found))
    }

    fn information(&self, steps: &[(Param, f64)]) -> Option<Array2<f64>> {
        self.process.prior.mean.learned_basis().is_none().then(|| self.average_information(steps))
    }

    fn innovations(&self, first: usize) -> Vec<f64> {
        self.residuals().slice(s![self.rows.partition_point(|row| row.reading < first)..]).to_vec()
    }
}

impl Engine for Exact {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        let (prior, mut solved) = (&self.process.prior, self.rows.len());
        let size = solved + more.cells().count();
        prior.limits.check_memory(bytes_for(prior, size), &format!("The exact model of {size} values"))?;
        self.add_rows(more, &more.cells().collect::<Vec<_>>());
        while self.grow_factor().is_err() {
            if self.rung + 1 == JITTERS.len() {
                return Err(Error::numerical("The covariance of the readings"));
            }
            (self.rung, self.factor, self.lineage, solved) = (self.rung + 1, Factor::default(), new_lineage(), 0);
        }
        self.whiten(solved);
        self.trend.solve(self.whitened.view())?;
        self.solve_weights(size == solved + 1);
        if self.weights.iter().all(|weight| weight.is_finite()) {
            Ok(())
        } else {
            Err(Error::numerical("The posterior"))
        }
    }

    fn state(&self) -> EngineState {
        let jitter: f64 = self.rows.iter().map(|row| Self::jitter(self.rung, row)).sum();
        EngineState {
            name: "exact",
            coefficients: self.trend.coefficients().to_vec(),
            log_likelihood: self
                .trend
                .is_determined()
                .then(|| self.log_likelihood(1.0))
                .filter(|value| value.is_finite()),
            approximate: false,
            jitter: jitter / self.rows.len().max(1) as f64,
            bytes: bytes_for(&self.process.prior, self.rows.len()),
        }
    }
}
