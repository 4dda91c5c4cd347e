//! How a kernel treats the outputs: its `tasks` factor, and the correlations that result.

use std::sync::Arc;

use ndarray::Array2;

use crate::Result;
use crate::kernel::like::{Likeness, UNEXPLAINED};
use crate::kernel::symmetry::symmetric::read_nearly_symmetric;
use crate::kernel::{Builder, Gram, Kernel, combine};
use crate::space::Frame;
use crate::spec::{self, At};

/// A model's whole kernel. With several tasks, one that never looks at `task` is multiplied by a learned `tasks`.
pub fn read_model_kernel(model: &At<spec::Model>, builder: &mut Builder) -> Result<Arc<dyn Kernel>> {
    let (node, frame) = (model.kernel().given().expect("the default has been filled in"), builder.frame);
    let likeness = model.likeness().given().filter(|_| frame.earlier().next().is_some());
    // What is added to the kernel shares its `tasks` factor, which keeps the sum separable.
    let split = beside_tasks(&node).filter(|_| model.has_symmetry() || likeness.is_some());
    let (rest, mut across) = split.map_or((node.clone(), None), |(rest, across)| (rest, Some(across)));
    let own = |builder: &mut Builder| match model.has_symmetry() {
        true => read_nearly_symmetric(&model.symmetry().or_usual(Default::default()), &rest, builder),
        false => builder.kernel(&rest),
    };
    let mut kernel =
        builder.scoped(|scope| scope.variance *= if likeness.is_some() { UNEXPLAINED } else { 1.0 }, own)?;
    if let Some(node) = likeness {
        let likeness = Likeness::read(&node, builder)?;
        (kernel, builder.likeness) = (likeness.beside(kernel), Some(likeness));
    }
    if !frame.spectral && frame.outputs.len() > 1 && !kernel.traits().coordinates.contains(&frame.inputs()) {
        across.get_or_insert(At::implied(spec::Kernel::Tasks(spec::Tasks::default()), "/model/kernel (across tasks)"));
    }
    let Some(across) = across else { return Ok(kernel.into()) };
    let across = builder.tasks_beside(&across, std::slice::from_ref(&kernel))?;
    Ok(combine::product([across.into(), kernel.into()], 1).into())
}

/// The other factor and the `tasks` of a product of two.
fn beside_tasks<'a>(node: &'a At<spec::Kernel>) -> Option<(At<'a, spec::Kernel>, At<'a, spec::Kernel>)> {
    let spec::Kernel::Product(factors) = &**node else { return None };
    let factor = |index: usize| node.options(factors).child(index, &factors[index]);
    match factors.iter().map(|factor| matches!(factor, spec::Kernel::Tasks(_))).collect::<Vec<_>>()[..] {
        [true, false] => Some((factor(1), factor(0))),
        [false, true] => Some((factor(0), factor(1))),
        _ => None,
    }
}

impl Builder<'_> {
    /// Reads a `tasks` kernel whose numbers start at whatever size the `others` of its product leave to it.
    pub(in crate::kernel) fn tasks_beside(
        &mut self,
        node: &At<spec::Kernel>,
        others: &[Box<dyn Kernel>],
    ) -> Result<Box<dyn Kernel>> {
        let starts = self.params.starts();
        let size = |other: &dyn Kernel| starts.values(&other.traits().amplitudes).iter().sum::<f64>();
        let carried: f64 = others.iter().map(|other| size(other.as_ref())).filter(|size| size.is_normal()).product();
        self.scoped(|scope| scope.variance = (scope.variance / carried).clamp(1e-200, 1e200), |own| own.kernel(node))
    }
}

/// The correlations between the outputs at one position, in the middle of the bounds.
pub fn output_correlations(gram: Gram, frame: &Frame) -> Array2<f64> {
    let sites = gram.embed(frame.outputs_at_middle().view());
    let covariance = gram.matrix(&sites, &sites);
    Array2::from_shape_fn(covariance.dim(), |(a, b)| {
        let correlation = covariance[[a, b]] / covariance[[a, a]].sqrt() / covariance[[b, b]].sqrt();
        if a != b && correlation.is_finite() { correlation.clamp(-1.0, 1.0) } else { f64::from(a == b) }
    })
}
