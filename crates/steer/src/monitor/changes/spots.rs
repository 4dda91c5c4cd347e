//! Which readings are worth repeating.

use gp::Model;
use gp::math::budget;
use gp::math::stats::{highest, mean_and_variance, quantile, sorted};
use gp::math::tree::Among;

use super::trace::Trace;

/// Rows before `end` at which a change would show, the best first: on the top of a hill that is climbed, and otherwise early
/// ones where the map is high and steep. They are judged by their neighbours, since readings that were picked for their own
/// luck would all come out lower the second time.
pub fn telling(model: &Model, trace: &Trace, end: usize) -> Vec<usize> {
    let (climbs, scale) = (model.design().steering.acquisition.goal().is_some(), trace.scale());
    let end = if climbs { end } else { end.min(trace.first + (end.saturating_sub(trace.first) * 2).div_ceil(3)) };
    let rows = (trace.first..end).step_by(end.saturating_sub(trace.first).div_ceil(budget::HURRIED).max(1));
    let rows = Vec::from_iter(rows.filter(|&row| !trace.is_doubted(row) && !trace.value(row).is_nan()));
    let score = |&row: &usize| {
        let near = model.places.nearest(
            model.places.point(row),
            3,
            Among { except: [row, row + 1], before: end, ..Among::ALL },
        );
        let values = sorted(near.iter().map(|near| scale.view.of(trace.value(near.1))));
        let height = quantile(&values, 0.5) - scale.view.of(scale.level);
        let reach = near.last().map_or(0.0, |near| near.0.sqrt());
        let own = scale.view.of(trace.value(row)) - scale.view.of(scale.level);
        // One that most of its neighbours do not bear out may be a spike.
        if (own - height).abs() > 0.6 * height.abs() {
            return f64::NAN;
        }
        if climbs { height * (1.0 - reach) } else { height.abs() + 2.0 * mean_and_variance(values).1.sqrt() }
    };
    highest(&Vec::from_iter(rows.iter().map(score)), 32).into_iter().map(|place| rows[place]).collect()
}
