//! Alignment under a beamline's real conditions.

use super::optimum::{aligning, best_of, optimum, peak, run};
use super::*;
use crate::best;
use crate::optimum::best::gain_left;
use gp::testing::{assert_close, unit_inputs};

fn measured(design: &Arc<Design>, count: usize, measure: impl FnMut(&[f64], f64) -> Vec<f64>) -> Model {
    run(design, count, |_, _| (), measure).0
}

fn limited(inputs: usize, goal: &str, limit: Value) -> Arc<Design> {
    let steering = json!({"objectives": {"aim": goal}, "constraints": [{"output": limit}], "start": vec![0.3; inputs]});
    aligning(unit_inputs(inputs), &["aim", "other"], steering)
}

/// The model once stopping is advised, which must be within so many readings.
fn stopped(design: &Arc<Design>, most: usize, noise: f64, signal: impl Fn(&[f64]) -> f64) -> Model {
    let (mut model, mut rng) = (model_of(design, Readings::new(&design.space)), rng(2, 0));
    while gain_left(&model).unwrap().is_none_or(|gain| gain > 0.01) {
        assert!(model.readings().len() < most, "no stop is advised");
        let x = picks(&model, &Ask::default()).remove(0);
        tell(&mut model, &x, signal(&x) + noise * rng.sample::<f64, _>(rand_distr::StandardNormal));
    }
    model
}

#[test]
fn a_safe_run_sees_a_steep_wall_coming_from_far_and_from_near() {
    for (gap, baseline) in [(0.3, 4.0), (0.02, 40.0)] {
        let loss = |x: &[f64]| baseline + (100.0 - baseline) * ((0.6 * x[0] + 0.8 * x[1] - 0.42 - gap) / 0.025).exp();
        let model =
            measured(&limited(2, "maximize", json!({"name": "other", "max": 100, "safe": true})), 24, |x, noise| {
                assert!(loss(x) <= 100.0, "{x:?}");
                vec![peak(x, &[0.7, 0.75], 0.3), loss(x) * (1.0 + 0.01 * noise)]
            });
        assert!(loss(&best_of(&model)) > 0.5 * (100.0 + baseline), "{:?}", best_of(&model));
    }
}

#[test]
fn a_walk_from_a_bright_start_stays_on_the_beam() {
    let (inputs, beam) = (unit_inputs(4), |x: &[f64]| peak(x, &[0.53, 0.47, 0.52, 0.46], 0.05));
    let moves =
        Value::from_iter(inputs.as_array().unwrap().iter().map(|input| (input["name"].as_str().unwrap(), 0.04)));
    let steering = json!({"acquisition": "optimum", "start": vec![0.5; 4], "constraints": [{"max_move": moves}]});
    let model = measured(&aligning(inputs, &["y"], steering), 28, |x, noise| vec![beam(x) + 0.005 * noise]);
    assert!(beam(&best_of(&model)) > 0.95);
}

#[test]
fn the_top_is_found_on_a_linear_constraint_between_log_inputs() {
    let inputs = json!(["a", "b"].map(|name| json!({"name": name, "min": 1e-12, "max": 1e-6, "scale": "log"})));
    let steering =
        json!({"acquisition": "optimum", "constraints": [{"linear": {"coefficients": {"a": -1, "b": 1}, "max": 0}}]});
    let beam = |x: &[f64]| peak(&[x[0].log10(), x[1].log10()], &[-10.0, -9.0], 0.8);
    let x = best_of(&measured(&aligning(inputs, &["y"], steering), 25, |x, noise| vec![beam(x) + 0.002 * noise]));
    assert!(x[1] <= x[0]);
    assert_close(&[x[0].log10(), x[1].log10()], &[-9.5, -9.5], 0.05);
}

#[test]
fn the_best_is_close_to_an_interlock_that_cuts_the_beam_and_does_not_trip_it() {
    let trips = |x: &[f64]| f64::from(x[0] + 0.5 * x[1] > 0.9);
    let model = measured(&limited(2, "maximize", json!({"name": "other", "max": 0.5})), 40, |x, noise| {
        vec![peak(x, &[0.7, 0.65], 0.25) * (1.0 - trips(x)) + 0.005 * noise, trips(x)]
    });
    assert_eq!(trips(&best_of(&model)), 0.0);
    assert_close(&best_of(&model), &[0.6, 0.6], 0.04);
}

#[test]
fn a_size_that_reads_nothing_without_a_beam_does_not_shape_the_objective() {
    let model = measured(&limited(2, "minimize", json!({"name": "other", "min": 0.2})), 35, |x, noise| {
        let (flux, size) = (peak(x, &[0.6, 0.55], 0.08), 2.0 - peak(x, &[0.64, 0.5], 0.1));
        vec![if flux > 0.1 { size + 0.005 * noise } else { 0.0 }, flux - 0.002 * noise]
    });
    assert_close(&best_of(&model), &[0.64, 0.5], 0.02);
}

#[test]
fn no_stop_is_advised_before_the_hill_of_each_choice_is_climbed() {
    let inputs = json!([{"name": "u", "min": 0, "max": 1}, {"name": "v", "min": 0, "max": 1}, {"name": "stripe", "choices": ["Si", "Rh", "Pt"]}]);
    let hills = [(0.7, [0.5, 0.5]), (0.5, [0.6, 0.3]), (1.0, [0.25, 0.75])];
    let signal = |x: &[f64]| hills[x[2] as usize].0 * peak(&x[..2], &hills[x[2] as usize].1, 0.1);
    let model = stopped(&aligning(inputs, &["y"], json!({"acquisition": "optimum"})), 90, 0.005, signal);
    assert_close(&best_of(&model), &[0.25, 0.75, 2.0], 0.02);
}

#[test]
fn a_flat_top_gives_its_centre_and_its_own_height() {
    let center = [0.56, 0.43];
    let saturated = aligning(unit_inputs(2), &["y"], json!({"acquisition": "optimum", "saturation": 1}));
    let clipped = stopped(&saturated, 40, 0.0, |x| (5.0 * peak(x, &center, 0.09)).min(1.0));
    let slit = stopped(&optimum(2), 60, 0.01, |x| {
        f64::from((x[0] - center[0]).abs() < 0.2 && (x[1] - center[1]).abs() < 0.12)
    });
    for model in [clipped, slit] {
        let found = best(&model, &Ask::default()).unwrap().estimate;
        assert_close(&found.x, &center, 0.03);
        assert_close(&found.mean, &[1.0], 0.02);
    }
}

#[test]
fn a_lucky_brief_count_is_not_the_best() {
    let (design, rate) = (optimum(2), |x: &[f64]| 2.0 + 100.0 * peak(x, &[0.6, 0.4], 0.2));
    let (mut readings, mut rng) = (Readings::new(&design.space), rng(1, 0));
    for (row, x) in random_points(&design, 90, 4).outer_iter().map(slice).enumerate() {
        let exposure = if row % 3 == 0 { 20.0 } else { 0.05 };
        let count = rng.sample(rand_distr::Poisson::new(exposure * rate(x)).unwrap());
        readings.push(row as i64, x, &[count], &[f64::NAN], exposure);
    }
    assert!((0..90).any(|row| readings.rate(row, 0) > 130.0));
    let found = best(&model_of(&design, readings), &Ask::default()).unwrap().estimate;
    assert!(rate(&found.x) > 99.0 && (found.mean[0] - 102.0).abs() < 6.0, "{found:?}");
}

#[test]
fn a_stop_on_five_motors_comes_in_time_and_on_the_top() {
    let beam = |x: &[f64]| {
        peak(&[x[0] + 0.6 * x[1], x[1], x[2] - 0.5 * x[3], x[3], 0.5 * x[4]], &[0.9, 0.55, 0.2, 0.45, 0.3], 0.13)
    };
    assert!(beam(&best_of(&stopped(&optimum(5), 60, 0.003, beam))) > 0.97);
}

#[test]
fn a_noisy_front_is_covered_to_its_ends() {
    let design =
        aligning(unit_inputs(2), &["flux", "size"], json!({"objectives": {"flux": "maximize", "size": "minimize"}}));
    let model = measured(&design, 40, |x, noise| {
        vec![
            x[0].sqrt() * peak(&x[1..], &[0.4], 0.25) * (1.0 + 0.05 * noise),
            (1.0 + 3.0 * x[0] * x[0]) * (1.0 + 0.05 * (7.0 * noise).sin()),
        ]
    });
    let slits =
        gp::math::stats::sorted(best(&model, &Ask::default()).unwrap().pareto.unwrap().iter().map(|point| point.x[0]));
    assert!(
        slits[0] < 0.2 && slits[slits.len() - 1] > 0.85 && slits.windows(2).all(|pair| pair[1] - pair[0] < 0.25),
        "{slits:?}"
    );
}
