//! Universal kriging of one value from a neighbourhood that fills one tile, in a few microseconds.
//!
//! The position takes the lane after its neighbours, so the last row of the Cholesky factor is v = L⁻¹k. The formulas
//! are those of the exact engine.

use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};
use crate::prior::Process;

/// A neighbour of whose variance the nearer ones leave less than this share tells nothing but rounding error.
const REDUNDANT: f64 = 1e-11;

const BLOCK: usize = 16;

/// A site is a row of these, then the mean's basis functions, then the kernel's features.
pub const VALUE: usize = 0;
pub const NOISE: usize = 1;
pub const BASIS: usize = 2;

/// Room to work in, which is worth keeping from one position to the next.
pub struct Kriging<'a> {
    process: &'a Process,
    terms: usize,
    features: Vec<Lane>,
    /// For a kernel that has quick pairs: the other side of a tile of them.
    turned: Option<Vec<Lane>>,
    /// The columns of L below the diagonal, and the diagonal's reciprocals; both 0 for a redundant neighbour.
    columns: Vec<Lane>,
    scales: Lane,
    /// z = L⁻¹y, then the columns of G = L⁻¹H made orthonormal. In the position's lane: −vᵀz, and r = h − Gᵀv.
    whitened: Vec<Lane>,
    neighbours: usize,
}

/// The number of basis functions whose coefficients are integrated out.
pub fn terms(process: &Process) -> usize {
    if process.prior.mean.is_flat() { process.prior.mean.terms(&process.prior.frame) } else { 0 }
}

/// The lower triangle of the covariances among the first `size` sites of a tile, in half the work of rows or less: turning
/// the sites by each number of places up to half way round brings every pair together.
fn fill_by_pairs(
    Process { prior, theta }: &Process,
    size: usize,
    features: &mut [Lane],
    turned: &mut [Lane],
    columns: &mut [Lane],
) {
    let at_once = LANES / size;
    features.iter_mut().for_each(|lane| (1..at_once).for_each(|copy| lane.copy_within(..size, copy * size)));
    for first in (0..=size / 2).step_by(at_once) {
        let turns = || (first..=size / 2).take(at_once).zip((0..).step_by(size));
        for (turned, lane) in turned.iter_mut().zip(&*features) {
            for (turn, start) in turns() {
                turned[start..start + size - turn].copy_from_slice(&lane[turn..size]);
                turned[start + size - turn..start + size].copy_from_slice(&lane[..turn]);
            }
        }
        let values = prior.kernel.pairs(theta, features, turned);
        for (turn, start) in turns() {
            (0..size - turn).for_each(|site| columns[site][site + turn] = values[start + site]);
            (0..turn).for_each(|site| columns[site][site + size - turn] = values[start + site + size - turn]);
        }
    }
}

impl<'a> Kriging<'a> {
    pub fn new(process: &'a Process) -> Self {
        let (terms, zeros) = (terms(process), |count| vec![[0.0; LANES]; count]);
        let (features, columns, whitened) = (zeros(process.prior.kernel.width()), zeros(LANES), zeros(1 + terms));
        let turned = process.prior.kernel.has_quick_pairs().then(|| features.clone());
        Self { process, terms, features, turned, columns, scales: [0.0; LANES], whitened, neighbours: 0 }
    }

    /// The mean and variance at the `site` of a position, from fewer than [`LANES`] others. None if they do not
    /// determine the mean there.
    pub fn predict(&mut self, site: &[f64], neighbours: &[&[f64]]) -> Option<[f64; 2]> {
        let (Process { prior, theta }, m, first) = (self.process, neighbours.len(), BASIS + self.terms);
        // A flat mean absorbs any reference, and a near one costs no precision.
        let reference = prior.mean.stated(theta, 0).or(neighbours.first().map(|own| own[VALUE]))?;
        self.whitened.fill([0.0; LANES]);
        for (l, own) in neighbours.iter().chain([&site]).enumerate() {
            self.features.iter_mut().zip(&own[first..]).for_each(|(lane, feature)| lane[l] = *feature);
            self.whitened[1..].iter_mut().zip(&own[BASIS..]).for_each(|(lane, basis)| lane[l] = *basis);
            self.whitened[0][l] = if l < m { own[VALUE] - reference } else { 0.0 };
        }
        if let Some(turned) = &mut self.turned {
            fill_by_pairs(self.process, m + 1, &mut self.features, turned, &mut self.columns);
        } else {
            for (column, own) in self.columns.iter_mut().zip(neighbours.iter().chain([&site])) {
                *column = prior.kernel.row(theta, &own[first..], &self.features);
            }
        }
        self.neighbours = m;
        let variance = vectorized!({ self.factorize(neighbours) });
        let (z, basis) = self.whitened.split_first_mut().expect("z comes first");
        let (mut mean, mut variance) = (reference - z[m], variance.max(0.0));
        for term in 0..basis.len() {
            let (earlier, own) = basis.split_at_mut(term);
            let (own, size) = (&mut own[0], |lane: &Lane| dot(&lane[..m], lane).sqrt());
            let before = size(own);
            earlier.iter().for_each(|other| {
                let share = dot(&other[..m], own);
                add_scaled(own, -share, other)
            });
            let is_known = size(own) > 1e-7 * before;
            if !is_known && own[m].abs() > 1e-5 {
                return None;
            }
            let scale = if is_known { size(own).recip() } else { 0.0 };
            *own = own.map(|entry| entry * scale);
            (mean, variance) = (mean + own[m] * dot(&own[..m], z), variance + own[m] * own[m]);
        }
        Some([mean, variance])
    }

    /// Left-looking, and in blocks that stay in registers, of which those above the diagonal are passed over. Gives k − vᵀv.
    #[inline(always)]
    fn factorize(&mut self, neighbours: &[&[f64]]) -> f64 {
        let m = neighbours.len();
        for (j, own) in neighbours.iter().enumerate() {
            let (earlier, rest) = self.columns.split_at_mut(j);
            let diagonal = rest[0][j] + own[NOISE];
            let column = &mut rest[0];
            for block in j / BLOCK..=m / BLOCK {
                let mut sums = column.as_chunks::<BLOCK>().0[block];
                for other in earlier.iter() {
                    let (share, other) = (-other[j], &other.as_chunks::<BLOCK>().0[block]);
                    for l in 0..BLOCK {
                        sums[l] = share.mul_add(other[l], sums[l]);
                    }
                }
                column.as_chunks_mut::<BLOCK>().0[block] = sums;
            }
            let pivot = column[j] + own[NOISE];
            let scale = if pivot > REDUNDANT * diagonal { pivot.sqrt().recip() } else { 0.0 };
            (*column, self.scales[j]) = (lane(|l| if l > j && l <= m { scale * column[l] } else { 0.0 }), scale);
            for side in &mut self.whitened {
                side[j] *= scale;
                let share = -side[j];
                add_scaled(side, share, column);
            }
        }
        self.columns[m][m] - self.columns[..m].iter().map(|column| column[m] * column[m]).sum::<f64>()
    }

    /// The last prediction's error as a combination: the neighbours' weights L⁻ᵀ(v + Gr), then −1 for the position.
    pub fn error_weights(&self) -> Vec<f64> {
        let (m, mut weights) = (self.neighbours, [0.0; LANES]);
        for j in (0..m).rev() {
            let of_trend: f64 = self.whitened[1..].iter().map(|basis| basis[j] * basis[m]).sum();
            weights[j] = self.scales[j] * (self.columns[j][m] + of_trend - dot(&self.columns[j], &weights));
        }
        weights[..m].iter().copied().chain([-1.0]).collect()
    }
}
