//! Maps that were measured before: by other experiments, or by this one before something changed.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::spec::EarlierScale;
use crate::{Error, Result};

use super::guides::Guides;
use super::lattice::Lattice;

/// A map that is frozen at the nodes of a lattice over the later experiment's inputs. It stands alone, and costs the same
/// however many readings made it.
#[derive(Debug, Serialize, Deserialize)]
pub struct EarlierMap {
    pub name: String,
    pub observations: usize,
    /// In users' units.
    pub axes: Vec<Numbers>,
    /// The outputs are `levels` + Σ component·shape. A single output is its own component.
    pub components: Vec<Numbers>,
    pub levels: Numbers,
    pub shapes: Vec<Numbers>,
    /// The map's standard deviation, in the units of its components.
    pub deviation: Numbers,
    /// A reading at the node less the map. It is noise, or detail that will be there again. Empty if no reading is at a node.
    pub grain: Numbers,
    /// Whether its outputs stand for those of the later experiment.
    pub has_same_outputs: bool,
    /// If so, some readings of it and of those before it, the newest first. An optimum is too narrow for the lattice.
    pub runs: Vec<Run>,
    /// For each scale.
    #[serde(skip)]
    pub(crate) guides: [OnceLock<Arc<Guides>>; 3],
}

/// Positions and rates, one reading after another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Run {
    pub x: Numbers,
    pub y: Numbers,
}

/// What an experiment had measured before its latest change.
#[derive(Debug, Serialize, Deserialize)]
pub struct Past {
    /// The readings from this id on are of the present.
    pub since: i64,
    /// How many came before.
    pub observations: usize,
    pub maps: Vec<Arc<EarlierMap>>,
}

impl EarlierMap {
    /// Refuses one that was damaged on its way here.
    pub fn check(&self, inputs: usize, outputs: usize) -> Result<()> {
        let nodes = self.axes.iter().try_fold(1_usize, |nodes, axis| nodes.checked_mul(axis.len())).unwrap_or(0);
        let at_nodes = || self.components.iter().chain([&self.deviation]);
        let numbers = self.axes.iter().chain(at_nodes()).chain(&self.shapes).chain([&self.levels, &self.grain]);
        let is_whole = |run: &Run| {
            !run.x.is_empty() && run.x.len().is_multiple_of(inputs) && run.x.len() / inputs * outputs == run.y.len()
        };
        let is_sound = self.axes.len() == inputs
            && nodes > 0
            && self.axes.iter().all(|axis| axis.is_sorted())
            && (1..=16).contains(&self.components.len())
            && at_nodes().all(|values| values.len() == nodes)
            && [0, nodes].contains(&self.grain.len())
            && self.shapes.len() == self.components.len()
            && self.shapes.iter().all(|shape| shape.len() == self.levels.len())
            && (!self.has_same_outputs || self.levels.len() == outputs)
            && self.runs.iter().all(|run| is_whole(run) && !run.y.iter().any(|y| y.is_infinite()))
            && numbers
                .chain(self.runs.iter().map(|run| &run.x))
                .all(|numbers| numbers.iter().all(|number| number.is_finite()));
        let damaged =
            || Error::invalid("/model/like", "An earlier map is damaged. Leave `like` out, and then set it again.");
        if is_sound { Ok(()) } else { Err(damaged()) }
    }

    /// Its nodes, with the logarithm along each axis that `is_log`.
    pub fn lattice(&self, is_log: impl Fn(usize) -> bool) -> Lattice {
        let along = |(axis, values): (usize, &Numbers)| {
            values.iter().map(|&x| if is_log(axis) { x.max(1e-100).log10() } else { x }).collect()
        };
        Lattice::new(self.axes.iter().enumerate().map(along).collect())
    }

    pub fn guides(&self, scale: EarlierScale) -> &Arc<Guides> {
        let make =
            || Arc::new(Guides::new(&self.lattice(|_| false), &self.components, &self.deviation, &self.grain, scale));
        self.guides[scale as usize].get_or_init(make)
    }

    /// With one set of guides.
    pub fn bytes(&self) -> usize {
        8 * self.deviation.len() * (2 * self.components.len() + self.axes.len() + 5)
            + self.runs.iter().map(|run| 8 * (run.x.len() + run.y.len())).sum::<usize>()
    }
}

/// They are stored as the Base64 of little-endian doubles, which is exact and half as long as decimals.
#[derive(Debug, Clone, Default)]
pub struct Numbers(pub Vec<f64>);

impl Deref for Numbers {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl FromIterator<f64> for Numbers {
    fn from_iter<I: IntoIterator<Item = f64>>(numbers: I) -> Self {
        Self(numbers.into_iter().collect())
    }
}

impl Serialize for Numbers {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer
            .serialize_str(&BASE64_STANDARD.encode(Vec::from_iter(self.iter().flat_map(|number| number.to_le_bytes()))))
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)?;
        Ok(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect())
    }
}
