use ndarray::{Array2, array};
use rand::Rng;
use serde_json::{Value, json};

use super::features::fields;
use super::vecchia::{LEAST_NOISE, Numbers, Sample, Vecchia};
use crate::math::linalg::slice;
use crate::math::stats::{mean_and_variance, rng};
use crate::testing::{assert_close, design, fitted_model, random_points, sampled, told};
use crate::{Fitted, Model, Quantity, Query, Readings};

fn sample<const D: usize>(count: usize) -> Sample<D> {
    let mut rng = rng(4, 0);
    let x: Vec<[f64; D]> = (0..count).map(|_| std::array::from_fn(|_| rng.random())).collect();
    let told = (0..count).map(|row| if row % 5 == 0 { 0.02 } else { f64::NAN }).collect();
    Sample { values: x.iter().map(|x| (5.0 * x[0]).sin() + x[D - 1]).collect(), x, told }
}

fn check_gradient<const D: usize>() {
    let (sample, mut rng) = (sample::<D>(70), rng(5, 0));
    let vecchia = Vecchia::new(&sample);
    let mut random = |center: f64| Numbers::<D> {
        fields: (0..70 * fields(D)).map(|_| center + rng.random_range(-0.3..0.3)).collect(),
        broad: center + rng.random::<f64>(),
        broad_lengths: std::array::from_fn(|_| center + rng.random::<f64>()),
        mean: rng.random(),
    };
    let (at, direction) = (random(-0.5), random(0.0));
    let flat = |own: &Numbers<D>| [&own.fields[..], &own.broad_lengths, &[own.broad, own.mean]].concat();
    let [above, below] = [1e-6, -1e-6].map(|step| {
        let moved = Numbers {
            fields: at.fields.iter().zip(&direction.fields).map(|(own, by)| own + step * by).collect(),
            broad: at.broad + step * direction.broad,
            broad_lengths: std::array::from_fn(|i| at.broad_lengths[i] + step * direction.broad_lengths[i]),
            mean: at.mean + step * direction.mean,
        };
        vecchia.evaluate(&moved).0
    });
    let slope = crate::math::simd::dot(&flat(&vecchia.evaluate(&at).1), &flat(&direction));
    assert_close(&[slope], &[(above - below) / 2e-6], 1e-4);
}

#[test]
fn the_gradient_is_that_of_the_likelihood_on_one_to_four_inputs() {
    check_gradient::<1>();
    check_gradient::<2>();
    check_gradient::<3>();
    check_gradient::<4>();
}

#[test]
fn with_every_reading_a_neighbour_the_likelihood_is_the_exact_one() {
    let (sample, stretch) = (sample::<2>(13), [-1.0, 0.3, -0.6]);
    let fields = [&[0.2][..], &stretch, &[-2.0]].concat().repeat(13);
    let found =
        Vecchia::new(&sample).evaluate(&Numbers { fields, broad: -0.5, broad_lengths: [0.0, -0.3], mean: 0.4 }).0;

    let local = json!({ "variance": 1, "lengthscale": [1, 1], "knots": [[0, 0]], "widths": [1], "amplitudes": [0.2], "stretches": [stretch] });
    let broad = json!({ "nu": 1.5, "variance": (-1.0_f64).exp(), "lengthscale": [1, (-0.3_f64).exp()] });
    let model = json!({ "kernel": { "sum": [{ "local": local }, { "matern": broad }] }, "mean": { "constant": { "value": 0.4 } } });
    let design = design(2, model, Value::Null);
    let row = |row: usize| {
        let variance = LEAST_NOISE + if sample.told[row].is_nan() { (-4.0_f64).exp() } else { sample.told[row] };
        json!({ "x": sample.x[row], "y": sample.values[row], "variance": variance })
    };
    let exact = Model::new(design.clone(), None, told(&design, &(0..13).map(row).collect())).unwrap().describe();
    assert_close(&[found - 6.5 * std::f64::consts::TAU.ln()], &[exact.log_likelihood.unwrap()], 1e-8);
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
    assert!(model.recipe.model.is_local());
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
fn no_counts_with_no_variance_do_not_pin_the_map() {
    let design = design(1, Value::Null, Value::Null);
    let row = |k: usize| json!({ "x": k as f64 / 60.0, "y": ([2, 0, 1, 3, 1, 2][k % 6]), "variance": ([2, 0, 1, 3, 1, 2][k % 6]) });
    let model = fitted_model(&design, &told(&design, &(0..60).map(row).collect()));
    let at_a_zero = medians(&model, &array![[31.0 / 60.0]])[[0, 0]];
    assert!(at_a_zero > 0.3, "{at_a_zero}");
}
