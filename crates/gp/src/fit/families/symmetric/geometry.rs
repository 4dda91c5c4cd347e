//! Coordinates about the centre in which a symmetry group is orthogonal.

use ndarray::{Array1, Array2, Axis, aview1, s};

use crate::Result;
use crate::fit::families::local::draft::Axes;
use crate::fit::families::local::rotations::Rotations;
use crate::kernel::Group;
use crate::math::linalg::symmetric_eigen;
use crate::space::Frame;
use crate::spec::{self, FieldKind, Hypers, Kernel, fixed, fixed_list};

pub struct Geometry<'a> {
    group: &'a Group,
    frame: &'a Frame,
    /// The unit of each coordinate, as a share of its range. Those that the group exchanges have the same in users' units.
    pub lengths: Vec<f64>,
    /// With the centre for their origin.
    pub axes: Axes,
    /// What makes oblique axes square. None if they are.
    straightening: Option<Array2<f64>>,
    pub rotations: Rotations,
    /// Whether the group changes each coordinate. The others have their middle for a centre.
    pub moves: Vec<bool>,
}

impl<'a> Geometry<'a> {
    /// The `lengths`, which suit the map without its symmetry, are shares of the ranges.
    pub fn new(group: &'a Group, frame: &'a Frame, center: &[f64], lengths: &[f64]) -> Result<Self> {
        let size = lengths.len();
        let in_units = |lengths: &[f64]| {
            let units = Array1::from(Axes::new(frame, lengths).units);
            group
                .elements
                .iter()
                .map(move |g| &g.slice(s![..size, ..size]) * &units / units.view().insert_axis(Axis(1)))
        };
        // Every element keeps the metric that is the mean of gᵀg. Its diagonal goes into the lengths, and the rest is the
        // square of the straightening.
        let metric = in_units(lengths).fold(Array2::<f64>::zeros((size, size)), |sum, g| sum + g.t().dot(&g))
            / group.elements.len() as f64;
        let lengths: Vec<f64> =
            lengths.iter().zip(metric.diag()).map(|(length, entry)| length / entry.sqrt()).collect();
        let rest =
            Array2::from_shape_fn((size, size), |(i, j)| metric[[i, j]] / (metric[[i, i]] * metric[[j, j]]).sqrt());
        let is_oblique = rest.indexed_iter().any(|((i, j), entry)| i != j && entry.abs() > 1e-13);
        let (values, vectors) = symmetric_eigen(rest.view())?;
        let [root, inverse] = [0.5, -0.5].map(|power| {
            if is_oblique { (&vectors * &values.powf(power)).dot(&vectors.t()) } else { Array2::eye(size) }
        });
        let moves = Vec::from_iter(
            (0..size).map(|i| group.elements.iter().any(|g| (0..size).any(|j| g[[j, i]] != f64::from(i == j)))),
        );
        let mut axes = Axes::new(frame, &lengths);
        (0..size).filter(|&i| moves[i]).for_each(|i| axes.origin[i] = center[i]);
        let rotations = Rotations(in_units(&lengths).map(|g| root.dot(&g).dot(&inverse)).collect());
        Ok(Self { group, frame, straightening: is_oblique.then_some(root), rotations, lengths, axes, moves })
    }

    /// From the [`Self::axes`] to where the group is orthogonal.
    pub fn straightened(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let of = |point: &Vec<f64>| {
            self.straightening.as_ref().map_or(point.clone(), |root| root.dot(&aview1(point)).to_vec())
        };
        points.iter().map(of).collect()
    }

    /// The pointer of the `local` kernel, below that of [`Self::kernel`].
    pub fn local_pointer(&self) -> &'static str {
        if self.straightening.is_some() { "/symmetric/kernel/warped/kernel" } else { "/symmetric/kernel" }
    }

    /// The mean of a `local` kernel over the group, about a `center` and with a `distortion`.
    pub fn kernel(&self, center: &[f64], distortion: Hypers, local: spec::Local) -> Kernel {
        let (frame, units, inputs, mut kernel) = (self.frame, &self.axes.units, 0..center.len(), Kernel::Local(local));
        if let Some(root) = &self.straightening {
            let plane = |i: usize| {
                let slopes = Array1::from_iter(inputs.clone().map(|j| root[[i, j]] * units[i] / units[j]));
                let base =
                    spec::Plane { offset: fixed(center[i] - slopes.dot(&aview1(center))), slopes: fixed_list(slopes) };
                (i, FieldKind::Linear(spec::LinearField { base, on: None }).into())
            };
            kernel = Kernel::Warped(spec::Warped {
                by: frame.named(inputs.clone().map(plane)),
                kernel: Some(Box::new(kernel)),
            });
        }
        let mut under = self.group.describe_about(center, frame, fixed);
        // A shear is about the centre, which is 0 in a coordinate that no operation names. This one names the others.
        let staying: Vec<usize> = inputs.filter(|&i| !self.moves[i]).collect();
        if !staying.is_empty() {
            let rows = staying.iter().map(|i| staying.iter().map(|j| f64::from(i == j)).collect()).collect();
            let center = fixed_list(staying.iter().map(|&i| center[i]));
            under.0.push(spec::Operation::Matrix(spec::LinearMap { on: frame.names(&staying), rows, center }));
        }
        Kernel::Symmetric(spec::Symmetric { under, kernel: Some(Box::new(kernel)), distortion })
    }
}
