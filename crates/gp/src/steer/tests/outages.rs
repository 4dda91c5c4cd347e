//! Runs of dark readings.

use super::*;
use crate::dark_run;

fn hill(x: &[f64]) -> f64 {
    (30.0 + 500.0 * (-((x[0] - 0.6).powi(2) + (x[1] - 0.4).powi(2)) / 0.05).exp()).round()
}

/// Eighty readings of `signal`, and then more at these positions with these values.
fn followed_by(steering: Value, signal: fn(&[f64]) -> f64, more: &[([f64; 2], f64)]) -> Model {
    let design = design(2, json!({}), steering);
    let mut model = model_of(&design, sampled(&design, 80, 0.0, signal));
    more.iter().for_each(|(x, y)| tell(&mut model, x, *y));
    model
}

const ZEROS: [([f64; 2], f64); 3] = [([0.1, 0.1], 0.0), ([0.9, 0.8], 0.0), ([0.2, 0.7], 1.0)];

#[test]
fn scattered_zeros_get_a_check_at_a_bright_spot() {
    for repeats in [true, false] {
        let model = followed_by(json!({"repeats": repeats}), hill, &ZEROS);
        let run = dark_run(&model, &Ask::default(), 0).unwrap();
        assert!(run.is_ongoing && run.ids == [80, 82] && hill(&run.check) > 2.0 * run.threshold, "{run:?}");
        let is_repeat = |x: ndarray::ArrayView1<f64>| model.design().space.same_position(slice(x), &run.check);
        assert_eq!(model.readings().positions().outer_iter().any(is_repeat), repeats);
        assert_eq!(dark_run(&model, &Ask::default(), 82), None);
    }
}

#[test]
fn a_run_that_has_ended_is_checked_at_one_of_its_own_positions() {
    let model = followed_by(json!({}), hill, &[&ZEROS[..], &[([0.6, 0.4], 530.0)]].concat());
    let run = dark_run(&model, &Ask::default(), 0).unwrap();
    assert!(!run.is_ongoing && run.ids == [80, 82] && ZEROS.iter().any(|own| own.0 == run.check[..]), "{run:?}");
}

#[test]
fn few_zeros_weak_counts_signed_signals_and_other_aims_raise_no_suspicion() {
    let models = [
        followed_by(json!({}), hill, &ZEROS[..2]),
        followed_by(json!({}), |_| 3.0, &ZEROS.map(|own| (own.0, 0.0))),
        followed_by(json!({}), |x| 100.0 * (x[1] - 0.5).abs() + 20.0 - hill(x) / 5.0, &ZEROS),
        followed_by(json!({"beam_check": false}), hill, &ZEROS),
        followed_by(json!({"acquisition": "minimum"}), hill, &ZEROS),
    ];
    models.iter().for_each(|model| assert_eq!(dark_run(model, &Ask::default(), 0), None));
}

#[test]
fn steering_through_a_dark_region_raises_none() {
    let shaded = |x: &[f64], _| if (x[0] - 0.5).hypot(x[1] - 0.5) < 0.15 || x[0] < 0.2 { 0.0 } else { hill(x) };
    let suspects = |model: &Model| dark_run(model, &Ask::default(), 0).is_some();
    assert_eq!(steer(&design(2, json!({}), json!({})), 150, 0.0, shaded, suspects).readings().len(), 150);
}
