//! A formula's parameters: their posterior, steering for them, and a formula that is wrong.

use gp::parameters::{Estimate, Summary};
use gp::testing::{assert_close, fitted_model, try_design};
use ndarray::{Array1, arr1};

use super::*;

fn with_formula(formula: &str, parameters: Value, noise: Value, steering: Value) -> Arc<Design> {
    let model = json!({"formula": formula, "parameters": parameters, "noise": noise});
    try_design(&json!({"inputs": [{"name": "q", "min": 0, "max": 1}], "model": model, "steering": steering})).unwrap()
}

fn range(min: f64, max: f64) -> Value {
    json!({"min": min, "max": max})
}

fn noise_of(deviation: f64) -> Value {
    json!({"gaussian": {"variance": deviation * deviation}})
}

fn peak_design(steering: Value) -> Arc<Design> {
    let parameters = json!({"centre": range(0.1, 0.9), "width": range(0.02, 0.08), "height": range(2.0, 20.0), "level": range(-5.0, 5.0)});
    with_formula("level + height * gaussian(q, centre, width)", parameters, noise_of(0.3), steering)
}

fn peak(x: &[f64]) -> f64 {
    1.0 + 10.0 * 0.5_f64.powf((2.0 * (x[0] - 0.63) / 0.04).powi(2))
}

fn first(summary: &Summary) -> &Estimate {
    &summary.estimates[0].1
}

fn codes(summary: &Summary) -> Vec<&str> {
    summary.cautions.iter().map(|caution| caution.code).collect()
}

#[test]
fn a_linear_formula_has_the_closed_form_with_a_known_noise_and_with_a_learned_one() {
    for noise in [noise_of(0.1), Value::Null] {
        let design = with_formula(
            "a + b * q",
            json!({"a": range(-9.0, 9.0), "b": range(-9.0, 9.0)}),
            noise.clone(),
            Value::Null,
        );
        let readings = sampled(&design, 30, 0.1, |x| 1.0 - 2.0 * x[0]);
        let (q, y) =
            (readings.positions().column(0).to_owned(), Array1::from_iter((0..30).map(|row| readings.rate(row, 0))));
        let (middle, spread) = (q.mean().unwrap(), 30.0 * q.var(0.0));
        let slope = (&q - middle).dot(&y) / spread;
        let level = y.mean().unwrap() - slope * middle;
        // Student's t of 28 degrees has the variance RSS/26.
        let variance = if noise.is_null() { (&y - level - slope * &q).pow2().sum() / 26.0 } else { 0.01 };
        let deviations = (arr1(&[1.0 / 30.0 + middle * middle / spread, 1.0 / spread]) * variance).sqrt();
        let found = model_of(&design, readings).parameters().unwrap();
        for ((_, estimate), (mean, deviation)) in
            found.estimates.iter().zip([level, slope].into_iter().zip(deviations.clone()))
        {
            assert!(
                (estimate.mean - mean).abs() < 0.15 * deviation && (estimate.std / deviation - 1.0).abs() < 0.1,
                "{estimate:?}"
            );
        }
        assert_close(&[found.correlation[0][1]], &[-middle / spread * variance / deviations.product()], 0.03);
        assert!(!found.misfit);
    }
}

#[test]
fn the_posterior_at_a_kink_is_that_of_a_fine_grid() {
    let design = with_formula(
        "height * sqrt(max(edge - q, 0))",
        json!({"edge": range(0.2, 0.9), "height": range(1.0, 5.0)}),
        noise_of(0.2),
        Value::Null,
    );
    let rate = |q: f64, edge: f64, height: f64| height * (edge - q).max(0.0).sqrt();
    let readings = sampled(&design, 16, 0.2, |x| rate(x[0], 0.6, 3.0));
    let weight = |edge: f64, height: f64| {
        (0..16)
            .map(|row| -12.5 * (readings.rate(row, 0) - rate(readings.position(row)[0], edge, height)).powi(2))
            .sum::<f64>()
            .exp()
    };
    let edges = (0..700).map(|step| 0.2 + 0.001 * f64::from(step));
    let marginal =
        Vec::from_iter(edges.map(|edge| (edge, (0..200).map(|step| weight(edge, 1.0 + 0.02 * f64::from(step))).sum())));
    let exact = gp::math::stats::weighted_quantiles(marginal, [0.025, 0.975]);
    assert_close(
        &first(&model_of(&design, readings).parameters().unwrap()).interval,
        &exact,
        0.1 * (exact[1] - exact[0]),
    );
}

#[test]
fn rival_solutions_a_bound_and_inseparable_parameters_are_said() {
    let said = |formula: &str, parameters: Value| {
        let design = with_formula(formula, parameters, noise_of(0.01), Value::Null);
        model_of(&design, sampled(&design, 20, 0.01, |x| 4.0 * x[0])).parameters().unwrap()
    };
    let either_sign = said("a^2 * q", json!({"a": range(-3.0, 3.0)}));
    assert_eq!(codes(&either_sign), ["rival_solutions"]);
    assert_close(&first(&either_sign).interval, &[-2.0, 2.0], 0.01);
    assert!(codes(&said("a * q", json!({"a": range(0.0, 3.99)}))).contains(&"at_bound"));
    assert!(codes(&said("(a + b) * q", json!({"a": range(0.0, 5.0), "b": range(0.0, 5.0)}))).contains(&"correlated"));
}

#[test]
fn steering_finds_a_peak_fixes_its_centre_sooner_than_a_scan_and_maps_it() {
    let design = peak_design(json!({"parameters": ["centre"]}));
    let model = steer(&design, 40, 0.3, |x, _| peak(x), |_| false);
    let (steered, even) =
        (model.parameters().unwrap(), model_of(&design, sampled(&design, 200, 0.3, peak)).parameters().unwrap());
    assert!(
        first(&steered).std < first(&even).std && (first(&steered).mean - 0.63).abs() < 3.0 * first(&steered).std,
        "{steered:?} {even:?}"
    );
    assert!(!steered.misfit && error(&model, peak) < 0.15, "{}", error(&model, peak));
    let batch = picks(&model, &Ask { n: 6, ..Ask::default() });
    let scores = Pilot::default().score(&model, &Ask::default(), ndarray::array![[0.2], [0.612]].view(), None).unwrap();
    assert!(scores[1] > 5.0 * scores[0], "{scores:?}");
    assert!([-0.018, 0.018].iter().all(|side| batch.iter().any(|x| (x[0] - 0.63 - side).abs() < 0.012)), "{batch:?}");
}

#[test]
fn a_shoulder_is_a_misfit_that_widens_the_interval_and_stays_in_the_map_but_a_refuted_spike_is_none() {
    let (design, shouldered) =
        (peak_design(Value::Null), |x: &[f64]| peak(x) + 4.0 * (-((x[0] - 0.68) / 0.015).powi(2)).exp());
    let wrong = fitted_model(&design, &sampled(&design, 200, 0.3, shouldered));
    let summary = wrong.parameters().unwrap();
    assert!(summary.misfit && summary.cautions[0].detail.contains("q = 0.6"), "{summary:?}");
    assert!(
        first(&summary).interval[0] < 0.6305 && error(&wrong, shouldered) < 0.12,
        "{summary:?} {}",
        error(&wrong, shouldered)
    );

    let design = peak_design(json!({"parameters": ["centre"], "change_check": false}));
    let mut model = model_of(&design, sampled(&design, 100, 0.3, peak));
    let measured = gp::math::stats::sorted(model.readings().positions().iter().copied());
    let alone =
        measured.windows(2).find(|pair| pair[1] - pair[0] > 0.01).map(|pair| [0.5 * (pair[0] + pair[1])]).unwrap();
    tell(&mut model, &alone, 500.0);
    assert_eq!(picks(&model, &Ask::default()), [alone]);
    tell(&mut model, &alone, peak(&alone));
    let summary = model.parameters().unwrap();
    assert!(!summary.misfit && (first(&summary).mean - 0.63).abs() < 0.003, "{summary:?}");
}

#[test]
fn a_formula_without_a_value_somewhere_gives_no_nan_and_stalls_no_ask() {
    for formula in ["a * log(q - 0.5)", "sqrt(-1 - a^2)", "a / (q - q)", "exp(1000 * a * q)", "a"] {
        for noise in [json!("poisson"), Value::Null] {
            let design = with_formula(formula, json!({"a": range(-1.0, 1.0)}), noise, json!({"parameters": ["a"]}));
            let model = fitted_model(&design, &sampled(&design, 9, 0.0, |_| 3.0));
            let Estimate { mean, std, interval, .. } = first(&model.parameters().unwrap()).clone();
            assert!([mean, std, interval[0], interval[1]].iter().all(|value| value.is_finite()), "{formula}");
            assert_eq!(picks(&model, &Ask { n: 3, ..Ask::default() }).len(), 3, "{formula}");
        }
    }
}

#[test]
fn a_spike_that_cannot_be_measured_again_does_not_hold_up_the_run() {
    let design = peak_design(json!({"parameters": ["centre"], "change_check": false}));
    let mut model = model_of(&design, sampled(&design, 100, 0.3, peak));
    tell(&mut model, &[1.2], 500.0);
    assert!((picks(&model, &Ask::default())[0][0] - 0.63).abs() < 0.05);
}
