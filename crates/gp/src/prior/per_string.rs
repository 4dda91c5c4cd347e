//! Noise with a variance of its own on each string.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::Result;
use crate::json::Node;
use crate::kernel::{Builder, Strand};
use crate::params::{Hint, Param, Theta};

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
    pub fn read(noise: &Node, usual: Hint, builder: &mut Builder) -> Result<Self> {
        let (options, frame) = (noise.get("per_string"), builder.frame);
        options.only(&["variances", "on"])?;
        let (on, list) = (options.get("on"), options.get("variances"));
        let named = on.optional(|on| frame.on(on))?;
        let mut strands = builder.strands.iter().filter(|s| named.as_ref().is_none_or(|on| *on == [s.coordinate]));
        let Some(strand) = strands.next().cloned() else {
            return Err(noise.refuse("there is no `string` kernel for it to follow; add one, or use \"gaussian\""));
        };
        if strands.any(|other| other.coordinate != strand.coordinate) {
            return Err(on.refuse("several coordinates have strings; name the one that the noise follows"));
        }
        if strand.open && list.value().is_array() {
            return Err(list.refuse("the number of strings is left to the fit; state it, or leave `variances` out"));
        }
        // Strings are compared by their noise, so one object stands for a number each, not for a shared one.
        let each = Value::from(vec![list.value().clone(); strand.pieces.len()]);
        let list = if list.value().is_object() { Node::new(&each, list.pointer()) } else { list };
        let variances = builder.numbers(&list, &vec![usual; strand.pieces.len()], "string")?;
        let on = frame.coordinates[strand.coordinate].name.clone();
        Ok(Self { strand, variances, on, outputs: frame.outputs.clone() })
    }

    pub fn variance(&self, theta: &Theta, x: &[f64], output: usize) -> Param {
        self.variances[self.strand.string_at(theta, *x.get(self.strand.coordinate).unwrap_or(&self.outputs[output]))]
    }

    pub fn describe(&self, theta: &Theta) -> Value {
        json!({ "per_string": { "on": [self.on], "variances": theta.values(&self.variances) } })
    }
}
