//! One thing that an experiment sets.

use std::f64::consts::LOG10_E;

use crate::Result;
use crate::json::{Node, unknown};
use crate::spec::{self, At, Spec};

/// Each choice is a feature of the kernel, and needs readings of its own.
const MOST_CHOICES: usize = 32;
/// Any two choices are this share of a range apart.
pub(super) const CHOICE_DISTANCE: f64 = 0.5;

/// A motor that is sent somewhere stops within this share of its range.
const SLIP: f64 = 0.05;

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
    /// If it has any, its value is the index of one.
    pub choices: Vec<String>,
    /// Whether it is read but not set.
    pub context: bool,
    /// A position is approached from itself less this. It is 0 if either side will do.
    pub backlash: f64,
    /// How near is the same position, at `min`.
    pub tolerance: f64,
    /// Whether the tolerance grows in proportion to the value.
    relative: bool,
    /// Whether the tolerance was stated, or follows from a step.
    is_exacting: bool,
}

impl Input {
    pub(super) fn new(node: &At<spec::Input>) -> Result<Self> {
        let choices = node.choices().given().map(|list| read_choices(node, &list)).transpose()?.unwrap_or_default();
        let (min, max, step) = match choices.len() {
            0 => (
                node.min().check(|end| end.number())?,
                node.max().check(|end| end.number())?,
                node.step.map(|step| step.0),
            ),
            count => (0.0, (count - 1) as f64, Some(1.0)),
        };
        if max - min < 1e-100 && max != min {
            return Err(node
                .max()
                .refuse(format!("it must be greater than min, {min}, or equal to it to park the input")));
        }
        let step = step.filter(|_| min < max);
        if step.is_some_and(|step| step > (max - min) * (1.0 + 1e-9)) {
            return Err(node.step().refuse(format!("it must not exceed the range, {}", max - min)));
        }
        let (name, unit, periodic) = (node.name.clone(), node.unit.clone(), node.periodic == Some(true) && min < max);
        let log = node.scale == Some(spec::Spacing::Log);
        if log && (min < 1e-100 || (min < max && max.log10() <= min.log10())) {
            return Err(node.min().refuse(
                "on a log scale it must be greater than 0, and a smaller part of max. Change it, or leave `scale` out",
            ));
        }
        if log && periodic {
            return Err(node
                .scale()
                .refuse("a periodic input must be on a linear scale. Leave `scale` or `periodic` out"));
        }
        // A context moves on between an ask and its reading, which must still close the suggestion.
        let context = node.context.unwrap_or(false);
        let usual = if context {
            Some(4.0 * crate::LARGEST_NUMBER)
        } else {
            step.map(|step| step * if choices.is_empty() { 0.5 } else { 0.25 })
        };
        let stated = node.tolerance.map(|given| given.0).or(usual);
        let relative = log && stated.is_none();
        let backlash = node.backlash.unwrap_or(0.0);
        if backlash != 0.0 && (context || backlash.abs() >= max - min) {
            return Err(node
                .backlash()
                .refuse("it must be less than the range of an input that is moved. Make it smaller, or leave it out"));
        }
        let input = Self {
            name,
            min,
            max,
            unit,
            step,
            periodic,
            log,
            choices,
            context,
            backlash,
            tolerance: 0.0,
            relative,
            is_exacting: stated.is_some(),
        };
        Ok(Self { tolerance: stated.unwrap_or(1e-3 * input.per_unit(min)), ..input })
    }

    /// One of its choices by name, or else a number.
    pub fn read(&self, node: &Node) -> Result<f64> {
        let Some(first) = self.choices.first() else { return node.number() };
        let name = node.value().as_str().ok_or_else(|| {
            node.refuse(format!(
                "it must be one of the choices of {:?}, in double quotes, such as {first:?}",
                self.name
            ))
        })?;
        let found = self.choices.iter().position(|choice| choice == name).map(|index| index as f64);
        found.ok_or_else(|| unknown(node.pointer(), "choice", name, self.choices.iter().map(String::as_str)))
    }

    /// The choice that a value stands for, if it has choices.
    pub fn choice(&self, x: f64) -> Option<&str> {
        self.choices.get((x.round() as usize).min(self.choices.len().checked_sub(1)?)).map(String::as_str)
    }

    /// Whether it has two ends to keep readings away from.
    pub fn has_faces(&self) -> bool {
        !self.periodic && !self.is_parked() && !self.context && self.choices.is_empty()
    }

    pub fn is_parked(&self) -> bool {
        self.min == self.max
    }

    /// A value as the model sees it. One too small for a logarithm counts as a millionth of `min`.
    pub fn to_model(&self, x: f64) -> f64 {
        if self.log { x.max(1e-6 * self.min).log10() } else { x }
    }

    /// d[`Self::to_model`]/dx
    pub fn model_slope(&self, x: f64) -> f64 {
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

    /// A parked input has none, so its own size stands in: a read-back that is a little off is then near.
    pub(super) fn model_range(&self) -> f64 {
        let [min, max] = [self.min, self.max].map(|end| self.to_model(end));
        if self.is_parked() { min.abs().max(1.0) } else { max - min }
    }

    /// How far a value lies from `min` towards `max`, as the model sees it: 0 at one and 1 at the other.
    pub fn to_unit(&self, x: f64) -> f64 {
        (self.to_model(x) - self.to_model(self.min)) / self.model_range()
    }

    /// dx/du at `x`, u being [`Self::to_unit`].
    pub fn per_unit(&self, x: f64) -> f64 {
        self.model_range() / self.model_slope(x)
    }

    /// A `fraction` of the range at `x`, in the input's units.
    pub fn reach(&self, x: f64, fraction: f64) -> f64 {
        fraction * self.per_unit(x)
    }

    /// `x` moved by a `fraction` of the range, as the model sees it.
    pub fn moved(&self, x: f64, fraction: f64) -> f64 {
        self.moved_within([self.min, self.max], x, fraction)
    }

    /// `x` moved by a `fraction` of the way from `low` to `high`.
    pub fn moved_within(&self, [low, high]: [f64; 2], x: f64, fraction: f64) -> f64 {
        if self.log { x * (high / low).powf(fraction) } else { x + fraction * (high - low) }
    }

    /// The `index`th of `count` + 1 evenly spaced values from `min` to `max`.
    pub(crate) fn node(&self, index: usize, count: usize) -> f64 {
        match index {
            _ if index == count => self.max,
            _ if !self.choices.is_empty() => (index as f64 * self.range() / count as f64).round(),
            _ if self.log => self.moved(self.min, index as f64 / count as f64),
            _ => self.min + index as f64 * (self.range() / count as f64),
        }
    }

    pub fn tolerance_at(&self, x: f64) -> f64 {
        if self.relative { self.tolerance * (x / self.min).max(0.0) } else { self.tolerance }
    }

    /// Whether a motor that was sent to `target` may read back `x`.
    pub fn may_read_back(&self, target: f64, x: f64) -> bool {
        self.distance(target, x) <= self.tolerance_at(target.min(x))
            || !self.is_exacting && self.unit_distance(target, x) <= SLIP
    }

    pub fn range(&self) -> f64 {
        self.max - self.min
    }

    /// [`Self::distance`] as the model sees it, with the range as the unit.
    pub fn unit_distance(&self, a: f64, b: f64) -> f64 {
        match () {
            () if !self.choices.is_empty() => CHOICE_DISTANCE * (a - b).abs().min(1.0),
            () if self.log || self.is_parked() => (self.to_unit(a) - self.to_unit(b)).abs(),
            () => self.distance(a, b) / self.range(),
        }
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

fn read_choices(input: &At<spec::Input>, list: &At<Vec<String>>) -> Result<Vec<String>> {
    let written = input.print();
    if let Some(field) = ["min", "max", "step", "periodic", "scale", "tolerance", "backlash"]
        .into_iter()
        .find(|own| written.get(own).is_some())
    {
        return Err(Node::new(&written, input.pointer())
            .get(field)
            .refuse("an input with `choices` has none. Leave one of the two out"));
    }
    if !(1..=MOST_CHOICES).contains(&list.len()) {
        return Err(
            list.refuse(format!("it must have 1 to {MOST_CHOICES} entries. For more, number them and use `step`"))
        );
    }
    for (index, entry) in list.entries().iter().enumerate() {
        if entry.trim().is_empty()
            || entry.len() > 128
            || entry.contains(char::is_control)
            || list[..index].contains(entry)
        {
            return Err(entry.refuse("each choice needs a name of its own: one line of up to 128 bytes"));
        }
    }
    Ok(list.to_vec())
}
