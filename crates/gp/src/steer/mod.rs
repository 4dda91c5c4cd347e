//! Where to measure next.

mod acquisition;
mod adaptive;
mod batch;
mod constraints;
mod cost;
mod lookahead;
mod neighbours;
mod picker;
mod pilot;
mod pool;
mod refine;
mod region;
mod score;
mod spread;
mod stop;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Instant;

pub use acquisition::Acquisition;
use constraints::Constraints;
use cost::Cost;
use ndarray::{Array2, ArrayView2};
pub(crate) use neighbours::Neighbours;
pub use pilot::Pilot;
use region::Region;
use serde::{Deserialize, Serialize};
pub use stop::{Progress, StopAdvice, StopRules};

use crate::json::Node;
use crate::{Design, Error, Result, Space};

/// Leases stop at about thirty years, which any clock can add.
const LONGEST_LEASE: f64 = 1e9;

/// A definition's `steering`, checked.
#[derive(Debug, Clone)]
pub struct Steering {
    pub lease_seconds: f64,
    /// Whether a measured position may be suggested again.
    pub repeats: bool,
    pub stop: StopRules,
    pub(crate) acquisition: Acquisition,
    constraints: Constraints,
    cost: Option<Cost>,
}

impl Steering {
    pub(crate) fn read(node: &Node, space: &Space) -> Result<Self> {
        node.only(&["acquisition", "repeats", "lease_seconds", "constraints", "cost", "stop"])?;
        let lease_seconds = node.get("lease_seconds").optional(Node::positive)?.unwrap_or(3600.0);
        if lease_seconds > LONGEST_LEASE {
            return Err(node.get("lease_seconds").refuse("it must be at most 1e9"));
        }
        Ok(Self {
            lease_seconds,
            repeats: node.get("repeats").optional(Node::flag)?.unwrap_or(true),
            stop: StopRules::read(&node.get("stop"))?,
            acquisition: node.get("acquisition").optional(Acquisition::read)?.unwrap_or(Acquisition::Adaptive),
            constraints: Constraints::read(&node.get("constraints"), space)?,
            cost: node.get("cost").optional(|cost| Cost::read(cost, space))?,
        })
    }

    /// Checks what depends on the rest of the design.
    pub(crate) fn check(&self, design: &Design) -> Result<()> {
        self.acquisition.check(&design.blank, "/steering/acquisition")?;
        Region::new(design, &Ask::default())?.sample(1).map(drop)
    }
}

/// A request for suggestions. Inputs and outputs are given by their index.
#[derive(Debug, Clone)]
pub struct Ask {
    pub n: usize,
    /// None for the experiment's.
    pub acquisition: Option<Acquisition>,
    /// Where the motors are; None for the last reading.
    pub position: Option<Vec<f64>>,
    pub bounds: Vec<(usize, [f64; 2])>,
    pub fixed: Vec<(usize, f64)>,
    /// One position per row.
    pub candidates: Option<Arc<Array2<f64>>>,
    /// If there are any, the other outputs count for nothing.
    pub output_weights: Vec<(usize, f64)>,
    /// The positions of the suggestions now pending, and of those reported failed, oldest first.
    pub pending: Vec<Vec<f64>>,
    pub failed: Vec<Vec<f64>>,
    /// Past it, the rest of a batch is space-filling.
    pub deadline: Option<Instant>,
}

impl Default for Ask {
    fn default() -> Self {
        Self {
            n: 1,
            acquisition: None,
            position: None,
            bounds: Vec::new(),
            fixed: Vec::new(),
            candidates: None,
            output_weights: Vec::new(),
            pending: Vec::new(),
            failed: Vec::new(),
            deadline: None,
        }
    }
}

impl Ask {
    fn check(&self, design: &Design) -> Result<()> {
        let (n, limit) = (self.n, design.limits.suggestions);
        if n == 0 {
            return Err(Error::invalid("/n", "/n is 0, but it must be at least 1. Leave it out for one suggestion."));
        }
        if n > limit {
            return Err(Error::too_large(
                "/n",
                format!("/n is {n}, and the limit is {limit} suggestions an ask. Ask in turns."),
            ));
        }
        let mut weights = self.output_weights.iter().map(|weight| weight.1);
        let sound = weights.clone().all(|weight| (0.0..=crate::LARGEST_NUMBER).contains(&weight));
        if !sound || (!self.output_weights.is_empty() && weights.all(|weight| weight == 0.0)) {
            return Err(Error::invalid(
                "/outputs",
                "The weights in /outputs must be 0 or more, and at least one above 0.",
            ));
        }
        self.candidates.as_ref().map_or(Ok(()), |candidates| design.check_candidates(candidates))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// Too few readings to go by: it fills the space.
    Initial,
    Acquisition,
    /// The model was not ready in time: it fills the space.
    Fallback,
}

/// `mean` and `std` have an entry for each output, in data units. They and `score` are None where no model can say.
#[derive(Debug, Clone)]
pub struct Suggestion {
    pub x: Vec<f64>,
    pub score: Option<f64>,
    pub mean: Option<Vec<f64>>,
    pub std: Option<Vec<f64>>,
    pub reason: Reason,
}

impl Suggestion {
    fn new(x: Vec<f64>, score: Option<f64>, reason: Reason) -> Self {
        Self { x, score, mean: None, std: None, reason }
    }
}

/// Space-filling suggestions within every constraint, which need no model. `measured` has a row for each reading.
pub fn fallback(design: &Design, measured: ArrayView2<f64>, ask: &Ask) -> Result<Vec<Suggestion>> {
    ask.check(design)?;
    let measured = measured.as_standard_layout();
    let mut batch = batch::Batch::new(Region::new(design, ask)?, measured.view(), ask);
    spread::fill(&mut batch, Reason::Fallback)?;
    batch.finish()
}
