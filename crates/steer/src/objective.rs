//! What is being steered on: the model's outputs, each with a weight. With several, a score is the weighted sum of each
//! output's own.

use crate::ask::Ask;
use gp::engine::Engine;
use ndarray::{Array1, Array2, ArrayView2, Axis};
use std::sync::Arc;

use gp::math::stats::log_add;
use gp::{Acquisition, Feature, Model, Outputs};

pub struct Objective<'a> {
    pub model: &'a Model,
    /// The posterior by which positions are scored.
    pub engine: Arc<dyn Engine>,
    /// Those that count at all.
    pub outputs: Vec<usize>,
    /// For each of them, its weight and the unit in which its latent values are compared with the others'.
    shares: Vec<(f64, f64)>,
    /// For every output, weight/unit².
    pub on_variance: Array1<f64>,
    /// What the outputs are wanted for, if not for themselves.
    pub feature: Option<&'a Feature>,
}

fn evenly(outputs: &[usize]) -> Vec<(usize, f64)> {
    outputs.iter().map(|&output| (output, 1.0 / outputs.len() as f64)).collect()
}

impl<'a> Objective<'a> {
    /// With no weights `given`, the experiment's feature counts, or else all outputs alike, but no dead channel.
    pub fn new(model: &'a Model, given: &[(usize, f64)]) -> Self {
        let feature = model.design().steering.feature.as_ref().filter(|_| given.is_empty());
        let alike = || {
            let mut outputs = feature.map_or_else(|| model.all_outputs(), Feature::channels);
            if !outputs.iter().all(|&output| model.is_dead(output)) {
                outputs.retain(|&output| !model.is_dead(output));
            }
            evenly(&outputs)
        };
        Self { feature, ..Self::weighted(model, &if given.is_empty() { alike() } else { given.to_vec() }) }
    }

    /// The same for the picks of an `ask`. Exploring needs only a sketch of the posterior.
    pub fn of_ask(model: &'a Model, ask: &Ask) -> Self {
        let own = Self::new(model, &ask.output_weights);
        let explores = ask.acquisition.unwrap_or(model.design().steering.acquisition) == Acquisition::Adaptive;
        let sketch = explores.then(|| model.engine.sketch()).flatten();
        Self { engine: sketch.map_or(own.engine, Arc::from), ..own }
    }

    pub fn of_feature(model: &'a Model, feature: &'a Feature) -> Self {
        Self { feature: Some(feature), ..Self::weighted(model, &evenly(&feature.channels())) }
    }

    fn weighted(model: &'a Model, given: &[(usize, f64)]) -> Self {
        let count = model.readings().outputs();
        let mut weights = vec![0.0; count];
        given.iter().for_each(|&(output, weight)| weights[output] = weight);
        // Tasks may be in any units, so each is measured by its own spread. A spectrum's channels share theirs.
        let own_units = count > 1 && matches!(model.design().space.outputs, Outputs::Tasks(_));
        let unit = |output: usize| if own_units { model.spread(output).sqrt() } else { 1.0 };
        let outputs: Vec<usize> = (0..count).filter(|&output| weights[output] > 0.0).collect();
        let shares: Vec<(f64, f64)> = outputs.iter().map(|&output| (weights[output], unit(output))).collect();
        let mut on_variance = Array1::zeros(count);
        outputs.iter().zip(&shares).for_each(|(&output, (weight, unit))| on_variance[output] = weight / (unit * unit));
        Self { model, engine: Arc::clone(&model.engine), outputs, shares, on_variance, feature: None }
    }

    /// For each output that counts, weight/unit^`power`.
    pub fn factors(&self, power: i32) -> Array1<f64> {
        self.shares.iter().map(|(weight, unit)| weight / unit.powi(power)).collect()
    }

    /// The logarithm of the weighted sum, from logarithms [point, output] of scores in the unit of y to this `power`.
    pub fn log_sum(&self, log_scores: Array2<f64>, power: i32) -> Array1<f64> {
        (log_scores + self.factors(power).ln()).fold_axis(Axis(1), f64::NEG_INFINITY, |sum, own| log_add(*sum, *own))
    }

    /// For each output that counts, the highest of `sign` × the latent readings; NaN before any.
    pub fn best(&self, sign: f64) -> Vec<f64> {
        let of =
            |&output: &usize| self.model.observed.values.column(output).fold(f64::NAN, |best, y| best.max(sign * y));
        self.outputs.iter().map(of).collect()
    }

    /// The latent noise variance that a reading of each output that counts would have. Where most readings were told
    /// with their own, it is theirs.
    pub fn noise(&self, points: ArrayView2<f64>, mean: &Array2<f64>) -> Array2<f64> {
        let mut noise = self.model.noise(points, &self.outputs, mean);
        if self.model.design().counting.is_none() {
            for (mut column, &output) in noise.columns_mut().into_iter().zip(&self.outputs) {
                self.model.observed.usual_noise_variance(output).into_iter().for_each(|told| column.fill(told));
            }
        }
        noise
    }
}
