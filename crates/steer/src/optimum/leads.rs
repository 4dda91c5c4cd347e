//! Where a higher hill may be, once the best one has been climbed.

use gp::Result;

use super::choices;
use super::criterion::Criterion;
use super::gain::Gain;
use super::hills::OtherPeak;
use super::surrogates::Surrogates;
use super::trust::highest_gain;
use crate::feasible::region::Region;

/// The region has been surveyed by so many readings for each input; or by the second number, once the search for a higher
/// hill has taken as long as the climb of this one.
const SURVEY_AN_INPUT: [usize; 2] = [5, 3];
/// The second is never fewer than so many in all, if the first is more.
const LEAST_SURVEY: usize = 15;
/// No gain is ruled out while a reading of this share of the height may lie on a hill that has not been climbed.
pub const CONTESTING: f64 = 0.1;
/// So many rivals are examined, each at the cost of a fit.
const MOST_RIVALS: usize = 3;
/// A choice that stays dark is given up after so many for each motor.
const DARK_AN_INPUT: usize = 8;
/// Another hill has been climbed once a reading would gain less than this share of what it lacks to be the best. That of
/// another choice is also given up after so many readings for each of the d + 1 that fix a slope.
const HOPELESS: f64 = 0.05;
const MOST_TRIES: usize = 10;

pub enum Lead<'a, 'r> {
    /// Another hill, in the part of the region that has its choices.
    Climb(Box<Surrogates<'a>>, Region<'r>),
    /// The best position with another choice, which may well need the same alignment.
    Try(Vec<f64>),
    /// The part of the region that has a choice for which no signal has been found.
    Search(Region<'r>),
}

/// Whether enough readings have looked for other hills. A run that is safe or has to walk cannot look.
pub fn is_surveyed(hill: &Surrogates, region: &Region) -> bool {
    let by_limits = hill.limits.margins().iter().map(|margin| margin.surveyed).max().unwrap_or(0);
    let is_done = |criterion: &Criterion| {
        let (sample, count) = (&criterion.sample, hill.model.readings().len());
        let near_top = sample.values[sample.top()] - 0.1 * criterion.worth();
        let climb = (0..sample.len())
            .find(|&place| sample.values[place] >= near_top)
            .map_or(count, |place| sample.rows[place] + 1);
        let [full, brief] = SURVEY_AN_INPUT.map(|each| each * sample.dimensions);
        criterion.surveyed().max(by_limits) >= if count >= 2 * climb { brief.max(LEAST_SURVEY).min(full) } else { full }
    };
    region.design.steering.constraints.is_safe() || region.pace().is_some() || hill.criteria.iter().all(is_done)
}

/// The likeliest, leaving out hills of which no reading reaches this `share` of the best one's height.
pub fn lead<'a, 'r>(hill: &Surrogates<'a>, region: &Region<'r>, share: f64) -> Result<Option<Lead<'a, 'r>>> {
    let Some(hills) = &hill.hills else { return Ok(None) };
    if let Some(lead) = other_choice(hill, &hills.own, region)? {
        return Ok(Some(lead));
    }
    let floor = if share > 0.0 { hills.own.background.level + share * hills.own.height() } else { f64::NEG_INFINITY };
    for OtherPeak { criterion, reach } in hills.rivals(floor).take(MOST_RIVALS) {
        let mut summit = criterion.position(hill.model, criterion.sample.rows[criterion.sample.top()]);
        let mut other = Surrogates { reach, ..Surrogates::new(hill.model, hill.limits, vec![criterion], region)? };
        let is_climbed = is_hopeless(&other, &hills.own, region);
        // A surface of few readings may smooth the summit away, and would then lead back to the flank of the known hill.
        let is_feasible = region.settle(&mut summit);
        other.known.retain(|x| is_feasible && *x == summit);
        if !is_climbed && !other.known.is_empty() {
            return Ok(Some(Lead::Climb(Box::new(other), region.clone())));
        }
    }
    Ok(None)
}

fn other_choice<'a, 'r>(hill: &Surrogates<'a>, best: &Criterion, region: &Region<'r>) -> Result<Option<Lead<'a, 'r>>> {
    let (model, all, top) = (hill.model, &hill.criteria[0], best.sample.top());
    if region.design.steering.constraints.is_safe() {
        return Ok(None);
    }
    let (space, motors) = (&model.design().space, best.sample.dimensions);
    for wanted in choices::alternatives(space, &best.position(model, best.sample.rows[top])) {
        let is_offered = |x: &Vec<f64>| space.move_between(x, &wanted).is_finite();
        let Some(x) = region.nearest(&wanted).filter(is_offered) else { continue };
        // Readings that broke a limit count too, or a choice that cannot keep it would be tried for ever.
        let distances = model
            .readings()
            .positions()
            .into_outer_iter()
            .map(|other| space.move_between(&x, gp::math::linalg::slice(other)));
        let distances = Vec::from_iter(distances.filter(|distance| distance.is_finite()));
        if distances.iter().all(|distance| *distance > 0.25 * hill.reach) && distances.len() < MOST_TRIES * (motors + 1)
        {
            return Ok(Some(Lead::Try(x)));
        }
        let part = region.near(&x, 1.0);
        let is_lit =
            |other: &Criterion| other.sample.values[other.sample.top()] > all.dark_floor() + all.background.scatter;
        match choices::restricted(model, all, &x).filter(is_lit) {
            None if distances.len() < DARK_AN_INPUT * motors => return Ok(Some(Lead::Search(part))),
            Some(other) if distances.len() < MOST_TRIES * (motors + 1) => {
                let other = Surrogates::new(model, hill.limits, vec![other], &part)?;
                if !is_hopeless(&other, best, &part) {
                    return Ok(Some(Lead::Climb(Box::new(other), part)));
                }
            }
            _ => {}
        }
    }
    Ok(None)
}

fn is_hopeless(other: &Surrogates, best: &Criterion, region: &Region) -> bool {
    let top = |hill: &Criterion| hill.sample.values[hill.sample.top()];
    // While its latest readings are its highest, the surface cannot know how far it goes on.
    let has_stalled =
        |hill: &&Criterion| hill.is_supported() && hill.sample.len() > hill.sample.top() + hill.sample.dimensions;
    other.hill().filter(has_stalled).is_some_and(|hill| {
        let lack = (top(best) - top(hill)).max(0.1 * best.worth());
        highest_gain(other, &Gain::new(other, 2.0), region) < HOPELESS * lack
    })
}
