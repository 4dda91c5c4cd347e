//! What a user knows of the sample: its symmetry, its background, its transitions, and that a reading is yes or no.

use ndarray::{Array1, Array2, array};
use rand::Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::engine::{self, Wanted};
use crate::math::linalg::slice;
use crate::math::stats::{log_normal_cdf, mean_and_variance, rng};
use crate::prior::Process;
use crate::testing::*;
use crate::{FitOptions, Method, Model, Query};

fn means(model: &Model, points: &Array2<f64>) -> Array1<f64> {
    model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap().column(0).to_owned()
}

/// Over the truth's standard deviation.
fn error(model: &Model, truth: impl Fn(&[f64]) -> f64) -> f64 {
    let points = random_points(model.design(), 600, 7);
    let truths: Array1<f64> = points.outer_iter().map(|x| truth(slice(x))).collect();
    ((means(model, &points) - &truths).pow2().mean().unwrap() / mean_and_variance(truths.iter().copied()).1).sqrt()
}

fn error_with(inputs: usize, model: Value, count: usize, truth: fn(&[f64]) -> f64) -> f64 {
    let design = design(inputs, model, Value::Null);
    error(&fitted_model(&design, &sampled(&design, count, 0.01, truth)), truth)
}

#[test]
fn a_symmetry_pays_on_an_image_that_is_tilted_off_centre_and_unevenly_lit() {
    let image = |x: &[f64]| {
        let (u, v) = ((x[0] - 0.51 + 0.05 * (x[1] - 0.5)).abs(), x[1]);
        (0.8 * x[0]).exp() * ((22.0 * u + 3.0 * v).sin() * (14.0 * v - 5.0 * u).cos())
    };
    let [with, without] =
        [json!({ "symmetry": [{ "mirror": { "u": 0.5 } }] }), json!({})].map(|model| error_with(2, model, 160, image));
    assert!(with < 0.8 * without, "{with} and {without}");
}

#[test]
fn a_false_symmetry_costs_little() {
    let ridge = |x: &[f64]| (-((x[0] - 0.2 - 0.4 * x[1] * x[1]) / 0.06).powi(2)).exp();
    let rotation = json!([{ "point_group": { "name": "4", "center": [0.5, 0.5] } }]);
    // A tie goes to the symmetry, so any one fit may lose or gain a tenth.
    let ratio = |count: usize| {
        error_with(2, json!({ "symmetry": rotation }), count, ridge) / error_with(2, json!({}), count, ridge)
    };
    let ratios = [120, 150, 180, 210].map(ratio);
    assert!(mean_and_variance(ratios).0 < 1.05, "{ratios:?}");
}

#[test]
fn a_basis_of_the_inputs_is_the_linear_mean() {
    let kernel = json!({ "matern": { "variance": 1, "lengthscale": 0.2 } });
    let [basis, linear] = [json!({ "basis": ["u", "v"] }), json!("linear")].map(|mean| {
        let model = json!({ "kernel": kernel, "mean": mean, "noise": { "gaussian": { "variance": 0.01 } } });
        let design = design(2, model, Value::Null);
        let readings = sampled(&design, 30, 0.1, |x| 3.0 * x[0] + (6.0 * x[1]).sin());
        let query = Query::at(2.0 * random_points(&design, 9, 3));
        Model::new(design, None, readings).unwrap().posterior(&query, None).unwrap()
    });
    assert_close(&basis.mean.unwrap(), &linear.mean.unwrap(), 1e-8);
    assert_close(&basis.variance.unwrap(), &linear.variance.unwrap(), 1e-8);
}

#[test]
fn a_power_law_is_recovered_and_its_gradient_equals_differences() {
    let model = json!({ "mean": { "basis": [{ "power": { "exponent": { "start": -2 } } }] } });
    let design = try_design(&json!({ "inputs": [{ "name": "q", "min": 0.2, "max": 2 }], "model": model })).unwrap();
    let law = |x: &[f64]| 1.0 + 0.5 * x[0].powf(-3.0);
    let readings = sampled(&design, 25, 0.01, law);
    let model = fitted_model(&design, &readings);
    let exponent = &model.describe().model["mean"]["basis"][0]["power"]["exponent"];
    assert!((exponent.as_f64().unwrap() + 3.0).abs() < 0.05 && error(&model, law) < 0.01, "{exponent}");

    let prior = &model.process.prior;
    let at = |theta, gradient| {
        engine::likelihood(&Process::new(prior, theta), &model.observed, Wanted { gradient, best_scale: false })
            .unwrap()
    };
    let gradient = at(prior.params.starts(), true).gradient.unwrap();
    for param in prior.params.learned().iter().map(|learned| learned.param) {
        let step = 1e-5 * prior.params.starts()[param];
        let [below, above] = [-step, step].map(|step| {
            let mut theta = prior.params.starts();
            theta[param] += step;
            at(theta, false).value
        });
        assert_close(&[gradient[param] * step * 1e5], &[(above - below) * 0.5e5], 1e-5);
    }
}

#[test]
fn strings_with_joints_follow_a_kink_and_a_jump() {
    let kinked: fn(&[f64]) -> f64 = |x| (3.0 * x[0]).sin() + 6.0 * (x[0] - 0.62).max(0.0);
    let broken: fn(&[f64]) -> f64 = |x| (3.0 * x[0]).sin() + 2.0 * f64::from(x[0] > 0.62);
    for (joint, truth) in [("kink", kinked), ("jump", broken)] {
        let [jointed, smooth] = [joint, "smooth"].map(|joint| {
            let model = json!({ "kernel": { "string": { "strings": 2, "joint": joint } }, "transform": "none" });
            let design = design(1, model, Value::Null);
            fitted_model(&design, &sampled(&design, 80, 0.003, truth))
        });
        let boundary = jointed.describe().model["kernel"]["string"]["boundaries"][0].as_f64().unwrap();
        assert!((boundary - 0.62).abs() < 0.02, "{joint}: {boundary}");
        assert!(
            jointed.fitted().unwrap().log_likelihood.unwrap() > smooth.fitted().unwrap().log_likelihood.unwrap() + 5.0,
            "{joint}"
        );
    }
}

/// The exact chance of a yes is the mean of Φ(f) over the prior, weighted by the likelihood of the labels.
#[test]
fn the_chance_of_a_yes_is_that_of_importance_sampling() {
    let kernel = json!({ "matern": { "nu": 0.5, "variance": 2, "lengthscale": 0.4 } });
    let model = json!({ "kernel": kernel, "noise": { "bernoulli": { "mislabelled": 0 } } });
    let design = design(1, model, Value::Null);
    let labels = [Some(0), Some(0), None, Some(1), Some(0), Some(1), None, Some(1), None];
    let place = |index: usize| index as f64 / 8.0;
    let rows = labels.iter().enumerate().filter_map(|(index, y)| Some(json!({ "x": [place(index)], "y": (*y)? })));
    let model = fitted_model(&design, &told(&design, &rows.collect()));

    // On an even grid this kernel's process is autoregressive.
    let (carry, mut rng, mut sums, mut total) = ((-0.125_f64 / 0.4).exp(), rng(0, 0), Array1::<f64>::zeros(9), 0.0);
    for _ in 0..100_000 {
        let mut f: f64 = rng.sample(StandardNormal);
        let chances = Array1::from_shape_fn(9, |_| {
            f = carry * f + (1.0 - carry * carry).sqrt() * rng.sample::<f64, _>(StandardNormal);
            log_normal_cdf(f * 2.0_f64.sqrt()).exp()
        });
        let likelihood = |(y, yes): (&Option<i32>, &f64)| y.map_or(1.0, |y| if y == 1 { *yes } else { 1.0 - yes });
        let weight: f64 = labels.iter().zip(&chances).map(likelihood).product();
        sums.scaled_add(weight, &chances);
        total += weight;
    }
    assert_close(&means(&model, &Array2::from_shape_fn((9, 1), |at| place(at.0))), &(sums / total), 0.006);
    assert!((model.fitted().unwrap().log_likelihood.unwrap() - (total / 1e5).ln()).abs() < 0.05);
}

#[test]
fn the_string_sampler_takes_labels() {
    let design = design(1, json!({ "kernel": "string", "noise": "bernoulli" }), Value::Null);
    let readings = sampled(&design, 120, 0.0, |x| f64::from((0.3..0.7).contains(&x[0])));
    let options = FitOptions { method: Method::ReversibleJump, iterations: Some(300), starts: None };
    let model = crate::fit(&design, &readings, None, &options, &()).unwrap().model(&design, &readings).unwrap();
    let chances = means(&model, &array![[0.1], [0.5], [0.9]]);
    assert!(chances[0] < 0.15 && chances[1] > 0.85 && chances[2] < 0.15, "{chances}");
}

#[test]
fn each_shape_of_a_spectrum_gets_its_own_kernel_and_a_new_band_is_a_surprise() {
    let band = |channel: usize, middle: f64| (-((channel as f64 - middle) / 3.0).powi(2)).exp();
    let spectrum = |x: &[f64], channel: usize| {
        band(channel, 8.0) * 4.0 * (2.0 * x[0] + x[1]).sin()
            + band(channel, 22.0) * ((x[1] - 0.3 - 0.4 * x[0] * x[0]) / 0.02).tanh()
    };
    let [open, shared] = [Value::Null, json!({ "engine": "kronecker" })].map(|model| spectrum_design(40, model));
    let (readings, points) = (sampled_outputs(&open, 200, 0.02, spectrum), random_points(&open, 1000, 5));
    let truth = Array2::from_shape_fn((1000, 40), |(row, channel)| spectrum(slice(points.row(row)), channel));
    let [own, other] = [open.clone(), shared].map(|design| fitted_model(&design, &readings));
    let [found, plain] = [&own, &other].map(|model| model.posterior(&Query::at(points.clone()), None).unwrap());
    let [error, plain_error] = [&found, &plain].map(|own| (own.mean.as_ref().unwrap() - &truth).pow2().sum().sqrt());
    assert!(own.process.prior.coregional.is_some() && error < 0.9 * plain_error, "{error} and {plain_error}");
    let slopes = Query { include: vec![crate::Quantity::GradientVariance], ..Query::at(array![[0.5, 0.5]]) };
    assert!(own.posterior(&slopes, None).is_ok());
    // The smooth band is not given the sharp one's error bars.
    let [width, plain_width] = [found, plain].map(|own| own.variance.unwrap().column(8).sqrt().sum());
    assert!(width < 0.5 * plain_width, "{width} and {plain_width}");
}

#[test]
fn a_channel_that_was_never_read_is_not_given_a_value() {
    let design = spectrum_design(20, Value::Null);
    let spectrum = |x: &[f64], channel: usize| match channel {
        7 => f64::NAN,
        _ => ((x[1] - 0.5) / 0.03).tanh() + (4.0 * x[0]).sin() * channel as f64 / 20.0,
    };
    let model = fitted_model(&design, &sampled_outputs(&design, 80, 0.02, spectrum));
    let query = Query { outputs: Some(vec![7]), ..Query::at(array![[0.5, 0.5]]) };
    assert_eq!(model.posterior(&query, None).err().map(|error| error.kind), Some(crate::ErrorKind::NoData));
}

#[test]
fn a_moving_peak_is_mapped_with_honest_error_bars() {
    let (design, place) = (spectrum_design(80, Value::Null), |x: &[f64]| 30.0 + 8.0 * x[0] + 4.0 * (4.0 * x[1]).sin());
    let spectrum = |x: &[f64], channel: usize| 2.0 + 10.0 * (-((channel as f64 - place(x)) / 4.0).powi(2)).exp();
    let model = fitted_model(&design, &sampled_outputs(&design, 100, 0.3, spectrum));
    let points = random_points(&design, 200, 5);
    let posterior = model.posterior(&Query::at(points.clone()), None).unwrap();
    let truth = Array2::from_shape_fn((200, 80), |(row, channel)| spectrum(slice(points.row(row)), channel));
    let off = (posterior.mean.unwrap() - truth).abs() / posterior.variance.unwrap().sqrt();
    let beyond = |limit: f64| off.mapv(|off| f64::from(off > limit)).mean().unwrap();
    assert!(beyond(2.0) < 0.1 && beyond(4.0) < 0.01, "{} and {}", beyond(2.0), beyond(4.0));
}
