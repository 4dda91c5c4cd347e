//! The map of one number from a spectrum: a band's area, a peak's position, or a ratio.

use std::sync::Arc;

use gp::json::Node;
use gp::{Feature, Space};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::queries::{Basis, Computed, Points};
use crate::definition::language;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::shapes::to_json;
use crate::experiments::wire::window::window;
use crate::experiments::{Experiments, Snapshot};
use crate::json;
use crate::limits::Limits;

/// The channels' values are never all held at once, so there may be this many times what an answer can hold.
const MOST_ANSWERS: usize = 8;

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16], "feature": {"position": [1600, 1700]}}))]
pub struct FeatureQuery {
    /// Default: the experiment's `steering.feature`.
    #[schema(value_type = Option<language::Feature>)]
    feature: Option<Box<RawValue>>,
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
pub struct FeatureValues {
    /// At each point, the feature of the predicted spectrum.
    value: Vec<f64>,
    /// From how well the readings nearby predict each other, so with one reading's noise. Null until they can.
    std: Option<Vec<f64>>,
    #[serde(flatten)]
    basis: Basis,
}

impl Experiments {
    pub async fn feature_map(self: &Arc<Self>, snapshot: &Snapshot, query: FeatureQuery) -> Result<Computed> {
        let usual = snapshot.definition.design()?.steering.feature.clone();
        let read = move |space: &Space, limits: &Limits| {
            let given = json::field(query.feature.as_deref(), "/feature")?;
            let given = given.map(|own| Feature::read(&Node::new(&own, "/feature"), space)).transpose()?;
            let Some(feature) = given.or(usual) else {
                let detail =
                    r#"/feature is missing, and `steering` has none. Give one, such as {"area": [1600, 1700]}."#;
                return Err(Error::invalid("/feature", detail));
            };
            let window = window(query.bounds.as_deref(), query.grid.is_some(), space)?;
            let points = Points::read([&query.points, &query.grid, &query.fixed], &window, limits)?;
            let channels = feature.channels().len();
            let most = MOST_ANSWERS * limits.max_answer_values / channels;
            if points.rows.nrows() > most {
                let detail = format!("For {channels} channels the limit is {most} points. Ask for fewer of either.");
                return Err(Error::new(Code::TooLarge, detail).at(if query.grid.is_some() {
                    "/grid"
                } else {
                    "/points"
                }));
            }
            Ok((points.rows, feature))
        };
        let (points, feature) = self.check_query(snapshot, read).await?;
        self.compute(snapshot, None, move |current, _, basis| {
            let steer::FeatureMap { value, std } = steer::feature_map(&current.model, &feature, points.view())?;
            to_json(&FeatureValues { value, std, basis })
        })
        .await
    }
}
