//! Asks, scores and progress, with the state that makes the next one cheap.

use super::monitor::changes::{self, trace::checks_for_changes};
use super::strategy::estimate::Estimate;
use super::strategy::outwards::Outwards;
use super::strategy::sobol::{self, Sobol};
use super::strategy::sweep::Sweep;
use super::strategy::{repeat::Repeat, resume::Resume};
use gp::math::budget;
use ndarray::{ArrayView2, Axis};

use super::acquisition::{self, AcquisitionFunction, Probe, Scene};
use super::ask::{Ask, Reason, Suggestion};
use super::counting;
use super::feasible::batch::Batch;
use super::feasible::limits::OutputLimits;
use super::feasible::region::Region;
use super::monitor::progress;
use super::objective::Objective;
use super::optimum::best::gain_left;
use super::optimum::criterion::Criterion;
use super::strategy::Strategy;
use super::strategy::acquire::Acquire;
use super::strategy::dark::Dark;
use super::strategy::fill::Fill;
use super::strategy::trust_region::{self, TrustRegion};

use super::search::penalized::SHORTLIST;
use super::search::picker::shortlist;
use super::search::pool::Pool;

use super::survey::Survey;
use gp::math::linalg::from_rows;
use gp::{Acquisition, Model, Progress, Query, Result, Tracker};

/// What is kept between asks. It is only a cache: it notices a rebuilt model and starts over, at O(n²·m).
#[derive(Default, Clone)]
pub struct Pilot {
    pool: Option<Pool>,
    survey: Survey,
    /// Beside the most extreme readings, where the standard deviation may be largest.
    extremes: Option<Pool>,
    /// A model's lineage, and its [`sobol::readings_to_steer_by`].
    to_steer_by: Option<(u64, usize)>,
}

impl Pilot {
    /// Does ahead of time what the first ask on a new model would have to.
    pub fn prepare(&mut self, model: &Model) -> Result<()> {
        if is_informed(model)
            && model.design().steering.parameters.is_empty()
            && !matches!(model.design().steering.acquisition, Acquisition::Optimum(_))
        {
            let objective = Objective::of_ask(model, &Ask::default());
            let acquisition = self.acquisition(&objective, &Ask::default())?;
            if model.design().steering.lines.is_none() {
                let pool = Pool::of_candidates(&mut self.pool, model, &Region::present(model)?)?;
                let points = pool.points.clone();
                acquisition.prescreen_scores(
                    Probe::new(&objective, objective.engine.as_ref(), points.view())
                        .cached(pool.cache(&objective.outputs)),
                )?;
            }
        }
        if model.design().steering.stop.need_progress() { self.progress(model).map(drop) } else { Ok(()) }
    }

    fn acquisition(&mut self, objective: &Objective, ask: &Ask) -> Result<Box<dyn AcquisitionFunction>> {
        let chosen = ask.acquisition.unwrap_or(objective.model.design().steering.acquisition);
        chosen.check(&objective.model.process.prior, "/acquisition")?;
        acquisition::build(chosen, objective, &mut self.survey)
    }

    /// Up to `ask.n` suggestions: fewer if few positions are left, and an `Exhausted` error if none is.
    pub fn ask(&mut self, model: &Model, ask: &Ask) -> Result<Vec<Suggestion>> {
        let design = model.design();
        ask.check(design)?;
        ask.acquisition.map_or(Ok(()), |own| own.check(&model.process.prior, "/acquisition"))?;
        let (ask, limits) = (&ask.in_context(design, model.readings().positions()), OutputLimits::new(model)?);
        let mut batch = Batch::new(Region::new(design, ask)?, model.readings().positions(), ask);
        (batch.places, batch.limits, batch.before) = (Some(&model.places), Some(&limits), Some(&*model.before));
        batch.begin();
        let check = (checks_for_changes(design) && design.steering.repeats && ask.acquisition.is_none())
            .then(|| Box::new(Repeat { model }) as Box<dyn Strategy>);
        let resume = ask
            .acquisition
            .unwrap_or(design.steering.acquisition)
            .goal()
            .filter(|_| model.earlier().is_some() || design.space.has_context())
            .filter(|_| design.steering.lines.is_none());
        let resume = resume.map(|sign| Box::new(Resume { model, sign }) as Box<dyn Strategy>);
        for strategy in check.into_iter().chain(resume).chain(self.strategies(model, ask, &limits)?) {
            if !batch.is_full() {
                batch.keeps_apart = strategy.crowds();
                strategy.fill(&mut batch)?;
            }
        }
        let mut suggestions = batch.finish()?;
        predict(model, &mut suggestions);
        if design.steering.exposure.is_some() {
            counting::advise(&Objective::new(model, &ask.output_weights), &mut suggestions);
        }
        Ok(suggestions)
    }

    /// The strategy that suits the readings so far, and one for whatever that leaves.
    fn strategies<'a>(
        &'a mut self,
        model: &'a Model,
        ask: &Ask,
        limits: &'a OutputLimits<'a>,
    ) -> Result<Vec<Box<dyn Strategy + 'a>>> {
        let (chosen, criteria) =
            (ask.acquisition.unwrap_or(model.design().steering.acquisition), |sign| Criterion::all(model, sign, ask));
        if let Some(lines) = model.design().steering.lines {
            let first = if is_informed(model) {
                Sweep::steered(lines, self.gains(model, ask)?)
            } else {
                Sweep::blind(lines, Reason::Initial)
            };
            return Ok(vec![Box::new(first), Box::new(Sweep::blind(lines, Reason::Fallback))]);
        }
        if !model.design().steering.parameters.is_empty() && ask.acquisition.is_none() {
            return Ok(vec![Box::new(Estimate { model }), Box::new(Fill::evenly(Reason::Fallback))]);
        }
        let is_sparse = chosen == Acquisition::Adaptive && is_informed(model) && self.is_sparse(model)?;
        let is_dark = |criteria: &Vec<Criterion>| !criteria.iter().any(Criterion::has_signal);
        let first: Box<dyn Strategy> = match chosen {
            Acquisition::Optimum(sign) => {
                let criteria = Criterion::of_unkept_limit(model, ask).or_else(|| criteria(sign));
                match criteria.filter(|criteria| criteria.iter().all(Criterion::is_informed)) {
                    None => {
                        let first = Fill { reason: Reason::Initial, inward: true };
                        return Ok(vec![Box::new(Outwards(first)), Box::new(first)]);
                    }
                    Some(mut criteria) if is_dark(&criteria) => {
                        Box::new(Outwards(Dark { criterion: criteria.swap_remove(0), reason: Reason::Searching }))
                    }
                    Some(criteria) => Box::new(TrustRegion { model, limits, criteria }),
                }
            }
            _ if !is_informed(model) => return Ok(vec![Box::new(Fill::evenly(Reason::Initial))]),
            _ => match chosen.improvement().filter(|_| may_be_noise(model)).and_then(criteria).filter(is_dark) {
                // Programs that know these acquisitions do not know the reason `searching`.
                Some(mut criteria) => Box::new(Dark { criterion: criteria.swap_remove(0), reason: Reason::Initial }),
                None => {
                    let objective = Objective::of_ask(model, ask);
                    let acquisition = self.acquisition(&objective, ask)?;
                    Box::new(Acquire {
                        objective,
                        acquisition,
                        pool: &mut self.pool,
                        seeks_optimum: chosen.goal().is_some(),
                    })
                }
            },
        };
        let even = is_sparse.then(|| Box::new(Sobol) as Box<dyn Strategy>);
        Ok(even.into_iter().chain([first, Box::new(Fill::evenly(Reason::Fallback))]).collect())
    }

    /// The scores of any positions, all on one scale.
    fn gains<'a>(
        &mut self,
        model: &'a Model,
        ask: &Ask,
    ) -> Result<impl FnMut(ArrayView2<f64>) -> Result<Vec<f64>> + use<'a>> {
        let objective = Objective::of_ask(model, ask);
        let (mut acquisition, mut unready) = (self.acquisition(&objective, ask)?, Some(ask.clone()));
        Ok(move |points: ArrayView2<f64>| {
            if let Some(ask) = unready.take().filter(|_| acquisition.is_costly()) {
                look_ahead(acquisition.as_mut(), &objective, &ask, points)?;
            }
            let log_scores = acquisition.log_scores(Probe::new(&objective, objective.engine.as_ref(), points))?;
            Ok(log_scores.iter().map(|&own| acquisition.score(own)).collect())
        })
    }

    fn is_sparse(&mut self, model: &Model) -> Result<bool> {
        let needed = match self.to_steer_by.filter(|known| known.0 == model.lineage) {
            Some(known) => known.1,
            None => self.to_steer_by.insert((model.lineage, sobol::readings_to_steer_by(model)?)).1,
        };
        Ok(model.readings().len() < needed)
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
        if !design.steering.parameters.is_empty() && ask.acquisition.is_none() {
            return super::ensemble::scores(model, points.view());
        }
        if let Acquisition::Optimum(sign) = ask.acquisition.unwrap_or(design.steering.acquisition)
            && let Some(criteria) = Criterion::all(model, sign, ask)
        {
            let region = Region::new(design, &ask.in_context(design, model.readings().positions()))?;
            return trust_region::scores(model, criteria, &region, points.view());
        }
        if acquisition.is_costly() {
            design.limits.check_answer(
                (points.nrows() * outputs.len()) as f64,
                "/points",
                "Ask for fewer points or outputs.",
            )?;
            look_ahead(acquisition.as_mut(), objective, ask, points.view())?;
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
        let mut found = Progress { standing: changes::standing(model), ..self.map_error(model)? };
        // Before a fit the variance is only a guess.
        let is_calibrated = model.fitted().is_some() || !model.design().learns() || found.relative_error.is_some();
        if is_informed(model) && is_calibrated {
            found.max_std =
                Some(progress::max_std(model, &mut self.survey, &mut self.extremes)?).filter(|std| std.is_finite());
        }
        if model.design().steering.stop.gain.is_some() {
            found.gain = gain_left(model)?;
        }
        let goals = &model.design().steering.stop.parameter_std;
        if !goals.is_empty() && model.readings().len() <= gp::parameters::MOST_READINGS {
            let estimates = model.parameters()?.estimates;
            found.is_tested = model.readings().len() >= model.design().fewest_to_judge().max(4 * estimates.len());
            found.parameter_std = estimates
                .into_iter()
                .filter(|(name, _)| goals.contains_key(name))
                .map(|(name, estimate)| (name, estimate.std))
                .collect();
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

/// Readies a costly acquisition to score some `points`.
fn look_ahead(
    acquisition: &mut dyn AcquisitionFunction,
    objective: &Objective,
    ask: &Ask,
    points: ArrayView2<f64>,
) -> Result<()> {
    let (model, engine, points) = (objective.model, objective.model.engine.as_ref(), points.to_owned());
    let anchors = match points.nrows() {
        0..=SHORTLIST => points,
        _ => shortlist(&points, &acquisition.prescreen_scores(Probe::new(objective, engine, points.view()))?),
    };
    let region = Region::new(model.design(), ask)?;
    let region = region.evenly(region.sample(budget::CUBIC)?.view());
    let stream = (model.readings().len() as u64) << 24;
    acquisition.look_ahead(&Scene { objective, engine, region: region.view(), shortlist: anchors.view(), stream })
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
