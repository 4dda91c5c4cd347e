//! The local model of a map that is symmetric in part, once a slight distortion is undone and a smooth brightness
//! divided out:
//!
//! f(x) = exp(b(x))·s(c + (I + E)(x − c)) + r(x)
//!
//! Both s, which is symmetric, and the remainder r have local kernels, and their fields turn with the group. So a
//! reading says where there is detail at each of its images, and which way it runs, even where the values differ.

mod brightness;
mod geometry;
mod images;
mod learn;
#[cfg(test)]
mod tests;

use std::array::from_fn;

use brightness::Brightness;
use geometry::Geometry;
use learn::{Learner, SymmetricPart};

use super::features::fields;
use super::learn::Learned;
use super::uniform::Uniform;
use super::write::{OPTIMISM, Writer, local_kernel, short};
use crate::data::Observed;
use crate::fit::monitor::Monitor;
use crate::fit::trial::Trial;
use crate::kernel::Group;
use crate::model::Recipe;
use crate::spec::{self, Each, FieldKind, Kernel, Parts, Positive, fixed, fixed_list};
use crate::{Design, Error, Readings, Result};

/// In lengths of the kernel. Readings any farther from the centre would lose their places in rounding.
const FARTHEST: f64 = 1e9;

/// `recipe` with that model, learned from `readings` of which none is doubted. The `design` declares no symmetry, and
/// `center` is where the `group` is first placed.
pub fn trial(
    design: &Design,
    readings: &Readings,
    mut recipe: Recipe,
    (group, center): (&Group, &[f64]),
    monitor: &dyn Monitor,
) -> Result<Trial> {
    let observed = recipe.observe(design, readings, 0..readings.len());
    let model = [model_on::<1>, model_on::<2>, model_on::<3>, model_on::<4>][design.space.inputs.len() - 1];
    recipe.model = model(design, &observed, group, center, monitor)?;
    Trial::stated(design, recipe, &observed)
}

fn model_on<const D: usize>(
    design: &Design,
    observed: &Observed,
    group: &Group,
    center: &[f64],
    monitor: &dyn Monitor,
) -> Result<spec::Model> {
    let (writer, mut sample) = Writer::<D>::new(design, observed, OPTIMISM)?;
    let (mut uniform, place) = Uniform::learned(&sample, false)?;
    let (ranges, center) = (writer.lengthscale([1.0; D]), from_fn(|i| writer.inputs[i].to_unit(center[i])));
    let geometry = Geometry::new(&group.elements, ranges, center, uniform.lengths(&place))?;
    uniform.rescale(&mut sample, geometry.lengths);
    let points = geometry.undistorted(&vec![0.0; Geometry::<D>::COUNT], &sample.x);
    if !geometry.turns.images(&points).as_flattened().iter().all(|own| own.abs() < FARTHEST) {
        return Err(Error::numerical("The symmetric model"));
    }
    let learner = Learner::new(&sample, &uniform, &geometry);
    let place = learner.climb(design.seed, monitor)?;
    Ok(written(&writer, group, &geometry, learner.parts(&place)))
}

fn written<const D: usize>(
    writer: &Writer<D>,
    group: &Group,
    geometry: &Geometry<D>,
    (symmetric, remainder): (SymmetricPart, Learned<D>),
) -> spec::Model {
    let by = Some(brightness(writer, &symmetric.brightness));
    let kernel = Some(Box::new(symmetric_kernel(writer, group, geometry, symmetric)));
    let mut written = writer.write(remainder);
    written.terms.insert(0, Kernel::Scaled(spec::Scaled { by, kernel }));
    written.into_model(writer.design)
}

/// exp(b)
fn brightness<const D: usize>(writer: &Writer<D>, normals: &[f64]) -> spec::Field {
    let bump = |(index, normal): (usize, &f64)| spec::Bump {
        height: fixed(short(Brightness::<D>::unit() * normal)),
        center: fixed_list(writer.position(&Brightness::<D>::center(index), [1.0; D])),
        width: fixed_list(writer.lengthscale([Brightness::<D>::WIDTH; D])),
    };
    let bumps = Some(Parts::List(normals.iter().enumerate().map(bump).collect()));
    FieldKind::Exp(FieldKind::Bumps(spec::Bumps { on: None, offset: fixed(0.0), bumps }).into()).into()
}

/// That of s, distorted.
fn symmetric_kernel<const D: usize>(
    writer: &Writer<D>,
    group: &Group,
    geometry: &Geometry<D>,
    part: SymmetricPart,
) -> Kernel {
    let (frame, units) = (&writer.design.frame, writer.lengthscale(geometry.lengths));
    let (distortion, center) = geometry.distortion(&part.geometry);
    let center = writer.position(&center, geometry.lengths);
    let position = |knot: &Vec<f64>| (0..D).map(|i| center[i] + knot[i] * units[i]).collect();
    let knots = part.knots.centers.iter().map(position).collect();
    let base = spec::Knots { on: None, lengthscale: units.map(Positive).to_vec(), knots };
    // The stretches keep every digit, or the images' would not be turned copies, and each covariance would cost m² terms.
    let round = |(at, &field): (usize, &f64)| if at % fields(D) == 0 { short(field) } else { field };
    let rounded: Vec<f64> = part.fields.iter().enumerate().map(round).collect();
    // What was learned is the sum over the group, and the kernel is the mean.
    let mut kernel = local_kernel::<D>(base, part.knots, &rounded, writer.variance * group.elements.len() as f64);
    if let Some(straightening) = geometry.straightening {
        let plane = |i: usize| {
            let slopes: [f64; D] = from_fn(|j| straightening[i][j] * units[i] / units[j]);
            let offset = fixed(center[i] - (0..D).map(|j| slopes[j] * center[j]).sum::<f64>());
            let base = spec::Plane { offset, slopes: fixed_list(slopes) };
            (i, FieldKind::Linear(spec::LinearField { base, on: None }).into())
        };
        kernel = Kernel::Warped(spec::Warped { by: frame.named((0..D).map(plane)), kernel: Some(Box::new(kernel)) });
    }
    let mut under = group.describe_about(&center, frame, fixed);
    // A shear is about the centre, which is 0 in a coordinate that no operation names. This one names the others.
    let staying: Vec<usize> = (0..D).filter(|&i| !geometry.moves[i]).collect();
    if !staying.is_empty() {
        let rows = staying.iter().map(|i| staying.iter().map(|j| f64::from(i == j)).collect()).collect();
        let center = fixed_list(staying.iter().map(|&i| center[i]));
        under.0.push(spec::Operation::Matrix(spec::LinearMap { on: frame.names(&staying), rows, center }));
    }
    let entry = |at: usize| fixed(distortion[at / D][at % D] * units[at / D] / units[at % D]);
    let distortion = Each::List((0..D * D).map(entry).collect());
    Kernel::Symmetric(spec::Symmetric { under, kernel: Some(Box::new(kernel)), distortion })
}
