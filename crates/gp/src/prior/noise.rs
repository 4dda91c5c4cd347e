//! The noise of a reading that was told without a variance.

use serde_json::{Value, json};

use super::per_output;
use super::per_string::PerString;
use crate::Result;
use crate::json::Node;
use crate::kernel::Builder;
use crate::params::{Hint, Param, Theta};

const KINDS: &[&str] = &["gaussian", "poisson", "per_string"];

/// Where the variance of a count comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Counting {
    /// The count that the last fit expects there.
    Expected,
    /// max(count, 1)
    Reading,
}

impl Counting {
    /// Reads a model's `noise`; None unless the readings are counts.
    pub fn read(node: &Node) -> Result<Option<Self>> {
        let Some(("poisson", options)) = node.optional(|node| node.choice("noise", KINDS))? else { return Ok(None) };
        options.only(&["variance_from"])?;
        let source = options.get("variance_from").optional(|from| from.choice("source", &["fit", "reading"]))?;
        Ok(Some(if matches!(source, Some(("reading", _))) { Self::Reading } else { Self::Expected }))
    }
}

#[derive(Debug, Clone)]
pub enum Noise {
    /// A variance for each output, in latent units.
    Gaussian(Vec<Param>),
    Poisson(Counting),
    PerString(PerString),
}

impl Noise {
    pub fn read(node: &Node, builder: &mut Builder) -> Result<Self> {
        if let Some(counting) = Counting::read(node)? {
            return Ok(Self::Poisson(counting));
        }
        let options = node.get("gaussian");
        options.only(&["variance"])?;
        let data = builder.data;
        let hints = data.variances.iter().enumerate().map(|(output, &signal)| {
            let start = data.observed.usual_told(output).unwrap_or(0.01 * signal).max(1e-8 * signal);
            Hint { min: 1e-8 * signal, max: 100.0 * signal.max(start), per_output: true, ..Hint::variance(start) }
        });
        let hints: Vec<Hint> = hints.collect();
        if let Some(("per_string", _)) = node.optional(|node| node.choice("noise", KINDS))? {
            return PerString::read(node, hints[0], builder).map(Self::PerString);
        }
        builder.numbers(&options.get("variance"), &hints, "output").map(Self::Gaussian)
    }

    /// The hyperparameter that is the variance of an output at a position; None for counts.
    pub fn variance(&self, theta: &Theta, x: &[f64], output: usize) -> Option<Param> {
        match self {
            Self::PerString(noise) => Some(noise.variance(theta, x, output)),
            _ => self.variances().get(output).copied(),
        }
    }

    /// All its hyperparameters.
    pub fn variances(&self) -> &[Param] {
        match self {
            Self::Gaussian(variances) => variances,
            Self::Poisson(_) => &[],
            Self::PerString(noise) => &noise.variances,
        }
    }

    pub fn describe(&self, theta: &Theta) -> Value {
        match self {
            Self::Gaussian(variances) => json!({ "gaussian": { "variance": per_output(variances, theta) } }),
            Self::PerString(noise) => noise.describe(theta),
            Self::Poisson(Counting::Expected) => json!("poisson"),
            Self::Poisson(Counting::Reading) => json!({ "poisson": { "variance_from": "reading" } }),
        }
    }
}
