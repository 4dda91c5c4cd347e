//! Fields: functions of position that scale, warp or stretch a kernel, or make up a mean.

mod bumps;
mod formula;
mod grid;
mod power;
mod ridges;
mod sloped;

use ndarray::Array2;

use super::Builder;
use crate::math::simd::{LANES, Lane, add_scaled, lane, total};
use crate::math::stats::sobol;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, FieldKind};
use crate::{Error, Result};

/// Where a learned field strays to zero or below, its logarithm is that of this.
const LOG_FLOOR: f64 = 1e-200;

pub trait Field: std::fmt::Debug + Send + Sync {
    /// The field at a tile of points. `x` has a lane for each coordinate.
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane;

    /// Adds the derivatives of Σ d_values·values to `d_theta` and `d_x`.
    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]);

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field;

    /// The coordinates that it looks at.
    fn coordinates(&self) -> Vec<usize>;

    /// The heights of its peaks, to which it is proportional but for a constant. None if it has no peaks.
    fn heights(&self) -> Vec<Param> {
        Vec::new()
    }
}

/// What a field is expected to look like, which sets its starts and priors.
#[derive(Debug, Clone, Copy)]
pub struct Role {
    /// Its value in the middle of the bounds.
    pub level: f64,
    /// About how far it strays from that.
    pub unit: f64,
    /// It starts by rising along this coordinate, by this much from bound to bound.
    pub rise: Option<(usize, f64)>,
    depth: usize,
}

impl Role {
    pub fn flat(level: f64, unit: f64) -> Self {
        Self { level, unit, rise: None, depth: 0 }
    }

    /// It stands in for a coordinate, and starts as that coordinate.
    pub fn warp(frame: &Frame, coordinate: usize) -> Self {
        let own = &frame.coordinates[coordinate];
        Self { rise: Some((coordinate, own.extent)), ..Self::flat(own.middle(), own.extent / 4.0) }
    }

    /// That of the field inside an `exp` or a `log`.
    fn inside(self, map: Map) -> Self {
        let (level, unit) = match (map, self.rise) {
            (Map::Exp, _) => (0.0, 1.0),
            (Map::Log, None) => (self.level.clamp(-5.0, 5.0).exp(), 0.25 * self.level.clamp(-5.0, 5.0).exp()),
            (Map::Log, Some(_)) => (1.0, 0.25),
        };
        Self { level, unit, rise: self.rise.map(|rise| (rise.0, 1.0)), depth: self.depth + 1 }
    }

    /// The slope that it starts with along a coordinate.
    fn slope(&self, frame: &Frame, coordinate: usize) -> f64 {
        self.rise.filter(|rise| rise.0 == coordinate).map_or(0.0, |rise| rise.1 / frame.coordinates[coordinate].extent)
    }

    /// How to learn one of its values.
    fn hyperprior(&self, start: f64) -> HyperPrior {
        let (min, max) = (start - 10.0 * self.unit, start + 10.0 * self.unit);
        HyperPrior { spread: 1.0, min, max, ..HyperPrior::real(start, self.unit) }
    }
}

pub fn read(node: &At<spec::Field>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, deepest) = (builder.frame, builder.limits.kernel_depth);
    if role.depth >= deepest {
        let detail =
            format!("The field is nested too deeply: the limit is {deepest}. Use fewer `exp`, `log` and `power`.");
        return Err(Error::too_large(node.pointer(), detail));
    }
    let kind = match &**node {
        spec::Field::Number(number) => {
            let number = At::implied(Some(number.clone()), node.pointer());
            return Ok(Box::new(Simple::Number(builder.number(&number, role.hyperprior(role.level))?)));
        }
        spec::Field::Name(name) => match frame.index(name, node.pointer()) {
            Ok(coordinate) => return Ok(Box::new(Simple::Coordinate(coordinate))),
            Err(unknown) => node.kind().map_err(|_| unknown)?,
        },
        spec::Field::Kind(_) => node.kind()?,
    };
    match &*kind {
        FieldKind::Exp(inner) => Mapped::read(Map::Exp, &kind.options(inner), role, builder),
        FieldKind::Log(inner) => Mapped::read(Map::Log, &kind.options(inner), role, builder),
        FieldKind::Power(own) => power::read(&kind.options(own), role, builder),
        FieldKind::Linear(own) => sloped::read_linear(&kind.options(own), role, builder),
        FieldKind::Radial(own) => sloped::read_radial(&kind.options(own), role, builder),
        FieldKind::Bumps(own) => bumps::read(&kind.options(own), role, builder),
        FieldKind::Ridges(own) => ridges::read(&kind.options(own), role, builder),
        FieldKind::Grid(own) => grid::read(&kind.options(own), role, builder),
        FieldKind::Formula(own) => formula::read(&kind.options(own), frame),
    }
}

/// The field to learn on so many coordinates when the user names none.
pub fn usual(coordinates: usize, on: spec::On) -> spec::Field {
    match coordinates {
        ..=3 => FieldKind::Grid(spec::GridField { on, ..Default::default() }).into(),
        _ => FieldKind::Linear(spec::LinearField { on, ..Default::default() }).into(),
    }
}

/// Points that fill the bounds, ends included: a lane for each coordinate.
pub fn probes(frame: &Frame) -> Vec<Lane> {
    let of_coordinate = |c: usize| {
        let [low, high] = frame.coordinates[c].span;
        lane(|l| match l {
            0..16 if l >> (c % 4) & 1 == 0 => low,
            0..16 => high,
            _ => low + (high - low) * sobol(l - 16, c, 0),
        })
    };
    (0..frame.coordinates.len()).map(of_coordinate).collect()
}

/// The field over the bounds, with every number at its start. Refused if it is beyond the range of numbers.
pub fn at_start(field: &dyn Field, node: &At<spec::Field>, builder: &Builder) -> Result<Lane> {
    let values = field.values(&builder.params.starts(), &probes(builder.frame));
    if values.iter().all(|value| value.abs() <= crate::LARGEST_NUMBER) {
        return Ok(values);
    }
    Err(node.refuse("this field exceeds 1e100 within the bounds; give it smaller numbers"))
}

/// The field at each row of `points`.
pub fn at_points(field: &dyn Field, theta: &Theta, points: &Array2<f64>) -> Vec<f64> {
    let of_tile = |tile: ndarray::ArrayView2<f64>| {
        let x: Vec<Lane> = tile.columns().into_iter().map(|x| lane(|l| x[l.min(x.len() - 1)])).collect();
        field.values(theta, &x).into_iter().take(tile.nrows())
    };
    points.axis_chunks_iter(ndarray::Axis(0), LANES).flat_map(of_tile).collect()
}

#[derive(Debug)]
enum Simple {
    Number(Param),
    Coordinate(usize),
}

impl Field for Simple {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        match *self {
            Self::Number(value) => [theta[value]; LANES],
            Self::Coordinate(c) => x[c],
        }
    }

    fn back(&self, _: &Theta, _: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        match *self {
            Self::Number(value) => d_theta[value] += total(d_values),
            Self::Coordinate(c) => add_scaled(&mut d_x[c], 1.0, d_values),
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        match *self {
            Self::Number(value) => spec::Field::Number(spec::Hyperparameter::Fixed(theta[value])),
            Self::Coordinate(c) => spec::Field::Name(frame.coordinates[c].name.clone()),
        }
    }

    fn coordinates(&self) -> Vec<usize> {
        if let Self::Coordinate(c) = *self { vec![c] } else { vec![] }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Map {
    Exp,
    Log,
}

#[derive(Debug)]
struct Mapped(Map, Box<dyn Field>);

impl Mapped {
    fn read(map: Map, node: &At<spec::Field>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
        let inner = read(node, role.inside(map), builder)?;
        if map == Map::Log {
            let least = at_start(inner.as_ref(), node, builder)?.into_iter().fold(f64::MAX, f64::min);
            if least <= 0.0 {
                return Err(node.refuse(format!(
                    "it falls to {least} within the bounds, and a logarithm needs more than 0. Add an offset, as in \
                     {{\"linear\": {{\"offset\": 1, \"slopes\": [1]}}}}"
                )));
            }
        }
        Ok(Box::new(Self(map, inner)))
    }
}

impl Field for Mapped {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let inner = self.1.values(theta, x);
        match self.0 {
            Map::Exp => inner.map(f64::exp),
            Map::Log => inner.map(|value| value.max(LOG_FLOOR).ln()),
        }
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        let inner = self.1.values(theta, x);
        let d_inner = lane(|l| match self.0 {
            Map::Exp => d_values[l] * inner[l].exp(),
            Map::Log if inner[l] > LOG_FLOOR => d_values[l] / inner[l],
            Map::Log => 0.0,
        });
        self.1.back(theta, x, &d_inner, d_theta, d_x);
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let inner = self.1.describe(theta, frame);
        if self.0 == Map::Exp { FieldKind::Exp(inner) } else { FieldKind::Log(inner) }.into()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.1.coordinates()
    }
}
