//! Where an experiment can measure, and what it reads there.

mod earlier;
mod frame;
mod grid;
mod guides;
mod input;
mod lattice;

use std::collections::HashSet;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

pub use earlier::{EarlierMap, Numbers, Past, Run};
pub use frame::{Coordinate, Frame};
pub use grid::{grid_points, lattice};
pub use guides::Guides;
use input::CHOICE_DISTANCE;
pub use input::Input;
pub use lattice::{Lattice, Simplex};

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde_json::Value;

use crate::json::{Node, unknown};
use crate::math::linalg::slice;
use crate::math::neighbours::{MOST_SCANNED, NEIGHBOURS, Neighbours};
use crate::math::tree::{Among, Tree};
use crate::spec::{self, At, Named, Spec};
use crate::{Error, Limits, Result};

/// The coordinate that numbers an experiment's tasks.
pub const TASK: &str = "task";

#[derive(Debug, Clone, PartialEq)]
pub enum Outputs {
    Tasks(Vec<String>),
    Axis { name: String, unit: Option<String>, values: Vec<f64> },
}

impl Outputs {
    fn new(node: &At<spec::Outputs>, names: &mut HashSet<String>, limits: &Limits) -> Result<Self> {
        match &**node {
            spec::Outputs::Tasks(tasks) => {
                let list = node.options(tasks);
                bounded_list(&list, limits.outputs, "outputs")?.iter().try_for_each(|task| claim_name(task, names))?;
                Ok(Self::Tasks(tasks.clone()))
            }
            spec::Outputs::Axis(axis @ spec::SpectrumAxis { name, unit, values }) => {
                let options = node.options(axis);
                claim_name(&options.name(), names)?;
                for (index, entry) in bounded_list(&options.values(), limits.outputs, "outputs")?.iter().enumerate() {
                    if values[..index].contains(entry) {
                        return Err(entry.refuse("that value is on the axis already; give each channel its own"));
                    }
                }
                Ok(Self::Axis { name: name.clone(), unit: unit.clone(), values: values.clone() })
            }
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Tasks(names) => names.len(),
            Self::Axis { values, .. } => values.len(),
        }
    }

    /// The task's name, or the axis value written out.
    pub fn label(&self, output: usize) -> String {
        match self {
            Self::Tasks(names) => names[output].clone(),
            Self::Axis { values, .. } => values[output].to_string(),
        }
    }

    /// A task by its name, or a channel by its axis value, which may be written as text.
    pub fn find(&self, node: &Node) -> Result<usize> {
        match self {
            Self::Tasks(names) => {
                let name = node.text()?;
                let found = names.iter().position(|task| task == name);
                found.ok_or_else(|| unknown(node.pointer(), "task", name, names.iter().map(String::as_str)))
            }
            Self::Axis { name, values, .. } => {
                let value = node.value().as_f64().or_else(|| node.value().as_str()?.trim().parse().ok());
                values.iter().position(|channel| Some(*channel) == value).ok_or_else(|| {
                    node.refuse(format!("it must be one of the values of the axis {name:?}, such as {}", values[0]))
                })
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Space {
    pub inputs: Vec<Input>,
    pub outputs: Outputs,
}

impl Space {
    /// Checks a definition's `inputs` and `outputs`, which is null when left out.
    pub fn read(inputs: &Value, outputs: &Value, limits: &Limits) -> Result<Self> {
        let (inputs, mut names) = (Vec::<spec::Input>::read(&Node::new(inputs, "/inputs"))?, HashSet::new());
        let inputs = At::new(&inputs, "/inputs");
        let checked = |node: &At<spec::Input>| {
            Input::new(node).and_then(|input| claim_name(&node.name(), &mut names).map(|()| input))
        };
        let inputs = bounded_list(&inputs, limits.inputs, "inputs")?.iter().map(checked).collect::<Result<_>>()?;
        let outputs = match Node::new(outputs, "/outputs").optional(spec::Outputs::read)? {
            Some(outputs) => Outputs::new(&At::new(&outputs, "/outputs"), &mut names, limits)?,
            None => Outputs::Tasks(vec!["y".to_owned()]),
        };
        Ok(Self { inputs, outputs })
    }

    /// A list in the order of the inputs, an object keyed by their names, or a bare number for a single input.
    pub fn position(&self, node: &Node) -> Result<Vec<f64>> {
        match node.value() {
            Value::Object(_) => {
                node.entries()?
                    .iter()
                    .try_for_each(|(name, entry)| self.input_index(name, entry.pointer()).map(drop))?;
                self.inputs.iter().map(|input| input.read(&node.get(&input.name))).collect()
            }
            Value::Number(_) | Value::String(_) if self.inputs.len() == 1 => Ok(vec![self.inputs[0].read(node)?]),
            _ => {
                let entries = node.list_of(self.inputs.len(), "input, or an object keyed by the inputs' names")?;
                self.inputs.iter().zip(&entries).map(|(input, entry)| input.read(entry)).collect()
            }
        }
    }

    pub fn input_index(&self, name: &str, pointer: &str) -> Result<usize> {
        let names = || self.inputs.iter().map(|input| input.name.as_str());
        names().position(|known| known == name).ok_or_else(|| unknown(pointer, "input", name, names()))
    }

    /// The same, where only an input with a range makes sense.
    pub fn range_index(&self, name: &str, pointer: &str) -> Result<usize> {
        let index = self.input_index(name, pointer)?;
        let detail =
            format!("The input {name:?} has choices, which have no order or distance. Leave it out of {pointer}.");
        if self.inputs[index].choices.is_empty() { Ok(index) } else { Err(Error::invalid(pointer, detail)) }
    }

    /// How many inputs are not parked; at least 1.
    pub fn dimensions(&self) -> usize {
        self.inputs.iter().filter(|input| !input.is_parked()).count().max(1)
    }

    pub fn has_context(&self) -> bool {
        self.inputs.iter().any(|input| input.context)
    }

    /// The entries of an object keyed by input, each with the input's index.
    pub fn by_input<T: Spec>(&self, node: &At<Named<T>>) -> Result<Vec<(usize, T)>> {
        let indexed = |(name, entry): (&str, At<T>)| Ok((self.range_index(name, entry.pointer())?, T::clone(&entry)));
        node.entries().into_iter().map(indexed).collect()
    }

    pub fn contains(&self, x: &[f64]) -> bool {
        self.inputs.iter().zip(x).all(|(input, &value)| {
            let slack = if input.is_parked() { input.tolerance } else { 0.0 };
            input.periodic || input.context || (input.min - slack..=input.max + slack).contains(&value)
        })
    }

    pub fn same_position(&self, a: &[f64], b: &[f64]) -> bool {
        self.inputs
            .iter()
            .zip(a.iter().zip(b))
            .all(|(input, (a, b))| input.distance(*a, *b) <= input.tolerance_at(a.min(*b)))
    }

    /// The squared distance with every input's range as its unit.
    pub fn separation(&self, a: &[f64], b: &[f64]) -> f64 {
        self.inputs.iter().zip(a.iter().zip(b)).map(|(input, (a, b))| input.unit_distance(*a, *b).powi(2)).sum()
    }

    /// The distance in those units over the inputs that are set. Another choice is infinitely far.
    pub fn move_between(&self, a: &[f64], b: &[f64]) -> f64 {
        let set = self.inputs.iter().zip(a.iter().zip(b)).filter(|own| !own.0.context);
        let of = |(input, (a, b)): (&Input, (&f64, &f64))| {
            if input.choices.is_empty() || a == b { input.unit_distance(*a, *b).powi(2) } else { f64::INFINITY }
        };
        set.map(of).sum::<f64>().sqrt()
    }

    /// Coordinates between which the plain distance is about the [`Self::separation`]: a periodic input goes round a
    /// circle of length 1, and each choice has an axis.
    pub fn unit_features(&self, x: &[f64]) -> Vec<f64> {
        let mut features = Vec::with_capacity(x.len());
        for (input, &x) in self.inputs.iter().zip(x) {
            let unit = input.to_unit(x);
            if input.periodic {
                features.extend([(TAU * unit).cos() / TAU, (TAU * unit).sin() / TAU]);
            } else if !input.choices.is_empty() {
                let along =
                    |index: usize| if x.round() == index as f64 { CHOICE_DISTANCE * FRAC_1_SQRT_2 } else { 0.0 };
                features.extend((0..input.choices.len()).map(along));
            } else {
                features.push(unit);
            }
        }
        features
    }

    /// For each position, the rows of the nearest others, nearest first.
    pub fn neighbours_among(&self, positions: ArrayView2<f64>) -> Vec<Vec<usize>> {
        if positions.nrows() <= MOST_SCANNED {
            return Neighbours::among(positions.outer_iter().map(|x| self.unit_features(slice(x))).collect());
        }
        let places = self.places(positions);
        let others = |row: usize| {
            places.nearest(places.point(row), NEIGHBOURS - 1, Among { except: [row, row + 1], ..Among::ALL })
        };
        (0..places.len()).into_par_iter().map(|row| others(row).iter().map(|other| other.1).collect()).collect()
    }

    /// Positions by their [`Self::unit_features`].
    pub fn places(&self, positions: ArrayView2<f64>) -> Tree {
        let bounds = |input: &Input| {
            if input.periodic { vec![[-1.0 / TAU, 1.0 / TAU]; 2] } else { vec![[0.0, 1.0]; input.choices.len().max(1)] }
        };
        let mut places = Tree::new(self.inputs.iter().flat_map(bounds).collect());
        positions.outer_iter().for_each(|x| places.push(&self.unit_features(slice(x))));
        places
    }

    /// The same in the model's coordinates.
    pub fn for_model(&self) -> Self {
        Self { inputs: self.inputs.iter().map(Input::for_model).collect(), outputs: self.outputs.clone() }
    }

    /// Positions, one per row, in the model's coordinates.
    pub fn to_model(&self, mut positions: Array2<f64>) -> Array2<f64> {
        for (mut column, input) in positions.columns_mut().into_iter().zip(&self.inputs).filter(|pair| pair.1.log) {
            column.mapv_inplace(|x| input.to_model(x));
        }
        positions
    }

    /// In proportion to the room that a position has, from its squared distances to the others, the nearest first.
    pub fn volume(&self, separations: impl Iterator<Item = f64>) -> f64 {
        let inputs = self.dimensions();
        (1e-12 + separations.take(2 * inputs).sum::<f64>()).powf(inputs.min(4) as f64 / 2.0)
    }

    /// That of each position among the others.
    pub fn volumes(&self, positions: ArrayView2<f64>) -> Vec<f64> {
        let volume = |(row, others): (usize, &Vec<usize>)| {
            self.volume(
                others.iter().map(|&other| self.separation(slice(positions.row(row)), slice(positions.row(other)))),
            )
        };
        self.neighbours_among(positions).iter().enumerate().map(volume).collect()
    }

    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.inputs.iter().map(|input| [input.min, input.max]).collect()
    }
}

fn bounded_list<'a, T: Spec>(node: &'a At<Vec<T>>, limit: usize, what: &str) -> Result<Vec<At<'a, T>>> {
    match node.len() {
        0 => Err(node.refuse("it must have at least one entry")),
        length if length > limit => {
            let detail =
                format!("{} has {length} entries, and the limit is {limit} {what}. Use fewer.", node.pointer());
            Err(Error::too_large(node.pointer(), detail))
        }
        _ => Ok(node.entries()),
    }
}

fn claim_name(node: &At<String>, taken: &mut HashSet<String>) -> Result<()> {
    match node.as_str() {
        "" => Err(node.refuse("a name must not be empty")),
        TASK => Err(node.refuse("that name is kept for the number of the task; choose another")),
        name if !taken.insert(name.to_owned()) => {
            Err(node.refuse("another input or output has that name; choose another"))
        }
        _ => Ok(()),
    }
}
