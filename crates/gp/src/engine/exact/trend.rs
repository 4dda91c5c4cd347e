//! The mean's coefficients β, and which of them the readings determine.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::math::linalg::{cholesky, product, solve_rows, symmetric_eigen};
use crate::prior::{Mean, Process};
use crate::{Error, ErrorKind, Result};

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

    /// The basis functions of any one output, indexed [point, term].
    fn own_basis(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let Process { prior, theta } = &self.process;
        prior.mean.at(theta, &prior.frame, points.as_standard_layout().view())
    }

    /// H, for `points` whose outputs are given by row.
    pub fn basis(&self, points: ArrayView2<f64>, output_of: impl Fn(usize) -> usize) -> Array2<f64> {
        self.by_output(self.own_basis(points), output_of)
    }

    /// The slope of that along an input.
    pub fn slopes(&self, points: ArrayView2<f64>, output_of: impl Fn(usize) -> usize, input: usize) -> Array2<f64> {
        let Process { prior, theta } = &self.process;
        self.by_output(prior.mean.slopes_at(theta, &prior.frame, points, input), output_of)
    }

    /// Moves each row of `own` to the columns of its output.
    fn by_output(&self, own: Array2<f64>, output_of: impl Fn(usize) -> usize) -> Array2<f64> {
        let mut all = Array2::zeros((own.nrows(), self.size()));
        own.indexed_iter().for_each(|((row, term), value)| all[[row, output_of(row) * self.terms + term]] = *value);
        all
    }

    /// ln|HᵀH| in the units of [`Self::log_determinant`], and (HᵀH)⁻¹; both over what the readings determine.
    pub fn design(&self) -> Result<(f64, Array2<f64>)> {
        let (mut log_determinant, mut inverse) = (self.log_units(), Array2::zeros((self.size(), self.size())));
        for (index, output) in self.outputs.iter().enumerate() {
            let (sizes, directions) = symmetric_eigen(output.design.view())?;
            let (unknown, own) = (output.unknown.nrows(), index * self.terms..(index + 1) * self.terms);
            let (sizes, directions) = (sizes.slice(s![unknown..]), directions.slice(s![.., unknown..]));
            log_determinant += sizes.ln().sum();
            inverse.slice_mut(s![own.clone(), own]).assign(&(&directions / &sizes).dot(&directions.t()));
        }
        Ok((log_determinant, inverse))
    }

    fn log_units(&self) -> f64 {
        2.0 * self.outputs.len() as f64 * self.process.prior.mean.log_units(&self.process.prior.frame)
    }

    /// Takes a new value into account.
    pub fn note(&mut self, x: &[f64], output: usize, value: f64) {
        let basis = self.own_basis(ArrayView1::from(x).insert_axis(Axis(0))).remove_axis(Axis(0));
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

    /// ln|HᵀC⁻¹H| with the basis functions in the user's units; 0 unless the mean is flat.
    pub fn log_determinant(&self) -> f64 {
        self.log_determinant + self.log_units()
    }

    /// Refuses unless the readings determine the mean of these outputs at every point.
    pub fn check(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<()> {
        for &output in outputs {
            let unknown = &self.outputs[output].unknown;
            if !unknown.is_empty() && self.own_basis(points).dot(&unknown.t()).iter().any(|part| part.abs() > 1e-6) {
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
        if matches!(self.process.prior.mean, Mean::Basis(_)) {
            let detail = "The readings do not yet show how much of each field of the mean's `basis` there is. Tell \
                          more, where the fields differ.";
            return Error::new(ErrorKind::NoData, detail);
        }
        Error::flat_readings()
    }
}
