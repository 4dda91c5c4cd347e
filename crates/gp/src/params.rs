//! Hyperparameters. Each has a name, the JSON pointer of its place in the model; only the optimiser sees a flat vector.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Deref, Index, IndexMut};

use crate::json::Node;
use crate::spec::{self, At, Bounds, Hyper, Hypers};
use crate::{LARGEST_NUMBER, Result};

/// The handle of one hyperparameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Param(usize);

/// The handle of many that stand side by side, such as the fields of a kernel's knots.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    first: usize,
    len: usize,
}

/// A number for each hyperparameter: its value in the user's units, or a derivative with respect to that value.
#[derive(Debug, Clone, PartialEq)]
pub struct Theta(Vec<f64>);

impl Theta {
    pub fn zeroed(&self) -> Self {
        Self(vec![0.0; self.0.len()])
    }

    pub fn add(&mut self, other: &Self) {
        self.add_scaled(1.0, other);
    }

    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        crate::math::simd::add_scaled(&mut self.0, scale, &other.0);
    }

    #[cfg(test)]
    pub fn all(&self) -> &[f64] {
        &self.0
    }

    pub fn block(&self, block: Block) -> &[f64] {
        &self.0[block.first..][..block.len]
    }

    pub fn block_mut(&mut self, block: Block) -> &mut [f64] {
        &mut self.0[block.first..][..block.len]
    }

    pub fn values(&self, params: &[Param]) -> Vec<f64> {
        params.iter().map(|&param| self[param]).collect()
    }

    /// The value, as the language fixes it.
    pub fn fixed(&self, param: Param) -> Hyper {
        spec::fixed(self[param])
    }

    pub fn fixed_list(&self, params: &[Param]) -> Hypers {
        spec::fixed_list(self.values(params))
    }
}

impl Index<Param> for Theta {
    type Output = f64;

    fn index(&self, param: Param) -> &f64 {
        &self.0[param.0]
    }
}

impl IndexMut<Param> for Theta {
    fn index_mut(&mut self, param: Param) -> &mut f64 {
        &mut self.0[param.0]
    }
}

/// The scale on which a number is searched.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    /// Positive, and searched by its logarithm.
    Positive,
    /// As `Positive`, but it may be fixed at 0.
    NonNegative,
    /// Of any sign, and searched in steps of this unit.
    Real(f64),
}

/// How to learn a number: its start, its bounds, and a weak normal prior about the start on the search scale.
#[derive(Debug, Clone, Copy)]
pub struct HyperPrior {
    pub start: f64,
    pub min: f64,
    pub max: f64,
    /// The prior's standard deviation on the search scale.
    pub spread: f64,
    pub measure: Measure,
    /// Whether there is one such number for each output, which the limit on learned numbers does not count.
    pub per_output: bool,
}

impl HyperPrior {
    pub fn positive(start: f64, min: f64, max: f64, spread: f64) -> Self {
        Self { start, min, max, spread, measure: Measure::Positive, per_output: false }
    }

    /// A variance of about `size`.
    pub fn variance(size: f64) -> Self {
        Self { measure: Measure::NonNegative, ..Self::positive(size, 1e-8 * size, 1e6 * size, 3.0) }
    }

    /// A number of any sign within a few `unit`s of `start`.
    pub fn real(start: f64, unit: f64) -> Self {
        let (min, max) = (start - 20.0 * unit, start + 20.0 * unit);
        Self { start, min, max, spread: 2.0, measure: Measure::Real(unit), per_output: false }
    }

    /// The place of `value` on the search scale, where the start is 0.
    pub fn place(&self, value: f64) -> f64 {
        match self.measure {
            Measure::Real(unit) => (value - self.start) / unit,
            _ => (value / self.start).ln(),
        }
    }

    /// The value at a place of the search scale, and its derivative with respect to the place.
    pub fn value(&self, place: f64) -> (f64, f64) {
        let (value, slope) = match self.measure {
            Measure::Real(unit) => (self.start + place * unit, unit),
            _ => (self.start * place.exp(), self.start * place.exp()),
        };
        (value.clamp(self.min, self.max), slope)
    }
}

/// A number as the user wrote it.
#[derive(Debug, Clone, Copy)]
pub enum Number {
    Fixed(f64),
    /// `bounded` tells whether the user gave a bound.
    Learned {
        hyperprior: HyperPrior,
        bounded: bool,
    },
}

impl Number {
    /// Left out: learned by `hint`. A number: fixed. `{"start", "min", "max"}`: learned within those.
    pub fn read(node: &At<Hyper>, hyperprior: HyperPrior) -> Result<Self> {
        let on_log_scale = !matches!(hyperprior.measure, Measure::Real(_));
        if let Some(value) = node.fixed_value() {
            return match hyperprior.measure {
                Measure::Positive if value < 1.0 / LARGEST_NUMBER => node.check(|node| node.positive()),
                Measure::NonNegative if value < 0.0 => node.check(|node| node.non_negative()),
                _ => Ok(value),
            }
            .map(Self::Fixed);
        }
        let Bounds { start, min, max } = node.bounds();
        if on_log_scale && node.is_some() {
            node.check(|node| {
                node.get("start").optional(Node::positive)?;
                node.get("max").optional(Node::positive)?;
                node.get("min").optional(Node::non_negative)
            })?;
        }
        // A logarithm never reaches 0, so that lower bound is the same as none.
        let min = min.filter(|&min| !on_log_scale || min > 1.0 / LARGEST_NUMBER);
        let (lowest, highest) = (min.unwrap_or(f64::MIN), max.unwrap_or(f64::MAX));
        if lowest > highest || start.is_some_and(|start| start < lowest || start > highest) {
            return Err(node.refuse("min, start and max must be in that order"));
        }
        let start = start.unwrap_or(hyperprior.start.clamp(lowest, highest));
        // A start outside the usual bounds takes them along.
        let (usual_min, usual_max) = match hyperprior.measure {
            _ if (hyperprior.min..=hyperprior.max).contains(&start) => (hyperprior.min, hyperprior.max),
            Measure::Real(unit) => (hyperprior.min.min(start - 20.0 * unit), hyperprior.max.max(start + 20.0 * unit)),
            _ => (hyperprior.min.min(start / 100.0), hyperprior.max.max(start * 100.0)),
        };
        let hyperprior =
            HyperPrior { start, min: min.unwrap_or(usual_min), max: max.unwrap_or(usual_max), ..hyperprior };
        Ok(Self::Learned { hyperprior, bounded: min.is_some() || max.is_some() })
    }

    pub fn start(&self) -> f64 {
        match self {
            Self::Fixed(value) => *value,
            Self::Learned { hyperprior, .. } => hyperprior.start,
        }
    }
}

/// A hyperparameter that a fit learns.
#[derive(Debug, Clone)]
pub struct Learned {
    pub param: Param,
    pub name: String,
    pub hyperprior: HyperPrior,
    pub bounded: bool,
}

impl Deref for Learned {
    type Target = HyperPrior;

    fn deref(&self) -> &HyperPrior {
        &self.hyperprior
    }
}

/// The hyperparameters of one model.
#[derive(Debug, Clone, Default)]
pub struct Params {
    starts: Vec<f64>,
    by_name: HashMap<String, Param>,
    learned: Vec<Learned>,
}

impl Params {
    /// Registers a hyperparameter. A name used again gives the same one, which is how kernels share a number.
    pub fn add(&mut self, name: String, number: Number) -> Param {
        if let Some(&known) = self.by_name.get(&name) {
            return known;
        }
        let param = self.unnamed(number.start());
        self.by_name.insert(name.clone(), param);
        if let Number::Learned { hyperprior, bounded } = number {
            self.learned.push(Learned { param, name, hyperprior, bounded });
        }
        param
    }

    /// Registers fixed `values`, the first under this `name`.
    pub fn add_block(&mut self, name: String, values: &[f64]) -> Block {
        let first = self.starts.len();
        self.by_name.insert(name, Param(first));
        self.starts.extend(values);
        Block { first, len: values.len() }
    }

    /// The one that is `offset` places after that of this `name`.
    pub fn find(&self, name: &str, offset: usize) -> Option<Param> {
        self.by_name.get(name).map(|first| Param(first.0 + offset))
    }

    /// A constant, or a place for a value that a kernel derives from others.
    pub fn unnamed(&mut self, value: f64) -> Param {
        self.starts.push(value);
        Param(self.starts.len() - 1)
    }

    pub fn learned(&self) -> &[Learned] {
        &self.learned
    }

    /// How `param` is learned; None if it is fixed.
    pub fn learning(&self, param: Param) -> Option<&Learned> {
        self.learned.binary_search_by_key(&param.0, |learned| learned.param.0).ok().map(|place| &self.learned[place])
    }

    pub fn starts(&self) -> Theta {
        Theta(self.starts.clone())
    }

    /// The learned values by name, as a fit stores them.
    pub fn by_name(&self, theta: &Theta) -> BTreeMap<String, f64> {
        self.learned.iter().map(|learned| (learned.name.clone(), theta[learned.param])).collect()
    }

    /// The starts, with every learned number that `values` names set to its value there.
    pub fn with_values(&self, values: &BTreeMap<String, f64>) -> Theta {
        let mut theta = self.starts();
        for learned in &self.learned {
            if let Some(&value) = values.get(&learned.name) {
                theta[learned.param] = value;
            }
        }
        theta
    }
}
