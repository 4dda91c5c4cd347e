//! A definition's `steering`, checked against its inputs: what to look for, where not to go, and when to stop.

mod acquisition;
mod constraints;
mod cost;
mod stop;

pub use acquisition::{Acquisition, Sign};
use constraints::Constraints;
pub use cost::Cost;
pub use stop::{Progress, StopAdvice, StopRules};

use crate::spec::{self, At};
use crate::{Result, Space};

/// Leases stop at about thirty years, which any clock can add.
const LONGEST_LEASE: f64 = 1e9;

#[derive(Debug, Clone)]
pub struct Steering {
    pub lease_seconds: f64,
    /// Whether a measured position may be suggested again.
    pub repeats: bool,
    pub stop: StopRules,
    /// None if it was left out.
    pub(crate) scale: Option<spec::ViewScale>,
    pub(crate) acquisition: Acquisition,
    pub(crate) constraints: Constraints,
    pub(crate) cost: Option<Cost>,
}

impl Steering {
    pub(crate) fn new(node: &At<spec::Steering>, space: &Space) -> Result<Self> {
        let lease_seconds = node.lease_seconds.map_or(3600.0, |seconds| seconds.0);
        if lease_seconds > LONGEST_LEASE {
            return Err(node.lease_seconds().refuse("it must be at most 1e9"));
        }
        Ok(Self {
            lease_seconds,
            repeats: node.repeats.unwrap_or(true),
            scale: node.scale.clone(),
            stop: StopRules::new(&node.stop())?,
            acquisition: Acquisition::new(&node.acquisition().or_usual(spec::Acquisition::Adaptive))?,
            constraints: Constraints::new(&node.constraints().or_usual(Vec::new()), space)?,
            cost: node.cost().given().map(|cost| Cost::new(&cost, space)).transpose()?,
        })
    }
}
