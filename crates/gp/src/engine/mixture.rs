//! The average of several posteriors, as from samples of the hyperparameters.
//!
//! Every answer has the exact first two moments of the mixture: the mean of the members' means, and the mean of their
//! covariances plus the covariance of their means.

use super::{Predictor, Residuals};
use std::sync::Arc;

use ndarray::{Array, Array2, Array3, ArrayView2, Axis, Dimension};

use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments, condition};
use crate::Result;
use crate::math::linalg::add_product;
use crate::observe::Observed;
use crate::prior::Process;

pub struct Mixture {
    /// Of equal weight. The first speaks for all where one must, as for the likelihood.
    members: Vec<Box<dyn Engine>>,
    /// Members are dropped, last first, to stay within this.
    memory_bytes: usize,
}

/// The running mean of some members' means, and the sum of their variances and of their means' squared scatter.
struct Pooled<D> {
    count: f64,
    mean: Array<f64, D>,
    squares: Array<f64, D>,
}

impl<D: Dimension> Pooled<D> {
    fn new(shape: D) -> Self {
        Self { count: 0.0, mean: Array::zeros(shape.clone()), squares: Array::zeros(shape) }
    }

    /// Takes in one member, and gives its offset from the earlier ones, scaled so that its square is the added scatter.
    fn add(&mut self, mean: Array<f64, D>, variance: &Array<f64, D>) -> Array<f64, D> {
        self.count += 1.0;
        let mut offset = mean - &self.mean;
        self.mean.scaled_add(1.0 / self.count, &offset);
        offset *= (1.0 - 1.0 / self.count).sqrt();
        self.squares += &(offset.pow2() + variance);
        offset
    }

    /// The mixture's mean and variance.
    fn finish(self) -> (Array<f64, D>, Array<f64, D>) {
        (self.mean, self.squares / self.count)
    }
}

impl Mixture {
    /// The posterior of `best`, averaged with that of as many `samples` as the memory budget has room for.
    pub fn condition(best: &Process, samples: &[Process], observed: &Observed) -> Result<Box<dyn Engine>> {
        let first = condition(best, observed)?;
        if samples.is_empty() {
            return Ok(first);
        }
        let mut mixture = Self { members: vec![first], memory_bytes: best.prior.limits.memory_bytes };
        for sample in samples.iter().take(mixture.room() - 1) {
            mixture.members.push(condition(sample, observed)?);
        }
        Ok(Box::new(mixture))
    }

    /// How many members fit in half the budget; the rest is for queries and for the next model.
    fn room(&self) -> usize {
        (self.memory_bytes / 2 / self.members[0].bytes().max(1)).max(1)
    }

    fn average<D: Dimension>(&self, of: impl Fn(&dyn Engine) -> Result<Array<f64, D>>) -> Result<Array<f64, D>> {
        let mut sum = of(self.members[0].as_ref())?;
        for member in &self.members[1..] {
            sum += &of(member.as_ref())?;
        }
        Ok(sum / self.members.len() as f64)
    }

    /// Visits each member with a cache of its own, which is kept inside `cache`.
    fn each_cached(
        &self,
        cache: &mut Cache,
        mut visit: impl FnMut(&dyn Engine, &mut Cache) -> Result<()>,
    ) -> Result<()> {
        let mut caches: Vec<Cache> = cache.take().unwrap_or_default();
        caches.resize_with(self.members.len(), Cache::default);
        let mut bytes = 0;
        for (member, own) in self.members.iter().zip(&mut caches) {
            visit(member.as_ref(), own)?;
            if bytes + own.bytes() > self.memory_bytes / 16 {
                *own = Cache::default();
            }
            bytes += own.bytes();
        }
        cache.put(caches, bytes);
        Ok(())
    }
}

impl Predictor for Mixture {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.average(|member| member.mean(points, outputs))
    }

    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        let (mut pooled, cached) = (Pooled::new(ndarray::Dim([points.nrows(), outputs.len()])), cache.is_some());
        self.each_cached(cache.unwrap_or(&mut Cache::default()), |member, own| {
            let Moments { mean, variance } = member.moments(points, outputs, cached.then_some(own))?;
            pooled.add(mean, &variance);
            Ok(())
        })?;
        let (mean, variance) = pooled.finish();
        Ok(Moments { mean, variance })
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let offsets = |points: ArrayView2<f64>| -> Result<Array2<f64>> {
            let mut means = Array2::zeros((self.members.len(), points.nrows() * outputs.len()));
            for (member, mut row) in self.members.iter().zip(means.rows_mut()) {
                row.assign(&member.mean(points, outputs)?.flatten());
            }
            Ok(&means - means.sum_axis(Axis(0)) / self.members.len() as f64)
        };
        let mut covariance = self.average(|member| member.covariance(a, b, outputs))?;
        add_product(covariance.view_mut(), 1.0 / self.members.len() as f64, offsets(a)?.t(), offsets(b)?.view());
        Ok(covariance)
    }

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        self.average(|member| member.mean_slopes(points, outputs))
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let mut covariance = Array3::zeros((points.nrows(), outputs.len(), points.ncols()));
        let no_variance = Array2::zeros((points.nrows(), outputs.len()));
        let (mut slopes, mut values) = (Pooled::new(covariance.raw_dim()), Pooled::new(no_variance.raw_dim()));
        for member in &self.members {
            let own = member.slopes(points, outputs)?;
            let value_offset = values.add(member.mean(points, outputs)?, &no_variance).insert_axis(Axis(2));
            covariance += &(slopes.add(own.mean, &own.variance) * value_offset + own.covariance);
        }
        let (mean, variance) = slopes.finish();
        Ok(GradientPosterior { mean, variance, covariance: covariance / self.members.len() as f64 })
    }
}

impl Residuals for Mixture {
    /// The members keep their weights, as a single model keeps its hyperparameters, when a reading is left out.
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let mut sums = None;
        self.each_cached(cache, |member, own| {
            let LeaveOneOut { residual, variance, noise } = Arc::unwrap_or_clone(member.leave_one_out(own)?);
            let (pooled, noises) =
                sums.get_or_insert_with(|| (Pooled::new(noise.raw_dim()), Array2::zeros(noise.dim())));
            pooled.add(residual, &variance);
            noises.scaled_add(1.0 / self.members.len() as f64, &noise);
            Ok(())
        })?;
        let (pooled, noise) = sums.expect("a mixture has a member");
        let (residual, variance) = pooled.finish();
        Ok(Arc::new(LeaveOneOut { residual, variance, noise }))
    }

    fn innovations(&self, first: usize) -> Vec<f64> {
        self.members[0].innovations(first)
    }
}

impl Engine for Mixture {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(Self { members: self.members.iter().map(|member| member.fork()).collect(), ..*self })
    }

    fn sketch(&self) -> Option<Box<dyn Engine>> {
        Some(Box::new(Self {
            members: self.members.iter().map(|member| member.sketch()).collect::<Option<_>>()?,
            ..*self
        }))
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        self.members[0].extend(more)?;
        self.members.truncate(self.room());
        self.members[1..].iter_mut().try_for_each(|member| member.extend(more))
    }

    fn state(&self) -> EngineState {
        EngineState { bytes: self.bytes(), ..self.members[0].state() }
    }

    fn is_determined(&self) -> bool {
        self.members[0].is_determined()
    }

    fn bytes(&self) -> usize {
        self.members.iter().map(|member| member.bytes()).sum()
    }

    fn is_local(&self) -> bool {
        self.members[0].is_local()
    }
}
