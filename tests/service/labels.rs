//! Yes-or-no readings.

use serde_json::json;

use crate::harness::*;

#[test]
fn labels_give_a_probability_and_nothing_else_is_taken() {
    let e = experiment(json!({"model": {"noise": "bernoulli"}}));
    e.tell((0..20).map(|k| json!({"x": f64::from(k) / 19.0, "y": u8::from(k >= 10)})).collect());
    e.fit();
    let chances = numbers(&e.posterior(json!({"points": [0.2, 0.5, 0.8]}))["mean"]);
    assert!(chances[0] < 0.1 && (chances[1] - 0.5).abs() < 0.1 && chances[2] > 0.9, "{chances:?}");
    assert!((e.positions(json!({}))[0][0] - 0.5).abs() < 0.06);
    for y in [0.5, -1.0, 2.0] {
        let observations = json!([{"x": 0.1, "y": 0}, {"x": 0.2, "y": y}]);
        e.post("/observations", json!({"observations": observations})).invalid_at("/observations/1/y");
    }
    assert_eq!(e.items("/observations").len(), 20);
}

#[test]
fn an_experiment_with_other_readings_cannot_turn_to_labels() {
    let e = experiment(json!({}));
    e.tell(json!([{"x": 0.5, "y": 3}]));
    e.patch("", json!({"model": {"noise": "bernoulli"}})).invalid_at("/model/noise");
}
