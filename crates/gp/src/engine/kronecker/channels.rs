//! The outputs as independent components.
//!
//! With B the covariance across outputs and D their noise, D^−½ B D^−½ = VΛVᵀ. Along column j of V the whitened
//! readings are one scalar process of strength λⱼ. All that V leaves out is noise about the mean; it counts as one
//! last component, of strength 0.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use crate::Result;
use crate::kernel::{Gram, Sites, low_rank_root};
use crate::math::linalg::{product, symmetric_eigen};

pub struct Channels {
    pub sites: Sites,
    /// D
    pub noise: Array1<f64>,
    /// D^−½, but 0 for an output that takes no part.
    pub whitening: Array1<f64>,
    /// λ, and the last component's 0.
    pub strengths: Array1<f64>,
    /// V
    pub vectors: Array2<f64>,
    /// L = D^½ V
    pub loadings: Array2<f64>,
}

impl Channels {
    pub fn new(gram: Gram, sites: Sites, noise: Array1<f64>, live: &[bool]) -> Result<Self> {
        let whitening: Array1<f64> =
            noise.iter().zip(live).map(|(noise, &live)| f64::from(live) / noise.sqrt()).collect();
        let column = whitening.view().insert_axis(Axis(1));
        let root = low_rank_root(gram, &sites).filter(|root| !root.is_empty()).map(|root| root * column);
        let (values, vectors) = match &root {
            Some(root) => symmetric_eigen(product(root.t(), root.view()).view())?,
            None => symmetric_eigen((gram.matrix(&sites, &sites) * column * &whitening).view())?,
        };
        let lost = values.iter().take_while(|&&value| value <= 1e-14 * values[values.len() - 1].max(0.0)).count();
        let (values, vectors) = (values.slice(s![lost..]), vectors.slice(s![.., lost..]));
        let vectors = root.map_or_else(|| vectors.to_owned(), |root| product(root.view(), vectors) / &values.sqrt());
        Ok(Self {
            strengths: values.iter().copied().chain([0.0]).collect(),
            loadings: &vectors * &noise.sqrt().insert_axis(Axis(1)),
            sites,
            noise,
            whitening,
            vectors,
        })
    }

    /// The number of components, without the last.
    pub fn rank(&self) -> usize {
        self.vectors.ncols()
    }

    pub fn is_live(&self, output: usize) -> bool {
        self.whitening[output] > 0.0
    }

    /// What each component's covariance counts for in that between two outputs.
    pub fn mix(&self, a: usize, b: usize) -> Array1<f64> {
        let shared = &self.loadings.row(a) * &self.loadings.row(b);
        let rest = if a == b { (self.noise[a] - shared.sum()).max(0.0) } else { -shared.sum() };
        shared.into_iter().chain([rest]).collect()
    }

    /// What each component's variance counts for in that of some outputs, indexed [component, output].
    pub fn shares(&self, outputs: &[usize]) -> Array2<f64> {
        let mut shares = Array2::zeros((self.strengths.len(), outputs.len()));
        shares.columns_mut().into_iter().zip(outputs).for_each(|(mut own, &c)| own.assign(&self.mix(c, c)));
        shares
    }

    /// D^−½ (V diag(values) Vᵀ + the last value on all that V leaves out) D^−½, for a value for each component.
    pub fn precision(&self, values: ArrayView1<f64>) -> Array2<f64> {
        let (rest, whitened) = (values[self.rank()], &self.vectors * &self.whitening.view().insert_axis(Axis(1)));
        let mut matrix = product((&whitened * &(&values.slice(s![..-1]) - rest)).view(), whitened.t());
        matrix.diag_mut().scaled_add(rest, &self.whitening.pow2());
        matrix
    }
}
