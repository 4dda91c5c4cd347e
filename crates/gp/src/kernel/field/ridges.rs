//! Σ height·exp(−½((x[across] − offset − slopes·x)/width)²): peaks whose place moves over the sample.

use super::sloped::Plane;
use super::{Field, Role};
use crate::Result;
use crate::kernel::Builder;
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane};
use crate::math::stats::highest;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

#[derive(Debug)]
struct Ridge {
    height: Param,
    crest: Plane,
    width: Param,
}

#[derive(Debug)]
struct Ridges {
    on: Vec<usize>,
    across: usize,
    ridges: Vec<Ridge>,
}

pub fn read(node: &At<spec::Ridges>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, list) = (builder.frame, node.ridges());
    let on = if node.on.is_some() { frame.on(&node.on())? } else { (0..frame.inputs()).collect() };
    let across = node.across().given().map(|name| frame.index(&name, name.pointer())).transpose()?;
    let across = across.unwrap_or(frame.inputs() - usize::from(!frame.spectral));
    let (entries, extent) = (Builder::parts(&list, 1)?, frame.coordinates[across].extent);
    // A warp's starts fix the frame of the kernel inside it, which must be the same with and without data.
    let seen = if across == frame.inputs() && role.rise.is_none() { peaks(builder, entries.len()) } else { vec![] };
    let slopes: Vec<HyperPrior> =
        on.iter().map(|&c| HyperPrior::real(0.0, 0.1 * extent / frame.coordinates[c].extent)).collect();
    let mut ridges = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let share = extent / entries.len() as f64;
        let even = (frame.coordinates[across].span[0] + (index as f64 + 0.5) * share, share / 5.0);
        let (place, width) = seen.get(index).copied().unwrap_or(even);
        let width = HyperPrior::positive(width.max(1e-3 * extent), 1e-4 * extent, 10.0 * extent, 1.0);
        ridges.push(Ridge {
            height: builder.number(&entry.height(), HyperPrior::real(role.unit, role.unit))?,
            crest: Plane::read(&entry.base(), &on, HyperPrior::real(place, 0.05 * extent), &slopes, builder)?,
            width: builder.number(&entry.width(), width)?,
        });
    }
    Ok(Box::new(Ridges { on, across, ridges }))
}

/// The place and width of up to `count` peaks of the average spectrum, highest first.
fn peaks(builder: &Builder, count: usize) -> Vec<(f64, f64)> {
    let (axis, means) = (&builder.frame.outputs, &builder.data.means);
    let floor = means.iter().copied().fold(f64::MAX, f64::min);
    let (mut left, mut peaks) = (means.iter().map(|mean| mean - floor).collect::<Vec<_>>(), Vec::new());
    while let Some(&top) = highest(&left, 1).first().filter(|&&top| left[top] > 0.0 && peaks.len() < count) {
        let (height, place) = (left[top], axis[top]);
        let below_half = axis.iter().zip(&left).filter(|channel| *channel.1 < height / 2.0);
        let half_width = below_half.map(|channel| (channel.0 - place).abs()).fold(f64::MAX, f64::min);
        let width = half_width / (2.0 * std::f64::consts::LN_2).sqrt();
        left.iter_mut()
            .zip(axis)
            .for_each(|(left, at)| *left -= height * f64::exp(-0.5 * ((at - place) / width).powi(2)));
        peaks.push((place, width));
    }
    peaks
}

impl Ridges {
    /// The distance from the crest, in widths.
    fn scaled(&self, ridge: &Ridge, theta: &Theta, x: &[Lane]) -> Lane {
        let crest = ridge.crest.values(theta, x);
        lane(|l| (x[self.across][l] - crest[l]) / theta[ridge.width])
    }
}

impl Field for Ridges {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let mut values = [0.0; LANES];
        for ridge in &self.ridges {
            add_scaled(&mut values, theta[ridge.height], &self.scaled(ridge, theta, x).map(|z| f64::exp(-0.5 * z * z)));
        }
        values
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        for ridge in &self.ridges {
            let z = self.scaled(ridge, theta, x);
            let (shape, steepness) = (z.map(|z| f64::exp(-0.5 * z * z)), theta[ridge.height] / theta[ridge.width]);
            let inward = lane(|l| d_values[l] * shape[l] * z[l] * steepness);
            d_theta[ridge.height] += dot(d_values, &shape);
            d_theta[ridge.width] += dot(&inward, &z);
            add_scaled(&mut d_x[self.across], -1.0, &inward);
            ridge.crest.back(theta, x, &inward, d_theta, d_x);
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let describe = |own: &Ridge| spec::Ridge {
            base: own.crest.options(theta),
            height: theta.fixed(own.height),
            width: theta.fixed(own.width),
        };
        let ridges = Some(spec::Parts::List(self.ridges.iter().map(describe).collect()));
        let across = Some(frame.coordinates[self.across].name.clone());
        spec::FieldKind::Ridges(spec::Ridges { on: frame.names(&self.on), across, ridges }).into()
    }

    fn heights(&self) -> Vec<Param> {
        self.ridges.iter().map(|ridge| ridge.height).collect()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.iter().copied().chain([self.across]).collect()
    }
}
