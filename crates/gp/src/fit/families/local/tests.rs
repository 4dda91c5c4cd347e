use ndarray::{Array2, array};
use rand::Rng;
use serde_json::{Value, json};

use super::draft::{Axes, Draft, Sample};
use super::layout::levels;
use super::offsets::Variation;
use super::rotations::{Rotations, combined};
use super::shared::Shared;
use crate::engine::{self, Wanted};
use crate::math::linalg::slice;
use crate::math::stats::{mean_and_variance, rng};
use crate::observe::Summary;
use crate::testing::{assert_close, design, fitted_model, random_points, sampled, told};
use crate::{Fitted, Model, Quantity, Query, Readings};

#[test]
fn the_climbed_likelihood_is_the_exact_one_and_its_gradient_is_right() {
    for (inputs, mean) in [(1, "zero"), (2, "average"), (3, "zero"), (4, "zero")] {
        let design = design(inputs, json!({ "mean": mean }), Value::Null);
        // So few that each reading has all the earlier ones for neighbours.
        let readings = sampled(&design, 13, 0.1, |x| (5.0 * x[0]).sin() + x[inputs - 1]);
        let mut observed = design.plain_recipe(&readings).observe_all(&design, &readings);
        observed.noise_variance[[4, 0]] = 0.02;
        let sample =
            Sample::new(&Summary::of(&observed), (&design.frame, &design.limits), &design.model, None).unwrap();
        let (mut draft, rotations, shares) = (Draft::default(), Rotations::none(inputs), vec![0.5; inputs]);
        let (axes, shared) = (Axes::new(&design.frame, &shares), Shared::new(&mut draft.hierarchy, 13, &shares, false));
        let levels = levels(&sample.points(&axes), &rotations, 3);
        let offsets = Variation::STRUCTURE.offsets(&mut draft.hierarchy, &levels, &rotations);
        let fields = Vec::from_iter(
            offsets.iter().map(|offset| combined(&mut draft.hierarchy, &[(&shared.fields, 1.0), (offset, 1.0)])),
        );
        draft.add_plain(&sample, &axes, &shared, (&levels[0], &fields), false);
        let ((prior, theta), mut rng) = (draft.prior(&sample).unwrap(), rng(5, 0));
        let bound = draft.hierarchy.bound(&prior, theta).unwrap();
        let [place, direction] =
            [(); 2].map(|()| Vec::from_iter(draft.hierarchy.steps().iter().map(|_| rng.random_range(-0.5..0.5))));
        let ordered = sample.ordered(&bound.process(&place), &sample.points(&axes));

        let moved = |step: f64| Vec::from_iter(place.iter().zip(&direction).map(|(place, by)| place + step * by));
        let [above, below] = [1e-6, -1e-6].map(|step| bound.likelihood(&ordered, &moved(step)).unwrap().0);
        let (value, gradient) = bound.likelihood(&ordered, &place).unwrap();
        assert_close(&[crate::math::simd::dot(&gradient, &direction)], &[(above - below) / 2e-6], 1e-4);
        let exact = |place: &[f64]| {
            engine::likelihood(&bound.process(place), &observed, Wanted { gradient: false, best_scale: false })
                .unwrap()
                .value
        };
        assert_close(
            &[value - bound.likelihood(&ordered, &moved(1.0)).unwrap().0],
            &[exact(&place) - exact(&moved(1.0))],
            1e-3,
        );
    }
}

#[test]
fn any_mean_and_any_likelihood_gets_a_local_kernel() {
    let bump = json!({ "basis": [{ "bumps": { "bumps": 1 } }] });
    let with_a_bump = |x: &[f64]| edge(x) + 20.0 * (-((x[0] - 0.5).hypot(x[1] - 0.2) / 0.2).powi(2)).exp();
    let counts = |x: &[f64]| (600.0 + 100.0 * edge(x)).round();
    for (model, signal) in [
        (json!({ "mean": "zero" }), edge as fn(&[f64]) -> f64),
        (json!({ "mean": bump }), with_a_bump),
        (json!({ "noise": { "gaussian": { "variance": 0.01 } } }), edge),
        (json!({ "noise": "poisson" }), counts),
    ] {
        let stated = |kernel: Value| {
            let mut model = model.clone();
            model["kernel"] = kernel;
            let design = design(2, model, Value::Null);
            fitted_model(&design, &sampled(&design, 300, 0.0, signal))
        };
        let (open, stationary) = (stated(Value::Null), stated(json!({ "matern": { "nu": 1.5 } })));
        assert!(
            open.recipe.model.has_local_kernel() && error(&open, signal) < 0.9 * error(&stationary, signal),
            "{model}"
        );
    }
}

#[test]
fn one_knot_is_a_matern_with_that_metric() {
    // S has the eigenvalues ln 0.5 along (1, 1) and ln 0.125 across it, so M = exp(−2S) has 4 and 64.
    let (mean, half_gap) = (0.25_f64.ln(), 2.0_f64.ln());
    let local = json!({ "variance": 2, "lengthscale": [1, 1], "knots": [[0, 0]], "widths": [1], "amplitudes": [0], "stretches": [[mean, half_gap, mean]] });
    let covariance = |kernel: Value| {
        let design = design(2, json!({ "kernel": kernel, "mean": "zero" }), Value::Null);
        let query = Query { include: vec![Quantity::Covariance], ..Query::at(random_points(&design, 9, 1)) };
        Model::new(design.clone(), None, Readings::new(&design.space))
            .unwrap()
            .posterior(&query, None)
            .unwrap()
            .covariance
            .unwrap()
    };
    let matern = json!({ "matern": { "nu": 1.5, "variance": 2, "metric": [[34, -30], [-30, 34]] } });
    assert_close(&covariance(json!({ "local": local })), &covariance(matern), 1e-4);
}

fn edge(x: &[f64]) -> f64 {
    5.0 * ((x[1] - 0.5 - 0.2 * (5.0 * x[0]).sin()) / 0.03).tanh()
}

fn medians(model: &Model, points: &Array2<f64>) -> Array2<f64> {
    let query = Query { include: vec![Quantity::Median], ..Query::at(points.clone()) };
    model.posterior(&query, None).unwrap().median.unwrap()
}

fn error(model: &Model, truth: impl Fn(&[f64]) -> f64) -> f64 {
    let points = random_points(model.design(), 2000, 9);
    let squares =
        points.outer_iter().zip(medians(model, &points)).map(|(x, median)| (truth(slice(x)) - median).powi(2));
    mean_and_variance(squares).0.sqrt()
}

#[test]
fn an_edge_gets_a_local_model_that_can_be_stored_and_pasted() {
    let open = design(2, Value::Null, Value::Null);
    let readings = sampled(&open, 300, 0.05, edge);
    let model = fitted_model(&open, &readings);
    let stationary = fitted_model(&design(2, json!({ "kernel": { "matern": { "nu": 1.5 } } }), Value::Null), &readings);
    assert!(model.recipe.model.has_local_kernel());
    assert!(
        error(&model, edge) < 0.85 * error(&stationary, edge),
        "{} {}",
        error(&model, edge),
        error(&stationary, edge)
    );

    let stored: Fitted = serde_json::from_str(&serde_json::to_string(model.fitted().unwrap()).unwrap()).unwrap();
    let pasted = Model::new(design(2, json!(model.describe().model), Value::Null), None, readings.clone()).unwrap();
    let query = Query { noise: true, ..Query::at(random_points(&open, 50, 3)) };
    let expected = model.posterior(&query, None).unwrap();
    for again in [stored.model(&open, &readings).unwrap(), pasted] {
        let found = again.posterior(&query, None).unwrap();
        assert_close(found.mean.as_ref().unwrap(), expected.mean.as_ref().unwrap(), 1e-8);
        assert_close(found.variance.as_ref().unwrap(), expected.variance.as_ref().unwrap(), 1e-8);
    }
}

#[test]
fn dips_are_mapped_as_well_as_peaks() {
    let peaks = |x: &[f64]| 3.0 + 200.0 / (1.0 + ((x[0] - 0.4).hypot(x[1] - 0.6) / 0.06).powi(2)).powi(2);
    let design = design(2, Value::Null, Value::Null);
    let [up, down] = [1.0, -1.0].map(|sign| fitted_model(&design, &sampled(&design, 200, 0.0, |x| sign * peaks(x))));
    assert!(down.recipe.transform.reflected && !up.recipe.transform.reflected, "{:?}", down.recipe.transform);
    assert_close(&[error(&down, |x| -peaks(x)) / error(&up, peaks)], &[1.0], 0.02);
}

#[test]
fn a_reflected_transform_mirrors_the_whole_posterior() {
    for family in ["sqrt", "log"] {
        let [up, down] = [1.0, -1.0].map(|sign| {
            let transform = json!({ family: { "offset": 1, "floor": 0.5, "reflect": sign < 0.0 } });
            let kernel = json!({ "matern": { "variance": 1, "lengthscale": 0.2 } });
            let model =
                json!({ "kernel": kernel, "noise": { "gaussian": { "variance": 0.01 } }, "transform": transform });
            let design = design(1, model, Value::Null);
            let model =
                Model::new(design.clone(), None, sampled(&design, 8, 0.0, |x| sign * (9.0 * x[0] - 2.0))).unwrap();
            let include = vec![Quantity::Mean, Quantity::Variance, Quantity::Gradient, Quantity::GradientVariance];
            model.posterior(&Query { include, ..Query::at(array![[0.02], [0.5], [0.97]]) }, None).unwrap()
        });
        assert_close(&-down.mean.unwrap(), &up.mean.unwrap(), 1e-10);
        assert_close(&down.variance.unwrap(), &up.variance.unwrap(), 1e-10);
        assert_close(&-down.gradient.unwrap(), &up.gradient.unwrap(), 1e-10);
        assert_close(&down.gradient_variance.unwrap(), &up.gradient_variance.unwrap(), 1e-10);
    }
}

#[test]
fn error_bars_hold_where_the_noise_is_loud_and_where_it_is_quiet() {
    let design = design(1, json!({ "transform": "none" }), Value::Null);
    let deviation = |x: f64| if x > 0.6 { 0.5 } else { 0.02 };
    let mut noise = rng(6, 0);
    let mut row = |x: f64| json!({ "x": x, "y": (6.0 * x).sin() + deviation(x) * noise.sample::<f64, _>(rand_distr::StandardNormal) });
    let model = fitted_model(&design, &told(&design, &(0..400).map(|k| row(f64::from(k) / 400.0)).collect()));
    let found = model
        .posterior(&Query { noise: true, ..Query::at(array![[0.25125], [0.85125]]) }, None)
        .unwrap()
        .variance
        .unwrap();
    for (variance, x) in found.iter().zip([0.25, 0.85]) {
        assert!((0.6..2.0).contains(&(variance.sqrt() / deviation(x))), "{found}");
    }
}

#[test]
fn an_overflowed_counter_sets_no_prior_or_bound() {
    let (design, waves) =
        (design(2, Value::Null, Value::Null), |x: &[f64]| 1000.0 + 400.0 * (6.0 * x[0]).sin() * (5.0 * x[1]).cos());
    let mut readings = sampled(&design, 140, 30.0, waves);
    let clean = error(&fitted_model(&design, &readings), waves);
    for (id, x) in (1000..).zip(random_points(&design, 4, 77).outer_iter()) {
        readings.push(id, slice(x), &[f64::from(u32::MAX)], &[f64::NAN], 1.0);
    }
    let spoiled = error(&fitted_model(&design, &readings), waves);
    assert!(spoiled < 1.2 * clean, "{spoiled} against {clean}");
}

#[test]
fn a_stated_kernel_passes_over_spikes_in_any_output() {
    let design = crate::testing::try_design(&json!({ "inputs": crate::testing::unit_inputs(2), "outputs": { "tasks": ["a", "b"] }, "model": { "kernel": "matern" } })).unwrap();
    let mut readings = crate::testing::sampled_outputs(&design, 100, 0.02, |x, task| (4.0 * x[task]).sin());
    readings.push(100, &[0.4, 0.5], &[1.6_f64.sin(), 50.0], &[f64::NAN; 2], 1.0);
    let model = fitted_model(&design, &readings);
    assert_eq!(Vec::from_iter(model.recipe.outliers.values()), [(100, 1)]);
    assert_close(&medians(&model, &array![[0.4, 0.5]]), &[1.6_f64.sin(), 2.0_f64.sin()], 0.03);
}

#[test]
fn no_counts_with_no_variance_do_not_pin_the_map() {
    let design = design(1, Value::Null, Value::Null);
    let row = |k: usize| json!({ "x": k as f64 / 60.0, "y": ([2, 0, 1, 3, 1, 2][k % 6]), "variance": ([2, 0, 1, 3, 1, 2][k % 6]) });
    let model = fitted_model(&design, &told(&design, &(0..60).map(row).collect()));
    let at_a_zero = medians(&model, &array![[31.0 / 60.0]])[[0, 0]];
    assert!(at_a_zero > 0.3, "{at_a_zero}");
}
