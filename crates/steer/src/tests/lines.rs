//! Fly scans, and batches that are too large for a fantasy each.

use std::time::Instant;

use super::*;
use crate::{Reason, Suggestion};
use gp::testing::{fitted_model, try_design};

const STEP: f64 = 1.0 / 64.0;

fn flying(lines: Value, mut steering: Value, model: Value) -> Value {
    steering["lines"] = json!({"along": "v", "start_seconds": 0.1, "point_seconds": 0.005});
    lines.as_object().into_iter().flatten().for_each(|(field, value)| steering["lines"][field] = value.clone());
    let inputs = ["u", "v"].map(|name| json!({"name": name, "min": 0, "max": 1, "step": STEP}));
    json!({"inputs": inputs, "model": model, "steering": steering})
}

/// So many positions for each step of a line.
fn along(pick: &Suggestion, each: usize) -> Vec<Vec<f64>> {
    let line = pick.line.as_ref().unwrap();
    assert!(
        pick.x[0] == line.end[0] && ((line.end[1] - pick.x[1]).abs() / STEP - (line.points - 1) as f64).abs() < 1e-9,
        "{pick:?}"
    );
    let way = (line.end[1] - pick.x[1]).signum();
    (0..=(line.points - 1) * each)
        .map(|index| vec![pick.x[0], pick.x[1] + way * STEP * index as f64 / each as f64])
        .collect()
}

/// Sweeps some batches, and gives each.
fn fly(model: &mut Model, batches: usize, n: usize, signal: fn(&[f64]) -> f64) -> Vec<Vec<Suggestion>> {
    let mut sweep = |_| {
        let picks = Pilot::default().ask(model, &Ask { n, ..Ask::default() }).unwrap();
        let mut readings = Readings::new(&model.design().space);
        for x in picks.iter().flat_map(|pick| along(pick, 1)) {
            readings.push((model.readings().len() + readings.len()) as i64, &x, &[signal(&x)], &[f64::NAN], 1.0);
        }
        model.extend(&readings).unwrap();
        if model.design().learns() {
            *model = fitted_model(model.design(), model.readings());
        }
        picks
    };
    (0..batches).map(&mut sweep).collect()
}

fn blank(definition: &Value) -> Model {
    let design = try_design(definition).unwrap();
    model_of(&design, Readings::new(&design.space))
}

#[test]
fn no_line_crosses_a_constraint_even_between_two_pixels_or_a_pixel_twice() {
    let constraints = json!([
        {"exclude_box": {"u": [0.1, 0.5], "v": [0.503, 0.509]}},
        {"exclude_ellipse": {"center": [0.7, 0.3], "radii": [0.2, 0.004]}},
        {"exclude_polygon": {"vertices": [[0.6, 0.7], [1.0, 0.75], [0.6, 0.8], [0.8, 0.75]]}},
        {"linear": {"coefficients": {"u": -1, "v": -1}, "max": -0.25}},
    ]);
    let mut model = blank(&flying(Value::Null, json!({"constraints": constraints, "repeats": false}), fixed_model()));
    let mut picks = fly(&mut model, 3, 20, waves).concat();
    picks.extend(
        crate::fallback(model.design(), model.readings().positions(), &Ask { n: 30, ..Ask::default() }).unwrap(),
    );
    assert_eq!(picks.len(), 90);
    assert!(picks.iter().flat_map(|pick| along(pick, 16)).all(|x| crate::allows(model.design(), &x)));
    let mut pixels = Vec::from_iter(
        picks.iter().flat_map(|pick| along(pick, 1)).map(|x| [0, 1].map(|input| (x[input] / STEP).round() as i64)),
    );
    pixels.sort_unstable();
    assert!(pixels.windows(2).all(|pair| pair[0] != pair[1]));
}

#[test]
fn lines_keep_their_lengths_their_direction_and_the_longest_move() {
    let lines = json!({"min_points": 9, "max_points": 14, "direction": "decreasing"});
    let mut model = blank(&flying(lines, json!({"constraints": [{"max_move": {"u": 0.1, "v": 0.3}}]}), fixed_model()));
    let picks = fly(&mut model, 3, 4, waves).concat();
    assert_eq!(picks.len(), 12);
    assert!(picks.iter().all(|pick| (9..=14).contains(&along(pick, 1).len()) && pick.ends()[1][1] < pick.x[1]));
    for pair in picks.windows(2) {
        let (from, to) = (pair[0].ends()[1], &pair[1].x);
        assert!((from[0] - to[0]).abs() <= 0.1 && (from[1] - to[1]).abs() <= 0.3, "{pair:?}");
    }
}

#[test]
fn lines_keep_to_the_candidates() {
    let is_listed = |x: &[f64]| (x[0] - 0.5).hypot(x[1] - 0.5) < 0.3 && (x[1] - 0.5).abs() > 0.05;
    let mut definition = flying(Value::Null, json!({}), fixed_model());
    definition["candidates"] = (0..65 * 65)
        .map(|index| vec![f64::from(index / 65) * STEP, f64::from(index % 65) * STEP])
        .filter(|x| is_listed(x))
        .collect();
    let picks = fly(&mut blank(&definition), 2, 5, waves).concat();
    assert!(picks.len() == 10 && picks.iter().flat_map(|pick| along(pick, 1)).all(|x| is_listed(&x)));
}

#[test]
fn a_batch_keeps_clear_of_itself_and_of_pending_lines_and_is_swept_to_and_fro() {
    for acquisition in every_acquisition().into_iter().take(5) {
        let mut model = blank(&flying(json!({"min_points": 65}), json!({"acquisition": acquisition}), fixed_model()));
        let first = fly(&mut model, 1, 2, waves).remove(0);
        let pending = Pilot::default().ask(&model, &Ask { n: 3, ..Ask::default() }).unwrap();
        let lines = pending.iter().map(|pick| pick.ends().map(<[f64]>::to_vec)).collect();
        let picks = Pilot::default().ask(&model, &Ask { n: 4, lines, ..Ask::default() }).unwrap();
        assert!(first[0].reason == Reason::Initial && picks.iter().all(|pick| pick.reason == Reason::Acquisition));
        let rows = gp::math::stats::sorted(pending.iter().chain(&picks).map(|pick| pick.x[0]));
        assert!(rows.windows(2).all(|pair| pair[1] - pair[0] > 2.5 * STEP), "{acquisition}: {rows:?}");
        assert!(picks.windows(2).all(|pair| pair[0].ends()[1][1] == pair[1].x[1]), "{picks:?}");
        assert!(picks.windows(2).map(|pair| (pair[0].x[0] - pair[1].x[0]).abs()).sum::<f64>() < 1.5);
    }
}

#[test]
fn steered_lines_beat_even_rows_and_know_their_error() {
    let particle = |x: &[f64]| (12.0 - 70.0 * (x[0] - 0.3).hypot(x[1] - 0.65)).tanh();
    let mut model = blank(&flying(Value::Null, json!({"repeats": false}), Value::Null));
    let picks = fly(&mut model, 4, 5, particle).concat();
    let seconds: f64 = picks.iter().map(|pick| 0.1 + 0.005 * along(pick, 1).len() as f64).sum();
    let mut even = blank(&flying(Value::Null, json!({}), Value::Null));
    let rows = (1.3 * seconds / 0.425).ceil() as usize;
    for (row, column) in (0..rows).flat_map(|row| (0..65).map(move |column| (row, column))) {
        let x = [(row as f64 + 0.5) / rows as f64, f64::from(column) * STEP];
        tell(&mut even, &x, particle(&x));
    }
    let (steered, rival) = (error(&model, particle), error(&fitted_model(even.design(), even.readings()), particle));
    let estimate = Pilot::default().progress(&model).unwrap().relative_error.unwrap();
    assert!(
        steered < rival && (0.4..3.0).contains(&(estimate / steered)),
        "{steered}, estimated {estimate}, against {rival}"
    );
}

#[test]
fn the_estimated_error_of_rows_in_order_is_near_the_true_one() {
    let mut model = blank(&json!({"inputs": gp::testing::unit_inputs(2)}));
    let mut rng = rng(1, 0);
    for index in 0..12 * 60 {
        let x = [f64::from(index / 60) / 11.0, f64::from(index % 60) / 59.0];
        tell(&mut model, &x, waves(&x) + 0.02 * rng.sample::<f64, _>(rand_distr::StandardNormal));
    }
    let model = fitted_model(model.design(), model.readings());
    let ratio = Pilot::default().progress(&model).unwrap().relative_error.unwrap() / error(&model, waves);
    assert!((0.7..4.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_large_batch_that_is_out_of_time_is_still_steered_and_spread() {
    let ask = Ask { n: 300, deadline: Some(Instant::now()), ..Ask::default() };
    let model = started(2, 200, Value::Null);
    let picks = Pilot::default().ask(&model, &ask).unwrap();
    assert!(picks.len() == 300 && picks.iter().all(|pick| pick.reason == Reason::Acquisition));
    let quadrant = |pick: &Suggestion| usize::from(pick.x[0] > 0.5) + 2 * usize::from(pick.x[1] > 0.5);
    assert!((0..4).all(|own| picks.iter().filter(|pick| quadrant(pick) == own).count() > 45));
}

#[test]
fn a_pick_goes_where_hundreds_of_pending_ones_are_not() {
    let model = started(2, 30, Value::Null);
    let everywhere = random_points(model.design(), 900, 5);
    let pending =
        everywhere.outer_iter().map(|x| x.to_vec()).filter(|x| (x[0] - 0.6).hypot(x[1] - 0.4) > 0.15).collect();
    let x = picks(&model, &Ask { pending, ..Ask::default() }).remove(0);
    assert!((x[0] - 0.6).hypot(x[1] - 0.4) < 0.12, "{x:?}");
}
