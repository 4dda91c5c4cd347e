//! A model that may be chosen, with the way to fit it to any readings.

use crate::math::budget;
use std::sync::Arc;

use super::job::{FitOptions, Job};
use super::monitor::Monitor;
use super::trial::Trial;
use crate::{Design, Readings, Result};

type Check = fn(Job, &Trial) -> Result<bool>;
type Fit = dyn Fn(Job, &dyn Monitor) -> Result<Trial> + Send + Sync;

#[derive(Clone)]
pub struct Candidate {
    /// The same from one refit to the next.
    pub name: String,
    pub design: Arc<Design>,
    fit: Arc<Fit>,
    /// Its fit to all the readings, if that is at hand.
    pub whole: Option<Trial>,
    /// Whether that fit bears out what the candidate assumes.
    pub check: Check,
}

impl Candidate {
    pub fn new(
        name: &str,
        design: &Arc<Design>,
        fit: impl Fn(Job, &dyn Monitor) -> Result<Trial> + Send + Sync + 'static,
    ) -> Self {
        Self { name: name.into(), design: Arc::clone(design), fit: Arc::new(fit), whole: None, check: |_, _| Ok(true) }
    }

    /// A `trial` of all the readings. It is fitted to others by one climb from where it stands.
    pub fn fitted(name: &str, design: &Arc<Design>, trial: &Trial) -> Self {
        Self { whole: Some(trial.clone()), ..Self::climbing(name, design, trial.recipe.model.clone(), trial) }
    }

    /// A `model` with the rest of a trial's recipe, which is fitted by one climb from the numbers that they share.
    pub fn climbing(name: &str, design: &Arc<Design>, model: crate::spec::Model, like: &Trial) -> Self {
        let (recipe, like) = (crate::model::Recipe { model, ..like.recipe.clone() }, like.fitted(0));
        Self::new(name, design, move |job, monitor| {
            let most = if job.is_validating { (budget::HURRIED / job.readings.outputs()).max(40) } else { usize::MAX };
            Trial::run(Job { readings: &job.at_most(most), ..job }, recipe.clone(), Some(&like), 1, monitor)
        })
    }

    pub fn checked(self, check: Check) -> Self {
        Self { check, ..self }
    }

    pub fn named(&self, name: &str) -> Self {
        Self { name: name.into(), ..self.clone() }
    }

    /// To the readings outside a fold if it `is_validating`, and else to all.
    pub fn fit(&self, readings: &Readings, is_validating: bool, monitor: &dyn Monitor) -> Result<Trial> {
        let options = &FitOptions::default();
        (self.fit)(Job { is_validating, ..Job::new(&self.design, readings, None, options) }, monitor)
    }
}
