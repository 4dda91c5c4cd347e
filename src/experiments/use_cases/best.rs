//! Where the optimum is believed to be.

use crate::experiments::wire::changes::{Changes, now};
use std::sync::Arc;

use gp::{Acquisition, Space};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::queries::{Basis, Computed};
use crate::definition::language;
use crate::error::Result;
use crate::experiments::wire::ask_request::output_weights;
use crate::experiments::wire::position::{Position, read_fixed};
use crate::experiments::wire::shapes::{PerOutput, to_json};
use crate::experiments::{Experiments, Snapshot};

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Maximize,
    Minimize,
}

#[derive(Deserialize)]
pub struct BestQuery {
    goal: Option<Direction>,
    fixed: Option<Box<RawValue>>,
    outputs: Option<Box<RawValue>>,
}

/// A position, with what is expected there for each unit of exposure.
#[derive(Serialize, ToSchema)]
pub struct Estimate {
    #[schema(value_type = Vec<language::Coordinate>)]
    x: Position,
    #[schema(value_type = language::PerOutput)]
    mean: PerOutput,
    #[schema(value_type = language::PerOutput)]
    std: PerOutput,
}

#[derive(Serialize, ToSchema)]
pub struct Best {
    #[serde(flatten)]
    estimate: Estimate,
    /// Whether there is a signal, the beam is there, the readings are known to be of the present, and no reading is expected
    /// to gain 1 % of its height. A higher hill may lie elsewhere.
    settled: bool,
    /// With several objectives: the measured positions that no other beats in all of them.
    #[schema(required)]
    pareto: Option<Vec<Estimate>>,
    #[serde(flatten)]
    basis: Basis,
}

impl Estimate {
    fn new(own: steer::Estimate, space: &Space) -> Self {
        Self { x: Position::new(own.x, space), mean: PerOutput(own.mean), std: PerOutput(own.std) }
    }
}

impl Snapshot {
    /// What `settled` depends on besides the model.
    pub fn doubts(&self) -> (bool, i64, bool) {
        let is_stale =
            self.entry.model().is_some_and(|cached| steer::standing(&cached.current().model).is_stale(now()));
        (self.lacks_beam(), Changes::of(&self.head).timeline().latest, is_stale)
    }
}

impl Experiments {
    pub async fn best(self: &Arc<Self>, snapshot: &Snapshot, query: BestQuery) -> Result<Computed> {
        let sign = |goal| if matches!(goal, Direction::Minimize) { -1.0 } else { 1.0 };
        let ask = self.check_query(snapshot, move |space, _| {
            Ok(steer::Ask {
                acquisition: query.goal.map(sign).map(Acquisition::Optimum),
                fixed: read_fixed(query.fixed.as_deref(), space)?,
                output_weights: output_weights(query.outputs.as_deref(), space)?,
                ..steer::Ask::default()
            })
        });
        let (ask, has_beam, timeline) = (ask.await?, !snapshot.lacks_beam(), Changes::of(&snapshot.head).timeline());
        self.compute(snapshot, None, move |current, _, basis| {
            let steer::Best { estimate, settled, pareto } = steer::best(&current.model, &ask)?;
            let written = |own| Estimate::new(own, &current.model.design().space);
            let pareto = pareto.map(|front| front.into_iter().map(written).collect());
            let settled = settled && has_beam && steer::standing(&current.model).holds(timeline, now());
            to_json(&Best { estimate: written(estimate), settled, pareto, basis })
        })
        .await
    }
}
