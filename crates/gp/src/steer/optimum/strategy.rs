//! What to measure next on the way to an optimum.

use ndarray::ArrayView2;

use super::dark;
use super::gain::Gain;
use super::rival::{Rival, rival};
use super::search::Search;
use super::study::{Aim, Study};
use crate::math::linalg::slice;
use crate::steer::ask::{Reason, Suggestion};
use crate::steer::feasible::batch::Batch;
use crate::steer::feasible::limits::OutputLimits;
use crate::steer::feasible::region::Region;
use crate::steer::search::spread;
use crate::steer::surface::glitches;
use crate::{Model, Result};

/// Of the pending positions and of a batch's own, this many get a fantasy. More would slow every further pick.
const MOST_FANTASIES: usize = 96;
/// A hill is settled once a reading is expected to gain less than this share of its height, or of the noise.
const SETTLED: [f64; 2] = [0.001, 0.2];
/// A noisy top takes dozens of readings to settle, so other hills are sought from this share on. Twice that slows the
/// climb of a curved ridge by a sixth.
const NEARLY_SETTLED: f64 = 0.005;
/// The order in which the hill gives up each of four successive readings, from the last: so those that it keeps alternate.
const TURNS: [usize; 4] = [0, 2, 1, 3];
/// Expected improvement looks one reading ahead, and so creeps up a ridge. With standard deviations this many times as
/// large it takes the steps that show the curvature.
const BOLDNESS: f64 = 2.0;
/// A reading so many standard deviations above its prediction may be a spike.
pub const SURPRISING: f64 = 4.0;
/// The search is closest around at most so many points of a front.
const MOST_CENTERS: usize = 12;

/// Fills the batch, unless the deadline comes first.
pub fn fill(model: &Model, limits: &OutputLimits, aims: Vec<Aim>, batch: &mut Batch) -> Result<()> {
    if !aims.iter().any(dark::has_signal) {
        dark::search(&aims[0], batch, Reason::Searching);
        return Ok(());
    }
    let mut hill = Study::new(model, limits, aims, &batch.region)?;
    batch.picks.extend(repeat_of_a_spike(&hill, batch));
    hill.fantasize(fantasies(batch), &batch.region)?;
    let mut has_sought_rival = false;
    while !batch.is_full() && !batch.is_late() {
        let mut choice = best_pick(&hill, batch);
        let turn = batch.measured.nrows() + batch.taken().count();
        if hill.aims.len() == 1 && choice.as_ref().is_none_or(|own| TURNS[turn % TURNS.len()] >= turns_kept(&hill, own))
        {
            let is_first = !std::mem::replace(&mut has_sought_rival, true);
            let further = if is_first { climb_elsewhere(&hill, batch)? } else { None };
            choice = further.or_else(|| spread::next(batch, Reason::Searching)).or(choice);
        }
        let Some(pick) = choice else { break };
        if batch.picks.len() < MOST_FANTASIES && batch.picks.len() + 1 < batch.ask.n {
            hill.fantasize(vec![pick.x.clone()], &batch.region)?;
        }
        batch.picks.push(pick);
    }
    Ok(())
}

fn fantasies(batch: &Batch) -> Vec<Vec<f64>> {
    let latest = batch.picks.iter().rev().map(|pick| &pick.x).chain(batch.ask.pending.iter().rev());
    latest.take(MOST_FANTASIES).cloned().collect()
}

/// The gain that a reading at each of some `points` is expected to bring, times the chance that it keeps the limits.
pub fn scores(model: &Model, aims: Vec<Aim>, region: &Region, points: ArrayView2<f64>) -> Result<Vec<f64>> {
    let limits = OutputLimits::new(model)?;
    let study = Study::new(model, &limits, aims, region)?;
    let gain = Gain::new(&study, 1.0);
    let of_run = |run| gain.log_gains(run).into_iter().zip(limits.log_chances(run));
    let log_scores =
        points.axis_chunks_iter(ndarray::Axis(0), 1024).flat_map(of_run).map(|(gain, chance)| gain + chance);
    Ok(log_scores.map(|own| if own.is_nan() { 0.0 } else { own.exp().min(f64::MAX) }).collect())
}

/// How many of the [`TURNS`] go to the hill, whose best `pick` this is. The others look for a higher one.
fn turns_kept(hill: &Study, pick: &Suggestion) -> usize {
    let (aim, surface) = (&hill.aims[0], &hill.surfaces[0]);
    let noise = surface.noise / surface.warp.slope(aim.sample.values[aim.sample.top()]);
    let kept = match pick.score.filter(|_| !hill.known.is_empty()) {
        Some(gain) if gain <= (SETTLED[0] * aim.height()).max(SETTLED[1] * noise) => 1,
        Some(gain) if gain <= NEARLY_SETTLED * aim.height() => 2,
        _ => TURNS.len(),
    };
    // A top that drifts with a context has to be followed.
    if hill.model.design().space.inputs.iter().any(|input| input.context) { kept.max(3) } else { kept }
}

/// A step up from the likeliest rival of the hill.
fn climb_elsewhere(hill: &Study, batch: &Batch) -> Result<Option<Suggestion>> {
    let Some(Rival { aim, reach }) = rival(&hill.aims[0], hill.surfaces[0].floor) else { return Ok(None) };
    let mut summit = slice(batch.measured.row(aim.sample.rows[aim.sample.top()])).to_vec();
    let mut other = Study { reach, ..Study::new(hill.model, hill.limits, vec![aim], &batch.region)? };
    // A surface of few readings may smooth the summit away, and would then lead back to the flank of the known hill.
    let is_feasible = batch.region.settle(&mut summit);
    other.known.retain(|x| is_feasible && *x == summit);
    if other.known.is_empty() {
        return Ok(None);
    }
    other.fantasize(fantasies(batch), &batch.region)?;
    Ok(best_pick(&other, batch))
}

/// The best reading's position again, if two further readings have not borne it out.
fn repeat_of_a_spike(hill: &Study, batch: &Batch) -> Option<Suggestion> {
    hill.aims.iter().zip(&hill.surfaces).find_map(|(Aim { sample, background, .. }, surface)| {
        let top = sample.top();
        let is_suspect = glitches::is_lone(sample, background, top) || surface.surprise > SURPRISING;
        let mut x = slice(batch.measured.row(sample.rows[top])).to_vec();
        let is_due = is_suspect && top + 2 < sample.len() && glitches::twins(sample, top).next().is_none();
        // With a context that has moved on, the same position cannot be had again.
        let is_same = |x: &[f64]| sample.distance(top, &batch.space().unit_features(x)) <= glitches::TWIN;
        let can_repeat = is_due && batch.region.candidates.is_none() && batch.region.settle(&mut x) && is_same(&x);
        (can_repeat && batch.is_open(&x) && batch.log_chance(&x) > -1.0)
            .then(|| Suggestion::new(x, None, Reason::Acquisition))
    })
}

/// Some positions spread along the front, to search around.
pub fn centers(gain: &Gain) -> Vec<Vec<f64>> {
    let positions = &gain.front.positions;
    positions.iter().step_by(positions.len().div_ceil(MOST_CENTERS).max(1)).cloned().collect()
}

/// The part of the region in which a hill's surface is believed: a trust region around its top.
pub fn trusted<'a>(study: &Study, centers: &[Vec<f64>], region: &Region<'a>) -> Region<'a> {
    let ([center], 1) = (centers, study.aims.len()) else { return region.clone() };
    around(center, study.reach, region)
}

/// The part of the region within a box of this half-diagonal, with every choice.
pub fn around<'a>(center: &[f64], reach: f64, region: &Region<'a>) -> Region<'a> {
    let (space, reach) = (&region.design.space, reach / (region.design.space.dimensions() as f64).sqrt());
    let is_continuous = |input: usize| space.inputs[input].choices.is_empty();
    region.around(center, |input| {
        if is_continuous(input) { space.inputs[input].reach(center[input], reach) } else { f64::INFINITY }
    })
}

/// The open position with the most gain a second. Its score is the gain, times the chance of keeping the limits.
fn best_pick(study: &Study, batch: &Batch) -> Option<Suggestion> {
    let bold = Gain::new(study, BOLDNESS);
    let log_gains = |gain: &Gain, points: ArrayView2<f64>| {
        let each = gain.log_gains(points).into_iter().zip(study.limits.log_chances(points)).zip(points.outer_iter());
        each.map(|((gain, chance), x)| gain + chance + batch.log_chance_of_working(slice(x))).collect::<Vec<_>>()
    };
    let priorities = |points: ArrayView2<f64>| {
        let each = log_gains(&bold, points).into_iter().zip(points.outer_iter());
        each.map(|(gain, x)| gain - batch.seconds(slice(x)).map_or(0.0, f64::ln)).collect()
    };
    let (mut centers, mut radius) = (centers(&bold), study.surfaces[0].radius);
    let mut region = batch.within_reach();
    if !batch.is_move_limited() {
        region = trusted(study, &centers, &region);
    }
    if batch.is_safe() {
        centers.extend(study.limits.footholds().iter().take(MOST_CENTERS).map(|x| x.to_vec()));
        radius = study.limits.stride();
    }
    let search = Search { region, score: &priorities, is_open: &|x| batch.is_open(x), stream: batch.stream() };
    let (x, _) = search.best(&centers, radius)?;
    let gain = log_gains(&bold, study.rows(std::slice::from_ref(&x)).view())[0].exp();
    Some(Suggestion::new(x, Some(gain.min(f64::MAX)), Reason::Acquisition))
}
