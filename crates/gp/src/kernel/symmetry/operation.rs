//! The generators of a finite group, from the ways to write them.

use std::f64::consts::TAU;

use ndarray::{Array2, array, s};

use crate::kernel::stationary::metric::read_square;
use crate::math::linalg::tidy;
use crate::params::{HyperPrior, Number};
use crate::space::Frame;
use crate::spec::{self, At, Each, Generator, Hyper, Hypers, Named, Spec};
use crate::{Error, ErrorKind, Result};

#[derive(Debug, Clone)]
pub enum Kind {
    Mirror,
    Rotation { order: usize },
    Swap,
    Matrix,
}

/// x ↦ c + rows·(x − c) on the coordinates `on`.
#[derive(Debug, Clone)]
pub struct Operation {
    pub kind: Kind,
    pub on: Vec<usize>,
    pub rows: Array2<f64>,
}

/// An operation and its centre, one number for each of `on`. A swap has none of its own.
pub type Centered = (Operation, Option<Vec<Number>>);

impl Operation {
    /// The generators that an entry of the list stands for. A translation is none of them.
    pub fn read(node: &At<spec::Operation>, frame: &Frame, limit: usize) -> Result<Vec<Centered>> {
        let pair = |node: &At<spec::On>| match frame.on(node)? {
            on if on.len() == 2 => Ok(on),
            _ => Err(node.refuse("it must name exactly two coordinates")),
        };
        let (kind, on, rows, center) = match &**node {
            spec::Operation::Mirror(own) => return Ok(vec![Self::read_mirror(&node.options(own), frame)?]),
            spec::Operation::PointGroup(own) => return Self::read_point_group(&node.options(&own.0), frame),
            spec::Operation::Translation(_) => return Ok(Vec::new()),
            spec::Operation::Swap(on) => {
                let rows = array![[0.0, 1.0], [1.0, 0.0]];
                return Ok(vec![(Self { kind: Kind::Swap, on: pair(&node.options(on))?, rows }, None)]);
            }
            spec::Operation::Rotation(own) => {
                let options = node.options(own);
                let order = options.order().count(2..=1 << 30)?;
                if order > limit {
                    return Err(not_closed(&options.order(), ErrorKind::TooLarge, limit));
                }
                let (sin, cos) = (TAU / order as f64).sin_cos();
                let rows = array![[cos, -sin], [sin, cos]];
                (Kind::Rotation { order }, pair(&options.on())?, rows, options.child("center", &own.center))
            }
            spec::Operation::Matrix(own) => {
                let options = node.options(own);
                let on = frame.on(&options.on())?;
                let rows = read_square(&options.rows(), on.len(), "coordinate in `on`")?;
                (Kind::Matrix, on, rows, options.child("center", &own.center))
            }
        };
        let center = read_centers(&center, frame, &on)?;
        Ok(vec![(Self { kind, on, rows }, Some(center))])
    }

    fn read_point_group(options: &At<spec::PlacedGroup>, frame: &Frame) -> Result<Vec<Centered>> {
        let on = if options.on.is_some() { frame.on(&options.on())? } else { (0..frame.inputs()).collect() };
        if !(2..=3).contains(&on.len()) {
            return Err(options.on().refuse(
                "a point group acts on two or three coordinates. Name them, as in {\"point_group\": {\"name\": \"4mm\", \
                 \"on\": [\"h\", \"k\"]}}, or use a `mirror` for one",
            ));
        }
        let between = options.axes_angle.unwrap_or(90.0);
        if !(1.0..=179.0).contains(&between) {
            return Err(options.axes_angle().refuse("it must be from 1 to 179 degrees"));
        }
        // With A from the coordinates to the group's own Cartesian axes, a generator G acts on the coordinates as A⁻¹GA.
        let ((sin, cos), angle) = (between.to_radians().sin_cos(), options.angle.unwrap_or(0.0).to_radians());
        let there = turn(-angle).dot(&array![[1.0, cos, 0.0], [0.0, sin, 0.0], [0.0, 0.0, 1.0]]);
        let back = array![[1.0, -cos / sin, 0.0], [0.0, 1.0 / sin, 0.0], [0.0, 0.0, 1.0]].dot(&turn(angle));
        let center = read_centers(&options.center(), frame, &on)?;
        let generators = options.name.generators().iter().filter(|own| on.len() == 3 || **own != Generator::Diagonal);
        let placed = |generator: &Generator| {
            let rows = back.dot(&cartesian(*generator)).dot(&there).slice(s![..on.len(), ..on.len()]).mapv(tidy);
            (Self { kind: Kind::Matrix, on: on.clone(), rows }, Some(center.clone()))
        };
        Ok(generators.map(placed).collect())
    }

    fn read_mirror(options: &At<Named<Hyper>>, frame: &Frame) -> Result<Centered> {
        let (mut on, mut center) = (Vec::new(), Vec::new());
        for (name, entry) in options.entries() {
            let coordinate = frame.index(name, entry.pointer())?;
            center.push(read_center(&entry, frame, coordinate)?);
            on.push(coordinate);
        }
        if on.is_empty() {
            return Err(options.refuse("it must name a coordinate and the mirror's place, as in {\"h\": 0}"));
        }
        Ok((Self { kind: Kind::Mirror, rows: -Array2::eye(on.len()), on }, Some(center)))
    }
}

/// A rotation about the third axis.
fn turn(angle: f64) -> Array2<f64> {
    let (sin, cos) = angle.sin_cos();
    array![[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]]
}

fn cartesian(generator: Generator) -> Array2<f64> {
    match generator {
        Generator::Turn(order) => turn(TAU / f64::from(order)),
        Generator::InvertedTurn(order) => -turn(TAU / f64::from(order)),
        Generator::Flip => Array2::from_diag(&array![1.0, -1.0, -1.0]),
        Generator::Mirror => Array2::from_diag(&array![-1.0, 1.0, 1.0]),
        Generator::Diagonal => array![[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]],
    }
}

fn read_centers(node: &At<Hypers>, frame: &Frame, on: &[usize]) -> Result<Vec<Number>> {
    node.check_length(on.len(), "coordinate in `on`")?;
    if matches!(**node, Each::One(Some(spec::Hyperparameter::Fixed(_)))) {
        return Err(node.not_a_list_of(on.len(), "coordinate in `on`"));
    }
    (0..on.len()).map(|axis| read_center(&node.entry(axis), frame, on[axis])).collect()
}

fn read_center(node: &At<Hyper>, frame: &Frame, coordinate: usize) -> Result<Number> {
    if node.is_none() {
        return Ok(Number::Fixed(0.0));
    }
    let coordinate = &frame.coordinates[coordinate];
    let start = if (coordinate.min..=coordinate.max).contains(&0.0) { 0.0 } else { coordinate.middle() };
    Number::read(node, HyperPrior::real(start, 0.02 * coordinate.extent))
}

pub fn not_closed(node: &At<impl Spec>, kind: ErrorKind, limit: usize) -> Error {
    let rule = if kind == ErrorKind::TooLarge {
        format!("the limit is {limit} elements in a symmetry group; use a subgroup")
    } else {
        format!(
            "these operations do not close into a group of at most {limit} elements. They must share a centre, and a \
             matrix must be written to full precision. For a pattern that repeats, use a `translation`"
        )
    };
    Error { kind, ..node.refuse(rule) }
}
