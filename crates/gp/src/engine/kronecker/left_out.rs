//! Each position predicted from all the others.

use ndarray::{Array1, Array2, Axis, Zip, s};

use super::Kronecker;
use crate::engine::LeaveOneOut;
use crate::math::linalg::{add_product, product};

/// With more outputs than this, the corrections are left out of each position's block of the precision.
const MOST_CORRECTED_OUTPUTS: usize = 128;

impl Kronecker {
    /// For the readings from `first` on.
    pub(super) fn left_out(&self, first: usize) -> LeaveOneOut {
        let noise = self.noise.slice(s![first.., ..]).to_owned();
        let corrected = !self.solved.signs.is_empty() && self.exceptions.is_some();
        let mut found = match corrected && noise.ncols() <= MOST_CORRECTED_OUTPUTS {
            true => self.left_out_by_block(first, noise),
            false => self.left_out_by_component(first, noise),
        };
        let LeaveOneOut { residual, variance, noise } = &mut found;
        Zip::indexed(residual).and(variance).and(noise).for_each(|(_, output), residual, variance, noise| {
            if !(*residual + *variance + *noise).is_finite() || !self.channels.is_live(output) {
                (*residual, *variance, *noise) = (f64::NAN, f64::NAN, f64::NAN);
            }
        });
        found
    }

    /// Along each component, a reading's residual is αᵢ/Pᵢᵢ and its variance 1/Pᵢᵢ.
    fn left_out_by_component(&self, first: usize, noise: Array2<f64>) -> LeaveOneOut {
        let (channels, rows) = (&self.channels, first..self.observed.len());
        let mut variances = self.spatial.precisions.slice(s![.., rows.clone()]).t().recip();
        for (mut own, factor) in variances.outer_iter_mut().zip(self.pattern.of_reading.slice(s![rows])) {
            // Without this reading, the others would not determine the mean.
            if own[channels.rank()] > 1e9 * factor {
                own.fill(f64::NAN);
            }
        }
        let (own, rest) = variances.view().split_at(Axis(1), channels.rank());
        let weights = self.solved.main().weights.slice_move(s![first.., ..]);
        let parts = product(weights, channels.loadings.view()) * (&own - &rest);
        let mut residual = &weights * &channels.noise * rest;
        add_product(residual.view_mut(), 1.0, parts.view(), channels.loadings.t());
        let shares = channels.shares(&(0..noise.ncols()).collect::<Vec<_>>());
        LeaveOneOut { residual, variance: product(variances.view(), shares.view()), noise }
    }

    fn left_out_by_block(&self, first: usize, noise: Array2<f64>) -> LeaveOneOut {
        let blank = Array2::from_elem(noise.dim(), f64::NAN);
        let (mut residual, mut variance, outputs) = (blank.clone(), blank, noise.ncols());
        Zip::indexed(residual.rows_mut()).and(variance.rows_mut()).par_for_each(|row, mut residual, mut variance| {
            let reading = first + row;
            let mut block = self.channels.precision(self.spatial.precisions.column(reading));
            let sizes: Array1<f64> = block.diag().to_owned();
            let own = self.solved.corrections.slice(s![.., reading * outputs..(reading + 1) * outputs]);
            add_product(block.view_mut(), -1.0, (&own.t() * &self.solved.signs).view(), own);
            let measured =
                |output: usize| !noise[[row, output]].is_nan() && block[[output, output]] > 1e-9 * sizes[output];
            let kept: Vec<usize> = (0..outputs).filter(|&output| measured(output)).collect();
            for (output, found) in LeaveOneOut::of_block(block.view(), self.solved.main().weights.row(reading), &kept) {
                [residual[output], variance[output]] = found;
            }
        });
        LeaveOneOut { residual, variance, noise }
    }
}
