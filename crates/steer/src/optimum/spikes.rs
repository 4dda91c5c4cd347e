//! High readings that nothing bears out. The climb measures one again; until then it is not recommended.

use gp::Result;
use gp::math::stats::highest;

use super::criterion::Criterion;
use super::surrogates::Surrogates;
use super::trust::SURPRISING;
use crate::feasible::region::Region;

/// At most so many spikes are peeled off, each at the cost of a fit.
const MOST_SPIKES: usize = 4;

/// Surrogates in which the highest reading of each criterion is borne out by others.
pub fn without_spikes<'a>(mut surrogates: Surrogates<'a>, region: &Region) -> Result<Surrogates<'a>> {
    let (model, limits) = (surrogates.model, surrogates.limits);
    for _ in 0..MOST_SPIKES {
        if surrogates.plateau.is_some() {
            break;
        }
        // A reading that may be a spike is still a better guess than the dark.
        let criteria = surrogates.criteria.iter().map(Criterion::without_top).collect::<Option<Vec<_>>>();
        let Some(criteria) =
            criteria.filter(|criteria| criteria.iter().any(|rest| rest.is_informed() && rest.has_signal()))
        else {
            break;
        };
        let rest = Surrogates::new(model, limits, criteria, region)?;
        let is_spike = |(criterion, surface): (&Criterion, &crate::surface::Surface)| {
            let (sample, top) = (&criterion.sample, criterion.sample.top());
            let x = surrogates.rows(&[criterion.position(model, sample.rows[top])]);
            let [mean, std] = surface.predict(&model.design().space, x.view())[0];
            let lead = sample.values[top] - surface.warp.value(mean + SURPRISING * std.hypot(surface.noise));
            let runner_up = highest(&sample.values, 2).last().map_or(0.0, |&place| sample.values[place]);
            let is_unexplained = lead.min(sample.values[top] - runner_up) > 0.1 * criterion.height()
                && sample.len() > 4 * sample.dimensions;
            (is_unexplained || criterion.has_lone_top()) && !is_paired(criterion)
        };
        let spikes: Vec<bool> = surrogates.criteria.iter().zip(&rest.surfaces).map(is_spike).collect();
        if !spikes.contains(&true) {
            break;
        }
        let kept = spikes
            .iter()
            .enumerate()
            .map(|(criterion, &is_spike)| if is_spike { &rest } else { &surrogates }.criteria[criterion].clone());
        surrogates =
            if spikes.contains(&false) { Surrogates::new(model, limits, kept.collect(), region)? } else { rest };
    }
    Ok(surrogates)
}

/// Whether the two highest readings are next to each other and far above the rest, as on a narrow beam that was just found.
fn is_paired(criterion: &Criterion) -> bool {
    let (sample, level) = (&criterion.sample, criterion.background.level);
    let [top, second, third] = highest(&sample.values, 3)[..] else { return false };
    sample.neighbours(top, 1) == [second]
        && sample.values[second] - level > 2.0 * (sample.values[third] - level).max(0.1 * criterion.height())
}
