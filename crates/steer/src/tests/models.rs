//! Steering under each kind of model.

use gp::testing::{assert_close, fitted_model, sampled_outputs, spectrum_design, try_design, unit_inputs};

use super::*;
use crate::Reason;

fn three_picks(model: &Model) -> Vec<Vec<f64>> {
    picks(model, &Ask { n: 3, ..Ask::default() })
}

#[test]
fn neither_the_order_nor_the_units_of_tasks_matter() {
    let signal = |task: usize, x: &[f64]| {
        (6.0 * x[0] + task as f64).sin() * (5.0 * x[1]).cos() + 0.03 * ((9001.0 + 99.0 * task as f64) * x[0]).sin()
    };
    let definition = json!({ "inputs": unit_inputs(2), "outputs": { "tasks": ["a", "b", "c"] } });
    let design = try_design(&definition).unwrap();
    let [plain, other] = [([0, 1, 2], [1.0; 3]), ([2, 0, 1], [1e-9, 1e7, 1.0])].map(|(order, units)| {
        let readings = sampled_outputs(&design, 40, 0.0, |x, task| units[task] * signal(order[task], x));
        three_picks(&fitted_model(&design, &readings)).concat()
    });
    assert_close(&other, &plain, 1e-4);
}

#[test]
fn few_or_featureless_spectra_still_steer() {
    let design = spectrum_design(20, Value::Null);
    let signals: [fn(&[f64], usize) -> f64; 3] =
        [|x, channel| waves(x) * (0.3 * channel as f64).sin(), |_, _| 0.0, |x, channel| f64::from(channel == 2) * x[0]];
    for (count, signal) in [1, 2, 3, 4, 6, 12].into_iter().flat_map(|count| signals.map(|signal| (count, signal))) {
        let readings = sampled_outputs(&design, count, 0.0, signal);
        for model in [fitted_model(&design, &readings), model_of(&design, readings)] {
            let picks = three_picks(&model);
            let apart = |a: usize, b: usize| design.space.separation(&picks[a], &picks[b]).sqrt();
            assert!(apart(0, 1).min(apart(1, 2)).min(apart(0, 2)) > 0.03, "{count} readings");
            model.posterior(&Query::at(random_points(&design, 20, 9)), None).unwrap();
        }
    }
}

#[test]
fn sampled_hyperparameters_and_sampled_strings_steer() {
    for (kernel, method) in [("matern", gp::Method::Mcmc), ("string", gp::Method::ReversibleJump)] {
        let design = design(1, json!({ "kernel": kernel }), Value::Null);
        let options = FitOptions { method, iterations: Some(80), ..FitOptions::default() };
        let readings = sampled(&design, 30, 0.05, waves);
        let model = gp::fit(&design, &readings, None, &options, &()).unwrap().model(&design, &readings).unwrap();
        let picks = Pilot::default().ask(&model, &Ask { n: 3, ..Ask::default() }).unwrap();
        assert!(picks.len() == 3 && picks.iter().all(|pick| pick.reason == Reason::Acquisition), "{picks:?}");
    }
}

#[test]
fn a_large_batch_among_thousands_of_readings_is_steered_and_routed() {
    let design = design(2, Value::Null, json!({ "repeats": false }));
    let model = fitted_model(&design, &sampled(&design, 4100, 0.02, |x| waves(x) + 3.0 * f64::from(x[0] > 0.6)));
    let picks = Pilot::default().ask(&model, &Ask { n: 200, ..Ask::default() }).unwrap();
    assert!(picks.len() == 200 && picks.iter().all(|pick| pick.reason == Reason::Acquisition));
    let on_the_edge = picks.iter().filter(|pick| (pick.x[0] - 0.6).abs() < 0.03).count();
    assert!(on_the_edge >= 36, "{on_the_edge}, where even picks would have 12");
    let route: f64 = picks.windows(2).map(|pair| design.space.separation(&pair[0].x, &pair[1].x).sqrt()).sum();
    assert!(route < 15.0, "a random order is about 100 long, and this is {route}");
}

fn moving_peak(x: &[f64], channel: usize) -> f64 {
    2.0 + 10.0 * (-((channel as f64 - peak_position(x)) / 4.0).powi(2)).exp()
}

fn peak_position(x: &[f64]) -> f64 {
    30.0 + 8.0 * x[0] + 4.0 * (4.0 * x[1]).sin()
}

#[test]
fn a_peaks_position_is_mapped_and_a_new_band_calls_for_a_refit() {
    let design = spectrum_design(80, Value::Null);
    let (mut model, points) =
        (fitted_model(&design, &sampled_outputs(&design, 100, 0.3, moving_peak)), random_points(&design, 200, 5));
    let feature = gp::Feature::read(&Node::new(&json!({ "position": [15, 55] }), ""), &design.space).unwrap();
    let map = crate::feature_map(&model, &feature, points.view()).unwrap();
    let error = mean_and_variance(
        points.outer_iter().zip(&map.value).map(|(x, value)| (value - peak_position(slice(x))).powi(2)),
    )
    .0
    .sqrt();
    let claimed = mean_and_variance(map.std.unwrap().iter().map(|std| std * std)).0.sqrt();
    assert!(error < 0.3 && (0.7..4.0).contains(&(claimed / error)), "{error}, claimed as {claimed}");

    let mut tell = |first: usize, height: f64| {
        let mut more = Readings::new(&design.space);
        for (id, x) in points.outer_iter().map(slice).enumerate().skip(first).take(12) {
            let y = Vec::from_iter((0..80).map(|channel| moving_peak(x, channel) + height * f64::from(channel > 60)));
            more.push(1000 + id as i64, x, &y, &[f64::NAN; 80], 1.0);
        }
        model.extend(&more).unwrap();
        crate::needs_refit(&model)
    };
    assert!(!tell(0, 0.0) && tell(12, 6.0));
}

#[test]
fn the_estimated_error_counts_a_task_that_is_seldom_measured() {
    let design = try_design(&json!({ "inputs": unit_inputs(1), "outputs": { "tasks": ["old", "new"] } })).unwrap();
    let new = |x: &[f64]| waves(x) + 0.5 * (25.0 * x[0]).sin();
    let signal = |x: &[f64], task: usize| {
        [waves(x), if ((1e4 * x[0]) as usize).is_multiple_of(12) { new(x) } else { f64::NAN }][task]
    };
    let (model, points) =
        (fitted_model(&design, &sampled_outputs(&design, 300, 0.001, signal)), random_points(&design, 500, 3));
    let map = model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap();
    let (error, claimed) = (
        relative_error(&points, map.column(1).to_vec(), new),
        Pilot::default().progress(&model).unwrap().relative_error.unwrap(),
    );
    assert!(claimed > error / 3.0, "{error}, claimed as {claimed}");
}
