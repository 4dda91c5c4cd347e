//! Counting times, travel tables and cut-offs.

use super::*;
use crate::Travel;
use gp::grid_points;
use gp::testing::{try_design, unit_inputs};

#[test]
fn the_advised_time_gains_the_most_a_second() {
    let model = json!({
        "kernel": {"matern": {"variance": 400, "lengthscale": 0.3}}, "transform": "none",
        "noise": {"poisson": {"variance_from": "reading"}},
    });
    let design = design(2, model, json!({"exposure": {"min": 0.01, "max": 500}, "cost": {"measure_seconds": 10}}));
    let blind = crate::fallback(&design, Array2::zeros((0, 2)).view(), &Ask::default()).unwrap();
    assert_eq!(blind[0].exposure, Some(10.0));

    let model = model_of(&design, sampled(&design, 30, 0.0, |x| 200.0 + 20.0 * waves(x)));
    let pick = Pilot::default().ask(&model, &Ask::default()).unwrap().remove(0);
    let (rate, variance) = (pick.mean.unwrap()[0], pick.std.unwrap()[0].powi(2));
    // The overhead counts threefold.
    let gain = |seconds: f64| variance / (variance + rate / seconds) / (30.0 + seconds);
    let most = (1..5000).map(|step| gain(0.01 * f64::from(step))).fold(0.0, f64::max);
    assert!(gain(pick.exposure.unwrap()) > 0.999 * most, "{:?}", pick.exposure);
}

#[test]
fn counting_times_and_cutoffs_are_refused_where_they_mean_nothing() {
    let (counts, tasks) = (json!({"noise": "poisson"}), json!({"tasks": ["a", "b"]}));
    for (model, outputs, steering, pointer) in [
        (&Value::Null, &Value::Null, json!({"exposure": {"min": 1, "max": 2}}), "/steering/exposure"),
        (&counts, &Value::Null, json!({"exposure": {"min": 3, "max": 2}}), "/steering/exposure/max"),
        (&counts, &Value::Null, json!({"background": 5, "saturation": 5}), "/steering/saturation"),
        (&counts, &tasks, json!({"background": 5}), "/steering/background"),
    ] {
        let definition = json!({"inputs": unit_inputs(1), "model": model, "outputs": outputs, "steering": steering});
        assert_eq!(try_design(&definition).err().unwrap().pointer.unwrap(), pointer);
    }
}

#[test]
fn a_travel_table_bars_what_it_cannot_reach_and_favours_what_is_near() {
    for (count, steering) in [(0, json!({})), (30, json!({})), (30, json!({"acquisition": "optimum"}))] {
        let model = started(2, count, steering);
        let space = &model.design().space;
        let nodes = grid_points(space, &[21, 21], &[], &Default::default()).unwrap();
        let asked = |seconds: fn(&[f64]) -> f64, n: usize| {
            let seconds = nodes.outer_iter().map(slice).map(seconds).collect();
            let travel = Some(Arc::new(Travel::new(space, nodes.view(), seconds).unwrap()));
            picks(&model, &Ask { n, travel, ..Ask::default() })
        };
        assert!(asked(|x| if x[0] < 0.69 { f64::INFINITY } else { 5.0 }, 12).iter().all(|x| x[0] >= 0.675));
        if count > 0 && model.design().steering.acquisition == Acquisition::Adaptive {
            assert!(asked(|x| if x[1] < 0.31 { 0.0 } else { 1e5 }, 1)[0][1] < 0.35);
            assert!(asked(|x| if x[1] > 0.69 { 0.0 } else { 1e5 }, 1)[0][1] > 0.65);
        }
    }
}

#[test]
fn cutoffs_move_readings_to_the_detail_between_them() {
    // Ripples about 0 on the left, about 10 in the middle, and three times as strong about 20 on the right.
    let signal = |x: &[f64]| {
        let third = (3.0 * x[0]).floor().min(2.0);
        10.0 * third + if third == 1.0 { 1.0 } else { 3.0 } * (60.0 * x[0]).sin() * (12.0 * x[1]).cos()
    };
    let in_the_middle = |steering: Value| {
        let model = steer(&design(2, json!({}), steering), 120, 0.01, |x, _| signal(x), |_| false);
        model.readings().positions().outer_iter().filter(|x| (0.3..0.7).contains(&x[0])).count()
    };
    let (plain, cut) = (in_the_middle(json!({})), in_the_middle(json!({"background": 7, "saturation": 13})));
    assert!(cut > plain + 10, "{cut} against {plain}");
}
