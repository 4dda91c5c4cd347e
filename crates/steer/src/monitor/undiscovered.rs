//! The error from features that no reading has touched, judged by those that were found lately.
//!
//! Residuals cannot show it: they are small wherever the readings have seen only background. But if the latest readings
//! found a peak where the earlier ones had seen none, others like it are probably left. Let q be the share of the region
//! that is farther than the peak's radius from every reading. It had the chance q_before − q_now of being found lately,
//! and q_now of still hiding, so it stands for q_now/(q_before − q_now) hidden ones (Horvitz and Thompson's estimator).

use crate::loo_error::LooErrorScale;
use crate::search::pool::Pool;
use gp::Model;
use gp::math::budget;
use gp::math::linalg::slice;
use gp::math::stats::sorted;
use gp::math::tree::Among;
use gp::observe::View;
use rayon::prelude::*;

/// The latest readings are this share of all, up to so many. With fewer the estimate is erratic, and with more the last
/// peak of a map goes on delaying the advice to stop.
const LATEST: f64 = 1.0 / 3.0;

/// A find lies outside the range of the earlier readings around it, noise included, by this many times that range.
const FAR: f64 = 2.0;
/// One find stands for no more hidden ones than this, however little the latest readings have closed the gaps.
const MOST_HIDDEN: f64 = 4.0;

/// The edge of a find is sought among so many readings, which are thinned with distance.
const AROUND: usize = 48;

/// A late reading that the earlier ones gave no hint of.
struct Find {
    row: usize,
    /// How far it lies above their range, as the map is viewed; negative if below.
    height: f64,
}

/// What hidden features are expected to add to the mean squared error of a single output, and a bound on that. The tallest
/// features are found first, so in the first no find counts for more than the third largest does.
/// `survey` is an even sample.
pub fn hidden_error(model: &Model, view: View, scale: &LooErrorScale, survey: &Pool) -> [f64; 2] {
    let (count, places) = (model.readings().len(), &model.places);
    let first_late = count - ((LATEST * count as f64) as usize).min(budget::QUADRATIC);
    let finds: Vec<Find> = (first_late..count)
        .into_par_iter()
        .with_min_len(256)
        .filter_map(|row| find(model, view, scale, row, first_late))
        .collect();
    if finds.is_empty() {
        return [0.0; 2];
    }
    let earlier_gap = |x: &[f64]| {
        places.nearest(&model.design().space.unit_features(x), 1, Among { before: first_late, ..Among::ALL })[0].0
    };
    let gaps_before = sorted(survey.points.outer_iter().take(survey.even).map(slice).map(earlier_gap));
    let gaps_now = sorted(survey.near.iter().take(survey.even).map(|nearest| f64::from(nearest[0].0)));
    let stands_for = |find: &Find| {
        // A feature ends at the nearest reading that has lost half its height.
        let around = places.nearest(places.point(find.row), AROUND, Among { widths: 3.0, ..Among::ALL });
        let seen = |row: usize| view.of(model.recipe.transform.undo(model.observed.values[[row, 0]]).0);
        let is_plain = |near: &&(f64, usize)| (seen(find.row) - seen(near.1)) / find.height > 0.5;
        let squared_radius = around.iter().find(is_plain).map_or(f64::INFINITY, |near| near.0);
        let [before, now] = [&gaps_before, &gaps_now]
            .map(|gaps| (gaps.len() - gaps.partition_point(|gap| *gap <= squared_radius)) as f64);
        if now > 0.0 { now / (before - now).max(now / MOST_HIDDEN) } else { 0.0 }
    };
    let terms = sorted(finds.iter().map(|find| stands_for(find) * share_around(model, find.row) * find.height.powi(2)));
    let third = terms.get(terms.len().saturating_sub(3)).copied().unwrap_or(0.0);
    [third, f64::INFINITY].map(|most| terms.iter().map(|term| term.min(most)).sum())
}

fn find(model: &Model, view: View, scale: &LooErrorScale, row: usize, first_late: usize) -> Option<Find> {
    let seen = |latent: f64| view.of(model.recipe.transform.undo(latent).0);
    let latent = |row: usize| model.observed.values[[row, 0]];
    let around = 2 * model.design().space.dimensions() + 2;
    // They are thinned with distance, or they could be adjacent pixels of a line, with no range at all.
    let earlier =
        model.places.nearest(model.places.point(row), around, Among { before: first_late, widths: 1.5, ..Among::ALL });
    // The noise of a doubted reading is NaN, which `min` and `max` pass over.
    let [low, high] = earlier.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &(_, other)| {
        let deviation = scale.noise(other).sqrt();
        [low.min(latent(other) - deviation), high.max(latent(other) + deviation)]
    });
    // An earlier map may have told of it.
    let is_foreseen = model.process.prior.likeness.is_some()
        && scale.residual(row).abs() < 0.5 * (latent(row) - high).max(low - latent(row));
    if low > high || scale.noise(row).is_nan() || is_foreseen {
        return None;
    }
    let [low, own, high] = [low, latent(row), high].map(seen);
    let height = own - own.min(high).max(low);
    (height.abs() > FAR * (high - low)).then_some(Find { row, height })
}

/// About the share of the region that is nearest to a reading.
pub fn share_around(model: &Model, row: usize) -> f64 {
    let inputs = model.design().space.dimensions();
    let distances = model.places.nearest(model.places.point(row), inputs + 1, Among::ALL);
    // No more than twice an even share, which with many inputs is less.
    distances.get(inputs).map_or(1.0, |own| own.0.powf(inputs as f64 / 2.0)).min(2.0 / model.readings().len() as f64)
}
