//! The Gaussian process of a surface, and its marginal likelihood.
//!
//! With u a position's offset from the centre, each coordinate in its own length,
//! k(u, u′) = 1 + a₁ u·u′ + a₂ (u·u′)² + a₃ Matérn₅⁄₂(ρ|u − u′|), and the mean is 0 or the dome −|u|².
//! The polynomial part is a quadratic with unknown coefficients, so it follows coupled motors without a
//! hyperparameter for each pair.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};

use crate::math::linalg::{cholesky, product, slice, solve_rows};
use crate::math::simd::{LANES, exp, total, vectorized};
use crate::{Error, Result};

/// How many parts the noise has.
pub const NOISES: usize = 3;
/// Of each variance. It keeps the covariance positive where readings coincide.
const JITTER: f64 = 1e-10;

#[derive(Debug, Clone)]
pub struct Process {
    /// One over each feature's length.
    pub rates: Array1<f64>,
    /// a₁, a₂ and a₃.
    pub amplitudes: [f64; 3],
    /// ρ
    pub fineness: f64,
    pub noises: [f64; NOISES],
    pub has_dome: bool,
}

/// Latent values, at offsets from the centre.
#[derive(Clone)]
pub struct Evidence {
    pub offsets: Array2<f64>,
    pub values: Array1<f64>,
    /// The noise of each is `known` + `parts` · the process's noises.
    pub known: Array1<f64>,
    pub parts: Array2<f64>,
}

impl Evidence {
    pub fn push(&mut self, offset: &[f64], value: f64, variance: f64) {
        let lengths = "a position has as many features as the others";
        self.offsets.push_row(offset.into()).expect(lengths);
        self.parts.push_row((&[0.0; NOISES]).into()).expect(lengths);
        self.values.append(Axis(0), (&[value]).into()).expect(lengths);
        self.known.append(Axis(0), (&[variance]).into()).expect(lengths);
    }
}

fn squared_norms(points: &Array2<f64>) -> Array1<f64> {
    points.map_axis(Axis(1), |u| u.dot(&u))
}

impl Process {
    /// From the logarithms of the rates, amplitudes, fineness and noises, in that order.
    pub fn from_logarithms(theta: &[f64], has_dome: bool) -> Self {
        let (rates, rest) = theta.split_at(theta.len() - 4 - NOISES);
        Self {
            rates: rates.iter().map(|rate| rate.exp()).collect(),
            amplitudes: std::array::from_fn(|place| rest[place].exp()),
            fineness: rest[3].exp(),
            noises: std::array::from_fn(|place| rest[4 + place].exp()),
            has_dome,
        }
    }

    fn scaled(&self, offsets: ArrayView2<f64>) -> Array2<f64> {
        &offsets * &self.rates
    }

    fn mean(&self, norms: &Array1<f64>) -> Array1<f64> {
        norms * if self.has_dome { -1.0 } else { 0.0 }
    }

    /// √5 ρ|u − u′|, from u·u′ and |u|² + |u′|².
    #[inline(always)]
    fn reach(&self, inner: f64, norms: f64) -> f64 {
        self.fineness * (5.0 * (norms - 2.0 * inner).max(0.0)).sqrt()
    }

    #[inline(always)]
    fn kernel(&self, inner: f64, norms: f64) -> f64 {
        let ([linear, quadratic, rough], t) = (self.amplitudes, self.reach(inner, norms));
        1.0 + inner * (linear + quadratic * inner) + rough * (1.0 + t + t * t / 3.0) * exp(-t)
    }

    /// `weight` times the kernel's derivatives: by the logarithms of a₁, a₂, a₃ and ρ, by |u|² + |u′|², and by u·u′.
    #[inline(always)]
    fn slopes(&self, weight: f64, inner: f64, norms: f64) -> [f64; 6] {
        let ([linear, quadratic, rough], t) = (self.amplitudes, self.reach(inner, norms));
        let decay = weight * rough * exp(-t);
        let by_norms = -decay * (1.0 + t) * self.fineness * self.fineness * (5.0 / 6.0);
        [
            weight * linear * inner,
            weight * quadratic * inner * inner,
            decay * (1.0 + t + t * t / 3.0),
            -decay * (1.0 + t) * t * t / 3.0,
            by_norms,
            weight * (linear + 2.0 * quadratic * inner) - 2.0 * by_norms,
        ]
    }

    fn covariance(&self, a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
        let (mut matrix, others) = (product(a.view(), b.t()), squared_norms(b).to_vec());
        for (row, own) in matrix.outer_iter_mut().zip(squared_norms(a)) {
            let row = row.into_slice().expect("a product is stored by row");
            vectorized!({
                for (entry, other) in row.iter_mut().zip(&others) {
                    *entry = self.kernel(*entry, own + other);
                }
            });
        }
        matrix
    }

    pub fn condition(&self, evidence: &Evidence) -> Result<Conditioned> {
        let sites = self.scaled(evidence.offsets.view());
        let noise = &evidence.known + &evidence.parts.dot(&ndarray::arr1(&self.noises));
        let mut lower = self.covariance(&sites, &sites);
        Zip::from(lower.diag_mut()).and(&noise).for_each(|own, noise| *own = *own * (1.0 + JITTER) + noise);
        cholesky(lower.view_mut()).map_err(|_| Error::numerical("The surface of an objective or limit"))?;
        let mut whitening = Array2::eye(sites.nrows());
        solve_rows(lower.view(), whitening.view_mut());
        let innovations = (&evidence.values - self.mean(&squared_norms(&sites))).dot(&whitening);
        Ok(Conditioned { process: self.clone(), sites, whitening, innovations })
    }

    /// The log marginal likelihood up to a constant, and its gradient for [`Self::from_logarithms`]:
    /// ½ Σ (ααᵀ − K⁻¹) ∘ dK + α · dm.
    pub fn log_likelihood(&self, evidence: &Evidence) -> Result<(f64, Vec<f64>)> {
        let conditioned = self.condition(evidence)?;
        let Conditioned { sites, whitening, innovations, .. } = &conditioned;
        let (alpha, norms) = (whitening.dot(innovations), squared_norms(sites));
        let (mut pulls, inners) = (product(whitening.view(), whitening.t()), product(sites.view(), sites.t()));
        let on_noise = (&alpha * &alpha - pulls.diag()).dot(&evidence.parts);
        let (mut sums, mut on_norms) = ([0.0; 4], Array1::zeros(norms.len()));
        let (alphas, norms) = (alpha.to_vec(), norms.to_vec());
        for (row, (pulls, inners)) in pulls.outer_iter_mut().zip(inners.outer_iter()).enumerate() {
            let pulls = pulls.into_slice().expect("a product is stored by row");
            let columns = pulls
                .chunks_mut(LANES)
                .zip(slice(inners).chunks(LANES))
                .zip(alphas.chunks(LANES).zip(norms.chunks(LANES)));
            let mut totals = [[0.0; LANES]; 5];
            vectorized!({
                for ((pulls, inners), (others, far)) in columns {
                    for (lane, ((pull, &inner), (other, far))) in
                        (0..LANES).zip(pulls.iter_mut().zip(inners).zip(others.iter().zip(far)))
                    {
                        let terms = self.slopes(alphas[row] * other - *pull, inner, norms[row] + far);
                        (0..5).for_each(|term| totals[term][lane] += terms[term]);
                        *pull = terms[5];
                    }
                }
            });
            sums.iter_mut().zip(&totals).for_each(|(sum, own)| *sum += 0.5 * total(own));
            on_norms[row] = 2.0 * total(&totals[4]);
        }
        if self.has_dome {
            on_norms.scaled_add(-2.0, &alpha);
        }
        let on_rates =
            ((product(pulls.view(), sites.view()) + sites * &on_norms.insert_axis(Axis(1))) * sites).sum_axis(Axis(0));
        let on_noises = on_noise.iter().zip(self.noises).map(|(weight, noise)| 0.5 * weight * noise);
        Ok((conditioned.log_densities().sum(), on_rates.into_iter().chain(sums).chain(on_noises).collect()))
    }
}

#[derive(Clone)]
pub struct Conditioned {
    pub process: Process,
    sites: Array2<f64>,
    /// L⁻ᵀ, with LLᵀ the covariance of the evidence.
    whitening: Array2<f64>,
    /// Each value's error when it is predicted from those before it, in standard deviations.
    pub innovations: Array1<f64>,
}

impl Conditioned {
    /// Of each value given those before it, up to a constant.
    pub fn log_densities(&self) -> Array1<f64> {
        self.whitening.diag().mapv(f64::ln) - 0.5 * self.innovations.pow2()
    }

    /// The positions in their lengths, their means, and L⁻¹k for each.
    fn project(&self, offsets: ArrayView2<f64>) -> (Array2<f64>, Array1<f64>, Array2<f64>) {
        let points = self.process.scaled(offsets);
        let loadings = product(self.process.covariance(&points, &self.sites).view(), self.whitening.view());
        let means = self.process.mean(&squared_norms(&points)) + loadings.dot(&self.innovations);
        (points, means, loadings)
    }

    /// The mean and the standard deviation at each position.
    pub fn predict(&self, offsets: ArrayView2<f64>) -> Vec<[f64; 2]> {
        let (points, means, loadings) = self.project(offsets);
        Zip::from(&means)
            .and(&squared_norms(&points))
            .and(&squared_norms(&loadings))
            .map_collect(|&mean, &norm, explained| {
                let prior = self.process.kernel(norm, 2.0 * norm);
                [mean, (prior - explained).max(JITTER * prior).sqrt()]
            })
            .to_vec()
    }

    /// For each position but the last: its mean, and the standard deviation of its lead over the last.
    pub fn predict_leads(&self, offsets: ArrayView2<f64>) -> Vec<[f64; 2]> {
        let (points, means, loadings) = self.project(offsets);
        let (last, norms, kernel) =
            (means.len() - 1, squared_norms(&points), |inner, norms| self.process.kernel(inner, norms));
        let (explained, inners) = (squared_norms(&(&loadings - &loadings.row(last))), points.dot(&points.row(last)));
        let of = |place: usize| {
            let priors = kernel(norms[place], 2.0 * norms[place]) + kernel(norms[last], 2.0 * norms[last]);
            let variance = priors - 2.0 * kernel(inners[place], norms[place] + norms[last]) - explained[place];
            [means[place], variance.max(1e-4 * JITTER * priors).sqrt()]
        };
        (0..last).map(of).collect()
    }

    /// The means and their covariance.
    pub fn joint(&self, offsets: ArrayView2<f64>) -> (Array1<f64>, Array2<f64>) {
        let (points, means, loadings) = self.project(offsets);
        (means, self.process.covariance(&points, &points) - product(loadings.view(), loadings.t()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::stats::{rng, standard_normals};

    #[test]
    fn the_gradient_equals_differences() {
        let mut rng = rng(1, 0);
        let mut draw = |rows, columns| standard_normals((rows, columns), &mut rng);
        let (offsets, values, parts) = (draw(20, 3), draw(1, 20).remove_axis(Axis(0)), draw(20, NOISES).abs());
        let evidence = Evidence { offsets, values, known: Array1::from_elem(20, 0.01), parts };
        let theta = (0.5 * draw(1, 7 + NOISES)).into_raw_vec_and_offset().0;
        for has_dome in [false, true] {
            let at = |place: usize, step: f64| {
                let mut theta = theta.clone();
                theta[place] += step;
                Process::from_logarithms(&theta, has_dome).log_likelihood(&evidence).unwrap()
            };
            let differences: Vec<f64> =
                (0..theta.len()).map(|place| (at(place, 1e-5).0 - at(place, -1e-5).0) / 2e-5).collect();
            crate::testing::assert_close(&at(0, 0.0).1, &differences, 1e-6);
        }
    }
}
