//! How long to count at each suggestion. The formula is in `policy::exposure`.

use super::ask::{Reason, Suggestion};
use super::objective::Objective;
use gp::math::linalg::from_rows;
use gp::math::stats::stride;
use gp::observe::Transform;

/// No point is counted for longer than this share of the run so far. A young model that has seen only background is
/// sure of it, and would spend the night on a few points.
const LARGEST_SHARE: f64 = 0.005;

/// The latent noise variance of a second's count. The rate is averaged over a deviation either way, so that a
/// position that only seems dark is not taken to be free of noise.
pub fn noise_of_a_second(transform: &Transform, mean: f64, variance: f64) -> f64 {
    let deviation = variance.max(0.0).sqrt();
    let rates = [-deviation, deviation].map(|step| transform.undo(mean + step).0.max(0.0));
    let rate = 0.5 * (rates[0] + rates[1]);
    rate * transform.apply(rate).1.powi(2)
}

/// Replaces the blind exposures of the suggestions that the model chose.
pub fn advise(objective: &Objective, suggestions: &mut [Suggestion]) {
    let (model, weights) = (objective.model, objective.factors(2));
    let (design, readings) = (model.design(), model.readings());
    let Some(range) = design.steering.exposure else { return };
    let positions: Vec<Vec<f64>> = suggestions.iter().map(|suggestion| suggestion.x.clone()).collect();
    let points = from_rows(&positions, design.space.inputs.len());
    let Ok(moments) = model.engine.moments(points.view(), &objective.outputs, None) else { return };
    let stride = stride(readings.len());
    let spent = (0..readings.len()).step_by(stride).map(|row| readings.exposure(row) + design.steering.overhead());
    let longest = LARGEST_SHARE * stride as f64 * spent.sum::<f64>();
    for (place, suggestion) in suggestions.iter_mut().enumerate().filter(|own| own.1.reason == Reason::Acquisition) {
        let (means, variances) = (moments.mean.row(place), moments.variance.row(place));
        let noises = means.iter().zip(variances).map(|(&m, &v)| noise_of_a_second(&model.recipe.transform, m, v));
        let noise = noises.zip(&weights).map(|(noise, weight)| noise * weight).sum();
        suggestion.exposure = Some(range.advised(suggestion.overhead, variances.dot(&weights), noise, longest));
    }
}
