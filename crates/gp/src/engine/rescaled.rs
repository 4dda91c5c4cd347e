//! An engine that is asked in users' coordinates, where those are not the model's.

use super::{Predictor, Residuals};
use std::sync::Arc;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2};

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments};
use crate::observe::Observed;
use crate::params::Param;
use crate::{Result, Space};

struct Rescaled {
    inner: Box<dyn Engine>,
    space: Space,
}

/// `inner`, with its `points` and slopes in the coordinates of `space`. An [`Observed`] is always in the model's.
pub fn in_users_coordinates(inner: Box<dyn Engine>, space: &Space) -> Box<dyn Engine> {
    if space.inputs.iter().any(|input| input.log) { Box::new(Rescaled { inner, space: space.clone() }) } else { inner }
}

impl Rescaled {
    fn seen(&self, points: ArrayView2<f64>) -> Array2<f64> {
        self.space.to_model(points.to_owned())
    }

    /// The chain rule's factors, indexed [point, 0, input].
    fn factors(&self, points: ArrayView2<f64>) -> Array3<f64> {
        Array3::from_shape_fn((points.nrows(), 1, points.ncols()), |(point, _, input)| {
            self.space.inputs[input].model_slope(points[[point, input]])
        })
    }
}

impl Predictor for Rescaled {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.inner.mean(self.seen(points).view(), outputs)
    }

    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        self.inner.moments(self.seen(points).view(), outputs, cache)
    }

    fn weighted_variance(
        &self,
        points: ArrayView2<f64>,
        weights: ArrayView1<f64>,
        cache: Option<&mut Cache>,
    ) -> Result<Array1<f64>> {
        self.inner.weighted_variance(self.seen(points).view(), weights, cache)
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.inner.covariance(self.seen(a).view(), self.seen(b).view(), outputs)
    }

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        Ok(self.inner.mean_slopes(self.seen(points).view(), outputs)? * self.factors(points))
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let (GradientPosterior { mean, variance, covariance }, factors) =
            (self.inner.slopes(self.seen(points).view(), outputs)?, self.factors(points));
        Ok(GradientPosterior {
            mean: mean * &factors,
            variance: variance * factors.pow2(),
            covariance: covariance * &factors,
        })
    }
}

impl Residuals for Rescaled {
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        self.inner.leave_one_out(cache)
    }

    fn innovations(&self, first: usize) -> Vec<f64> {
        self.inner.innovations(first)
    }

    fn information(&self, steps: &[(Param, f64)]) -> Option<Array2<f64>> {
        self.inner.information(steps)
    }
}

impl Engine for Rescaled {
    fn fork(&self) -> Box<dyn Engine> {
        in_users_coordinates(self.inner.fork(), &self.space)
    }

    fn sketch(&self) -> Option<Box<dyn Engine>> {
        Some(in_users_coordinates(self.inner.sketch()?, &self.space))
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        self.inner.extend(more)
    }

    fn fantasize(&mut self, positions: Array2<f64>, least: ArrayView1<f64>) -> Result<()> {
        self.inner.fantasize(self.space.to_model(positions), least)
    }

    fn state(&self) -> EngineState {
        self.inner.state()
    }

    fn is_determined(&self) -> bool {
        self.inner.is_determined()
    }

    fn bytes(&self) -> usize {
        self.inner.bytes()
    }

    fn is_local(&self) -> bool {
        self.inner.is_local()
    }
}
