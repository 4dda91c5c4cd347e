//! Many hyperparameters under one joint prior: each is a linear function of independent standard normal numbers, or the
//! exponential of one. Sums are built upon sums, so that numbers which are shared cost their own terms only once.

use std::sync::Arc;

use crate::engine::Ordered;
use crate::params::{Param, Theta};
use crate::prior::{Prior, Process};
use crate::{Error, Result};

/// A normal variable of a [`Hierarchy`].
#[derive(Debug, Clone, Copy)]
pub struct Variable(usize);

/// From a variable to a hyperparameter.
#[derive(Debug, Clone, Copy)]
pub enum Link {
    /// The variable itself, up to this size either way.
    Within(f64),
    /// This unit times its exponential.
    Length(f64),
    /// This unit times the square of its exponential.
    Variance(f64),
}

/// A hyperparameter's name, and its offset if it is in a block.
pub type Name = (String, usize);

/// A *place* has an entry for each standard normal number, in units of its step.
#[derive(Default)]
pub struct Hierarchy {
    /// For each variable, a constant and multiples of earlier ones.
    sums: Vec<(f64, Vec<(Variable, f64)>)>,
    /// The standard normal ones, each with its step.
    normals: Vec<(Variable, f64)>,
    settings: Vec<(Name, Variable, Link)>,
}

impl Hierarchy {
    /// A new standard normal number, which a search should move by about this `step` at a time.
    pub fn normal(&mut self, step: f64) -> Variable {
        let variable = self.sum(0.0, []);
        self.normals.push((variable, step));
        variable
    }

    pub fn sum(&mut self, constant: f64, terms: impl IntoIterator<Item = (Variable, f64)>) -> Variable {
        self.sums.push((constant, terms.into_iter().filter(|term| term.1 != 0.0).collect()));
        Variable(self.sums.len() - 1)
    }

    pub fn set(&mut self, name: Name, variable: Variable, link: Link) {
        self.settings.push((name, variable, link));
    }

    pub fn steps(&self) -> Vec<f64> {
        self.normals.iter().map(|normal| normal.1).collect()
    }

    /// The value of each variable at a `place`.
    pub fn at(&self, place: &[f64]) -> impl Fn(Variable) -> f64 + use<> {
        let mut values = vec![0.0; self.sums.len()];
        self.normals.iter().zip(place).for_each(|(&(normal, step), place)| values[normal.0] = step * place);
        for (index, (constant, terms)) in self.sums.iter().enumerate() {
            values[index] += terms.iter().fold(*constant, |sum, (term, factor)| sum + factor * values[term.0]);
        }
        move |variable| values[variable.0]
    }

    /// For a `prior` that has all the names. Its other hyperparameters stay as they are in `theta`.
    pub fn bound<'a>(&'a self, prior: &'a Arc<Prior>, theta: Theta) -> Result<Bound<'a>> {
        let find = |((name, offset), ..): &(Name, Variable, Link)| {
            prior.params.find(name, *offset).ok_or_else(|| Error::numerical(name))
        };
        Ok(Bound { hierarchy: self, params: self.settings.iter().map(find).collect::<Result<_>>()?, prior, theta })
    }
}

pub struct Bound<'a> {
    hierarchy: &'a Hierarchy,
    params: Vec<Param>,
    prior: &'a Arc<Prior>,
    theta: Theta,
}

impl Bound<'_> {
    pub fn process(&self, place: &[f64]) -> Process {
        let (value, mut theta) = (self.hierarchy.at(place), self.theta.clone());
        for (&param, &(_, variable, link)) in self.params.iter().zip(&self.hierarchy.settings) {
            theta[param] = match link {
                Link::Within(most) => value(variable).clamp(-most, most),
                Link::Length(unit) => unit * value(variable).exp(),
                Link::Variance(unit) => unit * (2.0 * value(variable)).exp(),
            };
        }
        Process::new(self.prior, theta)
    }

    /// The log likelihood of the `readings` at a `place`, and its gradient.
    pub fn likelihood(&self, readings: &Ordered, place: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (Hierarchy { sums, normals, settings }, process) = (self.hierarchy, self.process(place));
        let ((value, gradient), mut slopes) = (readings.likelihood(&process)?, vec![0.0; sums.len()]);
        for (&param, (_, variable, link)) in self.params.iter().zip(settings) {
            slopes[variable.0] += gradient[param]
                * match link {
                    Link::Within(_) => 1.0,
                    Link::Length(_) => process.theta[param],
                    Link::Variance(_) => 2.0 * process.theta[param],
                };
        }
        for (index, (_, terms)) in sums.iter().enumerate().rev() {
            let slope = slopes[index];
            terms.iter().for_each(|(term, factor)| slopes[term.0] += factor * slope);
        }
        let slopes: Vec<f64> = normals.iter().map(|(normal, step)| step * slopes[normal.0]).collect();
        if slopes.iter().sum::<f64>().is_finite() {
            Ok((value, slopes))
        } else {
            Err(Error::numerical("The likelihood's gradient"))
        }
    }
}
