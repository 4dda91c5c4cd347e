//! Dense linear algebra. The choice between faer and LAPACK is made here and nowhere else.
//!
//! The back end's operations run on one thread. Callers spread tiles over the current rayon pool, so work started
//! on a low-priority pool stays there.

#[cfg_attr(feature = "lapack", path = "lapack.rs")]
#[cfg_attr(not(feature = "lapack"), path = "faer.rs")]
mod backend;
mod factor;
mod plane;

pub use backend::{add_product, cholesky, solve_rows, solve_rows_transposed, symmetric_eigen};
pub use factor::{Factor, PANEL};
use ndarray::{Array2, ArrayView1, ArrayView2};
pub use plane::{Pair, Square};

use crate::{Error, Result};

/// The matrix is not positive definite to working precision.
#[derive(Debug, Clone, Copy)]
pub struct NotPositive;

/// a · b
pub fn product(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Array2<f64> {
    let mut result = Array2::zeros((a.nrows(), b.ncols()));
    add_product(result.view_mut(), 1.0, a, b);
    result
}

/// A row of a row-major matrix as a slice.
pub fn slice(row: ArrayView1<'_, f64>) -> &[f64] {
    row.to_slice().expect("matrices here are stored by row")
}

/// Without the rounding error on a whole number.
pub fn tidy(entry: f64) -> f64 {
    if (entry - entry.round()).abs() < 1e-12 { entry.round() + 0.0 } else { entry }
}

/// The chosen rows of a matrix, stored by row.
pub fn select_rows(matrix: ArrayView2<f64>, rows: &[usize]) -> Array2<f64> {
    Array2::from_shape_fn((rows.len(), matrix.ncols()), |(row, column)| matrix[[rows[row], column]])
}

pub fn from_rows(points: &[Vec<f64>], inputs: usize) -> Array2<f64> {
    Array2::from_shape_fn((points.len(), inputs), |(row, input)| points[row][input])
}

/// The lower Cholesky factor of a covariance that may be singular, with as little added to its diagonal as will do.
pub fn covariance_root(covariance: ArrayView2<f64>) -> Result<Array2<f64>> {
    let largest = covariance.diag().fold(f64::MIN_POSITIVE, |largest, &value| largest.max(value));
    for jitter in [1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4] {
        let mut root = covariance.as_standard_layout().into_owned();
        // Relative to each variance, since outputs in very different units may share the matrix.
        root.diag_mut().mapv_inplace(|value| if value > 0.0 { value * (1.0 + jitter) } else { jitter * largest });
        if cholesky(root.view_mut()).is_ok() {
            return Ok(root);
        }
    }
    Err(Error::numerical("A joint draw"))
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;
    use crate::math::stats::{rng, standard_normals};

    fn positive_definite(size: usize) -> Array2<f64> {
        let root = standard_normals((size, size + 20), &mut rng(1, 0));
        root.dot(&root.t())
    }

    fn assert_close(a: &Array2<f64>, b: &Array2<f64>) {
        let off = (a - b).fold(0.0, |off: f64, value| off.max(value.abs()));
        assert!(off < 1e-9, "off by {off}");
    }

    #[test]
    fn a_factor_grown_in_any_steps_solves_its_matrix() {
        let size = 2 * PANEL + 37;
        let matrix = positive_definite(size);
        let mut factor = Factor::default();
        for count in [1, 2, PANEL - 4, 1, 1, PANEL + 30, 6] {
            let fill = |first: usize, mut block: ndarray::ArrayViewMut2<f64>| {
                let (rows, columns) = block.dim();
                block.assign(&matrix.slice(s![first..first + rows, ..columns]));
            };
            factor.append(count, fill).unwrap();
        }
        for rows in [1, 3, 40] {
            let expected = standard_normals((rows, size), &mut rng(2, 0));
            let mut solved = expected.dot(&matrix);
            factor.solve(solved.view_mut());
            factor.solve_transposed(solved.view_mut());
            assert_close(&solved, &expected);
        }
        let inverse = factor.inverse_rows(0..size);
        assert_close(&inverse.dot(&matrix).dot(&inverse.t()), &Array2::eye(size));
        let (values, _) = symmetric_eigen(matrix.view()).unwrap();
        assert!((factor.log_determinant() - values.mapv(f64::ln).sum()).abs() < 1e-8);
    }

    #[test]
    fn eigenvectors_rebuild_the_matrix_in_rising_order() {
        let matrix = positive_definite(30);
        let (values, vectors) = symmetric_eigen(matrix.view()).unwrap();
        assert!(values.iter().is_sorted());
        assert_close(&product((&vectors * &values).view(), vectors.t()), &matrix);
    }

    #[test]
    fn an_indefinite_or_broken_matrix_is_refused() {
        for corner in [2.0, f64::NAN] {
            assert!(cholesky(ndarray::array![[1.0, corner], [corner, 1.0]].view_mut()).is_err());
        }
    }
}
