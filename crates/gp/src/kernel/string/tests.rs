use ndarray::{Array1, Array2, Axis};
use serde_json::{Value, json};

use crate::prior::Process;
use crate::testing::{assert_close, design, told, try_design, unit_inputs};
use crate::{ErrorKind, Model, Quantity, Query};

/// The kernel's covariances on an even grid over [0, 1].
fn covariances(kernel: Value) -> Array2<f64> {
    let design = design(1, json!({ "kernel": kernel }), Value::Null);
    let process = Process::new(&design.blank, design.blank.params.starts());
    let grid = Array1::linspace(0.0, 1.0, 101).insert_axis(Axis(1));
    let sites = process.gram().embed(design.frame.pairs(grid.view(), &[0]).view());
    process.gram().matrix(&sites, &sites)
}

/// Kom Samo and Roberts, Table 1: the mean and the largest difference from the plain kernel with 2, 4, 8 and 16 strings.
#[test]
fn even_strings_lose_what_the_paper_says() {
    let piece = |name: &str, mut options: Value| {
        (options["variance"], options["lengthscale"]) = (json!(1), json!(0.5));
        json!({ name: options })
    };
    let table = [
        (piece("squared_exponential", json!({})), [[0.01, 0.13], [0.02, 0.25], [0.03, 0.37], [0.04, 0.44]]),
        (piece("rational_quadratic", json!({ "alpha": 1 })), [[0.01, 0.09], [0.03, 0.2], [0.05, 0.37], [0.07, 0.52]]),
        (piece("rational_quadratic", json!({ "alpha": 5 })), [[0.01, 0.12], [0.02, 0.24], [0.04, 0.37], [0.05, 0.47]]),
        (piece("matern", json!({ "nu": 1.5 })), [[0.0; 2]; 4]),
        (piece("matern", json!({ "nu": 2.5 })), [[0.01, 0.07], [0.03, 0.15], [0.05, 0.29], [0.08, 0.48]]),
    ];
    for (piece, rows) in table {
        let cut = |strings: usize| covariances(json!({ "string": { "strings": strings, "kernel": piece } }));
        for (strings, [mean, largest]) in [2, 4, 8, 16].into_iter().zip(rows) {
            let errors = (cut(strings) - cut(1)).abs();
            let found = (errors.mean().unwrap(), errors.fold(0.0, |most: f64, error| most.max(*error)));
            let tolerance = if largest == 0.0 { 1e-12 } else { 0.02 };
            assert!((found.0 - mean).abs().max((found.1 - largest).abs()) <= tolerance, "{piece} {strings} {found:?}");
        }
    }
}

#[test]
fn a_periodic_string_of_whole_periods_stays_finite() {
    let piece = json!({ "periodic": { "variance": 1, "lengthscale": 1, "period": 0.125 } });
    let matrix = covariances(json!({ "string": { "boundaries": [0.25, 0.75], "kernel": piece } }));
    assert_close(matrix.diag(), &[1.0; 101], 1e-12);
    assert_close([&matrix[[25, 75]]], &[1.0], 1e-12);
}

#[test]
fn slopes_and_their_uncertainty_are_continuous_at_a_boundary() {
    let piece = |name: &str, length: f64| json!({ name: { "variance": 1, "lengthscale": length } });
    let kernels = [piece("matern", 0.1), piece("squared_exponential", 0.4)];
    let noise = json!({ "per_string": { "variances": [0.01, 0.04] } });
    let model = json!({ "kernel": { "string": { "boundaries": [0.5], "kernels": kernels } }, "noise": noise });
    let design = design(1, model, Value::Null);
    let rows = json!([{ "x": [0.1], "y": 1 }, { "x": [0.45], "y": 2 }, { "x": [0.9], "y": 1.5 }]);
    let model = Model::new(design.clone(), None, told(&design, &rows)).unwrap();
    let include = vec![Quantity::Variance, Quantity::Gradient, Quantity::GradientVariance];
    let query = Query { include, noise: true, ..Query::at(ndarray::array![[0.5 - 1e-9], [0.5 + 1e-9]]) };
    let answer = model.posterior(&query, None).unwrap();
    for sides in [answer.gradient.unwrap(), answer.gradient_variance.unwrap()] {
        assert!((sides[[0, 0, 0]] / sides[[1, 0, 0]] - 1.0).abs() < 1e-3, "{sides}");
    }
    let variance = answer.variance.unwrap();
    assert_close([&(variance[[1, 0]] - variance[[0, 0]])], &[0.03], 1e-6);
}

#[test]
fn faults_name_their_field_and_remedy() {
    let cases = [
        (json!({ "kernel": { "matern": { "nu": 0.5 } } }), "kernel/matern/nu", "differentiable"),
        (json!({ "kernels": ["matern", "brownian"] }), "kernels/1", "differentiable"),
        (json!({ "boundaries": [0.6, 0.4] }), "boundaries/1", "rising order"),
        (json!({ "boundaries": [0.5, 0.5] }), "boundaries/1", "rising order"),
        (json!({ "boundaries": [1.0] }), "boundaries/0", "inside the bounds"),
        (json!({ "boundaries": [{ "start": -2 }] }), "boundaries/0", "inside the bounds"),
        (json!({ "boundaries": [0.5], "kernels": ["matern"] }), "kernels", "list of 2"),
        (json!({ "strings": "auto", "boundaries": [0.5] }), "boundaries", "keep one"),
        (json!({ "strings": 33 }), "strings", "1 to 32"),
        (json!({ "kernels": [] }), "kernels", "1 to 32"),
        (json!({ "kernel": { "matern": { "variance": 0 } } }), "kernel/matern/variance", "greater than 0"),
        (json!({ "kernel": { "matern": { "on": ["v"] } } }), "kernel/matern/on", "leave `on` out"),
        (json!({ "on": ["u", "v"] }), "on", "`sum` or `product`"),
    ];
    for (mut options, pointer, words) in cases {
        options.as_object_mut().unwrap().entry("on").or_insert(json!(["u"]));
        let model = json!({ "kernel": { "string": options } });
        let error = try_design(&json!({ "inputs": unit_inputs(2), "model": model })).err().unwrap();
        assert_eq!(error.pointer, Some(format!("/model/kernel/string/{pointer}")));
        assert!(error.kind == ErrorKind::Invalid && error.detail.contains(words), "{error:?}");
    }
    let error = try_design(&json!({ "inputs": unit_inputs(1), "model": { "noise": "per_string" } })).err().unwrap();
    assert!(error.detail.contains("no `string` kernel"), "{error:?}");
}
