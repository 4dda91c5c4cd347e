//! Oblique geometry: r² = ΔᵀMΔ for a positive-definite matrix M, stated or learned.

use ndarray::{Array2, Axis};

use super::distance::Geometry;
use super::lengthscales::{Lengthscales, mixed, read_periods, restricted};
use crate::Result;
use crate::kernel::Builder;
use crate::math::linalg::{cholesky, from_rows, solve_rows_transposed};
use crate::math::simd::{Lane, add_scaled, dot};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// The geometry that a kernel's `options` ask for: `metric`, or else `lengthscale`.
pub fn read_geometry(options: &At<spec::Distance>, on: &[usize], builder: &mut Builder) -> Result<Box<dyn Geometry>> {
    let Some(node) = options.metric().given() else { return Ok(Box::new(Lengthscales::read(options, on, builder)?)) };
    if !options.lengthscale().is_absent() {
        return Err(options.lengthscale().refuse("a `metric` holds the lengths already; give only one of the two"));
    }
    if on.iter().any(|&coordinate| builder.frame.coordinates[coordinate].choices > 0) {
        return Err(
            node.refuse("an input with choices has no direction to mix. Leave it out of `on`, or use `lengthscale`")
        );
    }
    let periods = read_periods(&options.period(), on, builder)?;
    let matrix = match &*node {
        spec::Metric::Stated(rows) => read_symmetric(&At::new(rows, node.pointer()), on.len())?,
        spec::Metric::Learned(options) => {
            let learned = Learned::read(&At::new(options, node.pointer()), on, builder)?;
            return match periods.iter().position(Option::is_some) {
                Some(axis) => Err(mixes_a_period(&node, on[axis], builder.frame)),
                None => Ok(Box::new(learned)),
            };
        }
    };
    let mut root = matrix.clone();
    if cholesky(root.view_mut()).is_err() {
        return Err(node.refuse("it must be positive definite; make the entries off the diagonal smaller"));
    }
    let mut lengths = vec![builder.params.unnamed(1.0); on.len()];
    for axis in (0..on.len()).filter(|&axis| periods[axis].is_some()) {
        if matrix.row(axis).iter().filter(|entry| **entry != 0.0).count() > 1 {
            return Err(mixes_a_period(&node, on[axis], builder.frame));
        }
        // A period is in the coordinate's own units, so its length applies after the wrapping.
        lengths[axis] = builder.params.unnamed(1.0 / std::mem::replace(&mut root[[axis, axis]], 1.0));
    }
    Ok(Box::new(Lengthscales::new(on, lengths, periods, builder.frame).stated(matrix, root.t().to_owned())))
}

fn mixes_a_period(node: &At<spec::Metric>, coordinate: usize, frame: &Frame) -> crate::Error {
    node.refuse(format!(
        "a metric that mixes the periodic coordinate {:?} with another is not a valid kernel. Use `lengthscale`, or \
         a `product` of a kernel on that coordinate and one on the rest",
        frame.coordinates[coordinate].name
    ))
}

/// A square matrix with a row for `each` of `size` coordinates.
pub fn read_square(node: &At<Vec<Vec<f64>>>, size: usize, each: &str) -> Result<Array2<f64>> {
    node.exactly(size, each)?.iter().try_for_each(|row| row.exactly(size, "coordinate in `on`").map(drop))?;
    Ok(from_rows(node, size))
}

fn read_symmetric(node: &At<Vec<Vec<f64>>>, size: usize) -> Result<Array2<f64>> {
    let matrix = read_square(node, size, "coordinate in `on`; or {} to learn it, or {\"rank\": k} to learn k factors")?;
    for ((row, column), &entry) in matrix.indexed_iter() {
        let (mirrored, size) = (matrix[[column, row]], (matrix[[row, row]] * matrix[[column, column]]).abs().sqrt());
        if (entry - mirrored).abs() > 1e-9 * size {
            return Err(node
                .child(row, &node[row])
                .child(column, &entry)
                .refuse(format!("a metric is symmetric, so it must equal {mirrored}")));
        }
    }
    Ok(matrix)
}

pub fn rows(matrix: &Array2<f64>) -> Vec<Vec<f64>> {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

/// M is the mean of gᵀFᵀFg over the symmetries g, and the features are RΔ with RᵀR = M.
///
/// F starts with a row for each coordinate, with 1/ℓ on the diagonal. A full metric fills the triangle above that;
/// one of lower rank has a further row for each factor.
#[derive(Debug)]
struct Learned {
    on: Vec<usize>,
    origin: Vec<f64>,
    lengths: Vec<Param>,
    /// The other entries of F.
    entries: Vec<([usize; 2], Param)>,
    rows: usize,
    symmetries: Vec<Array2<f64>>,
    /// R, which is derived.
    root: Array2<Param>,
}

impl Learned {
    fn read(node: &At<spec::LearnedMetric>, on: &[usize], builder: &mut Builder) -> Result<Self> {
        let (frame, size) = (builder.frame, on.len());
        let rank = node.rank().or_usual(size.into()).count(0..=size)?;
        let hyperpriors: Vec<HyperPrior> =
            on.iter().map(|&c| Builder::length_prior(frame.coordinates[c].extent, size)).collect();
        let lengths = builder.numbers(&node.left_out("lengthscale"), &hyperpriors, "coordinate")?;
        // One factor fewer than coordinates can already make any metric.
        let full = rank + 1 >= size;
        let rows = if full { size } else { size + rank };
        let cells = (0..rows).flat_map(|row| (0..size).map(move |column| [row, column]));
        let mut entries = Vec::new();
        for [row, column] in cells.filter(|&[row, column]| if full { column > row } else { row >= size }) {
            let unit = 0.5 / hyperpriors[column].start;
            // A factor of zeros has no gradient, and equal factors would never part.
            let start = if full { 0.0 } else { unit * (crate::math::stats::sobol(column, row - size, 1) - 0.5) };
            let hyperprior =
                HyperPrior { min: -1e3 * unit, max: 1e3 * unit, spread: 4.0, ..HyperPrior::real(start, unit) };
            entries.push((
                [row, column],
                builder.number(&At::implied(None, format!("{}/factors/{row}/{column}", node.pointer())), hyperprior)?,
            ));
        }
        let symmetries = restricted(&builder.scope.symmetries, on);
        Ok(Self {
            on: on.to_vec(),
            origin: on.iter().map(|&c| frame.coordinates[c].middle()).collect(),
            symmetries: if symmetries.is_empty() { vec![Array2::eye(size)] } else { symmetries },
            root: Array2::from_shape_simple_fn((size, size), || builder.params.unnamed(0.0)),
            lengths,
            entries,
            rows,
        })
    }

    fn factor(&self, theta: &Theta) -> Array2<f64> {
        let mut factor = Array2::zeros((self.rows, self.on.len()));
        self.lengths.iter().enumerate().for_each(|(axis, &length)| factor[[axis, axis]] = 1.0 / theta[length]);
        self.entries.iter().for_each(|&(cell, entry)| factor[cell] = theta[entry]);
        factor
    }

    fn averaged(&self, image: impl Fn(&Array2<f64>) -> Array2<f64>) -> Array2<f64> {
        let zero = Array2::<f64>::zeros(self.root.dim());
        self.symmetries.iter().fold(zero, |sum, g| sum + image(g)) / self.symmetries.len() as f64
    }

    fn metric(&self, theta: &Theta) -> Array2<f64> {
        let factor = self.factor(theta);
        let plain = factor.t().dot(&factor);
        let metric = self.averaged(|g| g.t().dot(&plain).dot(g));
        (&metric + &metric.t()) / 2.0
    }

    fn offsets(&self, x: &[Lane]) -> Vec<Lane> {
        self.on.iter().zip(&self.origin).map(|(&c, origin)| x[c].map(|x| x - origin)).collect()
    }
}

impl Geometry for Learned {
    fn width(&self) -> usize {
        self.on.len()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        features[..self.on.len()].copy_from_slice(&mixed(&self.root.mapv(|entry| theta[entry]), &self.offsets(x)));
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let offsets = self.offsets(x);
        for ((row, column), &entry) in self.root.indexed_iter() {
            d_theta[entry] += dot(&d_features[row], &offsets[column]);
            add_scaled(&mut d_x[self.on[column]], theta[entry], &d_features[row]);
        }
    }

    fn derive(&self, theta: &mut Theta) {
        let mut lower = self.metric(theta).as_standard_layout().into_owned();
        if cholesky(lower.view_mut()).is_err() {
            lower.fill(f64::NAN);
        }
        self.root.iter().zip(lower.t()).for_each(|(&entry, &value)| theta[entry] = value);
    }

    fn derive_back(&self, theta: &Theta, d_theta: &mut Theta) {
        // Distances depend on R through M alone, so d_R = 2 R d_M, whichever root R is.
        let transposed = |of: &Theta| Array2::from_shape_fn(self.root.dim(), |(i, j)| of[self.root[[j, i]]]);
        let mut twice = transposed(d_theta);
        solve_rows_transposed(transposed(theta).view(), twice.view_mut());
        let d_factor = self.factor(theta).dot(&self.averaged(|g| g.dot(&twice).dot(&g.t())));
        for (row, (axis, &length)) in d_factor.axis_iter(Axis(0)).zip(self.lengths.iter().enumerate()) {
            d_theta[length] -= row[axis] / theta[length].powi(2);
        }
        self.entries.iter().for_each(|&(cell, entry)| d_theta[entry] += d_factor[cell]);
    }

    fn describe(&self, theta: &Theta, _: &Frame, options: &mut spec::Distance) {
        options.metric = Some(spec::Metric::Stated(rows(&self.metric(theta))));
    }
}
