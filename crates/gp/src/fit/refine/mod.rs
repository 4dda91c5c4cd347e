//! What a fit concludes about single readings: the count to expect at each, which are outliers, and the sites of labels.

pub mod labels;
pub mod outliers;

use super::job::Job;
use super::monitor::{Monitor, Stage};
use super::trial::Trial;
use crate::observe::likelihood::Counting;
use crate::{Result, engine};

/// These findings and the hyperparameters depend on each other, and settle within this many rounds.
const ROUNDS: usize = 2;

/// `trial` with its readings' noise corrected, and its hyperparameters refitted to suit.
pub fn refined(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    let refitted = |recipe, trial: &Trial, round| {
        Trial::run(job, recipe, Some(&trial.fitted(0)), 1, &Stage::nth(monitor, round, 2 * ROUNDS))
    };
    for round in (0..ROUNDS).filter(|_| job.design.counting == Some(Counting::Expected)) {
        let (observed, outputs) =
            (trial.recipe.observe_all(job.design, job.readings), Vec::from_iter(0..job.readings.outputs()));
        let Ok(means) = engine::condition(&trial.process, &observed)?.mean(observed.x.view(), &outputs) else { break };
        let mut recipe = trial.recipe.clone();
        let rates =
            means.rows().into_iter().map(|row| row.iter().map(|&mean| trial.recipe.transform.undo(mean).0).collect());
        recipe.expected = job.readings.ids().iter().copied().zip(rates).collect();
        trial = refitted(recipe, &trial, round)?;
    }
    // A large spike inflates the noise and hides smaller ones, which a further round finds.
    for round in 0..ROUNDS {
        let Some(recipe) = outliers::judged(job, &trial)? else { break };
        trial = refitted(recipe, &trial, ROUNDS + round)?;
    }
    Ok(trial)
}
