//! What a model shows of several tasks.

use serde_json::{Value, json};

use super::Model;
use crate::Outputs;
use crate::kernel::output_correlations;

/// A larger table would help no reader, and the kernel's `loadings` hold the same.
const MOST_SHOWN: usize = 64;

impl Model {
    /// The tasks' names, and the prior correlations of their signals at one position.
    pub(super) fn task_correlations(&self) -> Option<Value> {
        let Outputs::Tasks(names) = &self.design.space.outputs else { return None };
        (2..=MOST_SHOWN).contains(&names.len()).then(|| {
            let correlations = output_correlations(self.process.gram(), &self.process.prior.frame);
            let matrix: Value = correlations.outer_iter().map(|row| row.to_vec()).collect();
            json!({ "tasks": names, "matrix": matrix })
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ndarray::Array2;

    use super::*;
    use crate::testing::{assert_close, fitted_model, random_points, sampled_outputs, try_design, unit_inputs};
    use crate::{Design, ErrorKind, Query};

    fn design(tasks: &[&str], model: Value) -> crate::Result<Arc<Design>> {
        try_design(&json!({ "inputs": unit_inputs(2), "outputs": { "tasks": tasks }, "model": model }))
    }

    /// "a" and "b" are opposed, and "c" is unrelated. The ripple stands in for noise, whatever the tasks' order.
    fn signal(task: &str, x: &[f64]) -> f64 {
        let shared = (6.0 * x[0]).sin() * (5.0 * x[1]).cos();
        let ripple = |rate: f64| 0.03 * (rate * (x[0] + 0.37 * x[1])).sin();
        match task {
            "a" => shared + ripple(9001.0),
            "b" => 2.0 - shared + 0.2 * x[0] + ripple(7013.0),
            _ => (7.0 * x[1] - 4.0 * x[0]).sin() + ripple(5003.0),
        }
    }

    fn fitted(tasks: [&str; 3], units: [f64; 3], model: Value) -> Model {
        let design = design(&tasks, model).unwrap();
        fitted_model(&design, &sampled_outputs(&design, 40, 0.0, |x, task| units[task] * signal(tasks[task], x)))
    }

    fn means(model: &Model) -> Array2<f64> {
        model.posterior(&Query::at(random_points(model.design(), 50, 5)), None).unwrap().mean.unwrap()
    }

    #[test]
    fn correlations_are_learned_and_shown_and_the_model_pastes() {
        let model = fitted(["a", "b", "c"], [1.0; 3], json!({ "kernel": "matern" }));
        let description = model.describe();
        let correlation = |a: usize, b: usize| description.extra["task_correlations"]["matrix"][a][b].as_f64().unwrap();
        assert!(correlation(0, 1) < -0.9 && correlation(0, 2).abs() < 0.6, "{:?}", description.extra);
        let pasted = design(&["a", "b", "c"], description.model).unwrap();
        assert!(!pasted.learns());
        assert_close(&means(&Model::new(pasted, None, model.readings().clone()).unwrap()), &means(&model), 1e-9);
    }

    #[test]
    fn neither_the_order_nor_the_units_of_tasks_matter() {
        let plain = fitted(["a", "b", "c"], [1.0; 3], Value::Null);
        let other = fitted(["c", "a", "b"], [1e-9, 1e7, 1.0], Value::Null);

        assert_close(&(&means(&other).column(0) * 1e9), means(&plain).column(2), 1e-4);
    }

    #[test]
    fn tasks_carries_the_size_of_the_data_when_no_other_factor_can() {
        let kernel = json!({ "product": ["tasks", { "matern": { "variance": 1 } }] });
        let model = fitted(["a", "b", "c"], [1e6; 3], json!({ "kernel": kernel }));
        let points = random_points(model.design(), 50, 5);
        let truth = points.map_axis(ndarray::Axis(1), |x| signal("a", &x.to_vec()));
        assert!((&means(&model).column(0) / 1e6 - truth).pow2().mean().unwrap() < 0.15_f64.powi(2));
    }

    #[test]
    fn faults_name_their_field() {
        let cases = [
            (json!({ "loadings": [[1.0]] }), "loadings", "list of 2"),
            (json!({ "loadings": [[1.0], [1.0, 2.0]] }), "loadings/1", "list of 1"),
            (json!({ "loadings": [[1.0], ["x"]] }), "loadings/1/0", "must be a number"),
            (json!({ "loadings": [[1.0], [1e200]] }), "loadings/1/0", "1e100"),
            (json!({ "loadings": [[1.0], [1.0]], "rank": 2 }), "rank", "leave one of the two out"),
            (json!({ "rank": 3 }), "rank", "from 0 to 2"),
            (json!({ "diagonal": [1, -1] }), "diagonal/1", "0 or more"),
            (json!({ "variance": 1 }), "variance", "Unknown field"),
        ];
        for (options, field, words) in cases {
            let error = design(&["a", "b"], json!({ "kernel": { "tasks": options } })).err().unwrap();
            assert_eq!(error.pointer, Some(format!("/model/kernel/tasks/{field}")));
            assert!(error.kind == ErrorKind::Invalid && error.detail.contains(words), "{error:?}");
        }
    }
}
