//! The Gaussian process of a surface, and its marginal likelihood.
//!
//! With u a position's offset from the centre, each coordinate in its own length,
//! k(u, u′) = 1 + a₁ u·u′ + a₂ (u·u′)² + a₃ Matérn₅⁄₂(ρ|u − u′|), and the mean is 0 or the dome −|u|².
//! The polynomial part is a quadratic with unknown coefficients, so it follows coupled motors without a
//! hyperparameter for each pair.
//!
//! Readings of the ages t and t′ also share ½(|t|^1.5 + |t′|^1.5 − |t − t′|^1.5)·(c₀ + c₁ u·u′ + c₂ (u·u′)²): a fractional
//! Brownian motion, from the present, of the hill's height, position and shape.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayRef2, ArrayView2, Axis, Zip, s};

use gp::math::linalg::{cholesky, product, solve_rows};
use gp::math::simd::{LANES, exp, total, vectorized};
use gp::{Error, Result};

/// How many parts the noise has.
pub const NOISES: usize = 3;
/// Of each variance. It keeps the covariance positive where readings coincide.
const JITTER: f64 = 1e-10;
/// Symmetric and triangular matrices are worked in bands of so many rows, each only as far as the diagonal.
const BAND: usize = 32;
/// A vector division takes many times as long as a product.
const THIRD: f64 = 1.0 / 3.0;

#[derive(Debug, Clone)]
pub struct Process {
    /// One over each feature's length.
    pub rates: Array1<f64>,
    /// a₁, a₂ and a₃.
    pub amplitudes: [f64; 3],
    /// ρ
    pub fineness: f64,
    pub noises: [f64; NOISES],
    /// c₀, c₁ and c₂.
    pub changes: [f64; 3],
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
    /// How far from the present each of the first so many was measured, along each kind of time. The rest are of the present.
    pub ages: Array2<f64>,
}

impl Evidence {
    pub fn push(&mut self, offset: &[f64], value: f64, variance: f64) {
        let lengths = "a position has as many features as the others";
        self.offsets.push_row(offset.into()).expect(lengths);
        self.parts.push_row((&[0.0; NOISES]).into()).expect(lengths);
        self.values.append(Axis(0), (&[value]).into()).expect(lengths);
        self.known.append(Axis(0), (&[variance]).into()).expect(lengths);
    }

    /// The Brownian factor for each pair that has ages.
    fn aging(&self) -> Array2<f64> {
        let power = |squared: f64| (squared * squared.sqrt()).sqrt();
        let (inner, norms) = (self.ages.dot(&self.ages.t()), squared_norms(&self.ages));
        Array2::from_shape_fn(inner.dim(), |(a, b)| {
            0.5 * (power(norms[a]) + power(norms[b]) - power((norms[a] + norms[b] - 2.0 * inner[[a, b]]).max(0.0)))
        })
    }
}

fn squared_norms(points: &ArrayRef2<f64>) -> Array1<f64> {
    points.map_axis(Axis(1), |u| u.dot(&u))
}

fn bands(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(BAND).map(move |start| start..rows.min(start + BAND))
}

impl Process {
    /// From the logarithms of the rates of so many `features`, the amplitudes, fineness, noises and any changes, in that order.
    pub fn from_logarithms(theta: &[f64], features: usize, has_dome: bool) -> Self {
        let (rates, rest) = theta.split_at(features);
        Self {
            rates: rates.iter().map(|rate| rate.exp()).collect(),
            amplitudes: std::array::from_fn(|place| rest[place].exp()),
            fineness: rest[3].exp(),
            noises: std::array::from_fn(|place| rest[4 + place].exp()),
            changes: std::array::from_fn(|place| rest.get(4 + NOISES + place).map_or(0.0, |own| own.exp())),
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
        1.0 + inner * (linear + quadratic * inner) + rough * (1.0 + t + t * t * THIRD) * exp(-t)
    }

    /// The kernel of a position with itself, from |u|².
    fn variance(&self, norm: f64) -> f64 {
        let [linear, quadratic, rough] = self.amplitudes;
        1.0 + norm * (linear + quadratic * norm) + rough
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
            decay * (1.0 + t + t * t * THIRD),
            -decay * (1.0 + t) * t * t * THIRD,
            by_norms,
            weight * (linear + 2.0 * quadratic * inner) - 2.0 * by_norms,
        ]
    }

    /// The sums of the first four [`Self::slopes`]. The fifth replaces the `norms`, and the sixth the `weights`.
    fn sum_slopes(&self, weights: &mut [f64], inners: &[f64], norms: &mut [f64]) -> [f64; 4] {
        let mut totals = [[0.0; LANES]; 4];
        for ((weights, inners), norms) in
            weights.chunks_mut(LANES).zip(inners.chunks(LANES)).zip(norms.chunks_mut(LANES))
        {
            // Only a loop over whole lanes that nothing else can reach becomes vector code.
            vectorized!({
                let ([mut weight, mut inner, mut norm], mut sums) = ([[0.0; LANES]; 3], totals);
                let count = weights.len();
                weight[..count].copy_from_slice(weights);
                inner[..count].copy_from_slice(inners);
                norm[..count].copy_from_slice(norms);
                for lane in 0..LANES {
                    let terms = self.slopes(weight[lane], inner[lane], norm[lane]);
                    for term in 0..4 {
                        sums[term][lane] += terms[term];
                    }
                    (norm[lane], weight[lane]) = (terms[4], terms[5]);
                }
                weights.copy_from_slice(&weight[..count]);
                norms.copy_from_slice(&norm[..count]);
                totals = sums;
            });
        }
        totals.map(|own| total(&own))
    }

    fn covariance(&self, a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Array2<f64> {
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
        let count = sites.nrows();
        let mut lower = Array2::zeros((count, count));
        for Range { start, end } in bands(count) {
            let band = self.covariance(&sites.slice(s![start..end, ..]), &sites.slice(s![..end, ..]));
            lower.slice_mut(s![start..end, ..end]).assign(&band);
        }
        let (aged, [height, position, shape]) = (sites.slice(s![..evidence.ages.nrows(), ..]), self.changes);
        let changes = aged.dot(&aged.t()).mapv(|inner| height + inner * (position + shape * inner)) * evidence.aging();
        lower.slice_mut(s![..aged.nrows(), ..aged.nrows()]).scaled_add(1.0, &changes);
        Zip::from(lower.diag_mut()).and(&noise).for_each(|own, noise| *own = *own * (1.0 + JITTER) + noise);
        cholesky(lower.view_mut()).map_err(|_| Error::numerical("The surface of an objective or limit"))?;
        let mut whitening = Array2::eye(count);
        for Range { start, end } in bands(count) {
            solve_rows(lower.slice(s![start.., start..]), whitening.slice_mut(s![start..end, start..]));
        }
        let mut innovations = Array1::zeros(count);
        for (row, residual) in whitening.outer_iter().zip(&evidence.values - self.mean(&squared_norms(&sites))) {
            innovations.scaled_add(residual, &row);
        }
        Ok(Conditioned { process: self.clone(), sites, whitening, innovations })
    }

    /// The log marginal likelihood up to a constant, and its gradient for [`Self::from_logarithms`]:
    /// ½ Σ (ααᵀ − K⁻¹) ∘ dK + α · dm.
    pub fn log_likelihood(&self, evidence: &Evidence) -> Result<(f64, Vec<f64>)> {
        let conditioned = self.condition(evidence)?;
        let Conditioned { sites, whitening, innovations, .. } = &conditioned;
        let (alpha, norms) = (whitening.dot(innovations), squared_norms(sites));
        let (mut sums, mut on_rates) = ([0.0; 4], Array1::zeros(sites.ncols()));
        let (mut on_norms, mut on_diagonal) = (Array1::zeros(norms.len()), Array1::zeros(norms.len()));
        for Range { start, end } in bands(norms.len()) {
            let (own, others) = (sites.slice(s![start..end, ..]), sites.slice(s![..end, ..]));
            let mut weights =
                product(whitening.slice(s![start..end, start..]), whitening.slice(s![..end, start..]).t());
            let mut pairs = Array2::zeros(weights.dim());
            for ((row, mut weights), mut pairs) in
                (start..end).zip(weights.outer_iter_mut()).zip(pairs.outer_iter_mut())
            {
                let (own_alpha, own_norm) = (alpha[row], norms[row]);
                weights.zip_mut_with(&alpha.slice(s![..end]), |weight, other| *weight = own_alpha * other - *weight);
                on_diagonal[row] = weights[row];
                // Each pair to the left of the band stands for its mirror image too.
                weights.slice_mut(s![..start]).mapv_inplace(|weight| 2.0 * weight);
                pairs.zip_mut_with(&norms.slice(s![..end]), |pair, other| *pair = own_norm + other);
            }
            let mut inners = product(own, others.t());
            let [weight, inner, pair] =
                [&mut weights, &mut inners, &mut pairs].map(|own| own.as_slice_mut().expect("each is stored by row"));
            sums.iter_mut().zip(self.sum_slopes(weight, inner, pair)).for_each(|(sum, own)| *sum += 0.5 * own);
            on_rates += &(product(weights.view(), others) * own).sum_axis(Axis(0));
            on_norms.slice_mut(s![start..end]).scaled_add(1.0, &pairs.sum_axis(Axis(1)));
            on_norms.slice_mut(s![..end]).scaled_add(1.0, &pairs.sum_axis(Axis(0)));
        }
        if self.has_dome {
            on_norms.scaled_add(-2.0, &alpha);
        }
        on_rates += &on_norms.dot(&sites.pow2());
        let on_noise = on_diagonal.dot(&evidence.parts);
        let on_noises = on_noise.iter().zip(self.noises).map(|(weight, noise)| 0.5 * weight * noise);
        let mut on_changes = Vec::new();
        if evidence.ages.nrows() > 0 {
            let (rows, [height, position, shape]) = (s![..evidence.ages.nrows(), ..], self.changes);
            let (aged, whitening) = (sites.slice(rows), whitening.slice(rows));
            let (mut weights, inners) = (product(whitening, whitening.t()), aged.dot(&aged.t()));
            Zip::indexed(&mut weights)
                .and(&evidence.aging())
                .for_each(|(a, b), weight, aging| *weight = (alpha[a] * alpha[b] - *weight) * aging);
            let by_power = [(height, 0), (position, 1), (shape, 2)];
            on_changes.extend(by_power.map(|(change, power)| 0.5 * change * (&weights * inners.powi(power)).sum()));
            on_rates += &((weights * (position + 2.0 * shape * inners)).dot(&aged) * aged).sum_axis(Axis(0));
        }
        Ok((
            conditioned.log_densities().sum(),
            on_rates.into_iter().chain(sums).chain(on_noises).chain(on_changes).collect(),
        ))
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
                let prior = self.process.variance(norm);
                [mean, (prior - explained).max(JITTER * prior).sqrt()]
            })
            .to_vec()
    }

    /// The same with each of some basis functions for each position, which is 1 there and has a row of `values` at the sites. Its
    /// coefficient has a flat prior (Rasmussen and Williams, section 2.7), and may only raise the mean.
    pub fn predict_with_bases<const N: usize>(
        &self,
        offsets: ArrayView2<f64>,
        values: [Array2<f64>; N],
    ) -> [Vec<[f64; 2]>; N] {
        let (points, means, loadings) = self.project(offsets);
        let (priors, explained) =
            (squared_norms(&points).mapv(|norm| self.process.variance(norm)), squared_norms(&loadings));
        values.map(|values| {
            let bases = product(values.view(), self.whitening.view());
            let of = |place: usize| {
                let basis = bases.row(place);
                let (precision, unexplained) = (basis.dot(&basis).max(1e-200), 1.0 - basis.dot(&loadings.row(place)));
                let variance = (priors[place] - explained[place]).max(JITTER * priors[place])
                    + unexplained * unexplained / precision;
                [means[place] + (unexplained * basis.dot(&self.innovations) / precision).max(0.0), variance.sqrt()]
            };
            (0..means.len()).map(of).collect()
        })
    }

    /// For each position but the last: its mean, and the standard deviation of its lead over the last.
    pub fn predict_leads(&self, offsets: ArrayView2<f64>) -> Vec<[f64; 2]> {
        let (points, means, loadings) = self.project(offsets);
        let (last, variances) = (means.len() - 1, squared_norms(&points).mapv(|norm| self.process.variance(norm)));
        let explained = squared_norms(&(&loadings - &loadings.row(last)));
        let with_last = self.process.covariance(&points.slice(s![last.., ..]), &points);
        let of = |place: usize| {
            let priors = variances[place] + variances[last];
            let variance = priors - 2.0 * with_last[[0, place]] - explained[place];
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
    use gp::math::stats::{rng, standard_normals};

    #[test]
    fn the_gradient_equals_differences() {
        let mut rng = rng(1, 0);
        let mut draw = |rows, columns| standard_normals((rows, columns), &mut rng);
        let count = 2 * BAND + 5;
        let (offsets, values, parts) = (draw(count, 3), draw(1, count).remove_axis(Axis(0)), draw(count, NOISES).abs());
        let evidence =
            Evidence { offsets, values, known: Array1::from_elem(count, 0.01), parts, ages: draw(count - 2, 2) };
        let theta = (0.5 * draw(1, 10 + NOISES)).into_raw_vec_and_offset().0;
        for has_dome in [false, true] {
            let at = |place: usize, step: f64| {
                let mut theta = theta.clone();
                theta[place] += step;
                Process::from_logarithms(&theta, 3, has_dome).log_likelihood(&evidence).unwrap()
            };
            let differences: Vec<f64> =
                (0..theta.len()).map(|place| (at(place, 1e-5).0 - at(place, -1e-5).0) / 2e-5).collect();
            gp::testing::assert_close(&at(0, 0.0).1, &differences, 1e-6);
        }
    }
}
