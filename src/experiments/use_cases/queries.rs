//! Questions to the model that change nothing: its posterior, its acquisition and its description.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use gp::json::Node;
use gp::{Quantity, Scale, Space};
use ndarray::{Array, Array2, Axis, RemoveAxis};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::definition::{language, read_positions};
use crate::error::{Error, Result};
use crate::experiments::cache::model::{GridCache, ModelVersion, VersionedModel};
use crate::experiments::wire::ask_request::{output_weights, read_acquisition};
use crate::experiments::wire::grid::Grid;
use crate::experiments::wire::position::read_fixed;
use crate::experiments::wire::shapes::{Nested, to_json};
use crate::experiments::wire::window::window;
use crate::experiments::{Experiments, Snapshot};
use crate::json;
use crate::limits::Limits;
use crate::store::experiments::Head;

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16]}))]
pub struct PosteriorQuery {
    #[schema(value_type = Option<Vec<language::Position>>)]
    points: Option<Box<RawValue>>,
    /// A count for each free input, ends included, the last input running fastest.
    #[schema(value_type = Option<Vec<usize>>)]
    grid: Option<Box<RawValue>>,
    /// Pins the other inputs of a grid, by name.
    #[schema(value_type = Option<BTreeMap<String, language::Coordinate>>)]
    fixed: Option<Box<RawValue>>,
    /// `[min, max]` by input: the ends of the grid, where they are not the input's own.
    #[schema(value_type = Option<BTreeMap<String, Vec<f64>>>)]
    bounds: Option<Box<RawValue>>,
    /// Default: `mean` and `variance`.
    #[schema(value_type = Option<Vec<language::Quantity>>)]
    include: Option<Vec<Quantity>>,
    /// How many draws from the posterior.
    samples: Option<usize>,
    seed: Option<u64>,
    /// A subset of the outputs.
    #[schema(value_type = Option<Vec<language::Output>>)]
    outputs: Option<Box<RawValue>>,
    /// Adds the model's noise to the variance.
    noise: Option<bool>,
    #[schema(value_type = Option<language::Scale>)]
    scale: Option<Scale>,
    /// The probability within `interval`.
    #[schema(exclusive_minimum = 0, exclusive_maximum = 1, default = 0.95)]
    level: Option<f64>,
}

/// Give `points` or a `grid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grid": [16, 16]}))]
pub struct AcquisitionQuery {
    #[schema(value_type = Option<Vec<language::Position>>)]
    points: Option<Box<RawValue>>,
    #[schema(value_type = Option<Vec<usize>>)]
    grid: Option<Box<RawValue>>,
    #[schema(value_type = Option<BTreeMap<String, language::Coordinate>>)]
    fixed: Option<Box<RawValue>>,
    /// `[min, max]` by input: the ends of the grid, where they are not the input's own.
    #[schema(value_type = Option<BTreeMap<String, Vec<f64>>>)]
    bounds: Option<Box<RawValue>>,
    /// Default: the experiment's.
    #[schema(value_type = Option<language::Acquisition>)]
    acquisition: Option<Box<RawValue>>,
    /// Weights by output.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    outputs: Option<Box<RawValue>>,
}

/// What an answer was computed from.
#[derive(Serialize, ToSchema)]
pub struct Basis {
    revision: i64,
    #[schema(required)]
    fit: Option<i64>,
    /// Readings in the model.
    observations: usize,
}

/// Each quantity that was asked for has one entry for each point: a number, or with several outputs a list.
#[derive(Serialize, ToSchema)]
pub struct Posterior<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    mean: Option<Nested<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    variance: Option<Nested<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    std: Option<Nested<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    median: Option<Nested<'a>>,
    /// The mean less the earlier map: the last that `like` names, or that before the latest change.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    difference: Option<Nested<'a>>,
    /// `[low, high]` innermost.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    interval: Option<Nested<'a>>,
    /// Square over (point, output) pairs, point-major.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<f64>>>)]
    covariance: Option<Nested<'a>>,
    /// Of the mean, with the inputs innermost.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    gradient: Option<Nested<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    gradient_variance: Option<Nested<'a>>,
    /// A list of draws, each shaped like `mean`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<language::Numbers>)]
    samples: Option<Nested<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    doubted: Option<Doubted>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    grid: Option<Grid>,
    #[serde(flatten)]
    basis: Basis,
}

/// Readings that the map passes by as spikes, though no second reading has refuted them.
#[derive(Serialize, ToSchema)]
struct Doubted {
    /// Their ids.
    observations: Vec<i64>,
    detail: String,
}

impl Doubted {
    fn of(observations: Vec<i64>) -> Option<Self> {
        let more = if observations.len() > 1 { format!(" and {} more", observations.len() - 1) } else { String::new() };
        let detail = format!(
            "The map passes by reading {}{more} as a spike, which could also be a peak narrower than the readings' \
             spacing. Measure there again, or retract it.",
            observations.first()?
        );
        Some(Self { observations, detail })
    }
}

#[derive(Serialize, ToSchema)]
pub struct Scores {
    /// The acquisition at each point.
    values: Vec<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    grid: Option<Grid>,
    #[serde(flatten)]
    basis: Basis,
}

/// Further keys depend on the model, such as the correlations of tasks.
#[derive(Serialize, ToSchema)]
pub struct ModelDescription {
    /// With every choice and number filled in, so that it can be pasted into a new experiment.
    #[schema(value_type = language::Model)]
    model: Value,
    /// Null while the data do not determine the mean.
    #[schema(required)]
    log_likelihood: Option<f64>,
    engine: &'static str,
    /// Whether the likelihood is an estimate.
    approximate: bool,
    /// What was added to the diagonal to make the covariance factor.
    jitter: f64,
    #[serde(flatten)]
    basis: Basis,
    #[serde(flatten)]
    #[schema(ignore)]
    extra: Map<String, Value>,
}

/// A finished answer. As JSON it is written out where it is computed, because it can be large.
pub struct Computed<T = Vec<u8>> {
    pub answer: T,
    /// See [`Snapshot::model_version`].
    pub version: u64,
}

fn version(head: &Head, version: ModelVersion) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one((head.history(), version))
}

impl Snapshot {
    /// Changes whenever the model does, and is known without it.
    pub fn model_version(&self) -> u64 {
        version(&self.head, ModelVersion::from(&self.head))
    }
}

/// The points of a query. A grid has a key, under which it is remembered.
pub(super) struct Points {
    pub rows: Array2<f64>,
    pub key: Option<String>,
    grid: Option<Grid>,
}

impl Points {
    /// The fields are the query's `points`, `grid` and `fixed`.
    pub fn read(fields: [&Option<Box<RawValue>>; 3], space: &Space, limits: &Limits) -> Result<Self> {
        match fields.map(Option::as_deref) {
            [Some(points), None, None] => {
                let rows = read_positions(points, "/points", space, limits.max_answer_values)?;
                Ok(Self { rows, key: None, grid: None })
            }
            [None, grid @ Some(_), fixed] => {
                let counts: Vec<usize> = json::field(grid, "/grid")?.unwrap_or_default();
                let fixed = read_fixed(fixed, space)?;
                let rows = gp::grid_points(space, &counts, &fixed, &limits.for_gp())?;
                let key = Some(format!("{counts:?} {fixed:?} {:?}", space.bounds()));
                let grid = Grid::new(space, rows.view(), counts, |input| fixed.iter().any(|pin| pin.0 == input));
                Ok(Self { rows, key, grid: Some(grid) })
            }
            [Some(_), None, Some(_)] => {
                Err(Error::invalid("/fixed", "`fixed` slices a `grid`. Leave it out with `points`."))
            }
            [Some(_), Some(_), _] => Err(Error::invalid("/grid", "Give `points` or a `grid`, not both.")),
            [None, None, _] => {
                Err(Error::invalid("/points", "Give `points`, or a `grid` with a count for each free input."))
            }
        }
    }
}

pub(super) fn output_subset(raw: Option<&RawValue>, space: &Space) -> Result<Option<Vec<usize>>> {
    let Some(names) = json::field::<Vec<Value>>(raw, "/outputs")? else { return Ok(None) };
    if names.is_empty() {
        return Err(Error::invalid("/outputs", "`outputs` is empty. Name at least one, or leave it out for all."));
    }
    let find = |(index, name)| Ok(space.outputs.find(&Node::new(name, format!("/outputs/{index}")))?);
    names.iter().enumerate().map(find).collect::<Result<_>>().map(Some)
}

impl PosteriorQuery {
    pub(super) fn read(self, space: &Space, limits: &Limits) -> Result<(gp::Query, Option<String>, Option<Grid>)> {
        let level = self.level.unwrap_or(0.95);
        if level <= 0.0 || level >= 1.0 {
            let detail = format!("`level` is {level:?}; it must lie between 0 and 1, like 0.95.");
            return Err(Error::invalid("/level", detail));
        }
        let outputs = output_subset(self.outputs.as_deref(), space)?;
        let space = &window(self.bounds.as_deref(), self.grid.is_some(), space)?;
        let Points { rows: points, key, grid } = Points::read([&self.points, &self.grid, &self.fixed], space, limits)?;
        let key = key.map(|grid| format!("posterior {grid} {outputs:?}"));
        let include = self.include.unwrap_or_else(|| vec![Quantity::Mean, Quantity::Variance]);
        let (samples, noise, scale) =
            (self.samples.unwrap_or(0), self.noise.unwrap_or(false), self.scale.unwrap_or_default());
        Ok((gp::Query { points, include, outputs, samples, seed: self.seed, noise, scale, level }, key, grid))
    }
}

impl Experiments {
    pub async fn posterior(self: &Arc<Self>, snapshot: &Snapshot, query: PosteriorQuery) -> Result<Computed> {
        let (query, key, axes) = self.check_query(snapshot, |space, limits| query.read(space, limits)).await?;
        let one_output = snapshot.space().outputs.count() == 1;
        self.compute(snapshot, key, move |current, grid, basis| {
            let found = current.model.posterior(&query, grid.map(|grid| &mut grid.tracker))?;
            let output_axis = |axis| one_output.then_some(Axis(axis));
            to_json(&Posterior {
                doubted: Doubted::of(current.model.unrefuted()),
                mean: nested(&found.mean, output_axis(1)),
                variance: nested(&found.variance, output_axis(1)),
                std: nested(&found.std, output_axis(1)),
                median: nested(&found.median, output_axis(1)),
                difference: nested(&found.difference, output_axis(1)),
                interval: nested(&found.interval, output_axis(1)),
                covariance: nested(&found.covariance, None),
                gradient: nested(&found.gradient, output_axis(1)),
                gradient_variance: nested(&found.gradient_variance, output_axis(1)),
                samples: nested(&found.samples, output_axis(2)),
                grid: axes,
                basis,
            })
        })
        .await
    }

    pub async fn acquisition(self: &Arc<Self>, snapshot: &Snapshot, query: AcquisitionQuery) -> Result<Computed> {
        let read = move |space: &Space, limits: &Limits| {
            let acquisition = read_acquisition(json::field(query.acquisition.as_deref(), "/acquisition")?.as_ref())?;
            let output_weights = output_weights(query.outputs.as_deref(), space)?;
            let space = &window(query.bounds.as_deref(), query.grid.is_some(), space)?;
            let points = Points::read([&query.points, &query.grid, &query.fixed], space, limits)?;
            Ok((steer::Ask { n: 1, acquisition, output_weights, ..steer::Ask::default() }, points))
        };
        let (ask, Points { rows, key, grid: axes }) = self.check_query(snapshot, read).await?;
        // Each grid has its own pilot, so that a large grid never holds up the one that answers asks.
        self.compute(snapshot, key.map(|grid| format!("acquisition {grid}")), move |current, grid, basis| {
            let values = match grid {
                Some(grid) => grid.pilot.score(&current.model, &ask, rows.view(), Some(&mut grid.tracker))?,
                None => steer::Pilot::default().score(&current.model, &ask, rows.view(), None)?,
            };
            to_json(&Scores { values, grid: axes, basis })
        })
        .await
    }

    pub async fn describe(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Computed> {
        self.compute(snapshot, None, |current, _, basis| description(current, basis)).await
    }

    /// Reads a query before any model is built for it.
    pub(super) async fn check_query<T: Send + 'static>(
        &self,
        snapshot: &Snapshot,
        read: impl FnOnce(&Space, &Limits) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (definition, limits) = (snapshot.definition.clone(), self.limits);
        self.querying.run(move || read(&definition.space, &limits)).await
    }

    /// Runs `work` in a query pool on the snapshot's model, with the grid that has this key.
    pub(super) async fn compute<T: Send + 'static>(
        self: &Arc<Self>,
        snapshot: &Snapshot,
        key: Option<String>,
        work: impl FnOnce(&VersionedModel, Option<&mut GridCache>, Basis) -> Result<T> + Send + 'static,
    ) -> Result<Computed<T>> {
        self.await_fit(snapshot, Duration::from_secs(2)).await;
        let (cached, head) = (self.model(snapshot).await?, snapshot.head.clone());
        let computed = self.querying.run(move || {
            let answer = |grid: Option<&mut _>| {
                let current = cached.current();
                let (revision, observations) =
                    (current.revision.max(head.revision), current.model.all_readings_count());
                let answer = work(&current, grid, Basis { revision, fit: current.fit, observations })?;
                Ok(Computed { answer, version: version(&head, current.version) })
            };
            match key {
                Some(key) => cached.with_grid(key, |grid| answer(Some(grid))),
                None => answer(None),
            }
        });
        let computed = computed.await;
        self.trim(&snapshot.entry);
        computed
    }
}

/// A [`ModelDescription`] in JSON.
pub(super) fn description(current: &VersionedModel, basis: Basis) -> Result<Vec<u8>> {
    let gp::Description { model, log_likelihood, engine, approximate, jitter, extra } = current.model.describe();
    to_json(&ModelDescription { model, log_likelihood, engine, approximate, jitter, basis, extra })
}

/// The array as nested lists, without the axis `dropped`, whose length is 1.
pub(super) fn nested<D: RemoveAxis>(array: &Option<Array<f64, D>>, dropped: Option<Axis>) -> Option<Nested<'_>> {
    let view = array.as_ref()?.view().into_dyn();
    Some(Nested(dropped.into_iter().fold(view, |view, axis| view.index_axis_move(axis, 0))))
}
