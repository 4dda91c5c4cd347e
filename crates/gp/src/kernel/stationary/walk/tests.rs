use ndarray::array;
use serde_json::{Value, json};

use crate::testing::{design, sampled, try_design, unit_inputs};
use crate::{FitOptions, Model, Readings, fit};

const WALKS: [&str; 5] = ["brownian_walk", "power_walk", "smooth_walk", "gaussian_walk", "matern_walk"];

fn rising(kernel: &str) -> Model {
    let design = design(1, json!({ "kernel": kernel, "transform": "none" }), Value::Null);
    let readings: Readings = sampled(&design, 40, 0.02, |x| 3.0 * x[0] + 0.3 * (20.0 * x[0]).sin());
    let fitted = fit(&design, &readings, None, &FitOptions::default(), &()).unwrap();
    Model::new(design, Some(fitted.into()), readings).unwrap()
}

#[test]
fn far_from_the_data_a_walk_stays_high_where_a_proper_kernel_falls_back() {
    let far = |kernel: &str| rising(kernel).engine.moments(array![[30.0], [300.0]].view(), &[0], None).unwrap();
    let proper = far("squared_exponential");
    assert!(proper.mean[[0, 0]] < 2.2 && proper.variance[[1, 0]] < 1.01 * proper.variance[[0, 0]]);
    for walk in WALKS.map(far) {
        assert!(walk.mean[[0, 0]] > 2.8 && walk.variance[[1, 0]] > 5.0 * walk.variance[[0, 0]], "{walk:?}");
    }
}

#[test]
fn invalid_combinations_are_refused_with_the_reason() {
    let cases = [
        (json!({ "kernel": { "product": ["smooth_walk", "smooth_walk"] } }), "/model/kernel/product"),
        (json!({ "kernel": { "product": ["matern", { "sum": ["power_walk", "linear"] }] } }), "/model/kernel/product"),
        (json!({ "kernel": { "scaled": { "kernel": "matern_walk" } } }), "/model/kernel/scaled/kernel"),
        (
            json!({ "kernel": { "additive": { "terms": ["matern", "matern_walk"], "orders": 2 } } }),
            "/model/kernel/additive/terms/1",
        ),
        (json!({ "kernel": "brownian_walk", "mean": "zero" }), "/model/mean"),
        (json!({ "kernel": "brownian_walk", "mean": "average" }), "/model/mean"),
    ];
    for (model, pointer) in cases {
        let error = try_design(&json!({ "inputs": unit_inputs(2), "model": model })).err().unwrap();
        assert!(error.pointer.as_deref() == Some(pointer) && error.detail.contains("not a valid kernel"), "{error:?}");
    }
}

#[test]
fn a_walk_about_a_fixed_centre_takes_a_single_sum() {
    let cost = |center: Value| {
        let under = json!([{ "rotation": { "order": 4, "center": center } }]);
        let model = json!({ "kernel": { "symmetric": { "under": under, "kernel": "smooth_walk" } } });
        design(2, model, Value::Null).blank.kernel.traits().cost
    };
    assert_eq!([cost(json!([0.3, 0.4])), cost(json!([{ "start": 0.3 }, 0.4]))], [4, 16]);
}
