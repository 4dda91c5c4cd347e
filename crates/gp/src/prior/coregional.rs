//! A linear model of coregionalisation: a few shapes over the outputs, whose maps have kernels of their own.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};

use super::{Noise, Prior};
use crate::Result;
use crate::kernel::{Kernel, terms_by_output};
use crate::params::Theta;
use crate::spec::{self, Each, Tasks, fixed};

/// Two shapes are orthogonal if the cosine of their angle is below this.
const ORTHOGONAL: f64 = 1e-7;

/// The kernel Σₜ WₜWₜᵀ·kₜ(x, x′) about a stated mean, with every number stated. Under the model's noise D, the shapes
/// are orthogonal: WᵀD⁻¹W is diagonal. A reading then tells of each shape's map apart from the others'.
#[derive(Debug)]
pub struct Coregional {
    /// W, indexed [output, shape].
    pub shapes: Array2<f64>,
    pub means: Array1<f64>,
    pub terms: Vec<Term>,
}

/// Some of the shapes, and the prior of their maps, which has an output for each.
#[derive(Debug)]
pub struct Term {
    pub shapes: Range<usize>,
    pub prior: Arc<Prior>,
}

impl Coregional {
    /// None for a model of any other form.
    pub fn of(whole: &Prior) -> Option<Self> {
        let Prior { frame, params, mean, .. } = whole;
        let parts =
            terms_by_output(&whole.kernel, frame).filter(|parts| parts.len() > 1 && params.learned().is_empty())?;
        let (theta, outputs) = (params.starts(), frame.outputs.len());
        let means = (0..outputs).map(|output| mean.stated(&theta, output)).collect::<Option<_>>()?;
        let mut own = Self { shapes: Array2::zeros((outputs, 0)), means, terms: Vec::new() };
        for (across, within) in parts {
            let (first, loadings) = (own.shapes.ncols(), loadings(across.as_ref(), &theta, whole)?);
            own.shapes.append(Axis(1), loadings.view()).ok()?;
            let prior = Self::prior_of_maps(whole, within.describe(&theta, frame), loadings.ncols()).ok()?;
            own.terms.push(Term { shapes: first..own.shapes.ncols(), prior: Arc::new(prior) });
        }
        let is_apart = match &whole.noise {
            Noise::Gaussian(variances) => own.is_orthogonal(Array1::from(theta.values(variances))),
            // No shapes are orthogonal under the noise of every reading, and the exact engine is for few outputs.
            Noise::Poisson(_) => 2 * own.shapes.ncols() <= outputs,
            _ => false,
        };
        is_apart.then_some(own)
    }

    /// The prior of so many independent maps that each have the kernel `within`. Their noise is always told.
    pub fn model_of_maps(within: spec::Kernel, count: usize) -> spec::Model {
        let apart =
            spec::Kernel::Tasks(Tasks { loadings: None, diagonal: Each::One(fixed(1.0)), rank: Some(0.into()) });
        spec::Model {
            kernel: Some(if count > 1 { spec::Kernel::Product(vec![apart, within]) } else { within }),
            mean: Some(spec::Mean::Zero),
            noise: Some(spec::Noise::Gaussian(spec::GaussianNoise { variance: Each::One(fixed(1.0)) })),
            ..Default::default()
        }
    }

    fn prior_of_maps(whole: &Prior, within: spec::Kernel, count: usize) -> Result<Prior> {
        Prior::blank(&Self::model_of_maps(within, count), &whole.frame.with_tasks(count), &whole.limits)
    }

    fn is_orthogonal(&self, noise: Array1<f64>) -> bool {
        let products = (&self.shapes.t() / &noise).dot(&self.shapes);
        let cosine = |(a, b): (usize, usize)| products[[a, b]] / products[[a, a]].sqrt() / products[[b, b]].sqrt();
        products.indexed_iter().all(|(at, _)| (cosine(at) - f64::from(at.0 == at.1)).abs() < ORTHOGONAL)
    }
}

/// Those of a `tasks` kernel that has some, and no diagonal.
fn loadings(across: &dyn Kernel, theta: &Theta, whole: &Prior) -> Option<Array2<f64>> {
    let spec::Kernel::Tasks(Tasks { loadings: Some(rows), diagonal, .. }) = across.describe(theta, &whole.frame) else {
        return None;
    };
    let value = |own: &spec::Hyper| if let Some(spec::Hyperparameter::Fixed(value)) = own { *value } else { f64::NAN };
    let is_low_rank =
        matches!(&diagonal, Each::List(all) if all.iter().all(|own| value(own) == 0.0)) && !rows[0].is_empty();
    is_low_rank
        .then(|| Array2::from_shape_fn((rows.len(), rows[0].len()), |(output, shape)| value(&rows[output][shape])))
}
