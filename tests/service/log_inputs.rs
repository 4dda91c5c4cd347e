//! An input on a log scale is its logarithm on a linear one, in the user's units.

use serde_json::{Value, json};

use crate::harness::*;

fn decades(model: Value) -> Experiment {
    let inputs = json!([{"name": "q", "min": 1e-4, "max": 1, "scale": "log"}]);
    experiment(json!({"inputs": inputs, "model": model, "refit": {"automatic": false}}))
}

#[test]
fn its_posterior_is_that_of_its_logarithm() {
    let kernel = json!({"matern": {"variance": 1, "lengthscale": 0.8, "nu": 2.5}});
    let model = json!({"kernel": kernel, "noise": {"gaussian": {"variance": 0.01}}});
    let (log, linear) =
        (decades(model.clone()), experiment(json!({"inputs": [{"name": "q", "min": -4, "max": 0}], "model": model})));
    for power in [-3.7, -3.0, -2.1, -0.4_f64] {
        log.tell(json!([{"x": 10_f64.powf(power), "y": power.sin()}]));
        linear.tell(json!([{"x": power, "y": power.sin()}]));
    }
    let query = json!({"grid": [5], "include": ["mean", "variance", "covariance", "gradient", "gradient_variance"]});
    let [have, want] = [&log, &linear].map(|e| e.posterior(query.clone()));
    ["mean", "variance", "covariance"].iter().for_each(|key| assert_close(&have[key], &want[key], 1e-9));
    for (key, power) in [("gradient", 1), ("gradient_variance", 2)] {
        let per_decade = |(node, slope): (i32, f64)| [slope * (10_f64.powi(node - 4) * 10_f64.ln()).powi(power)];
        assert_close(&json!((0..).zip(numbers(&have[key])).map(per_decade).collect::<Vec<_>>()), &want[key], 1e-9);
    }
}

#[test]
fn suggestions_reach_every_decade_and_no_reading_is_refused() {
    let e = decades(json!({}));
    let every_decade = |x: &[Vec<f64>]| (0..4).all(|decade| x.iter().any(|x| (-x[0].log10()) as i32 == decade));
    let first = e.positions(json!({"n": 8}));
    assert!(every_decade(&first), "{first:?}");
    e.tell(first.iter().map(|x| json!({"x": x, "y": x[0].ln().sin()})).collect());
    e.fit();
    let steered = e.positions(json!({"n": 12}));
    assert!(every_decade(&steered), "{steered:?}");
    e.tell(json!([{"x": 0, "y": 1}, {"x": -1, "y": 1}]));
    assert_eq!(e.posterior(json!({"points": [-1, 0.5]}))["observations"], 10);
}

#[test]
fn it_needs_a_positive_range_and_a_change_of_scale_drops_the_fit() {
    let input =
        |more: Value| json!({"inputs": [with(json!({"name": "x", "min": 0.1, "max": 1, "scale": "log"}), more)]});
    assert!(server().try_create(input(json!({"min": 0}))).invalid_at("/inputs/0/min").contains("greater than 0"));
    server().try_create(input(json!({"periodic": true}))).invalid_at("/inputs/0/scale");
    let e = experiment(json!({"refit": {"automatic": false}}));
    e.tell(three_readings());
    e.fit();
    e.patch("", input(json!({}))).ok();
    assert_eq!(e.get("/model").ok()["fit"], Value::Null);
}
