//! When stopping is advised.

use rand::Rng;

use super::*;
use gp::Query;
use gp::math::stats::rng;
use gp::testing::{fitted_model, random_points, told};

fn is_advised(model: &Model) -> bool {
    let progress = Pilot::default().progress(model).unwrap();
    model.design().steering.stop.advise(model.readings().len(), 0.0, Some(&progress)).advised
}

fn bragg(x: &[f64]) -> f64 {
    5.0 + 5000.0 / (1.0 + x.iter().map(|x| ((x - 0.5) / 0.06).powi(2)).sum::<f64>()).powf(1.5)
}

#[test]
fn no_stop_is_advised_on_a_corner_or_on_background_alone() {
    let design = design(2, Value::Null, json!({ "stop": { "relative_error": 0.1, "max_std": 5 } }));
    let advised = |reach: f64, signal: fn(&[f64]) -> f64| {
        let points = reach * random_points(&design, 60, 1);
        let rows = points.outer_iter().map(|x| json!({ "x": x.to_vec(), "y": signal(&x.to_vec()) }));
        is_advised(&fitted_model(&design, &told(&design, &rows.collect())))
    };
    assert!(advised(1.0, |x| 200.0 + x[0] + x[1]));
    assert!(!advised(0.1, |x| 200.0 + x[0] + x[1]));
    assert!(!advised(1.0, |_| 0.0));
}

#[test]
fn the_advice_is_timely_on_an_easy_map_and_not_early_on_a_narrow_peak() {
    let steering = json!({ "stop": { "relative_error": 0.1 } });
    let mut reached = None;
    let easy = steer(
        &design(2, Value::Null, steering.clone()),
        150,
        0.01,
        |x, _| waves(x),
        |model| {
            let count = model.readings().len();
            reached = reached.or((count >= 10 && error(model, waves) < 0.1).then_some(count));
            is_advised(model)
        },
    );
    assert!(easy.readings().len() <= 2 * reached.unwrap().max(20), "{reached:?} {}", easy.readings().len());

    let narrow = steer(&design(3, Value::Null, steering), 80, 2.0, |x, _| bragg(x), is_advised);
    assert!(narrow.readings().len() == 80 || error(&narrow, bragg) < 0.2, "{}", narrow.readings().len());
}

#[test]
fn the_largest_deviation_is_found_on_a_narrow_peak() {
    let design = design(3, Value::Null, Value::Null);
    let (mut points, mut rng) = (random_points(&design, 150, 1), rng(2, 0));
    points.slice_mut(ndarray::s![100.., ..]).mapv_inplace(|_| rng.random_range(0.38..0.62));
    let rows = points.outer_iter().map(|x| json!({ "x": x.to_vec(), "y": bragg(&x.to_vec()) }));
    let model = fitted_model(&design, &told(&design, &rows.collect()));
    let on_the_peak = model.posterior(&Query::at(0.4 + 0.2 * random_points(&design, 4000, 5)), None).unwrap();
    let largest = on_the_peak.variance.unwrap().fold(0.0, |largest: f64, own| largest.max(own.sqrt()));
    let claimed = Pilot::default().progress(&model).unwrap().max_std.unwrap();
    assert!(claimed > 0.9 * largest, "{claimed} against {largest}");
}

/// Twenty peaks, each a quarter as wide as the spacing of 150 even readings.
fn powder(x: &[f64]) -> f64 {
    let peak = |index: usize| (-0.5 * ((x[0] - (0.618_034 * index as f64).fract()) / 0.0007).powi(2)).exp();
    1.0 + x[0] + 20.0 * (1..=20).map(peak).sum::<f64>()
}

#[test]
fn peaks_that_keep_turning_up_count_towards_the_error_until_all_are_found() {
    let design = design(1, Value::Null, json!({ "change_check": false, "stop": { "relative_error": 0.2 } }));
    let claimed = |model: &Model| Pilot::default().progress(model).unwrap().relative_error.unwrap();
    let early = steer(&design, 240, 0.02, |x, _| powder(x), |_| false);
    let (found, really) = (claimed(&early), error(&early, powder));
    assert!(really > 0.4 && found > 0.67 * really && !is_advised(&early), "estimated {found}, really {really}");

    // A raster that resolves them finds some in its last third too, but leaves no room for others.
    let raster = (0..1500).map(|index| [index as f64 / 1499.0]).map(|x| json!({ "x": x, "y": powder(&x) }));
    let resolved = fitted_model(&design, &told(&design, &raster.collect()));
    assert!(claimed(&resolved) < 0.15, "estimated {}, really {}", claimed(&resolved), error(&resolved, powder));
}
