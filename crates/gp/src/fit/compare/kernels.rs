//! `search: kernel`: the experiment's model with each kernel of a shortlist.

use serde_json::{Value, json};

use super::evidence::Contender;
use super::{Entries, with_model, without};
use crate::Result;
use crate::fit::starts::usual_starts;
use crate::fit::{Job, Monitor, Stage};

/// The kernel under which the transform is chosen, for all the others to share.
pub fn plain_kernel() -> Value {
    json!({ "matern": { "nu": 1.5 } })
}

/// One kernel for each kind of structure: degrees of smoothness, several scales, no return to a mean, a trend,
/// repetition, tilted features, and inputs that act separately.
fn shortlist(inputs: usize) -> Vec<Value> {
    let mut kernels = vec![
        json!({ "matern": { "nu": 0.5 } }),
        json!({ "matern": { "nu": 2.5 } }),
        json!("squared_exponential"),
        json!("rational_quadratic"),
        json!({ "sum": ["squared_exponential", plain_kernel()] }),
        json!("brownian_walk"),
        json!("matern_walk"),
        json!({ "sum": ["linear", "matern"] }),
    ];
    if inputs <= 3 {
        kernels.push(json!("periodic"));
        kernels.push(json!({ "sum": [{ "product": ["periodic", "squared_exponential"] }, "matern"] }));
        kernels.push(json!({ "spectral_mixture": { "components": 2 } }));
    }
    if inputs > 1 {
        kernels.push(json!({ "matern": { "metric": { "rank": (inputs - 1).min(2) } } }));
        kernels.push(json!("additive"));
        kernels.push(json!({ "sum": ["additive", "matern"] }));
    }
    kernels
}

pub fn search(job: Job, monitor: &dyn Monitor) -> Result<Entries> {
    let open = without(&job.design.model, &["kernel", "engine"]);
    let with_kernel = |kernel: Value| {
        let mut model = open.clone();
        model["kernel"] = kernel;
        model
    };
    // Some do not suit the experiment: a walk with a fixed mean, a rough kernel with steering by curvature.
    let suitable =
        |model: Value| with_model(job.design, &model).ok().map(|design| (model, usual_starts(&design.blank)));
    let variants: Vec<_> =
        shortlist(job.design.frame.inputs()).into_iter().map(with_kernel).filter_map(suitable).collect();
    let present = without(&job.design.model, &[]);
    let (mut entries, stages) = (Entries::default(), variants.len() + 2);
    entries.enter(&present, Contender::fit(job, &present, &Stage::nth(monitor, 0, stages)))?;
    let mut first = with_kernel(plain_kernel());
    if with_model(job.design, &first).is_err() {
        first = with_kernel(json!({ "matern": { "nu": 2.5 } }));
    }
    let plain = Contender::fit(job, &first, &Stage::nth(monitor, 1, stages))?;
    for (index, (model, starts)) in variants.iter().enumerate().filter(|(_, own)| own.0 != present && own.0 != first) {
        entries.enter(model, plain.variant(job, model, *starts, &Stage::nth(monitor, index + 2, stages)))?;
    }
    entries.contenders.extend((first != present).then_some(plain));
    Ok(entries)
}
