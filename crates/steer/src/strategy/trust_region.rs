//! What to measure next on the way to an optimum.

use crate::feasible::batch::MOST_FANTASIES;
use crate::optimum::trust::{MOST_CENTERS, SURPRISING, centers, trusted};
use ndarray::ArrayView2;

use super::fill::{Fill, fill_to};
use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;
use crate::optimum::gain::Gain;
use crate::optimum::rival::{OtherPeak, rival};
use crate::optimum::search::Search;
use crate::optimum::surrogates::{Criterion, Surrogates};
use gp::math::linalg::slice;

use crate::surface::glitches;
use gp::{Model, Result};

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

/// Climbs the best hill within a trust region, and looks for a higher one as that settles.
pub struct TrustRegion<'a> {
    pub model: &'a Model,
    pub limits: &'a OutputLimits<'a>,
    pub criteria: Vec<Criterion>,
}

impl Strategy for TrustRegion<'_> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let mut hill = Surrogates::new(self.model, self.limits, self.criteria, &batch.region)?;
        repeat_of_a_spike(&hill, batch).map(|pick| batch.offer(pick));
        hill.fantasize(fantasies(batch), &batch.region)?;
        let mut has_sought_rival = false;
        while !batch.is_full() && !batch.is_late() {
            let (choice, before) = (best_pick(&hill, batch), batch.picks().len());
            let turn = batch.measured.nrows() + batch.taken().count();
            if hill.criteria.len() == 1
                && choice.as_ref().is_none_or(|pick| TURNS[turn % TURNS.len()] >= turns_kept(&hill, pick))
            {
                if !std::mem::replace(&mut has_sought_rival, true) {
                    climb_elsewhere(&hill, batch)?.map(|pick| batch.offer(pick));
                }
                fill_to(before + 1, batch, Fill::evenly(Reason::Searching));
            }
            if batch.picks().len() == before && !choice.is_some_and(|pick| batch.offer(pick)) {
                break;
            }
            if before < MOST_FANTASIES && !batch.is_full() {
                hill.fantasize(vec![batch.picks()[before].x.clone()], &batch.region)?;
            }
        }
        Ok(())
    }
}

fn fantasies(batch: &Batch) -> Vec<Vec<f64>> {
    let latest = batch.picks().iter().rev().map(|pick| &pick.x).chain(batch.ask.pending.iter().rev());
    latest.take(MOST_FANTASIES).cloned().collect()
}

/// The gain that a reading at each of some `points` is expected to bring, times the chance that it keeps the limits.
pub fn scores(model: &Model, criteria: Vec<Criterion>, region: &Region, points: ArrayView2<f64>) -> Result<Vec<f64>> {
    let limits = OutputLimits::new(model)?;
    let surrogates = Surrogates::new(model, &limits, criteria, region)?;
    let gain = Gain::new(&surrogates, 1.0);
    let of_run = |run| gain.log_gains(run).into_iter().zip(limits.log_chances(run));
    let log_scores =
        points.axis_chunks_iter(ndarray::Axis(0), 1024).flat_map(of_run).map(|(gain, chance)| gain + chance);
    Ok(log_scores.map(|own| if own.is_nan() { 0.0 } else { own.exp().min(f64::MAX) }).collect())
}

/// How many of the [`TURNS`] go to the hill, whose best `pick` this is. The others look for a higher one.
fn turns_kept(hill: &Surrogates, pick: &Suggestion) -> usize {
    let (criterion, surface) = (&hill.criteria[0], &hill.surfaces[0]);
    let noise = surface.noise / surface.warp.slope(criterion.sample.values[criterion.sample.top()]);
    let kept = match pick.score.filter(|_| !hill.known.is_empty()) {
        // The earlier run has looked elsewhere.
        _ if criterion.follows_a_run() && !criterion.is_supported() => TURNS.len(),
        Some(gain) if gain <= (SETTLED[0] * criterion.height()).max(SETTLED[1] * noise) => 1,
        Some(gain) if gain <= NEARLY_SETTLED * criterion.height() => 2,
        _ => TURNS.len(),
    };
    // A top that drifts with a context has to be followed.
    if hill.model.design().space.inputs.iter().any(|input| input.context) { kept.max(3) } else { kept }
}

/// A step up from the likeliest rival of the hill.
fn climb_elsewhere(hill: &Surrogates, batch: &Batch) -> Result<Option<Suggestion>> {
    let Some(OtherPeak { criterion, reach }) = rival(&hill.criteria[0], hill.surfaces[0].floor) else {
        return Ok(None);
    };
    let mut summit = slice(batch.measured.row(criterion.sample.rows[criterion.sample.top()])).to_vec();
    let mut other = Surrogates { reach, ..Surrogates::new(hill.model, hill.limits, vec![criterion], &batch.region)? };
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
fn repeat_of_a_spike(hill: &Surrogates, batch: &Batch) -> Option<Suggestion> {
    hill.criteria.iter().zip(&hill.surfaces).find_map(|(criterion, surface)| {
        let (sample, top) = (&criterion.sample, criterion.sample.top());
        let is_suspect = criterion.has_lone_top() || surface.surprise > SURPRISING;
        let mut x = slice(batch.measured.row(sample.rows[top])).to_vec();
        let is_due = is_suspect && top + 2 < sample.len() && glitches::twins(sample, top).next().is_none();

        let is_same = |x: &[f64]| sample.distance(top, &batch.space().unit_features(x)) <= glitches::TWIN;
        let can_repeat = is_due && batch.region.candidates.is_none() && batch.region.settle(&mut x) && is_same(&x);
        (can_repeat && batch.is_open(&x) && batch.log_chance(&x) > -1.0)
            .then(|| Suggestion::new(x, None, Reason::Acquisition))
    })
}

/// The open position with the most gain a second. Its score is the gain, times the chance of keeping the limits.
fn best_pick(surrogates: &Surrogates, batch: &Batch) -> Option<Suggestion> {
    let bold = Gain::new(surrogates, BOLDNESS);
    let log_gains = |gain: &Gain, points: ArrayView2<f64>| {
        let each =
            gain.log_gains(points).into_iter().zip(surrogates.limits.log_chances(points)).zip(points.outer_iter());
        each.map(|((gain, chance), x)| gain + chance + batch.log_chance_of_working(slice(x))).collect::<Vec<_>>()
    };
    let priorities = |points: ArrayView2<f64>| {
        let each = log_gains(&bold, points).into_iter().zip(points.outer_iter());
        each.map(|(gain, x)| gain - batch.seconds(slice(x)).map_or(0.0, f64::ln)).collect()
    };
    let (mut centers, mut radius) = (centers(&bold), surrogates.surfaces[0].radius);
    let mut region = batch.within_reach();
    if !batch.is_move_limited() {
        region = trusted(surrogates, &centers, &region);
    }
    if batch.is_safe() {
        centers.extend(surrogates.limits.footholds().iter().take(MOST_CENTERS).map(|x| x.to_vec()));
        radius = surrogates.limits.stride();
    }
    let search = Search { region, score: &priorities, is_open: &|x| batch.is_open(x), stream: batch.stream() };
    let (x, _) = search.best(&centers, radius)?;
    let gain = log_gains(&bold, surrogates.rows(std::slice::from_ref(&x)).view())[0].exp();
    Some(Suggestion::new(x, Some(gain.min(f64::MAX)), Reason::Acquisition))
}
