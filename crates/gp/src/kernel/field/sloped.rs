//! Fields with a steady slope: along a direction, or away from a centre.

use super::{Field, Role};
use crate::Result;
use crate::kernel::Builder;
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, total};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// offset + slopes·x, held as level + slopes·(x − pivot).
///
/// An offset that is left out is learned in the middle of the bounds, where it depends on neither the slopes nor the
/// origin. One that is written out is the value at x = 0.
#[derive(Debug)]
pub struct Plane {
    on: Vec<usize>,
    level: Param,
    slopes: Vec<Param>,
    pivot: Vec<f64>,
}

impl Plane {
    /// Reads `offset` and `slopes` among `options`.
    pub fn read(
        options: &At<spec::Plane>,
        on: &[usize],
        level: HyperPrior,
        slopes: &[HyperPrior],
        builder: &mut Builder,
    ) -> Result<Self> {
        let (offset, frame) = (options.offset(), builder.frame);
        let slopes = builder.numbers_apart(&options.slopes(), slopes, "coordinate in `on`")?;
        let middles = on.iter().map(|&c| frame.coordinates[c].middle());
        let (pivot, shift) = if offset.is_none() {
            (middles.collect(), 0.0)
        } else {
            let starts = builder.params.starts();
            (vec![0.0; on.len()], middles.zip(&slopes).map(|(middle, &slope)| middle * starts[slope]).sum())
        };
        let level = HyperPrior { start: level.start - shift, min: level.min - shift, max: level.max - shift, ..level };
        Ok(Self { on: on.to_vec(), level: builder.number(&offset, level)?, slopes, pivot })
    }

    fn terms(&self) -> impl Iterator<Item = (usize, Param, f64)> {
        self.on.iter().zip(&self.slopes).zip(&self.pivot).map(|((&c, &slope), &pivot)| (c, slope, pivot))
    }

    /// `offset` and `slopes`, as they are written.
    pub fn options(&self, theta: &Theta) -> spec::Plane {
        let offset = self.terms().fold(theta[self.level], |offset, (_, slope, pivot)| offset - theta[slope] * pivot);
        spec::Plane { offset: spec::fixed(offset), slopes: theta.fixed_list(&self.slopes) }
    }
}

impl Field for Plane {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let level = [theta[self.level]; LANES];
        self.terms().fold(level, |sum, (c, slope, pivot)| lane(|l| sum[l] + theta[slope] * (x[c][l] - pivot)))
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        d_theta[self.level] += total(d_values);
        for (c, slope, pivot) in self.terms() {
            d_theta[slope] += dot(d_values, &x[c].map(|x| x - pivot));
            add_scaled(&mut d_x[c], theta[slope], d_values);
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        spec::FieldKind::Linear(spec::LinearField { base: self.options(theta), on: frame.names(&self.on) }).into()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.clone()
    }
}

pub fn read_linear(node: &At<spec::LinearField>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.on())?);
    let slope = |&c: &usize| HyperPrior::real(role.slope(frame, c), role.unit / frame.coordinates[c].extent);
    let slopes: Vec<HyperPrior> = on.iter().map(slope).collect();
    Ok(Box::new(Plane::read(&node.base(), &on, role.hyperprior(role.level), &slopes, builder)?))
}

/// offset + slope·‖x − center‖
#[derive(Debug)]
struct Radial {
    on: Vec<usize>,
    offset: Param,
    slope: Param,
    center: Vec<Param>,
}

pub fn read_radial(node: &At<spec::RadialField>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.on())?);
    let diagonal = on.iter().fold(0.0, |length: f64, &c| length.hypot(frame.coordinates[c].extent));
    let slope = HyperPrior::real(role.rise.map_or(0.0, |rise| role.slope(frame, rise.0)), 2.0 * role.unit / diagonal);
    Ok(Box::new(Radial {
        offset: builder.number(&node.offset(), role.hyperprior(role.level))?,
        slope: builder.number(&node.slope(), slope)?,
        center: builder.position(&node.center(), &on, |_| 0.5)?,
        on,
    }))
}

impl Radial {
    fn distances(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let squares = |l: usize| self.on.iter().zip(&self.center).map(move |(&c, &at)| (x[c][l] - theta[at]).powi(2));
        lane(|l| squares(l).sum::<f64>().sqrt())
    }
}

impl Field for Radial {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        self.distances(theta, x).map(|distance| theta[self.offset] + theta[self.slope] * distance)
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        let distances = self.distances(theta, x);
        d_theta[self.offset] += total(d_values);
        d_theta[self.slope] += dot(d_values, &distances);
        for (&c, &center) in self.on.iter().zip(&self.center) {
            let outward = |l: usize| if distances[l] > 0.0 { (x[c][l] - theta[center]) / distances[l] } else { 0.0 };
            let pull = lane(|l| d_values[l] * theta[self.slope] * outward(l));
            add_scaled(&mut d_x[c], 1.0, &pull);
            d_theta[center] -= total(&pull);
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let (offset, slope, center) =
            (theta.fixed(self.offset), theta.fixed(self.slope), theta.fixed_list(&self.center));
        spec::FieldKind::Radial(spec::RadialField { on: frame.names(&self.on), offset, slope, center }).into()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.clone()
    }
}
