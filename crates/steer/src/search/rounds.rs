//! Picking a large batch. Picks that are far apart hardly change each other's scores, so many are
//! taken at once, and only then given fantasies.

use super::crowd::squared_gap;
use ndarray::{Array1, Array2};
use std::time::Instant;

use super::picker::least_noise;
use crate::acquisition::{AcquisitionFunction, Probe};
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::neighbours::NearestReadings;
use crate::objective::Objective;
use gp::Result;
use gp::engine::{Cache, Engine};
use gp::math::linalg::{from_rows, select_rows, slice};
use gp::math::stats::highest;

/// A smaller batch is picked one position at a time: under a local engine, and under any other.
const FEWEST: [usize; 2] = [32, 256];
/// Candidates for each pick, and the fewest in all. The time of an ask is in proportion to their number.
const CANDIDATES: [usize; 2] = [6, 2048];
/// The batch is taken in so many shares, with further rounds for what falls short.
const SHARES: usize = 4;

/// A pick matters to a position once it is about as near as the nearest reading or earlier pick: within the first of these times that squared
/// distance. A round that has to be the last goes on with the others.
const CLEARANCES: [f64; 5] = [4.0, 1.0, 0.25, 0.05, 0.0];

pub fn suit(objective: &Objective, acquisition: &dyn AcquisitionFunction, batch: &Batch) -> bool {
    let is_cheap = !acquisition.is_signed() && !acquisition.is_costly();
    let (model, wanted) = (objective.model, batch.ask.n);

    wanted >= FEWEST[usize::from(!model.engine.is_local())] && is_cheap && !batch.is_move_limited() && !batch.is_safe()
}

/// Fills the batch, as far as there are positions.
pub fn fill(objective: &Objective, acquisition: &dyn AcquisitionFunction, batch: &mut Batch) -> Result<()> {
    let (model, space) = (objective.model, batch.space());
    let points = batch.draw((CANDIDATES[0] * batch.ask.n).max(CANDIDATES[1]));
    let (near, mut engine, mut cache) =
        (NearestReadings::new(model, points.view()), objective.engine.fork(), Cache::default());
    let mut reaches: Vec<f64> = near.iter().map(|nearest| f64::from(nearest[0].0)).collect();
    let mut chances: Array1<f64> = points.outer_iter().map(|x| batch.log_chance(slice(x))).collect();
    let mut unseen: Array2<f64> = from_rows(&batch.taken().map(<[f64]>::to_vec).collect::<Vec<_>>(), points.ncols());
    let variance = |engine: &dyn Engine, cache: &mut Cache| {
        engine.weighted_variance(points.view(), objective.on_variance.view(), Some(cache))
    };
    let mut began = Instant::now();
    let own_variance = variance(engine.as_ref(), &mut cache)?;
    batch.routed = true;
    while !batch.is_full() {
        engine.fantasize(unseen, least_noise(model).view())?;
        let probe =
            Probe { near: Some(&near), ..Probe::new(objective, engine.as_ref(), points.view()).cached(&mut cache) };
        let log_scores = acquisition.log_scores(probe)?;
        let mut priorities = &log_scores + &chances;
        if !acquisition.fades_with_variance() {
            priorities += &(variance(engine.as_ref(), &mut cache)? / &own_variance)
                .mapv(|left| if left < 1.0 { left.max(1e-12).ln() } else { 0.0 });
        }
        let (mut round, mut picked) = (space.places(points.slice(ndarray::s![..0, ..])), Vec::new());
        let ranked = highest(&priorities.to_vec(), points.nrows());
        // The next round has more fantasies, and so may take longer.
        let next = std::mem::replace(&mut began, Instant::now()).elapsed();
        let is_last = batch.ask.deadline.is_some_and(|deadline| Instant::now() + 2 * next >= deadline);
        let (passes, most) = if is_last { (CLEARANCES.len(), batch.ask.n) } else { (1, batch.ask.n.div_ceil(SHARES)) };
        for (clearance, &place) in
            CLEARANCES[..passes].iter().flat_map(|clearance| ranked.iter().map(move |place| (clearance, place)))
        {
            let (x, features) = (slice(points.row(place)), space.unit_features(slice(points.row(place))));
            if chances[place].is_nan()
                || !picked.is_empty() && squared_gap(&round, &features) < clearance * reaches[place]
            {
                continue;
            }
            chances[place] = f64::NAN;
            if batch.offer(Suggestion::new(x.to_vec(), Some(acquisition.score(log_scores[place])), Reason::Acquisition))
            {
                round.push(&features);
                picked.push(place);
            }
            if batch.is_full() || picked.len() >= most {
                break;
            }
        }
        if picked.is_empty() || is_last {
            break;
        }
        for (reach, x) in reaches.iter_mut().zip(points.outer_iter()) {
            *reach = reach.min(squared_gap(&round, &space.unit_features(slice(x))));
        }
        unseen = select_rows(points.view(), &picked);
    }
    Ok(())
}
