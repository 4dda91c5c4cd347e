//! What to measure next on the way to an optimum.

use super::step::best_pick;
use crate::feasible::batch::MOST_FANTASIES;
use crate::optimum::trust::SURPRISING;
use ndarray::ArrayView2;

use super::fill::{Fill, fill_to};
use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;
use crate::optimum::criterion::Criterion;
use crate::optimum::gain::Gain;
use crate::optimum::leads::{CONTESTING, Lead, is_surveyed, lead};
use crate::requested::next_on_the_way;

use crate::optimum::surrogates::Surrogates;
use gp::math::linalg::slice;

use crate::surface::glitches;
use gp::{Model, Result};

/// A hill is settled once a reading is expected to gain less than this share of its height, or of the noise.
const SETTLED: [f64; 2] = [0.001, 0.2];
/// A noisy top takes dozens of readings to settle, so other hills are sought from this share on. Twice that slows the
/// climb of a curved ridge by a sixth.
const NEARLY_SETTLED: f64 = 0.005;
/// From this share on, its flanks may be measured.
const NEAR_TOP: f64 = 0.02;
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
            let (choice, before) = (pick_on(&hill, batch), batch.picks().len());
            let turn = batch.measured.nrows() + batch.taken().count();
            let kept = choice.as_ref().map_or(0, |pick| turns_kept(&hill, pick));
            // Until other hills have been ruled out, a settled one gives up every turn, and a nearly settled one every other.
            let is_needed = || {
                !is_surveyed(&hill, &batch.region)
                    || lead(&hill, &batch.region, CONTESTING).is_ok_and(|lead| lead.is_some())
            };
            let is_spared = kept == 1
                || TURNS[turn % TURNS.len()] >= 2
                    && !batch.space().has_context()
                    && choice.as_ref().is_some_and(|pick| is_near_top(&hill, pick));
            if hill.criteria.len() == 1 && (TURNS[turn % TURNS.len()] >= kept || is_spared && is_needed()) {
                if !std::mem::replace(&mut has_sought_rival, true) {
                    follow_lead(&hill, batch)?;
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
    let (Some(criterion), Some(worth), surface) = (hill.hill(), hill.worth(), &hill.surfaces[0]) else {
        return TURNS.len();
    };
    let noise = surface.noise / surface.warp.slope(criterion.sample.values[criterion.sample.top()]);
    let noise = if hill.plateau.is_some() { 0.0 } else { noise };
    let kept = match pick.score.filter(|_| !hill.known.is_empty()) {
        // The earlier run has looked elsewhere.
        _ if criterion.follows_a_run() && !criterion.is_supported() => TURNS.len(),

        Some(gain) if gain <= (SETTLED[0] * worth).max(SETTLED[1] * noise) && hill.is_confirmed() => 1,
        Some(gain) if gain <= NEARLY_SETTLED * worth => 2,
        _ => TURNS.len(),
    };
    // A top that drifts with a context has to be followed.
    if hill.model.design().space.inputs.iter().any(|input| input.context) { kept.max(3) } else { kept }
}

/// Offers a step towards the likeliest rival of the hill.
fn follow_lead(hill: &Surrogates, batch: &mut Batch) -> Result<()> {
    let pick = match lead(hill, &batch.region, if batch.is_safe() { CONTESTING } else { 0.0 })? {
        Some(Lead::Climb(mut other, part)) => {
            let alike = fantasies(batch).into_iter().filter(|x| part.contains(x));
            other.fantasize(alike.collect(), &part)?;
            best_pick(&other, &Gain::new(&other, BOLDNESS), batch)
        }
        Some(Lead::Try(x)) => next_on_the_way(batch, x).map(|x| Suggestion::new(x, None, Reason::Searching)),
        Some(Lead::Search(part)) => {
            let wanted = batch.picks().len() + 1;
            batch.within(part, |batch| fill_to(wanted, batch, Fill { reason: Reason::Searching, inward: true }));
            None
        }
        None => None,
    };
    pick.map(|pick| batch.offer(pick));
    Ok(())
}

/// The best reading's position again, if two further readings have not borne it out.
fn repeat_of_a_spike(hill: &Surrogates, batch: &Batch) -> Option<Suggestion> {
    hill.criteria.iter().zip(&hill.surfaces).find_map(|(criterion, surface)| {
        let (sample, top) = (&criterion.sample, criterion.sample.top());
        let is_suspect = criterion.has_lone_top() || surface.surprise > SURPRISING && hill.plateau.is_none();
        let mut x = slice(batch.measured.row(sample.rows[top])).to_vec();
        let is_due = is_suspect && top + 2 < sample.len() && !glitches::is_repeated(sample, top);

        let is_same = |x: &[f64]| sample.distance(top, &batch.space().unit_features(x)) <= glitches::TWIN;
        let can_repeat = is_due && batch.region.candidates.is_none() && batch.region.settle(&mut x) && is_same(&x);
        let next =
            (can_repeat && batch.is_free(&x) && batch.log_chance(&x) > -1.0).then(|| next_on_the_way(batch, x))??;
        Some(Suggestion::new(next, None, Reason::Acquisition))
    })
}

fn is_near_top(hill: &Surrogates, pick: &Suggestion) -> bool {
    pick.score < hill.worth().map(|worth| NEAR_TOP * worth) && !hill.known.is_empty()
}

/// A step up the hill or, once little is left to gain so, a reading on a flank if that is worth more, or at the
/// centre of a flat top.
fn pick_on(hill: &Surrogates, batch: &Batch) -> Option<Suggestion> {
    let step = best_pick(hill, &Gain::new(hill, BOLDNESS), batch)?;
    let is_near_top = is_near_top(hill, &step);
    let untried = is_near_top
        .then(|| hill.center(&batch.region))
        .flatten()
        .filter(|(x, is_borne_out)| !is_borne_out && batch.is_free(x));
    if let Some(x) = untried.and_then(|(center, _)| next_on_the_way(batch, center)) {
        return Some(Suggestion::new(x, hill.worth().map(|worth| NEAR_TOP * worth), Reason::Acquisition));
    }
    let on_flank = is_near_top.then(|| best_pick(hill, &Gain::on_flanks(hill)?, batch)).flatten();
    let least = hill.worth().map(|worth| NEARLY_SETTLED * worth).filter(|_| !hill.is_confirmed());
    Some(on_flank.filter(|on_flank| on_flank.score > step.score && on_flank.score > least).unwrap_or(step))
}
