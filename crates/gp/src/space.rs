//! Where an experiment can measure, and what it reads there.

use std::collections::HashSet;

use ndarray::Array2;
use serde_json::Value;

use crate::json::{Node, unknown};
use crate::{Error, Limits, Result};

/// The coordinate that numbers an experiment's tasks.
pub(crate) const TASK: &str = "task";

#[derive(Debug, Clone, PartialEq)]
pub struct Input {
    pub name: String,
    pub min: f64,
    pub max: f64,
    pub unit: Option<String>,
    /// Suggestions lie on min + k·step.
    pub step: Option<f64>,
    /// `max` is `min` again.
    pub periodic: bool,
    /// How near is the same position.
    pub tolerance: f64,
}

impl Input {
    fn read(node: &Node) -> Result<Self> {
        node.only(&["name", "min", "max", "unit", "step", "periodic", "tolerance"])?;
        let name = node.get("name").text()?.to_owned();
        let (min, max) = (node.get("min").number()?, node.get("max").number()?);
        if max - min < 1e-100 {
            return Err(node.get("max").refuse(format!("it must be greater than min, {min}")));
        }
        let step = node.get("step").optional(Node::positive)?;
        if step.is_some_and(|step| step > (max - min) * (1.0 + 1e-9)) {
            return Err(node.get("step").refuse(format!("it must not exceed the range, {}", max - min)));
        }
        let usual_tolerance = step.map_or(1e-3 * (max - min), |step| step / 2.0);
        Ok(Self {
            name,
            min,
            max,
            unit: node.get("unit").optional(Node::text)?.map(str::to_owned),
            step,
            periodic: node.get("periodic").optional(Node::flag)?.unwrap_or(false),
            tolerance: node.get("tolerance").optional(Node::non_negative)?.unwrap_or(usual_tolerance),
        })
    }

    pub fn range(&self) -> f64 {
        self.max - self.min
    }

    /// How far apart two values are: the short way round, if the input is periodic.
    pub fn distance(&self, a: f64, b: f64) -> f64 {
        let direct = (a - b).abs();
        if !self.periodic {
            return direct;
        }
        let within_a_turn = direct % self.range();
        within_a_turn.min(self.range() - within_a_turn)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Outputs {
    Tasks(Vec<String>),
    Axis { name: String, unit: Option<String>, values: Vec<f64> },
}

impl Outputs {
    fn read<'a>(node: &Node<'a>, names: &mut HashSet<&'a str>, limits: &Limits) -> Result<Self> {
        if node.is_absent() {
            return Ok(Self::Tasks(vec!["y".to_owned()]));
        }
        let (kind, options) = node.choice("kind of outputs", &["tasks", "axis"])?;
        if kind == "tasks" {
            let tasks = bounded_list(&options, limits.outputs, "outputs")?;
            return tasks.iter().map(|task| claim_name(task, names)).collect::<Result<_>>().map(Self::Tasks);
        }
        options.only(&["name", "unit", "values"])?;
        let name = claim_name(&options.get("name"), names)?;
        let mut values = Vec::new();
        for entry in bounded_list(&options.get("values"), limits.outputs, "outputs")? {
            let value = entry.number()?;
            if values.contains(&value) {
                return Err(entry.refuse("that value is on the axis already; give each channel its own"));
            }
            values.push(value);
        }
        Ok(Self::Axis { name, unit: options.get("unit").optional(Node::text)?.map(str::to_owned), values })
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
        let mut names = HashSet::new();
        let mut checked = Vec::new();
        for node in bounded_list(&Node::new(inputs, "/inputs"), limits.inputs, "inputs")? {
            checked.push(Input::read(&node)?);
            claim_name(&node.get("name"), &mut names)?;
        }
        Ok(Self { inputs: checked, outputs: Outputs::read(&Node::new(outputs, "/outputs"), &mut names, limits)? })
    }

    /// A list in the order of the inputs, an object keyed by their names, or a bare number for a single input.
    pub fn position(&self, node: &Node) -> Result<Vec<f64>> {
        match node.value() {
            Value::Object(_) => {
                self.by_input(node, |_| Ok(()))?;
                self.inputs.iter().map(|input| node.get(&input.name).number()).collect()
            }
            Value::Number(_) if self.inputs.len() == 1 => Ok(vec![node.number()?]),
            _ => node.numbers(self.inputs.len(), "input, or an object keyed by the inputs' names"),
        }
    }

    pub fn input_index(&self, name: &str, pointer: &str) -> Result<usize> {
        let names = || self.inputs.iter().map(|input| input.name.as_str());
        names().position(|known| known == name).ok_or_else(|| unknown(pointer, "input", name, names()))
    }

    /// Reads an object keyed by input name.
    pub(crate) fn by_input<'a, T>(
        &self,
        node: &Node<'a>,
        read: impl Fn(&Node<'a>) -> Result<T>,
    ) -> Result<Vec<(usize, T)>> {
        let entries = node.entries()?;
        entries.iter().map(|(name, entry)| Ok((self.input_index(name, entry.pointer())?, read(entry)?))).collect()
    }

    pub fn contains(&self, x: &[f64]) -> bool {
        self.inputs.iter().zip(x).all(|(input, value)| input.periodic || (input.min..=input.max).contains(value))
    }

    pub fn same_position(&self, a: &[f64], b: &[f64]) -> bool {
        self.inputs.iter().zip(a.iter().zip(b)).all(|(input, (a, b))| input.distance(*a, *b) <= input.tolerance)
    }

    /// The squared distance with every input's range as its unit.
    pub(crate) fn separation(&self, a: &[f64], b: &[f64]) -> f64 {
        self.inputs
            .iter()
            .zip(a.iter().zip(b))
            .map(|(input, (a, b))| (input.distance(*a, *b) / input.range()).powi(2))
            .sum()
    }

    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.inputs.iter().map(|input| [input.min, input.max]).collect()
    }
}

fn bounded_list<'a>(node: &Node<'a>, limit: usize, what: &str) -> Result<Vec<Node<'a>>> {
    match node.value().as_array().map(Vec::len) {
        Some(0) => Err(node.refuse("it must have at least one entry")),
        Some(length) if length > limit => {
            let detail =
                format!("{} has {length} entries, and the limit is {limit} {what}. Use fewer.", node.pointer());
            Err(Error::too_large(node.pointer(), detail))
        }
        _ => node.list(),
    }
}

fn claim_name<'a>(node: &Node<'a>, taken: &mut HashSet<&'a str>) -> Result<String> {
    match node.text()? {
        "" => Err(node.refuse("a name must not be empty")),
        TASK => Err(node.refuse("that name is kept for the number of the task; choose another")),
        name if !taken.insert(name) => Err(node.refuse("another input or output has that name; choose another")),
        name => Ok(name.to_owned()),
    }
}

/// Grid points, one per row: a count for each input that is not `fixed`, ends included, the last running fastest.
/// A count of one stands for the middle.
pub fn grid_points(space: &Space, counts: &[usize], fixed: &[(usize, f64)], limits: &Limits) -> Result<Array2<f64>> {
    let pinned = |input: usize| fixed.iter().find(|pin| pin.0 == input).map(|pin| pin.1);
    let free = (0..space.inputs.len()).filter(|&input| pinned(input).is_none()).count();
    if counts.len() != free || counts.contains(&0) {
        let rule = format!("it must have a count of at least 1 for each of the {free} inputs that are not fixed");
        return Err(Error::invalid("/grid", format!("/grid is {:?}, but {rule}.", &counts[..counts.len().min(40)])));
    }
    let size: f64 = counts.iter().map(|&count| count as f64).product();
    limits.check_answer(size, "/grid", "Ask for a coarser grid, or for a slice with `fixed`.")?;
    limits.check_memory(8 * size as usize * space.inputs.len(), "This grid")?;
    let mut counts = counts.iter();
    let axes = space.inputs.iter().enumerate().map(|(index, input)| match pinned(index) {
        Some(value) => vec![value],
        None => match counts.next() {
            Some(&count) if count > 1 => {
                let inner = (0..count - 1).map(|k| input.min + k as f64 * (input.range() / (count - 1) as f64));
                inner.chain([input.max]).collect()
            }
            _ => vec![input.min + input.range() / 2.0],
        },
    });
    Ok(lattice(&axes.collect::<Vec<_>>()))
}

/// Every combination of the axes' values, one per row, the last axis running fastest.
pub(crate) fn lattice(axes: &[Vec<f64>]) -> Array2<f64> {
    let strides: Vec<usize> = (1..=axes.len()).map(|next| axes[next..].iter().map(Vec::len).product()).collect();
    let size = axes.iter().map(Vec::len).product();
    Array2::from_shape_fn((size, axes.len()), |(row, axis)| axes[axis][row / strides[axis] % axes[axis].len()])
}
