//! Solving for the readings' weights: directly where the noise is separable, with an exact correction for peaks and
//! for a few cells that are not, and by conjugate gradients for many.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;

use super::Kronecker;
use super::spatial::LeastSquares;
use crate::math::linalg::{add_product, product, symmetric_eigen};
use crate::{Error, Result};

/// Conjugate gradients stop when no prediction is off by more than about the root of this, in standard deviations.
const TOLERANCE: f64 = 1e-10;
const MOST_ITERATIONS: usize = 1000;

/// How a solution lies in one flat vector, so that solutions can be added up like any vectors.
#[derive(Clone, Copy, Default)]
pub struct Layout {
    pub readings: usize,
    pub outputs: usize,
    pub terms: usize,
    pub rank: usize,
    pub peaks: usize,
}

/// The prediction of output c at a point is h·trend[.., c] + Σⱼ L[c, j] λⱼ k·parts[j, ..] + Σ f·peaks.
pub struct Solution<'a> {
    /// α = Py, indexed [reading, output].
    pub weights: ArrayView2<'a, f64>,
    pub trend: ArrayView2<'a, f64>,
    /// α along each component.
    pub parts: ArrayView2<'a, f64>,
    pub peaks: ArrayView1<'a, f64>,
}

impl Layout {
    fn cells(&self) -> Range<usize> {
        0..self.readings * self.outputs
    }

    fn size(&self) -> usize {
        (self.readings + self.terms) * self.outputs + self.rank * self.readings + self.peaks
    }

    pub fn read<'a>(&self, mut flat: ArrayView1<'a, f64>) -> Solution<'a> {
        let mut next = |rows: usize, columns: usize| {
            let (own, rest) = flat.split_at(Axis(0), rows * columns);
            flat = rest;
            own.into_shape_with_order((rows, columns)).expect("a solution is stored without gaps")
        };
        let (weights, trend) = (next(self.readings, self.outputs), next(self.terms, self.outputs));
        Solution { weights, trend, parts: next(self.rank, self.readings), peaks: flat }
    }
}

/// With G the columns of the peaks and of the exceptional cells, and S their prior precisions (1 for a peak, 0 for
/// a gap, else 1/(the cell's noise less the pattern's)), the precision is P − PG(S + GᵀPG)⁻¹GᵀP = P − Σ sign·aaᵀ.
#[derive(Default)]
pub struct Solved {
    pub layout: Layout,
    /// The solution for the readings.
    pub main: Array1<f64>,
    /// A row for each a. Its prediction, squared and signed, is what it adds to the variance.
    pub corrections: Array2<f64>,
    pub signs: Array1<f64>,
    /// What the corrections add to the log determinant.
    pub log_determinant: f64,
    /// rᵀC⁻¹r
    pub squares: f64,
}

impl Solved {
    pub fn main(&self) -> Solution<'_> {
        self.layout.read(self.main.view())
    }

    pub fn corrections(&self) -> impl Iterator<Item = (Solution<'_>, f64)> {
        self.corrections.outer_iter().map(|row| self.layout.read(row)).zip(self.signs.iter().copied())
    }
}

pub struct Solver<'a> {
    engine: &'a Kronecker,
    layout: Layout,
    basis: Array2<f64>,
    mean: &'a LeastSquares,
}

impl<'a> Solver<'a> {
    pub fn new(engine: &'a Kronecker) -> Self {
        let ((readings, outputs), basis) = (engine.noise.dim(), engine.basis(engine.observed.x.view()));
        let (terms, rank, peaks) = (basis.ncols(), engine.channels.rank(), engine.peaks.len());
        Self { engine, layout: Layout { readings, outputs, terms, rank, peaks }, basis, mean: &engine.mean }
    }

    /// `values` are the readings less their references, and 0 at a gap.
    pub fn solved(&self, values: &Array2<f64>) -> Result<Solved> {
        let (mut solved, mut main) = (self.corrections()?, self.solve(values));
        let (cells, values) = (self.layout.cells(), values.flatten());
        let sizes = solved.corrections.slice(s![.., cells.clone()]).dot(&values) * &solved.signs;
        solved.corrections.outer_iter().zip(&sizes).for_each(|(row, size)| main.scaled_add(-size, &row));
        if !main.iter().all(|weight| weight.is_finite()) {
            return Err(Error::numerical("The posterior"));
        }
        (solved.squares, solved.main) = (main.slice(s![cells]).dot(&values).max(0.0), main);
        Ok(solved)
    }

    fn corrections(&self) -> Result<Solved> {
        let (engine, layout) = (self.engine, self.layout);
        let (cells, outputs) = (engine.exceptions.as_deref().unwrap_or(&[]), (0..layout.outputs).collect::<Vec<_>>());
        let peaks: Vec<_> = engine.peaks.iter().map(|peak| peak.values(engine.observed.x.view(), &outputs)).collect();
        let count = peaks.len() + cells.len();
        let mut solutions = Array2::zeros((count, layout.size()));
        if count == 0 {
            return Ok(Solved { layout, corrections: solutions, ..Solved::default() });
        }
        solutions.outer_iter_mut().into_par_iter().enumerate().for_each(|(column, mut solution)| {
            if let Some(peak) = peaks.get(column) {
                solution.assign(&self.solve(peak));
                solution[layout.size() - peaks.len() + column] = -1.0;
            } else {
                let mut unit = Array2::zeros(engine.noise.dim());
                unit[cells[column - peaks.len()]] = 1.0;
                solution.assign(&self.solve(&unit));
            }
        });
        let excesses: Vec<f64> = cells.iter().map(|&cell| engine.noise[cell] - engine.pattern.at(cell)).collect();
        let priors = excesses.iter().map(|excess| if excess.is_nan() { 0.0 } else { excess.recip() });
        let priors: Array1<f64> = peaks.iter().map(|_| 1.0).chain(priors).collect();
        let information = Array2::from_shape_fn((count, count), |(row, column)| {
            let weights = layout.read(solutions.row(column)).weights;
            peaks.get(row).map_or_else(|| weights[cells[row - peaks.len()]], |peak| (peak * &weights).sum())
        });
        // Scaled to a unit diagonal, since the outputs may be in any units.
        let units = (priors.abs() + information.diag().abs()).sqrt().insert_axis(Axis(1));
        let (values, vectors) =
            symmetric_eigen(((information + Array2::from_diag(&priors)) / &units / units.t()).view())?;
        let sizes = values.mapv(|value| value.abs().max(1e-15));
        let of_excesses: f64 = excesses.iter().filter(|excess| !excess.is_nan()).map(|excess| excess.abs().ln()).sum();
        Ok(Solved {
            corrections: product((vectors / &units / sizes.sqrt()).t(), solutions.view()),
            signs: values.signum(),
            log_determinant: sizes.ln().sum() + 2.0 * units.ln().sum() + of_excesses,
            layout,
            ..Solved::default()
        })
    }

    fn solve(&self, values: &Array2<f64>) -> Array1<f64> {
        if self.engine.exceptions.is_some() { self.direct(values) } else { self.iterate(values) }
    }

    /// The solution if every cell had been measured, with the pattern's noise.
    fn direct(&self, values: &Array2<f64>) -> Array1<f64> {
        let (channels, Layout { readings, terms, rank, peaks, .. }) = (&self.engine.channels, self.layout);
        let mut rest = values * &channels.whitening;
        let mut rows = Array2::zeros((rank + 1, terms + readings));
        add_product(rows.slice_mut(s![..rank, terms..]), 1.0, channels.vectors.t(), rest.t());
        let solved = self.engine.spatial.solve(rows.view());
        let (coefficients, parts) = solved.slice(s![..rank, ..]).split_at(Axis(1), terms);
        // What no component accounts for is noise about its least-squares mean.
        add_product(rest.view_mut(), -1.0, rows.slice(s![..rank, terms..]).t(), channels.vectors.t());
        let mut trend = product(self.mean.lift.view(), rest.view());
        add_product(rest.view_mut(), -1.0, self.basis.view(), trend.view());
        rest /= &self.engine.pattern.of_reading.view().insert_axis(Axis(1));
        add_product(rest.view_mut(), 1.0, parts.t(), channels.vectors.t());
        add_product(trend.view_mut(), 1.0, coefficients.t(), channels.vectors.t());
        rest *= &channels.whitening;
        trend *= &channels.noise.sqrt();
        let mut flat = rest.into_flat().into_raw_vec_and_offset().0;
        flat.extend(trend.iter().chain(parts).copied().chain(std::iter::repeat_n(0.0, peaks)));
        flat.into()
    }

    /// Conjugate gradients on (K⁻¹ + Σ⁻¹)f = Σ⁻¹y for the signal f at every cell, Σ⁻¹ being 0 at a gap. The
    /// preconditioner is the same with the pattern's noise, and its solution brings K⁻¹f along as its weights.
    fn iterate(&self, values: &Array2<f64>) -> Array1<f64> {
        let (engine, cells) = (self.engine, self.layout.cells());
        let precision = Zip::indexed(engine.noise.view()).map_collect(|(_, output), &noise| {
            if noise.is_nan() || !engine.channels.is_live(output) { 0.0 } else { noise.recip() }
        });
        let usual = Array2::from_shape_fn(precision.dim(), |cell| engine.pattern.at(cell));
        let dot = |a: &Array2<f64>, b: &Array2<f64>| a.flatten().dot(&b.flatten());
        let (mut residual, mut sum) = (values * &precision, Array1::zeros(self.layout.size()));
        let (mut heading, mut signal, mut before) = (sum.clone(), Array2::zeros(values.dim()), f64::INFINITY);
        for _ in 0..MOST_ITERATIONS {
            let as_values = &usual * &residual;
            let solution = self.direct(&as_values);
            let smoothed = (&residual - &self.layout.read(solution.view()).weights) * &usual;
            let error = dot(&residual, &smoothed);
            if error.is_nan() || error <= TOLERANCE + 1e-14 * dot(&residual, &as_values) {
                break;
            }
            let kept = error / std::mem::replace(&mut before, error);
            heading.zip_mut_with(&solution, |old, new| *old = kept * *old + new);
            signal.zip_mut_with(&smoothed, |old, new| *old = kept * *old + new);
            let pushed = &precision * &signal + self.layout.read(heading.view()).weights;
            let step = error / dot(&signal, &pushed);
            sum.scaled_add(step, &heading);
            residual.scaled_add(-step, &pushed);
        }
        // The weights are Σ⁻¹(y − f), of which the residual holds the part that the kernel cannot see.
        sum.slice_mut(s![cells]).scaled_add(1.0, &residual.flatten());
        sum
    }
}
