//! Asks, scores and progress, with the state that makes the next one cheap.

use std::time::Instant;

use ndarray::{Array1, ArrayView2, Axis};

use super::adaptive::Wrongness;
use super::batch::Batch;
use super::lookahead::Lookahead;
use super::picker::{Picker, SHORTLIST, shortlist};
use super::pool::Pool;
use super::refine::rows;
use super::region::{LARGEST_LIST, Region};
use super::score::{Scorer, Weights};
use super::{Ask, Progress, Reason, Suggestion, spread};
use crate::engine::Cache;
use crate::stats::mean_and_variance;
use crate::{Model, Query, Result, Tracker};

/// Quasi-random candidates in a box.
const POOL: usize = 2048;
/// Positions over which the map's error is estimated.
const SURVEY: usize = 512;

/// What is kept between asks. It is only a cache: it notices a rebuilt model and starts over, at O(n²·m).
#[derive(Default, Clone)]
pub struct Pilot {
    pool: Option<Pool>,
    survey: Option<Pool>,
    left_out: Cache,
}

impl Pilot {
    /// Does ahead of time what the first ask on a new model would have to.
    pub fn prepare(&mut self, model: &Model) -> Result<()> {
        if is_informed(model) {
            let scorer = Scorer::new(model, &Ask::default(), &mut self.left_out)?;
            let pool = self.pool(model, &Region::new(model.design(), &Ask::default())?)?;
            let (points, weights) = (pool.points.clone(), &scorer.weights);
            scorer.promise(model.engine.as_ref(), points.view(), Some(pool.cache(&weights.outputs)))?;
        }
        if model.design().steering.stop.need_progress() { self.progress(model).map(drop) } else { Ok(()) }
    }

    fn pool(&mut self, model: &Model, region: &Region) -> Result<&mut Pool> {
        let listed = region.candidates.is_some() || region.design.space.inputs.iter().all(|input| input.step.is_some());
        Pool::refresh(
            &mut self.pool,
            model,
            region,
            if listed && region.listed().is_some() { LARGEST_LIST + 1 } else { POOL },
        )
    }

    /// Up to `ask.n` suggestions: fewer if few positions are left, and an `Exhausted` error if none is.
    pub fn ask(&mut self, model: &Model, ask: &Ask) -> Result<Vec<Suggestion>> {
        let design = model.design();
        ask.check(design)?;
        ask.acquisition.map_or(Ok(()), |acquisition| acquisition.check(&model.process.prior, "/acquisition"))?;
        let mut batch = Batch::new(Region::new(design, ask)?, model.readings().positions(), ask);
        if is_informed(model) {
            let scorer = Scorer::new(model, ask, &mut self.left_out)?;
            let mut picker = Picker::new(&scorer, self.pool(model, &batch.region)?, &batch);
            while !batch.is_full() && ask.deadline.is_none_or(|deadline| Instant::now() < deadline) {
                let Some(pick) = picker.next(&batch)? else { break };
                batch.picks.push(pick);
            }
            spread::fill(&mut batch, Reason::Fallback)?;
        } else {
            spread::fill(&mut batch, Reason::Initial)?;
        }
        let mut suggestions = batch.finish()?;
        predict(model, &mut suggestions);
        Ok(suggestions)
    }

    /// The score at each row of `points`, by the ask's acquisition and output weights.
    pub fn score(
        &mut self,
        model: &Model,
        ask: &Ask,
        points: ArrayView2<f64>,
        tracker: Option<&mut Tracker>,
    ) -> Result<Vec<f64>> {
        let (design, engine, points) =
            (model.design(), model.engine.as_ref(), points.as_standard_layout().into_owned());
        ask.check(design)?;
        let scorer = Scorer::new(model, ask, &mut self.left_out)?;
        let outputs = &scorer.weights.outputs;
        design.limits.check_answer(points.nrows() as f64, "/points", "Ask for fewer points.")?;
        let mut lookahead = None;
        if scorer.acquisition.is_costly() {
            design.limits.check_answer(
                (points.nrows() * outputs.len()) as f64,
                "/points",
                "Ask for fewer points or outputs.",
            )?;
            let anchors = match points.nrows() {
                0..=SHORTLIST => points.clone(),
                _ => shortlist(&points, &scorer.promise(engine, points.view(), None)?),
            };
            let region = Region::new(design, ask)?;
            let region = region.evenly(region.sample(SURVEY)?.view());
            lookahead =
                Lookahead::new(&scorer, engine, region.view(), anchors.view(), (model.readings().len() as u64) << 24)?;
        }
        // In runs, so that many outputs on a fine grid need no more memory than one.
        let run = (design.limits.answer_values / outputs.len()).max(1);
        let mut cache =
            tracker.filter(|_| points.nrows() <= run).map(|tracker| tracker.cache_for(points.view(), outputs));
        let mut scores = Vec::with_capacity(points.nrows());
        for points in points.axis_chunks_iter(Axis(0), run) {
            let ranks = scorer.ranks(engine, points, cache.take(), None, lookahead.as_ref())?;
            scores.extend(ranks.iter().map(|&rank| scorer.score(rank)));
        }
        Ok(scores)
    }

    pub fn progress(&mut self, model: &Model) -> Result<Progress> {
        if !is_informed(model) {
            return Ok(Progress::default());
        }
        let (weights, transform) = (Weights::new(model, &[]), model.recipe.transform);
        let survey = Pool::refresh(&mut self.survey, model, &Region::new(model.design(), &Ask::default())?, SURVEY)?;
        let points = survey.points.clone();
        let moments = model.engine.moments(points.view(), &weights.outputs, Some(survey.cache(&weights.outputs)))?;
        let variances = moments
            .mean
            .iter()
            .zip(&moments.variance)
            .map(|(&mean, &variance)| transform.moments(mean, variance).variance);
        let max_std = variances.fold(0.0, f64::max).sqrt();

        let wrongness = Wrongness::new(model, &weights.on_variance.to_vec(), &mut self.left_out)?;
        let factors: Array1<f64> = survey.neighbours.iter().map(|nearest| wrongness.near(nearest)).collect();
        let error = moments.variance.dot(&weights.on_variance).dot(&factors) / points.nrows() as f64;
        let spreads = moments
            .mean
            .map_axis(Axis(0), |means| mean_and_variance(means.iter().map(|&mean| transform.undo(mean).0)).1);
        let relative_error = (error / (spreads.dot(&weights.on_variance) + error)).sqrt();
        // A handful of readings can agree by chance, and before a fit the variance is only a guess.
        let trusted = model.readings().len() >= 10 * points.ncols();
        let calibrated = model.fitted().is_some() || !model.design().learns() || trusted;
        Ok(Progress {
            relative_error: Some(relative_error).filter(|error| trusted && error.is_finite()),
            max_std: Some(max_std).filter(|std| calibrated && std.is_finite()),
        })
    }

    pub fn bytes(&self) -> usize {
        self.pool.iter().chain(&self.survey).map(Pool::bytes).sum::<usize>() + self.left_out.bytes()
    }
}

/// Whether there are readings enough to steer by.
fn is_informed(model: &Model) -> bool {
    let needed = if model.design().learns() { 2 * model.design().space.inputs.len() + 1 } else { 1 };
    model.readings().len() >= needed && model.engine.state().log_likelihood.is_some()
}

/// Adds what the model expects at each suggestion, if it can say.
fn predict(model: &Model, suggestions: &mut [Suggestion]) {
    let positions: Vec<Vec<f64>> = suggestions.iter().map(|suggestion| suggestion.x.clone()).collect();
    let answer =
        model.posterior(&Query::at(rows(&positions, model.design().space.inputs.len())), None).unwrap_or_default();
    if let (Some(means), Some(variances)) = (answer.mean, answer.variance) {
        for (place, suggestion) in suggestions.iter_mut().enumerate() {
            (suggestion.mean, suggestion.std) =
                (Some(means.row(place).to_vec()), Some(variances.row(place).sqrt().to_vec()));
        }
    }
}
