//! Picking a batch greedily. Each pending or picked position gets a fantasy, a reading of the value that the model
//! expects there, which lowers the variance around it and so spreads the rest out.

use super::crowd::Crowd;
use crate::feasible::batch::MOST_FANTASIES;

use ndarray::{Array1, Array2};

use super::penalized::{PenalizedAcquisition, SHORTLIST};
use super::pool::Pool;
use crate::acquisition::{AcquisitionFunction, Probe, Scene};
use crate::ask::{Reason, Suggestion};
use crate::feasible::batch::Batch;
use crate::objective::Objective;
use gp::engine::{Cache, Engine};
use gp::math::linalg::{from_rows, select_rows, slice};
use gp::math::neighbours::Nearest;
use gp::math::stats::highest;
use gp::{Model, Result};

/// Under a local engine a fantasy costs as much as a step, so no more pending positions than this get one.
const MOST_LOCAL_FANTASIES: usize = 8;

pub struct Picker<'a> {
    objective: &'a Objective<'a>,
    acquisition: Box<dyn AcquisitionFunction>,
    pool: &'a mut Pool,
    /// The model with the fantasies, and its state at the pool; None while there are none.
    fantasized: Option<(Box<dyn Engine>, Cache)>,
    /// The model's own weighted variance at the pool, once there are fantasies.
    own_variance: Array1<f64>,
    /// For each point of the pool: the log chance that it can be measured, or NaN if it is taken.
    chances: Vec<f64>,
    /// How many of the batch's taken positions have been allowed for.
    allowed_for: usize,
    /// The pending positions, if they are too many for fantasies.
    crowd: Option<Crowd<'a>>,
}

impl<'a> Picker<'a> {
    pub fn new(
        objective: &'a Objective<'a>,
        acquisition: Box<dyn AcquisitionFunction>,
        pool: &'a mut Pool,
        batch: &Batch,
    ) -> Self {
        let measured = |x: &[f64], nearest: &Nearest| {
            let as_near = nearest.iter().take_while(|near| near.0.is_finite() && near.0 <= nearest[0].0 + 1e-6);
            as_near.into_iter().any(|near| batch.space().same_position(x, slice(batch.measured.row(near.1 as usize))))
        };
        let repeats = batch.region.design.steering.repeats;
        let chances = pool.points.outer_iter().map(slice).zip(pool.near.iter());
        let (model, pending) = (objective.model, &batch.ask.pending);
        let most = if model.engine.is_local() { MOST_LOCAL_FANTASIES } else { MOST_FANTASIES };
        let crowd = (pending.len() > most).then(|| Crowd::new(&model.design().space, pending, &model.places));
        let left = |x: &[f64], nearest: &Nearest| {
            crowd.as_ref().map_or(0.0, |crowd| crowd.log_share_left(x, Some(nearest[0].0.into())))
        };
        let chances = chances
            .map(
                |(x, nearest)| {
                    if !repeats && measured(x, nearest) { f64::NAN } else { batch.log_chance(x) + left(x, nearest) }
                },
            )
            .collect();
        Self {
            objective,
            acquisition,
            pool,
            fantasized: None,
            own_variance: Array1::zeros(0),
            chances,
            allowed_for: 0,
            crowd,
        }
    }

    /// The best open position; None if there is none.
    pub fn next(&mut self, batch: &Batch) -> Result<Option<Suggestion>> {
        self.allow_for_taken(batch)?;
        let (objective, points, mut cache) = (self.objective, self.pool.points.clone(), std::mem::take(self.cache()));
        let fantasized = self.fantasized.as_ref().map(|own| own.0.as_ref());
        let engine = fantasized.unwrap_or(objective.engine.as_ref());

        let reachable =
            |place: usize| if batch.can_reach(slice(points.row(place))) { self.chances[place] } else { f64::NAN };
        let chances: Array1<f64> = (0..points.nrows()).map(reachable).collect();
        let mut anchors = None;
        if self.acquisition.is_costly() {
            let mut scores =
                self.acquisition.prescreen_scores(Probe::new(objective, engine, points.view()).cached(&mut cache))?;
            scores.zip_mut_with(&chances, |score, chance| *score = if chance.is_nan() { f64::NAN } else { *score });
            let found = shortlist(&points, &scores);
            let found = anchors.insert(if found.nrows() > 0 { found } else { batch.draw(SHORTLIST) });
            let (region, stream) =
                (batch.region.evenly(points.slice(ndarray::s![..self.pool.even, ..])), batch.stream());
            self.acquisition.look_ahead(&Scene {
                objective,
                engine,
                region: region.view(),
                shortlist: found.view(),
                stream,
            })?;
        }
        let acquisition = self.acquisition.as_ref();
        let mut penalized = PenalizedAcquisition {
            objective,
            acquisition,
            fantasized,
            crowd: self.crowd.as_ref(),
            batch,
            baseline: 0.0,
        };
        let mut choices = if let Some(anchors) = anchors {
            penalized.best_of(anchors.view(), true)?
        } else {
            let log_scores = acquisition.log_scores(Probe {
                near: Some(&self.pool.near),
                ..Probe::new(objective, engine, points.view()).cached(&mut cache)
            })?;
            penalized.set_baseline(&log_scores);
            let left = penalized
                .needs_variance_left()
                .then(|| engine.weighted_variance(points.view(), objective.on_variance.view(), Some(&mut cache)))
                .transpose()?;
            let priorities =
                penalized.priorities(points.view(), &log_scores, left.map(|left| left / &self.own_variance), chances);
            penalized.best_open(points.view(), &log_scores, &priorities)
        };
        if !self.pool.complete {
            penalized.search_beyond_the_pool(&mut choices, points.nrows())?;
        }
        if choices.is_empty() {
            choices = penalized.best_of(batch.draw(SHORTLIST).view(), false)?;
        }
        let best = highest(&choices.iter().map(|choice| choice.priority).collect::<Vec<_>>(), 1);
        let pick = best.first().map(|&place| &choices[place]);
        let pick = pick
            .map(|pick| Suggestion::new(pick.x.clone(), Some(acquisition.score(pick.log_score)), Reason::Acquisition));
        *self.cache() = cache;
        Ok(pick)
    }

    fn cache(&mut self) -> &mut Cache {
        match &mut self.fantasized {
            Some((_, cache)) => cache,
            None => self.pool.cache(&self.objective.outputs),
        }
    }

    /// Closes the pool's points at the newly taken positions, and adds fantasies there.
    fn allow_for_taken(&mut self, batch: &Batch) -> Result<()> {
        let (failed, pending) = (batch.ask.failed.len(), batch.ask.pending.len());
        let mut new: Vec<(usize, &[f64])> = batch.taken().enumerate().skip(self.allowed_for).collect();
        self.allowed_for += new.len();
        new.retain(|taken| self.crowd.is_none() || !(failed..failed + pending).contains(&taken.0));
        if new.is_empty() {
            return Ok(());
        }
        for (chance, x) in self.chances.iter_mut().zip(self.pool.points.outer_iter()) {
            if new.iter().any(|taken| batch.space().same_position(slice(x), taken.1)) {
                *chance = f64::NAN;
            }
        }
        let recent = |place: usize| place + MOST_FANTASIES >= failed;
        let positions: Vec<Vec<f64>> =
            new.iter().filter(|taken| recent(taken.0)).map(|taken| taken.1.to_vec()).collect();
        self.fantasize(from_rows(&positions, batch.space().inputs.len()))
    }

    fn fantasize(&mut self, positions: Array2<f64>) -> Result<()> {
        let (model, objective) = (self.objective.model, self.objective);
        let (mut engine, cache) = match self.fantasized.take() {
            Some(fantasized) => fantasized,
            None => {
                let points = self.pool.points.clone();
                let cache = self.pool.cache(&objective.outputs);
                self.own_variance =
                    objective.engine.weighted_variance(points.view(), objective.on_variance.view(), Some(cache))?;
                (objective.engine.fork(), cache.clone())
            }
        };
        engine.fantasize(positions, least_noise(model).view())?;
        self.fantasized = Some((engine, cache));
        Ok(())
    }
}

/// Of a fantasy of each output. It keeps two at one position from making the covariance singular.
pub fn least_noise(model: &Model) -> Array1<f64> {
    model
        .all_outputs()
        .iter()
        .map(|&output| if model.is_dead(output) { f64::NAN } else { 1e-8 * model.spread(output) })
        .collect()
}

/// The most promising of the pool's open points, and an even sample of the others. `prescreen_scores` is NaN where closed.
pub fn shortlist(points: &Array2<f64>, prescreen_scores: &Array1<f64>) -> Array2<f64> {
    let mut chosen = highest(&prescreen_scores.to_vec(), SHORTLIST / 2);
    let others = (0..points.nrows()).filter(|place| !prescreen_scores[*place].is_nan() && !chosen.contains(place));
    chosen.extend(others.take(SHORTLIST / 2).collect::<Vec<_>>());
    select_rows(points.view(), &chosen)
}
