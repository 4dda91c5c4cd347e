//! Asks, scores and progress, with the state that makes the next one cheap.

use ndarray::{ArrayView2, Axis};

use super::acquisition::{self, AcquisitionFunction, Probe, Scene};
use super::ask::{Ask, Reason, Suggestion};
use super::counting;
use super::feasible::batch::Batch;
use super::feasible::limits::OutputLimits;
use super::feasible::region::{LARGEST_LIST, Region};
use super::objective::Objective;
use super::optimum::best::gain_left;
use super::optimum::study::Aim;
use super::optimum::{dark, strategy};
use super::progress;
use super::search::between::Extra;
use super::search::penalized::SHORTLIST;
use super::search::picker::{Picker, shortlist};
use super::search::pool::Pool;
use super::search::{rounds, spread};
use super::survey::Survey;
use crate::math::linalg::from_rows;
use crate::{Acquisition, Model, Progress, Query, Result, Tracker};

/// Quasi-random candidates in a box.
const POOL: usize = 2048;
/// With more inputs, readings are never dense enough for the gaps among them to matter.
const REFINED_INPUTS: usize = 4;
/// Positions over which a costly acquisition averages.
const SURVEY: usize = 512;

/// What is kept between asks. It is only a cache: it notices a rebuilt model and starts over, at O(n²·m).
#[derive(Default, Clone)]
pub struct Pilot {
    pool: Option<Pool>,
    survey: Survey,
    /// Beside the most extreme readings, where the standard deviation may be largest.
    extremes: Option<Pool>,
}

impl Pilot {
    /// Does ahead of time what the first ask on a new model would have to.
    pub fn prepare(&mut self, model: &Model) -> Result<()> {
        if is_informed(model) && !matches!(model.design().steering.acquisition, Acquisition::Optimum(_)) {
            let objective = Objective::new(model, &[]);
            let acquisition = self.acquisition(&objective, &Ask::default())?;
            let pool = self.pool(model, &Region::new(model.design(), &Ask::default())?)?;
            let points = pool.points.clone();
            acquisition.prescreen_scores(
                Probe::new(&objective, model.engine.as_ref(), points.view()).cached(pool.cache(&objective.outputs)),
            )?;
        }
        if model.design().steering.stop.need_progress() { self.progress(model).map(drop) } else { Ok(()) }
    }

    fn acquisition(&mut self, objective: &Objective, ask: &Ask) -> Result<Box<dyn AcquisitionFunction>> {
        let chosen = ask.acquisition.unwrap_or(objective.model.design().steering.acquisition);
        acquisition::check(chosen, &objective.model.process.prior, "/acquisition")?;
        acquisition::build(chosen, objective, &mut self.survey)
    }

    fn pool(&mut self, model: &Model, region: &Region) -> Result<&mut Pool> {
        let listed = region.candidates.is_some() || region.design.space.inputs.iter().all(|input| input.step.is_some());
        let (design, fitted) = (region.design, model.fitted().map_or(0, |fitted| fitted.observations));
        // Steered readings crowd on features too fine for an even sample, so half of it gives way to the gaps among them.
        let refines =
            design.steering.acquisition == Acquisition::Adaptive && design.space.inputs.len() <= REFINED_INPUTS;
        let (size, extra) = match () {
            () if listed && region.listed().is_some() => (LARGEST_LIST + 1, Extra::None),
            () if refines && fitted >= POOL / 32 => (POOL / 2, Extra::Gaps(fitted.clamp(POOL / 2, 2 * POOL))),
            () => (POOL, Extra::None),
        };
        Pool::refresh(&mut self.pool, model, region, size, extra)
    }

    /// Up to `ask.n` suggestions: fewer if few positions are left, and an `Exhausted` error if none is.
    pub fn ask(&mut self, model: &Model, ask: &Ask) -> Result<Vec<Suggestion>> {
        let design = model.design();
        ask.check(design)?;
        ask.acquisition.map_or(Ok(()), |own| acquisition::check(own, &model.process.prior, "/acquisition"))?;
        let (ask, limits) = (&ask.in_context(design, model.readings().positions()), OutputLimits::new(model)?);
        let chosen = ask.acquisition.unwrap_or(design.steering.acquisition);
        let mut batch = Batch::new(Region::new(design, ask)?, model.readings().positions(), ask);
        (batch.places, batch.limits, batch.elbowed) = (Some(&model.places), Some(&limits), chosen.goal().is_some());
        batch.begin();
        let aims = |sign| Aim::all(model, sign, &ask.output_weights);
        let mut rest = Reason::Fallback;
        if let Acquisition::Optimum(sign) = chosen {
            match aims(sign).filter(|aims| aims.iter().all(Aim::is_informed)) {
                Some(aims) => strategy::fill(model, &limits, aims, &mut batch)?,
                None => (batch.inward, rest) = (true, Reason::Initial),
            }
        } else if !is_informed(model) {
            rest = Reason::Initial;
        } else if let Some(dark) = chosen
            .improvement()
            .filter(|_| may_be_noise(model))
            .and_then(aims)
            .filter(|aims| !aims.iter().any(dark::has_signal))
        {
            // Programs that know these acquisitions do not know the reason `searching`.
            dark::search(&dark[0], &mut batch, Reason::Initial);
        } else {
            self.pick_by_model(model, &mut batch)?;
        }
        batch.elbowed = false;
        spread::fill(&mut batch, rest);
        let mut suggestions = batch.finish()?;
        predict(model, &mut suggestions);
        if design.steering.exposure.is_some() {
            counting::advise(&Objective::new(model, &ask.output_weights), &mut suggestions);
        }
        Ok(suggestions)
    }

    fn pick_by_model(&mut self, model: &Model, batch: &mut Batch) -> Result<()> {
        let objective = Objective::new(model, &batch.ask.output_weights);
        let acquisition = self.acquisition(&objective, batch.ask)?;
        if rounds::suit(&objective, acquisition.as_ref(), batch) {
            return rounds::fill(&objective, acquisition.as_ref(), batch);
        }
        let mut picker = Picker::new(&objective, acquisition, self.pool(model, &batch.region)?, batch);
        while !batch.is_full() && !batch.is_late() {
            let Some(pick) = picker.next(batch)? else { break };
            batch.picks.push(pick);
        }
        Ok(())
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
        let objective = &Objective::new(model, &ask.output_weights);
        let (mut acquisition, outputs) = (self.acquisition(objective, ask)?, &objective.outputs);
        design.limits.check_answer(points.nrows() as f64, "/points", "Ask for fewer points.")?;
        if let Acquisition::Optimum(sign) = ask.acquisition.unwrap_or(design.steering.acquisition)
            && let Some(aims) = Aim::all(model, sign, &ask.output_weights)
        {
            let region = Region::new(design, &ask.in_context(design, model.readings().positions()))?;
            return strategy::scores(model, aims, &region, points.view());
        }
        if acquisition.is_costly() {
            design.limits.check_answer(
                (points.nrows() * outputs.len()) as f64,
                "/points",
                "Ask for fewer points or outputs.",
            )?;
            let anchors = match points.nrows() {
                0..=SHORTLIST => points.clone(),
                _ => shortlist(&points, &acquisition.prescreen_scores(Probe::new(objective, engine, points.view()))?),
            };
            let region = Region::new(design, ask)?;
            let region = region.evenly(region.sample(SURVEY)?.view());
            let stream = (model.readings().len() as u64) << 24;
            acquisition.look_ahead(&Scene {
                objective,
                engine,
                region: region.view(),
                shortlist: anchors.view(),
                stream,
            })?;
        }
        // In runs, so that many outputs on a fine grid need no more memory than one.
        let run = (design.limits.answer_values / outputs.len()).max(1);
        let mut cache =
            tracker.filter(|_| points.nrows() <= run).map(|tracker| tracker.cache_for(points.view(), outputs));
        let mut scores = Vec::with_capacity(points.nrows());
        for points in points.axis_chunks_iter(Axis(0), run) {
            let probe = Probe { cache: cache.as_deref_mut(), ..Probe::new(objective, engine, points) };
            scores.extend(acquisition.log_scores(probe)?.iter().map(|&own| acquisition.score(own)));
        }
        Ok(scores)
    }

    pub fn progress(&mut self, model: &Model) -> Result<Progress> {
        let mut found = self.map_error(model)?;
        // Before a fit the variance is only a guess.
        let is_calibrated = model.fitted().is_some() || !model.design().learns() || found.relative_error.is_some();
        if is_informed(model) && is_calibrated {
            found.max_std =
                Some(progress::max_std(model, &mut self.survey, &mut self.extremes)?).filter(|std| std.is_finite());
        }
        if model.design().steering.stop.gain.is_some() {
            found.gain = gain_left(model)?;
        }
        Ok(found)
    }

    /// The progress without `max_std`.
    pub(crate) fn map_error(&mut self, model: &Model) -> Result<Progress> {
        if is_informed(model) { progress::map_error(model, &mut self.survey) } else { Ok(Progress::default()) }
    }

    pub fn bytes(&self) -> usize {
        self.pool.iter().chain(&self.extremes).map(Pool::bytes).sum::<usize>() + self.survey.bytes()
    }
}

/// Whether there are readings enough to steer by.
fn is_informed(model: &Model) -> bool {
    let needed = if model.design().learns() { 2 * model.design().space.dimensions() + 1 } else { 1 };
    let (live, positions) = (model.live_outputs(), model.readings().positions());
    let knows_the_live = || {
        live.len() < model.readings().outputs()
            && model.engine.mean(positions.slice(ndarray::s![..1, ..]), &live).is_ok()
    };
    model.readings().len() >= needed && (model.engine.is_determined() || knows_the_live())
}

/// A model with nothing to learn is taken at its word, and one that predicts its readings has seen a signal.
fn may_be_noise(model: &Model) -> bool {
    model.design().learns() && model.fitted().and_then(|fitted| fitted.relative_error).is_none_or(|error| error > 0.3)
}

/// Adds what the model expects at each suggestion, if it can say.
fn predict(model: &Model, suggestions: &mut [Suggestion]) {
    let positions: Vec<Vec<f64>> = suggestions.iter().map(|suggestion| suggestion.x.clone()).collect();
    let answer =
        model.posterior(&Query::at(from_rows(&positions, model.design().space.inputs.len())), None).unwrap_or_default();
    if let (Some(means), Some(variances)) = (answer.mean, answer.variance) {
        for (place, suggestion) in suggestions.iter_mut().enumerate() {
            (suggestion.mean, suggestion.std) =
                (Some(means.row(place).to_vec()), Some(variances.row(place).sqrt().to_vec()));
        }
    }
}
