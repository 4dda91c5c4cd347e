//! A definition's `steering`, checked against its inputs: what to look for, where not to go, and when to stop.

mod acquisition;
mod constraints;
mod cost;
mod cutoffs;
mod exposure;
mod feature;
mod lines;
mod objectives;
mod parameters;
mod standing;
mod stop;

use crate::formula::Formula;
pub use acquisition::{Acquisition, Sign};
use constraints::Constraints;
pub use cost::Cost;
pub use exposure::Exposure;
pub use feature::Feature;
pub use lines::Lines;
pub use objectives::OutputLimit;
pub use standing::{Standing, Timeline};
pub use stop::{Progress, StopAdvice, StopRules};

use crate::spec::{self, At};
use crate::{Result, Space};

/// Leases stop at about thirty years, which any clock can add.
const LONGEST_LEASE: f64 = 1e9;

#[derive(Debug, Clone)]
pub struct Steering {
    pub lease_seconds: f64,
    /// Whether a measured position may be suggested again.
    pub repeats: bool,
    pub stop: StopRules,
    pub feature: Option<Feature>,
    /// None if it was left out.
    pub scale: Option<spec::ViewScale>,
    pub acquisition: Acquisition,
    /// Outputs with their directions; none if the acquisition says.
    pub objectives: Vec<(usize, Sign)>,
    /// The names of those that readings are spent on.
    pub parameters: Vec<String>,
    pub start: Option<Vec<f64>>,
    pub constraints: Constraints,
    pub cost: Option<Cost>,
    pub lines: Option<Lines>,
    pub exposure: Option<Exposure>,
    /// The background level and the saturation, as rates.
    pub cutoffs: [f64; 2],
    /// None if it was left out.
    pub beam_check: Option<bool>,
    pub change_check: Option<bool>,
}

impl Steering {
    pub fn new(node: &At<spec::Steering>, space: &Space, formula: Option<&Formula>) -> Result<Self> {
        let lease_seconds = node.lease_seconds.map_or(3600.0, |seconds| seconds.0);
        if lease_seconds > LONGEST_LEASE {
            return Err(node.lease_seconds().refuse("it must be at most 1e9"));
        }
        let objectives = objectives::objectives(node, space)?;
        let usual = if objectives.is_empty() {
            spec::Acquisition::Adaptive
        } else {
            spec::Acquisition::Optimum(Default::default())
        };
        let acquisition = Acquisition::new(&node.acquisition().or_usual(usual))?;
        if node.stop.gain.is_some() && acquisition.goal().is_none() {
            return Err(node
                .stop()
                .gain()
                .refuse("it needs something to gain. Set `acquisition` to \"optimum\", or give `objectives`"));
        }
        let constraints = Constraints::new(&node.constraints().or_usual(Vec::new()), space)?;
        let steering = Self {
            acquisition,
            objectives,
            parameters: parameters::wanted(node, formula)?,
            start: start(&node.start(), &constraints, space)?,
            constraints,
            lease_seconds,
            repeats: node.repeats.unwrap_or(true),
            scale: node.scale.clone(),
            feature: node.feature().given().map(|feature| Feature::new(&feature, space)).transpose()?,
            stop: StopRules::new(&node.stop(), formula)?,
            cost: node.cost().given().map(|cost| Cost::new(&cost, space)).transpose()?,
            lines: node.lines().given().map(|lines| Lines::new(&lines, space)).transpose()?,
            exposure: node.exposure().given().map(|range| Exposure::new(&range)).transpose()?,
            cutoffs: cutoffs::cutoffs(node, space)?,
            beam_check: node.beam_check,
            change_check: node.change_check,
        };
        match steering.point_by_point().filter(|_| steering.lines.is_some()) {
            Some(other) => Err(node.lines().refuse(format!(
                "lines cannot go with {other}, which works one reading at a time. Leave one of the two out, or PATCH it to null"
            ))),
            None => Ok(steering),
        }
    }

    /// A setting that must see each reading before the next is taken.
    fn point_by_point(&self) -> Option<&'static str> {
        let settings = [
            (matches!(self.acquisition, Acquisition::Optimum(_)), "the search for an `optimum`"),
            (!self.parameters.is_empty(), "steering for `parameters`"),
            (self.constraints.is_safe(), "a `safe` limit"),
            (self.exposure.is_some(), "an advised `exposure`"),
            (self.change_check == Some(true), "`change_check`"),
        ];
        settings.into_iter().find(|setting| setting.0).map(|setting| setting.1)
    }

    /// The seconds that a measurement takes besides travel and advised counting. Never 0, or standing still would be
    /// worth more than any gain.
    pub fn overhead(&self) -> f64 {
        self.cost.as_ref().map_or(1.0, |cost| cost.measure_seconds).max(1e-3)
    }

    /// The counting time for a position that no model has chosen. None unless counting times are advised.
    pub fn blind_exposure(&self) -> Option<f64> {
        self.exposure.map(|exposure| exposure.blind(self.overhead()))
    }
}

fn start(node: &At<Option<spec::Position>>, constraints: &Constraints, space: &Space) -> Result<Option<Vec<f64>>> {
    match node.check(|node| node.optional(|node| space.position(node)))? {
        None if constraints.is_safe() => {
            Err(node.refuse("a `safe` limit needs a position that is known to keep it. Give the machine's present one"))
        }
        Some(x) if !space.contains(&x) => {
            Err(node.refuse("it must lie within the inputs' bounds. Widen those, or start elsewhere"))
        }
        Some(x) if !constraints.allow(&x) => Err(node.refuse(
            "it must keep `steering.constraints`, with room for any `backlash`. Loosen those, or start elsewhere",
        )),
        start => Ok(start),
    }
}
