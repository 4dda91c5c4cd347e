//! The kernels that are tried when a model names none.

use serde_json::{Value, json};

use crate::kernel::Frame;

/// `model` with a kernel: its own, or else the one to use before there is a fit.
pub fn first_model(model: &Value, frame: &Frame) -> Value {
    with_kernel(model, super::spectra::first_kernel(model, frame).unwrap_or_else(|| json!({ "matern": { "nu": 1.5 } })))
}

fn with_kernel(model: &Value, kernel: Value) -> Value {
    let mut model = model.clone();
    if model["kernel"].is_null() {
        model["kernel"] = kernel;
    }
    model
}
