//! Each acquisition against its formula, or against draws from the posterior.

use ndarray::{Array1, Array2, Axis, concatenate};

use super::*;
use gp::math::stats::{mean_and_variance, normal_cdf, rng, standard_normals};
use gp::testing::{assert_close, random_points};
use gp::{Quantity, Query};

fn scores(model: &Model, acquisition: Value, points: &Array2<f64>) -> Array1<f64> {
    Pilot::default().score(model, &asking(acquisition), points.view(), None).unwrap().into()
}

fn mean_and_std(model: &Model, points: &Array2<f64>) -> (Array1<f64>, Array1<f64>) {
    let found = model.posterior(&Query::at(points.clone()), None).unwrap();
    (found.mean.unwrap().remove_axis(Axis(1)), found.variance.unwrap().remove_axis(Axis(1)).sqrt())
}

/// Joint draws [draw, point].
fn draws(model: &Model, points: Array2<f64>) -> Array2<f64> {
    model
        .posterior(&Query { samples: 40_000, ..Query::at(points) }, None)
        .unwrap()
        .samples
        .unwrap()
        .remove_axis(Axis(2))
}

fn line(count: usize) -> Array2<f64> {
    Array2::from_shape_fn((count, 1), |(row, _)| (row as f64 + 0.5) / count as f64)
}

#[test]
fn those_of_the_mean_and_spread_have_their_closed_forms() {
    let model = started(2, 12, Value::Null);
    let points = random_points(model.design(), 30, 5);
    let (mean, std) = mean_and_std(&model, &points);
    let below = |level: f64| ((level - &mean) / &std).mapv(normal_cdf);
    let forms = [
        (json!("variance"), std.pow2()),
        (json!("information_gain"), (std.pow2() / NOISE + 1.0).ln() * 0.5),
        (json!("ucb"), &mean + 3.0 * &std),
        (json!({"lcb": {"width": 2}}), 2.0 * &std - &mean),
        (json!("maximum"), mean.clone()),
        (json!("minimum"), -&mean),
        (json!({"level_set": {"level": 0.3}}), 1.96 * &std - (&mean - 0.3).abs()),
        (json!({"target_probability": {"min": 0.2, "max": 0.6}}), below(0.6) - below(0.2)),
        (json!({"target_probability": {"min": 0.2}}), 1.0 - below(0.2)),
    ];
    for (acquisition, expected) in forms {
        assert_close(&scores(&model, acquisition, &points), &expected, 1e-9);
    }
}

#[test]
fn improvements_agree_with_monte_carlo() {
    let model = started(1, 6, Value::Null);
    let (points, measured) = (line(9), model.readings().positions());
    let joint = draws(&model, concatenate![Axis(0), points, measured]);
    for (goal, sign) in [("maximize", 1.0), ("minimize", -1.0)] {
        let signed = sign * &joint;
        let (values, at_readings) = signed.view().split_at(Axis(1), 9);
        let best_reading = model.observed.values.fold(f64::MIN, |best, y| best.max(sign * y));
        let best_value = at_readings.fold_axis(Axis(1), f64::MIN, |best, value| best.max(*value)).insert_axis(Axis(1));
        let outcomes = [
            ("expected_improvement", values.mapv(|value| (value - best_reading).max(0.0))),
            ("probability_of_improvement", values.mapv(|value| f64::from(value > best_reading))),
            ("noisy_expected_improvement", (&values - &best_value).mapv(|rise| rise.max(0.0))),
        ];
        for (name, outcome) in outcomes {
            let expected = outcome.mean_axis(Axis(0)).unwrap();
            assert!(expected.iter().any(|gain| *gain > 0.03), "{name} has nothing to show: {expected}");
            assert_close(&scores(&model, json!({name: {"goal": goal}}), &points), &expected, 0.008);
        }
    }
}

#[test]
fn integrated_variance_is_what_telling_a_reading_removes() {
    let model = started(1, 6, Value::Null);
    let (points, total) = (line(5), |model: &Model| mean_and_std(model, &line(2000)).1.pow2().mean().unwrap());
    let removed = points.column(0).mapv(|x| {
        let mut told = model.clone();
        tell(&mut told, &[x], 0.0);
        total(&model) - total(&told)
    });
    assert_close(&(scores(&model, json!("integrated_variance"), &points) / removed), &[1.0; 5], 0.01);
}

#[test]
fn the_knowledge_gradient_is_the_rise_of_the_best_mean_after_a_reading() {
    let model = started(1, 6, Value::Null);
    let (points, best) = (line(5), |model: &Model| mean_and_std(model, &line(300)).0.fold(f64::MIN, |a, &b| a.max(b)));
    let (mean, std) = mean_and_std(&model, &points);
    let rise = |place: usize| {
        let after = |z: f64| {
            let mut told = model.clone();
            tell(&mut told, &[points[[place, 0]]], mean[place] + z * (std[place].powi(2) + NOISE).sqrt());
            best(&told) * gp::math::stats::log_normal_density(z).exp() * 0.1
        };
        (-60..=60).map(|step| after(0.1 * f64::from(step))).sum::<f64>() - best(&model)
    };
    let expected: Vec<f64> = (0..5).map(rise).collect();
    assert!(expected.iter().any(|rise| *rise > 0.02), "{expected:?}");
    assert_close(&scores(&model, json!("knowledge_gradient"), &points), &expected, 1e-3);
}

#[test]
fn thompson_scores_are_draws_from_the_posterior() {
    let readings = started(1, 6, Value::Null).readings().clone();
    let with_seed = |seed: u64| {
        let definition = json!({"inputs": gp::testing::unit_inputs(1), "model": fixed_model(), "seed": seed});
        model_of(&gp::testing::try_design(&definition).unwrap(), readings.clone())
    };
    let (mean, std) = mean_and_std(&with_seed(0), &line(4));
    let standard: Vec<_> =
        (0..600).map(|seed| (scores(&with_seed(seed), json!("thompson"), &line(4)) - &mean) / &std).collect();
    for point in 0..4 {
        let (center, variance) = mean_and_variance(standard.iter().map(|draw| draw[point]));
        assert!(center.abs() < 0.15 && (variance - 1.0).abs() < 0.2, "{center} {variance}");
    }
}

#[test]
fn gradient_and_curvature_agree_with_differences_of_the_mean() {
    let (model, points, step) = (started(1, 8, Value::Null), line(7), 1e-3);
    let [below, (mean, std), above] = [-step, 0.0, step].map(|shift| mean_and_std(&model, &(&points + shift)));
    let slope = (&above.0 - &below.0) / (2.0 * step);
    let bend = (above.0 + below.0 - 2.0 * mean) / (step * step);
    assert_close(&scores(&model, json!("gradient"), &points), &(slope.abs() * &std), 1e-4);
    assert_close(&scores(&model, json!("curvature"), &points), &(bend.abs() * &std), 1e-3);
    let exact = model.posterior(&Query { include: vec![Quantity::Gradient], ..Query::at(points) }, None).unwrap();
    assert_close(&exact.gradient.unwrap(), &slope, 1e-4);
}

#[test]
fn adaptive_outgrows_the_variance_where_the_model_has_been_wrong() {
    let design = design(1, fixed_model(), Value::Null);
    let (mut model, noise) =
        (model_of(&design, Readings::new(&design.space)), standard_normals((40, 1), &mut rng(0, 0)));
    for (x, noise) in line(40).iter().zip(noise) {
        tell(&mut model, &[*x], if *x > 0.5 { noise } else { 0.0 });
    }
    let points = ndarray::array![[0.1], [0.2], [0.8], [0.9]];
    let factors = scores(&model, json!("adaptive"), &points) / scores(&model, json!("variance"), &points);
    assert!(factors[2].min(factors[3]) > 3.0 * factors[0].max(factors[1]), "{factors}");
    assert!(factors[0] > 0.005 * factors[3], "the quiet half is abandoned: {factors}");
}

#[test]
fn the_search_finds_the_top_of_a_fine_grid() {
    let model = started(2, 15, Value::Null);
    let grid = Array2::from_shape_fn((10_201, 2), |(row, input)| [row / 101, row % 101][input] as f64 / 100.0);
    for name in ["variance", "ucb", "lcb", "expected_improvement", "maximum", "information_gain", "gradient"] {
        let top = scores(&model, json!(name), &grid).fold(f64::MIN, |a, &b| a.max(b));
        let found = Pilot::default().ask(&model, &asking(json!(name))).unwrap()[0].score.unwrap();
        assert!(found >= top - 1e-3 * top.abs(), "{name}: {found} against {top}");
    }
}

#[test]
fn in_32_inputs_refinement_beats_many_random_candidates() {
    let design = design(32, json!({"kernel": {"matern": {"variance": 9, "lengthscale": 2}}}), Value::Null);
    let model = model_of(&design, sampled(&design, 100, 0.0, waves));
    let random = scores(&model, json!("maximum"), &random_points(&design, 20_000, 3)).fold(f64::MIN, |a, &b| a.max(b));
    assert!(Pilot::default().ask(&model, &asking(json!("maximum"))).unwrap()[0].score.unwrap() > random);
}

#[test]
fn each_spreads_a_batch_with_proper_and_improper_kernels() {
    let walk = json!({"kernel": {"matern_walk": {"variance": 1, "lengthscale": 0.3}}, "noise": {"gaussian": {"variance": NOISE}}});
    for model in [fixed_model(), walk] {
        let design = design(2, model, Value::Null);
        let model = model_of(&design, sampled(&design, 12, 0.1, waves));
        for acquisition in every_acquisition() {
            let batch = picks(&model, &Ask { n: 3, ..asking(acquisition.clone()) });
            let apart = |a: usize, b: usize| !design.space.same_position(&batch[a], &batch[b]);
            assert!(apart(0, 1) && apart(0, 2) && apart(1, 2), "{acquisition}: {batch:?}");
        }
    }
}
