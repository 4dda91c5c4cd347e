//! When enough has been measured.

use super::parameters::check_name;
use super::standing::Standing;
use crate::formula::Formula;
use serde::Serialize;
use std::collections::BTreeMap;

use crate::Result;
use crate::spec::{self, At};

/// How good the map is, over the positions that can be measured. None while the readings are too few to say.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Progress {
    /// The map's root-mean-square error, estimated from leave-one-out residuals, over its standard deviation.
    pub relative_error: Option<f64>,
    /// What the rule `relative_error` judges: an upper bound on that, the highest over the last 15 % of the run.
    pub relative_error_bound: Option<f64>,
    /// Whether the readings reach all over the region and show more than background. Until then no error is believed.
    #[serde(skip)]
    pub is_surveyed: bool,
    #[serde(skip)]
    pub standing: Standing,
    /// The largest posterior standard deviation of any output, in data units.
    pub max_std: Option<f64>,
    /// What the rule `gain` judges, and only known where that is set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gain: Option<f64>,
    /// What the rule `parameter_std` judges, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameter_std: BTreeMap<String, f64>,
    /// Whether the readings are enough to have tested the formula.
    #[serde(skip)]
    pub is_tested: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct StopAdvice {
    pub advised: bool,
    /// The name of the first rule that is met.
    pub reason: Option<String>,
}

/// A definition's `steering.stop`.
#[derive(Debug, Clone)]
pub struct StopRules {
    observations: Option<usize>,
    seconds: Option<f64>,
    max_std: Option<f64>,
    relative_error: Option<f64>,
    pub gain: Option<f64>,
    pub parameter_std: BTreeMap<String, f64>,
}

impl StopRules {
    pub(super) fn new(node: &At<spec::StopRules>, formula: Option<&Formula>) -> Result<Self> {
        let observations = node.observations().given().map(|count| count.count(1..=1_000_000_000_000)).transpose()?;
        let [seconds, max_std, relative_error, gain] =
            [node.seconds, node.max_std, node.relative_error, node.gain].map(|goal| Some(goal?.0));
        let goals = node.parameter_std();
        let goal = |(name, goal): (&str, At<spec::Positive>)| {
            check_name(formula, name, goal.pointer()).map(|()| (name.to_owned(), goal.0))
        };
        let parameter_std = goals.entries().into_iter().map(goal).collect::<Result<_>>()?;
        Ok(Self { observations, seconds, max_std, relative_error, gain, parameter_std })
    }

    pub fn are_set(&self) -> bool {
        self.observations.is_some() || self.seconds.is_some() || self.need_progress()
    }

    /// Whether any rule needs the model.
    pub fn need_progress(&self) -> bool {
        self.max_std.is_some() || self.relative_error.is_some() || self.gain.is_some() || !self.parameter_std.is_empty()
    }

    /// `seconds` count from the first reading. Without `progress`, only the count and the time are judged.
    pub fn advise(&self, observations: usize, seconds: f64, progress: Option<&Progress>) -> StopAdvice {
        let gain = progress.and_then(|progress| progress.gain);
        let are_known =
            progress.filter(|progress| progress.is_tested && !self.parameter_std.is_empty()).is_some_and(|progress| {
                self.parameter_std
                    .iter()
                    .all(|(name, goal)| progress.parameter_std.get(name).is_some_and(|std| std <= goal))
            });
        let progress = progress.filter(|progress| progress.is_surveyed);
        let within =
            |goal: Option<f64>, reached: Option<f64>| goal.zip(reached).is_some_and(|(goal, reached)| reached <= goal);
        let rules = [
            ("observations", self.observations.is_some_and(|goal| observations >= goal)),
            ("seconds", self.seconds.is_some_and(|goal| seconds >= goal)),
            ("max_std", within(self.max_std, progress.and_then(|progress| progress.max_std))),
            (
                "relative_error",
                within(self.relative_error, progress.and_then(|progress| progress.relative_error_bound)),
            ),
            ("gain", within(self.gain, gain)),
            ("parameter_std", are_known),
        ];
        let reason = rules.iter().find(|rule| rule.1).map(|rule| rule.0.to_owned());
        StopAdvice { advised: reason.is_some(), reason }
    }
}
