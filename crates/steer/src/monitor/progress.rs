//! How good the map is: what the stop rules judge.

use gp::math::stats::{quantile, sorted};
use ndarray::aview1;
use ndarray::{Array1, ArrayView2, Axis};

use super::undiscovered::{hidden_error, share_around};
use crate::acquisition::squared_spacing;

use crate::feasible::region::Region;
use crate::loo_error::LooErrorScale;
use crate::objective::Objective;
use crate::search::between::Extra;
use crate::search::pool::Pool;
use crate::survey::Survey;
use gp::engine::Moments;
use gp::math::linalg::slice;
use gp::math::neighbours::Nearest;
use gp::math::stats::{highest, mean_and_variance, weighted_mean_and_variance};
use gp::math::tree::Among;
use gp::observe::{Spread, View};
use gp::{Model, Progress, Result};

/// Positions beside extreme readings at which the standard deviation is kept up, and those of each closer look.
const EXTREMES: usize = 384;
const CLOSER: usize = 16;

/// All but `max_std`.
pub fn map_error(model: &Model, survey: &mut Survey) -> Result<Progress> {
    let (objective, transform) = (Objective::new(model, &[]), model.recipe.transform);
    let (view, count) = (model.design().view(model.readings()), model.readings().len());
    let scale = LooErrorScale::new(&objective, view, &mut survey.left_out)?;
    let (pool, Moments { mean, variance }) = survey.moments(model)?;
    let weighted = variance.dot(&objective.on_variance);
    let (volumes, at_readings) = (pool.volumes(model), error_at_readings(model, view, &scale));
    let learns_noise = model.design().model.leaves_noise_open() && model.observed.usual_noise_variance(0).is_none();
    let noises = Vec::from_iter(pool.near.iter().map(|nearest| if learns_noise { scale.near(nearest).1 } else { 0.0 }));
    // The mean over the region, and the variance of that estimate.
    let errors = |factor_near: &dyn Fn(&Nearest) -> f64| {
        let errors = pool.near.iter().enumerate().map(|(place, nearest)| (place, factor_near(nearest), nearest));
        let errors = errors.map(|(place, factor, nearest)| match mean.ncols() {
            _ if at_readings.is_some() && nearest[0].0 < 1e-12 => 0.0,
            1 if objective.feature.is_none() => {
                // Detail that is finer than the readings' spacing passes for noise, so a learned noise counts too, up to the rest.
                let detail = noises[place].min(weighted[place]);
                let latent = Spread { mean: mean[[place, 0]], variance: factor * (weighted[place] + detail) };
                View::variances([view], [f64::NEG_INFINITY, f64::INFINITY], &transform, latent)[0]
            }
            _ => factor * weighted[place],
        });
        let errors = Vec::from_iter(errors.zip(volumes.iter().copied()));
        let error = weighted_mean_and_variance(&errors).0;
        (
            error + at_readings.unwrap_or(0.0),
            errors.iter().map(|(at, volume)| (volume * (at - error)).powi(2)).sum::<f64>(),
        )
    };
    let variance_of = |values: &mut dyn Iterator<Item = f64>| {
        weighted_mean_and_variance(&Vec::from_iter(values.zip(volumes.iter().copied()))).1
    };
    let spread = match objective.feature {
        Some(feature) => {
            variance_of(&mut mean.outer_iter().map(|row| feature.of(|channel| transform.undo(row[channel]).0)))
        }
        None => mean
            .map_axis(Axis(0), |means| variance_of(&mut means.iter().map(|&mean| view.of(transform.undo(mean).0))))
            .dot(&objective.on_variance),
    };
    let is_single = mean.ncols() == 1;
    let extremes = if is_single { extremes(model, view, &scale) } else { Vec::new() };
    // Even the gaps among the readings may miss a peak that is a few steps wide.
    let spread = spread.max(extremes.iter().map(|&(row, height)| share_around(model, row) * height * height).sum());
    let relative = |error: f64| {
        Some((error / (spread + error)).sqrt())
            .filter(|own| own.is_finite() && count >= model.design().fewest_to_judge())
    };
    let [hidden, most_hidden] =
        if is_single && !model.design().takes_labels() { hidden_error(model, view, &scale, pool) } else { [0.0; 2] };
    // The residuals near a position are mostly those of the tasks that are measured everywhere, so a task that most readings lack
    // is judged alone. Whatever the others predict of it beyond the range of its own values is untested, and counts as error.
    let of_sparse_task = |task: usize| {
        let (values, map) = (sorted(model.observed.believed(task)), mean.column(task));
        let untested =
            map.mapv(|mean| (quantile(&values, 0.0) - mean).max(mean - quantile(&values, 1.0)).max(0.0).powi(2));
        spread * (scale.of_output(task) + untested.dot(&aview1(&volumes)))
            / variance_of(&mut map.iter().copied()).max(f64::MIN_POSITIVE)
    };
    let is_sparse =
        |&task: &usize| (1..=count / 2).contains(&model.counts[task]) && !is_single && !model.design().frame.spectral;
    let sparse = objective.outputs.iter().copied().filter(is_sparse).map(of_sparse_task);
    let estimate = sparse.fold(errors(&|nearest| scale.expected_near(nearest)).0, f64::max);
    let (relative_error, has_residuals) =
        (relative(estimate + hidden), scale.mean() > 0.0 || model.design().takes_labels());

    // The error of a map with a narrow feature lies at few of the positions, so its mean is itself uncertain.
    let summit = extremes.first().map_or(0.0, |&(row, _)| summit_error(model, view, &scale, row));
    let uncapped = scale.uncapped();
    let (error, scatter) = errors(&|nearest| uncapped.near(nearest).0);
    let bound = relative(estimate.max(error + 2.0 * scatter.sqrt() + summit) + most_hidden);
    let earlier = model.fitted().into_iter().flat_map(|fitted| fitted.recent_bounds(count));
    let relative_error_bound = bound.map(|bound| earlier.fold(bound, |bound, own| bound.max(own.1)));

    // No position of a surveyed region is further from a reading than two spacings of a coarse raster.
    let widest_gap = pool.near.iter().map(|nearest| f64::from(nearest[0].0)).fold(0.0, f64::max);
    let is_covered = widest_gap <= 4.0 * squared_spacing(model, count.min(2 * model.design().fewest_to_judge()));
    let has_signal = has_residuals && relative_error.is_some_and(|error| error < 0.5);
    // A model with nothing to learn is taken at its word.
    let is_surveyed = !model.design().learns() || is_covered && has_signal;
    Ok(Progress { relative_error, relative_error_bound, is_surveyed, ..Progress::default() })
}

/// Where each of a finite list of positions is measured at most once, its reading is the last word on it. This is what those
/// positions add to the mean squared error: how far the map is from their readings. None for any other experiment.
fn error_at_readings(model: &Model, view: View, scale: &LooErrorScale) -> Option<f64> {
    let design = Some(model.design())
        .filter(|design| !design.steering.repeats && model.readings().outputs() == 1 && !design.takes_labels())?;
    let steps = design.space.inputs.iter().map(|input| Some(input.range() / input.step? + 1.0)).product();
    let positions: f64 = design.candidates.as_ref().map(|candidates| candidates.nrows() as f64).or(steps)?;
    let seen = |latent: f64| view.of(model.recipe.transform.undo(latent).0);
    let squares = model
        .observed
        .values
        .column(0)
        .into_iter()
        .enumerate()
        .map(|(row, &value)| (seen(value) - seen(value - scale.misfit(row))).powi(2));
    let count = model.readings().len() as f64;
    Some(mean_and_variance(squares).0 * (count / positions).min(1.0)).filter(|error| error.is_finite())
}

/// The rows of the few readings that are furthest from the mean, and how far as the map is viewed. None is doubted.
fn extremes(model: &Model, view: View, scale: &LooErrorScale) -> Vec<(usize, f64)> {
    let seen = |latent: f64| view.of(model.recipe.transform.undo(latent).0);
    let middle = seen(mean_and_variance(model.observed.believed(0)).0);
    let height = |(row, &value): (usize, &f64)| {
        if scale.residual(row).is_nan() { f64::NAN } else { (seen(value) - middle).abs() }
    };
    let heights = Vec::from_iter(model.observed.values.column(0).indexed_iter().map(height));
    highest(&heights, (heights.len() / 8).clamp(1, 64)).into_iter().map(|row| (row, heights[row])).collect()
}

/// What an unresolved peak may add to the mean squared error: the squared leave-one-out residual of the most extreme
/// reading, times the share of the map around it. Its top may lie far above any reading, and between all positions.
fn summit_error(model: &Model, view: View, scale: &LooErrorScale, row: usize) -> f64 {
    let [value, predicted] = [0.0, scale.residual(row)]
        .map(|off| view.of(model.recipe.transform.undo(model.observed.values[[row, 0]] - off).0));
    share_around(model, row) * (value - predicted).powi(2)
}

/// The largest posterior standard deviation of any output, in data units. It is often on a peak too narrow for an even
/// sample, so the gaps beside the `extremes` are tried too, and then ever closer around the best.
pub fn max_std(model: &Model, survey: &mut Survey, extremes: &mut Option<Pool>) -> Result<f64> {
    let (region, space) = (Region::present(model)?, &model.design().space);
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
