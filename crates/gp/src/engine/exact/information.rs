//! What the readings say about the hyperparameters, at about the cost of one gradient however many there are.

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use super::Exact;
use crate::math::linalg::{add_product, product};
use crate::params::Param;
use crate::prior::Mean;

impl Exact {
    /// The mean of the observed and the Fisher information, Iᵢⱼ = ½ (Cᵢα)ᵀ P (Cⱼα) with P = C⁻¹ − UᵀU, where Cᵢ is the
    /// derivative of C along one of the `steps`. Unlike the Hessian, it is never indefinite.
    pub(super) fn average_information(&self, steps: &[(Param, f64)]) -> Array2<f64> {
        let (gram, weights) = (self.process.gram(), self.weights.row(0));
        let mut pulled = Array2::zeros((self.rows.len(), steps.len()));
        pulled.axis_iter_mut(Axis(0)).into_par_iter().enumerate().for_each(|(point, mut entries)| {
            let (row, mut pull) = (&self.rows[point], gram.accumulator(&self.sites));
            gram.accumulate_row(&self.sites, point, weights, &mut pull);
            let mut slopes = gram.finish_gradient(&self.sites, pull);
            if let Some(noise) = row.noise_param {
                slopes[noise] += weights[point];
            }
            if let Mean::Value(values) = &self.process.prior.mean {
                // A mean's information is hᵀC⁻¹h, without the ½.
                slopes[values[row.output]] += std::f64::consts::SQRT_2;
            }
            entries.iter_mut().zip(steps).for_each(|(entry, &(param, step))| *entry = slopes[param] * step);
        });
        let mut whitened = pulled.t().as_standard_layout().into_owned();
        self.factor.solve(whitened.view_mut());
        let along_basis = product(whitened.view(), self.whitened.slice(s![1.., ..]).t());
        let of_mean = product(along_basis.view(), self.trend.root().t());
        let mut information = product(whitened.view(), whitened.t());
        add_product(information.view_mut(), -1.0, of_mean.view(), of_mean.t());
        information / 2.0
    }
}
