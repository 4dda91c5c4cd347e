//! How good the map is: what the stop rules judge.

use ndarray::{Array1, ArrayView2, Axis};

use super::acquisition::squared_spacing;
use super::ask::Ask;
use super::feasible::region::Region;
use super::loo_error::LooErrorScale;
use super::objective::Objective;
use super::search::between::Extra;
use super::search::pool::Pool;
use super::survey::Survey;
use super::undiscovered::{hidden_error, share_around};
use crate::data::{Spread, View};
use crate::engine::Moments;
use crate::math::linalg::slice;
use crate::math::neighbours::Nearest;
use crate::math::stats::{highest, mean_and_variance};
use crate::math::tree::Among;
use crate::{Model, Progress, Result};

/// A handful of readings can agree by chance, so an error is estimated from so many for each input.
const FEWEST_AN_INPUT: usize = 10;
/// No position of a surveyed region is further from a reading than two spacings of a raster with so many for each input.
const SURVEY_AN_INPUT: usize = 20;
/// Positions beside extreme readings at which the standard deviation is kept up, and those of each closer look.
const EXTREMES: usize = 384;
const CLOSER: usize = 16;

/// All but `max_std`.
pub fn map_error(model: &Model, survey: &mut Survey) -> Result<Progress> {
    let (objective, transform) = (Objective::new(model, &[]), model.recipe.transform);
    let (view, count, inputs) =
        (model.design().view(model.readings()), model.readings().len(), model.design().space.dimensions());
    let scale = LooErrorScale::new(&objective, view, &mut survey.left_out)?;
    let (pool, Moments { mean, variance }) = survey.moments(model)?;
    let weighted = variance.dot(&objective.on_variance);
    let errors = |factor_near: &dyn Fn(&Nearest) -> f64| {
        mean_and_variance(pool.near.iter().map(factor_near).enumerate().map(|(place, factor)| match mean.ncols() {
            1 if objective.feature.is_none() => {
                let latent = Spread { mean: mean[[place, 0]], variance: factor * weighted[place] };
                View::variances([view], [f64::NEG_INFINITY, f64::INFINITY], &transform, latent)[0]
            }
            _ => factor * weighted[place],
        }))
    };
    let seen = |means: ndarray::ArrayView1<f64>| {
        mean_and_variance(means.iter().map(|&mean| view.of(transform.undo(mean).0))).1
    };
    let spread = match objective.feature {
        Some(feature) => mean_and_variance(mean.outer_iter().map(|row| feature.of(|own| transform.undo(row[own]).0))).1,
        None => mean.map_axis(Axis(0), seen).dot(&objective.on_variance),
    };
    let relative = |error: f64| {
        Some((error / (spread + error)).sqrt()).filter(|own| own.is_finite() && count >= FEWEST_AN_INPUT * inputs)
    };
    let is_single = mean.ncols() == 1;
    let hidden =
        if is_single && !model.design().takes_labels() { hidden_error(model, view, &scale, pool) } else { 0.0 };
    let estimate = errors(&|nearest| scale.expected_near(nearest)).0 + hidden;
    let (relative_error, has_residuals) = (relative(estimate), scale.mean() > 0.0 || model.design().takes_labels());

    // The error of a map with a narrow feature lies at few of the positions, so its mean is itself uncertain.
    let summit = if is_single { summit_error(model, view, &scale) } else { 0.0 };
    let uncapped = scale.uncapped();
    let (error, scatter) = errors(&|nearest| uncapped.near(nearest).0);
    let bound = relative(estimate.max(error + 2.0 * (scatter / mean.nrows() as f64).sqrt() + summit + hidden));
    let earlier = model.fitted().into_iter().flat_map(|fitted| fitted.recent_bounds(count));
    let relative_error_bound = bound.map(|bound| earlier.fold(bound, |bound, own| bound.max(own.1)));

    let widest_gap = pool.near.iter().map(|nearest| f64::from(nearest[0].0)).fold(0.0, f64::max);
    let is_covered = widest_gap <= 4.0 * squared_spacing(model, count.min(SURVEY_AN_INPUT * inputs));
    let has_signal = has_residuals && relative_error.is_some_and(|error| error < 0.5);
    // A model with nothing to learn is taken at its word.
    let is_surveyed = !model.design().learns() || is_covered && has_signal;
    Ok(Progress { relative_error, relative_error_bound, is_surveyed, max_std: None, gain: None })
}

/// What an unresolved peak may add to the mean squared error: the squared leave-one-out residual of the most extreme
/// reading, times the share of the map around it. Its top may lie far above any reading, and between all positions.
fn summit_error(model: &Model, view: View, scale: &LooErrorScale) -> f64 {
    let seen = |latent: f64| view.of(model.recipe.transform.undo(latent).0);
    let values = model.observed.values.column(0);
    let middle = seen(mean_and_variance(model.observed.believed(0)).0);
    // NaN where the residual is, which leaves doubted readings out.
    let heights: Vec<f64> =
        values.indexed_iter().map(|(row, &value)| (seen(value) - middle).abs() + 0.0 * scale.residual(row)).collect();
    let Some(&row) = highest(&heights, 1).first() else { return 0.0 };
    share_around(model, row) * (seen(values[row]) - seen(values[row] - scale.residual(row))).powi(2)
}

/// The largest posterior standard deviation of any output, in data units. It is often on a peak too narrow for an even
/// sample, so the gaps beside the `extremes` are tried too, and then ever closer around the best.
pub fn max_std(model: &Model, survey: &mut Survey, extremes: &mut Option<Pool>) -> Result<f64> {
    let (region, space) = (Region::new(model.design(), &Ask::default())?, &model.design().space);
    let (mut best, inverse) = ((0.0, Vec::new()), model.inverse());
    let mut consider = |points: ArrayView2<f64>, moments: Moments| {
        let of_output =
            |cell| inverse.moments(Spread { mean: moments.mean[cell], variance: moments.variance[cell] }).variance;
        let of_point =
            |place: usize| (0..moments.mean.ncols()).map(|output| of_output((place, output))).fold(0.0, f64::max);
        let variances: Array1<f64> = (0..points.nrows()).map(of_point).collect();
        if let Some(&place) = highest(&variances.to_vec(), 1).first().filter(|&&place| variances[place] >= best.0) {
            best = (variances[place], slice(points.row(place)).to_vec());
        }
        best.clone()
    };
    let (pool, moments) = survey.moments(model)?;
    let mut found = consider(pool.points.view(), moments);
    if pool.complete {
        return Ok(found.0.sqrt());
    }
    let pool = Pool::refresh(extremes, model, &region, 1, Extra::Extremes(EXTREMES))?;
    let moments = pool.moments(model)?;
    found = consider(pool.points.view(), moments);
    let gap = model
        .places
        .nearest(&space.unit_features(&found.1), 1, Among::ALL)
        .first()
        .map_or(1.0, |own| own.0.min(1.0).sqrt());
    for (stream, share) in [1.0, 0.5, 0.25].into_iter().enumerate() {
        let reach = |input: usize| share * gap * space.inputs[input].per_unit(found.1[input]);
        let points = region.around(&found.1, reach).draw(CLOSER, stream as u64, |_| true);
        if points.nrows() > 0 {
            found = consider(points.view(), model.engine.moments(points.view(), &model.live_outputs(), None)?);
        }
    }
    Ok(found.0.sqrt())
}
