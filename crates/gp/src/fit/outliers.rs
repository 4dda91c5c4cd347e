//! Spikes and dead pixels get so much noise that they no longer count. Each fit judges afresh, so a narrow peak is
//! believed as soon as a reading beside it bears it out.

use super::job::Job;
use super::monitor::{Monitor, Stage};
use super::trial::Trial;
use crate::Result;
use crate::engine::{self, Cache};
use crate::math::stats::{quantile, sorted};
use crate::model::Recipe;
use crate::prior::Process;

/// A large spike inflates the noise and hides smaller ones, which a further round finds.
const ROUNDS: usize = 2;
const PASSES: usize = 2;
/// With fewer readings, anything may be a feature.
const FEWEST: usize = 20;
/// Judging conditions on all the readings several times. Past this work, that of some 5,000 under the exact engine, the
/// last findings stand.
const MOST_WORK: f64 = 1.3e11;
/// A spurious reading's squared residual exceeds its variance by the first factor, and its neighbours' by the second.
const FAR: f64 = 20.0;
const ALONE: f64 = 16.0;
/// The further variance of a doubted reading, over its squared residual.
const OUTLIER_INFLATION: f64 = 100.0;

/// A reading far from the median of its neighbours.
pub struct Spike {
    pub row: usize,
    median: f64,
}

/// A model that the user chose is taken at its word.
fn applies(job: Job) -> bool {
    job.design.model.kernel.is_none() && job.readings.outputs() == 1 && job.readings.len() >= FEWEST
}

fn is_too_costly(job: Job) -> bool {
    engine::cost(&job.design.blank, job.readings.len()).work > MOST_WORK
}

/// The suspects that need no model. A model fitted with them would shorten its lengths until none stood out.
pub fn spikes(job: Job) -> Vec<Spike> {
    if !applies(job) || is_too_costly(job) {
        return Vec::new();
    }
    let rate = |row: usize| job.readings.rate(row, 0);
    let judge = |(row, others): (usize, &Vec<usize>)| {
        let median = quantile(&sorted(others.iter().map(|&other| rate(other))), 0.5);
        let offset = |row: usize| rate(row) - median;
        // Another spike may be among the neighbours, but one next door on the same side is the same feature.
        let scatter = quantile(&sorted(others.iter().map(|&other| offset(other).abs())), 0.8);
        let is_shared = others.first().is_some_and(|&other| offset(other) / offset(row) > ALONE.sqrt().recip());
        (offset(row).powi(2) > ALONE * scatter * scatter && !is_shared).then_some(Spike { row, median })
    };
    job.design.space.neighbours_among(job.readings.positions()).iter().enumerate().filter_map(judge).collect()
}

/// Doubts the `spikes` until [`settled`] has judged them.
pub fn set_aside(job: Job, spikes: &[Spike], recipe: &mut Recipe) {
    if applies(job) && is_too_costly(job) {
        recipe.outlier_variances =
            job.previous.map(|previous| previous.recipe.outlier_variances.clone()).unwrap_or_default();
    }
    let transform = recipe.transform;
    for &Spike { row, median } in spikes {
        let offset = transform.apply(job.readings.rate(row, 0)).0 - transform.apply(median).0;
        recipe.outlier_variances.insert(job.readings.ids()[row], OUTLIER_INFLATION * offset * offset);
    }
}

/// `trial`, refitted for as long as its own predictions change which readings are doubted.
pub fn settled(job: Job, mut trial: Trial, monitor: &dyn Monitor) -> Result<Trial> {
    if !applies(job) || is_too_costly(job) {
        return Ok(trial);
    }
    let others = job.design.space.neighbours_among(job.readings.positions());
    for round in 0..ROUNDS {
        let recipe = judged(job, &trial, &others)?;
        if recipe.outlier_variances.keys().eq(trial.recipe.outlier_variances.keys()) {
            break;
        }
        trial = Trial::run(job, recipe, Some(&trial.fitted(job.readings)), 1, &Stage::nth(monitor, round, ROUNDS))?;
    }
    Ok(trial)
}

/// The trial's recipe, doubting each reading that is far from its prediction while, once it is set aside, none of the
/// `others` near it bears it out.
fn judged(job: Job, trial: &Trial, others: &[Vec<usize>]) -> Result<Recipe> {
    let ids = job.readings.ids();
    let left_out = |recipe: &Recipe| {
        engine::condition(&trial.process, &recipe.observe(job.design, job.readings, 0..ids.len()))?
            .leave_one_out(&mut Cache::default())
    };
    let (mut recipe, mut found) = (trial.recipe.clone(), left_out(&trial.recipe)?);
    // A spike makes its neighbours look wrong, so only the worst nearby is taken. A further pass finds one beside it.
    for _ in 0..PASSES {
        let surprise = |row: usize| found.residual[[row, 0]].powi(2) / found.variance[[row, 0]];
        let stands_out =
            |&row: &usize| surprise(row) > FAR && !others[row].iter().any(|&other| surprise(other) > surprise(row));
        let new: Vec<usize> = (0..ids.len()).filter(stands_out).collect();
        if new.is_empty() {
            break;
        }
        recipe
            .outlier_variances
            .extend(new.into_iter().map(|row| (ids[row], OUTLIER_INFLATION * found.residual[[row, 0]].powi(2))));
        found = left_out(&recipe)?;
    }
    let spurious = |row: usize| {
        let (own, outlier_variance) = (found.residual[[row, 0]], *recipe.outlier_variances.get(&ids[row])?);
        let bears_out = |(rank, &other): (usize, &usize)| {
            let theirs = found.residual[[other, 0]];
            let agrees_next_door = rank == 0 && own * theirs > 0.0;
            ALONE * theirs * theirs > own * own
                && (agrees_next_door || !recipe.outlier_variances.contains_key(&ids[other]))
        };
        let is_far = own * own > FAR * (found.variance[[row, 0]] - outlier_variance);
        (is_far && !others[row].iter().enumerate().any(bears_out)).then_some((ids[row], outlier_variance))
    };
    recipe.outlier_variances = (0..ids.len()).filter_map(spurious).collect();
    Ok(recipe)
}

/// The `local` trial, which was learned without the readings that `stationary` doubts, doubting those of them that are
/// far from its own prediction too.
pub fn carried_over(job: Job, stationary: &Trial, mut local: Trial) -> Result<Trial> {
    let (ids, doubts) = (job.readings.ids(), &stationary.recipe.outlier_variances);
    let (doubted, believed): (Vec<usize>, Vec<usize>) = (0..ids.len()).partition(|&row| doubts.contains_key(&ids[row]));
    local.recipe.outlier_variances.clear();
    if doubted.is_empty() {
        return Ok(local);
    }
    let all = local.recipe.observe(job.design, job.readings, 0..ids.len());
    let (suspects, Process { prior, theta }) = (all.select(&doubted), &local.process);
    let expected = engine::condition(&local.process, &all.select(&believed))?.moments(suspects.x.view(), &[0], None)?;
    for (place, &row) in doubted.iter().enumerate() {
        let told = suspects.noise_variance[[place, 0]];
        let noise = prior.noise.variance(theta, suspects.position(place), 0).filter(|_| told.is_nan());
        let squared = (suspects.values[[place, 0]] - expected.mean[[place, 0]]).powi(2);
        if squared > FAR * (expected.variance[[place, 0]] + noise.map_or(told, |own| theta[own])) {
            local.recipe.outlier_variances.insert(ids[row], OUTLIER_INFLATION * squared);
        }
    }
    Ok(local)
}
