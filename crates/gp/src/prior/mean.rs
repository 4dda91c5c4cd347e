//! The prior mean.

use super::per_output;
use crate::Result;
use crate::data::Summary;
use crate::kernel::Builder;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hypers};

#[derive(Debug, Clone)]
pub enum Mean {
    /// A constant for each output under a flat prior, integrated out.
    Constant,
    /// As `Constant`, with a slope along each input.
    Linear,
    Zero,
    /// A hyperparameter for each output.
    Value(Vec<Param>),
    /// The plain average of each output's readings.
    Average,
}

impl Mean {
    pub fn read(node: &At<spec::Mean>, builder: &mut Builder) -> Result<Self> {
        Ok(match &**node {
            spec::Mean::Linear => Self::Linear,
            spec::Mean::Zero => Self::Zero,
            spec::Mean::Average => Self::Average,
            spec::Mean::Constant(own) if own.value == Hypers::default() => Self::Constant,
            spec::Mean::Constant(own) => {
                let outputs = builder.data.means.iter().zip(&builder.data.variances);
                let hyperprior = |(&mean, variance): (&f64, &f64)| HyperPrior {
                    per_output: true,
                    ..HyperPrior::real(mean, variance.sqrt())
                };
                Self::Value(builder.numbers(
                    &node.options(own).value(),
                    &outputs.map(hyperprior).collect::<Vec<_>>(),
                    "output",
                )?)
            }
        })
    }

    /// Whether its coefficients are integrated out.
    pub fn is_flat(&self) -> bool {
        matches!(self, Self::Constant | Self::Linear)
    }

    /// The number of basis functions for each output.
    pub fn terms(&self, frame: &Frame) -> usize {
        if matches!(self, Self::Linear) { 1 + frame.inputs() } else { 1 }
    }

    /// One basis function at `x`: 1, then each input from its middle in units of its extent.
    pub fn basis(frame: &Frame, term: usize, x: &[f64]) -> f64 {
        let Some(input) = term.checked_sub(1) else { return 1.0 };
        (x[input] - frame.coordinates[input].middle()) / frame.coordinates[input].extent
    }

    /// The value for an output that the model states; None if it comes from the readings.
    pub fn stated(&self, theta: &Theta, output: usize) -> Option<f64> {
        match self {
            Self::Zero => Some(0.0),
            Self::Value(values) => Some(theta[values[output]]),
            _ => None,
        }
    }

    /// The mean over the outputs of (readings' average − stated mean)².
    pub fn squared_offset(&self, theta: &Theta, data: &Summary) -> f64 {
        let offset = |(output, mean): (usize, &f64)| self.stated(theta, output).map_or(0.0, |own| (mean - own).powi(2));
        data.means.iter().enumerate().map(offset).sum::<f64>() / data.means.len() as f64
    }

    pub fn describe(&self, theta: &Theta) -> spec::Mean {
        match self {
            Self::Constant => spec::Mean::Constant(spec::ConstantMean::default()),
            Self::Linear => spec::Mean::Linear,
            Self::Zero => spec::Mean::Zero,
            Self::Average => spec::Mean::Average,
            Self::Value(values) => spec::Mean::Constant(spec::ConstantMean { value: per_output(values, theta) }),
        }
    }
}
