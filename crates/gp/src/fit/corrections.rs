//! What a fit concludes about single readings: the count to expect at each, and which are spurious.

use super::job::Job;
use super::monitor::{Monitor, Stage};
use super::outliers;
use super::trial::Trial;
use crate::prior::Counting;
use crate::{Result, engine};

/// Expected counts and hyperparameters depend on each other, and settle within this many rounds.
const COUNTING_ROUNDS: usize = 2;

/// `trial` with its readings' noise corrected, and its hyperparameters refitted to suit.
pub fn corrected(job: Job, trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let trial = with_expected_counts(job, trial, &Stage::nth(monitor, 0, 2))?;
    outliers::settled(job, trial, &Stage::nth(monitor, 1, 2))
}

fn with_expected_counts(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    if job.design.counting != Some(Counting::Expected) {
        return Ok(trial);
    }
    let (readings, outputs) = (job.readings, (0..job.readings.outputs()).collect::<Vec<_>>());
    for round in 0..COUNTING_ROUNDS {
        let observed = trial.recipe.observe(job.design, readings, 0..readings.len());
        let Ok(means) = engine::condition(&trial.process, &observed)?.mean(observed.x.view(), &outputs) else { break };
        let mut recipe = trial.recipe.clone();
        let rates =
            means.rows().into_iter().map(|row| row.iter().map(|&mean| trial.recipe.transform.undo(mean).0).collect());
        recipe.expected = readings.ids().iter().copied().zip(rates).collect();
        trial =
            Trial::run(job, recipe, Some(&trial.fitted(readings)), 1, &Stage::nth(monitor, round, COUNTING_ROUNDS))?;
    }
    Ok(trial)
}
