//! How far to trust the model: its leave-one-out diagnostics, and the modes of what it does not know.

use std::sync::Arc;

use gp::{ModesOf, Scale, Space};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::queries::{Basis, Computed, Points, output_subset};
use crate::definition::language;
use crate::error::Result;
use crate::experiments::wire::shapes::to_json;
use crate::experiments::{Experiments, Snapshot};
use crate::limits::Limits;

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16], "count": 3}))]
pub struct ModesQuery {
    #[schema(value_type = Option<Vec<language::Position>>)]
    points: Option<Box<RawValue>>,
    #[schema(value_type = Option<Vec<usize>>)]
    grid: Option<Box<RawValue>>,
    #[schema(value_type = Option<BTreeMap<String, language::Coordinate>>)]
    fixed: Option<Box<RawValue>>,
    #[schema(minimum = 1, maximum = 200, default = 10)]
    count: Option<usize>,
    #[schema(value_type = Option<language::ModesOf>)]
    of: Option<ModesOf>,
    /// A subset of the outputs.
    #[schema(value_type = Option<Vec<language::Output>>)]
    outputs: Option<Box<RawValue>>,
    #[schema(value_type = Option<language::Scale>)]
    scale: Option<Scale>,
}

#[derive(Serialize)]
struct Based<T> {
    #[serde(flatten)]
    found: T,
    #[serde(flatten)]
    basis: Basis,
}

impl Experiments {
    pub async fn diagnostics(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Computed> {
        self.compute(snapshot, None, |current, _, basis| to_json(&Based { found: current.model.diagnostics()?, basis }))
            .await
    }

    pub async fn modes(self: &Arc<Self>, snapshot: &Snapshot, query: ModesQuery) -> Result<Computed> {
        let read = move |space: &Space, limits: &Limits| {
            Ok(gp::ModesQuery {
                outputs: output_subset(query.outputs.as_deref(), space)?,
                points: Points::read([&query.points, &query.grid, &query.fixed], space, limits)?.rows,
                count: query.count.unwrap_or(10),
                of: query.of.unwrap_or_default(),
                scale: query.scale.unwrap_or_default(),
            })
        };
        let query = self.check_query(snapshot, read).await?;
        self.compute(snapshot, None, move |current, _, basis| {
            to_json(&Based { found: current.model.modes(&query)?, basis })
        })
        .await
    }
}
