//! Values that are taken for spurious. Each gets so much further noise that it no longer counts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The further variance, over the squared distance from what was expected.
const INFLATION: f64 = 100.0;

/// The further latent variance of each outlier, by the id of its reading.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Outliers(BTreeMap<i64, Variances>);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Variances {
    FirstOutput(f64),
    ByOutput(Vec<(usize, f64)>),
}

impl Outliers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those of the readings that hold an outlier, in rising order.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.0.keys().copied()
    }

    pub fn contains(&self, id: i64) -> bool {
        self.0.contains_key(&id)
    }

    /// The outputs that are outliers in a reading, each with its further variance.
    pub fn of(&self, id: i64) -> Vec<(usize, f64)> {
        match self.0.get(&id) {
            None => Vec::new(),
            Some(Variances::FirstOutput(variance)) => vec![(0, *variance)],
            Some(Variances::ByOutput(variances)) => variances.clone(),
        }
    }

    /// The id and the output of each.
    pub fn values(&self) -> impl Iterator<Item = (i64, usize)> {
        self.ids().flat_map(|id| self.of(id).into_iter().map(move |(output, _)| (id, output)))
    }

    /// Adds a value that lies this latent `distance` from what was expected.
    pub fn insert(&mut self, id: i64, output: usize, distance: f64) {
        let (mut variances, variance) =
            (self.of(id), (INFLATION * distance * distance).clamp(f64::MIN_POSITIVE, 1e250));
        variances.retain(|known| known.0 != output);
        variances.insert(variances.partition_point(|known| known.0 < output), (output, variance));
        let stored =
            if let [(0, only)] = variances[..] { Variances::FirstOutput(only) } else { Variances::ByOutput(variances) };
        self.0.insert(id, stored);
    }
}
