//! The posterior of the slopes. A slope is linear in the process, so it is conditioned just as a value is.

use ndarray::{Array3, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use super::Exact;
use crate::Result;
use crate::engine::GradientPosterior;
use crate::math::simd::LANES;

impl Exact {
    pub(super) fn slopes_of_mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        self.trend.check_slopes(outputs)?;
        let of_run = |run: ArrayView2<f64>| {
            let (sites, _) = self.query(run, outputs);
            let terms = || self.weights.iter().map(|&weight| [weight; LANES]).enumerate();
            let gradient = |tile| self.process.gram().gradient(&self.sites, terms(), &sites, tile);
            let tiles: Vec<_> = (0..sites.tiles()).map(gradient).collect();
            let pairs = self.process.prior.frame.pairs(run, outputs);
            let of_trend = |input: usize| {
                self.trend
                    .slopes(pairs.view(), |row| outputs[row % outputs.len()], input)
                    .dot(&self.trend.coefficients())
            };
            let trends: Vec<_> = (0..run.ncols()).map(of_trend).collect();
            Array3::from_shape_fn((run.nrows(), outputs.len(), run.ncols()), |(point, output, input)| {
                let pair = point * outputs.len() + output;
                tiles[pair / LANES][input][pair % LANES] + trends[input][pair]
            })
        };
        let runs: Vec<_> = Self::runs(&points, outputs.len()).into_par_iter().map(of_run).collect();
        Ok(joined(runs.iter(), outputs.len(), points.ncols()))
    }

    pub(super) fn slope_moments(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let mean = self.slopes_of_mean(points, outputs)?;
        let runs: Vec<_> = points.axis_chunks_iter(Axis(0), (LANES / outputs.len()).max(1)).collect();
        let runs: Vec<_> = runs.into_par_iter().map(|run| self.slope_spreads(run, outputs)).collect();
        let [variance, covariance] =
            [0, 1].map(|which| joined(runs.iter().map(|run| &run[which]), outputs.len(), points.ncols()));
        Ok(GradientPosterior { mean, variance, covariance })
    }

    /// The slopes' variances, and their covariances with the values.
    fn slope_spreads(&self, points: ArrayView2<f64>, outputs: &[usize]) -> [Array3<f64>; 2] {
        let (gram, frame) = (self.process.gram(), &self.process.prior.frame);
        let (pairs, (sites, basis)) = (frame.pairs(points, outputs), self.query(points, outputs));
        let mut values = gram.matrix(&sites, &self.sites);
        let values_mean = self.reduce(&mut values, basis);
        let (gradients, with_value) = (gram.gradients(&self.sites, &sites), gram.paired_gradients(&sites, &sites));
        let shape = (points.nrows(), outputs.len(), points.ncols());
        let (mut variance, mut covariance) = (Array3::zeros(shape), Array3::zeros(shape));
        for input in 0..points.ncols() {
            let basis = self.trend.slopes(pairs.view(), |row| outputs[row % outputs.len()], input);
            let mut slopes = gradients.slice(s![.., input, ..]).as_standard_layout().into_owned();
            let slopes_mean = self.reduce(&mut slopes, basis);
            let prior = gram.slope_variances(pairs.view(), input, 1e-6 * frame.coordinates[input].extent);
            for pair in 0..sites.len() {
                let (cell, v, u) =
                    ((pair / outputs.len(), pair % outputs.len(), input), slopes.row(pair), slopes_mean.row(pair));
                variance[cell] = (prior[pair] - v.dot(&v) + u.dot(&u)).max(0.0);
                covariance[cell] = with_value[[pair, input]] - v.dot(&values.row(pair)) + u.dot(&values_mean.row(pair));
            }
        }
        [variance, covariance]
    }
}

fn joined<'a>(runs: impl Iterator<Item = &'a Array3<f64>>, outputs: usize, inputs: usize) -> Array3<f64> {
    let views: Vec<_> = runs.map(|run| run.view()).collect();
    concatenate(Axis(0), &views).unwrap_or_else(|_| Array3::zeros((0, outputs, inputs)))
}
