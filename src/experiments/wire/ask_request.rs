//! Reads and checks the body of an ask.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use gp::json::Node;
use gp::{Acquisition, Space};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::Digest;
use utoipa::ToSchema;

use super::position::read_fixed;
use super::readings::{Batch, LONGEST_KEY, ToldReading};
use super::shapes::check_key;
use crate::definition::{language, read_candidates, read_positions};
use crate::error::{Code, Error, Result};
use crate::json;
use crate::limits::Limits;

const DEFAULT_DEADLINE_SECONDS: f64 = 4.0;
const LONGEST_DEADLINE_SECONDS: f64 = 3600.0;
/// Of a table of travel times.
const MOST_NODES: usize = 100_000;

/// Every field is optional.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"n": 1}))]
pub struct Ask {
    /// How many positions. Fewer come back when few are left.
    #[schema(minimum = 1, default = 1)]
    n: Option<usize>,
    #[schema(value_type = Option<language::Acquisition>)]
    acquisition: Option<Box<RawValue>>,
    /// Where the motors are. Default: at the last reading.
    #[schema(value_type = Option<language::Position>)]
    position: Option<Box<RawValue>>,
    #[schema(value_type = Option<TravelTable>)]
    travel: Option<Box<RawValue>>,
    /// `[min, max]` by input, for this ask only.
    #[schema(value_type = Option<BTreeMap<String, Vec<f64>>>)]
    bounds: Option<Box<RawValue>>,
    /// Values at which inputs are held, by name. A context that is left out has its latest value.
    #[schema(value_type = Option<BTreeMap<String, language::Coordinate>>)]
    fixed: Option<Box<RawValue>>,
    /// The positions to choose from, for this ask only.
    #[schema(value_type = Option<Vec<language::Position>>)]
    candidates: Option<Box<RawValue>>,
    /// Weights by output.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    outputs: Option<Box<RawValue>>,
    /// A retry with the same key gets the same answer, and stores its `observations` once.
    #[schema(min_length = 1, max_length = 480)]
    pub(crate) key: Option<String>,
    /// `false` only looks: nothing becomes pending, and the suggestions have no id.
    #[schema(default = true)]
    reserve: Option<bool>,
    /// While the experiment is paused, answer with `paused` and no suggestions. The client then asks again in a second.
    #[schema(default = false)]
    pausable: Option<bool>,
    /// Readings to tell first.
    #[schema(value_type = Option<Vec<ToldReading>>)]
    observations: Option<Box<RawValue>>,
    /// If the model cannot be ready in this time, the answer is a space-filling point.
    #[schema(minimum = 0, maximum = 3600, default = 4)]
    deadline_seconds: Option<f64>,
}

/// The seconds from where the motors are to each of some positions, in place of `steering.cost.speeds`. Times between
/// them are interpolated, and whatever is nearest to a position with null cannot be reached.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TravelTable {
    #[schema(value_type = Vec<language::Position>, min_items = 1)]
    positions: Box<RawValue>,
    #[schema(value_type = Vec<Option<f64>>, min_items = 1)]
    seconds: Box<RawValue>,
}

impl TravelTable {
    fn read(raw: &RawValue, space: &Space) -> Result<Arc<steer::Travel>> {
        let table: Self = json::object(raw.get(), "/travel")?;
        let positions = read_positions(&table.positions, "/travel/positions", space, MOST_NODES)?;
        let mut seconds = Vec::with_capacity(json::count(&table.seconds, "/travel/seconds", MOST_NODES, "times")?);
        json::for_each(&table.seconds, "/travel/seconds", |raw| {
            // Python writes an infinite time as a bare word, which the body's reader has quoted.
            let given = Some(raw).filter(|raw| !["null", "\"Infinity\""].contains(&raw.get()));
            seconds.push(json::field(given, "")?.unwrap_or(f64::INFINITY));
            Ok(())
        })?;
        Ok(Arc::new(steer::Travel::new(space, positions.view(), seconds)?))
    }
}

/// A checked ask.
#[derive(Clone)]
pub(crate) struct CheckedAsk {
    /// Without the stored pending and failed positions, which change from try to try.
    pub ask: steer::Ask,
    pub key: Option<String>,
    /// Tells a retry from another ask with the same key.
    pub digest: String,
    pub reserve: bool,
    pub pausable: bool,
    pub deadline: Duration,
}

impl Ask {
    pub(crate) fn size(&self) -> usize {
        let Self { acquisition, position, travel, bounds, fixed, candidates, outputs, observations, .. } = self;
        let texts = [acquisition, position, travel, bounds, fixed, candidates, outputs, observations];
        texts.into_iter().flatten().map(|raw| raw.get().len()).sum()
    }

    pub(crate) fn check_key(&self) -> Result<()> {
        // Room is left for the keys that its readings get.
        self.key.as_deref().map_or(Ok(()), |key| check_key(key, LONGEST_KEY - 32, "/key"))
    }

    pub(crate) fn read(self, space: &Space, limits: &Limits) -> Result<(CheckedAsk, Batch)> {
        let position: Option<Value> = json::field(self.position.as_deref(), "/position")?;
        let acquisition: Option<Value> = json::field(self.acquisition.as_deref(), "/acquisition")?;
        let ask = steer::Ask {
            n: self.count(space, limits)?,
            acquisition: read_acquisition(acquisition.as_ref())?,
            position: position.map(|x| space.position(&Node::new(&x, "/position"))).transpose()?,
            travel: self.travel.as_deref().map(|raw| TravelTable::read(raw, space)).transpose()?,
            bounds: read_bounds(self.bounds.as_deref(), space)?,
            fixed: read_fixed(self.fixed.as_deref(), space)?,
            candidates: self.candidates.as_deref().map(|list| read_candidates(list, space, limits)).transpose()?,
            output_weights: output_weights(self.outputs.as_deref(), space)?,
            ..steer::Ask::default()
        };
        let mut hash = json::digest(&json!([ask.n, acquisition, ask.bounds, ask.fixed, ask.output_weights]));
        ask.candidates.iter().flat_map(|rows| rows.iter()).for_each(|x| hash.update(x.to_le_bytes()));
        let (digest, deadline, batch) =
            (format!("{:x}", hash.finalize()), self.deadline()?, self.batch(space, limits)?);
        let (reserve, pausable) = (self.reserve.unwrap_or(true), self.pausable.unwrap_or(false));
        Ok((CheckedAsk { ask, key: self.key, digest, reserve, pausable, deadline }, batch))
    }

    fn count(&self, space: &Space, limits: &Limits) -> Result<usize> {
        let values_each = space.inputs.len() + 2 * space.outputs.count();
        let most = limits.max_suggestions.min((limits.max_answer_values / values_each).max(1));
        match self.n.unwrap_or(1) {
            0 => Err(Error::invalid("/n", "`n` is 0. Ask for at least one position.")),
            n if n <= most => Ok(n),
            n => Err(Error::new(Code::TooLarge, format!("`n` is {n}; the limit is {most} an ask. Ask several times."))
                .at("/n")),
        }
    }

    fn deadline(&self) -> Result<Duration> {
        let seconds = self.deadline_seconds.unwrap_or(DEFAULT_DEADLINE_SECONDS);
        if !(0.0..=LONGEST_DEADLINE_SECONDS).contains(&seconds) {
            let detail = format!("`deadline_seconds` is {seconds:?}; it must be from 0 to {LONGEST_DEADLINE_SECONDS}.");
            return Err(Error::invalid("/deadline_seconds", detail));
        }
        Ok(Duration::from_secs_f64(seconds.abs()))
    }

    /// The readings to tell first. Those without a key get one from the ask's, so that a retry does not double them.
    fn batch(&self, space: &Space, limits: &Limits) -> Result<Batch> {
        let Some(list) = &self.observations else { return Ok(Batch::new(space)) };
        let mut batch = Batch::read(list, space, limits)?;
        if let Some(ask_key) = &self.key {
            for (index, key) in batch.columns.key.iter_mut().enumerate() {
                key.get_or_insert_with(|| format!("ask:{ask_key}:{index}"));
            }
        }
        Ok(batch)
    }
}

pub(crate) fn read_acquisition(value: Option<&Value>) -> Result<Option<Acquisition>> {
    Ok(value.map(|value| Acquisition::read(&Node::new(value, "/acquisition"))).transpose()?)
}

pub(super) fn read_bounds(raw: Option<&RawValue>, space: &Space) -> Result<Vec<(usize, [f64; 2])>> {
    let named: BTreeMap<String, [f64; 2]> = json::field(raw, "/bounds")?.unwrap_or_default();
    let indexed = |(name, ends): (String, _)| Ok((space.range_index(&name, &json::child("/bounds", &name))?, ends));
    named.into_iter().map(indexed).collect()
}

pub(crate) fn output_weights(raw: Option<&RawValue>, space: &Space) -> Result<Vec<(usize, f64)>> {
    let named: BTreeMap<String, f64> = json::field(raw, "/outputs")?.unwrap_or_default();
    let indexed = named.into_iter().map(|(name, weight)| {
        let pointer = json::child("/outputs", &name);
        Ok((space.outputs.find(&Node::new(&name.into(), pointer))?, weight))
    });
    indexed.collect()
}
