//! The coordinates that a kernel sees: the inputs as they are, or the decimal logarithm of one on a log scale.

use ndarray::{Array2, ArrayView2};

use super::TASK;
use super::earlier::{EarlierMap, Past};
use crate::json::unknown;
use crate::spec::{At, Named, On};
use crate::{Error, ErrorKind, Outputs, Result, Space};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct Coordinate {
    pub name: String,
    /// The bounds when the model was set.
    pub min: f64,
    pub max: f64,
    /// The width of the present bounds, to which starts and priors are scaled.
    pub extent: f64,
    pub period: Option<f64>,
    /// Whether it is the logarithm of its input.
    pub is_log: bool,
    /// How many unordered values it stands for; 0 if it is a quantity.
    pub choices: usize,
    /// Where its values lie: from `min` to `max`, or the image of that inside a warp.
    pub span: [f64; 2],
}

impl Coordinate {
    /// Whether it is neither a circle nor a set of choices.
    pub fn is_a_line(&self) -> bool {
        self.period.is_none() && self.choices == 0
    }

    /// Subtracted before anything is scaled, so that a far-off origin costs no precision.
    pub fn middle(&self) -> f64 {
        self.span[0] + (self.span[1] - self.span[0]) / 2.0
    }
}

/// The inputs, and then one coordinate for the output: the spectrum's axis, or the task's number.
#[derive(Debug, Clone)]
pub struct Frame {
    pub coordinates: Vec<Coordinate>,
    /// The last coordinate's value for each output.
    pub outputs: Vec<f64>,
    pub spectral: bool,
    labels: Vec<String>,
    /// The maps that the model's `like` names.
    pub like: Vec<Arc<EarlierMap>>,
    pub past: Option<Arc<Past>>,
}

impl Frame {
    pub fn new(space: &Space, model_bounds: &[[f64; 2]]) -> Self {
        let inputs = space.inputs.iter().zip(model_bounds).map(|(input, bounds)| {
            let ([min, max], extent) = (bounds.map(|end| input.to_model(end)), input.model_range());
            let [min, max] = if min < max { [min, max] } else { [min - extent / 2.0, max + extent / 2.0] };
            Coordinate {
                name: input.name.clone(),
                min,
                max,
                extent,
                period: input.periodic.then_some(extent),
                is_log: input.log,
                choices: input.choices.len(),
                span: [min, max],
            }
        });
        let (name, outputs, spectral) = match &space.outputs {
            Outputs::Tasks(names) => (TASK, (0..names.len()).map(|task| task as f64).collect(), false),
            Outputs::Axis { name, values, .. } => (name.as_str(), values.clone(), true),
        };
        let min = outputs.iter().copied().fold(f64::MAX, f64::min);
        let max = outputs.iter().copied().fold(f64::MIN, f64::max);
        let max = if max > min { max } else { min + min.abs().max(1.0) };
        let output = Coordinate {
            name: name.to_owned(),
            min,
            max,
            extent: max - min,
            period: None,
            is_log: false,
            choices: 0,
            span: [min, max],
        };
        let labels = (0..outputs.len()).map(|output| space.outputs.label(output)).collect();
        Self { coordinates: inputs.chain([output]).collect(), outputs, spectral, labels, like: Vec::new(), past: None }
    }

    /// The same with another `past`.
    pub fn after(&self, past: Option<Arc<Past>>) -> Result<Self> {
        let frame = Self { past, ..self.clone() };
        frame
            .past
            .iter()
            .flat_map(|past| &past.maps)
            .try_for_each(|map| map.check(self.inputs(), self.outputs.len()))?;
        Ok(frame)
    }

    /// The most alike last.
    pub fn earlier(&self) -> impl DoubleEndedIterator<Item = &Arc<EarlierMap>> {
        self.like.iter().chain(self.past.iter().flat_map(|past| &past.maps))
    }

    /// The same inputs, with so many tasks for outputs and no earlier maps.
    pub fn with_tasks(&self, count: usize) -> Self {
        let (mut coordinates, max) = (self.coordinates.clone(), (count as f64 - 1.0).max(1.0));
        let output = &mut coordinates[self.inputs()];
        (output.min, output.max, output.extent, output.span) = (0.0, max, max, [0.0, max]);
        let (outputs, labels) = (0..count).map(|task| (task as f64, task.to_string())).unzip();
        Self { coordinates, outputs, spectral: false, labels, like: Vec::new(), past: None }
    }

    /// The number of inputs, which is also the index of the output's coordinate.
    pub fn inputs(&self) -> usize {
        self.coordinates.len() - 1
    }

    pub fn index(&self, name: &str, pointer: &str) -> Result<usize> {
        let names = || self.coordinates.iter().map(|coordinate| coordinate.name.as_str());
        names().position(|known| known == name).ok_or_else(|| unknown(pointer, "coordinate", name, names()))
    }

    /// Reads a list of coordinates' names; left out, the inputs and a spectrum's axis.
    pub fn on(&self, node: &At<On>) -> Result<Vec<usize>> {
        let Some(names) = node.clone().given() else { return Ok(self.usual_coordinates()) };
        let mut chosen = Vec::new();
        for entry in names.entries() {
            let index = self.index(&entry, entry.pointer())?;
            if chosen.contains(&index) {
                return Err(entry.refuse("each coordinate may be named only once"));
            }
            chosen.push(index);
        }
        if chosen.is_empty() { Err(node.refuse("it must name at least one coordinate")) } else { Ok(chosen) }
    }

    pub fn usual_coordinates(&self) -> Vec<usize> {
        (0..self.inputs() + usize::from(self.spectral)).collect()
    }

    /// The list that [`Self::on`] reads.
    pub fn names(&self, coordinates: &[usize]) -> On {
        Some(coordinates.iter().map(|&index| self.coordinates[index].name.clone()).collect())
    }

    /// An object keyed by the names of coordinates.
    pub fn named<T>(&self, entries: impl IntoIterator<Item = (usize, T)>) -> Named<T> {
        Named(entries.into_iter().map(|(index, entry)| (self.coordinates[index].name.clone(), entry)).collect())
    }

    /// The error for an output whose mean must come from readings, and has none.
    pub fn unmeasured(&self, output: usize) -> Error {
        let detail = format!(
            "There is no reading of {:?} yet, so its mean is unknown. Tell one, ask only for other `outputs`, or give \
             the model a fixed mean such as \"zero\".",
            self.labels[output]
        );
        Error::new(ErrorKind::NoData, detail)
    }

    /// The coordinates of every output at the position in the middle of the bounds.
    pub fn outputs_at_middle(&self) -> Array2<f64> {
        let middle = Array2::from_shape_fn((1, self.inputs()), |(_, input)| self.coordinates[input].middle());
        self.pairs(middle.view(), &(0..self.outputs.len()).collect::<Vec<_>>())
    }

    /// The coordinates of every (position, output) pair, one pair per row, position-major.
    pub fn pairs(&self, positions: ArrayView2<f64>, outputs: &[usize]) -> Array2<f64> {
        let inputs = self.inputs();
        Array2::from_shape_fn((positions.nrows() * outputs.len(), inputs + 1), |(row, column)| {
            if column < inputs {
                positions[[row / outputs.len(), column]]
            } else {
                self.outputs[outputs[row % outputs.len()]]
            }
        })
    }
}
