//! Readings in latent units, ready for an engine.

use ndarray::{Array2, Axis};

use crate::math::linalg::{select_rows, slice};
use crate::math::stats::{mean_and_variance, quantile, sorted};

/// A row for each reading; all but `x` have a column for each output.
#[derive(Debug, Clone)]
pub struct Observed {
    pub x: Array2<f64>,
    /// NaN at a gap.
    pub values: Array2<f64>,
    /// The reading's own noise variance; NaN where the model's noise applies.
    pub noise_variance: Array2<f64>,
    /// A further variance for a reading that the last fit took for spurious; mostly 0.
    pub outlier_variance: Array2<f64>,
}

impl Observed {
    /// Readings with their own noise variances.
    pub fn new(x: Array2<f64>, values: Array2<f64>, noise_variance: Array2<f64>) -> Self {
        Self { outlier_variance: Array2::zeros(values.dim()), x, values, noise_variance }
    }

    pub fn len(&self) -> usize {
        self.x.nrows()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn position(&self, reading: usize) -> &[f64] {
        slice(self.x.row(reading))
    }

    pub fn append(&mut self, more: &Self) {
        let own = [&mut self.x, &mut self.values, &mut self.noise_variance, &mut self.outlier_variance];
        for (own, more) in own.into_iter().zip([&more.x, &more.values, &more.noise_variance, &more.outlier_variance]) {
            own.append(Axis(0), more.view()).expect("readings of one experiment have the same columns");
        }
    }

    pub fn select(&self, readings: &[usize]) -> Self {
        let rows = |all: &Array2<f64>| select_rows(all.view(), readings);
        Self {
            x: rows(&self.x),
            values: rows(&self.values),
            noise_variance: rows(&self.noise_variance),
            outlier_variance: rows(&self.outlier_variance),
        }
    }

    /// Each (reading, output) that was measured.
    pub fn cells(&self) -> impl Iterator<Item = (usize, usize)> {
        self.values.indexed_iter().filter(|cell| !cell.1.is_nan()).map(|cell| cell.0)
    }

    /// An output's values, less those taken for spurious.
    pub fn believed(&self, output: usize) -> impl Iterator<Item = f64> {
        let rows = (0..self.len()).filter(move |&row| self.outlier_variance[[row, output]] == 0.0);
        rows.map(move |row| self.values[[row, output]])
    }

    /// The lowest and the highest of those, over all outputs and an `earlier` range.
    pub fn range(&self, earlier: [f64; 2]) -> [f64; 2] {
        let values = (0..self.values.ncols()).flat_map(|output| self.believed(output));
        values.fold(earlier, |[low, high], value| [low.min(value), high.max(value)])
    }

    /// Whether any value's noise is other than the model's.
    pub fn has_own_noise(&self) -> bool {
        self.cells().any(|cell| !self.noise_variance[cell].is_nan() || self.outlier_variance[cell] > 0.0)
    }

    /// The median told variance of an output's latest readings, if most of them have one.
    pub fn usual_noise_variance(&self, output: usize) -> Option<f64> {
        let latest = (0..self.len()).rev().filter(|&reading| !self.values[[reading, output]].is_nan()).take(101);
        let all: Vec<f64> = latest.map(|reading| self.noise_variance[[reading, output]]).collect();
        let told = sorted(all.iter().copied());
        (2 * told.len() > all.len()).then(|| quantile(&told, 0.5))
    }
}

/// The size of the data, to which starts and priors are scaled. Every variance is positive.
#[derive(Debug)]
pub struct Summary<'a> {
    pub observed: &'a Observed,
    /// For each output.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    /// The mean of `variances`.
    pub variance: f64,
}

impl<'a> Summary<'a> {
    pub fn of(observed: &'a Observed) -> Self {
        let of_output = |output: usize| {
            let (mean, variance) = mean_and_variance(observed.believed(output));
            // Readings that are all alike show no scale, so take one from their noise or their size.
            let sizes = [variance, observed.usual_noise_variance(output).unwrap_or(0.0), mean * mean];
            (if mean.is_nan() { 0.0 } else { mean }, sizes.into_iter().find(|size| *size > 1e-200).unwrap_or(1.0))
        };
        let (means, variances): (Vec<f64>, Vec<f64>) = (0..observed.values.ncols()).map(of_output).unzip();
        Self { observed, variance: variances.iter().sum::<f64>() / variances.len() as f64, means, variances }
    }
}
