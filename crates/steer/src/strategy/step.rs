//! One step of a climb.

use gp::math::linalg::slice;
use ndarray::ArrayView2;

use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::feasible::limits::LONGEST_STRIDE;
use crate::optimum::gain::Gain;
use crate::optimum::search::{Score, Search};
use crate::optimum::surrogates::Surrogates;
use crate::optimum::trust::{MOST_CENTERS, centers, trusted};
use crate::requested::next_on_the_way;

/// A safe run heads for a position that is not yet safe if that would gain so many times as much as any that is.
const TEMPTING: f64 = 2.0;
/// It gives up a stride of its way there for room to make one over this many. Against a limit it can only creep.
const FORESIGHT: f64 = 5.0;

/// The position with the most gain a second, or a step towards it. Its score is the gain, times the chance of keeping the limits.
pub fn best_pick(surrogates: &Surrogates, gain: &Gain, batch: &Batch) -> Option<Suggestion> {
    let (limits, tops) = (surrogates.limits, centers(gain));
    let region = trusted(surrogates, &tops, gain.reach(), &batch.region);
    let search = |score: Score, centers: &[Vec<f64>], radius: f64| {
        Search { region: region.clone(), score, is_open: &|x| batch.is_free(x), stream: batch.stream() }
            .best(centers, radius)
    };
    let most_gain = |log_chances: Score, centers: &[Vec<f64>], radius: f64| {
        let log_gains = |points: ArrayView2<f64>| {
            let each = gain.log_gains(points).into_iter().zip(log_chances(points)).zip(points.outer_iter());
            Vec::from_iter(each.map(|((gain, chance), x)| gain + chance + batch.log_chance_of_working(slice(x))))
        };
        let priorities = |points: ArrayView2<f64>| {
            let each = log_gains(points).into_iter().zip(points.outer_iter());
            each.map(|(gain, x)| gain - batch.seconds(slice(x)).map_or(0.0, f64::ln)).collect()
        };
        let (x, _) = search(&priorities, centers, radius)?;
        let gain = log_gains(surrogates.rows(std::slice::from_ref(&x)).view())[0].exp().min(f64::MAX);
        Some((x, gain))
    };
    let (chances, radius) = (|points: ArrayView2<f64>| limits.log_chances(points), surrogates.surfaces[0].radius);
    let (x, gain) = if batch.is_safe() {
        let latest = limits.footholds().iter().take(MOST_CENTERS / 2).map(|x| x.to_vec());
        let footholds = Vec::from_iter(tops.iter().cloned().chain(latest));
        let safe = most_gain(&chances, &footholds, LONGEST_STRIDE);
        // A goal may lie behind a limit that bends round it, so every third step stays with what is safe.
        let goal = (!batch.measured.nrows().is_multiple_of(3))
            .then(|| most_gain(&|points| limits.log_hopes(points), &tops, radius))
            .flatten();
        let towards =
            goal.filter(|goal| safe.as_ref().is_none_or(|safe| goal.1 > TEMPTING * safe.1)).and_then(|(goal, gain)| {
                let nearness = |points: ArrayView2<f64>| {
                    let each = points.outer_iter().zip(limits.strides(points)).zip(chances(points));
                    let of = |distance: f64, stride: f64| -distance - (distance - FORESIGHT * stride).max(0.0);
                    each.map(|((x, stride), chance)| {
                        if chance.is_nan() {
                            chance
                        } else {
                            of(batch.space().separation(slice(x), &goal).sqrt(), stride)
                        }
                    })
                    .collect()
                };
                Some((search(&nearness, &footholds, LONGEST_STRIDE)?.0, gain))
            });
        towards.or(safe)?
    } else {
        most_gain(&chances, &tops, radius)?
    };
    Some(Suggestion::new(next_on_the_way(batch, x)?, Some(gain), Reason::Acquisition))
}
