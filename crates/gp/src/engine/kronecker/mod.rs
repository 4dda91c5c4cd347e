//! Inference for a kernel a(x, x′)·b(output, output′), in O(n³ + p³) for n positions and p outputs, not O(n³p³);
//! and in time linear in p if b has a low rank.
//!
//! [`channels`] turns the outputs into independent components, and [`spatial`] solves for all of them at once. That
//! is exact when every output is measured at every position with [`noise`] that is separable too. [`solve`] corrects
//! for whatever is not, and for the kernel's [`peaks`].

mod backend;
mod channels;
mod gaps;
mod left_out;
mod likelihood;
pub mod noise;
mod peaks;
mod predict;
mod solve;
mod spatial;
#[cfg(test)]
mod tests;

use super::{Predictor, Residuals};
use std::sync::Arc;

pub use backend::{KroneckerBackend, SEPARABLE};
use channels::Channels;
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, s};
use noise::Pattern;
use peaks::Peak;
use solve::{Solved, Solver};
use spatial::{LeastSquares, Spatial};

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments};
use crate::Result;
use crate::kernel::{Gram, Separable, Sites};
use crate::math::linalg::{select_rows, slice};
use crate::observe::Observed;
use crate::prior::{Mean, Prior, Process};

/// The numbers that the exact corrections may hold, and the bounds on how many cells they may be for.
const CORRECTION_VALUES: usize = 10_000_000;
const CORRECTED_CELLS: [usize; 2] = [4, 512];

#[derive(Clone)]
pub struct Kronecker {
    process: Process,
    observed: Arc<Observed>,
    /// Of each cell; NaN at a gap.
    noise: Arc<Array2<f64>>,
    /// What was added to all of `noise` together.
    jitter: f64,
    pattern: Pattern,
    /// The cells that the pattern does not describe; None if they are too many to correct for.
    exceptions: Option<Vec<(usize, usize)>>,
    /// See [`gaps`]; 1 where they are corrected for.
    worth: f64,
    channels: Arc<Channels>,
    /// The readings' positions, then any that are assumed; `sites` and `spatial` cover both.
    positions: Array2<f64>,
    sites: Sites,
    spatial: Spatial,
    mean: LeastSquares,
    peaks: Vec<Peak>,
    /// What is taken from each output's values: its stated mean, or else their average.
    references: Array1<f64>,
    solved: Arc<Solved>,
}

fn parts(prior: &Prior) -> &Separable {
    prior.separable.as_ref().expect("this engine is chosen only for a separable kernel")
}

fn most_corrected(prior: &Prior, (readings, outputs): (usize, usize)) -> usize {
    let each = readings * (outputs + parts(prior).rank);
    (CORRECTION_VALUES / each.max(1)).clamp(CORRECTED_CELLS[0], CORRECTED_CELLS[1])
}

fn bytes_for(prior: &Prior, readings: usize) -> usize {
    let (n, p, rank) = (readings as f64, prior.frame.outputs.len() as f64, parts(prior).rank as f64);
    (8.0 * (4.0 * n * n + (8.0 + 2.0 * parts(prior).rank_one.len() as f64) * n * p + 4.0 * (n + p) * rank)) as usize
}

impl Kronecker {
    pub fn new(process: &Process, observed: &Observed) -> Result<Self> {
        let (prior, parts) = (&process.prior, parts(&process.prior));
        check_memory(prior, observed.len())?;
        let floors = noise::floors(process);
        let (noise, jitter) = noise::of_cells(process, observed, &floors);
        let (mut pattern, live) = (Pattern::new(noise.view(), &floors), live_outputs(prior, observed)?);
        let exceptions = pattern.exceptions(noise.view(), &live, most_corrected(prior, noise.dim()));
        if exceptions.is_none() {
            pattern.thin(noise.view());
        }
        let across = Gram::new(parts.of_output.as_ref(), &process.theta);
        let outputs = across.embed(prior.frame.outputs_at_middle().view());
        let channels = Arc::new(Channels::new(across, outputs, pattern.of_output.clone(), &live)?);
        let within = Gram::new(parts.of_position.as_ref(), &process.theta);
        let sites = within.embed(prior.frame.pairs(observed.x.view(), &[0]).view());
        let (basis, factors) = (basis(prior, observed.x.view()), pattern.of_reading.view());
        let mut engine = Self {
            spatial: Spatial::new(within.matrix(&sites, &sites), basis.view(), factors, channels.strengths.view())?,
            mean: LeastSquares::new(basis.view(), factors)?,
            process: process.clone(),
            observed: Arc::new(observed.clone()),
            noise: Arc::new(noise),
            positions: observed.x.clone(),
            peaks: Vec::new(),
            references: Array1::zeros(0),
            solved: Arc::default(),
            jitter,
            pattern,
            exceptions,
            worth: 1.0,
            channels,
            sites,
        };
        engine.allow_for_gaps(&live)?;
        engine.solve()?;
        Ok(engine)
    }

    /// The kernel over positions.
    fn within(&self) -> Gram<'_> {
        Gram::new(parts(&self.process.prior).of_position.as_ref(), &self.process.theta)
    }

    fn basis(&self, points: ArrayView2<f64>) -> Array2<f64> {
        basis(&self.process.prior, points)
    }

    fn assumes(&self) -> bool {
        self.positions.nrows() > self.observed.len()
    }

    fn solve(&mut self) -> Result<()> {
        let (Process { prior, theta }, values) = (&self.process, &self.observed.values);
        let (mut sums, mut counts) = (Array1::<f64>::zeros(values.ncols()), Array1::<f64>::zeros(values.ncols()));
        for row in values.outer_iter() {
            sums.zip_mut_with(&row, |sum, value| *sum += if value.is_nan() { 0.0 } else { *value });
            counts.zip_mut_with(&row, |count, value| *count += f64::from(!value.is_nan()));
        }
        let reference = |output| prior.mean.stated(theta, output).unwrap_or(sums[output] / counts[output].max(1.0));
        self.references = (0..values.ncols()).map(reference).collect();
        let values = (values - &self.references).mapv_into(|value| if value.is_nan() { 0.0 } else { value });
        let peak = |kernel| Peak::new(kernel, &self.process, self.observed.x.view());
        self.peaks = parts(prior).rank_one.iter().map(peak).collect();
        self.solved = Arc::new(Solver::new(self).solved(&values)?);
        Ok(())
    }

    /// Adds positions whose noise the pattern has already.
    fn add_positions(&mut self, more: ArrayView2<f64>) -> Result<()> {
        let (process, old) = (self.process.clone(), self.positions.nrows());
        let within = Gram::new(parts(&process.prior).of_position.as_ref(), &process.theta);
        check_memory(&process.prior, old + more.nrows())?;
        within.append(&mut self.sites, process.prior.frame.pairs(more, &[0]).view());
        self.positions.append(Axis(0), more).expect("both have a column for each input");
        let (basis, factors) = (self.basis(self.positions.view()), self.pattern.of_reading.view());
        if self.spatial.has_room(more.nrows()) {
            let mut cross = Array2::zeros((more.nrows(), self.sites.len()));
            within.fill(&self.sites, old, &self.sites, cross.view_mut());
            for (row, cross) in (old..).zip(cross.outer_iter()) {
                self.spatial.append(cross.slice(s![..=row]), basis.row(row), factors[row]);
            }
        } else {
            let covariance = within.matrix(&self.sites, &self.sites);
            self.spatial = Spatial::new(covariance, basis.view(), factors, self.channels.strengths.view())?;
        }
        self.mean = LeastSquares::new(basis.view(), factors)?;
        Ok(())
    }
}

fn check_memory(prior: &Prior, readings: usize) -> Result<()> {
    let work = format!("The Kronecker model of {readings} readings of {} outputs", prior.frame.outputs.len());
    prior.limits.check_memory(bytes_for(prior, readings), &work)
}

/// H: a row for each point, and no column unless the mean is flat.
fn basis(prior: &Prior, points: ArrayView2<f64>) -> Array2<f64> {
    let terms = if prior.mean.is_flat() { prior.mean.terms(&prior.frame) } else { 0 };
    Array2::from_shape_fn((points.nrows(), terms), |(row, term)| {
        Mean::basis(&prior.frame, term, slice(points.row(row)))
    })
}

/// Whether each output's readings determine as much of a flat mean as all the positions do. The others take no part.
fn live_outputs(prior: &Prior, observed: &Observed) -> Result<Vec<bool>> {
    let basis = basis(prior, observed.x.view());
    let rank = |basis: ArrayView2<f64>| Ok(LeastSquares::new(basis, Array1::ones(basis.nrows()).view())?.rank());
    let (whole, mut gapped) = (rank(basis.view())?, vec![false; observed.values.ncols()]);
    for row in observed.values.outer_iter() {
        gapped.iter_mut().zip(row).for_each(|(gapped, value)| *gapped |= value.is_nan());
    }
    let is_live = |(output, &gapped): (usize, &bool)| {
        let measured = (0..observed.len()).filter(|&row| !observed.values[[row, output]].is_nan());
        Ok(!gapped || rank(select_rows(basis.view(), &measured.collect::<Vec<_>>()).view())? == whole)
    };
    gapped.iter().enumerate().map(is_live).collect()
}

impl Predictor for Kronecker {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.means(points, outputs)
    }

    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        Ok(Moments { mean: self.means(points, outputs)?, variance: self.variances(points, outputs, None, cache)? })
    }

    fn weighted_variance(
        &self,
        points: ArrayView2<f64>,
        weights: ArrayView1<f64>,
        cache: Option<&mut Cache>,
    ) -> Result<Array1<f64>> {
        let outputs: Vec<usize> = (0..weights.len()).filter(|&output| weights[output] > 0.0).collect();
        let weights = weights.select(Axis(0), &outputs).insert_axis(Axis(1));
        Ok(self.variances(points, &outputs, Some(weights.view()), cache)?.remove_axis(Axis(1)))
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.covariances(a, b, outputs)
    }

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        Ok(self.slope_moments(points, outputs, false)?.mean)
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        self.slope_moments(points, outputs, true)
    }
}

impl Residuals for Kronecker {
    fn leave_one_out(&self, _cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        Ok(Arc::new(self.left_out(0)))
    }

    /// There is no order among the readings here, so each is predicted from all the others.
    fn innovations(&self, first: usize) -> Vec<f64> {
        let LeaveOneOut { residual, variance, .. } = self.left_out(first.min(self.observed.len()));
        (residual / variance.sqrt()).into_iter().filter(|error| error.is_finite()).collect()
    }
}

impl Engine for Kronecker {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        let reusable = self.exceptions.is_some() && !self.observed.is_empty() && !self.assumes();
        let (noise, jitter) = noise::of_cells(&self.process, more, &noise::floors(&self.process));
        Arc::make_mut(&mut self.observed).append(more);
        Arc::make_mut(&mut self.noise).append(Axis(0), noise.view()).expect("both have a column for each output");
        self.jitter += jitter;
        self.pattern.extend(noise.view());
        let live = live_outputs(&self.process.prior, &self.observed)?;
        if reusable && live.iter().enumerate().all(|(output, &live)| live == self.channels.is_live(output)) {
            let most = most_corrected(&self.process.prior, self.noise.dim());
            self.exceptions = self.pattern.exceptions(self.noise.view(), &live, most);
            if self.exceptions.is_some() {
                self.add_positions(more.x.view())?;
                return self.solve();
            }
        }
        *self = Self::new(&self.process, &self.observed)?;
        Ok(())
    }

    /// The mean stays as it is, so only the positions' own decomposition is brought up to date.
    fn fantasize(&mut self, positions: Array2<f64>, least: ArrayView1<f64>) -> Result<()> {
        let weights = self.channels.whitening.pow2() / least.len() as f64;
        let factors = super::FANTASY_NOISE * self.weighted_variance(positions.view(), weights.view(), None)?;
        let factors = factors + least.mapv(|least| least.max(0.0)).dot(&weights).max(1e-12);
        self.pattern.of_reading.append(Axis(0), factors.view()).expect("both are lists");
        self.add_positions(positions.view())
    }

    fn state(&self) -> EngineState {
        let determined = self.mean.unknown.is_empty() && self.live() == self.references.len();
        EngineState {
            name: "kronecker",
            coefficients: Vec::new(),
            log_likelihood: determined.then(|| self.log_likelihood(1.0)).filter(|value| value.is_finite()),
            approximate: self.exceptions.is_none(),
            jitter: self.jitter / self.measured().max(1) as f64,
            bytes: bytes_for(&self.process.prior, self.observed.len()) + 8 * self.solved.corrections.len(),
        }
    }
}
