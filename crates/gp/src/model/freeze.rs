//! A model's map, frozen for a later experiment or for the time after a change.

use super::matched::Matched;
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};

use crate::math::budget;
use crate::math::components::Components;
use crate::math::linalg::{from_rows, product};
use crate::math::stats::{highest, subset};
use crate::space::{EarlierMap, Input, Lattice, Numbers, Run, Simplex};
use crate::{Error, Result};

use super::{Design, Model, Quantity, Query};

/// The nodes of a lattice: so many for each reading, within these limits. Motor steps and candidates may have four times as many.
const NODES_A_READING: usize = 16;
const NODES: [usize; 2] = [1 << 14, 1 << 18];
/// Of several outputs, so many principal components are kept.
const MOST_COMPONENTS: usize = 6;
/// Each of so many runs keeps up to [`budget::CUBIC`] readings.
const MOST_RUNS: usize = 4;

impl Model {
    /// Its map over the inputs of a `later` design. A fault has no pointer, and speaks of this model as "it".
    pub fn frozen(&self, name: &str, later: &Design) -> Result<EarlierMap> {
        let inputs = Matched::new(self, later)?;
        let (wanted, outputs) = (
            NODES_A_READING * self.readings.len(),
            Vec::from_iter((0..self.counts.len()).filter(|&output| self.counts[output] > 0)),
        );
        let nodes = self
            .process
            .prior
            .frame
            .earlier()
            .map(|map| map.deviation.len())
            .fold(wanted, usize::max)
            .clamp(NODES[0], NODES[1]);
        let listed = inputs.listed((4 * nodes).min(NODES[1]));
        let lattice = listed.clone().unwrap_or_else(|| inputs.even(nodes));
        let ask = |quantity: Quantity, lattice: &Lattice, nodes: &[usize]| {
            let points = from_rows(
                &Vec::from_iter(nodes.iter().map(|&node| inputs.earlier(&lattice.position(node)))),
                later.space.inputs.len(),
            );
            let found = self.posterior(
                &Query { include: vec![quantity], outputs: Some(outputs.clone()), ..Query::at(points) },
                None,
            )?;
            Ok::<_, Error>(found.median.or(found.variance).unwrap_or_default())
        };
        let run = (self.design.limits.answer_values.min(1 << 20) / outputs.len()).max(1);
        let in_runs = |quantity: Quantity, lattice: &Lattice, reduce: &dyn Fn(Array2<f64>) -> Array2<f64>| {
            let parts = Vec::from_iter(0..lattice.nodes())
                .chunks(run)
                .map(|nodes| ask(quantity, lattice, nodes).map(reduce))
                .collect::<Result<Vec<_>>>()?;
            Ok::<_, Error>(
                concatenate(Axis(0), &Vec::from_iter(parts.iter().map(|part| part.view())))
                    .expect("the parts have the same columns"),
            )
        };

        let sample = ask(Quantity::Median, &lattice, &subset(lattice.nodes(), run.min(budget::CUBIC), 0))?;
        let Reduction { levels, units, directions } = Reduction::new(sample.view(), self.design.frame.spectral)?;
        let components = in_runs(Quantity::Median, &lattice, &|maps| {
            product(((maps - &levels) / &units).view(), directions.view())
        })?;
        // A variance costs as many times more as there are readings.
        let affordable = (1e10 / (self.readings.len().pow(2) * outputs.len().min(64)) as f64) as usize;
        let coarse = if self.engine.is_local() || affordable >= lattice.nodes() {
            lattice.clone()
        } else {
            inputs.even(affordable.max(budget::CUBIC))
        };
        let deviations = in_runs(Quantity::Variance, &coarse, &|variances| {
            variances.dot(&units.powi(-2)).sqrt().insert_axis(Axis(1))
        })?;
        let mut found = Simplex::default();
        let deviation = |node: usize| {
            let x = lattice.position(node);
            coarse.locate(|axis| x[axis], &mut found);
            found.value(|node| deviations[[node, 0]])
        };

        let of_all = |values: Array1<f64>| {
            (0..self.counts.len())
                .map(|output| outputs.binary_search(&output).map_or(0.0, |place| values[place]))
                .collect()
        };
        let has_same_outputs = self.design.space.outputs == later.space.outputs
            || self.counts.len() == 1 && later.space.outputs.count() == 1;
        let map = EarlierMap {
            name: name.into(),
            observations: self.readings.len(),
            axes: lattice.axes.iter().cloned().map(Numbers).collect(),
            components: components.columns().into_iter().map(|column| column.iter().copied().collect()).collect(),
            shapes: directions.columns().into_iter().map(|direction| of_all(&direction * &units)).collect(),
            levels: of_all(levels),
            deviation: (0..lattice.nodes()).map(deviation).collect(),
            grain: if listed.is_some() && self.counts.len() == 1 {
                self.grain(&inputs, &lattice, &components)
            } else {
                Numbers::default()
            },
            has_same_outputs,
            runs: if has_same_outputs { self.runs(&inputs) } else { Vec::new() },
            guides: Default::default(),
        };
        map.check(later.space.inputs.len(), later.space.outputs.count()).map_err(|_| Error::numerical("Its map"))?;
        Ok(map)
    }

    fn grain(&self, inputs: &Matched, lattice: &Lattice, map: &Array2<f64>) -> Numbers {
        let mut grain = vec![0.0; lattice.nodes()];
        for row in (0..self.readings.len()).filter(|&row| self.observed.outlier_variance[[row, 0]] == 0.0) {
            let x = self.readings.position(row);
            let Some(node) = inputs.later(x).map(|x| lattice.nearest(&x)) else { continue };
            if self.design.space.same_position(x, &inputs.earlier(&lattice.position(node)))
                && !self.readings.rate(row, 0).is_nan()
            {
                grain[node] = self.readings.rate(row, 0) - map[[node, 0]];
            }
        }
        Numbers(if grain.iter().any(|grain| *grain != 0.0) && !self.design.takes_labels() { grain } else { Vec::new() })
    }

    fn runs(&self, inputs: &Matched) -> Vec<Run> {
        let (readings, outputs) = (self.readings(), self.counts.len());
        // An even sample shows the background, and the brightest and the darkest hold an optimum of either kind.
        let quarter = (budget::CUBIC / outputs.div_ceil(16) / 4).max(8);
        let ends = [1.0, -1.0].into_iter().flat_map(|sign| {
            highest(&Vec::from_iter((0..readings.len()).map(|row| sign * readings.intensity(row))), quarter)
        });
        let latest = readings.len().saturating_sub(quarter)..readings.len();
        let rows = std::collections::BTreeSet::from_iter(ends.chain(latest).chain(subset(readings.len(), quarter, 0)));
        let own = rows
            .into_iter()
            .map(|row| (readings.position(row), Vec::from_iter((0..outputs).map(|output| readings.rate(row, output)))));
        let older = self.earlier().into_iter().flat_map(|map| &map.runs);
        let older = older
            .map(|run| inputs.run(run.x.chunks(inputs.places.len()).zip(run.y.chunks(outputs).map(<[f64]>::to_vec))));
        [inputs.run(own)].into_iter().chain(older).filter(|run| !run.x.is_empty()).take(MOST_RUNS).collect()
    }

    /// The most alike of the earlier maps at some `points`, indexed [point, output].
    pub(super) fn earlier_at(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        let Some(map) = self.earlier().filter(|map| map.has_same_outputs) else {
            let detail = "A `difference` needs an earlier map of the same outputs. Name one last in `model.like`, or leave it out of /include.";
            return Err(Error::invalid("/include", detail));
        };
        let (inputs, mut found) = (&self.design.space.inputs, Simplex::default());
        let (lattice, mut values) =
            (map.lattice(|axis| inputs[axis].log), Array2::zeros((points.nrows(), outputs.len())));
        for (x, mut values) in points.outer_iter().zip(values.outer_iter_mut()) {
            let within = |input: &Input, x: f64| {
                if input.periodic { input.min + (x - input.min).rem_euclid(input.range()) } else { input.to_model(x) }
            };
            lattice.locate(|axis| within(&inputs[axis], x[axis]), &mut found);
            let scores = Vec::from_iter(map.components.iter().map(|component| found.value(|node| component[node])));
            for (value, &output) in values.iter_mut().zip(outputs) {
                *value = map.levels[output]
                    + scores.iter().zip(&map.shapes).map(|(score, shape)| score * shape[output]).sum::<f64>();
            }
        }
        Ok(values)
    }
}

/// A component is (outputs − levels)/units along a direction.
struct Reduction {
    levels: Array1<f64>,
    units: Array1<f64>,
    directions: Array2<f64>,
}

impl Reduction {
    /// From the maps at a `sample` of positions. Tasks may be in any units, and channels share theirs.
    fn new(sample: ArrayView2<f64>, is_spectral: bool) -> Result<Self> {
        let Some(levels) = sample.mean_axis(Axis(0)).filter(|levels| levels.len() > 1) else {
            return Ok(Self { levels: Array1::zeros(1), units: Array1::ones(1), directions: Array2::ones((1, 1)) });
        };
        let units = sample.std_axis(Axis(0), 0.0).mapv(|own| if own.is_normal() && !is_spectral { own } else { 1.0 });
        let Components { variances, directions } =
            Components::of(((&sample - &levels) / &units).view(), MOST_COMPONENTS)?;
        let count = variances.iter().filter(|variance| **variance > 1e-4 * variances[0]).count();
        let directions = if count == 0 {
            Array2::zeros((levels.len(), 1))
        } else {
            directions.select(Axis(1), &Vec::from_iter(0..count))
        };
        Ok(Self { levels, units, directions })
    }
}
