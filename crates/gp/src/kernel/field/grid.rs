//! Values on even nodes that include both bounds: multilinear between them, and constant beyond.

use super::{Field, Role};
use crate::kernel::Builder;
use crate::math::simd::{LANES, Lane, lane};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Each};
use crate::{Error, Result};

/// Even fixed values are copied with every gradient.
const MOST_NODES: usize = 20_000;

#[derive(Debug)]
struct Ruler {
    coordinate: usize,
    nodes: usize,
    /// How far apart neighbouring nodes are in the list of values.
    stride: usize,
    min: f64,
    spacing: f64,
    period: Option<f64>,
}

/// Where a tile of points lies along one ruler.
struct Cells {
    /// The share of the lower node in the index of a value.
    lower: [usize; LANES],
    /// How far on towards the next node.
    fraction: Lane,
    /// The derivative of that with respect to the coordinate.
    slope: Lane,
}

#[derive(Debug)]
struct Grid {
    on: Vec<usize>,
    shape: Vec<usize>,
    /// For the coordinates with more than one node.
    rulers: Vec<Ruler>,
    values: Vec<Param>,
}

/// As fine a grid as a few hundred readings can determine.
fn usual_shape(coordinates: usize) -> Vec<usize> {
    vec![[6, 4, 3].get(coordinates - 1).copied().unwrap_or(2); coordinates]
}

pub fn read(node: &At<spec::GridField>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, on, written) = (builder.frame, builder.frame.on(&node.on())?, node.values());
    let shape = read_shape(node, on.len(), builder)?;
    let ruler = |axis: usize| {
        let (own, nodes) = (&frame.coordinates[on[axis]], shape[axis]);
        let (stride, spacing) = (shape[axis + 1..].iter().product(), (own.max - own.min) / (nodes - 1) as f64);
        Ruler { coordinate: on[axis], nodes, stride, min: own.min, spacing, period: own.period }
    };
    let rulers: Vec<Ruler> = (0..on.len()).filter(|&axis| shape[axis] > 1).map(ruler).collect();
    let hyperprior = |index: usize| {
        let from_middle = |r: &Ruler| (r.node(index) as f64 - (r.nodes - 1) as f64 / 2.0) * r.spacing;
        role.hyperprior(
            role.level + rulers.iter().map(|r| role.slope(frame, r.coordinate) * from_middle(r)).sum::<f64>(),
        )
    };
    let size: usize = shape.iter().product();
    written.check_length(size, "node, with the last coordinate running fastest")?;
    let mut values: Vec<Param> = Vec::with_capacity(size);
    for index in 0..size {
        // The last node of a periodic input is its first again.
        let seam = rulers.iter().find(|r| r.period.is_some() && r.node(index) == r.nodes - 1);
        values.push(match seam.filter(|_| !written.is_list() && role.rise.is_none()) {
            Some(ruler) => values[index - (ruler.nodes - 1) * ruler.stride],
            None => builder.number_apart(&written, index, hyperprior(index))?,
        });
    }
    Ok(Box::new(Grid { on, shape, rulers, values }))
}

fn read_shape(options: &At<spec::GridField>, coordinates: usize, builder: &Builder) -> Result<Vec<usize>> {
    let (node, values) = (options.shape(), &options.values);
    let shape = match (node.clone().given(), values) {
        (None, Each::List(values)) if coordinates == 1 => vec![values.len().max(1)],
        (None, _) => usual_shape(coordinates),
        (Some(shape), _) => {
            shape.check_length(coordinates, "coordinate in `on`")?;
            (0..coordinates).map(|axis| shape.written_for(axis).count(1..=1 << 40)).collect::<Result<_>>()?
        }
    };
    let size: f64 = shape.iter().map(|&nodes| nodes as f64).product();
    let (limit, kind) = match values {
        Each::One(None | Some(spec::Hyperparameter::Learned(_))) => {
            (builder.limits.learned_numbers.min(MOST_NODES), "learned numbers")
        }
        _ => (MOST_NODES, "nodes"),
    };
    if size > limit as f64 {
        let remedy = "Use a smaller `shape`, or fewer coordinates in `on`.";
        let detail = format!("This grid has {size} nodes, and the limit is {limit} {kind}. {remedy}");
        return Err(Error::too_large(node.pointer(), detail));
    }
    Ok(shape)
}

impl Ruler {
    /// The node along this ruler of the value at `index`.
    fn node(&self, index: usize) -> usize {
        index / self.stride % self.nodes
    }

    fn locate(&self, x: &[Lane]) -> Cells {
        let last = (self.nodes - 1) as f64;
        let within_a_turn = |offset: f64| match self.period {
            Some(period) if !(0.0..=period).contains(&offset) => offset.rem_euclid(period),
            _ => offset,
        };
        let places = x[self.coordinate].map(|x| within_a_turn(x - self.min) / self.spacing);
        let lower = places.map(|place| (place as usize).min(self.nodes - 2));
        Cells {
            lower: lower.map(|node| node * self.stride),
            fraction: lane(|l| (places[l] - lower[l] as f64).clamp(0.0, 1.0)),
            slope: places.map(|place| if (0.0..=last + 1e-9).contains(&place) { 1.0 / self.spacing } else { 0.0 }),
        }
    }
}

/// One corner of the cells of a tile: a bit for each ruler, set at its upper node.
#[derive(Clone, Copy)]
struct Corner(usize);

impl Corner {
    fn is_upper(self, ruler: usize) -> bool {
        self.0 >> ruler & 1 == 1
    }

    /// Its weight at each point, leaving out the factor of the ruler `apart`.
    fn weights(self, cells: &[Cells], apart: Option<usize>) -> Lane {
        let others = cells.iter().enumerate().filter(|other| Some(other.0) != apart);
        others.fold([1.0; LANES], |weights, (ruler, Cells { fraction, .. })| {
            lane(|l| weights[l] * if self.is_upper(ruler) { fraction[l] } else { 1.0 - fraction[l] })
        })
    }
}

impl Grid {
    fn locate(&self, x: &[Lane]) -> Vec<Cells> {
        self.rulers.iter().map(|ruler| ruler.locate(x)).collect()
    }

    /// Each corner, with its value for each point.
    fn corners(&self, cells: &[Cells]) -> impl Iterator<Item = (Corner, [Param; LANES])> {
        let first: [usize; LANES] = std::array::from_fn(|l| cells.iter().map(|cells| cells.lower[l]).sum());
        (0..1 << self.rulers.len()).map(Corner).map(move |corner| {
            let raised = self.rulers.iter().enumerate().filter(|ruler| corner.is_upper(ruler.0));
            let shift: usize = raised.map(|ruler| ruler.1.stride).sum();
            (corner, first.map(|first| self.values[first + shift]))
        })
    }
}

impl Field for Grid {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let cells = self.locate(x);
        self.corners(&cells).fold([0.0; LANES], |sum, (corner, values)| {
            let weights = corner.weights(&cells, None);
            lane(|l| sum[l] + weights[l] * theta[values[l]])
        })
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        let cells = self.locate(x);
        for (corner, values) in self.corners(&cells) {
            let weights = corner.weights(&cells, None);
            (0..LANES).for_each(|l| d_theta[values[l]] += d_values[l] * weights[l]);
            for (index, ruler) in self.rulers.iter().enumerate() {
                let others = corner.weights(&cells, Some(index));
                let sign = if corner.is_upper(index) { 1.0 } else { -1.0 };
                for (l, d_x) in d_x[ruler.coordinate].iter_mut().enumerate() {
                    *d_x += sign * d_values[l] * theta[values[l]] * others[l] * cells[index].slope[l];
                }
            }
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let shape = Some(Each::List(self.shape.iter().map(|&nodes| nodes.into()).collect()));
        spec::FieldKind::Grid(spec::GridField {
            on: frame.names(&self.on),
            shape,
            values: theta.fixed_list(&self.values),
        })
        .into()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.clone()
    }
}
