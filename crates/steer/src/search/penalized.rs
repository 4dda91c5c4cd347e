//! An acquisition's gain, less what is pending, what has failed and what it takes to get there.

use super::crowd::Crowd;
use ndarray::{Array1, ArrayView2, Axis, Zip};

use super::refine::{Choice, climb};
use crate::acquisition::{AcquisitionFunction, Probe};
use crate::feasible::batch::Batch;
use crate::objective::Objective;
use gp::Result;
use gp::engine::Engine;
use gp::math::linalg::slice;
use gp::math::stats::highest;
use gp::model::Doubted;

/// How many positions a costly acquisition scores, and how many are drawn afresh where the pool does not serve.
pub const SHORTLIST: usize = 384;

/// Positions drawn for each pick among very many readings. The best of them is in the top hundredth of the scores.
const FRESH: usize = 96;
/// Past this many picks, a batch is dense enough that refining each would not repay the wait.
const REFINED_PICKS: usize = 32;

/// Turns an acquisition's log_scores into priorities for the next pick.
pub struct PenalizedAcquisition<'a, 'b> {
    pub objective: &'a Objective<'a>,
    pub acquisition: &'a dyn AcquisitionFunction,
    /// The model with fantasies, if there are any.
    pub fantasized: Option<&'a dyn Engine>,
    pub crowd: Option<&'a Crowd<'a>>,
    pub batch: &'a Batch<'b>,
    /// For scores that can be negative: the one that counts as no gain.
    pub baseline: f64,
}

impl PenalizedAcquisition<'_, '_> {
    /// Gain is measured from the lowest score, so it is never negative, and a constant added to y leaves it alone.
    pub fn set_baseline(&mut self, log_scores: &Array1<f64>) {
        self.baseline = log_scores.fold(f64::MAX, |lowest, log_score| lowest.min(*log_score));
    }

    pub fn needs_variance_left(&self) -> bool {
        self.fantasized.is_some() && !self.acquisition.fades_with_variance()
    }

    /// ln(gain × the fraction of the variance `left` by fantasies × chance / seconds); NaN where the chance is.
    pub fn priorities(
        &self,
        points: ArrayView2<f64>,
        log_scores: &Array1<f64>,
        left: Option<Array1<f64>>,
        chances: Array1<f64>,
    ) -> Array1<f64> {
        let mut priorities = match self.acquisition.is_signed() {
            true => log_scores.mapv(|log_score| (log_score - self.baseline).max(0.0).ln()),
            false => log_scores.clone(),
        };
        if let Some(left) = left {
            priorities += &left.mapv(|left| if left < 1.0 { left.max(1e-12).ln() } else { 0.0 });
        }
        Zip::from(&priorities).and(&chances).and(points.rows()).map_collect(|&log_gain, chance, x| {
            log_gain.max(f64::MIN) + chance - self.batch.seconds(slice(x)).map_or(0.0, f64::ln)
        })
    }

    fn weigh(&self, points: ArrayView2<f64>, log_scores: Array1<f64>) -> Result<[Array1<f64>; 2]> {
        let variance = |engine: &dyn Engine| engine.weighted_variance(points, self.objective.on_variance.view(), None);
        let left = if self.needs_variance_left() {
            Some(variance(self.engine())? / variance(self.objective.engine.as_ref())?)
        } else {
            None
        };
        let chance =
            |x: &[f64]| self.batch.log_chance(x) + self.crowd.map_or(0.0, |crowd| crowd.log_share_left(x, None));
        let priorities = self.priorities(points, &log_scores, left, points.map_axis(Axis(1), |x| chance(slice(x))));
        Ok([log_scores, priorities])
    }

    fn log_scores(&self, points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.acquisition.log_scores(Probe::new(self.objective, self.engine(), points))
    }

    fn engine(&self) -> &dyn Engine {
        self.fantasized.unwrap_or(self.objective.engine.as_ref())
    }

    pub fn best_of(&mut self, points: ArrayView2<f64>, sets_baseline: bool) -> Result<Vec<Choice>> {
        if points.nrows() == 0 {
            return Ok(Vec::new());
        }
        let log_scores = self.log_scores(points)?;
        if sets_baseline {
            self.set_baseline(&log_scores);
        }
        let [log_scores, priorities] = self.weigh(points, log_scores)?;
        Ok(self.best_open(points, &log_scores, &priorities))
    }

    /// How many starts to refine, and by how many steps.
    fn effort(&self) -> (usize, usize) {
        if self.batch.picks().len() >= REFINED_PICKS {
            (1, 0)
        } else {
            self.acquisition.effort(self.batch.space().inputs.len())
        }
    }

    /// The few best of `points` that may be picked.
    pub fn best_open(
        &self,
        points: ArrayView2<f64>,
        log_scores: &Array1<f64>,
        priorities: &Array1<f64>,
    ) -> Vec<Choice> {
        // Rounded, so that positions tied by symmetry are not told apart by rounding error.
        let rounded: Vec<f64> = priorities
            .iter()
            .map(|priority| if priority.abs() < 1e9 { (priority * 1e6).round() } else { *priority * 1e6 })
            .collect();
        let open = highest(&rounded, 32).into_iter().filter(|&place| self.batch.is_open(slice(points.row(place))));
        let choice = |place: usize| Choice {
            x: points.row(place).to_vec(),
            log_score: log_scores[place],
            priority: priorities[place],
        };
        open.take(self.effort().0).map(choice).collect()
    }

    /// Adds what a sample of so many `pooled` positions misses, and refines the best.
    pub fn search_beyond_the_pool(&mut self, choices: &mut Vec<Choice>, pooled: usize) -> Result<()> {
        let (batch, (starts, steps)) = (self.batch, self.effort());
        let inputs = &batch.space().inputs;
        let close_to = |center: &[f64], reach: f64| {
            batch.region.near(center, reach).draw(48, batch.stream(), |x| batch.is_open(x))
        };
        let mut further = Vec::new();
        if batch.is_move_limited() || batch.is_safe() {
            further.push(batch.draw(SHORTLIST / 3));
        } else if let Some(position) = batch.position().filter(|position| batch.seconds(position).is_some()) {
            further.push(close_to(position, 0.1));
        }
        if self.objective.model.engine.is_local()
            && batch.measured.nrows() > 2 * pooled
            && batch.region.candidates.is_none()
            && !batch.is_move_limited()
        {
            // The readings are denser than the pool, which would soon be used up.
            further.push(batch.draw(FRESH));
        }
        if let Some(sign) = self.acquisition.goal().filter(|_| steps > 0) {
            let values = (sign * &self.objective.model.observed.values.column(self.objective.outputs[0])).to_vec();
            further.extend(highest(&values, 2).iter().map(|&best| close_to(slice(batch.measured.row(best)), 0.03)));
        }
        if let doubted @ [_, ..] = self.acquisition.readings_to_check() {
            let Doubted { row, reach, .. } = doubted[(batch.measured.nrows() + batch.picks().len()) % doubted.len()];
            further.push(close_to(slice(batch.measured.row(row)), reach / (inputs.len() as f64).sqrt()));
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
        climb(choices, steps, batch, &|points| self.weigh(points, self.log_scores(points)?))
    }
}
