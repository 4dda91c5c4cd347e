//! Karhunen-Loève modes: the patterns in which the function is most uncertain.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Model, Scale};
use crate::json::Node;
use crate::math::linalg::{PANEL, add_product, product, symmetric_eigen};
use crate::math::stats::{highest, rng, standard_normals};
use crate::observe::Spread;
use crate::observe::Transform;
use crate::{Error, Result};

const MOST_MODES: usize = 200;
/// The covariance of more (point, output) pairs would take minutes.
const MOST_PAIRS: usize = 10_000;
/// Up to this size a matrix is decomposed whole.
const DENSE: usize = 600;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ModesOf {
    /// The kernel alone, in latent units.
    Prior,
    #[default]
    Posterior,
}

#[derive(Debug, Clone)]
pub struct ModesQuery {
    /// One position per row.
    pub points: Array2<f64>,
    pub count: usize,
    pub of: ModesOf,
    /// None for all.
    pub outputs: Option<Vec<usize>>,
    pub scale: Scale,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = Eigenmodes)]
pub struct Modes {
    /// Those of the covariance matrix divided by the number of points, largest first.
    pub eigenvalues: Vec<f64>,
    /// Each has a number per point, or a list of them in an experiment with several outputs. Its squares add up to
    /// the number of points, and its largest entry is positive.
    pub modes: Vec<Value>,
    /// The sum of all the eigenvalues, those left out too.
    pub total_variance: f64,
    pub scale: Scale,
}

impl Model {
    /// There are no more modes than (point, output) pairs.
    pub fn modes(&self, query: &ModesQuery) -> Result<Modes> {
        let outputs = query.outputs.clone().unwrap_or_else(|| self.all_outputs());
        self.check_modes(query, outputs.len())?;
        let (points, transformed) = (query.points.as_standard_layout(), self.recipe.transform != Transform::NONE);
        let scale = if transformed && query.of == ModesOf::Prior { Scale::Latent } else { query.scale };
        let mut covariance = match query.of {
            ModesOf::Prior => {
                let gram = self.process.gram();
                let sites = gram.embed(
                    self.process
                        .prior
                        .frame
                        .pairs(self.design.space.to_model(points.to_owned()).view(), &outputs)
                        .view(),
                );
                gram.matrix(&sites, &sites)
            }
            ModesOf::Posterior => self.engine.covariance(points.view(), points.view(), &outputs)?,
        };
        if transformed && scale == Scale::Data {
            let (means, variances) = (self.engine.mean(points.view(), &outputs)?, covariance.diag().to_owned());
            let (means, inverse) = (means.flatten(), self.inverse());
            for ((i, j), entry) in covariance.indexed_iter_mut() {
                *entry = inverse.covariance([i, j].map(|k| Spread { mean: means[k], variance: variances[k] }), *entry);
            }
        }
        if !covariance.iter().all(|entry| entry.is_finite()) {
            return Err(Error::numerical("The covariance at these points"));
        }
        // With entries of about 1, no square overflows.
        let (size, count) = (covariance.diag().fold(f64::MIN_POSITIVE, |a, &b| a.max(b)), points.nrows() as f64);
        covariance /= size;
        let (values, vectors) = leading_eigen(covariance.view(), query.count.min(covariance.nrows()))?;
        Ok(Modes {
            eigenvalues: values.iter().map(|value| value.max(0.0) * size / count).collect(),
            modes: vectors.rows().into_iter().map(|mode| self.shaped(&mode * count.sqrt(), outputs.len())).collect(),
            total_variance: covariance.diag().sum().max(0.0) * size / count,
            scale,
        })
    }

    fn check_modes(&self, query: &ModesQuery, outputs: usize) -> Result<()> {
        Node::new(&query.count.into(), "/count").count(1..=MOST_MODES)?;
        let pairs = query.points.nrows().saturating_mul(outputs);
        if pairs == 0 {
            let pointer = if outputs == 0 { "/outputs" } else { "/points" };
            return Err(Error::invalid(pointer, format!("{pointer} is empty. Give at least one.")));
        }
        if pairs > MOST_PAIRS {
            let detail = format!(
                "Modes on {pairs} pairs of point and output were asked for, and the limit is {MOST_PAIRS}. Use a \
                 coarser grid, or fewer outputs: the leading modes are smooth."
            );
            return Err(Error::too_large("/points", detail));
        }
        if query.of == ModesOf::Prior && self.process.prior.kernel.traits().improper {
            let detail = "A walk has no finite prior variance, so its prior has no modes. Ask for the posterior's.";
            return Err(Error::invalid("/of", detail));
        }
        let limits = &self.design.limits;
        limits.check_answer((query.count.min(pairs) * pairs) as f64, "/count", "Ask for fewer modes or points.")?;
        limits.check_memory(16 * pairs * pairs, &format!("Finding modes on {pairs} pairs of point and output"))
    }

    fn shaped(&self, mode: Array1<f64>, outputs: usize) -> Value {
        let largest = highest(&mode.abs().to_vec(), 1).first().map_or(1.0, |&place| mode[place]);
        let mode = (mode * largest.signum()).to_vec();
        if self.readings.outputs() == 1 { mode.into() } else { mode.chunks(outputs).collect() }
    }
}

/// The largest eigenvalues of a positive semi-definite matrix, and their eigenvectors as rows. A large matrix is
/// multiplied into a few more directions than are wanted, until these settle.
fn leading_eigen(matrix: ArrayView2<f64>, count: usize) -> Result<(Array1<f64>, Array2<f64>)> {
    let leading = |matrix: ArrayView2<f64>| -> Result<_> {
        let (values, vectors) = symmetric_eigen(matrix)?;
        let vectors = vectors.slice(s![.., ..;-1]).slice(s![.., ..count]).t().as_standard_layout().into_owned();
        Ok((values.iter().rev().take(count).copied().collect::<Array1<f64>>(), vectors))
    };
    if matrix.nrows() <= DENSE {
        return leading(matrix);
    }
    let mut basis = standard_normals((2 * count + 16, matrix.nrows()), &mut rng(0, 6));
    let mut found = (Array1::<f64>::zeros(count), Array2::zeros((0, 0)));
    for _ in 0..40 {
        orthonormalize(&mut basis);
        let mut mapped = Array2::zeros(basis.dim());
        let panels = mapped.axis_chunks_iter_mut(Axis(1), PANEL).into_par_iter();
        panels.zip(matrix.axis_chunks_iter(Axis(0), PANEL)).for_each(|(mut part, rows)| {
            let mut own = Array2::zeros(part.dim());
            add_product(own.view_mut(), 1.0, basis.view(), rows.t());
            part.assign(&own);
        });
        let (values, mixing) = leading(product(mapped.view(), basis.t()).view())?;
        let settled = values.iter().zip(&found.0).all(|(now, was)| (now - was).abs() <= 1e-9 * now + 1e-13 * values[0]);
        // Iterating on a slightly shifted matrix keeps the directions apart however low its rank.
        mapped.scaled_add(1e-11 * values[0].max(1.0), &basis);
        (found, basis) = ((values, product(mixing.view(), basis.view())), mapped);
        if settled {
            break;
        }
    }
    Ok(found)
}

/// Gram-Schmidt on the rows, twice over, since one pass loses orthogonality among nearly parallel ones.
fn orthonormalize(rows: &mut Array2<f64>) {
    for next in 0..rows.nrows() {
        let (done, mut rest) = rows.view_mut().split_at(Axis(0), next);
        let mut row = rest.row_mut(0);
        for _ in 0..2 {
            for earlier in done.rows() {
                let overlap = earlier.dot(&row);
                row.scaled_add(-overlap, &earlier);
            }
            let length = row.dot(&row).sqrt();
            row /= length;
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{assert_close, design, fitted_model, random_points, sampled};
    use crate::{ErrorKind, Quantity, Query};

    fn query(points: Array2<f64>, count: usize, of: ModesOf) -> ModesQuery {
        ModesQuery { points, count, of, outputs: None, scale: Scale::Data }
    }

    fn numbers(mode: &Value) -> Array1<f64> {
        mode.as_array().unwrap().iter().map(|entry| entry.as_f64().unwrap()).collect()
    }

    #[test]
    fn modes_are_eigenvectors_of_the_posterior_covariance_in_data_units() {
        let design = design(2, json!({ "kernel": "matern", "transform": "log" }), Value::Null);
        let model = fitted_model(&design, &sampled(&design, 25, 0.05, |x| (2.0 * (5.0 * x[0]).sin() * x[1]).exp()));
        for size in [40, DENSE + 50] {
            let points = random_points(&design, size, 3);
            let whole = Query { include: vec![Quantity::Covariance], ..Query::at(points.clone()) };
            let covariance = model.posterior(&whole, None).unwrap().covariance.unwrap() / size as f64;
            let found = model.modes(&query(points, 4, ModesOf::Posterior)).unwrap();
            let all = symmetric_eigen(covariance.view()).unwrap().0;
            assert_close(&found.eigenvalues, all.iter().rev().take(4), 1e-8);
            assert_close([&found.total_variance], [&all.sum()], 1e-9);
            for (value, mode) in found.eigenvalues.iter().zip(found.modes.iter().map(numbers)) {
                assert_close(&(covariance.dot(&mode) / *value), &mode, 1e-4);
                assert_close([&mode.dot(&mode)], [&(size as f64)], 1e-9);
            }
        }
    }

    #[test]
    fn limits_come_before_the_work() {
        let design = design(1, Value::Null, Value::Null);
        let model = Model::new(design.clone(), None, crate::Readings::new(&design.space)).unwrap();
        let of_prior = |points, count| model.modes(&query(Array2::zeros((points, 1)), count, ModesOf::Prior));
        assert_eq!(of_prior(250_000, 3).unwrap_err().kind, ErrorKind::TooLarge);
        assert_eq!(of_prior(10, 0).unwrap_err().pointer.unwrap(), "/count");
        assert_eq!(of_prior(0, 3).unwrap_err().pointer.unwrap(), "/points");
        assert_eq!(of_prior(2, 5).unwrap().modes.len(), 2);
        let repeated = of_prior(DENSE + 1, 3).unwrap();
        assert_close(&repeated.eigenvalues, &[repeated.total_variance, 0.0, 0.0], 1e-9);
    }
}
