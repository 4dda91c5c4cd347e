//! `search: kernel`: the experiment's model with each kernel of a shortlist.

use super::evidence::Contender;
use super::ranking::Entries;
use crate::Result;
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::starts::usual_starts;
use crate::spec::{Distance, Kernel, Model, Spec};

/// The kernel under which the transform is chosen, for all the others to share.
pub fn plain_kernel() -> Kernel {
    Kernel::matern(1.5, Distance::default())
}

pub fn smooth_kernel() -> Kernel {
    Kernel::matern(2.5, Distance::default())
}

/// One kernel for each kind of structure: degrees of smoothness, several scales, no return to a mean, a trend,
/// repetition, lengths and amplitudes that vary, tilted features, and inputs that act separately.
fn shortlist(inputs: usize) -> Vec<Kernel> {
    let tilted = format!(r#"{{"matern": {{"metric": {{"rank": {}}}}}}}"#, (inputs - 1).min(2));
    let mut kernels = vec![
        r#"{"matern": {"nu": 0.5}}"#,
        r#"{"matern": {"nu": 2.5}}"#,
        r#""squared_exponential""#,
        r#""rational_quadratic""#,
        r#"{"sum": ["squared_exponential", {"matern": {"nu": 1.5}}]}"#,
        r#""brownian_walk""#,
        r#""matern_walk""#,
        r#"{"sum": ["linear", "matern"]}"#,
    ];
    if inputs <= 3 {
        kernels.push(r#""periodic""#);
        kernels.push(r#"{"sum": [{"product": ["periodic", "squared_exponential"]}, "matern"]}"#);
        kernels.push(r#"{"spectral_mixture": {"components": 2}}"#);
        kernels.extend([r#""varying""#, r#""scaled""#, r#"{"scaled": {"kernel": "varying"}}"#]);
    }
    if inputs > 1 {
        kernels.extend([&tilted, r#""additive""#, r#"{"sum": ["additive", "matern"]}"#]);
    }
    kernels.into_iter().map(Kernel::literal).collect()
}

pub fn search(job: Job, monitor: &dyn Monitor) -> Result<Entries> {
    let present = job.design.model.clone();
    let with_kernel = |kernel: Kernel| Model { engine: None, ..present.with_kernel(kernel) };
    // Some do not suit the experiment: a walk with a fixed mean, a rough kernel with steering by curvature.
    let suitable = |model: Model| job.design.with_model(&model).ok().map(|design| (model, usual_starts(&design.blank)));
    let variants: Vec<_> =
        shortlist(job.design.frame.inputs()).into_iter().map(with_kernel).filter_map(suitable).collect();

    let (mut entries, stages) = (Entries::default(), variants.len() + 2);
    entries.enter(&present.print(), Contender::fit(job, &present, &Stage::nth(monitor, 0, stages)))?;
    let mut first = with_kernel(plain_kernel());
    if job.design.with_model(&first).is_err() {
        first = with_kernel(smooth_kernel());
    }
    let plain = Contender::fit(job, &first, &Stage::nth(monitor, 1, stages))?;
    for (index, (model, starts)) in variants.iter().enumerate().filter(|(_, own)| own.0 != present && own.0 != first) {
        entries.enter(&model.print(), plain.variant(job, model, *starts, &Stage::nth(monitor, index + 2, stages)))?;
    }
    entries.contenders.extend((first != present).then_some(plain));
    Ok(entries)
}
