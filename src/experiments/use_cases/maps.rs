//! The posterior on a grid with all that a file of it needs.

use gp::parameters::Summary;
use std::sync::Arc;

use gp::{Outputs, Quantity, Scale, Space};
use ndarray::{Array2, Axis};

use super::queries::{Computed, PosteriorQuery, description};
use super::records::{Observation, ObservationFilter};
use crate::error::{Error, Result};
use crate::experiments::wire::grid::{Coordinates, Grid, GridAxis};
use crate::experiments::{Experiments, Snapshot};
use crate::limits::Limits;

pub struct Map {
    pub grid: Grid,
    /// The tasks or channels that were asked for. None if the experiment has one output.
    pub outputs: Option<GridAxis>,
    pub layers: Vec<Layer>,
    pub scale: Scale,
}

/// One quantity, indexed [point, output].
pub struct Layer {
    pub name: String,
    pub values: Array2<f64>,
}

/// What a map was computed from.
pub struct Provenance {
    /// As `GET model` gives it.
    pub model: Vec<u8>,
    /// The formula and what is known of its parameters, if there is one.
    pub parameters: Option<(String, Summary)>,
    pub readings: Vec<Observation>,
}

impl Experiments {
    /// The quantities that the query includes.
    pub async fn map(self: &Arc<Self>, snapshot: &Snapshot, query: PosteriorQuery) -> Result<Computed<Map>> {
        let (query, key, grid) = self.check_query(snapshot, |space, limits| read(query, space, limits)).await?;
        let definition = snapshot.definition.clone();
        self.compute(snapshot, key, move |current, cache, _| {
            let found = current.model.posterior(&query, cache.map(|cache| &mut cache.tracker))?;
            Ok(Map::new(&definition.space, grid, &query, found))
        })
        .await
    }

    /// The same with the mean and its standard deviation first, and the very model and readings that gave them.
    pub async fn sourced_map(
        self: &Arc<Self>,
        snapshot: &Snapshot,
        query: PosteriorQuery,
    ) -> Result<Computed<(Map, Provenance)>> {
        let (mut query, key, grid) = self.check_query(snapshot, |space, limits| read(query, space, limits)).await?;
        query.include.retain(|quantity| ![Quantity::Mean, Quantity::Std].contains(quantity));
        query.include.splice(..0, [Quantity::Mean, Quantity::Std]);
        let definition = snapshot.definition.clone();
        let computed = self.compute(snapshot, key, move |current, cache, basis| {
            let found = current.model.posterior(&query, cache.map(|cache| &mut cache.tracker))?;
            let map = Map::new(&definition.space, grid, &query, found);
            Ok((
                map,
                description(current, basis)?,
                current
                    .model
                    .design()
                    .formula
                    .as_ref()
                    .and_then(|formula| Some((formula.text.clone(), current.model.parameters().ok()?))),
                [current.model.before.0.ids(), current.model.readings().ids()].concat(),
            ))
        });
        let Computed { answer: (map, model, parameters, ids), version } = computed.await?;
        let readings = self.observations_with_ids(snapshot, &ids).await?;
        Ok(Computed { answer: (map, Provenance { model, parameters, readings }), version })
    }

    /// As they were told, even if retracted since. The `ids` rise.
    async fn observations_with_ids(&self, snapshot: &Snapshot, ids: &[i64]) -> Result<Vec<Observation>> {
        let (mut found, mut after) = (Vec::with_capacity(ids.len()), 0);
        while let Some(next) = ids.get(ids.partition_point(|id| *id <= after)) {
            let filter = ObservationFilter { retracted: Some(true), after: Some(next - 1), limit: Some(10_000) };
            let rows = self.observations(snapshot, filter).await?.items;
            after = rows.last().map_or(i64::MAX, |last| last.id);
            found.extend(rows.into_iter().filter(|row| ids.binary_search(&row.id).is_ok()));
        }
        Ok(found)
    }
}

fn read(query: PosteriorQuery, space: &Space, limits: &Limits) -> Result<(gp::Query, Option<String>, Grid)> {
    let (query, key, grid) = query.read(space, limits)?;
    if query.include.contains(&Quantity::Covariance) {
        let detail = "The covariance has no one value for each point, so a file of a map cannot hold it. \
                      Leave it out of `include`, or ask for JSON.";
        return Err(Error::invalid("/include", detail));
    }
    Ok((query, key, grid.ok_or_else(|| Error::invalid("/grid", "A file of a map needs a `grid`."))?))
}

impl Map {
    fn new(space: &Space, grid: Grid, query: &gp::Query, mut found: gp::Posterior) -> Self {
        let by_input = |quantity: &str| space.inputs.iter().map(|input| format!("{quantity} {}", input.name)).collect();
        let flat = |values: &mut Option<Array2<f64>>| values.take().map(|values| values.insert_axis(Axis(2)));
        let mut layers = Vec::new();
        for quantity in &query.include {
            let (names, values): (Vec<String>, _) = match quantity {
                Quantity::Mean => (vec!["mean".into()], flat(&mut found.mean)),
                Quantity::Variance => (vec!["variance".into()], flat(&mut found.variance)),
                Quantity::Std => (vec!["std".into()], flat(&mut found.std)),
                Quantity::Median => (vec!["median".into()], flat(&mut found.median)),
                Quantity::Difference => (vec!["difference".into()], flat(&mut found.difference)),
                Quantity::Interval => (vec!["interval low".into(), "interval high".into()], found.interval.take()),
                Quantity::Gradient => (by_input("gradient"), found.gradient.take()),
                Quantity::GradientVariance => (by_input("gradient variance"), found.gradient_variance.take()),
                Quantity::Covariance => continue,
            };
            let parts = values.iter().flat_map(|values| values.axis_iter(Axis(2)));
            layers.extend(names.into_iter().zip(parts).map(|(name, part)| Layer { name, values: part.to_owned() }));
        }
        if !found.doubted.is_empty() {
            let mut flags = Array2::zeros((query.points.nrows(), 1));
            found.doubted.iter().for_each(|&point| flags[[point, 0]] = 1.0);
            layers.push(Layer { name: "doubted".into(), values: flags });
        }
        Self { grid, outputs: output_axis(space, query.outputs.as_deref()), layers, scale: query.scale }
    }
}

/// The `chosen` outputs, or all. None if the experiment has only one.
pub fn output_axis(space: &Space, chosen: Option<&[usize]>) -> Option<GridAxis> {
    let count = space.outputs.count();
    let chosen = chosen.map_or_else(|| (0..count).collect(), <[usize]>::to_vec).into_iter();
    (count > 1).then(|| match &space.outputs {
        Outputs::Tasks(names) => {
            let values = Coordinates::Names(chosen.map(|task| names[task].clone()).collect());
            GridAxis { name: "task".into(), unit: None, values }
        }
        Outputs::Axis { name, unit, values } => {
            let values = Coordinates::Numbers(chosen.map(|channel| values[channel]).collect());
            GridAxis { name: name.clone(), unit: unit.clone(), values }
        }
    })
}
