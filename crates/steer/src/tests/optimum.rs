//! Alignment: from the dark to the top, within limits, and what is said of it.

use super::*;
use crate::optimum::criterion::Criterion;
use crate::optimum::hills::Hills;
use crate::{Reason, best};
use gp::testing::{assert_close, try_design, unit_inputs};

pub fn peak(x: &[f64], center: &[f64], width: f64) -> f64 {
    (-0.5 * x.iter().zip(center).map(|(x, center)| ((x - center) / width).powi(2)).sum::<f64>()).exp()
}

pub fn aligning(inputs: Value, tasks: &[&str], steering: Value) -> Arc<Design> {
    try_design(&json!({ "inputs": inputs, "outputs": { "tasks": tasks }, "steering": steering })).unwrap()
}

pub fn optimum(inputs: usize) -> Arc<Design> {
    aligning(unit_inputs(inputs), &["y"], json!({ "acquisition": "optimum" }))
}

/// Makes `count` asks, each changed by `prepare`. A position at which `measure` gives no values fails.
pub fn run(
    design: &Arc<Design>,
    count: usize,
    prepare: impl Fn(&mut Ask, usize),
    mut measure: impl FnMut(&[f64], f64) -> Vec<f64>,
) -> (Model, Ask) {
    let (mut model, mut ask, mut rng) = (model_of(design, Readings::new(&design.space)), Ask::default(), rng(5, 0));
    for step in 0..count {
        prepare(&mut ask, step);
        let (x, mut reading) = (picks(&model, &ask).remove(0), Readings::new(&design.space));
        match measure(&x, rng.sample(rand_distr::StandardNormal)) {
            y if y.is_empty() => ask.failed.push(x),
            y => reading.push(step as i64, &x, &y, &vec![f64::NAN; y.len()], 1.0),
        }
        model.extend(&reading).unwrap();
    }
    (model, ask)
}

pub fn best_of(model: &Model) -> Vec<f64> {
    best(model, &Ask::default()).unwrap().estimate.x
}

#[test]
fn a_tilted_beam_is_found_in_the_dark_despite_a_spike_and_a_dropout() {
    let beam = |x: &[f64]| peak(&[x[0] + x[1], (x[0] - x[1]) / 4.0, x[2] / 2.0], &[0.9, 0.05, 0.3], 0.06);
    let mut count = 0;
    let (model, _) = run(
        &optimum(3),
        55,
        |_, _| (),
        |x, noise| {
            count += 1;
            vec![match count {
                3 => 5e3,
                40 => 0.0,
                _ => 10.0 + 1e3 * beam(x) + 2.0 * noise,
            }]
        },
    );
    let found = best(&model, &Ask::default()).unwrap();
    assert!(beam(&found.estimate.x) > 0.98 && found.settled, "{found:?}");
    assert!((found.estimate.mean[0] - 1010.0).abs() < 20.0, "{found:?}");
}

#[test]
fn noise_is_searched_and_never_settled() {
    for (acquisition, reason) in [("optimum", Reason::Searching), ("expected_improvement", Reason::Initial)] {
        let design = design(4, Value::Null, json!({ "acquisition": acquisition }));
        let model = model_of(&design, sampled(&design, 60, 1.0, |_| 20.0));
        let asked = Pilot::default().ask(&model, &Ask { n: 8, ..Ask::default() }).unwrap();
        assert!(asked.iter().all(|pick| pick.reason == reason));
        assert!(!best(&model, &Ask::default()).unwrap().settled);
    }
}

#[test]
fn a_settled_side_lobe_is_left_for_a_higher_narrow_peak() {
    let signal = |x: &[f64]| 0.6 * peak(x, &[0.55, 0.55], 0.15) + peak(x, &[0.15, 0.2], 0.05);
    let (model, _) = run(&optimum(2), 70, |_, _| (), |x, noise| vec![signal(x) + 0.005 * noise]);
    assert!(signal(&best_of(&model)) > 0.97);
}

#[test]
fn a_reading_beyond_a_valley_is_a_rival_and_a_bare_flank_has_none() {
    let (design, lobe) = (optimum(2), |x: &[f64]| peak(x, &[0.7, 0.7], 0.25));
    let rival_of = |model: &Model| {
        let all = Criterion::all(model, 1.0, &Ask::default()).unwrap().remove(0);
        Hills::around(model, all, 40).unwrap().0.rivals(f64::NEG_INFINITY).next()
    };
    let mut model = model_of(&design, sampled(&design, 40, 0.0, lobe));
    tell(&mut model, &[0.7, 0.7], 1.0);
    assert!(rival_of(&model).is_none());

    tell(&mut model, &[0.1, 0.15], 0.3);
    let hill = rival_of(&model).unwrap().criterion.sample;
    assert_eq!(hill.rows[hill.top()], 41);
    assert!((0..hill.len()).all(|place| lobe(hill.point(place)) < 0.3));
}

#[test]
fn a_narrow_peak_that_one_reading_touched_is_climbed_and_the_best_is_bright_meanwhile() {
    let signal = |x: &[f64]| peak(x, &[0.7, 0.7], 0.2) + 1.5 * peak(x, &[0.15, 0.2], 0.035);
    let (mut model, _) = run(&optimum(2), 24, |_, _| (), |x, noise| vec![peak(x, &[0.7, 0.7], 0.2) + 0.002 * noise]);
    tell(&mut model, &[0.19, 0.22], signal(&[0.19, 0.22]));
    for _ in 0..40 {
        // An ask that names its acquisition gets no routine check.
        let x = picks(&model, &asking(json!("optimum"))).remove(0);
        tell(&mut model, &x, signal(&x));
        let found = best(&model, &Ask::default()).unwrap().estimate;
        assert!(signal(&found.x) > 0.6 && found.mean[0] < 2.0, "{found:?}");
    }
    assert!(signal(&best_of(&model)) > 1.35, "{:?}", best_of(&model));
}

#[test]
fn the_best_is_no_lone_spike_even_on_the_flank() {
    let design = optimum(2);
    for (x, y) in [([0.05, 0.9], 50.0), ([0.45, 0.55], 1.6)] {
        let mut model = model_of(&design, sampled(&design, 50, 0.02, |x| peak(x, &[0.6, 0.4], 0.2)));
        tell(&mut model, &x, y);
        assert_close(&best_of(&model), &[0.6, 0.4], 0.02);
    }
}

#[test]
fn a_limit_is_approached_and_a_safe_one_is_never_broken() {
    for safe in [false, true] {
        let limit = json!([{ "output": { "name": "dose", "max": 1, "safe": safe } }]);
        let steering = json!({ "acquisition": "optimum", "constraints": limit, "start": [0.2, 0.3] });
        let dose = |x: &[f64]| x[0] + x[1];
        let (model, _) = run(
            &aligning(unit_inputs(2), &["flux", "dose"], steering),
            45,
            |_, _| (),
            |x, noise| {
                assert!(!safe || dose(x) <= 1.0);
                vec![peak(x, &[0.7, 0.7], 0.3), dose(x) + 0.002 * noise]
            },
        );
        let x = best_of(&model);
        assert!((0.96..=1.0).contains(&dose(&x)) && (x[0] - x[1]).abs() < 0.1, "{x:?}");
    }
}

#[test]
fn a_map_keeps_to_a_limit_and_learns_where_measuring_fails() {
    let limited = json!({ "constraints": [{ "output": { "name": "dose", "max": 0.5 } }] });
    let (model, _) =
        run(&aligning(unit_inputs(2), &["y", "dose"], limited), 40, |_, _| (), |x, _| vec![waves(x), x[0]]);
    assert!((10..40).filter(|&row| model.readings().position(row)[0] > 0.52).count() <= 2);

    // Half of the region fails. Repelled by 4 % of the range alone, about 40 of 60 would.
    let design = design(3, fixed_model(), json!({ "acquisition": "variance" }));
    let (_, ask) = run(&design, 60, |_, _| (), |x, _| if x[0] > 0.5 { vec![] } else { vec![waves(x)] });
    assert!(ask.failed.len() < 18, "{}", ask.failed.len());
}

#[test]
fn the_best_choice_is_found_and_a_drifting_optimum_followed() {
    let inputs = json!([{ "name": "z", "min": 0, "max": 1 }, { "name": "foil", "choices": ["Al", "Cu", "Fe"] }]);
    let steering = json!({ "acquisition": { "optimum": { "goal": "minimize" } } });
    let width = |x: &[f64]| [2.0, 1.0, 1.5][x[1] as usize] + 8.0 * (x[0] - 0.3 - 0.1 * x[1]).powi(2);
    let (model, _) =
        run(&aligning(inputs, &["y"], steering.clone()), 30, |_, _| (), |x, noise| vec![width(x) + 0.01 * noise]);
    assert_close(&best_of(&model), &[0.4, 1.0], 0.02);

    let inputs = json!([{ "name": "z", "min": 0, "max": 1 }, { "name": "time", "min": 0, "max": 60, "context": true }]);
    let width = |x: &[f64]| 1.0 + 30.0 * (x[0] - 0.2 - 0.01 * x[1]).powi(2);
    let now = |ask: &mut Ask, step: usize| ask.fixed = vec![(1, step as f64)];
    let (model, _) = run(&aligning(inputs, &["y"], steering), 50, now, |x, noise| vec![width(x) + 0.01 * noise]);
    assert!(best_of(&model)[1] == 49.0 && width(&best_of(&model)) < 1.02, "{:?}", best_of(&model));
    assert!((35..50).filter(|&row| width(model.readings().position(row)) < 1.2).count() >= 8);
}

#[test]
fn odd_readings_never_stall_an_ask_or_give_a_nan() {
    let signals: [fn(&[f64]) -> f64; 5] =
        [|_| 0.0, |_| 7.0, |x| 1e99 * x[0], |x| -1e-200 * x[0], |x| f64::from(x[0] > 0.9)];
    for (signal, count) in signals.into_iter().flat_map(|signal| [1, 2, 6, 30].map(|count| (signal, count))) {
        let limit = json!([{ "output": { "name": "y", "min": -1e100 } }]);
        let design = design(2, Value::Null, json!({ "acquisition": "optimum", "constraints": limit }));
        let model = model_of(&design, sampled(&design, count, 0.0, signal));
        assert_eq!(picks(&model, &Ask { n: 3, ..Ask::default() }).len(), 3);
        let found = best(&model, &Ask::default()).unwrap().estimate;
        assert!(found.x.iter().chain(&found.mean).chain(&found.std).all(|own| own.is_finite()), "{found:?}");
    }
}
