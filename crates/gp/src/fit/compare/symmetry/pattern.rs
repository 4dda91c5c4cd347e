//! One symmetry that the readings may have: its motions, and how the model language writes it.

use std::f64::consts::{PI, TAU};

use ndarray::{Array1, Array2, array};

use super::landscape::{Landscape, Motion};
use crate::math::linalg::tidy;
use crate::spec::{Each, Hyper, LinearMap, Named, Operation, Rotation};

#[derive(Debug, Clone, PartialEq)]
pub enum Shape {
    /// Every input of the pattern is reversed at once: a mirror, or an inversion.
    Flip,
    /// Rotations of this `order` in the plane of two inputs, and perhaps mirrors. `axes` turns unit coordinates into
    /// Cartesian ones.
    Plane { axes: Array2<f64>, order: usize, mirror: Mirror },
    /// Repetition along one input.
    Period,
}

/// A mirror line's angle to the first Cartesian axis is measured in half turns.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mirror {
    None,
    At(f64),
    /// The angle is the pattern's last number.
    Tilted,
}

#[derive(Debug, Clone)]
pub struct Pattern {
    pub shape: Shape,
    /// The inputs that it moves.
    pub on: Vec<usize>,
    /// In unit coordinates: the centre on each of `on`, or the period.
    pub numbers: Vec<f64>,
}

fn rotation(angle: f64) -> Array2<f64> {
    let (sin, cos) = angle.sin_cos();
    array![[cos, -sin], [sin, cos]]
}

/// A Cartesian `map` as it acts on the coordinates that `axes` makes Cartesian.
fn through(axes: &Array2<f64>, map: &Array2<f64>) -> Array2<f64> {
    let [a, b, c, d] = [axes[[0, 0]], axes[[0, 1]], axes[[1, 0]], axes[[1, 1]]];
    let inverse = array![[d, -b], [-c, a]] / (a * d - b * c);
    inverse.dot(map).dot(axes).mapv(tidy)
}

impl Pattern {
    /// The group's elements but the identity, on the pattern's own inputs: rotations first, the least first.
    fn elements(&self) -> Vec<Array2<f64>> {
        let (axes, order, mirror) = match &self.shape {
            Shape::Flip => return vec![-Array2::eye(self.on.len())],
            Shape::Period => return Vec::new(),
            Shape::Plane { axes, order, mirror } => (axes, *order, *mirror),
        };
        let angle = match mirror {
            Mirror::None => None,
            Mirror::At(angle) => Some(angle),
            Mirror::Tilted => self.numbers.last().copied(),
        };
        let turned = |step: usize, from: f64| rotation(from + TAU * step as f64 / order as f64);
        let mirrors = angle.into_iter().flat_map(|angle| (0..order).map(move |step| (step, 2.0 * PI * angle)));
        let mirrors = mirrors.map(|(step, from)| turned(step, from) * array![1.0, -1.0]);
        (1..order).map(|step| turned(step, 0.0)).chain(mirrors).map(|map| through(axes, &map)).collect()
    }

    /// Every motion but the identity, among so many `inputs`; for a period, the one step forward.
    pub fn motions(&self, inputs: usize) -> Vec<Motion> {
        let mut center = Array1::zeros(inputs);
        self.on.iter().zip(&self.numbers).for_each(|(&input, &number)| center[input] = number);
        if self.shape == Shape::Period {
            return vec![Motion { linear: Array2::eye(inputs), shift: center }];
        }
        let motion = |element: Array2<f64>| {
            let mut linear = Array2::eye(inputs);
            element.indexed_iter().for_each(|((row, column), &entry)| linear[[self.on[row], self.on[column]]] = entry);
            Motion { shift: &center - linear.dot(&center), linear }
        };
        self.elements().into_iter().map(motion).collect()
    }

    /// The ln of about how many distinct patterns of its kind were tried, which its evidence must pay for.
    pub fn search_cost(&self) -> f64 {
        match self.shape {
            Shape::Plane { mirror: Mirror::Tilted, .. } => 9.0,
            _ => 6.0,
        }
    }

    /// Whether both can hold in one model, whatever their numbers.
    pub fn goes_with(&self, other: &Self) -> bool {
        let mirrored_period =
            matches!([&self.shape, &other.shape], [Shape::Flip, Shape::Period] | [Shape::Period, Shape::Flip]);
        mirrored_period || self.on.iter().all(|input| !other.on.contains(input))
    }

    /// The centre on each of its inputs, or the period, in the user's units.
    pub fn values(&self, landscape: &Landscape) -> Vec<f64> {
        let value = |(&input, number): (&usize, &f64)| self.origin(input, landscape) + number * landscape.extent[input];
        self.on.iter().zip(&self.numbers).map(value).collect()
    }

    /// Takes on those of its [`Self::values`] that are `known`, by input.
    pub fn update(&mut self, landscape: &Landscape, known: impl Fn(usize) -> Option<f64>) {
        for (place, input) in self.on.clone().into_iter().enumerate() {
            if let Some(value) = known(input) {
                self.numbers[place] = (value - self.origin(input, landscape)) / landscape.extent[input];
            }
        }
    }

    fn origin(&self, input: usize, landscape: &Landscape) -> f64 {
        if self.shape == Shape::Period { 0.0 } else { landscape.low[input] }
    }

    /// Operations that generate the group. Every mirror along an input is among them, needed or not, since that is
    /// what a reader looks for. `write` fixes a coordinate of the centre, or has it learned.
    pub fn operations(&self, landscape: &Landscape, names: &[&str], write: fn(f64) -> Hyper) -> Vec<Operation> {
        let (values, on) =
            (self.values(landscape), self.on.iter().map(|&input| names[input].to_owned()).collect::<Vec<_>>());
        let center: Vec<Hyper> = values.iter().map(|&value| write(value)).collect();
        let extents: Vec<f64> = self.on.iter().map(|&input| landscape.extent[input]).collect();
        let in_user_units = |element: &Array2<f64>| {
            Array2::from_shape_fn(element.dim(), |(i, j)| tidy(element[[i, j]] * extents[i] / extents[j]))
        };
        let flip = |element: &Array2<f64>| {
            let diagonal = element.indexed_iter().all(|((i, j), &entry)| i == j || entry == 0.0);
            let reversed = (0..on.len()).filter(|&place| element[[place, place]] < 0.0);
            let at = reversed.map(|place| (on[place].clone(), center[place].clone())).collect();
            diagonal.then_some(Operation::Mirror(Named(at)))
        };
        let order = if let Shape::Plane { order, .. } = self.shape { order } else { 1 };
        let general = |element: &Array2<f64>| {
            let (rows, on, center) = (in_user_units(element), Some(on.clone()), Each::List(center.clone()));
            if order > 2 && (&rows - rotation(TAU / order as f64)).iter().all(|off| off.abs() < 1e-10) {
                Operation::Rotation(Rotation { on, order: order.into(), center })
            } else if order == 1
                && rows == array![[0.0, 1.0], [1.0, 0.0]]
                && (values[0] - values[1]).abs() < 0.005 * extents[0]
            {
                Operation::Swap(on)
            } else {
                let rows: Vec<Vec<f64>> = rows.outer_iter().map(|row| row.to_vec()).collect();
                Operation::Matrix(LinearMap { on, rows, center })
            }
        };
        let (elements, either) = (self.elements(), |element| flip(element).unwrap_or_else(|| general(element)));
        let (rotations, mirrors) = elements.split_at(order - 1);
        let along_inputs: Vec<Operation> = mirrors.iter().filter_map(flip).collect();
        let turn = rotations.first().filter(|_| order > 2 || along_inputs.is_empty());
        let other_mirror = mirrors.first().filter(|_| along_inputs.is_empty());
        turn.into_iter().chain(other_mirror).map(either).chain(along_inputs).collect()
    }

    /// Such as "a mirror in h at 0.25".
    pub fn in_words(&self, landscape: &Landscape, names: &[&str]) -> String {
        let rounded = |(&input, value): (&usize, f64)| {
            let digits = (3.0 - landscape.extent[input].log10().floor()).clamp(0.0, 20.0) as usize;
            format!("{value:.digits$}")
        };
        let at = self.on.iter().zip(self.values(landscape)).map(rounded).collect::<Vec<_>>().join(", ");
        let on = self.on.iter().map(|&input| names[input]).collect::<Vec<_>>().join(", ");
        match self.shape {
            Shape::Period => format!("a period of {at} in {on}"),
            Shape::Flip if self.on.len() == 1 => format!("a mirror in {on} at {at}"),
            Shape::Flip | Shape::Plane { order: 2, mirror: Mirror::None, .. } => {
                format!("an inversion of ({on}) about ({at})")
            }
            Shape::Plane { order: 1, .. } => format!("a slanted mirror in ({on}) through ({at})"),
            Shape::Plane { order: 2, .. } => format!("two mirrors in ({on}) that cross at ({at})"),
            Shape::Plane { order, mirror, .. } => {
                let article = if order == 8 { "an" } else { "a" };
                let mirrors = if matches!(mirror, Mirror::None) { "" } else { ", with mirrors" };
                format!("{article} {order}-fold rotation of ({on}) about ({at}){mirrors}")
            }
        }
    }
}
