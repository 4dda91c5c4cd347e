//! The back end for sites with a tuned BLAS. Each function does what its namesake in the faer back end does.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2};
use ndarray_linalg::{Cholesky, Diag, Eigh, SolveTriangular, UPLO};

use super::NotPositive;
use crate::{Error, Result};

pub fn add_product(mut sum: ArrayViewMut2<f64>, scale: f64, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    if !a.is_empty() && !b.is_empty() {
        general_mat_mul(scale, &a, &b, 1.0, &mut sum);
    }
}

pub fn cholesky(mut matrix: ArrayViewMut2<f64>) -> std::result::Result<(), NotPositive> {
    if !matrix.is_empty() {
        let lower = packed(matrix.view()).cholesky(UPLO::Lower).map_err(|_| NotPositive)?;
        matrix.assign(&lower);
    }
    if matrix.diag().iter().all(|pivot| pivot.is_finite()) { Ok(()) } else { Err(NotPositive) }
}

pub fn solve_rows(lower: ArrayView2<f64>, rows: ArrayViewMut2<f64>) {
    solve(lower, UPLO::Lower, rows);
}

pub fn solve_rows_transposed(lower: ArrayView2<f64>, rows: ArrayViewMut2<f64>) {
    solve(lower.t(), UPLO::Upper, rows);
}

fn solve(triangle: ArrayView2<f64>, half: UPLO, mut rows: ArrayViewMut2<f64>) {
    if rows.is_empty() {
        return;
    }
    match packed(triangle).solve_triangular(half, Diag::NonUnit, &packed(rows.t())) {
        Ok(solved) => rows.assign(&solved.t()),
        // A zero pivot: leave what dividing by it would, for the callers' checks to find.
        Err(_) => rows.fill(f64::NAN),
    }
}

pub fn symmetric_eigen(matrix: ArrayView2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    if matrix.is_empty() {
        return Ok((Array1::zeros(0), Array2::zeros((0, 0))));
    }
    let solved = matrix.iter().all(|value| value.is_finite()).then(|| packed(matrix).eigh(UPLO::Lower).ok());
    let (values, vectors) = solved.flatten().ok_or_else(|| Error::numerical("An eigendecomposition"))?;
    Ok((values, packed(vectors.view())))
}

/// A copy with the plain strides that ndarray-linalg insists on, even along an axis of length one.
fn packed(matrix: ArrayView2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.dim(), |cell| matrix[cell])
}
