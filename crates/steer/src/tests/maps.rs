//! The default model and acquisition, steering whole maps.

use ndarray::Array2;

use super::*;
use gp::math::linalg::slice;
use gp::testing::{assert_close, fitted_model, random_points};
use gp::{Quantity, Query};

fn ring(x: &[f64]) -> f64 {
    (-(((x[0] - 0.35).hypot(x[1] - 0.4) - 0.2) / 0.04).powi(2)).exp()
}

/// Steers `count` readings of `measure` on two inputs.
fn steered(count: usize, measure: impl FnMut(&[f64], usize) -> f64) -> Model {
    steer(&design(2, Value::Null, Value::Null), count, 0.01, measure, |_| false)
}

#[test]
fn adaptive_maps_a_ring_better_than_unsteered_readings_and_knows_its_error() {
    let adaptive = steered(200, |x, _| ring(x));
    let even = fitted_model(adaptive.design(), &sampled(adaptive.design(), 200, 0.01, ring));
    let (found, baseline) = (error(&adaptive, ring), error(&even, ring));
    assert!(found < 0.6 * baseline, "{found} against {baseline}");
    let estimate = Pilot::default().progress(&adaptive).unwrap().relative_error.unwrap();
    assert!((0.5..2.5).contains(&(estimate / found)), "estimated {estimate}, really {found}");
    let far = adaptive.readings().positions().outer_iter().filter(|x| x[0] > 0.7 && x[1] > 0.7).count();
    assert!(far >= 4, "only {far} readings in the empty corner");

    // The saving: a raster of four times the readings, interpolated, is worse.
    let raster = savings::raster_error(29, &random_points(adaptive.design(), 3000, 9), ring);
    assert!(found < raster, "{} against {raster}", found);
}

#[test]
fn a_jump_is_located_and_then_left() {
    let jump = |x: &[f64]| 10.0 * f64::from(x[0] > 0.35) + 2.0 * (-0.5 * ((x[0] - 0.75) / 0.02).powi(2)).exp();
    let model = steer(&design(1, Value::Null, Value::Null), 120, 0.02, |x, _| jump(x), |_| false);
    let stuck = model.readings().positions().iter().filter(|x| (*x - 0.35).abs() < 0.002).count();
    let beside = Query { include: vec![Quantity::Median], ..Query::at(ndarray::array![[0.34], [0.36], [0.75]]) };
    assert!(stuck <= 30, "{stuck}");
    assert_close(&model.posterior(&beside, None).unwrap().median.unwrap(), &[0.0, 10.0, 12.0], 0.02);
}

#[test]
fn a_logarithmic_view_maps_the_weak_parts_too() {
    let decay = |x: &[f64]| (14.0 * (1.0 - x[0])).exp() * (2.0 + (40.0 * x[0] * x[0]).sin());
    let worst = |scale: &str| {
        let model = steer(&design(1, Value::Null, json!({ "scale": scale })), 50, 0.0, |x, _| decay(x), |_| false);
        let points = random_points(model.design(), 300, 2);
        let found = model.posterior(&Query { include: vec![Quantity::Median], ..Query::at(points.clone()) }, None);
        let ratios = points.iter().zip(found.unwrap().median.unwrap()).map(|(&x, median)| median / decay(&[x]));
        ratios.fold(0.0, |worst: f64, ratio| worst.max((ratio - 1.0).abs()))
    };
    let (log, linear) = (worst("log"), worst("linear"));
    assert!(log < 0.15 && log < 0.5 * linear, "{log} against {linear}");
}

#[test]
fn with_many_inputs_it_keeps_off_the_bounds_and_matches_sobol_points() {
    let hills = |x: &[f64]| waves(&x[..3]) + 3.0 * (-x.iter().map(|x| (x - 0.45).powi(2)).sum::<f64>() / 0.3).exp();
    let design = design(6, Value::Null, Value::Null);
    let model = steer(&design, 100, 0.0, |x, _| hills(x), |_| false);
    let on_a_face = model.readings().positions().iter().filter(|x| (*x - 0.5).abs() > 0.49).count();
    assert!(on_a_face < 60, "{on_a_face} of 600");
    let mut even = model_of(&design, Readings::new(&design.space));
    for index in 0..100 {
        let x: Vec<f64> = (0..6).map(|input| gp::math::stats::sobol(index, input, 1)).collect();
        tell(&mut even, &x, hills(&x));
    }
    let (steered, sobol) = (error(&model, hills), error(&fitted_model(&design, even.readings()), hills));
    assert!(steered < 1.1 * sobol, "{steered} against {sobol}");
}

#[test]
fn spikes_and_dead_pixels_do_not_spoil_the_map() {
    let spoiled = steered(200, |x, number| match number % 40 {
        7 => 60.0,
        27 => -8.0,
        _ => waves(x),
    });
    assert!(
        error(&spoiled, waves) < 0.03,
        "{:?} {}",
        spoiled.describe(),
        spoiled.readings().positions().slice(ndarray::s![6..;20, ..])
    );
}

#[test]
fn a_narrow_peak_that_one_reading_found_is_checked_and_believed() {
    let peak = |x: &[f64]| 20.0 * (-((x[0] - 0.31).hypot(x[1] - 0.67) / 0.02).powi(2)).exp();
    let design = design(2, Value::Null, Value::Null);
    let mut model = model_of(&design, sampled(&design, 80, 0.02, waves));
    tell(&mut model, &[0.31, 0.67], waves(&[0.31, 0.67]) + 20.0);
    model = fitted_model(&design, model.readings());
    assert_eq!(model.describe().extra["doubted_observations"], json!([80]));
    for number in 1..=36 {
        let x = picks(&model, &Ask::default()).remove(0);
        tell(&mut model, &x, waves(&x) + peak(&x));
        if number % 12 == 0 {
            model = fitted_model(&design, model.readings());
        }
    }
    let query = Query { include: vec![Quantity::Median], ..Query::at(ndarray::array![[0.31, 0.67]]) };
    let found = model.posterior(&query, None).unwrap().median.unwrap()[[0, 0]];
    assert!(found > 10.0, "{found} with {:?}", model.describe());
}

#[test]
fn a_feature_seen_on_one_side_of_a_mirror_is_checked_on_the_other() {
    let design = design(2, json!({"symmetry": [{"mirror": {"u": 0.5}}], "transform": "none"}), Value::Null);
    let all = sampled(&design, 300, 0.01, |x| ring(&[(x[0] - 0.5).abs(), x[1]]));
    let model = fitted_model(&design, &all.select((0..300).filter(|&row| all.position(row)[0] > 0.5)));
    let points = ndarray::array![[0.65, 0.41], [0.35, 0.41]];
    let scores = |name: &str| Pilot::default().score(&model, &asking(json!(name)), points.view(), None).unwrap();
    let (adaptive, variance) = (scores("adaptive"), scores("variance"));
    // The image is thirty times as far from any reading, which counts for nothing.
    let ratio = adaptive[1] / variance[1] / (adaptive[0] / variance[0]);
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn the_default_kernel_follows_the_readings() {
    let design = design(2, json!({"transform": "none"}), Value::Null);
    let gain = |signal: fn(&[f64]) -> f64| {
        let stated =
            gp::testing::design(2, json!({"transform": "none", "kernel": {"matern": {"nu": 1.5}}}), Value::Null);
        let [chosen, first] =
            [&design, &stated].map(|design| error(&fitted_model(design, &sampled(design, 300, 0.02, signal)), signal));
        first / chosen
    };
    let [tilted, smooth] =
        [gain(|x| (20.0 * (x[0] + 0.7 * x[1])).sin()), gain(|x| (9.0 * x[0]).sin() * (7.0 * x[1]).sin())];
    assert!(tilted > 2.0 && smooth > 0.9, "{tilted} and {smooth}");

    let part = |variance: f64, length: f64| json!({"matern": {"nu": 1.5, "variance": variance, "lengthscale": length}});
    let truth = gp::testing::design(
        2,
        json!({"kernel": {"sum": [part(30.0, 0.6), part(1.0, 0.04)]}, "mean": "zero"}),
        Value::Null,
    );
    let (points, mut model) = (random_points(&truth, 500, 2), model_of(&design, Readings::new(&design.space)));
    let draw = model_of(&truth, Readings::new(&truth.space))
        .posterior(&Query { samples: 1, ..Query::at(points.clone()) }, None);
    points.outer_iter().zip(draw.unwrap().samples.unwrap()).for_each(|(x, y)| tell(&mut model, slice(x), y));
    assert!(fitted_model(&design, model.readings()).describe().model["kernel"]["sum"].is_array());
}

#[test]
fn a_pilot_kept_through_thousands_of_readings_agrees_with_a_fresh_one() {
    let (mut model, mut pilot) = (started(2, 10, Value::Null), Pilot::default());
    let candidates = Arc::new(random_points(model.design(), 64, 4));
    let (ask, mut tracker) = (Ask { candidates: Some(candidates.clone()), ..Ask::default() }, gp::Tracker::default());
    let map = |model: &Model, tracker| model.posterior(&Query::at(Array2::clone(&candidates)), tracker).unwrap();
    for x in random_points(model.design(), 2000, 8).outer_iter().map(slice) {
        tell(&mut model, x, waves(x) + 0.1 * (977.0 * x[0]).sin());
        pilot.ask(&model, &ask).unwrap();
        model.posterior(&Query::at(Array2::clone(&candidates)), Some(&mut tracker)).unwrap();
    }
    let fresh = model_of(model.design(), model.readings().clone());
    let (kept, anew) =
        (pilot.ask(&model, &ask).unwrap().remove(0), Pilot::default().ask(&fresh, &ask).unwrap().remove(0));
    assert_eq!(kept.x, anew.x);
    assert_close(&[kept.score.unwrap() / anew.score.unwrap()], &[1.0], 1e-7);
    let (kept, anew) = (map(&model, Some(&mut tracker)), map(&fresh, None));
    assert_close(&kept.mean.unwrap(), &anew.mean.unwrap(), 1e-9);
    assert_close(&kept.variance.unwrap(), &anew.variance.unwrap(), 1e-9);
}

#[test]
fn a_phase_boundary_is_mapped_from_labels_of_which_some_are_wrong() {
    let is_inside = |x: &[f64]| {
        let (u, v) = (x[0] - 0.5, x[1] - 0.5);
        u.hypot(v) < 0.3 + 0.05 * (5.0 * v.atan2(u)).sin()
    };
    let wrong = |seed: u64| {
        let definition =
            json!({ "inputs": gp::testing::unit_inputs(2), "model": { "noise": "bernoulli" }, "seed": seed });
        let design = gp::testing::try_design(&definition).unwrap();
        let model = steer(&design, 120, 0.0, |x, number| f64::from(is_inside(x) != (number % 50 == 30)), |_| false);
        let points = random_points(&design, 5000, 1);
        let chances = model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap();
        points.outer_iter().zip(chances).filter(|(x, chance)| is_inside(slice(x.view())) != (*chance > 0.5)).count()
    };
    // A wrong label on the boundary can cost one run a lobe.
    let wrong = [0, 1, 2, 3].map(wrong);
    assert!(wrong.iter().sum::<usize>() <= 4 * 90, "{wrong:?} of 5,000");
}
