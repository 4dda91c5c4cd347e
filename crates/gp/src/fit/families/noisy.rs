//! A smooth map whose noise changes from place to place. The local family would take a noisy patch for fine detail.

use super::local::{self, offsets::Variation};
use crate::Result;
use crate::fit::candidate::Candidate;
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::select;
use crate::fit::trial::Trial;

/// None if the noise is stated.
pub fn candidates(job: Job, base: &Trial) -> Vec<Candidate> {
    let (recipe, like) = (base.recipe.clone(), base.fitted(0));
    let fit =
        move |job: Job, monitor: &dyn Monitor| local::trial(job, recipe.clone(), &like, Variation::NOISE, monitor);
    let candidate = Candidate::new("local noise", job.design, fit).checked(is_white);
    Vec::from_iter((local::suits(job.design) && job.design.model.leaves_noise_open()).then_some(candidate))
}

/// Whether its residuals are noise, as it assumes: more than a few carry their sum of squares, and neighbours hardly
/// correlate. Passing over a narrow peak costs little on held-out readings, but leaves few residuals that agree.
fn is_white(job: Job, trial: &Trial) -> Result<bool> {
    let (left_out, nearest) = select::residuals(job, trial)?;
    let residuals = left_out.residual.column(0).mapv(|residual| if residual.is_finite() { residual } else { 0.0 });
    let with_nearest: f64 =
        nearest.iter().zip(&residuals).filter_map(|(&other, residual)| Some(residual * residuals[other?])).sum();
    let squares = residuals.pow2().sum();
    Ok(squares * squares > 4.0 * residuals.powi(4).sum() && with_nearest < 0.25 * squares)
}
