//! The posterior of a spectrum, summed over a band of its channels.

use std::sync::Arc;

use gp::{Outputs, Quantity, Space};
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::queries::{Basis, Computed, Points};
use crate::definition::language;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::shapes::to_json;
use crate::experiments::wire::window::window;
use crate::experiments::{Experiments, Snapshot};
use crate::limits::Limits;

/// The channels' values are computed in parts, each within the limit on an answer.
const MOST_PARTS: usize = 16;

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16], "min": 1600, "max": 1700}))]
pub struct BandQuery {
    /// The band's ends on the spectrum's axis, both included. Default: the axis's own.
    min: Option<f64>,
    max: Option<f64>,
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
pub struct BandSum {
    /// At each point, the sum of the channels' means.
    mean: Vec<f64>,
    /// The sum of their standard deviations: that of the sum if they err together, and otherwise more.
    std_bound: Vec<f64>,
    /// How many are in the band.
    channels: usize,
    #[serde(flatten)]
    basis: Basis,
}

impl BandQuery {
    fn channels(&self, space: &Space) -> Result<Vec<usize>> {
        let Outputs::Axis { name, values, .. } = &space.outputs else {
            return Err(Error::invalid("", "This experiment's outputs are no spectrum. Ask for its `posterior`."));
        };
        let band = self.min.unwrap_or(f64::NEG_INFINITY)..=self.max.unwrap_or(f64::INFINITY);
        let channels: Vec<usize> = (0..values.len()).filter(|&channel| band.contains(&values[channel])).collect();
        if channels.is_empty() {
            let (min, max) = band.into_inner();
            let detail = format!("No value of the axis {name:?} lies from {min:?} to {max:?}. Widen the band.");
            return Err(Error::invalid("/min", detail));
        }
        Ok(channels)
    }
}

impl Experiments {
    pub async fn band_sum(self: &Arc<Self>, snapshot: &Snapshot, query: BandQuery) -> Result<Computed> {
        let read = move |space: &Space, limits: &Limits| {
            let (channels, has_grid) = (query.channels(space)?, query.grid.is_some());
            let window = window(query.bounds.as_deref(), has_grid, space)?;
            let points = Points::read([&query.points, &query.grid, &query.fixed], &window, limits)?;
            let part = (limits.max_answer_values / (2 * channels.len())).max(1);
            if points.rows.nrows() > MOST_PARTS * part {
                let (count, most) = (channels.len(), MOST_PARTS * part);
                let detail = format!("For {count} channels the limit is {most} points. Ask for fewer of either.");
                return Err(Error::new(Code::TooLarge, detail).at(if has_grid { "/grid" } else { "/points" }));
            }
            Ok((points, channels, part))
        };
        let (Points { rows, key, .. }, channels, part) = self.check_query(snapshot, read).await?;
        let key = key.filter(|_| rows.nrows() <= part).map(|grid| format!("band {grid} {channels:?}"));
        self.compute(snapshot, key, move |current, mut grid, basis| {
            let mut sum = BandSum { mean: vec![], std_bound: vec![], channels: channels.len(), basis };
            for points in rows.axis_chunks_iter(Axis(0), part) {
                let (include, outputs) = (vec![Quantity::Mean, Quantity::Std], Some(channels.clone()));
                let query = gp::Query { include, outputs, ..gp::Query::at(points.to_owned()) };
                let found = current.model.posterior(&query, grid.as_mut().map(|grid| &mut grid.tracker))?;
                let summed = |values: Option<Array2<f64>>| values.unwrap_or_default().sum_axis(Axis(1));
                sum.mean.extend(summed(found.mean));
                sum.std_bound.extend(summed(found.std));
            }
            to_json(&sum)
        })
        .await
    }
}
