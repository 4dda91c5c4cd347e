//! A formula for the readings, in the inputs and some parameters.

mod expression;
mod functions;
mod parse;
#[cfg(test)]
mod tests;

pub use expression::{Expression, Stack};
pub use parse::parse;

use crate::spec::{self, At};
use crate::{Result, Space};

const MOST_PARAMETERS: usize = 20;

/// One that the readings are to tell. Its prior is even over its range, or over the logarithm of that.
#[derive(Debug, Clone)]
pub struct Parameter {
    pub name: String,
    pub unit: Option<String>,
    min: f64,
    max: f64,
    is_log: bool,
}

impl Parameter {
    /// At a `share` of its range.
    pub fn value(&self, share: f64) -> f64 {
        if self.is_log {
            self.min * (self.max / self.min).powf(share)
        } else {
            self.min + share * (self.max - self.min)
        }
    }
}

#[derive(Debug, Clone)]
pub struct Formula {
    pub text: String,
    /// It takes the free parameters, and then the fixed ones.
    expression: Expression,
    pub free: Vec<Parameter>,
    fixed: Vec<(String, f64)>,
}

impl Formula {
    /// None if the model has none.
    pub fn of(model: &At<spec::Model>, space: &Space) -> Result<Option<Self>> {
        let (parameters, mut free, mut fixed) = (model.parameters(), Vec::new(), Vec::new());
        let Some(text) = model.formula().given() else {
            return if parameters.0.is_empty() {
                Ok(None)
            } else {
                Err(parameters.refuse("they need a `formula`. Give one, or leave them out"))
            };
        };
        check_company(model, space)?;
        if parameters.0.len() > MOST_PARAMETERS {
            return Err(parameters
                .refuse(format!("there may be at most {MOST_PARAMETERS}. Write some as numbers in the formula")));
        }
        let inputs = Vec::from_iter(space.inputs.iter().map(|input| input.name.as_str()));
        for (name, entry) in parameters.entries() {
            match &*entry {
                _ if inputs.contains(&name) => return Err(entry.refuse("an input has that name. Choose another")),
                spec::Parameter::Number(value)
                | spec::Parameter::Described(spec::ParameterRange {
                    value: Some(value),
                    min: None,
                    max: None,
                    scale: None,
                    ..
                }) => {
                    fixed.push((name.to_owned(), *value));
                }
                spec::Parameter::Described(spec::ParameterRange {
                    value: None,
                    min: Some(min),
                    max: Some(max),
                    scale,
                    unit,
                }) if min < max => {
                    let is_log = *scale == Some(spec::Spacing::Log);
                    if is_log && *min < 1e-100 {
                        return Err(
                            entry.refuse("on a log scale its `min` must be above 0. Raise that, or leave `scale` out")
                        );
                    }
                    free.push(Parameter { name: name.into(), unit: unit.clone(), min: *min, max: *max, is_log });
                }
                spec::Parameter::Described(_) => {
                    return Err(entry.refuse("it needs a `min` below a `max`, or else only a `value`"));
                }
            }
        }
        let names = Vec::from_iter(
            free.iter().map(|free| free.name.as_str()).chain(fixed.iter().map(|fixed| fixed.0.as_str())),
        );
        let expression = parse(&text, text.pointer(), &inputs, &names)?;
        let is_idle = |name: &str| {
            names.iter().position(|known| *known == name).is_some_and(|index| !expression.uses_parameter(index))
        };
        if let Some((_, entry)) = parameters.entries().into_iter().find(|(name, _)| is_idle(name)) {
            return Err(entry.refuse("the formula does not use it. Check the spelling, or leave it out"));
        }
        if free.is_empty() {
            return Err(parameters.refuse("at least one must have a range to be found in. Give it a `min` and a `max`"));
        }
        Ok(Some(Self { text: text.to_string(), expression, free, fixed }))
    }

    /// The rate at each position, with the free parameters at these `shares` of their ranges.
    pub fn rates<'s>(&self, columns: &[impl AsRef<[f64]>], shares: &[f64], stack: &'s mut Stack) -> &'s [f64] {
        let mut values = [0.0; MOST_PARAMETERS];
        values.iter_mut().zip(self.values(shares)).for_each(|(entry, (_, value))| *entry = value);
        self.expression.at(columns, &values, stack)
    }

    /// Every parameter's name and value.
    pub fn values<'a>(&'a self, shares: &'a [f64]) -> impl Iterator<Item = (&'a str, f64)> {
        let free = self.free.iter().zip(shares).map(|(free, &share)| (free.name.as_str(), free.value(share)));
        free.chain(self.fixed.iter().map(|(name, value)| (name.as_str(), *value)))
    }
}

/// The values of each input at some `positions`, which are rows.
pub fn columns(positions: ndarray::ArrayView2<f64>) -> Vec<Vec<f64>> {
    positions.columns().into_iter().map(|column| column.to_vec()).collect()
}

fn check_company(model: &At<spec::Model>, space: &Space) -> Result<()> {
    if space.outputs.count() > 1 {
        return Err(model.formula().refuse("a formula is of a single output. Make an experiment for each"));
    }
    if model.mean.is_some() {
        return Err(model.mean().refuse("the `formula` is the mean. Leave one of the two out"));
    }
    if !matches!(model.transform, None | Some(spec::Transform::Auto | spec::Transform::None)) {
        return Err(model.transform().refuse("a `formula` is of the readings as they are told. Leave it out"));
    }
    match model.noise {
        None | Some(spec::Noise::Gaussian(_) | spec::Noise::Poisson(_)) => Ok(()),
        Some(_) => Err(model.noise().refuse("with a `formula` it must be \"gaussian\" or \"poisson\"")),
    }
}
