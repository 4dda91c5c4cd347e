//! A finished map that answers one position at a time.

use ndarray::{Array2, ArrayView1};
use rand::Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};
use serde::Serialize;
use serde_json::{Map, Value};

pub(super) struct Instrument {
    pub name: String,
    pub description: String,
    /// One or two.
    pub inputs: Vec<Input>,
    pub outputs: Outputs,
    /// The reachable positions, one per row.
    pub positions: Array2<f64>,
    /// A row of outputs for each position.
    pub truth: Array2<f64>,
    pub noise: Noise,
    /// What the physics promises, as operations of `model.symmetry`.
    pub symmetry: Vec<Value>,
    /// The experiment's `model`; empty for the defaults.
    pub model: Map<String, Value>,
    /// The map spans decades, so it is looked at, and scored, on a log scale.
    pub logarithmic: bool,
}

/// As an experiment's definition has it.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Input {
    pub name: String,
    pub min: f64,
    pub max: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// Where there is none, the positions are sent as a list of candidates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
}

/// As an experiment's definition has it.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outputs {
    Tasks([String; 1]),
    Axis {
        name: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        unit: Option<String>,
        values: Vec<f64>,
    },
}

pub(super) enum Noise {
    /// A measured map holds its noise already, and may know each position's variance.
    Measured(Vec<Option<f64>>),
    Gaussian {
        deviation: f64,
    },
    Counts,
}

impl Instrument {
    pub fn position_count(&self) -> usize {
        self.positions.nrows()
    }

    pub fn measure(&self, index: usize, rng: &mut impl Rng) -> Vec<f64> {
        let mut draw = |&value: &f64| match self.noise {
            Noise::Measured(_) => value,
            Noise::Gaussian { deviation } => value + deviation * rng.sample::<f64, _>(StandardNormal),
            Noise::Counts => Poisson::new(value).map_or(0.0, |counts| counts.sample(rng)),
        };
        self.truth.row(index).iter().map(&mut draw).collect()
    }

    pub fn variance(&self, index: usize) -> Option<f64> {
        match &self.noise {
            Noise::Measured(variances) => variances[index],
            _ => None,
        }
    }

    /// A position with each input scaled to [0, 1]. A single input lies along the first axis.
    pub fn scaled(&self, position: ArrayView1<f64>) -> [f64; 2] {
        let scale = |axis: usize| self.inputs.get(axis).map_or(0.0, |i| (position[axis] - i.min) / (i.max - i.min));
        [scale(0), scale(1)]
    }
}
