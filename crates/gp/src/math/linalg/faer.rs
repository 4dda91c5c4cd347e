//! The default back end: faer, which needs no system library.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2};

use super::NotPositive;
use crate::{Error, Result};

fn view(array: ArrayView2<'_, f64>) -> MatRef<'_, f64> {
    let (rows, columns) = array.dim();
    // SAFETY: the pointer, shape and strides are those of a view that is borrowed for as long as the result.
    unsafe { MatRef::from_raw_parts(array.as_ptr(), rows, columns, array.strides()[0], array.strides()[1]) }
}

fn view_mut(mut array: ArrayViewMut2<'_, f64>) -> MatMut<'_, f64> {
    let ((rows, columns), start) = (array.dim(), array.as_mut_ptr());
    // SAFETY: as in `view`, and the borrow is exclusive.
    unsafe { MatMut::from_raw_parts_mut(start, rows, columns, array.strides()[0], array.strides()[1]) }
}

/// sum += scale · a · b
pub fn add_product(sum: ArrayViewMut2<f64>, scale: f64, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    if !a.is_empty() && !b.is_empty() {
        matmul(view_mut(sum), Accum::Add, view(a), view(b), scale, Par::Seq);
    }
}

/// Replaces a matrix, of which the lower triangle is read, by L with LLᵀ = matrix.
pub fn cholesky(mut matrix: ArrayViewMut2<f64>) -> std::result::Result<(), NotPositive> {
    let size = matrix.nrows();
    // faer's factorisation is quickest on columns.
    let mut lower = Mat::zeros(size, size);
    lower.copy_from_triangular_lower(view(matrix.view()));
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
    cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, MemStack::new(&mut scratch), Default::default())
        .map_err(|_| NotPositive)?;
    matrix.fill(0.0);
    view_mut(matrix.view_mut()).copy_from_triangular_lower(&lower);
    if matrix.diag().iter().all(|pivot| pivot.is_finite()) { Ok(()) } else { Err(NotPositive) }
}

/// Replaces each row b by L⁻¹b.
pub fn solve_rows(lower: ArrayView2<f64>, rows: ArrayViewMut2<f64>) {
    solve_lower_triangular_in_place(view(lower), view_mut(rows).transpose_mut(), Par::Seq);
}

/// Replaces each row b by L⁻ᵀb.
pub fn solve_rows_transposed(lower: ArrayView2<f64>, rows: ArrayViewMut2<f64>) {
    solve_upper_triangular_in_place(view(lower).transpose(), view_mut(rows).transpose_mut(), Par::Seq);
}

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as columns.
pub fn symmetric_eigen(matrix: ArrayView2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let failed = || Error::numerical("An eigendecomposition");
    if !matrix.iter().all(|value| value.is_finite()) {
        return Err(failed());
    }
    let size = matrix.nrows();
    let (mut values, mut vectors) = (faer::diag::Diag::zeros(size), Mat::zeros(size, size));
    let needed = self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needed);
    let stack = MemStack::new(&mut scratch);
    self_adjoint_evd(view(matrix), values.as_mut(), Some(vectors.as_mut()), Par::Seq, stack, Default::default())
        .map_err(|_| failed())?;
    Ok((Array1::from_shape_fn(size, |k| values[k]), Array2::from_shape_fn((size, size), |cell| vectors[cell])))
}
