//! The prior mean.

use ndarray::{Array2, ArrayView2, s};

use super::basis::Basis;
use super::per_output;
use crate::Result;
use crate::kernel::Builder;
use crate::math::linalg::slice;
use crate::observe::Summary;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hypers};

#[derive(Debug, Clone)]
pub enum Mean {
    /// A constant for each output under a flat prior, integrated out.
    Constant,
    /// As `Constant`, with a slope along each input.
    Linear,
    /// As `Constant`, with a multiple of each of some fields.
    Basis(Basis),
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
            spec::Mean::Basis(own) => Self::Basis(Basis::read(&node.options(own), builder)?),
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
        matches!(self, Self::Constant | Self::Linear | Self::Basis(_))
    }

    /// The number of basis functions for each output.
    pub fn terms(&self, frame: &Frame) -> usize {
        match self {
            Self::Linear => 1 + frame.inputs(),
            Self::Basis(basis) => 1 + basis.fields(),
            _ => 1,
        }
    }

    /// Its basis functions at each of the `points`, indexed [point, term].
    pub fn at(&self, theta: &Theta, frame: &Frame, points: ArrayView2<f64>) -> Array2<f64> {
        let shape = (points.nrows(), self.terms(frame));
        let Self::Basis(basis) = self else {
            return Array2::from_shape_fn(shape, |(row, term)| Self::basis(frame, term, slice(points.row(row))));
        };
        let mut all = Array2::ones(shape);
        all.slice_mut(s![.., 1..]).assign(&basis.values(theta, points));
        all
    }

    /// Their slopes along an `input`, indexed alike.
    pub fn slopes_at(&self, theta: &Theta, frame: &Frame, points: ArrayView2<f64>, input: usize) -> Array2<f64> {
        let mut slopes = Array2::zeros((points.nrows(), self.terms(frame)));
        match self {
            Self::Linear => slopes.column_mut(1 + input).fill(1.0 / frame.coordinates[input].extent),
            Self::Basis(basis) => {
                for field in 0..basis.fields() {
                    let only = Array2::from_shape_fn((points.nrows(), basis.fields()), |own| f64::from(own.1 == field));
                    let by_points = basis.back(theta, points, only.view(), &mut theta.zeroed());
                    slopes.column_mut(1 + field).assign(&by_points.column(input));
                }
            }
            _ => {}
        }
        slopes
    }

    /// Σ ln of what each basis function was divided by.
    pub fn log_units(&self, frame: &Frame) -> f64 {
        match self {
            Self::Linear => frame.coordinates[..frame.inputs()].iter().map(|input| input.extent.ln()).sum(),
            Self::Basis(basis) => basis.log_units(),
            _ => 0.0,
        }
    }

    /// Its basis, if a fit learns the shape of that.
    pub fn learned_basis(&self) -> Option<&Basis> {
        if let Self::Basis(basis @ Basis { learns: true, .. }) = self { Some(basis) } else { None }
    }

    /// One basis function of a constant or linear mean at `x`: 1, then each input from its middle in units of its extent.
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

    pub fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Mean {
        match self {
            Self::Constant => spec::Mean::Constant(spec::ConstantMean::default()),
            Self::Linear => spec::Mean::Linear,
            Self::Basis(basis) => spec::Mean::Basis(basis.describe(theta, frame)),
            Self::Zero => spec::Mean::Zero,
            Self::Average => spec::Mean::Average,
            Self::Value(values) => spec::Mean::Constant(spec::ConstantMean { value: per_output(values, theta) }),
        }
    }
}
