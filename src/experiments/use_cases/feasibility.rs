//! Where the bounds and constraints allow measuring.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::queries::Points;
use crate::definition::language;
use crate::error::{Code, Error, Result};
use crate::experiments::Experiments;
use crate::experiments::wire::shapes::to_json;
use crate::experiments::wire::window::window;

/// Of a position with a byte of the constraints' text: a few seconds' work at the worst.
const MOST_WORK: usize = 20_000_000_000;

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16]}))]
pub struct FeasibilityQuery {
    #[schema(value_type = Option<Vec<language::Position>>)]
    points: Option<Box<RawValue>>,
    #[schema(value_type = Option<Vec<usize>>)]
    grid: Option<Box<RawValue>>,
    #[schema(value_type = Option<BTreeMap<String, language::Coordinate>>)]
    fixed: Option<Box<RawValue>>,
    #[schema(value_type = Option<BTreeMap<String, Vec<f64>>>)]
    bounds: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub struct Feasibility {
    /// For each point, whether it is within the inputs' ranges and meets the constraints on positions.
    feasible: Vec<bool>,
    revision: i64,
}

impl Experiments {
    /// A [`Feasibility`], written out.
    pub async fn feasibility(&self, name: &str, query: FeasibilityQuery) -> Result<Vec<u8>> {
        let snapshot = self.snapshot(name).await?;
        let (definition, limits, revision) = (snapshot.definition.clone(), self.limits, snapshot.head.revision);
        let work = move || {
            let window = window(query.bounds.as_deref(), query.grid.is_some(), &definition.space)?;
            let rows = Points::read([&query.points, &query.grid, &query.fixed], &window, &limits)?.rows;
            let most = MOST_WORK / definition.document["steering"]["constraints"].to_string().len();
            if rows.nrows() > most {
                let detail = format!("With constraints this long, the limit is {most} points. Ask for fewer.");
                return Err(Error::new(Code::TooLarge, detail).at(if query.grid.is_some() {
                    "/grid"
                } else {
                    "/points"
                }));
            }
            let design = definition.design()?;
            to_json(&Feasibility {
                feasible: rows.outer_iter().map(|x| steer::allows(design, &x.to_vec())).collect(),
                revision,
            })
        };
        self.querying.run(work).await
    }
}
