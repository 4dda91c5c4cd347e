//! What a fit maximises: the log likelihood plus weak priors, as a function of a flat vector.

use std::sync::Arc;

use rayon::prelude::*;

use crate::engine::{self, Likelihood, Wanted};
use crate::fit::monitor::Monitor;
use crate::math::lbfgs::{Effort, maximize};
use crate::observe::Observed;
use crate::params::{Learned, Param, Theta};
use crate::prior::{Prior, Process};
use crate::{Error, Result};

/// Hyperparameters, and how well they do.
#[derive(Debug, Clone)]
pub struct Optimum {
    pub theta: Theta,
    /// The log likelihood plus the log prior.
    pub value: f64,
}

/// Changes the value and the gradient at a place.
type Deflation<'a> = &'a dyn Fn(&[f64], &mut f64, &mut [f64]);

pub struct Objective<'a> {
    prior: &'a Arc<Prior>,
    /// Taken as independent, so that their likelihoods add. Mostly there is just one.
    parts: &'a [Observed],
    /// What the flat vector holds, each on its search scale.
    pub free: Vec<&'a Learned>,
    /// If any, their common factor is found in closed form, and the first is held at its start during the search.
    amplitudes: Vec<Param>,
    monitor: &'a dyn Monitor,
}

impl<'a> Objective<'a> {
    /// Over every learned number.
    pub fn new(prior: &'a Arc<Prior>, parts: &'a [Observed], monitor: &'a dyn Monitor) -> Self {
        Self { prior, parts, free: prior.params.learned().iter().collect(), amplitudes: Vec::new(), monitor }
    }

    /// With the overall scale profiled out, where that is valid.
    pub fn profiled(prior: &'a Arc<Prior>, parts: &'a [Observed], monitor: &'a dyn Monitor) -> Self {
        let mut objective = Self::new(prior, parts, monitor);
        if let [whole] = parts
            && let Some(amplitudes) = prior.free_amplitudes(whole)
        {
            objective.free.retain(|learned| learned.param != amplitudes[0]);
            objective.amplitudes = amplitudes;
        }
        objective
    }

    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.free.iter().map(|learned| [learned.place(learned.min), learned.place(learned.max)]).collect()
    }

    /// How widely further starts should vary each number. Those of several outputs stay where the readings put them,
    /// so that no result depends on the outputs' order.
    pub fn scatter(&self) -> impl Iterator<Item = f64> {
        let several = self.prior.frame.outputs.len() > 1;
        self.free.iter().map(move |learned| if several && learned.per_output { 0.0 } else { learned.spread })
    }

    pub fn place(&self, theta: &Theta) -> Vec<f64> {
        let mut theta = theta.clone();
        if let Some(&held) = self.amplitudes.first() {
            let factor = self.prior.params.starts()[held] / theta[held];
            self.amplitudes.iter().for_each(|&amplitude| theta[amplitude] *= factor);
        }
        self.free.iter().map(|learned| learned.place(theta[learned.param])).collect()
    }

    pub fn theta(&self, place: &[f64]) -> Theta {
        let mut theta = self.prior.params.starts();
        self.free.iter().zip(place).for_each(|(learned, &place)| theta[learned.param] = learned.value(place).0);
        theta
    }

    fn likelihoods(&self, place: &[f64], gradient: bool) -> Result<Vec<Likelihood>> {
        if self.monitor.cancelled() {
            return Err(Error::cancelled());
        }
        let process = Process::new(self.prior, self.theta(place));
        let wanted = Wanted { gradient, best_scale: !self.amplitudes.is_empty() };
        self.parts.par_iter().map(|part| engine::likelihood(&process, part, wanted)).collect()
    }

    fn log_prior(&self, place: &[f64]) -> f64 {
        self.free.iter().zip(place).map(|(learned, place)| -0.5 * (place / learned.spread).powi(2)).sum()
    }

    /// The hyperparameters at a place, at their best scale, and their value. A third of the work of a gradient.
    pub fn assess(&self, place: &[f64]) -> Result<Optimum> {
        Ok(self.optimum(place, &self.likelihoods(place, false)?))
    }

    fn optimum(&self, place: &[f64], likelihoods: &[Likelihood]) -> Optimum {
        let mut theta = self.theta(place);
        self.amplitudes.iter().for_each(|&amplitude| theta[amplitude] *= likelihoods[0].scale);
        Optimum { theta, value: self.log_prior(place) + likelihoods.iter().map(|part| part.value).sum::<f64>() }
    }

    /// As [`Self::assess`], with the gradient of the value.
    pub fn evaluate(&self, place: &[f64]) -> Result<(Optimum, Vec<f64>)> {
        let likelihoods = self.likelihoods(place, true)?;
        let slope = |(learned, &place): (&&Learned, &f64)| {
            let by_value: f64 =
                likelihoods.iter().flat_map(|part| &part.gradient).map(|gradient| gradient[learned.param]).sum();
            by_value * learned.value(place).1 - place / learned.spread.powi(2)
        };
        let gradient: Vec<f64> = self.free.iter().zip(place).map(slope).collect();
        if gradient.iter().all(|slope| slope.is_finite()) {
            Ok((self.optimum(place, &likelihoods), gradient))
        } else {
            Err(Error::numerical("The likelihood's gradient"))
        }
    }

    /// The number of values whose likelihood this is.
    pub fn values(&self) -> usize {
        self.parts.iter().map(|part| part.cells().count()).sum()
    }

    /// The local maximum above `start`.
    pub fn climb(&self, start: &[f64], iterations: usize, tolerance: f64) -> Result<Optimum> {
        self.climb_past(&|_, _, _| {}, start, iterations, tolerance, &|_| {})
    }

    /// As [`Self::climb`], with the objective and its gradient lowered by `deflate`; the value given back is the true one.
    /// `watch` sees every evaluation.
    pub fn climb_past(
        &self,
        deflate: Deflation,
        start: &[f64],
        iterations: usize,
        tolerance: f64,
        watch: &dyn Fn(&Optimum),
    ) -> Result<Optimum> {
        let best: std::cell::RefCell<Option<(f64, Optimum)>> = None.into();
        let hill = |place: &[f64]| {
            let (found, mut gradient) = self.evaluate(place)?;
            watch(&found);
            let mut value = found.value;
            deflate(place, &mut value, &mut gradient);
            if best.borrow().as_ref().is_none_or(|best| value > best.0) {
                best.replace(Some((value, found)));
            }
            Ok((value, gradient))
        };
        maximize(
            &hill,
            start,
            &self.bounds(),
            Effort { iterations, tolerance, curvature: 1.0 + self.values() as f64 / 8.0 },
        )?;
        Ok(best.into_inner().expect("a climb that did not fail has evaluated its start").1)
    }

    /// Precise readings fix a period or a boundary a million times more sharply than a variance, which would stall
    /// L-BFGS. So the `sharp` numbers are searched in units of their own sharpness.
    pub fn climb_ridge(
        &self,
        start: &[f64],
        sharp: &[usize],
        bounds: &[[f64; 2]],
        effort: Effort,
        watch: &dyn Fn(&Optimum),
    ) -> Result<Optimum> {
        let (slopes, mut units) = (self.evaluate(start)?.1, vec![1.0; start.len()]);
        for &index in sharp {
            let mut near = start.to_vec();
            near[index] += 1e-6;
            let sharpness = (self.evaluate(&near)?.1[index] - slopes[index]).abs() / 1e-6;
            units[index] = (effort.curvature / sharpness).sqrt().min(1.0);
        }
        let place = |steps: &[f64]| -> Vec<f64> { (0..steps.len()).map(|i| start[i] + units[i] * steps[i]).collect() };
        let hill = |steps: &[f64]| {
            let (found, slopes) = self.evaluate(&place(steps))?;
            watch(&found);
            Ok((found.value, slopes.iter().zip(&units).map(|(slope, unit)| slope * unit).collect()))
        };
        let room: Vec<[f64; 2]> = (0..start.len()).map(|i| bounds[i].map(|end| (end - start[i]) / units[i])).collect();
        self.assess(&place(&maximize(&hill, &vec![0.0; start.len()], &room, effort)?.0))
    }
}
