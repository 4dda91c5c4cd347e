//! One thing that an experiment sets.

use crate::Result;
use crate::spec::{self, At};

#[derive(Debug, Clone, PartialEq)]
pub struct Input {
    pub name: String,
    pub min: f64,
    pub max: f64,
    pub unit: Option<String>,
    /// Suggestions lie on min + k·step.
    pub step: Option<f64>,
    /// `max` is `min` again.
    pub periodic: bool,
    /// How near is the same position.
    pub tolerance: f64,
}

impl Input {
    pub(super) fn new(node: &At<spec::Input>) -> Result<Self> {
        let (min, max, step) = (node.min, node.max, node.step.map(|step| step.0));
        if max - min < 1e-100 {
            return Err(node.max().refuse(format!("it must be greater than min, {min}")));
        }
        if step.is_some_and(|step| step > (max - min) * (1.0 + 1e-9)) {
            return Err(node.step().refuse(format!("it must not exceed the range, {}", max - min)));
        }
        let tolerance = node.tolerance.map_or(step.map_or(1e-3 * (max - min), |step| step / 2.0), |given| given.0);
        let (name, unit, periodic) = (node.name.clone(), node.unit.clone(), node.periodic.unwrap_or(false));
        Ok(Self { name, min, max, unit, step, periodic, tolerance })
    }

    /// How far a value lies from `min` towards `max`, as the model sees it: 0 at one and 1 at the other.
    pub(crate) fn to_unit(&self, x: f64) -> f64 {
        (x - self.min) / self.range()
    }

    /// The value a `fraction` of the way from `low` to `high`, as the model sees it.
    pub(crate) fn between(&self, [low, high]: [f64; 2], fraction: f64) -> f64 {
        low + fraction * (high - low)
    }

    /// `x` moved by a `fraction` of the range, as the model sees it.
    pub(crate) fn moved(&self, x: f64, fraction: f64) -> f64 {
        self.moved_within([self.min, self.max], x, fraction)
    }

    /// `x` moved by a `fraction` of the way from `low` to `high`.
    pub(crate) fn moved_within(&self, [low, high]: [f64; 2], x: f64, fraction: f64) -> f64 {
        x + fraction * (high - low)
    }

    /// dx/du at `x`, u being [`Self::to_unit`].
    pub(crate) fn per_unit(&self, _x: f64) -> f64 {
        self.range()
    }

    pub fn range(&self) -> f64 {
        self.max - self.min
    }

    /// [`Self::distance`] as the model sees it, with the range as the unit.
    pub(crate) fn unit_distance(&self, a: f64, b: f64) -> f64 {
        self.distance(a, b) / self.range()
    }

    /// How far apart two values are: the short way round, if the input is periodic.
    pub fn distance(&self, a: f64, b: f64) -> f64 {
        let direct = (a - b).abs();
        if !self.periodic {
            return direct;
        }
        let within_a_turn = direct % self.range();
        within_a_turn.min(self.range() - within_a_turn)
    }
}
