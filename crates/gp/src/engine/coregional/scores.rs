//! What each reading says of each shape's map.
//!
//! With N its noise, a reading y = μ + Wz + ε gives the scores z the precision P = WᵀN⁻¹W and the information
//! h = WᵀN⁻¹(y − μ). Where P is diagonal, shape j has been read as hⱼ/Pⱼⱼ with the variance 1/Pⱼⱼ, exactly. Otherwise
//! the other shapes are integrated out under their prior variances V, which leaves the *site* that turns shape j's
//! prior into its marginal under (P + V⁻¹)⁻¹.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip};

use crate::math::linalg::{cholesky, product, solve_rows};
use crate::observe::Observed;
use crate::{Error, Result};

/// A reading says at least this share of what the prior does, so that no variance is infinite.
const LEAST_PRECISION: f64 = 1e-9;
/// Two scores of a reading are taken as independent without loss if they correlate less than this.
const INDEPENDENT: f64 = 1e-6;

pub struct Scores {
    /// With a column for each shape.
    pub observed: Observed,
    /// The log likelihood of the readings, less that of their scores.
    pub log_weight: f64,
    pub is_exact: bool,
    /// For each reading, the root mean square of what the shapes leave, in standard deviations of the noise.
    pub misfits: Vec<f64>,
}

/// What depends on a reading's noise alone.
struct Projection {
    /// N⁻¹, and 0 at a gap.
    precisions: Array1<f64>,
    /// (P + V⁻¹)⁻¹
    covariance: Array2<f64>,
    /// Of the sites.
    variances: Array1<f64>,
    /// ln|2π(N + WVWᵀ)|
    log_determinant: f64,
    is_exact: bool,
}

impl Projection {
    fn new(shapes: ArrayView2<f64>, prior: ArrayView1<f64>, precisions: Array1<f64>) -> Result<Self> {
        let mut lower = product((&shapes.t() * &precisions).view(), shapes);
        let own = lower.diag().to_owned();
        let is_exact =
            lower.indexed_iter().all(|((a, b), entry)| a == b || entry.abs() <= INDEPENDENT * (own[a] * own[b]).sqrt());
        lower.diag_mut().scaled_add(1.0, &prior.recip());
        cholesky(lower.view_mut()).map_err(|_| Error::numerical("A reading's mix of shapes"))?;
        let mut root = Array2::eye(prior.len());
        solve_rows(lower.view(), root.view_mut());
        let covariance = root.dot(&root.t());
        let sites = if is_exact { own } else { covariance.diag().recip() - prior.recip() };
        let of_noise: f64 = precisions.iter().filter(|own| **own > 0.0).map(|own| (TAU / own).ln()).sum();
        Ok(Self {
            variances: Zip::from(&sites).and(prior).map_collect(|site, prior| 1.0 / site.max(LEAST_PRECISION / prior)),
            log_determinant: of_noise + prior.ln().sum() + 2.0 * lower.diag().ln().sum(),
            precisions,
            covariance,
            is_exact,
        })
    }
}

impl Scores {
    /// `centred` has the readings at `x` less their means, and `noise` their variances; both are NaN at a gap. `prior` is
    /// about the variance of each shape's map.
    pub fn new(
        x: Array2<f64>,
        centred: ArrayView2<f64>,
        noise: ArrayView2<f64>,
        shapes: ArrayView2<f64>,
        prior: ArrayView1<f64>,
    ) -> Result<Self> {
        let blank = Array2::zeros((centred.nrows(), prior.len()));
        let observed = Observed::new(x, blank.clone(), blank);
        let (mut own, mut last) = (Self { observed, log_weight: 0.0, is_exact: true, misfits: Vec::new() }, None);
        for (row, (values, noise)) in centred.outer_iter().zip(noise.outer_iter()).enumerate() {
            let precisions = noise.mapv(|noise| if noise.is_nan() { 0.0 } else { 1.0 / noise });
            let projection = match last.take().filter(|last: &Projection| last.precisions == precisions) {
                Some(same) => same,
                None => Projection::new(shapes, prior, precisions)?,
            };
            let Projection { precisions, covariance, variances, log_determinant, is_exact } = &projection;
            let values = values.mapv(|value| if value.is_nan() { 0.0 } else { value });
            let expected = covariance.dot(&(&values * precisions).dot(&shapes));
            let left = (&values - &shapes.dot(&expected)).pow2().dot(precisions);
            let scores = &expected / &covariance.diag() * variances;
            let of_scores = variances + &prior;
            own.log_weight += 0.5 * ((scores.pow2() / &of_scores).sum() + (TAU * of_scores).ln().sum())
                - 0.5 * (left + (expected.pow2() / prior).sum() + log_determinant);
            own.misfits.push((left / precisions.iter().filter(|own| **own > 0.0).count().max(1) as f64).sqrt());
            own.is_exact &= is_exact;
            own.observed.values.index_axis_mut(Axis(0), row).assign(&scores);
            own.observed.noise_variance.index_axis_mut(Axis(0), row).assign(variances);
            last = Some(projection);
        }
        Ok(own)
    }

    /// The readings of some shapes' maps.
    pub fn of_shapes(&self, shapes: std::ops::Range<usize>) -> Observed {
        let part = |all: &Array2<f64>| all.slice(ndarray::s![.., shapes.clone()]).as_standard_layout().into_owned();
        Observed::new(self.observed.x.clone(), part(&self.observed.values), part(&self.observed.noise_variance))
    }
}
