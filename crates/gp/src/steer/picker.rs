//! Picking a batch greedily. Each pending or picked position is assumed measured, at the value that the model
//! expects there, which lowers the variance around it and so spreads the rest out.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};

use super::adaptive::CHECK_REACH;
use super::batch::Batch;
use super::lookahead::Lookahead;
use super::pool::Pool;
use super::refine::{Choice, climb, rows};
use super::score::Scorer;
use super::{Acquisition, Reason, Suggestion};
use crate::Result;
use crate::engine::{Cache, Engine};
use crate::linalg::slice;
use crate::prior::select_rows;
use crate::stats::highest;

/// Of the failed spots and the pending suggestions, this many of the latest are assumed measured.
const ASSUMED_FAILURES: usize = 64;
const ASSUMED_PENDING: usize = 2000;
/// How many positions a costly acquisition scores, and how many are drawn afresh where the pool does not serve.
pub const SHORTLIST: usize = 384;
/// Past this many picks, a batch is dense enough that refining each would not repay the wait.
const REFINED_PICKS: usize = 32;

pub struct Picker<'a> {
    scorer: &'a Scorer<'a>,
    pool: &'a mut Pool,
    /// The model with the assumed readings, and its state at the pool; None while there are none.
    assumed: Option<(Box<dyn Engine>, Cache)>,
    /// The model's own weighted variance at the pool, once readings are assumed.
    own_variance: Array1<f64>,
    /// For each point of the pool: the log chance that it can be measured, or NaN if it is taken.
    chances: Vec<f64>,
    /// How many of the batch's taken positions have been allowed for.
    allowed_for: usize,
}

impl<'a> Picker<'a> {
    pub fn new(scorer: &'a Scorer<'a>, pool: &'a mut Pool, batch: &Batch) -> Self {
        let measured = |x: &[f64], nearest: &super::neighbours::Nearest| {
            let as_near = nearest.iter().take_while(|near| near.0.is_finite() && near.0 <= nearest[0].0 + 1e-6);
            as_near.into_iter().any(|near| batch.space().same_position(x, slice(batch.measured.row(near.1 as usize))))
        };
        let repeats = batch.region.design.steering.repeats;
        let chances = pool.points.outer_iter().map(slice).zip(pool.neighbours.iter());
        let chances = chances
            .map(|(x, nearest)| if !repeats && measured(x, nearest) { f64::NAN } else { batch.log_chance(x) })
            .collect();
        Self { scorer, pool, assumed: None, own_variance: Array1::zeros(0), chances, allowed_for: 0 }
    }

    /// The best open position; None if there is none.
    pub fn next(&mut self, batch: &Batch) -> Result<Option<Suggestion>> {
        self.allow_for_taken(batch)?;
        let (scorer, points) = (self.scorer, self.pool.points.clone());
        let own = scorer.model.engine.as_ref();
        let mut cache = std::mem::take(self.cache());
        let engine = self.assumed.as_ref().map_or(own, |assumed| assumed.0.as_ref());
        let reachable =
            |place: usize| if batch.can_reach(slice(points.row(place))) { self.chances[place] } else { f64::NAN };
        let chances: Array1<f64> = (0..points.nrows()).map(reachable).collect();
        let mut judge =
            Judge { scorer, engine, batch, lookahead: None, baseline: 0.0, assumes: self.assumed.is_some() };

        let mut choices = if scorer.acquisition.is_costly() {
            let promise = scorer.promise(engine, points.view(), Some(&mut cache))? + 0.0 * chances;
            let shortlist = shortlist(&points, &promise);
            let anchors = if shortlist.nrows() > 0 { shortlist.clone() } else { batch.draw(SHORTLIST) };
            judge.lookahead = Lookahead::new(
                scorer,
                engine,
                batch.region.evenly(points.view()).view(),
                anchors.view(),
                batch.stream(),
            )?;
            judge.best_of(anchors.view(), true)?
        } else {
            let ranks = scorer.ranks(engine, points.view(), Some(&mut cache), Some(&self.pool.neighbours), None)?;
            judge.set_baseline(&ranks);
            let left = match judge.needs_variance_left() {
                true => Some(
                    engine.weighted_variance(points.view(), scorer.weights.on_variance.view(), Some(&mut cache))?
                        / &self.own_variance,
                ),
                false => None,
            };
            let priorities = judge.priorities(points.view(), &ranks, left, chances);
            judge.best_open(points.view(), &ranks, &priorities)
        };
        if !self.pool.complete {
            judge.search_beyond_the_pool(&mut choices)?;
        }
        if choices.is_empty() {
            choices = judge.best_of(batch.draw(SHORTLIST).view(), false)?;
        }
        let best = highest(&choices.iter().map(|choice| choice.priority).collect::<Vec<_>>(), 1);
        let pick = best.first().map(|&place| &choices[place]);
        let pick = pick
            .map(|Choice { x, rank, .. }| Suggestion::new(x.clone(), Some(scorer.score(*rank)), Reason::Acquisition));
        *self.cache() = cache;
        Ok(pick)
    }

    fn cache(&mut self) -> &mut Cache {
        match &mut self.assumed {
            Some((_, cache)) => cache,
            None => self.pool.cache(&self.scorer.weights.outputs),
        }
    }

    /// Closes the pool's points at the newly taken positions, and assumes readings there.
    fn allow_for_taken(&mut self, batch: &Batch) -> Result<()> {
        let (failed, pending) = (batch.ask.failed.len(), batch.ask.pending.len());
        let new: Vec<(usize, &[f64])> = batch.taken().enumerate().skip(self.allowed_for).collect();
        if new.is_empty() {
            return Ok(());
        }
        self.allowed_for += new.len();
        for (chance, x) in self.chances.iter_mut().zip(self.pool.points.outer_iter()) {
            if new.iter().any(|taken| batch.space().same_position(slice(x), taken.1)) {
                *chance = f64::NAN;
            }
        }
        let recent = |place: usize| {
            if place < failed {
                place + ASSUMED_FAILURES >= failed
            } else {
                place + ASSUMED_PENDING >= failed + pending
            }
        };
        let positions: Vec<Vec<f64>> =
            new.iter().filter(|taken| recent(taken.0)).map(|taken| taken.1.to_vec()).collect();
        self.assume(rows(&positions, batch.space().inputs.len()))
    }

    fn assume(&mut self, positions: Array2<f64>) -> Result<()> {
        let (model, weights) = (self.scorer.model, &self.scorer.weights);
        let (mut engine, cache) = match self.assumed.take() {
            Some(assumed) => assumed,
            None => {
                let points = self.pool.points.clone();
                let cache = self.pool.cache(&weights.outputs);
                self.own_variance =
                    model.engine.weighted_variance(points.view(), weights.on_variance.view(), Some(cache))?;
                (model.engine.fork(), cache.clone())
            }
        };
        let least: Array1<f64> = model.all_outputs().iter().map(|&output| 1e-8 * model.spread(output)).collect();
        engine.assume(positions, least.view())?;
        self.assumed = Some((engine, cache));
        Ok(())
    }
}

/// The most promising of the pool's open points, and an even sample of the others. `promise` is NaN where closed.
pub fn shortlist(points: &Array2<f64>, promise: &Array1<f64>) -> Array2<f64> {
    let mut chosen = highest(&promise.to_vec(), SHORTLIST / 2);
    let others = (0..points.nrows()).filter(|place| !promise[*place].is_nan() && !chosen.contains(place));
    chosen.extend(others.take(SHORTLIST / 2).collect::<Vec<_>>());
    select_rows(points.view(), &chosen)
}

/// Turns an acquisition's ranks into priorities for the next pick.
struct Judge<'a, 'b> {
    scorer: &'a Scorer<'a>,
    engine: &'a dyn Engine,
    batch: &'a Batch<'b>,
    lookahead: Option<Lookahead>,
    /// For scores that can be negative: the one that counts as no gain.
    baseline: f64,
    /// Whether `engine` assumes any readings.
    assumes: bool,
}

impl Judge<'_, '_> {
    /// Gain is measured from the lowest score, so it is never negative, and a constant added to y leaves it alone.
    fn set_baseline(&mut self, ranks: &Array1<f64>) {
        self.baseline = ranks.fold(f64::MAX, |lowest, rank| lowest.min(*rank));
    }

    fn needs_variance_left(&self) -> bool {
        self.assumes && !self.scorer.acquisition.fades_with_variance()
    }

    /// ln(gain × the fraction of the variance `left` by assumed readings × chance / seconds); NaN where the chance is.
    fn priorities(
        &self,
        points: ArrayView2<f64>,
        ranks: &Array1<f64>,
        left: Option<Array1<f64>>,
        chances: Array1<f64>,
    ) -> Array1<f64> {
        let mut priorities = match self.scorer.acquisition.is_signed() {
            true => ranks.mapv(|rank| (rank - self.baseline).max(0.0).ln()),
            false => ranks.clone(),
        };
        if let Some(left) = left {
            priorities += &left.mapv(|left| if left < 1.0 { left.max(1e-12).ln() } else { 0.0 });
        }
        Zip::from(&priorities).and(&chances).and(points.rows()).map_collect(|&log_gain, chance, x| {
            log_gain.max(f64::MIN) + chance - self.batch.seconds(slice(x)).map_or(0.0, f64::ln)
        })
    }

    fn weigh(&self, points: ArrayView2<f64>, ranks: Array1<f64>) -> Result<[Array1<f64>; 2]> {
        let variance =
            |engine: &dyn Engine| engine.weighted_variance(points, self.scorer.weights.on_variance.view(), None);
        let left = if self.needs_variance_left() {
            Some(variance(self.engine)? / variance(self.scorer.model.engine.as_ref())?)
        } else {
            None
        };
        let priorities =
            self.priorities(points, &ranks, left, points.map_axis(Axis(1), |x| self.batch.log_chance(slice(x))));
        Ok([ranks, priorities])
    }

    fn ranks(&self, points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.scorer.ranks(self.engine, points, None, None, self.lookahead.as_ref())
    }

    fn best_of(&mut self, points: ArrayView2<f64>, sets_baseline: bool) -> Result<Vec<Choice>> {
        if points.nrows() == 0 {
            return Ok(Vec::new());
        }
        let ranks = self.ranks(points)?;
        if sets_baseline {
            self.set_baseline(&ranks);
        }
        let [ranks, priorities] = self.weigh(points, ranks)?;
        Ok(self.best_open(points, &ranks, &priorities))
    }

    /// How many starts to refine, and by how many steps. Exploring gains little from the exact top of a hill.
    fn effort(&self) -> (usize, usize) {
        let inputs = self.batch.space().inputs.len();
        match self.scorer.acquisition {
            _ if self.batch.picks.len() >= REFINED_PICKS => (1, 0),
            Acquisition::Adaptive => (1, inputs.min(10) - 1),
            acquisition if acquisition.is_costly() => (2, 5),
            _ => (6, 10 + 2 * inputs),
        }
    }

    /// The few best of `points` that may be picked.
    fn best_open(&self, points: ArrayView2<f64>, ranks: &Array1<f64>, priorities: &Array1<f64>) -> Vec<Choice> {
        // Rounded, so that positions tied by symmetry are not told apart by rounding error.
        let rounded: Vec<f64> = priorities
            .iter()
            .map(|priority| if priority.abs() < 1e9 { (priority * 1e6).round() } else { *priority * 1e6 })
            .collect();
        let open = highest(&rounded, 32).into_iter().filter(|&place| self.batch.is_open(slice(points.row(place))));
        let choice =
            |place: usize| Choice { x: points.row(place).to_vec(), rank: ranks[place], priority: priorities[place] };
        open.take(self.effort().0).map(choice).collect()
    }

    /// Adds what a sample of the whole region misses, and refines the best.
    fn search_beyond_the_pool(&mut self, choices: &mut Vec<Choice>) -> Result<()> {
        let (batch, (starts, steps)) = (self.batch, self.effort());
        let inputs = &batch.space().inputs;
        let close_to = |center: &[f64], reach: f64| {
            batch
                .region
                .around(center, |input| reach * inputs[input].range())
                .draw(48, batch.stream(), |x| batch.is_open(x))
        };
        let mut further = Vec::new();
        if batch.is_move_limited() {
            further.push(batch.draw(SHORTLIST / 3));
        } else if let Some(position) = batch.position().filter(|position| batch.seconds(position).is_some()) {
            further.push(close_to(position, 0.1));
        }
        if let Some(sign) = self.scorer.acquisition.goal().filter(|_| steps > 0) {
            let values = (sign * &self.scorer.model.observed.values.column(self.scorer.weights.outputs[0])).to_vec();
            further.extend(highest(&values, 2).iter().map(|&best| close_to(slice(batch.measured.row(best)), 0.03)));
        }
        if let Some(doubted @ [_, ..]) = self.scorer.wrongness.as_ref().map(|wrongness| &wrongness.unchecked[..]) {
            let row = doubted[(batch.measured.nrows() + batch.picks.len()) % doubted.len()] as usize;
            further.push(close_to(slice(batch.measured.row(row)), CHECK_REACH / (inputs.len() as f64).sqrt()));
        }
        if let Some(best) = choices.first().filter(|_| batch.region.candidates.is_some()) {
            further.push(close_to(&best.x, 0.01 * inputs.len() as f64));
        }
        for points in further {
            choices.extend(self.best_of(points.view(), false)?);
        }
        choices.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        choices.truncate(starts);
        if batch.region.candidates.is_some() || choices.is_empty() {
            return Ok(());
        }
        climb(choices, steps, batch, &|points| self.weigh(points, self.ranks(points)?))
    }
}
