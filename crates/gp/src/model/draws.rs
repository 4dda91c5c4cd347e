//! Functions drawn from the posterior.

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rand::Rng;

use crate::Result;
use crate::engine::{Moments, Predictor};
use crate::math::linalg::{covariance_root, product, select_rows, solve_rows};
use crate::math::stats::standard_normals;

/// Draws are exactly joint over this many (point, output) pairs; memory beyond is linear in the points.
const JOINT_PAIRS: usize = 2048;

/// The posterior as seen from some anchors: f(x) ≈ mean(x) + loadings(x)·z for standard normal z, which is the
/// mean given the values at the anchors, and so exact at the anchors themselves.
pub struct NystromPosterior {
    anchors: Array2<f64>,
    outputs: Vec<usize>,
    root: Array2<f64>,
}

impl NystromPosterior {
    pub fn new(engine: &dyn Predictor, anchors: Array2<f64>, outputs: &[usize]) -> Result<Self> {
        let root = covariance_root(engine.covariance(anchors.view(), anchors.view(), outputs)?.view())?;
        Ok(Self { anchors, outputs: outputs.to_vec(), root })
    }

    /// The loadings of the anchors.
    pub fn root(&self) -> ArrayView2<'_, f64> {
        self.root.view()
    }

    /// A row for each (point, output) pair.
    pub fn loadings(&self, engine: &dyn Predictor, points: ArrayView2<f64>) -> Result<Array2<f64>> {
        if points == self.anchors {
            return Ok(self.root.clone());
        }
        let mut loadings = engine.covariance(points, self.anchors.view(), &self.outputs)?;
        solve_rows(self.root.view(), loadings.view_mut());
        Ok(loadings)
    }
}

/// Latent draws, indexed [draw, point, output]. Past [`JOINT_PAIRS`], the anchors are a random subset, and the
/// variance that they leave at a point is drawn independently, so every marginal stays exact.
pub fn draw(
    engine: &dyn Predictor,
    points: ArrayView2<f64>,
    outputs: &[usize],
    moments: &Moments,
    count: usize,
    rng: &mut impl Rng,
) -> Result<Array3<f64>> {
    let run = (JOINT_PAIRS / outputs.len()).max(1);
    let mut anchors = rand::seq::index::sample(rng, points.nrows(), run.min(points.nrows())).into_vec();
    anchors.sort_unstable();
    let nystrom = NystromPosterior::new(engine, select_rows(points, &anchors), outputs)?;
    let shared = standard_normals((count, nystrom.root.nrows()), rng);
    let mut draws = Array3::zeros((count, points.nrows(), outputs.len()));
    for (part, points) in points.axis_chunks_iter(Axis(0), run).enumerate() {
        let loadings = nystrom.loadings(engine, points)?;
        let joint = product(shared.view(), loadings.t());
        for (pair, loading) in loadings.rows().into_iter().enumerate() {
            let cell = (part * run + pair / outputs.len(), pair % outputs.len());
            let rest = (moments.variance[cell] - loading.dot(&loading)).max(0.0).sqrt();
            let own = standard_normals((count, 1), rng).remove_axis(Axis(1)) * rest;
            draws.slice_mut(s![.., cell.0, cell.1]).assign(&(own + joint.column(pair) + moments.mean[cell]));
        }
    }
    Ok(draws)
}
