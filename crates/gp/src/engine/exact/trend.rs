//! The mean's coefficients β, and which of them the readings determine.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::math::linalg::{cholesky, product, solve_rows, symmetric_eigen};
use crate::prior::{Mean, Process};
use crate::{Error, Result};

/// What is known of one output, whatever the kernel.
#[derive(Debug, Clone)]
struct Output {
    /// Its first value. The engine works with differences from it, so that a large offset costs no precision.
    reference: Option<f64>,
    sum_of_differences: f64,
    /// HᵀH over its own basis functions.
    design: Array2<f64>,
    /// Rows: the combinations of its coefficients of which the readings say nothing.
    unknown: Array2<f64>,
}

#[derive(Debug, Clone)]
pub struct Trend {
    process: Process,
    terms: usize,
    outputs: Vec<Output>,
    coefficients: Array1<f64>,
    /// R with RᵀR = (GᵀG)⁻¹; it has no rows unless the mean is flat.
    root: Array2<f64>,
    log_determinant: f64,
}

impl Trend {
    pub fn new(process: &Process) -> Self {
        let (terms, outputs) = (process.prior.mean.terms(&process.prior.frame), process.prior.frame.outputs.len());
        let (design, unknown) = (Array2::zeros((terms, terms)), Array2::zeros((0, terms)));
        Self {
            process: process.clone(),
            terms,
            outputs: vec![Output { reference: None, sum_of_differences: 0.0, design, unknown }; outputs],
            coefficients: Array1::zeros(terms * outputs),
            root: Array2::zeros((0, terms * outputs)),
            log_determinant: 0.0,
        }
    }

    /// The number of basis functions, over all outputs.
    pub fn size(&self) -> usize {
        self.coefficients.len()
    }

    pub fn coefficients(&self) -> ArrayView1<'_, f64> {
        self.coefficients.view()
    }

    pub fn root(&self) -> ArrayView2<'_, f64> {
        self.root.view()
    }

    /// What was taken from an output's values, and must be added to its predictions.
    pub fn reference(&self, output: usize) -> f64 {
        let stated = self.process.prior.mean.stated(&self.process.theta, output);
        stated.or(self.outputs[output].reference).unwrap_or(0.0)
    }

    fn own_basis(&self, x: &[f64]) -> Array1<f64> {
        (0..self.terms).map(|term| Mean::basis(&self.process.prior.frame, term, x)).collect()
    }

    /// H, for `points` whose outputs are given by row.
    pub fn basis(&self, points: ArrayView2<f64>, output_of: impl Fn(usize) -> usize) -> Array2<f64> {
        let mut basis = Array2::zeros((points.nrows(), self.size()));
        for (row, x) in points.rows().into_iter().enumerate() {
            for term in 0..self.terms {
                let value = Mean::basis(&self.process.prior.frame, term, crate::math::linalg::slice(x));
                basis[[row, output_of(row) * self.terms + term]] = value;
            }
        }
        basis
    }

    /// The one basis function of an output that has a slope along an input, and that slope.
    pub fn slope(&self, output: usize, input: usize) -> Option<(usize, f64)> {
        let extent = self.process.prior.frame.coordinates[input].extent;
        (self.terms > 1).then_some((output * self.terms + 1 + input, 1.0 / extent))
    }

    /// Takes a new value into account.
    pub fn note(&mut self, x: &[f64], output: usize, value: f64) {
        let basis = self.own_basis(x);
        let known = &mut self.outputs[output];
        known.sum_of_differences += value - *known.reference.get_or_insert(value);
        known.design.indexed_iter_mut().for_each(|((row, column), entry)| *entry += basis[row] * basis[column]);
    }

    /// Finds β from the rows z and Gᵀ.
    pub fn solve(&mut self, whitened: ArrayView2<f64>) -> Result<()> {
        if matches!(self.process.prior.mean, Mean::Zero | Mean::Value(_)) {
            return Ok(());
        }
        for output in &mut self.outputs {
            let (sizes, directions) = symmetric_eigen(output.design.view())?;
            let unknown = sizes.iter().take_while(|&&size| size <= 1e-12 * sizes[self.terms - 1]).count();
            output.unknown = directions.slice(s![.., ..unknown]).t().to_owned();
        }
        if !self.process.prior.mean.is_flat() {
            self.coefficients = self.outputs.iter().map(|o| o.sum_of_differences / o.design[[0, 0]].max(1.0)).collect();
            return Ok(());
        }
        let (values, basis) = (whitened.row(0), whitened.slice(s![1.., ..]));
        let mut information = product(basis, basis.t());
        // Pinning the unknown combinations to 0 makes GᵀG regular, and changes nothing that `check` lets through.
        for (index, output) in self.outputs.iter().enumerate() {
            let own = index * self.terms..(index + 1) * self.terms;
            let mut block = information.slice_mut(s![own.clone(), own]);
            let size = if block[[0, 0]] > 0.0 { block[[0, 0]] } else { 1.0 };
            block.scaled_add(size, &output.unknown.t().dot(&output.unknown));
        }
        cholesky(information.view_mut()).map_err(|_| Error::numerical("The mean"))?;
        self.log_determinant = 2.0 * information.diag().mapv(f64::ln).sum();
        let mut inverse = Array2::eye(self.size());
        solve_rows(information.view(), inverse.view_mut());
        self.coefficients = inverse.dot(&inverse.t().dot(&basis.dot(&values)));
        self.root = inverse.reversed_axes();
        Ok(())
    }

    pub fn is_determined(&self) -> bool {
        self.outputs.iter().all(|output| output.unknown.is_empty())
    }

    /// How many coefficients are integrated out.
    pub fn integrated(&self) -> usize {
        if self.root.is_empty() {
            0
        } else {
            self.size() - self.outputs.iter().map(|o| o.unknown.nrows()).sum::<usize>()
        }
    }

    /// ln|HᵀC⁻¹H| with the inputs in the user's units; 0 unless the mean is flat.
    pub fn log_determinant(&self) -> f64 {
        let extents = self.process.prior.frame.coordinates[..self.terms - 1].iter().map(|input| input.extent.ln());
        self.log_determinant + 2.0 * self.outputs.len() as f64 * extents.sum::<f64>()
    }

    /// Refuses unless the readings determine the mean of these outputs at every point.
    pub fn check(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<()> {
        for &output in outputs {
            let unknown = &self.outputs[output].unknown;
            let free =
                |x: ArrayView1<f64>| unknown.dot(&self.own_basis(&x.to_vec())).iter().any(|part| part.abs() > 1e-6);
            if !unknown.is_empty() && points.axis_iter(Axis(0)).any(free) {
                return Err(self.undetermined(output));
            }
        }
        Ok(())
    }

    /// Refuses unless they determine its slopes.
    pub fn check_slopes(&self, outputs: &[usize]) -> Result<()> {
        let open = outputs.iter().find(|&&output| !self.outputs[output].unknown.is_empty());
        open.map_or(Ok(()), |&output| Err(self.undetermined(output)))
    }

    fn undetermined(&self, output: usize) -> Error {
        if self.outputs[output].reference.is_none() {
            return self.process.prior.frame.unmeasured(output);
        }
        Error::flat_readings()
    }
}
