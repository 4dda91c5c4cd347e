//! Which outputs to optimise, and which to keep within limits.

use super::acquisition::{Sign, sign_of};
use crate::json::Node;
use crate::spec::{self, At};
use crate::{Readings, Result, Space};

/// With more, nearly every reading is on the front, and the volume below it is slow to compute.
const MOST_OBJECTIVES: usize = 4;

/// sign × output ≤ most
#[derive(Debug, Clone, Copy)]
pub struct OutputLimit {
    pub output: usize,
    pub sign: Sign,
    pub most: f64,
    pub safe: bool,
}

impl OutputLimit {
    /// A gap breaks none.
    pub fn is_broken(&self, readings: &Readings, row: usize) -> bool {
        self.sign * readings.rate(row, self.output) > self.most
    }

    /// One for each end that is given. They must leave room together with the `earlier` ones.
    pub(super) fn all(node: &At<spec::OutputLimit>, space: &Space, earlier: &[Self]) -> Result<Vec<Self>> {
        let (output, safe) = (node.name().check(|name| space.outputs.find(name))?, node.safe.unwrap_or(false));
        let ends = [(1.0, node.max), (-1.0, node.min)].into_iter();
        let own: Vec<Self> =
            ends.filter_map(|(sign, end)| Some(Self { output, sign, most: sign * end?, safe })).collect();
        let contradicts = |one: &Self| {
            own.iter()
                .chain(earlier)
                .any(|other| other.output == output && other.sign != one.sign && one.most + other.most <= 0.0)
        };
        if own.is_empty() || own.iter().any(contradicts) {
            return Err(node.refuse("it needs a min, a max or both, and an output's min must be below its max"));
        }
        Ok(own)
    }
}

/// Each output with its direction.
pub fn objectives(steering: &At<spec::Steering>, space: &Space) -> Result<Vec<(usize, Sign)>> {
    let (node, mut found) = (steering.objectives(), Vec::<(usize, Sign)>::new());
    if node.0.len() > MOST_OBJECTIVES {
        let rule = format!("it may name at most {MOST_OBJECTIVES} outputs. Give the others a limit in `constraints`");
        return Err(node.refuse(rule));
    }
    for (name, goal) in node.entries() {
        let output = space.outputs.find(&Node::new(&name.into(), goal.pointer()))?;
        if found.iter().any(|earlier| earlier.0 == output) {
            return Err(goal.refuse("that output is named twice. Give it one goal"));
        }
        match &steering.acquisition {
            Some(spec::Acquisition::Optimum(own)) if own.goal.as_ref().is_some_and(|other| *other != *goal) => {
                return Err(goal.refuse("the acquisition's `goal` says the opposite. Leave `acquisition` out"));
            }
            None | Some(spec::Acquisition::Optimum(_)) => found.push((output, sign_of(&goal))),
            Some(_) => {
                let rule = "`objectives` are steered by `optimum`. Leave one of the two out, or PATCH it to null";
                return Err(steering.acquisition().refuse(rule));
            }
        }
    }
    Ok(found)
}
