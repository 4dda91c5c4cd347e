use ndarray::{Axis, array};
use serde_json::{Value, json};

use super::*;
use crate::ErrorKind;
use crate::engine::Cache;
use crate::testing::{assert_close, design, random_points, sampled, told};

fn wave(x: &[f64]) -> f64 {
    3.0 + (6.0 * x[0]).sin() * (4.0 * x[1]).cos()
}

fn fixed(nu: f64, mean: &str, transform: Value) -> Arc<Design> {
    let kernel = json!({ "matern": { "nu": nu, "variance": 0.3, "lengthscale": [0.3, 0.4] } });
    design(
        2,
        json!({ "kernel": kernel, "mean": mean, "noise": { "gaussian": { "variance": 1e-3 } }, "transform": transform }),
        Value::Null,
    )
}

fn model_of(design: &Arc<Design>, count: usize) -> Model {
    Model::new(design.clone(), None, sampled(design, count, 0.03, wave)).unwrap()
}

fn ask_for(model: &Model, points: &Array2<f64>, include: &[Quantity]) -> Posterior {
    model.posterior(&Query { include: include.to_vec(), ..Query::at(points.clone()) }, None).unwrap()
}

#[test]
fn thousands_of_updates_equal_a_fresh_build() {
    let design = fixed(2.5, "linear", json!("none"));
    let (readings, query) = (sampled(&design, 2050, 0.03, wave), Query::at(random_points(&design, 100, 2)));
    let mut model = Model::new(design.clone(), None, readings.select(0..5)).unwrap();
    let (mut tracker, mut left_out) = (Tracker::default(), Cache::default());
    for row in 5..readings.len() {
        model.extend(&readings.select([row])).unwrap();
        // Now and then several readings arrive between two polls.
        if row % 7 > 1 {
            model.posterior(&query, Some(&mut tracker)).unwrap();
            model.engine.leave_one_out(&mut left_out).unwrap();
        }
    }
    let fresh = Model::new(design, None, readings).unwrap();
    let (updated, rebuilt) =
        (model.posterior(&query, Some(&mut tracker)).unwrap(), fresh.posterior(&query, None).unwrap());
    assert_close(&updated.mean.unwrap(), &rebuilt.mean.unwrap(), 1e-10);
    assert_close(&updated.variance.unwrap(), &rebuilt.variance.unwrap(), 1e-12);
    let residuals = |model: &Model, cache: &mut Cache| model.engine.leave_one_out(cache).unwrap().residual.clone();
    assert_close(&residuals(&model, &mut left_out), &residuals(&fresh, &mut Cache::default()), 1e-9);
}

#[test]
fn before_any_fit_the_model_does_not_depend_on_how_readings_arrived() {
    for definition in [Value::Null, json!({ "transform": "log", "mean": "average" })] {
        let design = design(2, definition, Value::Null);
        let (readings, query) = (sampled(&design, 75, 0.03, wave), Query::at(random_points(&design, 9, 2)));
        let (mut model, mut tracker) =
            (Model::new(design.clone(), None, readings.select([])).unwrap(), Tracker::default());
        for row in 0..readings.len() {
            model.extend(&readings.select([row])).unwrap();
            let at_once =
                Model::new(design.clone(), None, readings.select(0..=row)).unwrap().posterior(&query, None).unwrap();
            assert_close(
                &model.posterior(&query, Some(&mut tracker)).unwrap().mean.unwrap(),
                &at_once.mean.unwrap(),
                1e-9,
            );
        }
    }
}

#[test]
fn leave_one_out_equals_leaving_one_out() {
    for mean in ["constant", "linear", "zero"] {
        let model = model_of(&fixed(1.5, mean, json!("none")), 12);
        let left_out = model.engine.leave_one_out(&mut Cache::default()).unwrap();
        for row in 0..12 {
            let others =
                Model::new(model.design.clone(), None, model.readings.select((0..12).filter(|&other| other != row)))
                    .unwrap();
            let query = Query { noise: true, ..Query::at(model.readings.positions().select(Axis(0), &[row])) };
            let answer = others.posterior(&query, None).unwrap();
            assert_close(left_out.residual.row(row), &(model.readings.rate(row, 0) - answer.mean.unwrap()), 1e-9);
            assert_close(left_out.variance.row(row), &answer.variance.unwrap(), 1e-9);
        }
    }
}

#[test]
fn slopes_are_the_limit_of_differences_on_every_scale() {
    const STEP: f64 = 1e-4;
    for transform in [json!("none"), json!({ "log": { "offset": 0.5 } }), json!({ "sqrt": { "offset": 0.5 } })] {
        let model = model_of(&fixed(2.5, "linear", transform), 15);
        let answer = ask_for(&model, &array![[0.3, 0.6]], &[Quantity::Gradient, Quantity::GradientVariance]);
        let pair =
            ask_for(&model, &array![[0.3, 0.6 - STEP], [0.3, 0.6 + STEP]], &[Quantity::Mean, Quantity::Covariance]);
        let (mean, covariance, difference) =
            (pair.mean.unwrap(), pair.covariance.unwrap(), array![-0.5 / STEP, 0.5 / STEP]);
        assert_close([&answer.gradient.unwrap()[[0, 0, 1]]], [&mean.column(0).dot(&difference)], 1e-5);
        assert_close(
            [&answer.gradient_variance.unwrap()[[0, 0, 1]]],
            [&covariance.dot(&difference).dot(&difference)],
            1e-5,
        );
    }
}

#[test]
fn the_prior_slope_variance_has_its_closed_form_or_is_refused() {
    let query = Query { include: vec![Quantity::GradientVariance], ..Query::at(array![[0.5, 0.5]]) };
    let answer = model_of(&fixed(1.5, "zero", json!("none")), 0).posterior(&query, None).unwrap();
    assert_close(&answer.gradient_variance.unwrap(), &[3.0 * 0.3 / 0.09, 3.0 * 0.3 / 0.16], 1e-7);
    let error = model_of(&fixed(0.5, "zero", json!("none")), 0).posterior(&query, None).unwrap_err();
    assert!(error.kind == ErrorKind::Invalid && error.detail.contains("differentiable"));
}

#[test]
fn draws_have_the_posterior_moments_and_intervals() {
    let model = model_of(&fixed(1.5, "constant", json!({ "log": { "offset": 0 } })), 6);
    let include = vec![Quantity::Mean, Quantity::Covariance, Quantity::Interval];
    let query =
        Query { include, samples: 200_000, level: 0.8, ..Query::at(array![[0.0, 0.0], [0.1, 0.0], [1.0, 0.5]]) };
    let answer = model.posterior(&query, None).unwrap();
    let draws = answer.samples.unwrap().remove_axis(Axis(2));
    let mean = draws.mean_axis(Axis(0)).unwrap();
    assert_close(&mean, &answer.mean.unwrap(), 3e-3);
    assert_close(&((&draws - &mean).t().dot(&(&draws - &mean)) / 2e5), &answer.covariance.unwrap(), 2e-2);
    let ends = answer.interval.unwrap();
    let inside = draws.column(2).iter().filter(|draw| (ends[[2, 0, 0]]..ends[[2, 0, 1]]).contains(draw)).count();
    assert!((inside as f64 / 2e5 - 0.8).abs() < 0.005);
}

#[test]
fn draws_on_a_large_grid_are_smooth_and_have_the_right_variance() {
    let model = model_of(&fixed(2.5, "constant", json!("none")), 10);
    let grid = crate::grid_points(&model.design.space, &[60, 60], &[], &model.design.limits).unwrap();
    let answer = model.posterior(&Query { samples: 300, ..Query::at(grid) }, None).unwrap();
    let scores = (answer.samples.unwrap() - answer.mean.unwrap()) / answer.variance.unwrap().sqrt();
    assert!((scores.pow2().mean().unwrap() - 1.0).abs() < 0.1);
    assert!((&scores.index_axis(Axis(1), 3000) - &scores.index_axis(Axis(1), 3001)).pow2().mean().unwrap() < 0.1);
}

#[test]
fn exact_readings_that_disagree_get_jitter_and_a_mean_between() {
    let design = design(1, json!({ "kernel": { "matern": { "variance": 1, "lengthscale": 0.2 } } }), Value::Null);
    let rows = [(0.5, 1), (0.5, 1), (0.5, 2), (0.5 + 1e-13, 1)].map(|(x, y)| json!({ "x": x, "y": y, "variance": 0 }));
    let readings = told(&design, &json!(rows));
    let mut model = Model::new(design, None, readings.select([0])).unwrap();
    assert_eq!(model.describe().jitter, 0.0);
    model.extend(&readings.select(1..4)).unwrap();
    assert_eq!(model.describe().jitter, 1e-9);
    assert_close(&ask_for(&model, &array![[0.5]], &[Quantity::Mean]).mean.unwrap(), &[1.25], 1e-5);
}

#[test]
fn a_line_scan_determines_a_linear_mean_only_on_its_line() {
    let design = fixed(2.5, "linear", json!("none"));
    let line = [0.1, 0.4, 0.6, 0.9].map(|u| json!({ "x": [u, 0.3], "y": 2.0 * u }));
    let model = Model::new(design.clone(), None, told(&design, &json!(line))).unwrap();
    assert_eq!(model.describe().log_likelihood, None);
    assert_close(&ask_for(&model, &array![[0.75, 0.3]], &[Quantity::Mean]).mean.unwrap(), &[1.5], 1e-9);
    assert_eq!(model.posterior(&Query::at(array![[0.5, 0.8]]), None).unwrap_err().kind, ErrorKind::NoData);
}

#[test]
fn a_model_that_would_outgrow_the_budget_stays_as_it_was() {
    let mut design = fixed(2.5, "constant", json!("none")).as_ref().clone();
    design.limits.memory_bytes = 1 << 20;
    let (design, query) = (Arc::new(design), Query::at(array![[0.5, 0.5]]));
    let readings = sampled(&design, 1000, 0.03, wave);
    let mut model = Model::new(design, None, readings.select(0..50)).unwrap();
    let before = model.posterior(&query, None).unwrap().mean;
    assert_eq!(model.extend(&readings.select(50..1000)).unwrap_err().kind, ErrorKind::TooLarge);
    assert_eq!((model.readings().len(), model.posterior(&query, None).unwrap().mean), (50, before));
}

#[test]
fn a_tracked_map_of_many_readings_equals_a_fresh_one() {
    let design = crate::testing::design(2, json!({ "kernel": "matern", "transform": "none" }), Value::Null);
    let all = crate::testing::sampled(&design, 460, 0.05, |x| (6.0 * x[0]).sin() * x[1]);
    let fitted = crate::fit(&design, &all.select(0..60), None, &Default::default(), &()).unwrap();
    let (mut model, mut tracker) = (fitted.model(&design, &all.select(0..450)).unwrap(), Tracker::default());
    let query = Query::at(crate::testing::random_points(&design, 100, 4));
    for added in [450..450, 450..451, 451..460] {
        model.extend(&all.select(added)).unwrap();
        let [tracked, fresh] = [Some(&mut tracker), None].map(|tracker| model.posterior(&query, tracker).unwrap());
        assert_close(&tracked.mean.unwrap(), &fresh.mean.unwrap(), 1e-9);
        assert_close(&tracked.variance.unwrap(), &fresh.variance.unwrap(), 1e-9);
    }
    assert!(tracker.bytes() > 8 * 100 * 450);
}
