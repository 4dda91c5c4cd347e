//! The noise of a reading that was told without a variance.

use super::nearest::NearestKnot;
use super::per_output;
use super::per_string::PerString;
use crate::Result;
use crate::kernel::Builder;
use crate::observe::likelihood::{Counting, Labels};
use crate::params::{HyperPrior, Param, Theta};
use crate::spec::{self, At};

#[derive(Debug, Clone)]
pub enum Noise {
    /// A variance for each output, in latent units.
    Gaussian(Vec<Param>),
    Poisson(Counting),
    Bernoulli(Labels),
    PerString(PerString),
    Nearest(NearestKnot),
}

impl Noise {
    pub fn read(node: &At<spec::Noise>, builder: &mut Builder) -> Result<Self> {
        let data = builder.data;
        let hyperpriors = data.variances.iter().enumerate().map(|(output, &signal)| {
            let start = data.observed.usual_noise_variance(output).unwrap_or(0.01 * signal).max(1e-8 * signal);
            HyperPrior {
                min: 1e-8 * signal,
                max: 100.0 * signal.max(start),
                per_output: true,
                ..HyperPrior::variance(start)
            }
        });
        let hyperpriors: Vec<HyperPrior> = hyperpriors.collect();
        match &**node {
            spec::Noise::Gaussian(own) => {
                builder.numbers(&node.options(own).variance(), &hyperpriors, "output").map(Self::Gaussian)
            }
            spec::Noise::Poisson(_) => Ok(Self::Poisson(Counting::of(Some(node)).unwrap_or(Counting::Expected))),
            spec::Noise::Bernoulli(own) => match Labels::of(own).mislabelled {
                _ if data.variances.len() > 1 => {
                    Err(node.refuse("`bernoulli` takes one output. Make an experiment for each yes-or-no question"))
                }
                mislabelled if (0.0..0.5).contains(&mislabelled) => Ok(Self::Bernoulli(Labels { mislabelled })),
                _ => Err(node.options(own).mislabelled().refuse("it must be at least 0 and below 0.5: 0.02 is 2 %")),
            },
            spec::Noise::Nearest(own) => {
                NearestKnot::read(&node.options(own), hyperpriors[0], builder).map(Self::Nearest)
            }
            spec::Noise::PerString(own) => {
                PerString::read(node, &node.options(own), hyperpriors[0], builder).map(Self::PerString)
            }
        }
    }

    /// The hyperparameter that is the variance of an output at a position; None for counts and labels.
    pub fn variance(&self, theta: &Theta, x: &[f64], output: usize) -> Option<Param> {
        match self {
            Self::PerString(noise) => Some(noise.variance(theta, x, output)),
            Self::Nearest(noise) => Some(noise.variance(x)),
            _ => self.variances().get(output).copied(),
        }
    }

    /// None unless the readings are yes or no.
    pub fn labels(&self) -> Option<Labels> {
        if let Self::Bernoulli(labels) = self { Some(*labels) } else { None }
    }

    /// All its hyperparameters.
    pub fn variances(&self) -> &[Param] {
        match self {
            Self::Gaussian(variances) => variances,
            Self::Poisson(_) | Self::Bernoulli(_) => &[],
            Self::PerString(noise) => &noise.variances,
            Self::Nearest(noise) => &noise.variances,
        }
    }

    pub fn describe(&self, theta: &Theta) -> spec::Noise {
        match self {
            Self::Gaussian(variances) => {
                spec::Noise::Gaussian(spec::GaussianNoise { variance: per_output(variances, theta) })
            }
            Self::PerString(noise) => noise.describe(theta),
            Self::Nearest(noise) => noise.describe(theta),
            Self::Bernoulli(labels) => {
                spec::Noise::Bernoulli(spec::BernoulliNoise { mislabelled: Some(labels.mislabelled) })
            }
            Self::Poisson(counting) => {
                let variance_from = (*counting == Counting::Reading).then_some(spec::CountVariance::Reading);
                spec::Noise::Poisson(spec::PoissonNoise { variance_from })
            }
        }
    }
}
