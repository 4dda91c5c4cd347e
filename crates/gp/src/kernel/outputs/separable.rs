//! Taking a kernel apart into a factor over positions and one over outputs.

use std::sync::Arc;

use ndarray::{Array2, Axis, s};

use crate::kernel::{Form, Gram, Kernel, Sites, combine};
use crate::params::{Params, Theta};
use crate::space::Frame;

/// A covariance of no higher rank is found by its root, without ever forming the whole.
const LOW_RANK: usize = 64;

/// A kernel as a(x, x′)·b(output, output′) + Σ f(x, output) f(x′, output′).
#[derive(Debug)]
pub struct Separable {
    pub of_position: Box<dyn Kernel>,
    pub of_output: Box<dyn Kernel>,
    pub rank_one: Vec<Arc<dyn Kernel>>,
    /// About the highest rank of b, by which to estimate work and memory.
    pub rank: usize,
    /// Whether b has any learned number.
    pub learns_across: bool,
}

impl Separable {
    /// None for a kernel of any other form, and for a single output.
    pub fn of(kernel: &Arc<dyn Kernel>, frame: &Frame, params: &Params) -> Option<Self> {
        let looks_at_output = |kernel: &Arc<dyn Kernel>| kernel.traits().coordinates.contains(&frame.inputs());
        let terms = if looks_at_output(kernel) { flattened(kernel, true) } else { vec![Arc::clone(kernel)] };
        let (rank_one, others): (Vec<_>, Vec<_>) = terms.into_iter().partition(is_rank_one);
        let [main] = &others[..] else { return None };
        let (across, within): (Vec<_>, Vec<_>) = flattened(main, false).into_iter().partition(looks_at_output);
        if frame.outputs.len() == 1 || across.iter().any(|factor| factor.traits().coordinates.len() > 1) {
            return None;
        }
        let (of_output, outputs) = (combine::product(across, 0), frame.outputs_at_middle());
        let [(root, at_starts), (_, moved)] = [0.0, 0.1].map(|place| {
            let theta = with_learned_at(place, params, of_output.as_ref());
            let gram = Gram::new(of_output.as_ref(), &theta);
            let sites = gram.embed(outputs.view());
            let first_row = gram.matrix(&gram.embed(outputs.slice(s![..1, ..])), &sites);
            (
                (place == 0.0).then(|| low_rank_root(gram, &sites)).flatten(),
                (first_row, gram.diagonal(&sites, 0..sites.len())),
            )
        });
        Some(Self {
            of_position: combine::product(within, 0),
            of_output,
            rank_one,
            rank: root.map_or(frame.outputs.len(), |_| LOW_RANK),
            learns_across: at_starts != moved,
        })
    }
}

/// Two factors: over the outputs, and over the positions.
type Factors = (Arc<dyn Kernel>, Arc<dyn Kernel>);

/// The terms of a kernel, if each is a `tasks` kernel times one over the positions.
pub fn terms_by_output(kernel: &Arc<dyn Kernel>, frame: &Frame) -> Option<Vec<Factors>> {
    let factors = |term: &Arc<dyn Kernel>| match &flattened(term, false)[..] {
        [across, within]
            if matches!(across.form(), Form::Tasks) && !within.traits().coordinates.contains(&frame.inputs()) =>
        {
            Some((Arc::clone(across), Arc::clone(within)))
        }
        _ => None,
    };
    flattened(kernel, true).iter().map(factors).collect()
}

/// Hyperparameters with every learned number about `place` from its start on the search scale, bounds aside.
fn with_learned_at(place: f64, params: &Params, kernel: &dyn Kernel) -> Theta {
    let mut theta = params.starts();
    params.learned().iter().for_each(|learned| theta[learned.param] -= place * learned.value(0.0).1);
    kernel.derive_all(&mut theta);
    theta
}

/// The terms of nested sums, or the factors of nested products.
fn flattened(kernel: &Arc<dyn Kernel>, summed: bool) -> Vec<Arc<dyn Kernel>> {
    match (kernel.form(), summed) {
        (Form::Sum(parts), true) | (Form::Product(parts), false) => {
            parts.iter().flat_map(|part| flattened(part, summed)).collect()
        }
        _ => vec![Arc::clone(kernel)],
    }
}

fn is_rank_one(kernel: &Arc<dyn Kernel>) -> bool {
    flattened(kernel, false).iter().all(|factor| matches!(factor.form(), Form::RankOne))
}

/// F with FFᵀ the covariance of many `sites` to within rounding, by a Cholesky factorisation that takes the least
/// explained site next. None if the sites are few, or F would have many columns.
pub fn low_rank_root(gram: Gram, sites: &Sites) -> Option<Array2<f64>> {
    if sites.len() <= LOW_RANK {
        return None;
    }
    let variances = gram.diagonal(sites, 0..sites.len());
    let (mut left, mut rows) = (variances.clone(), Array2::zeros((LOW_RANK + 1, sites.len())));
    for rank in 0..=LOW_RANK {
        let fractions = (&left / &variances).to_vec();
        let Some(&next) = crate::math::stats::highest(&fractions, 1).first().filter(|&&next| fractions[next] > 1e-13)
        else {
            return Some(rows.slice(s![..rank, ..]).t().to_owned());
        };
        let (done, mut row) = rows.slice_mut(s![..=rank, ..]).split_at(Axis(0), rank);
        gram.fill(sites, next, sites, row.view_mut());
        done.outer_iter().for_each(|earlier| row.scaled_add(-earlier[next], &earlier));
        row /= left[next].sqrt();
        left -= &row.row(0).pow2();
    }
    None
}
