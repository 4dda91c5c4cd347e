//! The map of a spectrum's feature.

use ndarray::{ArrayView2, Axis};

use super::loo_error::LooErrorScale;
use super::neighbours::NearestReadings;
use super::objective::Objective;
use gp::engine::Cache;
use gp::{Error, Feature, Model, Result};

/// So many values of channels are held at a time.
const VALUES_AT_ONCE: usize = 1 << 20;

/// By point; every number is finite.
#[derive(Debug, Default)]
pub struct FeatureMap {
    /// The feature of the posterior's median spectrum.
    pub value: Vec<f64>,
    /// From how well the readings nearby were predicted by the others, so with the noise of one reading. None until
    /// there are residuals to go by.
    pub std: Option<Vec<f64>>,
}

pub fn feature_map(model: &Model, feature: &Feature, points: ArrayView2<f64>) -> Result<FeatureMap> {
    let (objective, transform) = (Objective::of_feature(model, feature), model.recipe.transform);
    let scale = LooErrorScale::new(&objective, model.design().view(model.readings()), &mut Cache::default())?;
    let mut columns = vec![0; model.readings().outputs()];
    objective.outputs.iter().enumerate().for_each(|(column, &channel)| columns[channel] = column);
    let (scale, mut value, mut std) = (scale.uncapped(), Vec::new(), Vec::new());
    for part in points.axis_chunks_iter(Axis(0), VALUES_AT_ONCE.div_ceil(objective.outputs.len())) {
        let part = part.as_standard_layout();
        let mean = model.engine.mean(part.view(), &objective.outputs)?;
        value.extend(mean.outer_iter().map(|row| feature.of(|channel| transform.undo(row[columns[channel]]).0)));
        let variance = model.engine.weighted_variance(part.view(), objective.on_variance.view(), None)?;
        let nearest = NearestReadings::new(model, part.view());
        std.extend(nearest.iter().zip(variance).map(|(nearest, variance)| (scale.near(nearest).0 * variance).sqrt()));
    }
    if !value.iter().chain(&std).all(|own| own.is_finite()) {
        return Err(Error::numerical("The feature at these points"));
    }
    Ok(FeatureMap { value, std: (scale.mean() > 0.0).then_some(std) })
}
