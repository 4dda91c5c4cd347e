//! The axes of a grid, as answers and files name them.

use gp::{Input, Space};
use ndarray::ArrayView2;
use serde::Serialize;
use utoipa::ToSchema;

/// Values of one input, or of the axis of outputs.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Coordinates {
    Numbers(Vec<f64>),
    Names(Vec<String>),
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct GridAxis {
    pub name: String,
    #[schema(required)]
    pub unit: Option<String>,
    pub values: Coordinates,
}

impl GridAxis {
    /// The one place where an input's values take the form that users see, for JSON, CSV and NeXus alike.
    pub fn of_input(input: &Input, values: Vec<f64>) -> Self {
        let names: Option<Vec<String>> = values.iter().map(|&x| input.choice(x).map(str::to_owned)).collect();
        let values = names.map_or(Coordinates::Numbers(values), Coordinates::Names);
        Self { name: input.name.clone(), unit: input.unit.clone(), values }
    }

    pub fn count(&self) -> usize {
        match &self.values {
            Coordinates::Numbers(numbers) => numbers.len(),
            Coordinates::Names(names) => names.len(),
        }
    }
}

/// Where the points of a grid lie.
// An object of its own, because the Python client of 0.1.0 takes every list at the top of an answer for a quantity.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Grid {
    /// The count along each of `axes`. The last runs fastest.
    pub shape: Vec<usize>,
    /// The free inputs.
    pub axes: Vec<GridAxis>,
    /// The other inputs, each with its one value.
    pub fixed: Vec<GridAxis>,
}

impl Grid {
    /// The axes are read off the `points`, so that they are the very numbers that the model was asked at.
    pub fn new(space: &Space, points: ArrayView2<f64>, shape: Vec<usize>, is_fixed: impl Fn(usize) -> bool) -> Self {
        let (mut axes, mut fixed, mut stride) = (Vec::new(), Vec::new(), points.nrows());
        let skips_parked = shape.len() < (0..space.inputs.len()).filter(|&input| !is_fixed(input)).count();
        for (index, input) in space.inputs.iter().enumerate() {
            match shape.get(axes.len()).filter(|_| !(is_fixed(index) || skips_parked && input.is_parked())) {
                Some(&count) => {
                    stride /= count;
                    axes.push(GridAxis::of_input(input, (0..count).map(|at| points[[at * stride, index]]).collect()));
                }
                None => fixed.push(GridAxis::of_input(input, vec![points[[0, index]]])),
            }
        }
        Self { shape, axes, fixed }
    }
}
