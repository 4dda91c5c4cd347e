//! Comparisons of models: asking for one, its answer, and switching to its winner.

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::fits::JobState;
use crate::definition::language;
use crate::error::Result;
use crate::experiments::Experiments;
use crate::store::experiments::{self, Reach};
use crate::store::jobs::{Job, Kind};
use crate::store::{Connection, JsonText};

/// Once it is done there are also `summary`, `skipped`, `compared_observations` and `conditioned_on`, and after a
/// search for symmetry, `symmetry` and `periods`.
#[derive(Serialize, ToSchema)]
pub struct Comparison {
    #[serde(flatten)]
    state: JobState,
    #[schema(value_type = language::ComparisonRequest)]
    request: JsonText,
    /// The best first. Null until it is done.
    #[schema(required, value_type = Option<Vec<language::Ranked>>)]
    ranking: Option<Value>,
    #[serde(flatten)]
    #[schema(ignore)]
    findings: Map<String, Value>,
}

impl From<Job> for Comparison {
    fn from(job: Job) -> Self {
        let mut findings: Map<String, Value> =
            job.report.as_ref().and_then(|report| serde_json::from_str(&report.0).ok()).unwrap_or_default();
        Self { state: (&job).into(), request: job.request, ranking: findings.shift_remove("ranking"), findings }
    }
}

impl Experiments {
    pub async fn request_comparison(&self, name: &str, request: Value) -> Result<Job> {
        let snapshot = self.snapshot(name).await?;
        let (design, count) = (snapshot.definition.design()?.clone(), snapshot.head.observations as usize);
        let text = request.to_string();
        let check = move || Ok(gp::Comparison::read(&request, &design)?.bytes(&design, count)?);
        self.limits.check_memory("comparison", count, self.building.run(check).await?)?;
        self.queue(&snapshot, Kind::Comparison, &text).await
    }

    /// Makes `model` the experiment's, which is left with no fit. The experiment is locked.
    pub async fn adopt(&self, db: &mut Connection, name: &str, model: Value) -> Result<()> {
        let present = self.read(db, name, None).await?;
        let (definition, limits) = (present.definition.clone(), self.limits);
        let stored =
            tokio::task::spawn_blocking(move || definition.with_model(model, &limits).map(|new| new.to_stored()));
        experiments::redefine(db, present.head.id, &stored.await??, Reach::Model).await
    }
}
