//! The kinds of model that a definition may leave open. Each family fits its own, and proposes candidates.

pub mod formula;
mod like;
pub mod local;
mod noisy;
mod spectral;
pub mod stationary;
mod strings;
pub mod symmetric;
mod transforms;

use super::candidate::Candidate;
use super::job::Job;
use super::monitor::{Monitor, Stage};
use super::optimize::attempts::tolerate;
use super::refine::labels;
use super::trial::Trial;
use crate::model::defaults::has_basis;
use crate::{Result, spec};

pub struct Proposal {
    /// The fit that says which readings are outliers, and that stands if no candidate does.
    pub base: Trial,
    /// In order of preference.
    pub candidates: Vec<Candidate>,
}

/// The stated kernel, or else the first that is tried, with the transform and the outliers that suit it.
pub fn base(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    match job.design.labels() {
        Some(_) => labels::fit(job, monitor),
        None if has_basis(&job.design.model, &job.design.frame) => spectral::fit(job, monitor),
        None => stationary::fit(job, monitor),
    }
}

pub fn propose(job: Job, monitor: &dyn Monitor) -> Result<Proposal> {
    if !job.design.follows_earlier() {
        return by_itself(job, monitor);
    }
    let (design, base) = like::best(job, |job| base(job, &Stage::new(monitor, 0.0, 0.5)))?;
    if design.model.kernel.is_some() || job.readings.len() < design.fewest_to_judge() {
        return Ok(Proposal { base, candidates: Vec::new() });
    }
    // The default model is there for when the earlier maps mislead. Unless they raise the evidence, it stands alone.
    let alone = tolerate(by_itself(
        Job { design: &design.with_model(&job.design.model.alone())?, ..job },
        &Stage::new(monitor, 0.5, 1.0),
    ))?;
    let others = match alone {
        Some(alone) if alone.base.score + like::LIKENESS_COST > base.score => return Ok(alone),
        alone => alone.map(|alone| alone.candidates).unwrap_or_default(),
    };
    let candidates = [like::candidates(Job { design: &design, ..job }, &base), others].concat();
    Ok(Proposal { base, candidates })
}

fn by_itself(job: Job, monitor: &dyn Monitor) -> Result<Proposal> {
    let design = job.design;
    let is_open = design.model.kernel.is_none() && job.readings.len() >= design.fewest_to_judge();
    let declares = is_open && design.model.has_symmetry();
    let stated = base(job, &Stage::new(monitor, 0.0, if declares { 0.5 } else { 1.0 }))?;
    if declares && job.readings.outputs() == 1 && local::suits(design) && symmetric::is_tested(job, &stated) {
        // A tie goes to the symmetry.
        let without =
            Job { design: &design.with_model(&spec::Model { symmetry: None, ..design.model.clone() })?, ..job };
        if let Some(base) = tolerate(base(without, &Stage::new(monitor, 0.5, 1.0)))? {
            let candidates = [symmetric::candidates(job, &stated, without, &base), plain(without, &base)].concat();
            return Ok(Proposal { base, candidates });
        }
    }
    Ok(Proposal { candidates: if is_open && !declares { plain(job, &stated) } else { Vec::new() }, base: stated })
}

/// The candidates of a model that names neither a kernel nor a symmetry.
fn plain(job: Job, base: &Trial) -> Vec<Candidate> {
    match job.readings.outputs() {
        // A label says so little that local fields may trace a wrong one.
        1 if job.design.takes_labels() => [stationary::candidates(job, base), local::candidates(job, base)].concat(),
        1 => [local::candidates(job, base), stationary::candidates(job, base), noisy::candidates(job, base)].concat(),
        _ => spectral::candidates(job, base),
    }
}
