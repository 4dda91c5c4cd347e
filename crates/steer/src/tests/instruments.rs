//! Constraints, motors, pending work and stopping.

use super::*;
use crate::fallback;
use gp::testing::{try_design, unit_inputs};
use gp::{ErrorKind, Progress};

#[test]
fn every_constraint_holds_in_every_kind_of_suggestion() {
    type Rule = fn(f64, f64) -> bool;
    let triangle = json!({"on": ["u", "v"], "vertices": [[0, 0], [1, 0], [0, 1]]});
    let cases: [(Value, Rule); 5] = [
        (json!({"linear": {"coefficients": {"u": 1, "v": -2}, "max": -1}}), |u, v| u - 2.0 * v <= -1.0),
        (json!({"inside_polygon": triangle}), |u, v| u + v <= 1.0),
        (json!({"exclude_polygon": triangle}), |u, v| u + v >= 1.0 || u * v == 0.0),
        (json!({"exclude_box": {"u": [0, 0.9]}}), |u, _| u > 0.9),
        (json!({"exclude_ellipse": {"on": ["u", "v"], "center": [0, 0], "radii": [1, 0.8]}}), |u, v| {
            u.hypot(v / 0.8) > 1.0
        }),
    ];
    for (constraint, holds) in cases {
        for (count, acquisition) in [(0, "adaptive"), (12, "adaptive"), (12, "ucb"), (12, "integrated_variance")] {
            let (model, ask) =
                (started(2, count, json!({"constraints": [constraint]})), Ask { n: 4, ..asking(json!(acquisition)) });
            let filling = fallback(model.design(), model.readings().positions(), &ask).unwrap();
            let all: Vec<_> = picks(&model, &ask).into_iter().chain(filling.into_iter().map(|pick| pick.x)).collect();
            assert!(all.len() == 8 && all.iter().all(|x| holds(x[0], x[1])), "{constraint}: {all:?}");
        }
    }
}

#[test]
fn steering_that_cannot_work_is_refused_at_its_field() {
    let cases = [
        (json!({"constraints": [{"exclude_box": {"u": [-1, 2]}}]}), "/steering/constraints"),
        (json!({"acquisition": "varience"}), "/steering/acquisition"),
        (json!({"cost": {"speeds": {"u": 0}}}), "/steering/cost/speeds/u"),
    ];
    for (steering, pointer) in cases {
        let error = try_design(&json!({"inputs": unit_inputs(2), "steering": steering}))
            .and_then(|design| crate::check(&design))
            .unwrap_err();
        assert_eq!((error.kind, error.pointer.as_deref()), (ErrorKind::Invalid, Some(pointer)), "{}", error.detail);
    }
}

#[test]
fn no_move_in_a_batch_is_longer_than_allowed() {
    let model = started(2, 12, json!({"constraints": [{"max_move": {"u": 0.1}}]}));
    let route =
        [vec![vec![0.5, 0.5]], picks(&model, &Ask { n: 6, position: Some(vec![0.5, 0.5]), ..Ask::default() })].concat();
    assert!(route.len() == 7 && route.windows(2).all(|leg| (leg[0][0] - leg[1][0]).abs() <= 0.1 + 1e-9), "{route:?}");
}

#[test]
fn suggestions_lie_on_motor_steps_and_an_angle_is_crossed_the_short_way() {
    let inputs =
        json!([{"name": "u", "min": 0.03, "max": 1, "step": 0.1}, {"name": "v", "min": 0, "max": 1, "periodic": true}]);
    let steering = json!({"constraints": [{"max_move": {"v": 0.1}}]});
    let design = try_design(&json!({"inputs": inputs, "model": fixed_model(), "steering": steering})).unwrap();
    let model = model_of(&design, sampled(&design, 10, 0.1, waves));
    for x in picks(&model, &Ask { n: 8, ..Ask::default() }) {
        assert!(((x[0] - 0.03) / 0.1 - ((x[0] - 0.03) / 0.1).round()).abs() < 1e-9, "{x:?}");
    }
    let across = Ask { position: Some(vec![0.53, 0.98]), bounds: vec![(1, [0.0, 0.5])], ..Ask::default() };
    assert!(picks(&model, &across)[0][1] <= 0.08 + 1e-9);
}

#[test]
fn a_batch_is_what_asking_with_each_pick_pending_gives() {
    let model = started(2, 12, Value::Null);
    let candidates = Some(Arc::new(gp::testing::random_points(model.design(), 400, 2)));
    let (ask, mut pending) = (Ask { candidates, ..Ask::default() }, Vec::new());
    for _ in 0..5 {
        pending.extend(picks(&model, &Ask { pending: pending.clone(), ..ask.clone() }));
    }
    assert_eq!(picks(&model, &Ask { n: 5, ..ask }), pending);
}

#[test]
fn slow_motors_shorten_the_route_whatever_is_added_to_y() {
    let travel = |steering: Value, acquisition: &str, offset: f64| {
        let design = design(2, fixed_model(), steering);
        let model = model_of(&design, sampled(&design, 30, 0.1, |x| waves(x) + offset));
        let ask = Ask { n: 8, position: Some(vec![0.5, 0.5]), ..asking(json!(acquisition)) };
        let route = [vec![vec![0.5, 0.5]], picks(&model, &ask)].concat();
        route.windows(2).map(|leg| (leg[0][0] - leg[1][0]).abs().max((leg[0][1] - leg[1][1]).abs())).sum::<f64>()
    };
    let slow = || json!({"cost": {"speeds": {"u": 0.01, "v": 0.01}, "measure_seconds": 5}});
    assert!(travel(slow(), "adaptive", 0.0) < 0.6 * travel(Value::Null, "adaptive", 0.0));
    assert!((travel(slow(), "ucb", 0.0) - travel(slow(), "ucb", -1000.0)).abs() < 1e-3);
}

#[test]
fn each_stop_rule_is_met_at_its_threshold_and_named() {
    let progress = |value| Progress {
        relative_error: Some(value),
        relative_error_bound: Some(value),
        is_surveyed: true,
        max_std: Some(value),
        ..Progress::default()
    };
    for (rule, goal) in
        [("observations", json!(50)), ("seconds", json!(60)), ("max_std", json!(0.1)), ("relative_error", json!(0.1))]
    {
        let rules = design(1, Value::Null, json!({"stop": {rule: goal}})).steering.stop.clone();
        assert!(!rules.advise(49, 59.0, Some(&progress(0.11))).advised);
        assert_eq!(rules.advise(50, 60.0, Some(&progress(0.1))).reason.as_deref(), Some(rule));
    }
}
