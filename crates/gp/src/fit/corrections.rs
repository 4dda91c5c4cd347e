//! What a fit concludes about single readings: the count to expect at each, and which are spurious.

use super::choose::Trial;
use super::{Job, Monitor, Stage};
use crate::Result;
use crate::engine::{self, Cache, LeaveOneOut};
use crate::prior::Counting;
use crate::prior::Recipe;
use crate::steer::Neighbours;

/// Expected counts and hyperparameters depend on each other, and settle within this many rounds.
const COUNTING_ROUNDS: usize = 2;
/// A large spike inflates the noise and hides smaller ones, which a further round finds.
const DOUBTING_ROUNDS: usize = 3;
/// With fewer readings, anything may be a feature.
const FEWEST_TO_DOUBT: usize = 20;
/// Finding spurious readings takes two factorisations of all of them, so past this many the last findings stand.
const MOST_TO_DOUBT: usize = 5000;
/// A spurious reading's squared residual exceeds its variance by the first factor, and its neighbours' by the second.
const FAR: f64 = 20.0;
const ALONE: f64 = 16.0;

/// `trial` with its readings' noise corrected, and its hyperparameters refitted to suit.
pub fn corrected(job: Job, trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let trial = with_expected_counts(job, trial, &Stage::nth(monitor, 0, 2))?;
    // A model that the user chose is taken at its word.
    let automatic = job.design.model["kernel"].is_null() && job.readings.outputs() == 1;
    if automatic && job.readings.len() >= FEWEST_TO_DOUBT {
        with_doubts(job, trial, &Stage::nth(monitor, 1, 2))
    } else {
        Ok(trial)
    }
}

fn with_expected_counts(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    if job.design.counting != Some(Counting::Expected) {
        return Ok(trial);
    }
    let (readings, outputs) = (job.readings, (0..job.readings.outputs()).collect::<Vec<_>>());
    for round in 0..COUNTING_ROUNDS {
        let engine = engine::condition(&trial.process, &trial.recipe.observe(job.design, readings, 0..readings.len()))?;
        let Ok(means) = engine.mean(readings.positions(), &outputs) else { break };
        let mut recipe = trial.recipe.clone();
        let rates =
            means.rows().into_iter().map(|row| row.iter().map(|&mean| trial.recipe.transform.undo(mean).0).collect());
        recipe.expected = readings.ids().iter().copied().zip(rates).collect();
        trial =
            Trial::run(job, recipe, Some(&trial.fitted(readings)), 1, &Stage::nth(monitor, round, COUNTING_ROUNDS))?;
    }
    Ok(trial)
}

/// Spikes and dead pixels get so much noise that they no longer count. Each fit judges afresh, so a narrow peak is
/// believed as soon as a reading beside it bears it out.
fn with_doubts(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    if job.readings.len() > MOST_TO_DOUBT {
        trial.recipe.doubts = job.previous.map(|previous| previous.recipe.doubts.clone()).unwrap_or_default();
        return Ok(trial);
    }
    for round in 0..DOUBTING_ROUNDS {
        let recipe = doubting(job, &trial)?;
        if recipe.doubts.len() == trial.recipe.doubts.len() {
            break;
        }
        trial = Trial::run(
            job,
            recipe,
            Some(&trial.fitted(job.readings)),
            2,
            &Stage::nth(monitor, round, DOUBTING_ROUNDS),
        )?;
    }
    Ok(trial)
}

/// The trial's recipe, doubting each further reading that is far from its prediction while, once it is set aside,
/// no neighbour bears it out.
fn doubting(job: Job, trial: &Trial) -> Result<Recipe> {
    let (ids, positions) = (job.readings.ids(), job.readings.positions());
    let left_out = |recipe: &Recipe| -> Result<LeaveOneOut> {
        engine::condition(&trial.process, &recipe.observe(job.design, job.readings, 0..ids.len()))?
            .leave_one_out(&mut Cache::default())
    };
    let others = Neighbours::among(&job.design.space, positions);
    let (mut recipe, mut suspects) = (trial.recipe.clone(), Vec::new());
    let mut found = left_out(&recipe)?;
    // A spike makes its neighbours look wrong, so only the worst nearby is taken. The second pass finds one beside it.
    for _ in 0..2 {
        let surprise = |row: usize| found.residual[[row, 0]].powi(2) / found.variance[[row, 0]];
        let stands_out =
            |&row: &usize| surprise(row) > FAR && !others[row].iter().any(|&other| surprise(other) > surprise(row));
        let new: Vec<usize> = (0..ids.len()).filter(stands_out).collect();
        if new.is_empty() {
            break;
        }
        recipe.doubts.extend(new.iter().map(|&row| (ids[row], 10.0 * found.residual[[row, 0]].powi(2))));
        suspects.extend(new);
        found = left_out(&recipe)?;
    }
    let is_real = |&row: &usize| {
        others[row].iter().enumerate().any(|(rank, &other)| {
            let (own, theirs) = (found.residual[[row, 0]], found.residual[[other, 0]]);
            let agrees_next_door = rank < 2 && own * theirs > 0.0;
            ALONE * theirs * theirs > own * own && (agrees_next_door || !recipe.doubts.contains_key(&ids[other]))
        })
    };
    for row in suspects.into_iter().filter(is_real).collect::<Vec<_>>() {
        recipe.doubts.remove(&ids[row]);
    }
    Ok(recipe)
}
