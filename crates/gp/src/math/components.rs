//! The principal components of the outputs: the few ways in which they vary together.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::linalg::{product, symmetric_eigen};
use super::stats::{mean_and_variance, rng, standard_normals};
use crate::Result;

/// With no more outputs than this, their whole covariance is decomposed.
const FEW_OUTPUTS: usize = 128;
/// Otherwise this many further directions are carried through so many rounds of subspace iteration.
const SPARE_DIRECTIONS: usize = 8;
const ROUNDS: usize = 2;

/// Strongest first.
pub struct Components {
    /// The mean square of the rows along each direction.
    pub variances: Array1<f64>,
    /// Orthonormal columns, with a row for each output.
    pub directions: Array2<f64>,
}

impl Components {
    /// Each column of `values` with mean 0 and mean square 1, or all 0 if it does not vary. A gap becomes 0.
    pub fn standardized(values: ArrayView2<f64>) -> Array2<f64> {
        let of_column = |column: ndarray::ArrayView1<f64>| {
            let (mean, variance) = mean_and_variance(column.iter().copied());
            let measured = column.iter().filter(|value| !value.is_nan()).count() as f64 / column.len() as f64;
            (mean, (variance * measured).sqrt())
        };
        let columns: Vec<(f64, f64)> = values.columns().into_iter().map(of_column).collect();
        Array2::from_shape_fn(values.dim(), |cell| {
            let (mean, spread) = columns[cell.1];
            Some((values[cell] - mean) / spread).filter(|value| value.is_finite()).unwrap_or(0.0)
        })
    }

    /// Up to `most` components of some centred `rows`, in time linear in the rows and in the outputs.
    pub fn of(rows: ArrayView2<f64>, most: usize) -> Result<Self> {
        let mut span = None;
        if rows.ncols() > FEW_OUTPUTS {
            let mut seen = standard_normals((rows.nrows(), most + SPARE_DIRECTIONS), &mut rng(0, 0));
            for _ in 0..ROUNDS {
                seen = product(rows, orthonormal(product(rows.t(), seen.view()).view())?.view());
                seen = orthonormal(seen.view())?;
            }
            span = Some(orthonormal(product(rows.t(), seen.view()).view())?);
        }
        let within = span.as_ref().map_or_else(|| rows.to_owned(), |span| product(rows, span.view()));
        let (squares, vectors) = descending(within.view())?;
        let (count, kept) = (rows.nrows().max(1) as f64, most.min(squares.len()));
        let vectors = vectors.slice(s![.., ..kept]);
        let mut directions = span.map_or_else(|| vectors.to_owned(), |span| product(span.view(), vectors));
        for mut direction in directions.columns_mut() {
            // The sign is free; this choice does not depend on the order of the outputs.
            direction *= direction.sum().signum();
        }
        Ok(Self { variances: squares.slice(s![..kept]).mapv(|square| square.max(0.0) / count), directions })
    }
}

/// The eigenvalues of MᵀM from the largest down, and its eigenvectors.
fn descending(matrix: ArrayView2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    if matrix.ncols() == 0 {
        return Ok((Array1::zeros(0), Array2::zeros((0, 0))));
    }
    let (values, vectors) = symmetric_eigen(product(matrix.t(), matrix).view())?;
    let order: Vec<usize> = (0..values.len()).rev().collect();
    Ok((values.select(Axis(0), &order), vectors.select(Axis(1), &order)))
}

/// Orthonormal columns that span those of `matrix`, as far as rounding leaves them distinct.
fn orthonormal(matrix: ArrayView2<f64>) -> Result<Array2<f64>> {
    let (squares, vectors) = descending(matrix)?;
    let kept = squares.iter().take_while(|&&square| square > 1e-13 * squares[0]).count();
    Ok(product(matrix, (&vectors.slice(s![.., ..kept]) / &squares.slice(s![..kept]).sqrt()).view()))
}
