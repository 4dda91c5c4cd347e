//! The log likelihood and its gradient.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use super::{Exact, JITTERS};
use crate::engine::{Likelihood, Wanted};
use crate::kernel::GradientAccumulator;
use crate::math::linalg::{PANEL, add_product, product};
use crate::params::Theta;
use crate::prior::Mean;
use crate::{Error, Result};

impl Exact {
    /// The sum of squares rᵀC⁻¹r, and the n − m residuals that it has.
    fn squares(&self) -> (f64, usize) {
        (self.residuals().pow2().sum(), self.rows.len().saturating_sub(self.trend.integrated()))
    }

    /// −½ rᵀC⁻¹r − ½ ln|C| − ½ ln|HᵀC⁻¹H| − (n − m)/2 · ln 2π, with C multiplied by `scale`.
    pub(super) fn log_likelihood(&self, scale: f64) -> f64 {
        let (squares, freedom) = self.squares();
        let log_determinants = self.factor.log_determinant() + self.trend.log_determinant();
        -0.5 * (squares / scale + log_determinants + freedom as f64 * (TAU * scale).ln())
    }

    pub fn likelihood(&self, wanted: Wanted) -> Result<Likelihood> {
        let (squares, freedom) = self.squares();
        let scale = wanted.scale(squares, freedom);
        let (mut value, mut gradient) = (self.log_likelihood(scale), wanted.gradient.then(|| self.gradient(scale)));
        if let Some(basis) = self.process.prior.mean.learned_basis() {
            // Under a flat prior, fields would gain without end by shrinking. With ½ ln|HᵀH| added, only the space
            // that they span counts (Harville, 1974).
            let (log_determinant, inverse) = self.trend.design()?;
            value += 0.5 * log_determinant;
            if let Some(gradient) = &mut gradient {
                basis.back(&self.process.theta, self.points.view(), self.by_basis(scale, &inverse).view(), gradient);
            }
        }
        if !value.is_finite() {
            return Err(Error::numerical("The likelihood"));
        }
        Ok(Likelihood { value, scale, gradient })
    }

    /// The derivative by H is αβᵀ/scale − C⁻¹H(HᵀC⁻¹H)⁻¹ + H(HᵀH)⁻¹, given the last `inverse`. This is its part for
    /// each row's own output, less the constant.
    fn by_basis(&self, scale: f64, inverse: &Array2<f64>) -> Array2<f64> {
        let basis = self.trend.basis(self.points.view(), |row| self.rows[row].output);
        let all = basis.dot(inverse) - self.mean_share().t().dot(&self.trend.root());
        let terms = self.process.prior.mean.terms(&self.process.prior.frame);
        Array2::from_shape_fn((self.rows.len(), terms - 1), |(row, field)| {
            let term = self.rows[row].output * terms + 1 + field;
            all[[row, term]] + self.weights[[0, row]] * self.trend.coefficients()[term] / scale
        })
    }

    /// The derivative is Σᵢⱼ Wᵢⱼ ∂Cᵢⱼ with W = ½(ααᵀ/scale + UᵀU − C⁻¹). Each panel of W is made, contracted with
    /// the kernel and dropped, so that beside the factor only L⁻¹ is ever held.
    fn gradient(&self, scale: f64) -> Theta {
        let (gram, size) = (self.process.gram(), self.rows.len());
        let panels = || (0..size.div_ceil(PANEL)).into_par_iter().with_max_len(1);
        let inverse: Vec<Array2<f64>> =
            panels().map(|p| self.factor.inverse_rows(p * PANEL..size.min((p + 1) * PANEL))).collect();
        let scaled_weights = &self.weights / scale.sqrt();
        let outer = concatenate![Axis(0), scaled_weights, self.mean_share()];
        // Collected before they are summed, so that the result does not depend on how the threads were scheduled.
        let pulls: Vec<(GradientAccumulator, Theta)> =
            panels().map(|panel| self.accumulate_panel(panel, &inverse, outer.view())).collect();
        let (mut of_kernel, mut gradient) = (gram.accumulator(&self.sites), self.process.theta.zeroed());
        for (pull, of_noise) in pulls {
            of_kernel = of_kernel.merged(pull);
            gradient.add(&of_noise);
        }
        gradient.add(&gram.finish_gradient(&self.sites, of_kernel));
        if let Mean::Value(values) = &self.process.prior.mean {
            self.rows
                .iter()
                .zip(&self.weights)
                .for_each(|(row, weight)| gradient[values[row.output]] += weight / scale);
        }
        gradient
    }

    fn accumulate_panel(
        &self,
        panel: usize,
        inverse: &[Array2<f64>],
        outer: ArrayView2<f64>,
    ) -> (GradientAccumulator, Theta) {
        let (gram, first, last) = (self.process.gram(), panel * PANEL, inverse[panel].ncols());
        // 2W, since the lower triangle stands for the upper too.
        let mut weights = product(outer.slice(s![.., first..last]).t(), outer.slice(s![.., ..last]));
        for later in &inverse[panel..] {
            add_product(weights.view_mut(), -1.0, later.slice(s![.., first..last]).t(), later.slice(s![.., ..last]));
        }
        let (mut pull, mut of_noise) = (gram.accumulator(&self.sites), self.process.theta.zeroed());
        for (point, mut weights) in (first..).zip(weights.rows_mut()) {
            weights[point] *= 0.5 * (1.0 + JITTERS[self.rung]);
            if let Some(noise) = self.rows[point].noise_param {
                of_noise[noise] += weights[point];
            }
            gram.accumulate_row(&self.sites, point, weights.slice(s![..=point]), &mut pull);
        }
        (pull, of_noise)
    }
}
