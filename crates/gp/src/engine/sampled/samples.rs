//! What a reversible-jump fit stores, and its functions at any position.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::kernel::Link;
use crate::math::linalg::Pair;
use crate::math::simd::{add_scaled, vectorized};
use crate::spec::Kernel;
use crate::{Error, ErrorKind, Readings, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Samples {
    pub link: Link,
    pub basis: Basis,
    /// Of the readings given a sampled function, averaged over the samples.
    pub log_likelihood: f64,
    /// The constant of each sample.
    pub offsets: Vec<f64>,
    pub inputs: Vec<InputSamples>,
}

/// Which readings the samples were drawn from.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    pub count: usize,
    pub last_id: i64,
    sum_of_ids: i64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InputSamples {
    pub input: usize,
    /// In rising order.
    pub knots: Vec<f64>,
    pub functions: Vec<SampledFunction>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SampledFunction {
    pub change_points: Vec<f64>,

    pub kernels: Vec<Kernel>,
    /// The largest value and slope, of which `states` are fractions: short numbers halve what is stored.
    units: [f64; 2],
    states: Vec<[f32; 2]>,
}

impl Basis {
    /// The readings up to `last_id`.
    pub fn of(readings: &Readings, last_id: i64) -> Self {
        let ids = &readings.ids()[..readings.ids().partition_point(|id| *id <= last_id)];
        Self { count: ids.len(), last_id, sum_of_ids: ids.iter().fold(0, |sum: i64, id| sum.wrapping_add(*id)) }
    }
}

impl SampledFunction {
    pub fn new(change_points: Vec<f64>, kernels: Vec<Kernel>, states: &[Pair]) -> Self {
        let largest = |most: [f64; 2], state: &Pair| [most[0].max(state.0.abs()), most[1].max(state.1.abs())];
        let units = states.iter().fold([f64::MIN_POSITIVE; 2], largest);
        let states = states.iter().map(|state| [(state.0 / units[0]) as f32, (state.1 / units[1]) as f32]).collect();
        Self { change_points, kernels, units, states }
    }
}

/// The samples laid out so that all are evaluated at once.
pub struct Table {
    link: Link,
    offsets: Vec<f64>,
    inputs: Vec<Curves>,
}

struct Curves {
    input: usize,
    knots: Vec<f64>,
    /// For each knot a row of values, then one of slopes; a column for each sample.
    states: Array2<f64>,
}

impl Curves {
    /// Each sample's value at `t`, or its slope: the cubic through the knots on either side, and level past the last.
    #[inline(always)]
    fn at(&self, t: f64, slope: bool, into: &mut [f64]) {
        let left = self.knots.partition_point(|&knot| knot <= t).clamp(1, self.knots.len() - 1) - 1;
        let gap = self.knots[left + 1] - self.knots[left];
        let along = (t - self.knots[left]) / gap;
        let (u, v) = (along.clamp(0.0, 1.0), 1.0 - along.clamp(0.0, 1.0));
        let weights = match slope {
            false => [v * v * (1.0 + 2.0 * u), gap * u * v * v, u * u * (1.0 + 2.0 * v), -gap * u * u * v],
            true if u == along => [-6.0 * u * v / gap, v * (v - 2.0 * u), 6.0 * u * v / gap, u * (u - 2.0 * v)],
            true => [0.0; 4],
        };
        into.fill(0.0);
        for (row, weight) in (2 * left..).zip(weights) {
            add_scaled(into, weight, crate::math::linalg::slice(self.states.row(row)));
        }
    }
}

impl Table {
    /// Samples may have come from an imported file, so their shapes are checked.
    pub fn new(samples: &Samples, inputs: usize) -> Result<Self> {
        let count = samples.offsets.len();
        let sound = |InputSamples { input, knots, functions }: &InputSamples| {
            let complete = functions.len() == count && functions.iter().all(|f| f.states.len() == knots.len());
            complete && *input < inputs && knots.len() >= 2 && knots.is_sorted_by(|a, b| a < b)
        };
        if !(1..=super::MOST_SAMPLES).contains(&count) || !samples.inputs.iter().all(sound) {
            return Err(Error::new(ErrorKind::Invalid, "The fit's stored samples are damaged. Fit again."));
        }
        let curves = |InputSamples { input, knots, functions }: &InputSamples| {
            let entry = |(row, sample): (usize, usize)| {
                functions[sample].units[row % 2] * f64::from(functions[sample].states[row / 2][row % 2])
            };
            Curves {
                input: *input,
                knots: knots.clone(),
                states: Array2::from_shape_fn((2 * knots.len(), count), entry),
            }
        };
        Ok(Self {
            link: samples.link,
            offsets: samples.offsets.clone(),
            inputs: samples.inputs.iter().map(curves).collect(),
        })
    }

    pub fn samples(&self) -> usize {
        self.offsets.len()
    }

    /// Those of the table, and of the samples that it was made from.
    pub fn bytes(&self) -> usize {
        self.inputs.iter().map(|curves| 12 * curves.states.len()).sum()
    }

    /// The latent values, or their slopes `along` an input, indexed [point, sample].
    pub fn at(&self, points: ArrayView2<f64>, along: Option<usize>) -> Array2<f64> {
        let (mut found, mut own) = (Array2::zeros((points.nrows(), self.samples())), vec![0.0; self.samples()]);
        if along.is_some_and(|input| self.inputs.iter().all(|curves| curves.input != input)) {
            return found;
        }
        let matters = |curves: &&Curves| self.link == Link::Product || along.is_none_or(|input| input == curves.input);
        vectorized!({
            for (x, row) in points.rows().into_iter().zip(found.rows_mut()) {
                let row = row.into_slice().expect("matrices here are stored by row");
                row.fill(self.link.neutral());
                for curves in self.inputs.iter().filter(matters) {
                    curves.at(x[curves.input], along == Some(curves.input), &mut own);
                    row.iter_mut().zip(&own).for_each(|(joined, own)| *joined = self.link.join(*joined, *own));
                }
                add_scaled(row, f64::from(along.is_none()), &self.offsets);
            }
        });
        found
    }
}
