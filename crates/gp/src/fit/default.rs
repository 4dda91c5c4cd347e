//! The model that a definition stands for: the families propose what it leaves open, and one rule chooses.

use super::candidate::Candidate;
use super::families::{self, Proposal};
use super::job::Job;
use super::monitor::{Monitor, Silent, Stage};
use super::optimize::attempts::tolerate;
use super::refine::outliers;
use super::select::{Loss, Scorer, names};
use super::trial::Trial;
use crate::Result;
use crate::model::validation::Validation;
use crate::observe::View;

/// The standard errors by which a candidate must lead one that comes before it. Fewer follow luck from one refit to the
/// next, and more keep a worse model for longer; `benches/savings.py` measures both.
const LEAD: f64 = 0.5;

pub struct Chosen {
    /// Its `whole` is left out.
    pub candidate: Candidate,
    pub trial: Trial,
    /// None if there was nothing to choose.
    pub validation: Option<Validation>,
}

pub fn default_model(job: Job, monitor: &dyn Monitor) -> Result<Chosen> {
    let Proposal { base, mut candidates } = families::propose(job, &Stage::new(monitor, 0.0, 0.6))?;
    let unchosen =
        |trial: Trial| Chosen { candidate: Candidate::fitted("", job.design, &trial), trial, validation: None };
    if candidates.is_empty() {
        return Ok(unchosen(base));
    }
    let believed = outliers::believed(job.readings, [&base.recipe]);
    let (earlier, is_logarithmic) =
        (job.previous.and_then(|fit| fit.validation.as_ref()), matches!(job.design.view(&believed), View::Log { .. }));
    let mut validation = Validation::continuing(earlier, &job.design.model, is_logarithmic, believed.len());
    Scorer::new(Job { readings: &believed, ..job }, Loss::MapError).top_up(&mut validation, &candidates, monitor)?;
    monitor.progress(0.85);

    let has_factor = job.readings.outputs() == 1 && base.recipe.likelihood(job.design).has_residuals();
    // One that cannot be fitted to all the readings, or fails its check, gives way to the next.
    while let Some(index) = validation.choice(&names(&candidates), LEAD) {
        let mut candidate = candidates.remove(index);
        let whole = match candidate.whole.take() {
            Some(whole) => Ok(whole),
            None => {
                candidate.fit(job.readings, false, &Silent(monitor)).and_then(|trial| outliers::reviewed(job, trial))
            }
        };
        let factor = if has_factor { validation.calibrate(&candidate.name) } else { 1.0 };
        if let Some(trial) = tolerate(whole)?
            && tolerate((candidate.check)(job, &trial))? == Some(true)
            && let factor = factor.max(trial.process.prior.optimism(job.readings.len()))
            && let Some(trial) = tolerate(trial.scaled(job, factor))?
        {
            return Ok(Chosen { candidate, trial, validation: Some(validation) });
        }
    }
    Ok(unchosen(base))
}
