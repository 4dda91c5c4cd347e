//! How a kernel treats the outputs: its `tasks` factor, and the correlations that result.

use std::sync::Arc;

use ndarray::Array2;
use serde_json::Value;

use super::{Builder, Frame, Gram, Kernel, combine, read_nearly_symmetric, tasks};
use crate::Result;
use crate::json::Node;

/// A model's whole kernel. With several tasks, one that never looks at `task` is multiplied by a learned `tasks`.
pub fn read_model_kernel(model: &Node, builder: &mut Builder) -> Result<Arc<dyn Kernel>> {
    let (symmetry, node, frame) = (model.get("symmetry"), model.get("kernel"), builder.frame);
    let (kernel, mut across) = if symmetry.is_absent() || symmetry.value().as_array().is_some_and(Vec::is_empty) {
        (builder.kernel(&node)?, None)
    } else {
        // The symmetric copy and the remainder share a `tasks` factor, which keeps their sum separable.
        let (rest, across) = beside_tasks(&node).map_or((node, None), |(rest, across)| (rest, Some(across)));
        (read_nearly_symmetric(&symmetry, &rest, builder)?, across)
    };
    let usual = Value::from("tasks");
    if !frame.spectral && frame.outputs.len() > 1 && !kernel.traits().coordinates.contains(&frame.inputs()) {
        across.get_or_insert(Node::new(&usual, "/model/kernel (across tasks)"));
    }
    let Some(across) = across else { return Ok(kernel.into()) };
    let across = builder.tasks_beside(&across, std::slice::from_ref(&kernel))?;
    Ok(combine::product([across.into(), kernel.into()], 1).into())
}

/// The other factor and the `tasks` of a product of two.
fn beside_tasks<'a>(node: &Node<'a>) -> Option<(Node<'a>, Node<'a>)> {
    let [first, second] = <[Node; 2]>::try_from(node.get("product").list().ok()?).ok()?;
    match (tasks::is_named(&first), tasks::is_named(&second)) {
        (true, false) => Some((second, first)),
        (false, true) => Some((first, second)),
        _ => None,
    }
}

impl Builder<'_> {
    /// Reads a `tasks` kernel whose numbers start at whatever size the `others` of its product leave to it.
    pub(super) fn tasks_beside(&mut self, node: &Node, others: &[Box<dyn Kernel>]) -> Result<Box<dyn Kernel>> {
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
