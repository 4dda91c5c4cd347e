//! Fitting a model that has strings. Its likelihood has many peaks, so the boundaries are first put where the
//! readings change and each piece is started from its own; an open number of strings is chosen by BIC.

mod layout;
mod series;
#[cfg(test)]
mod tests;

use crate::math::budget;
use layout::{Laid, Layout};
use rayon::prelude::*;
use series::Series;

use crate::engine::{self, Wanted};
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::attempts::{best_by, tolerate};
use crate::fit::optimize::search::affordable;
use crate::fit::trial::{TRANSFORM_COST, Trial};
use crate::math::stats::subset;
use crate::model::Recipe;
use crate::observe::Observed;
use crate::spec::StringCount;
use crate::{Fitted, Result};

/// Strings are laid out on as many readings as give a likelihood in this many operations, up to [`budget::QUADRATIC`].
const LAYOUT_WORK: f64 = 6e7;

/// `auto` tries up to so many strings on a coordinate, while each can have this many readings.
const MOST_CHOSEN: usize = 12;
const READINGS_PER_STRING: usize = 8;

/// Whether the design has strings with anything to learn.
pub fn suit(job: Job) -> bool {
    let prior = &job.design.blank;
    !prior.strands.all.is_empty() && !prior.params.learned().is_empty()
}

/// The best fit of `recipe`. Its transform was chosen before the strings were laid out, so it must beat the plain one again.
pub fn best_trial(job: Job, recipe: Recipe, monitor: &dyn Monitor) -> Result<Trial> {
    let mut transforms = vec![job.design.first_recipe(job.readings).transform, recipe.transform];
    transforms.dedup();
    let attempt = |(index, &transform)| {
        let (recipe, stage) = (recipe.with_transform(transform), Stage::nth(monitor, index, transforms.len()));
        let laid = laid_out(job, recipe, &Stage::new(&stage, 0.0, 0.8))?;
        let (recipe, starts) = (laid.recipe.as_ref().clone(), job.options.starts.unwrap_or(1));
        Trial::run(job, recipe, Some(&laid), starts, &Stage::new(&stage, 0.8, 1.0)).map(|trial| (index, trial))
    };
    let score = |(index, trial): &(usize, Trial)| trial.score - TRANSFORM_COST * *index as f64;
    Ok(best_by(transforms.iter().enumerate().map(attempt), score)?.1)
}

/// The readings that the strings are laid out on.
struct Bench<'a> {
    job: Job<'a>,
    observed: Observed,
    /// For each coordinate.
    series: Vec<Option<Series>>,
    monitor: &'a dyn Monitor,
}

fn laid_out(job: Job, recipe: Recipe, monitor: &dyn Monitor) -> Result<Fitted> {
    let (design, all) = (job.design, recipe.observe_all(job.design, job.readings));
    let some = |count: usize| all.select(&subset(all.len(), count.min(budget::QUADRATIC), design.seed));
    let (observed, many) = (some(affordable(&design.blank, all.len(), LAYOUT_WORK)), some(all.len()));
    // Lines of a grid survive only in the whole.
    let source = if design.frame.inputs() > 1 && all.len() <= 50 * budget::QUADRATIC { &all } else { &many };
    let along =
        |coordinate| Series::along(source, &design.frame, coordinate).filter(|s| s.t.len() <= budget::QUADRATIC);
    let or_fewer = |coordinate| along(coordinate).or_else(|| Series::along(&many, &design.frame, coordinate));
    let bench = Bench { job, observed, series: (0..=design.frame.inputs()).map(or_fewer).collect(), monitor };

    let (mut best, strands) = (bench.lay(recipe, None)?, &design.blank.strands.all);
    for (index, strand) in strands.iter().enumerate().filter(|entry| entry.1.open) {
        let readings = bench.series[strand.coordinate].as_ref().map_or(0, |series| series.t.len());
        let most = (readings.min(bench.observed.len()) / READINGS_PER_STRING).min(MOST_CHOSEN);
        // A burst needs two boundaries at once, so one step that does not pay is not yet the end.
        let mut chosen = 1;
        for count in 2..=most {
            monitor.progress((index as f64 + 1.0 - 1.0 / count as f64) / strands.len() as f64);
            let mut recipe = best.0.recipe.as_ref().clone();
            strand.options_in(&mut recipe.model).strings = Some(StringCount::Stated(count.into()));
            let found = match bench.lay(recipe, Some((&best.0, &strand.pointer))) {
                Err(error) if error.kind == crate::ErrorKind::TooLarge => break,
                found => tolerate(found)?,
            };
            match found.filter(|found| found.1 > best.1) {
                Some(found) => (best, chosen) = (found, count),
                None if count >= chosen + 2 => break,
                None => {}
            }
        }
    }
    Ok(best.0)
}

impl Bench<'_> {
    /// The best numbers for `recipe`, and their log likelihood less BIC's price for them. With `onward`, all starts
    /// as in that fit but for the strand at that pointer.
    fn lay(&self, recipe: Recipe, onward: Option<(&Fitted, &str)>) -> Result<(Fitted, f64)> {
        let (observed, prior) = (&self.observed, recipe.prior(self.job.design, &self.observed)?);
        let fresh = prior.strands.all.iter().filter(|strand| onward.is_none_or(|onward| onward.1 == strand.pointer));
        let strands: Vec<Laid> =
            fresh.filter_map(|s| Some((s.as_ref(), self.series[s.coordinate].as_ref()?))).collect();
        let layout = Layout { prior: &prior, observed, strands: &strands, monitor: self.monitor };
        let theta = onward.map_or_else(|| prior.params.starts(), |onward| prior.params.with_values(&onward.0.values));
        let mut starts = vec![layout.seeded(theta.clone(), true)];
        if prior.strands.all.len() == 1 {
            starts.push(layout.seeded(theta, false));
        }
        let alike = |last: &&Fitted| last.recipe.model == recipe.model && last.recipe.transform == recipe.transform;
        starts.extend(self.job.previous.filter(alike).map(|last| prior.params.with_values(&last.values)));
        starts.dedup();
        let found: Vec<_> = starts.par_iter().map(|start| layout.polished(start)).collect();
        let process = if strands.is_empty() {
            crate::prior::Process::new(&prior, starts.swap_remove(0))
        } else {
            layout.process(best_by(found, |optimum| optimum.value)?)
        };
        let likelihood = engine::likelihood(&process, observed, Wanted { gradient: false, best_scale: false })?.value;
        let price = 0.5 * prior.params.learned().len() as f64 * (observed.cells().count() as f64).ln();
        Ok((Fitted::new(recipe, &process, observed.len()), likelihood - price))
    }
}
