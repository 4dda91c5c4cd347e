//! One thing that an experiment sets.

use std::f64::consts::LOG10_E;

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
    /// Whether the model sees its decimal logarithm.
    pub log: bool,
    /// How near is the same position, at `min`.
    pub tolerance: f64,
    /// Whether the tolerance grows in proportion to the value.
    relative: bool,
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
        let (name, unit, periodic) = (node.name.clone(), node.unit.clone(), node.periodic.unwrap_or(false));
        let log = node.scale == Some(spec::Spacing::Log);
        if log && (min < 1e-100 || max.log10() <= min.log10()) {
            return Err(node.min().refuse(
                "on a log scale it must be greater than 0, and a smaller part of max. Change it, or leave `scale` out",
            ));
        }
        if log && periodic {
            return Err(node
                .scale()
                .refuse("a periodic input must be on a linear scale. Leave `scale` or `periodic` out"));
        }
        let stated = node.tolerance.map(|given| given.0).or(step.map(|step| step / 2.0));
        let input =
            Self { name, min, max, unit, step, periodic, log, tolerance: 0.0, relative: log && stated.is_none() };
        Ok(Self { tolerance: stated.unwrap_or(1e-3 * input.per_unit(min)), ..input })
    }

    /// A value as the model sees it. One too small for a logarithm counts as a millionth of `min`.
    pub(crate) fn to_model(&self, x: f64) -> f64 {
        if self.log { x.max(1e-6 * self.min).log10() } else { x }
    }

    /// d[`Self::to_model`]/dx
    pub(crate) fn model_slope(&self, x: f64) -> f64 {
        if self.log { LOG10_E / x.max(1e-6 * self.min) } else { 1.0 }
    }

    /// The linear input that the model sees.
    pub(super) fn for_model(&self) -> Self {
        let (min, max) = (self.to_model(self.min), self.to_model(self.max));
        if self.log {
            Self { min, max, step: None, log: false, tolerance: 1e-3 * (max - min), relative: false, ..self.clone() }
        } else {
            self.clone()
        }
    }

    fn model_range(&self) -> f64 {
        self.to_model(self.max) - self.to_model(self.min)
    }

    /// How far a value lies from `min` towards `max`, as the model sees it: 0 at one and 1 at the other.
    pub(crate) fn to_unit(&self, x: f64) -> f64 {
        (self.to_model(x) - self.to_model(self.min)) / self.model_range()
    }

    /// dx/du at `x`, u being [`Self::to_unit`].
    pub(crate) fn per_unit(&self, x: f64) -> f64 {
        self.model_range() / self.model_slope(x)
    }

    /// `x` moved by a `fraction` of the range, as the model sees it.
    pub(crate) fn moved(&self, x: f64, fraction: f64) -> f64 {
        self.moved_within([self.min, self.max], x, fraction)
    }

    /// `x` moved by a `fraction` of the way from `low` to `high`.
    pub(crate) fn moved_within(&self, [low, high]: [f64; 2], x: f64, fraction: f64) -> f64 {
        if self.log { x * (high / low).powf(fraction) } else { x + fraction * (high - low) }
    }

    /// The `index`th of `count` + 1 evenly spaced values from `min` to `max`.
    pub(super) fn node(&self, index: usize, count: usize) -> f64 {
        match index {
            _ if index == count => self.max,
            _ if self.log => self.moved(self.min, index as f64 / count as f64),
            _ => self.min + index as f64 * (self.range() / count as f64),
        }
    }

    pub(crate) fn tolerance_at(&self, x: f64) -> f64 {
        if self.relative { self.tolerance * (x / self.min).max(0.0) } else { self.tolerance }
    }

    pub fn range(&self) -> f64 {
        self.max - self.min
    }

    /// [`Self::distance`] as the model sees it, with the range as the unit.
    pub fn unit_distance(&self, a: f64, b: f64) -> f64 {
        if self.log { (self.to_unit(a) - self.to_unit(b)).abs() } else { self.distance(a, b) / self.range() }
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
