//! Inference for shapes whose maps have kernels of their own: each reading is turned into [`scores`], and each term of
//! the kernel has an engine for its maps. That is exact while every output is measured, with noise in proportion to the
//! model's.

mod backend;
mod scores;
#[cfg(test)]
mod tests;

use super::{Predictor, Residuals};
use std::ops::Range;
use std::sync::Arc;

pub use backend::CoregionalBackend;
use backend::backend_for;
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, s};
pub use scores::Scores;

use super::kronecker::noise;
use super::{Cache, Engine, EngineState, GradientPosterior, LeaveOneOut, Moments};
use crate::Result;
use crate::math::linalg::{add_product, product};
use crate::observe::Observed;
use crate::prior::{Coregional, Process};

/// The maps of one term.
#[derive(Clone)]
struct Maps {
    shapes: Range<usize>,
    process: Process,
    scores: Arc<Observed>,
    engine: Arc<dyn Engine>,
}

#[derive(Clone)]
struct ByShape {
    process: Process,
    terms: Vec<Maps>,
    /// The prior variance of each shape's map, in the middle of the bounds.
    variances: Array1<f64>,
    floors: Arc<Array1<f64>>,
    /// The readings less their means, and their noise; NaN at a gap.
    centred: Arc<Array2<f64>>,
    noise: Arc<Array2<f64>>,
    /// See [`Scores`].
    log_weight: f64,
    is_exact: bool,
    misfits: Vec<f64>,
}

fn form(process: &Process) -> &Coregional {
    process.prior.coregional.as_ref().expect("this engine is chosen only for such a model")
}

impl Maps {
    fn new(shapes: Range<usize>, process: Process, scores: Observed) -> Result<Self> {
        let engine = backend_for(&process.prior, scores.len()).condition(&process, &scores)?.into();
        Ok(Self { shapes, process, scores: Arc::new(scores), engine })
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        let kind = |readings: usize| backend_for(&self.process.prior, readings).kind();
        let outgrows = kind(self.scores.len()) != kind(self.scores.len() + more.len());
        Arc::make_mut(&mut self.scores).append(more);
        if outgrows {
            *self = Self::new(self.shapes.clone(), self.process.clone(), Observed::clone(&self.scores))?;
            return Ok(());
        }
        let mut engine = self.engine.fork();
        engine.extend(more)?;
        self.engine = engine.into();
        Ok(())
    }

    fn all(&self) -> Vec<usize> {
        (0..self.shapes.len()).collect()
    }
}

impl ByShape {
    fn new(process: &Process, observed: &Observed) -> Result<Self> {
        let terms = &form(process).terms;
        let processes: Vec<Process> =
            terms.iter().map(|own| Process::new(&own.prior, own.prior.params.starts())).collect();
        let variances = processes.iter().flat_map(Process::variances_at_middle).map(|own| own.max(1e-200)).collect();
        let blank = Arc::new(Array2::zeros((0, observed.values.ncols())));
        let mut own = Self {
            process: process.clone(),
            terms: Vec::new(),
            variances,
            floors: Arc::new(noise::floors(process)),
            centred: Arc::clone(&blank),
            noise: blank,
            log_weight: 0.0,
            is_exact: true,
            misfits: Vec::new(),
        };
        let scores = own.take_in(observed)?;
        for (term, process) in terms.iter().zip(processes) {
            own.terms.push(Maps::new(term.shapes.clone(), process, scores.of_shapes(term.shapes.clone()))?);
        }
        Ok(own)
    }

    fn take_in(&mut self, more: &Observed) -> Result<Scores> {
        let (Coregional { shapes, means, .. }, prior) = (form(&self.process), &self.process.prior);
        let readings = self.centred.nrows() + more.len();
        prior.limits.check_memory(backend::bytes_for(prior, readings), &format!("The model of {readings} spectra"))?;
        let (centred, noise) = (&more.values - means, noise::of_cells(&self.process, more, &self.floors).0);
        let scores = Scores::new(more.x.clone(), centred.view(), noise.view(), shapes.view(), self.variances.view())?;
        for (all, more) in [(&mut self.centred, centred), (&mut self.noise, noise)] {
            Arc::make_mut(all).append(Axis(0), more.view()).expect("both have a column for each output");
        }
        (self.log_weight, self.is_exact) = (self.log_weight + scores.log_weight, self.is_exact && scores.is_exact);
        self.misfits.extend(&scores.misfits);
        Ok(scores)
    }

    /// A term's shapes at some `outputs`, indexed [shape, output].
    fn loadings(&self, term: &Maps, outputs: &[usize]) -> Array2<f64> {
        form(&self.process).shapes.slice(s![.., term.shapes.clone()]).t().select(Axis(1), outputs)
    }

    /// The stated means, for so many `points`.
    fn means(&self, points: usize, outputs: &[usize]) -> Array2<f64> {
        Array2::from_shape_fn((points, outputs.len()), |(_, at)| form(&self.process).means[outputs[at]])
    }

    /// What `answer` gives for each term, with that term's part of the `cache`.
    fn each<T>(
        &self,
        cache: Option<&mut Cache>,
        answer: impl Fn(&Maps, Option<&mut Cache>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let Some(cache) = cache else { return self.terms.iter().map(|term| answer(term, None)).collect() };
        let mut parts: Vec<Cache> = cache.take().unwrap_or_default();
        parts.resize(self.terms.len(), Cache::default());
        let answers = self.terms.iter().zip(&mut parts).map(|(term, part)| answer(term, Some(part))).collect();
        let bytes = parts.iter().map(Cache::bytes).sum();
        cache.put(parts, bytes);
        answers
    }
}

/// Adds `of_shapes`, indexed [point, shape, input], to the `sum` over outputs.
fn add_slopes(sum: &mut Array3<f64>, of_shapes: &Array3<f64>, loadings: &Array2<f64>) {
    for (mut sum, own) in sum.axis_iter_mut(Axis(2)).zip(of_shapes.axis_iter(Axis(2))) {
        sum += &own.dot(loadings);
    }
}

impl Predictor for ByShape {
    fn mean(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let mut mean = self.means(points.nrows(), outputs);
        for term in &self.terms {
            add_product(
                mean.view_mut(),
                1.0,
                term.engine.mean(points, &term.all())?.view(),
                self.loadings(term, outputs).view(),
            );
        }
        Ok(mean)
    }

    fn moments(&self, points: ArrayView2<f64>, outputs: &[usize], cache: Option<&mut Cache>) -> Result<Moments> {
        let of_terms = self.each(cache, |term, cache| term.engine.moments(points, &term.all(), cache))?;
        let (mut mean, mut variance) =
            (self.means(points.nrows(), outputs), Array2::zeros((points.nrows(), outputs.len())));
        for (term, own) in self.terms.iter().zip(of_terms) {
            let loadings = self.loadings(term, outputs);
            add_product(mean.view_mut(), 1.0, own.mean.view(), loadings.view());
            add_product(variance.view_mut(), 1.0, own.variance.view(), loadings.pow2().view());
        }
        Ok(Moments { mean, variance })
    }

    fn weighted_variance(
        &self,
        points: ArrayView2<f64>,
        weights: ArrayView1<f64>,
        cache: Option<&mut Cache>,
    ) -> Result<Array1<f64>> {
        // A shape with no weight at all would drop out of its engine's cache.
        let shapes = form(&self.process).shapes.slice(s![..weights.len(), ..]);
        let weights = weights.dot(&shapes.pow2()).mapv(|own| own.max(f64::MIN_POSITIVE));
        let of_term = |term: &Maps, cache: Option<&mut Cache>| {
            term.engine.weighted_variance(points, weights.slice(s![term.shapes.clone()]), cache)
        };
        Ok(self.each(cache, of_term)?.iter().fold(Array1::zeros(points.nrows()), |sum, own| sum + own))
    }

    fn covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let count = outputs.len();
        let mut sum = Array2::zeros((a.nrows() * count, b.nrows() * count));
        for term in &self.terms {
            for (shape, loadings) in self.loadings(term, outputs).outer_iter().enumerate() {
                let own = term.engine.covariance(a, b, &[shape])?;
                for ((row, column), sum) in sum.indexed_iter_mut() {
                    *sum += own[[row / count, column / count]] * loadings[row % count] * loadings[column % count];
                }
            }
        }
        Ok(sum)
    }

    fn mean_slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array3<f64>> {
        let mut sum = Array3::zeros((points.nrows(), outputs.len(), points.ncols()));
        for term in &self.terms {
            add_slopes(&mut sum, &term.engine.mean_slopes(points, &term.all())?, &self.loadings(term, outputs));
        }
        Ok(sum)
    }

    fn slopes(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<GradientPosterior> {
        let [mut mean, mut variance, mut covariance] =
            [(); 3].map(|()| Array3::zeros((points.nrows(), outputs.len(), points.ncols())));
        for term in &self.terms {
            let (own, loadings) = (term.engine.slopes(points, &term.all())?, self.loadings(term, outputs));
            add_slopes(&mut mean, &own.mean, &loadings);
            add_slopes(&mut variance, &own.variance, &loadings.pow2());
            add_slopes(&mut covariance, &own.covariance, &loadings.pow2());
        }
        Ok(GradientPosterior { mean, variance, covariance })
    }
}

impl Residuals for ByShape {
    fn leave_one_out(&self, cache: &mut Cache) -> Result<Arc<LeaveOneOut>> {
        let of_term =
            |term: &Maps, cache: Option<&mut Cache>| term.engine.leave_one_out(cache.unwrap_or(&mut Cache::default()));
        let (mut residual, mut variance) = (Array2::clone(&self.centred), Array2::clone(&self.noise));
        for (term, own) in self.terms.iter().zip(self.each(Some(cache), of_term)?) {
            let loadings = form(&self.process).shapes.slice(s![.., term.shapes.clone()]).reversed_axes();
            let of_signal = (&own.variance - &own.noise).mapv_into(|variance| variance.max(0.0));
            residual -= &product((&term.scores.values - &own.residual).view(), loadings);
            variance += &product(of_signal.view(), loadings.pow2().view());
        }
        Ok(Arc::new(LeaveOneOut { residual, variance, noise: Array2::clone(&self.noise) }))
    }

    /// Those of the first term's maps, and as many for what the shapes cannot express, such as a new band.
    fn innovations(&self, first: usize) -> Vec<f64> {
        let mut errors = self.terms[0].engine.innovations(first);
        errors.extend(self.misfits.iter().skip(first));
        errors
    }
}

impl Engine for ByShape {
    fn fork(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }

    fn sketch(&self) -> Option<Box<dyn Engine>> {
        let mut sketch = self.terms[0].engine.is_local().then(|| self.clone())?;
        sketch
            .terms
            .iter_mut()
            .for_each(|term| term.engine = term.engine.sketch().map_or(Arc::clone(&term.engine), Arc::from));
        Some(Box::new(sketch))
    }

    fn extend(&mut self, more: &Observed) -> Result<()> {
        let scores = self.take_in(more)?;
        self.terms.iter_mut().try_for_each(|term| term.extend(&scores.of_shapes(term.shapes.clone())))
    }

    fn fantasize(&mut self, positions: Array2<f64>, least: ArrayView1<f64>) -> Result<()> {
        let least = least.mapv(|least| 1.0 / least.max(1e-200)).dot(&form(&self.process).shapes.pow2()).recip();
        for term in &mut self.terms {
            let mut engine = term.engine.fork();
            engine.fantasize(positions.clone(), least.slice(s![term.shapes.clone()]))?;
            term.engine = engine.into();
        }
        Ok(())
    }

    fn state(&self) -> EngineState {
        let states: Vec<EngineState> = self.terms.iter().map(|term| term.engine.state()).collect();
        EngineState {
            name: if self.is_local() { "vecchia" } else { "kronecker" },
            coefficients: Vec::new(),
            log_likelihood: states.iter().map(|own| own.log_likelihood).chain([Some(self.log_weight)]).sum(),
            approximate: !self.is_exact || states.iter().any(|own| own.approximate),
            jitter: 0.0,
            bytes: self.bytes(),
        }
    }

    /// The mean is stated.
    fn is_determined(&self) -> bool {
        true
    }

    fn bytes(&self) -> usize {
        16 * self.centred.len() + self.terms.iter().map(|term| term.engine.bytes()).sum::<usize>()
    }

    fn is_local(&self) -> bool {
        self.terms.iter().all(|term| term.engine.is_local())
    }
}
