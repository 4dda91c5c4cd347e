//! What is known of a formula's parameters.

use std::sync::Arc;

use gp::Model;
use gp::formula::Stack;
use gp::json::child;
use gp::parameters::{Caution, Data, Estimate, Residuals, Summary};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::queries::{Basis, Computed};
use crate::definition::language;
use crate::error::Result;
use crate::experiments::wire::position::Position;
use crate::experiments::wire::shapes::{Notice, to_json};
use crate::experiments::{Experiments, Snapshot};

/// Of the latest readings, and along a curve.
const MOST_RESIDUALS: usize = 2000;
const CURVE_POINTS: usize = 400;

#[derive(Serialize, ToSchema)]
pub struct Parameters {
    /// Those that have a range, in the definition's order.
    #[schema(value_type = std::collections::BTreeMap<String, Estimate>)]
    parameters: Value,
    /// Between those, in that order.
    correlation: Vec<Vec<f64>>,
    /// Whether the readings show that the formula is wrong. The intervals then allow for what it misses.
    misfit: bool,
    notices: Vec<Notice>,
    #[serde(skip_serializing_if = "Option::is_none")]
    residuals: Option<ResidualTable>,
    /// With `residuals`: the best fit along the input, or null if there are several.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Curve>)]
    curve: Option<Option<Curve>>,
    #[serde(flatten)]
    basis: Basis,
}

/// The latest 2,000 readings beside the best fit. Each list has an entry for each.
#[derive(Serialize, ToSchema)]
struct ResidualTable {
    id: Vec<i64>,
    #[schema(value_type = Vec<Vec<language::Coordinate>>)]
    x: Vec<Position>,
    /// For each unit of exposure.
    rate: Vec<f64>,
    /// Null where the formula has no value.
    expected: Vec<Option<f64>>,
    /// In standard deviations.
    residual: Vec<f64>,
}

#[derive(Serialize, ToSchema)]
struct Curve {
    x: Vec<f64>,
    y: Vec<Option<f64>>,
}

fn finite(values: &[f64]) -> Vec<Option<f64>> {
    values.iter().map(|value| Some(*value).filter(|value| value.is_finite())).collect()
}

impl ResidualTable {
    fn new(model: &Model, data: &Data, residuals: &Residuals) -> Self {
        let latest = data.len().saturating_sub(MOST_RESIDUALS)..data.len();
        Self {
            id: data.rows[latest.clone()].iter().map(|&row| data.readings.ids()[row]).collect(),
            x: latest
                .clone()
                .map(|place| Position::new(residuals.position(place).to_vec(), &model.design().space))
                .collect(),
            rate: data.rates[latest.clone()].to_vec(),
            expected: finite(&residuals.expected[latest.clone()]),
            residual: residuals.standardized[latest].to_vec(),
        }
    }
}

impl Curve {
    fn new(model: &Model, data: &Data, best: &[f64]) -> Option<Self> {
        let [input] = &model.design().space.inputs[..] else { return None };
        let x = Vec::from_iter(
            (0..CURVE_POINTS).map(|point| input.moved(input.min, point as f64 / (CURVE_POINTS - 1) as f64)),
        );
        Some(Self { y: finite(data.formula.rates(&[&x], best, &mut Stack::default())), x })
    }
}

fn notice(Caution { code, parameter, detail }: Caution) -> Notice {
    Notice {
        code,
        pointer: Some(parameter.map_or("/model/formula".into(), |name| child("/model/parameters", &name))),
        detail,
    }
}

impl Experiments {
    pub async fn parameters(self: &Arc<Self>, snapshot: &Snapshot, with_residuals: bool) -> Result<Computed> {
        self.compute(snapshot, None, move |current, _, basis| {
            let (model, space) = (&current.model, &current.model.design().space);
            let (data, cloud) = model.inference()?;
            let residuals = Residuals::new(&data, space, &cloud);
            let summary = Summary::new(&data, space, &cloud, &residuals);
            to_json(&Parameters {
                parameters: summary.by_name(),
                correlation: summary.correlation,
                misfit: summary.misfit,
                notices: summary.cautions.into_iter().map(notice).collect(),
                residuals: with_residuals.then(|| ResidualTable::new(model, &data, &residuals)),
                curve: with_residuals.then(|| Curve::new(model, &data, &residuals.best)),
                basis,
            })
        })
        .await
    }
}
