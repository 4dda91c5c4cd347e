//! Noise with a variance of its own on each string.

use std::sync::Arc;

use crate::Result;
use crate::kernel::{Builder, Strand};
use crate::params::{HyperPrior, Param, Theta};
use crate::spec::{self, At, Each};

#[derive(Debug, Clone)]
pub struct PerString {
    pub strand: Arc<Strand>,
    pub variances: Vec<Param>,
    /// The name of the strings' coordinate.
    on: String,
    /// That coordinate for each output, in case it is a spectrum's axis.
    outputs: Vec<f64>,
}

impl PerString {
    /// Reads a model's `noise`, once the builder has read its kernel. `usual` is how to learn a noise variance.
    pub fn read(
        noise: &At<spec::Noise>,
        options: &At<spec::StringNoise>,
        usual: HyperPrior,
        builder: &mut Builder,
    ) -> Result<Self> {
        let (on, list, frame) = (options.on(), options.variances(), builder.frame);
        let named = on.is_some().then(|| frame.on(&on)).transpose()?;
        let mut strands = builder.strands.iter().filter(|s| named.as_ref().is_none_or(|on| *on == [s.coordinate]));
        let Some(strand) = strands.next().cloned() else {
            return Err(noise.refuse("there is no `string` kernel for it to follow; add one, or use \"gaussian\""));
        };
        if strands.any(|other| other.coordinate != strand.coordinate) {
            return Err(on.refuse("several coordinates have strings; name the one that the noise follows"));
        }
        if strand.open && list.is_list() {
            return Err(list.refuse("the number of strings is left to the fit; state it, or leave `variances` out"));
        }
        // Strings are compared by their noise, so one object stands for a number each, not for a shared one.
        let hyperpriors = vec![usual; strand.pieces.len()];
        let variances = match *list {
            Each::One(Some(spec::Hyperparameter::Learned(_))) => {
                builder.numbers_apart(&list, &hyperpriors, "string")?
            }
            _ => builder.numbers(&list, &hyperpriors, "string")?,
        };
        let on = frame.coordinates[strand.coordinate].name.clone();
        Ok(Self { strand, variances, on, outputs: frame.outputs.clone() })
    }

    pub fn variance(&self, theta: &Theta, x: &[f64], output: usize) -> Param {
        self.variances[self.strand.string_at(theta, *x.get(self.strand.coordinate).unwrap_or(&self.outputs[output]))]
    }

    pub fn describe(&self, theta: &Theta) -> spec::Noise {
        spec::Noise::PerString(spec::StringNoise {
            on: Some(vec![self.on.clone()]),
            variances: theta.fixed_list(&self.variances),
        })
    }
}
